//! `sealspool witness`: the HTTP side of a witness.

use std::{
    net::SocketAddr,
    path::PathBuf,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Router,
    body::Bytes,
    extract::{DefaultBodyLimit, Path, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{
    net::{TcpListener, TcpStream},
    signal::unix::{SignalKind, signal},
};

use super::{
    protocol::{AddCheckpoint, Decision, MAX_REQUEST_BYTES, NO_CHECKPOINT},
    store::{self, CosignResponse, WitnessStore},
};
use crate::{
    accept::{self, AcceptOutcome, Acceptor, ConnectionLimit, Permit},
    chain::note::MAX_NOTE_BYTES,
    disk,
    error::{Error, Result},
    runtime::{blocking, locked},
    text::counted,
};

const MAX_CONNECTIONS: u32 = 512;
/// A connection carries one request, and is closed after this long whatever its state.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(20);

/// The options of `sealspool witness`.
pub struct Settings {
    pub address: SocketAddr,
    pub name: String,
    pub trust: Vec<PathBuf>,
    pub folder: PathBuf,
}

struct ServerState {
    store: Mutex<WitnessStore>,
    folder: PathBuf,
}

/// Serves until SIGTERM or SIGINT. Every answer is durable before it is sent, so there is nothing
/// to drain.
pub async fn serve(settings: Settings) -> Result<()> {
    let Settings { address, name, trust, folder } = settings;
    let listen_for =
        |kind| signal(kind).map_err(|cause| Error::io(format!("cannot handle signals: {cause}")));
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    let store = WitnessStore::open(&folder, &name, trust)?;
    let socket = TcpListener::bind(address).await.map_err(|cause| {
        Error::io(format!("cannot listen on {address}: {cause}; give --listen another address"))
    })?;
    tracing::info!("listening on http {} as witness", socket.local_addr().unwrap_or(address));
    let logs = counted(store.trusted_logs() as u64, "log", "logs");
    tracing::info!("ready; trusting {logs}; this witness's key is {}", store.key());
    let router = Router::new()
        .route("/add-checkpoint", post(add_checkpoint))
        .route("/{origin_id}/checkpoint", get(newest_checkpoint))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/metrics", get(metrics))
        .layer(DefaultBodyLimit::max(MAX_REQUEST_BYTES))
        .with_state(Arc::new(ServerState { store: Mutex::new(store), folder }));
    let mut acceptor = WitnessAcceptor { socket, router };
    let limit = ConnectionLimit::new(MAX_CONNECTIONS);
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        () = accept::run(&mut acceptor, Some(&limit)) => {}
    }
    Ok(())
}

struct WitnessAcceptor {
    socket: TcpListener,
    router: Router,
}

impl Acceptor for WitnessAcceptor {
    type Connection = TcpStream;

    async fn accept(&mut self) -> AcceptOutcome<TcpStream> {
        self.socket.accept().await.map(|(stream, _)| stream).into()
    }

    fn spawn(&mut self, stream: TcpStream, permit: Permit) {
        let service = TowerToHyperService::new(self.router.clone());
        let mut http = hyper::server::conn::http1::Builder::new();
        let connection = http
            .keep_alive(false)
            .max_buf_size(64 << 10)
            .serve_connection(TokioIo::new(stream), service);
        permit.spawn(async move { tokio::time::timeout(CONNECTION_TIMEOUT, connection).await });
    }
}

async fn add_checkpoint(State(state): State<Arc<ServerState>>, body: Bytes) -> Response {
    let Some(request) = AddCheckpoint::parse(&body) else {
        return text_response(
            StatusCode::BAD_REQUEST,
            "send `old SIZE`, the proof's hashes, an empty line and a checkpoint",
        );
    };
    let answer = blocking(move || locked(&state.store).add(&request)).await;
    match answer {
        Ok(CosignResponse::Cosigned(line)) => line.into_response(),
        Ok(CosignResponse::UnknownLog) => {
            text_response(StatusCode::NOT_FOUND, "unknown log; give the witness its trust file")
        }
        Ok(CosignResponse::NotSignedByLog) => {
            text_response(StatusCode::FORBIDDEN, "the log's trusted key did not sign this")
        }
        Ok(CosignResponse::Refused(Decision::Holds(size))) => {
            (StatusCode::CONFLICT, [(CONTENT_TYPE, "text/x.tlog.size")], format!("{size}\n"))
                .into_response()
        }
        Ok(CosignResponse::Refused(Decision::Senseless)) => {
            text_response(StatusCode::BAD_REQUEST, "the old size is above the new one")
        }
        Ok(CosignResponse::Refused(_)) => text_response(
            StatusCode::UNPROCESSABLE_ENTITY,
            "this does not extend what the witness holds",
        ),
        Err(error) => {
            tracing::error!("{error}");
            text_response(
                StatusCode::INTERNAL_SERVER_ERROR,
                "the witness cannot use its files; see its own log",
            )
        }
    }
}

async fn newest_checkpoint(
    State(state): State<Arc<ServerState>>,
    Path(origin_id): Path<String>,
) -> Response {
    let is_id = origin_id.len() == 64 && origin_id.bytes().all(|byte| byte.is_ascii_hexdigit());
    let note = if is_id {
        disk::read_small(&store::checkpoint_path(&state.folder, &origin_id), MAX_NOTE_BYTES)
    } else {
        Ok(None)
    };
    match note {
        Ok(Some(note)) => String::from_utf8_lossy(&note).into_owned().into_response(),
        Ok(None) => text_response(StatusCode::NOT_FOUND, NO_CHECKPOINT),
        Err(_) => {
            text_response(StatusCode::INTERNAL_SERVER_ERROR, "the witness cannot read its files")
        }
    }
}

async fn metrics(State(state): State<Arc<ServerState>>) -> Response {
    let Ok(forks) = disk::names_in(&store::forks_folder(&state.folder)) else {
        return text_response(
            StatusCode::INTERNAL_SERVER_ERROR,
            "the witness cannot read its files",
        );
    };
    let name = "sealspool_witness_forked_logs";
    format!(
        "# HELP {name} Logs of which a fork was refused\n# TYPE {name} gauge\n{name} {}\n",
        forks.len()
    )
    .into_response()
}

fn text_response(status: StatusCode, text: &str) -> Response {
    (status, format!("{text}\n")).into_response()
}
