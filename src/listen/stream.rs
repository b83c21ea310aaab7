//! Accepts connections, within the limits.

use std::{
    io,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use prometheus_client::metrics::gauge::Gauge;
use socket2::{SockAddr, Socket, TcpKeepalive};
use tokio::{io::Interest, task::JoinSet};

use super::{
    connection::Connection,
    descriptors::RESERVED_CONNECTIONS,
    handshake,
    intake::{Intake, Settings},
    peer::{Credentials, Peer, canonical},
    problems::Cause,
    relp,
    slots::Slot,
    socket::Endpoint,
    transport::Transport,
};
use crate::{
    accept::{self, AcceptOutcome, Acceptor, Permit},
    config::listen::Kind,
    store::DiskState,
};

/// An idle connection is closed only to make room, since a sender loses what it writes to a closed
/// socket. Dead peers are found this way.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(120)).with_interval(Duration::from_secs(30));
/// More than any backlog holds, so that only a flood of new connections meets it.
const MAX_ACCEPTS_AT_STOP: usize = 8192;
/// How often a full listener checks whether it has room again, or can evict a connection.
const LIMIT_RECHECK: Duration = Duration::from_millis(500);
const MAX_EVICTIONS_AT_ONCE: usize = 256;

/// A limit that keeps a listener from serving another connection.
#[derive(Clone, Copy, PartialEq)]
pub enum Limit {
    MaxConnections,
    OpenFiles,
}

/// Accepts and serves connections. It returns once the listener has stopped and all its connections
/// are drained.
pub async fn serve(intake: &Arc<Intake>, endpoint: &Endpoint) {
    let listener = &endpoint.socket;
    let mut acceptor = StreamAcceptor {
        intake,
        endpoint,
        connections: JoinSet::new(),
        is_full: false,
        next_in_line: None,
        last_eviction: None,
    };
    accept::run(&mut acceptor, None).await;
    let mut connections = acceptor.connections;

    // Senders in the backlog count as connected, and may have written and left.
    endpoint.refuse_new_senders();
    if let Some(sender) = acceptor.next_in_line {
        start_connection(intake, sender, &mut connections);
    }
    for _ in 0..MAX_ACCEPTS_AT_STOP {
        while is_out_of_descriptors(intake) {
            if connections.join_next().await.is_none() {
                break;
            }
        }
        match listener.get_ref().accept() {
            Ok((socket, address)) => {
                if let Some(sender) = admit(intake, socket, &address) {
                    start_connection(intake, sender, &mut connections);
                }
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(_) => break,
        }
    }
    endpoint.stop_listening();
    while connections.join_next().await.is_some() {}
}

/// A connection from an allowed address that has not been read yet.
struct Admitted {
    socket: Socket,
    peer: Peer,
}

/// One round of evictions.
#[derive(Clone, Copy)]
struct Eviction {
    at: Instant,
    count: usize,
    /// Whether a sender has been given a place since.
    has_made_room: bool,
}

/// Enforces its own limits, since a reload can change one and all listeners share the other.
struct StreamAcceptor<'a> {
    intake: &'a Arc<Intake>,
    endpoint: &'a Endpoint,
    connections: JoinSet<Option<()>>,
    /// Whether a limit was reached at the last check. Only the change to full is counted.
    is_full: bool,
    /// A full listener accepts one more sender, which shows that somebody needs room. The others
    /// wait in the backlog. Closing on them would lose what they had written.
    next_in_line: Option<Admitted>,
    last_eviction: Option<Eviction>,
}

impl Acceptor for StreamAcceptor<'_> {
    type Connection = Admitted;

    async fn accept(&mut self) -> AcceptOutcome<Admitted> {
        let intake = self.intake;
        let limit = check_limits(intake);
        self.count_if_newly_full(limit);
        match limit {
            Some(limit) if self.next_in_line.is_some() => self.evict_idle(limit),
            Some(_) => {}
            None => {
                if let Some(sender) = self.next_in_line.take() {
                    if let Some(eviction) = &mut self.last_eviction {
                        eviction.has_made_room = true;
                    }
                    return AcceptOutcome::Accepted(sender);
                }
            }
        }
        self.endpoint.probe_path_once();
        let accept = self.endpoint.socket.async_io(Interest::READABLE, Socket::accept);
        let accepted = tokio::select! {
            biased;
            () = intake.stop.cancelled() => return AcceptOutcome::Stop,
            Some(_) = self.connections.join_next() => return AcceptOutcome::Retry,
            // A reload, or a sender that leaves another listener, can make room too.
            () = tokio::time::sleep(LIMIT_RECHECK), if self.is_full => return AcceptOutcome::Retry,
            accepted = accept, if self.next_in_line.is_none() => accepted,
        };
        match accepted {
            Ok((socket, address)) => {
                // The limits are checked again first, since the wait may have been long.
                self.next_in_line = admit(intake, socket, &address);
                AcceptOutcome::Retry
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => AcceptOutcome::Retry,
            Err(error) => {
                intake.warn("accept", format_args!("cannot accept a connection: {error}"));
                intake.problems.raise(Cause::SocketError, || {
                    format!(
                        "takes no new sender, since it cannot accept connections: {error}. Check \
                         the limits on open files and memory, of the daemon and of the machine."
                    )
                });
                AcceptOutcome::Failed
            }
        }
    }

    fn spawn(&mut self, sender: Admitted, _: Permit) {
        start_connection(self.intake, sender, &mut self.connections);
    }
}

impl StreamAcceptor<'_> {
    fn count_if_newly_full(&mut self, limit: Option<Limit>) {
        let was_full = std::mem::replace(&mut self.is_full, limit.is_some());
        let setting = match limit {
            Some(Limit::MaxConnections) if !was_full => "max_connections",
            Some(Limit::OpenFiles) if !was_full => "the limit on open files",
            _ => return,
        };
        self.intake.settings().counters.connection_limit.inc();
        self.intake.warn(
            "limit",
            format_args!("new senders have to wait, as too many are connected; raise {setting}"),
        );
    }

    /// Makes room for the senders that wait. Their number is unknown, so the first round evicts one
    /// connection, and a round evicts twice as many as the last if that was not enough.
    fn evict_idle(&mut self, limit: Limit) {
        let is_too_soon = self.last_eviction.is_some_and(|last| last.at.elapsed() < LIMIT_RECHECK);
        // On a full disk nothing is read, so every connection looks idle.
        if is_too_soon || self.intake.log.disk_state() == DiskState::Full {
            return;
        }
        let recent = self.last_eviction.filter(|last| last.at.elapsed() < 4 * LIMIT_RECHECK);
        let wanted = match recent {
            Some(last) if last.has_made_room => 2 * last.count,
            Some(last) => last.count,
            None => 1,
        };
        let among = (limit == Limit::MaxConnections).then_some(self.intake.id);
        let count = self.intake.slots.evict_idle(among, wanted.clamp(1, MAX_EVICTIONS_AT_ONCE));
        self.last_eviction = Some(Eviction { at: Instant::now(), count, has_made_room: false });
    }
}

