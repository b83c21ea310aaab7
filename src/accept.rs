//! The accept loop that every server in the crate runs.
//!
//! At a connection limit nothing is accepted, so new clients wait in the kernel's backlog and are
//! not refused. A failed `accept` never ends the loop.

use std::{io, sync::Arc, time::Duration};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The usual cause of a failure is a lack of file descriptors. Retrying at once would spin.
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// The soft limit on open files is raised no further than this.
const WANTED_OPEN_FILES: u64 = 65_536;

/// Returns the process's limit on open files, after raising it as far as is allowed and useful.
pub fn open_file_limit() -> u64 {
    let limit = getrlimit(Resource::Nofile);
    let wanted = Some(limit.maximum.unwrap_or(u64::MAX).min(WANTED_OPEN_FILES));
    if limit.current.is_some() && limit.current < wanted {
        // If this is refused, the old limit is returned.
        let _ = setrlimit(Resource::Nofile, Rlimit { current: wanted, ..limit });
    }
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Returns how many of `wanted` connections one server may have. That is at most a quarter of the
/// open files, so that under a low limit its clients cannot take those that the log needs.
pub fn connections_within_limit(wanted: u32) -> u32 {
    u64::from(wanted).min(open_file_limit().div_ceil(4)) as u32
}

/// What differs from server to server: how a connection is awaited, and how it is served.
pub trait Acceptor {
    /// An accepted socket, usually with its peer's address.
    type Connection: Send;

    /// Waits for a connection, or for another event that concerns the server.
    fn accept(&mut self) -> impl Future<Output = AcceptOutcome<Self::Connection>> + Send;

    /// Starts to serve a connection, without waiting for it. The connection counts against the
    /// loop's limit for as long as `permit` lives.
    fn spawn(&mut self, connection: Self::Connection, permit: Permit);
}

/// How a wait for a connection ended, which decides the loop's next step.
pub enum AcceptOutcome<C> {
    /// A client has connected.
    Accepted(C),
    /// There is no connection, and the loop tries again at once.
    Retry,
    /// `accept` failed, and the loop tries again after a short delay.
    Failed,
    /// The server is shutting down, and the loop returns.
    Stop,
}

impl<C> From<io::Result<C>> for AcceptOutcome<C> {
    fn from(result: io::Result<C>) -> Self {
        match result {
            Ok(connection) => Self::Accepted(connection),
            Err(_) => Self::Failed,
        }
    }
}

/// A fixed bound on the connections that are open at once. Clones share one count.
#[derive(Clone)]
pub struct ConnectionLimit {
    permits: Arc<Semaphore>,
}

impl ConnectionLimit {
    /// Allows `max` connections at once, or fewer as `connections_within_limit` decides.
    pub fn new(max: u32) -> Self {
        let max = connections_within_limit(max);
        Self { permits: Arc::new(Semaphore::new(max as usize)) }
    }
}

/// One connection's share of a [`ConnectionLimit`], which is released on drop.
pub struct Permit(Option<OwnedSemaphorePermit>);

impl Permit {
    /// Runs `connection` on a task of its own, and releases the permit when it ends.
    pub fn spawn(self, connection: impl Future + Send + 'static) {
        tokio::spawn(async move {
            let _permit = self.0;
            connection.await;
        });
    }
}

/// Accepts connections until the acceptor says to stop or the future is dropped. An acceptor whose
/// limit can change passes no `limit`, and enforces its own in [`Acceptor::accept`].
pub async fn run(acceptor: &mut impl Acceptor, limit: Option<&ConnectionLimit>) {
    loop {
        let permit = match limit {
            Some(limit) => limit.permits.clone().acquire_owned().await.ok(),
            None => None,
        };
        match acceptor.accept().await {
            AcceptOutcome::Accepted(connection) => acceptor.spawn(connection, Permit(permit)),
            AcceptOutcome::Retry => {}
            AcceptOutcome::Failed => tokio::time::sleep(RETRY_DELAY).await,
            AcceptOutcome::Stop => return,
        }
    }
}
