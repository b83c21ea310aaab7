//! One alert's task: follow the log, and pass no entry until its notice has been delivered.

use std::time::Duration;

use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until},
};

use super::{
    action::Action,
    notice::Notice,
    trigger::{self, Memory},
};
use crate::{
    chain::line::Line,
    config::alert::Alert,
    entry::{Kind, filter::Filter},
    forward::{
        backoff::Backoff,
        cursor::Cursor,
        trail::{Place, Trail, Walker},
        worker::{Order, Orders},
    },
    store::{Delivery, Log},
};

/// A notice that is itself refused is tried this often, which takes about ten seconds.
const TRIES_WHEN_REFUSED: u32 = 8;
const SAVING_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct Progress {
    pub place: Place,
    pub fired: u64,
    pub given_up: u64,
    pub last_error: Option<String>,
}

pub struct Watcher {
    pub config: Alert,
    pub filter: Filter,
    pub log: Log,
    pub trail: Trail,
    pub cursor: Cursor,
    pub memory: Memory,
    pub progress: watch::Sender<Progress>,
    pub action: Action,
}

impl Watcher {
    pub async fn run(mut self, orders: Orders) {
        let ended = tokio::select! {
            ended = self.watch(&orders) => ended,
            () = orders.clone().overdue() => None,
        };
        // Cut short, it saves nothing: its memory would already count the entry whose notice is still owed.
        if ended.is_some() {
            self.save().await;
        }
    }

    /// `None` if it had to end while a notice was owed.
    async fn watch(&mut self, orders: &Orders) -> Option<()> {
        let mut walker = Walker::new(&self.trail, &self.log, self.progress.borrow().place);
        let mut save_at = None;
        loop {
            let order = orders.current();
            match order {
                Order::Leave => return Some(()),
                Order::Finish(drained) if !walker.is_behind() || Instant::now() >= drained => return Some(()),
                _ => {}
            }
            tokio::select! {
                delivery = walker.next() => {
                    match delivery {
                        Ok(Some(delivery)) => self.examine(&delivery, walker.place().log, orders).await?,
                        Ok(None) => {}
                        Err(error) => {
                            self.failed(error.message);
                            sleep(Duration::from_secs(1)).await;
                        }
                    }
                    self.progress.send_modify(|progress| progress.place = walker.place());
                    save_at.get_or_insert_with(|| Instant::now() + SAVING_INTERVAL);
                }
                _ = orders.to_end(), if order == Order::Run => {}
                () = sleep_until(save_at.unwrap_or_else(Instant::now)), if save_at.is_some() => {
                    self.save().await;
                    save_at = None;
                }
            }
        }
    }

    async fn examine(&mut self, delivery: &Delivery, log: usize, orders: &Orders) -> Option<()> {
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
            let Some(firing) = self.memory.observe(&self.config, group, occurrences, entry.received_at.0) else {
                continue;
            };
            self.progress.send_modify(|progress| progress.place = Place { log, block: entry.block });
            self.deliver(&Notice::new(&self.config, &self.trail.stages()[log].chain_id, &entry, &firing), orders)
                .await?;
            self.progress.send_modify(|progress| {
                progress.place = Place { log, block: entry.block + 1 };
                progress.fired = self.memory.fired;
                progress.given_up = self.memory.given_up;
            });
            self.save().await;
        }
        Some(())
    }

    async fn deliver(&mut self, notice: &Notice, orders: &Orders) -> Option<()> {
        let mut backoff = Backoff::default();
        let mut refusals = 0;
        while let Err(failure) = self.action.tell(&self.config, notice).await {
            refusals += u32::from(failure.is_refusal);
            if refusals == TRIES_WHEN_REFUSED {
                self.memory.given_up += 1;
                tracing::error!("alert {} is given up ({}); it said: {}", notice.id, failure.cause, notice.text);
                self.progress.send_modify(|it| {
                    it.last_error = Some(format!("it gave up the notice {}: {}", notice.id, failure.cause))
                });
                return Some(());
            }
            self.failed(failure.cause);
            tokio::select! {
                () = sleep(backoff.next_pause()) => {}
                _ = orders.to_end() => return None,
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