/// Returns the limit that the listener has reached, if any, and raises it as a problem.
pub fn check_limits(intake: &Intake) -> Option<Limit> {
    let max = intake.settings().table.max_connections();
    if intake.connections.load(Ordering::Relaxed) >= max {
        intake.problems.raise(Cause::MaxConnections, || {
            format!(
                "is full, so new senders wait: it has reached max_connections, which is {max}. \
                 Raise that, or close connections that are not needed."
            )
        });
        return Some(Limit::MaxConnections);
    }
    if is_out_of_descriptors(intake) {
        intake.problems.raise(Cause::OpenFiles, || {
            "is out of file descriptors, so new senders wait. Raise the limit on open files, or \
             close connections that are not needed."
                .into()
        });
        return Some(Limit::OpenFiles);
    }
    None
}

fn is_out_of_descriptors(intake: &Intake) -> bool {
    intake.connections.load(Ordering::Relaxed) >= RESERVED_CONNECTIONS && intake.slots.is_full()
}

/// Identifies a sender, and closes its connection if its address is not allowed.
fn admit(intake: &Intake, socket: Socket, address: &SockAddr) -> Option<Admitted> {
    let address = address.as_socket().map(canonical);
    let credentials = if address.is_none() { Credentials::of_stream(&socket) } else { None };
    let peer = Peer { address, credentials, ..Peer::default() };
    may_connect(intake, &intake.settings(), &peer).then_some(Admitted { socket, peer })
}

