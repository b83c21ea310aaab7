//! Looks at every part's report at short intervals, and chains the start and the end of each
//! problem.

use std::time::{Duration, Instant};

use tokio::{sync::watch, task::JoinHandle};
use tokio_util::sync::CancellationToken;

use super::unchained::UnchainedEvents;
use crate::{
    clock,
    context::Context,
    entry::Micros,
    error::Result,
    health::{
        ChainedHealth, Fact, Observation, PartHealth, PartKind, ProblemEvent, ProblemTracker,
    },
    runtime::blocking,
    status::{self, ChainedFollower},
    store::Writer,
};

/// The longest pause between two looks, unless they are slow.
const INTERVAL: Duration = Duration::from_secs(1);
/// Looking may take one part in this many of the time, with pauses of up to `MAX_INTERVAL`.
const LOOKING_SHARE: u32 = 20;
const MAX_INTERVAL: Duration = Duration::from_secs(10);
/// After a crash, the entries of this long are read again.
const CURSOR_INTERVAL: Duration = Duration::from_secs(10);
/// A writer that hangs must not keep the reports from being updated.
const CHAINING_TIMEOUT: Duration = Duration::from_secs(2);
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

/// The daemon's handle on the task.
pub struct Monitor {
    task: JoinHandle<()>,
    stopping: CancellationToken,
}

impl Monitor {
    /// Spawns the task, which publishes each look in `latest_parts`. No part of this run began
    /// before `started_at`.
    pub fn start(
        context: &Context,
        follower: ChainedFollower,
        latest_parts: watch::Sender<Vec<PartHealth>>,
        started_at: Micros,
    ) -> Self {
        let stopping = CancellationToken::new();
        let task = MonitorTask {
            context: context.clone(),
            follower,
            latest_parts,
            started_at,
            began: Instant::now(),
            chained_events: 0,
        };
        Self { task: tokio::spawn(task.run(stopping.clone())), stopping }
    }

    /// Chains or saves what is due, within a few seconds. Call it while the other parts still run.
    pub async fn stop(mut self) {
        self.stopping.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, &mut self.task).await;
        self.task.abort();
    }
}

struct MonitorTask {
    context: Context,
    follower: ChainedFollower,
    latest_parts: watch::Sender<Vec<PartHealth>>,
    started_at: Micros,
    began: Instant,
    /// How many events this task has chained.
    chained_events: u64,
}

impl MonitorTask {
    async fn run(mut self, stopping: CancellationToken) {
        // Until the earlier entries are read, it is not known which problems have a start already.
        let state = self.follower.state();
        let chained = loop {
            stopping.run_until_cancelled(status::wait_until_read(&state, INTERVAL)).await;
            let known = state.borrow().known().cloned();
            match known {
                Some(chained) => break chained,
                None if stopping.is_cancelled() => return,
                None => drop(self.look().await),
            }
        };
        let Ok((mut tracker, mut queue)) = self.resume(chained).await else { return };
        let mut cursor_saved_at = Instant::now();
        loop {
            let is_last = stopping.is_cancelled();
            let looked_at = Instant::now();
            if let Some(parts) = self.look().await {
                let events = tracker.observe(&self.observation(&parts), queue.room());
                events.iter().for_each(log_event);
                queue.events.extend(events);
            }
            if is_last {
                break;
            }
            let pause = self.pause_after(looked_at.elapsed());
            self.drain(&mut queue).await;
            if cursor_saved_at.elapsed() >= CURSOR_INTERVAL {
                self.follower.save().await;
                cursor_saved_at = Instant::now();
            }
            stopping.run_until_cancelled(tokio::time::sleep(pause)).await;
        }
        let ends = tracker.finish(queue.room());
        ends.iter().for_each(log_event);
        queue.events.extend(ends);
        self.drain(&mut queue).await;
        self.follower.save().await;
    }

    /// Goes on from the events that earlier runs chained, and those that they could not.
    async fn resume(
        &self,
        mut chained: ChainedHealth,
    ) -> Result<(ProblemTracker, UnchainedEvents)> {
        let dir = self.context.log.dir().clone();
        let last_chained = chained.last_problem_event.clone();
        let queue =
            blocking(move || Ok(UnchainedEvents::load(&dir, last_chained.as_ref()))).await?;
        for event in &queue.events {
            chained.apply(Fact::Problem(event.clone()));
        }
        Ok((ProblemTracker::resume(chained.open_problems, self.started_at), queue))
    }

    fn threshold(&self) -> Duration {
        self.context.config().integrity.record_problems_after.0
    }

    fn pause_after(&self, look_took: Duration) -> Duration {
        let usual = INTERVAL.min(self.threshold() / 2);
        usual.max(MAX_INTERVAL.min(look_took * LOOKING_SHARE))
    }

    /// Gathers and publishes the reports. It gives `None` only if the runtime is shutting down.
    async fn look(&self) -> Option<Vec<PartHealth>> {
        let context = self.context.clone();
        let mut parts = blocking(move || Ok(status::parts(&context))).await.ok()?;
        self.latest_parts.send_replace(parts.clone());
        // The daemon's own stop is chained as `collector_stopped`, and a silence as `source_silent`.
        parts.retain(|part| !matches!(part.kind, PartKind::Daemon | PartKind::Source));
        Some(parts)
    }

    fn observation<'a>(&self, parts: &'a [PartHealth]) -> Observation<'a> {
        Observation {
            parts,
            now: clock::now(),
            elapsed: self.began.elapsed(),
            threshold: self.threshold(),
            other_entries: self.context.log.head().size.saturating_sub(self.chained_events),
        }
    }

    /// Chains the queue's events until one fails, and saves the rest.
    async fn drain(&mut self, queue: &mut UnchainedEvents) {
        while let Some(event) = queue.events.front().cloned() {
            if !self.chain(event).await {
                break;
            }
            queue.events.pop_front();
            self.chained_events += 1;
        }
        if queue.is_saved() {
            return;
        }
        let mut copy = queue.clone();
        let save = move || {
            copy.save();
            Ok(copy)
        };
        if let Ok(saved) = blocking(save).await {
            *queue = saved;
        }
    }

    /// Returns whether the event is in the log now. It is safe to retry.
    async fn chain(&self, event: ProblemEvent) -> bool {
        let state = self.follower.state();
        let job = move |writer: &mut Writer| {
            // An earlier try may have gone through after its caller gave up.
            writer.flush()?;
            let last = state.borrow().known().and_then(|it| it.last_problem_event.clone());
            if last.as_ref() != Some(&event) {
                writer.record_event(&event.to_own_event())?;
            }
            Ok(())
        };
        matches!(
            tokio::time::timeout(CHAINING_TIMEOUT, self.context.log.call(job)).await,
            Ok(Ok(()))
        )
    }
}

fn log_event(event: &ProblemEvent) {
    let description = event.to_own_event().description;
    if event.until.is_some() {
        tracing::info!("{description}");
    } else {
        tracing::warn!("{description}");
    }
}
