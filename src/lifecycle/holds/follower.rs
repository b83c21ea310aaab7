//! The follower that matches the holds as entries pass.
//!
//! It leaves its matches for the writer to record at the next rotation or seal. Its cursor is the
//! log's own `holds_matched` records. While intake needs the cores it slows down and falls behind,
//! which is safe, since a block that is not yet matched cannot be removed.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::{runtime::Runtime, sync::oneshot};
use tokio_util::sync::CancellationToken;

use super::matcher::Matcher;
use crate::{
    chain::holds::Holds,
    error::{Error, Result},
    follow::LogReader,
    priority::{self, CpuThrottle},
    runtime,
    runtime::locked,
    store::{Log, Writer},
};

const RETRY_DELAY: Duration = Duration::from_secs(5);
/// At a stop it goes on for this long to reach the log's end.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);
/// Its own records may take one part in this many of the writer's time.
const WRITER_SHARE: u32 = 10;

/// The handle on the follower's thread.
pub struct HoldFollower {
    ended: oneshot::Receiver<()>,
    last_error: Arc<Mutex<Option<Error>>>,
}

impl HoldFollower {
    /// Starts the thread, which runs until `stopping` is cancelled.
    pub fn start(log: &Log, stopping: CancellationToken) -> Self {
        let (on_end, ended) = oneshot::channel();
        let last_error = Arc::<Mutex<Option<Error>>>::default();
        let task = FollowerTask { log: log.clone(), stopping, last_error: last_error.clone() };
        let spawned = std::thread::Builder::new().name("holds".into()).spawn(move || {
            priority::yield_to_intake();
            match runtime::on_this_thread() {
                Ok(runtime) => task.run(&runtime),
                Err(error) => task.note(Some(error)),
            }
            let _ = on_end.send(());
        });
        if let Err(cause) = spawned {
            *locked(&last_error) = Some(Error::io(format!("no thread could be started: {cause}")));
        }
        Self { ended, last_error }
    }

    /// Where it says why it is failing, for as long as it is.
    pub fn last_error(&self) -> Arc<Mutex<Option<Error>>> {
        self.last_error.clone()
    }

    /// Resolves once the thread has recorded its last matches.
    pub async fn ended(self) {
        let _ = self.ended.await;
    }
}

struct FollowerTask {
    log: Log,
    stopping: CancellationToken,
    last_error: Arc<Mutex<Option<Error>>>,
}

impl FollowerTask {
    fn note(&self, error: Option<Error>) {
        let mut last_error = locked(&self.last_error);
        if let Some(error) = error.as_ref().filter(|_| last_error.is_none()) {
            tracing::warn!("the holds are not being matched, so new events all stay: {error}");
        }
        *last_error = error;
    }

    fn run(&self, runtime: &Runtime) {
        loop {
            if let Err(error) = self.follow(runtime) {
                self.note(Some(error));
                let _ = runtime.block_on(async {
                    tokio::time::timeout(RETRY_DELAY, self.stopping.cancelled()).await
                });
            }
            if self.stopping.is_cancelled() {
                return;
            }
        }
    }

    /// Matches the holds in force, until they change or the daemon stops.
    fn follow(&self, runtime: &Runtime) -> Result<()> {
        let log = &self.log;
        let (chain_state, pending, mut changes) = log.call_blocking(|writer| {
            writer.record_matches()?;
            writer.flush()?;
            Ok((writer.chain_state().clone(), writer.pending_matches(), writer.watch_holds()))
        })?;
        let size = chain_state.size();
        let matcher = Matcher::new(log.dir(), &chain_state, pending)?;
        drop(chain_state);
        let Some(mut matcher) = matcher else {
            self.note(None);
            return match runtime.block_on(self.stopping.run_until_cancelled(changes.changed())) {
                Some(Err(_)) => Err(Error::io("the log's writer has stopped")),
                _ => Ok(()),
            };
        };
        let mut reader = LogReader::of_live(log, matcher.first_block());
        let mut has_backlog = reader.next_block() < size;
        let mut drain_until = None;
        let mut throttle = CpuThrottle::new();
        loop {
            if self.stopping.is_cancelled() {
                let deadline = *drain_until.get_or_insert(Instant::now() + DRAIN_TIMEOUT);
                if reader.next_block() >= log.head().size || Instant::now() > deadline {
                    return log.call_blocking(Writer::record_matches);
                }
            } else {
                throttle.pause_if_busy();
            }
            let next = runtime.block_on(async {
                tokio::select! {
                    biased;
                    _ = changes.changed(), if drain_until.is_none() => None,
                    () = self.stopping.cancelled(), if drain_until.is_none() => Some(Ok(None)),
                    delivery = reader.next() => Some(delivery),
                }
            });
            let Some(delivery) = next else { return Ok(()) };
            let Some(delivery) = delivery? else { continue };
            matcher.take(&delivery, reader.next_block(), &mut || self.record_and_pause())?;
            self.note(None);
            // These entries are of an epoch that has ended, so they do not wait for the next.
            if has_backlog && reader.next_block() >= size {
                has_backlog = false;
                log.call_blocking(Writer::record_matches)?;
            }
        }
    }

    fn record_and_pause(&self) -> Result<Holds> {
        let (holds, taken) = self.log.call_blocking(|writer| {
            let began = Instant::now();
            writer.record_matches()?;
            Ok((writer.chain_state().holds.clone(), began.elapsed()))
        })?;
        if !self.stopping.is_cancelled() {
            std::thread::sleep((taken * (WRITER_SHARE - 1)).min(DRAIN_TIMEOUT));
        }
        Ok(holds)
    }
}
