//! How much of the machine the web may take. Reading the log runs on threads of low priority, so
//! intake goes first.

use std::{sync::Arc, time::Duration};

use tokio::sync::{OwnedSemaphorePermit as Permit, Semaphore, oneshot};

use super::error::{ApiError, ApiResult};
use crate::error::{Error, Result};
use crate::priority;

const MAX_EXPORTS: usize = 2;
const MAX_STREAMS: usize = 16;
/// Passwords are hashed one at a time, which bounds their memory. So many more may wait.
const MAX_WAITING_PASSWORDS: usize = 16;
/// Of all the bodies of `POST /events` that are being read or stored.
const MAX_POSTED_BYTES: usize = 16 << 20;
const POST_TIMEOUT: Duration = Duration::from_secs(10);

/// A concurrency limit for each kind of costly request. A request that gets no permit in time is
/// answered with 429.
pub struct Limits {
    queries: Arc<Semaphore>,
    exports: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    hashing: Arc<Semaphore>,
    waiting_passwords: Arc<Semaphore>,
    posted_bytes: Arc<Semaphore>,
}

async fn acquire(
    semaphore: &Arc<Semaphore>,
    count: u32,
    timeout: Duration,
    what: &str,
) -> ApiResult<Permit> {
    let taken = tokio::time::timeout(timeout, semaphore.clone().acquire_many_owned(count)).await;
    taken.ok().and_then(Result::ok).ok_or_else(|| ApiError::busy(what))
}

impl Limits {
    /// Creates the limits. Only the number of queries is configurable.
    pub fn new(max_queries: usize) -> Self {
        let semaphore = |count| Arc::new(Semaphore::new(count));
        Self {
            queries: semaphore(max_queries),
            exports: semaphore(MAX_EXPORTS),
            streams: semaphore(MAX_STREAMS),
            hashing: semaphore(1),
            waiting_passwords: semaphore(MAX_WAITING_PASSWORDS),
            posted_bytes: semaphore(MAX_POSTED_BYTES),
        }
    }

    /// Waits up to `timeout` for a permit to run a query.
    pub async fn query(&self, timeout: Duration) -> ApiResult<Permit> {
        acquire(&self.queries, 1, timeout, "queries").await
    }

    /// Waits briefly for a permit to run an export.
    pub async fn export(&self) -> ApiResult<Permit> {
        acquire(&self.exports, 1, Duration::from_secs(2), "exports").await
    }

    /// Waits briefly for a permit to run a live tail.
    pub async fn stream(&self) -> ApiResult<Permit> {
        acquire(&self.streams, 1, Duration::from_secs(2), "live tails").await
    }

    /// Reserves `bytes` of the memory budget that all posts share.
    pub async fn post(&self, bytes: usize) -> ApiResult<Permit> {
        acquire(&self.posted_bytes, bytes as u32, POST_TIMEOUT, "posts").await
    }

    /// Waits for the only permit to hash a password. It fails at once if too many are waiting.
    pub async fn password_permit(&self) -> ApiResult<Permit> {
        let _waiting = acquire(&self.waiting_passwords, 1, Duration::ZERO, "logins").await?;
        acquire(&self.hashing, 1, Duration::from_secs(60), "logins").await
    }
}

/// Starts `work` on a pool of its own, whose threads end with it. It goes on if the result is
/// dropped.
pub fn in_background<T: Send + 'static>(
    threads: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "query".into());
    let (sender, receiver) = oneshot::channel();
    let pool = pool.start_handler(|_| priority::yield_to_intake()).build();
    let started = pool.map(|pool| {
        pool.spawn(|| {
            // The receiver is gone if the request was dropped.
            let _ = sender.send(work());
        });
    });
    async move {
        started.map_err(|cause| Error::io(format!("cannot start a thread: {cause}")))?;
        receiver.await.unwrap_or_else(|_| Err(Error::io("the work was cut short")))
    }
}

/// The threads for one query: half the cores, and at most four.
pub fn query_threads() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 4))
}
