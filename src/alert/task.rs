//! One alert's task: follow the log, and pass no entry until its notice has been delivered.

use std::time::Duration;

use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until},
};

use super::{
    action::Action,
    notice::Notice,
    trigger::{self, ThresholdState},
};
use crate::{
    config::alert::Alert,
    entry::{Kind, filter::Filter},
    follow::{
        Delivery,
        backoff::Backoff,
        cursor::Cursor,
        sequence::{CursorPosition, LogSequence, SequenceReader},
        worker::{Shutdown, ShutdownSignal},
    },
    store::Log,
};

/// A notice that is rejected this many times is given up, which takes about ten seconds.
const MAX_ATTEMPTS_WHEN_REJECTED: u32 = 8;
const SAVE_INTERVAL: Duration = Duration::from_secs(5);

/// How far an alert has come, for `status`.
#[derive(Clone, Default)]
pub struct AlertProgress {
    pub position: CursorPosition,
    pub fired: u64,
    pub given_up: u64,
    pub last_error: Option<String>,
}

/// All that one alert's task needs.
pub struct AlertTask {
    pub config: Alert,
    pub filter: Filter,
    pub log: Log,
    pub sequence: LogSequence,
    pub cursor: Cursor,
    pub threshold_state: ThresholdState,
    pub progress: watch::Sender<AlertProgress>,
    pub action: Action,
}

/// The task had to end before a notice was delivered.
struct NoticeUndelivered;

impl AlertTask {
    /// Follows the log until it is shut down.
    pub async fn run(mut self, shutdown: ShutdownSignal) {
        let ended = tokio::select! {
            ended = self.watch(&shutdown) => ended,
            () = shutdown.clone().overdue() => Err(NoticeUndelivered),
        };
        // A task that was cut short saves nothing, because its threshold state already counts the
        // entry whose notice is undelivered.
        if ended.is_ok() {
            self.save_cursor().await;
        }
    }

    async fn watch(&mut self, shutdown: &ShutdownSignal) -> Result<(), NoticeUndelivered> {
        let mut reader =
            SequenceReader::new(&self.sequence, &self.log, self.progress.borrow().position);
        let mut save_at = None;
        loop {
            let request = shutdown.current();
            match request {
                Shutdown::Now => return Ok(()),
                Shutdown::Drain(deadline) if !reader.is_behind() || Instant::now() >= deadline => {
                    return Ok(());
                }
                _ => {}
            }
            tokio::select! {
                delivery = reader.next() => {
                    match delivery {
                        Ok(Some(delivery)) => {
                            self.process(&delivery, reader.position().log, shutdown).await?;
                        }
                        Ok(None) => {}
                        Err(error) => {
                            self.failed(error.message);
                            sleep(Duration::from_secs(1)).await;
                        }
                    }
                    self.progress.send_modify(|progress| progress.position = reader.position());
                    save_at.get_or_insert_with(|| Instant::now() + SAVE_INTERVAL);
                }
                _ = shutdown.requested(), if request == Shutdown::NotRequested => {}
                () = sleep_until(save_at.unwrap_or_else(Instant::now)), if save_at.is_some() => {
                    self.save_cursor().await;
                    save_at = None;
                }
            }
        }
    }

    /// Sends a notice for each entry that fires the alert, and saves the cursor after each.
    async fn process(
        &mut self,
        delivery: &Delivery,
        log: usize,
        shutdown: &ShutdownSignal,
    ) -> Result<(), NoticeUndelivered> {
        for entry in delivery.entries() {
            // The heartbeat is a control entry, so groups expire even when nothing matches.
            if entry.kind == Kind::Control {
                self.threshold_state.remove_expired(&self.config, entry.received_at.0);
            }
            if !self.filter.matches(&entry) {
                continue;
            }
            let group = trigger::group_of(&self.config, &entry);
            let occurrences = trigger::occurrences(&entry);
            let Some(firing) =
                self.threshold_state.observe(&self.config, group, occurrences, entry.received_at.0)
            else {
                continue;
            };
            self.progress.send_modify(|progress| {
                progress.position = CursorPosition { log, block: entry.block }
            });
            let chain_id = &self.sequence.generations()[log].chain_id;
            let notice = Notice::new(&self.config, chain_id, &entry, &firing);
            self.deliver(&notice, shutdown).await?;
            self.progress.send_modify(|progress| {
                progress.position = CursorPosition { log, block: entry.block + 1 };
                progress.fired = self.threshold_state.fired;
                progress.given_up = self.threshold_state.given_up;
            });
            self.save_cursor().await;
        }
        Ok(())
    }

    /// Retries with backoff until the notice is delivered or given up. Either lets the cursor move.
    async fn deliver(
        &mut self,
        notice: &Notice,
        shutdown: &ShutdownSignal,
    ) -> Result<(), NoticeUndelivered> {
        let mut backoff = Backoff::default();
        let mut rejections = 0;
        while let Err(failure) = self.action.notify(&self.config, notice).await {
            if failure.is_rejection {
                rejections += 1;
            }
            if rejections == MAX_ATTEMPTS_WHEN_REJECTED {
                self.threshold_state.given_up += 1;
                tracing::error!(
                    "alert {} is given up ({}); it said: {}",
                    notice.id,
                    failure.cause,
                    notice.text
                );
                self.progress.send_modify(|it| {
                    it.last_error =
                        Some(format!("it gave up the notice {}: {}", notice.id, failure.cause))
                });
                return Ok(());
            }
            self.failed(failure.cause);
            tokio::select! {
                () = sleep(backoff.next_delay()) => {}
                _ = shutdown.requested() => return Err(NoticeUndelivered),
            }
        }
        self.threshold_state.fired += 1;
        self.progress.send_modify(|progress| progress.last_error = None);
        Ok(())
    }

    fn failed(&self, cause: String) {
        if self.progress.borrow().last_error.as_ref() != Some(&cause) {
            tracing::warn!("alert {}: {cause}; it will be tried again", self.config.name);
        }
        self.progress.send_modify(|progress| progress.last_error = Some(cause));
    }

    async fn save_cursor(&self) {
        let position = self.progress.borrow().position;
        if let Err(error) = self.cursor.save(position, self.threshold_state.clone()).await {
            tracing::warn!("{error}; after a restart, alert {} may fire again", self.config.name);
        }
    }
}
