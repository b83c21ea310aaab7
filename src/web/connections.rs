//! The table of open connections. When it is full, one that serves no known caller is closed, so
//! that a new client is always heard.

use std::{
    cmp::Reverse,
    collections::HashMap,
    net::{IpAddr, Ipv6Addr, SocketAddr},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::{accept, runtime::locked};

/// The most connections that are open at once, unless the limit on open files is low.
pub const MAX_CONNECTIONS: usize = 256;
/// A connection has this long to make its request before it may be closed for another.
const MIN_AGE: Duration = Duration::from_millis(250);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// What counts as one client. One IPv6 machine commonly has a whole /64.
pub fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V4(address) => address.into(),
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

/// A request that makes its connection the last to be closed.
#[derive(Clone, Copy)]
pub enum Purpose {
    Probe,
    KnownCaller,
}

struct ConnectionState {
    network: IpAddr,
    /// When it was accepted, or last served a known caller. Requests without a login do not move
    /// this.
    since: Instant,
    probes: usize,
    known_requests: usize,
    closing: CancellationToken,
}

#[derive(Default)]
struct Table {
    open: HashMap<u64, ConnectionState>,
    next_id: u64,
    warned_at: Option<Instant>,
}

impl Table {
    /// Among those that serve nobody known and no probe: the oldest of the client that has most.
    fn least_needed(&self) -> Option<&ConnectionState> {
        let mut counts = HashMap::<IpAddr, usize>::new();
        for state in self.open.values().filter(|state| state.known_requests == 0) {
            *counts.entry(state.network).or_default() += 1;
        }
        self.open.values().min_by_key(|state| {
            (state.known_requests, state.probes, Reverse(counts.get(&state.network)), state.since)
        })
    }

    /// Closes the least needed connection if it is old enough. Returns when to look again.
    fn close_one(&mut self, now: Instant) -> Duration {
        let Some(state) = self.least_needed() else { return MIN_AGE };
        let age = now.saturating_duration_since(state.since);
        if age < MIN_AGE {
            return MIN_AGE - age;
        }
        state.closing.cancel();
        let network = state.network;
        if self.warned_at.is_none_or(|at| now - at >= WARNING_INTERVAL) {
            self.warned_at = Some(now);
            tracing::warn!(
                "the web server has all the connections it may, so it closes those that serve \
                 no account or token, now from {network}"
            );
        }
        MIN_AGE
    }
}

/// The server's open connections.
#[derive(Default)]
pub struct Connections {
    table: Mutex<Table>,
    closed: Notify,
}

impl Connections {
    /// Adds a connection, which counts until its `Registration` is dropped.
    pub fn register(self: &Arc<Self>, peer: SocketAddr) -> Registration {
        let mut table = locked(&self.table);
        let id = table.next_id;
        table.next_id += 1;
        let closing = CancellationToken::new();
        let state = ConnectionState {
            network: network_of(peer.ip()),
            since: Instant::now(),
            probes: 0,
            known_requests: 0,
            closing: closing.clone(),
        };
        table.open.insert(id, state);
        Registration(Connection { all: self.clone(), id, peer, closing })
    }

    /// Returns once there is room for one more connection, and closes one if that is needed.
    pub async fn make_room(&self) {
        let max = accept::connections_within_limit(MAX_CONNECTIONS as u32) as usize;
        loop {
            let closed = self.closed.notified();
            let wait = {
                let mut table = locked(&self.table);
                if table.open.len() < max {
                    return;
                }
                table.close_one(Instant::now())
            };
            // After the timeout a connection may be old enough.
            let _ = tokio::time::timeout(wait, closed).await;
        }
    }

    /// Tells every connection to close, whatever it is doing.
    pub fn close_all(&self) {
        for state in locked(&self.table).open.values() {
            state.closing.cancel();
        }
    }

    /// Returns once no connection is open.
    pub async fn all_closed(&self) {
        loop {
            let closed = self.closed.notified();
            if locked(&self.table).open.is_empty() {
                return;
            }
            closed.await;
        }
    }
}

/// A connection's place in the table.
pub struct Registration(pub Connection);

impl Drop for Registration {
    fn drop(&mut self) {
        let Connection { all, id, .. } = &self.0;
        locked(&all.table).open.remove(id);
        all.closed.notify_waiters();
    }
}

/// A request's connection. Every request has it among its extensions.
#[derive(Clone)]
pub struct Connection {
    all: Arc<Connections>,
    id: u64,
    pub peer: SocketAddr,
    /// Cancelling this closes the connection at once.
    pub closing: CancellationToken,
}

impl Connection {
    /// Keeps the connection from being closed for another while the result lives.
    pub fn protect(&self, purpose: Purpose) -> Protection {
        self.count_request(purpose, 1);
        Protection { connection: self.clone(), purpose }
    }

    fn count_request(&self, purpose: Purpose, change: isize) {
        let mut table = locked(&self.all.table);
        let Some(state) = table.open.get_mut(&self.id) else { return };
        match purpose {
            Purpose::Probe => state.probes = state.probes.saturating_add_signed(change),
            Purpose::KnownCaller => {
                state.known_requests = state.known_requests.saturating_add_signed(change);
                state.since = Instant::now();
            }
        }
    }
}

/// Marks a connection as needed until it is dropped.
pub struct Protection {
    connection: Connection,
    purpose: Purpose,
}

impl Drop for Protection {
    fn drop(&mut self) {
        self.connection.count_request(self.purpose, -1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_unprotected_connection_of_the_busiest_client_is_closed_once_it_is_old_enough() {
        let all = Arc::new(Connections::default());
        let began = Instant::now();
        let register = |peer: &str| {
            std::thread::sleep(Duration::from_millis(1));
            all.register(peer.parse().unwrap())
        };
        let lone = "192.0.2.1:1";
        let busy = "192.0.2.2:1";
        let open = [lone, busy, busy, busy, busy].map(register);
        let _known = open[1].0.protect(Purpose::KnownCaller);
        let _probe = open[2].0.protect(Purpose::Probe);
        let closed_at = |now| {
            locked(&all.table).close_one(now);
            open.each_ref().map(|it| it.0.closing.is_cancelled())
        };
        assert_eq!(closed_at(began), [false; 5]);
        assert_eq!(closed_at(Instant::now() + MIN_AGE), [false, false, false, true, false]);
    }
}
