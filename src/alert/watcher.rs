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
    chain::line::Line,
    config::alert::Alert,
    entry::{Kind, filter::Filter},
    follow::{
        backoff::Backoff,
        cursor::Cursor,
        sequence::{CursorPosition, LogSequence, SequenceReader},
        worker::{Shutdown, ShutdownSignal},
    },
    store::{Delivery, Log},
};

/// A notice that is itself refused is tried this often, which takes about ten seconds.
const TRIES_WHEN_REFUSED: u32 = 8;
const SAVING_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct AlertProgress {
    pub place: CursorPosition,
    pub fired: u64,
    pub given_up: u64,
    pub last_error: Option<String>,
}

pub struct AlertTask {
    pub config: Alert,
    pub filter: Filter,
    pub log: Log,
    pub sequence: LogSequence,
    pub cursor: Cursor,
    pub memory: ThresholdState,
    pub progress: watch::Sender<AlertProgress>,
    pub action: Action,
}

impl AlertTask {
    pub async fn run(mut self, shutdown: ShutdownSignal) {
        let ended = tokio::select! {
            ended = self.watch(&shutdown) => ended,
            () = shutdown.clone().overdue() => None,
        };
        // Cut short, it saves nothing: its memory would already count the entry whose notice is
        // still owed.
        if ended.is_some() {
            self.save().await;
        }
    }

    /// `None` if it had to end while a notice was owed.
    async fn watch(&mut self, shutdown: &ShutdownSignal) -> Option<()> {
        let mut reader =
            SequenceReader::new(&self.sequence, &self.log, self.progress.borrow().place);
        let mut save_at = None;
        loop {
            let order = shutdown.current();
            match order {
                Shutdown::Leave => return Some(()),
                Shutdown::Finish(drained) if !reader.is_behind() || Instant::now() >= drained => {
                    return Some(());
                }
                _ => {}
            }
            tokio::select! {
                delivery = reader.next() => {
                    match delivery {
                        Ok(Some(delivery)) => self.examine(&delivery, reader.place().log, shutdown).await?,
                        Ok(None) => {}
                        Err(error) => {
                            self.failed(error.message);
                            sleep(Duration::from_secs(1)).await;
                        }
                    }
                    self.progress.send_modify(|progress| progress.place = reader.place());
                    save_at.get_or_insert_with(|| Instant::now() + SAVING_INTERVAL);
                }
                _ = shutdown.to_end(), if order == Shutdown::Run => {}
                () = sleep_until(save_at.unwrap_or_else(Instant::now)), if save_at.is_some() => {
                    self.save().await;
                    save_at = None;
                }
            }
        }
    }

    async fn examine(
        &mut self,
        delivery: &Delivery,
        log: usize,
        shutdown: &ShutdownSignal,
    ) -> Option<()> {
        for line in delivery.lines() {
            let Line::Entry(line) = line else { continue };
            let Some(entry) = line.read() else { continue };
            // The heartbeat is one, so this comes round also when nothing matches.
            if entry.kind == Kind::Control {
                self.memory.forget_lapsed(&self.config, entry.received_at.0);
            }
            if !self.filter.matches(&entry) {
                continue;
            }
            let group = trigger::group_of(&self.config, &entry);
            let occurrences = trigger::occurrences(&entry);
            let Some(firing) =
                self.memory.observe(&self.config, group, occurrences, entry.received_at.0)
            else {
                continue;
            };
            self.progress.send_modify(|progress| {
                progress.place = CursorPosition { log, block: entry.block }
            });
            self.deliver(
                &Notice::new(
                    &self.config,
                    &self.sequence.generations()[log].chain_id,
                    &entry,
                    &firing,
                ),
                shutdown,
            )
            .await?;
            self.progress.send_modify(|progress| {
                progress.place = CursorPosition { log, block: entry.block + 1 };
                progress.fired = self.memory.fired;
                progress.given_up = self.memory.given_up;
            });
            self.save().await;
        }
        Some(())
    }

    async fn deliver(&mut self, notice: &Notice, shutdown: &ShutdownSignal) -> Option<()> {
        let mut backoff = Backoff::default();
        let mut refusals = 0;
        while let Err(failure) = self.action.tell(&self.config, notice).await {
            refusals += u32::from(failure.is_refusal);
            if refusals == TRIES_WHEN_REFUSED {
                self.memory.given_up += 1;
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
                return Some(());
            }
            self.failed(failure.cause);
            tokio::select! {
                () = sleep(backoff.next_pause()) => {}
                _ = shutdown.to_end() => return None,
            }
        }
        self.memory.fired += 1;
        self.progress.send_modify(|progress| progress.last_error = None);
        Some(())
    }

    fn failed(&self, cause: String) {
        if self.progress.borrow().last_error.as_ref() != Some(&cause) {
            tracing::warn!("alert {}: {cause}; it will be tried again", self.config.name);
        }
        self.progress.send_modify(|progress| progress.last_error = Some(cause));
    }

    async fn save(&self) {
        let place = self.progress.borrow().place;
        if let Err(error) = self.cursor.save(place, self.memory.clone()).await {
            tracing::warn!("{error}; after a restart, alert {} may fire again", self.config.name);
        }
    }
}