/// A listed balancer may always connect, since `allow` applies to the client that it will name.
fn may_connect(intake: &Intake, settings: &Settings, peer: &Peer) -> bool {
    peer.must_send_proxy_header(&settings.table) || is_allowed(intake, settings, peer)
}

fn is_allowed(intake: &Intake, settings: &Settings, peer: &Peer) -> bool {
    if peer.has_allowed_address(&settings.table) {
        return true;
    }
    report_refused_address(intake, settings, peer);
    false
}

fn report_refused_address(intake: &Intake, settings: &Settings, peer: &Peer) {
    settings.counters.refused_address.inc();
    intake.warn(
        "address",
        format_args!("{peer} is refused; add its address to `allow` if it should send"),
    );
}

fn start_connection(intake: &Arc<Intake>, sender: Admitted, connections: &mut JoinSet<Option<()>>) {
    let guard =
        ConnectionGuard::new(intake.clone(), intake.settings().counters.connections.clone());
    connections.spawn(handle_connection(guard, sender.socket, sender.peer));
}

async fn handle_connection(
    guard: ConnectionGuard,
    mut socket: Socket,
    mut peer: Peer,
) -> Option<()> {
    let intake = &*guard.intake;
    let settings = guard.intake.settings();
    // A reload may have come while the sender was next in line.
    if !may_connect(intake, &settings, &peer) {
        return None;
    }
    socket.set_nonblocking(true).ok()?;
    if peer.address.is_some() {
        // Both only help, so a failure is no reason to refuse the sender.
        let _ = socket.set_tcp_keepalive(&KEEPALIVE);
        let _ = socket.set_tcp_nodelay(true);
    }
    if peer.must_send_proxy_header(&settings.table) {
        socket =
            Box::pin(handshake::accept_proxy_header(intake, &settings, socket, &mut peer)).await?;
        if !peer.is_balancer_itself() && !is_allowed(intake, &settings, &peer) {
            return None;
        }
    }
    let mut transport = match &settings.tls {
        // Boxed, so that an idle connection does not carry the handshake's state.
        Some(tls) => {
            Box::pin(handshake::accept(intake, &settings, tls.clone(), socket, &mut peer)).await?
        }
        None => Transport::new(socket, None).ok()?,
    };
    // A balancer that is not in `allow` may check the listener's health, but may send no records.
    if !peer.has_allowed_address(&settings.table) {
        if !Box::pin(handshake::stays_silent(intake, &settings, &mut transport)).await {
            report_refused_address(intake, &settings, &peer);
            transport.abort();
        }
        return None;
    }
    let speaks_relp = settings.table.kind == Kind::Relp;
    let connection = Connection::new(intake, &guard.slot, settings, transport, peer);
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
    slot: Slot,
}

impl ConnectionGuard {
    fn new(intake: Arc<Intake>, gauge: Gauge) -> Self {
        let slot = intake.slots.take(intake.id, &intake.stop);
        intake.connections.fetch_add(1, Ordering::Relaxed);
        gauge.inc();
        Self { intake, gauge, slot }
    }
}

impl Drop for ConnectionGuard {
    fn drop(&mut self) {
        self.intake.connections.fetch_sub(1, Ordering::Relaxed);
        self.gauge.dec();
    }
}
