//! The socket, TLS and connections. Their number is bounded, and none can stay open without making
//! progress.

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::Router;
use hyper::{
    Request,
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::watch,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{
    connections::{Connection, Connections, Registration},
    shutdown::Shutdown,
};
use crate::{
    accept::{self, AcceptOutcome, Acceptor, Permit},
    config::{Config, web::Web},
    error::{Error, Result},
};

/// Clients wait here while room is made. A full backlog would drop a probe's attempt to connect.
const BACKLOG: i32 = 4096;
/// The kernel takes no more of a reply while this much is unsent. Its buffers count as the daemon's
/// memory, and would otherwise grow to megabytes for each stalled client.
const MAX_UNSENT_BYTES: u32 = 128 << 10;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// For the TLS handshake, and then for each request's head. It also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(15);
/// A client that takes nothing of a reply for this long is dropped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
/// At a stop, requests under way have this long to finish.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// What was broken off then has this long to be recorded.
const LAST_RECORDS_TIMEOUT: Duration = Duration::from_secs(10);
/// A renewed certificate is noticed by the first connection after this long.
const CERTIFICATE_REFRESH_INTERVAL: Duration = Duration::from_secs(60);

/// The socket, open but not yet served. There is none without `[web]`.
pub struct Bound {
    socket: Option<std::net::TcpListener>,
    pub(super) shutdown: Shutdown,
}

/// The running HTTP server. Dropping it does not stop it; call `stop`.
pub struct Server {
    connections: Arc<Connections>,
    shutdown: Shutdown,
}

/// Opens the socket that `[web]` names, so that a port in use is found before the log is opened.
pub fn bind(config: &Config) -> Result<Bound> {
    let open = |web: &Web| {
        bind_nonblocking(web.address).map_err(|cause| {
            let cure = match cause.kind() {
                io::ErrorKind::AddrInUse => {
                    "stop the program that has it, or give [web] another address"
                }
                io::ErrorKind::PermissionDenied => "give [web] a port above 1023",
                _ => "give [web] an address of this machine",
            };
            Error::io(format!("cannot serve the dashboard on {}: {cause}; {cure}", web.address))
        })
    };
    Ok(Bound { socket: config.web.as_ref().map(open).transpose()?, shutdown: Shutdown::new() })
}

fn bind_nonblocking(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = std::net::TcpListener::bind(address)?;
    socket2::SockRef::from(&socket).listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

impl Bound {
    /// The address that was really bound, or `None` without `[web]`.
    pub(super) fn address(&self) -> Option<SocketAddr> {
        self.socket.as_ref()?.local_addr().ok()
    }

    /// Starts to accept connections for `router`. Reloads of `config` renew the certificate.
    pub(super) fn serve(
        self,
        router: Router,
        mut config: watch::Receiver<Arc<Config>>,
    ) -> Result<Server> {
        let address = self.address();
        let web = config.borrow_and_update().web.clone();
        let server = Server { connections: Arc::default(), shutdown: self.shutdown };
        let (Some(socket), Some(address), Some(web)) = (self.socket, address, web) else {
            return Ok(server);
        };
        let socket = TcpListener::from_std(socket)
            .map_err(|cause| Error::io(format!("cannot serve HTTP: {cause}")))?;
        let tls = web
            .load_tls()
            .map_err(|invalid| Error::config(invalid.message))?
            .map(TlsAcceptor::from);
        tracing::info!(
            "listening on {} {address} as web",
            if tls.is_some() { "https" } else { "http" }
        );
        let mut acceptor = WebAcceptor {
            socket,
            router,
            tls,
            tls_read_at: Instant::now(),
            web,
            config,
            connections: server.connections.clone(),
            stopping: server.shutdown.stopping.clone(),
        };
        let accepting = async move { accept::run(&mut acceptor, None).await };
        tokio::spawn(server.shutdown.stopping.clone().run_until_cancelled_owned(accepting));
        Ok(server)
    }
}

impl Server {
    /// Stops accepting, gives requests under way a moment to finish, and breaks off the rest. It
    /// returns when that is recorded, so call it before the log is closed.
    pub async fn stop(self) {
        self.shutdown.stopping.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.connections.all_closed()).await;
        self.connections.close_all();
        let recorded = async {
            self.connections.all_closed().await;
            self.shutdown.disconnected.cancel();
            self.shutdown.all_recorded().await;
        };
        if tokio::time::timeout(LAST_RECORDS_TIMEOUT, recorded).await.is_err() {
            tracing::error!("the log did not take the web server's last records; check its disk");
        }
    }
}

struct WebAcceptor {
    socket: TcpListener,
    router: Router,
    tls: Option<TlsAcceptor>,
    tls_read_at: Instant,
    web: Web,
    config: watch::Receiver<Arc<Config>>,
    connections: Arc<Connections>,
    stopping: CancellationToken,
}

impl Acceptor for WebAcceptor {
    type Connection = (TcpStream, SocketAddr);

    async fn accept(&mut self) -> AcceptOutcome<Self::Connection> {
        self.connections.make_room().await;
        tokio::select! {
            biased;
            Ok(()) = self.config.changed() => {
                self.reload();
                AcceptOutcome::Retry
            }
            accepted = self.socket.accept() => accepted.into(),
        }
    }

    fn spawn(&mut self, (stream, peer): Self::Connection, permit: Permit) {
        if self.tls_read_at.elapsed() > CERTIFICATE_REFRESH_INTERVAL {
            self.renew_certificate();
        }
        let registration = self.connections.register(peer);
        let router = self.router.clone();
        let tls = self.tls.clone();
        let stopping = self.stopping.clone();
        permit.spawn(async move {
            let Registration(connection) = &registration;
            let served = serve_client(stream, tls, router, connection.clone(), stopping);
            connection.closing.run_until_cancelled(served).await;
        });
    }
}

impl WebAcceptor {
    fn reload(&mut self) {
        let new = self.config.borrow_and_update().web.clone();
        if let Some(new) = new.filter(|new| new.socket() == self.web.socket()) {
            self.web = new;
        }
        self.renew_certificate();
    }

    fn renew_certificate(&mut self) {
        self.tls_read_at = Instant::now();
        match self.web.load_tls() {
            Ok(tls) => self.tls = tls.map(TlsAcceptor::from),
            Err(invalid) => {
                tracing::warn!("the dashboard keeps its old certificate: {}", invalid.message)
            }
        }
    }
}

async fn serve_client(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    router: Router,
    connection: Connection,
    stopping: CancellationToken,
) {
    // These only tune the connection.
    let _ = stream.set_nodelay(true);
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
    let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(MAX_UNSENT_BYTES);
    match tls {
        None => handle_connection(stream, router, connection, stopping).await,
        Some(tls) => {
            if let Ok(Ok(stream)) = tokio::time::timeout(HEAD_TIMEOUT, tls.accept(stream)).await {
                handle_connection(stream, router, connection, stopping).await;
            }
        }
    }
}

/// A connection's errors are the client's own, and a line for each would let anyone fill the
/// journal.
async fn handle_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + 'static,
    router: Router,
    connection: Connection,
    stopping: CancellationToken,
) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(connection.clone());
        router.call(request)
    });
    let mut serving = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if stopping.run_until_cancelled(serving.as_mut()).await.is_none() {
        serving.as_mut().graceful_shutdown();
        let _ = serving.await;
    }
}
