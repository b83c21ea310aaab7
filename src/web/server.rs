//! The socket, TLS and connections. Their number is bounded, and none can stay open without making
//! progress.

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Extension, Router};
use hyper::server::conn::http1;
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

use crate::{
    accept::{self, AcceptOutcome, Acceptor, ConnectionLimit, Permit},
    config::{Config, web::Web},
    error::{Error, Result},
};

const MAX_CONNECTIONS: u32 = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// For the TLS handshake, and then for each request's head. It also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(15);
/// A client that takes nothing of a reply for this long is dropped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// A renewed certificate is noticed by the first connection after this long.
const CERTIFICATE_REFRESH_INTERVAL: Duration = Duration::from_secs(60);

/// The address at the other end of a request's connection.
#[derive(Clone, Copy)]
pub struct Peer(pub SocketAddr);

/// The socket, open but not yet served. There is none without `[web]`.
pub struct Bound {
    socket: Option<std::net::TcpListener>,
    pub(super) stopping: CancellationToken,
}

/// The running HTTP server. Dropping it does not stop it; call `stop`.
pub struct Server {
    limit: ConnectionLimit,
    stopping: CancellationToken,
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
    Ok(Bound {
        socket: config.web.as_ref().map(open).transpose()?,
        stopping: CancellationToken::new(),
    })
}

fn bind_nonblocking(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = std::net::TcpListener::bind(address)?;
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
        let server =
            Server { limit: ConnectionLimit::new(MAX_CONNECTIONS), stopping: self.stopping };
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
            stopping: server.stopping.clone(),
        };
        let limit = server.limit.clone();
        let accepting = async move { accept::run(&mut acceptor, Some(&limit)).await };
        tokio::spawn(server.stopping.clone().run_until_cancelled_owned(accepting));
        Ok(server)
    }
}

impl Server {
    /// Stops accepting, and gives requests under way a moment to finish.
    pub async fn stop(self) {
        self.stopping.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.limit.wait_until_idle()).await;
    }
}

struct WebAcceptor {
    socket: TcpListener,
    router: Router,
    tls: Option<TlsAcceptor>,
    tls_read_at: Instant,
    web: Web,
    config: watch::Receiver<Arc<Config>>,
    stopping: CancellationToken,
}

impl Acceptor for WebAcceptor {
    type Connection = (TcpStream, SocketAddr);

    async fn accept(&mut self) -> AcceptOutcome<Self::Connection> {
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
        let router = self.router.clone().layer(Extension(Peer(peer)));
        permit.spawn(serve_client(stream, self.tls.clone(), router, self.stopping.clone()));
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
    stopping: CancellationToken,
) {
    // Both only tune the connection.
    let _ = stream.set_nodelay(true);
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
    match tls {
        None => handle_connection(stream, router, stopping).await,
        Some(tls) => {
            if let Ok(Ok(stream)) = tokio::time::timeout(HEAD_TIMEOUT, tls.accept(stream)).await {
                handle_connection(stream, router, stopping).await;
            }
        }
    }
}

/// A connection's errors are the client's own, and a line for each would let anyone fill the
/// journal.
async fn handle_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + 'static,
    router: Router,
    stopping: CancellationToken,
) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut connection = std::pin::pin!(
        builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
    );
    if stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
