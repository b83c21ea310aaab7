//! Accepts connections, within the limits.

use std::{
    io,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use prometheus_client::metrics::gauge::Gauge;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{SockAddr, Socket, TcpKeepalive};
use tokio::{io::Interest, task::JoinSet};

use super::{
    connection::Connection,
    handshake,
    intake::Intake,
    peer::{Credentials, Peer, canonical},
    relp,
    transport::Transport,
};
use crate::{
    accept::{self, AcceptOutcome, Acceptor, Permit},
    config::listen::Kind,
};

/// There is no idle timeout, since a sender loses what it writes to a closed socket. Dead peers are
/// found this way.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(120)).with_interval(Duration::from_secs(30));
/// More than any backlog holds, so that only a flood of new connections meets it.
const MAX_ACCEPTS_AT_STOP: usize = 8192;
/// How often a full listener checks whether it has room again.
const LIMIT_RECHECK: Duration = Duration::from_secs(1);

/// The connections of all listeners together must leave file descriptors for the log.
static TOTAL_CONNECTIONS: AtomicU64 = AtomicU64::new(0);
static MAX_TOTAL_CONNECTIONS: LazyLock<u64> = LazyLock::new(|| {
    let limit = getrlimit(Resource::Nofile);
    let wanted = Some(limit.maximum.unwrap_or(u64::MAX).min(65_536));
    if limit.current.is_some() && limit.current < wanted {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: wanted, ..limit });
    }
    let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    descriptors - (descriptors / 2).min(256)
});

/// Accepts and serves connections. It returns once the listener has stopped and all its connections
/// are drained.
pub async fn serve(intake: &Arc<Intake>) {
    let listener = &intake.endpoint.socket;
    let mut acceptor = StreamAcceptor { intake, connections: JoinSet::new(), is_full: false };
    accept::run(&mut acceptor, None).await;
    let mut connections = acceptor.connections;

    // Senders in the backlog count as connected, and may have written and left.
    intake.endpoint.refuse_new_senders();
    for _ in 0..MAX_ACCEPTS_AT_STOP {
        while is_out_of_descriptors() {
            if connections.join_next().await.is_none() {
                break;
            }
        }
        match listener.get_ref().accept() {
            Ok((socket, address)) => start_connection(intake, socket, &address, &mut connections),
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(_) => break,
        }
    }
    intake.endpoint.stop_listening();
    while connections.join_next().await.is_some() {}
}

/// Enforces its own limits, since a reload can change one and all listeners share the other.
struct StreamAcceptor<'a> {
    intake: &'a Arc<Intake>,
    connections: JoinSet<Option<()>>,
    /// Whether a limit was reached at the last check. Only the change to full is reported.
    is_full: bool,
}

impl Acceptor for StreamAcceptor<'_> {
    type Connection = (Socket, SockAddr);

    async fn accept(&mut self) -> AcceptOutcome<Self::Connection> {
        self.check_limits();
        let intake = self.intake;
        let accept = intake.endpoint.socket.async_io(Interest::READABLE, Socket::accept);
        let accepted = tokio::select! {
            biased;
            () = intake.stop.cancelled() => return AcceptOutcome::Stop,
            Some(_) = self.connections.join_next() => return AcceptOutcome::Retry,
            // A reload, or a sender that leaves another listener, can make room too.
            () = tokio::time::sleep(LIMIT_RECHECK), if self.is_full => return AcceptOutcome::Retry,
            // At the limit senders wait in the backlog. Closing on them would lose what they had
            // written.
            accepted = accept, if !self.is_full => accepted,
        };
        match accepted {
            Ok(connection) => AcceptOutcome::Accepted(connection),
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => AcceptOutcome::Retry,
            Err(error) => {
                intake.warn("accept", format_args!("cannot accept a connection: {error}"));
                AcceptOutcome::Failed
            }
        }
    }

    fn spawn(&mut self, (socket, address): Self::Connection, _: Permit) {
        start_connection(self.intake, socket, &address, &mut self.connections);
    }
}

impl StreamAcceptor<'_> {
    fn check_limits(&mut self) {
        let limit = limit_reached(self.intake);
        if let Some(limit) = limit
            && !self.is_full
        {
            self.intake.settings().counters.connection_limit.inc();
            self.intake.warn(
                "limit",
                format_args!("new senders have to wait, as too many are connected; raise {limit}"),
            );
        }
        self.is_full = limit.is_some();
    }
}

fn limit_reached(intake: &Intake) -> Option<&'static str> {
    if intake.connections.load(Ordering::Relaxed) >= intake.settings().table.max_connections() {
        return Some("max_connections");
    }
    if is_out_of_descriptors() {
        return Some("the limit on open files");
    }
    None
}

fn is_out_of_descriptors() -> bool {
    TOTAL_CONNECTIONS.load(Ordering::Relaxed) >= *MAX_TOTAL_CONNECTIONS
}

fn start_connection(
    intake: &Arc<Intake>,
    socket: Socket,
    address: &SockAddr,
    connections: &mut JoinSet<Option<()>>,
) {
    let settings = intake.settings();
    let address = address.as_socket().map(canonical);
    let credentials = if address.is_none() { Credentials::of_stream(&socket) } else { None };
    let peer = Peer { address, credentials, certificate: None };
    if !peer.has_allowed_address(&settings.table) {
        settings.counters.refused_address.inc();
        intake.warn(
            "address",
            format_args!("{peer} is refused; add its address to `allow` if it should send"),
        );
        return;
    }
    let guard = ConnectionGuard::new(intake.clone(), settings.counters.connections.clone());
    connections.spawn(handle_connection(guard, socket, peer));
}

async fn handle_connection(guard: ConnectionGuard, socket: Socket, mut peer: Peer) -> Option<()> {
    let intake = &*guard.intake;
    let settings = guard.intake.settings();
    socket.set_nonblocking(true).ok()?;
    if peer.address.is_some() {
        // Both only help, so a failure is no reason to refuse the sender.
        let _ = socket.set_tcp_keepalive(&KEEPALIVE);
        let _ = socket.set_tcp_nodelay(true);
    }
    let transport = match &settings.tls {
        // Boxed, so that an idle connection does not carry the handshake's state.
        Some(tls) => {
            Box::pin(handshake::accept(intake, &settings, tls.clone(), socket, &mut peer)).await?
        }
        None => Transport::new(socket, None).ok()?,
    };
    let speaks_relp = settings.table.kind == Kind::Relp;
    let connection = Connection::new(intake, settings, transport, peer);
    // An error means that the log has ended, which stops the daemon.
    if speaks_relp {
        relp::handle_connection(connection).await.ok()
    } else {
        connection.read_records().await.ok()
    }
}

/// Counts a connection for as long as it lasts.
struct ConnectionGuard {
    intake: Arc<Intake>,
    gauge: Gauge,
}

impl ConnectionGuard {
    fn new(intake: Arc<Intake>, gauge: Gauge) -> Self {
        TOTAL_CONNECTIONS.fetch_add(1, Ordering::Relaxed);
        intake.connections.fetch_add(1, Ordering::Relaxed);
        gauge.inc();
        Self { intake, gauge }
    }
}

impl Drop for ConnectionGuard {
    fn drop(&mut self) {
        TOTAL_CONNECTIONS.fetch_sub(1, Ordering::Relaxed);
        self.intake.connections.fetch_sub(1, Ordering::Relaxed);
        self.gauge.dec();
    }
}
