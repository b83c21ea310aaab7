//! Looks at the expected sources at short intervals, saves how they stand, and chains the start and
//! the end of each silence.

use std::{
    ops::{ControlFlow, Range},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{sync::watch, task::JoinHandle};
use tokio_util::sync::CancellationToken;

use crate::{
    chain::line::Line,
    clock,
    config::{Config, forward::Start},
    error::Result,
    follow::sequence::LogSequence,
    health::{ChainedState, Roster, Silence, SilenceEvent, SilenceTracker, SourceStatus},
    runtime::blocking,
    status,
    store::{DataDir, DiskState, Log, Snapshot, Writer},
};

/// Looks and saves come this many times in the shortest `expect_every`, within the limits below.
const LOOKS_PER_PERIOD: u32 = 10;
const MIN_INTERVAL: Duration = Duration::from_millis(100);
const MAX_LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// A crash forgets at most this much of a silence.
const MAX_SAVE_INTERVAL: Duration = Duration::from_secs(10);
/// A look that comes later than this found the process or the machine paused, and so not listening.
const MAX_STEP: Duration = Duration::from_secs(5);
/// A write that takes longer than this holds intake up.
const MAX_WRITE_TIME: Duration = Duration::from_secs(1);
/// Intake waits while events are chained, so one look chains no more than this.
const MAX_EVENTS_PER_LOOK: usize = 32;
const CHAINING_TIMEOUT: Duration = Duration::from_secs(2);
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

/// The daemon's handle on the task.
pub struct SilenceMonitor {
    task: JoinHandle<()>,
    stopping: CancellationToken,
    statuses: watch::Receiver<Vec<SourceStatus>>,
}

impl SilenceMonitor {
    /// Spawns the task. The listeners must have begun to report to `roster`.
    pub fn start(
        log: &Log,
        config: &Config,
        roster: watch::Receiver<Arc<Roster>>,
        chained: watch::Receiver<ChainedState>,
    ) -> Result<Self> {
        let open = open_silences(&chained);
        let saved = status::saved_sources(log.dir(), config, &open, clock::now());
        let (published, statuses) = watch::channel(saved);
        let task = SilenceTask {
            log: log.clone(),
            sequence: LogSequence::of(log)?,
            roster,
            chained,
            published,
            looked_at: Instant::now(),
            saved: Vec::new(),
            saved_at: Instant::now(),
        };
        let stopping = CancellationToken::new();
        Ok(Self { task: tokio::spawn(task.run(stopping.clone())), stopping, statuses })
    }

    /// Returns a receiver of how each source stood at the last look.
    pub fn statuses(&self) -> watch::Receiver<Vec<SourceStatus>> {
        self.statuses.clone()
    }

    /// Takes a last look and saves it, within a few seconds. Call it after the listeners have
    /// stopped, and before the log does.
    pub async fn stop(mut self) {
        self.stopping.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, &mut self.task).await;
        self.task.abort();
    }
}

struct SilenceTask {
    log: Log,
    sequence: LogSequence,
    roster: watch::Receiver<Arc<Roster>>,
    chained: watch::Receiver<ChainedState>,
    published: watch::Sender<Vec<SourceStatus>>,
    looked_at: Instant,
    /// What the cursor holds.
    saved: Vec<SourceStatus>,
    saved_at: Instant,
}

impl SilenceTask {
    async fn run(mut self, stopping: CancellationToken) {
        let mut chained = self.chained.clone();
        // Until the earlier entries are read, it is not known which silences have a start already.
        let is_known = async { chained.wait_for(|state| state.known().is_some()).await.is_ok() };
        let is_known = tokio::select! {
            biased;
            is_known = is_known => is_known,
            () = stopping.cancelled() => false,
        };
        if !is_known {
            return;
        }
        let Ok(mut tracker) = self.resume().await else { return };
        loop {
            let is_last = stopping.is_cancelled();
            let roster = self.roster.borrow_and_update().clone();
            let interval = roster.shortest_period().unwrap_or(Duration::MAX) / LOOKS_PER_PERIOD;
            let save_interval =
                if is_last { Duration::ZERO } else { interval.min(MAX_SAVE_INTERVAL) };
            let has_more = self.look(&mut tracker, &roster, save_interval).await;
            if is_last {
                return;
            }
            let pause = if has_more {
                MIN_INTERVAL
            } else {
                interval.clamp(MIN_INTERVAL, MAX_LOOK_INTERVAL)
            };
            tokio::select! {
                () = tokio::time::sleep(pause) => {}
                Ok(()) = self.roster.changed() => {}
                () = stopping.cancelled() => {}
            }
        }
    }

    /// Goes on from the last save, and from the entries that were stored after it.
    async fn resume(&mut self) -> Result<SilenceTracker> {
        let dir = self.log.dir().clone();
        let sequence = self.sequence.clone();
        let size = self.log.head().size;
        let (saved, stored) = blocking(move || {
            let cursor = status::sources_cursor(&dir, &sequence);
            let loaded = cursor.peek::<Vec<SourceStatus>>(Start::Now, size);
            let expectations = loaded.notes.iter().map(|status| status.expectation.clone());
            let stored = Roster::new(expectations, &Roster::default());
            if !loaded.notes.is_empty()
                && let Err(error) =
                    note_stored(&dir, sequence.live_block(loaded.position)..size, &stored)
            {
                tracing::warn!("a source may be called silent too early, because {error}");
            }
            Ok((loaded.notes, stored))
        })
        .await?;
        self.saved = saved.clone();
        Ok(SilenceTracker::resume(saved, &stored, &open_silences(&self.chained)))
    }

    /// Judges, publishes, saves and chains. Returns whether more events are due than it took.
    async fn look(
        &mut self,
        tracker: &mut SilenceTracker,
        roster: &Roster,
        save_interval: Duration,
    ) -> bool {
        // The size comes first, so that the roster has heard every entry below it.
        let size = self.log.head().size;
        let open = open_silences(&self.chained);
        let mut events = tracker.observe(roster, self.time_listened(), clock::now(), &open);
        let statuses = tracker.statuses();
        self.published.send_replace(statuses.clone());
        // Saving comes before chaining, so that a crash between the two repeats no event.
        let is_due = !events.is_empty()
            || self.saved_at.elapsed() >= save_interval
            || !is_same_standing(&statuses, &self.saved);
        if is_due && statuses != self.saved {
            self.save(size, statuses).await;
        }
        let has_more = events.len() > MAX_EVENTS_PER_LOOK;
        events.truncate(MAX_EVENTS_PER_LOOK);
        if !events.is_empty() {
            self.chain(events).await;
        }
        has_more
    }

    /// Returns the time since the last look, unless no sender could have been heard in it.
    fn time_listened(&mut self) -> Duration {
        let step = std::mem::replace(&mut self.looked_at, Instant::now()).elapsed();
        if self.log.disk_state() == DiskState::Full || self.log.busy_for() > MAX_WRITE_TIME {
            return Duration::ZERO;
        }
        if step > MAX_STEP { MAX_LOOK_INTERVAL } else { step }
    }

    async fn save(&mut self, size: u64, statuses: Vec<SourceStatus>) {
        let cursor = status::sources_cursor(self.log.dir(), &self.sequence);
        self.saved_at = Instant::now();
        match cursor.save(self.sequence.live(size), statuses.clone()).await {
            Ok(()) => self.saved = statuses,
            Err(error) => tracing::debug!("the sources' cursor is not saved: {error}"),
        }
    }

    /// Chains those of the events that the log lacks. The next look retries any that fail.
    async fn chain(&self, events: Vec<SilenceEvent>) {
        let chained = self.chained.clone();
        let job = move |writer: &mut Writer| {
            // An earlier try may have gone through after its caller gave up.
            writer.flush()?;
            let open = open_silences(&chained);
            for event in events.iter().filter(|event| event.is_due(&open)) {
                let own = event.to_own_event();
                writer.record_event(&own)?;
                match event {
                    SilenceEvent::Began(_) => tracing::warn!("{}", own.description),
                    _ => tracing::info!("{}", own.description),
                }
            }
            Ok(())
        };
        let _ = tokio::time::timeout(CHAINING_TIMEOUT, self.log.call(job)).await;
    }
}

fn open_silences(chained: &watch::Receiver<ChainedState>) -> Vec<Silence> {
    chained.borrow().known().map(|known| known.open_silences.clone()).unwrap_or_default()
}

/// Whether both lists differ in nothing but their times.
fn is_same_standing(ours: &[SourceStatus], theirs: &[SourceStatus]) -> bool {
    let standing =
        |it: &SourceStatus| (it.expectation.clone(), it.is_silent, it.last_heard_at.is_some());
    ours.iter().map(standing).eq(theirs.iter().map(standing))
}

/// Tells the roster of the records in these blocks. This blocks the thread.
fn note_stored(dir: &DataDir, blocks: Range<u64>, roster: &Roster) -> Result<()> {
    Snapshot::take(dir)?.visit_from(blocks.start, |line| {
        let Line::Entry(line) = line else { return ControlFlow::Continue(()) };
        if line.block >= blocks.end {
            return ControlFlow::Break(());
        }
        // An import shows that a file was read, and not that its sender is alive.
        if let Some(entry) = line.read().filter(|entry| entry.block >= blocks.start)
            && let Some(listener) = entry.fields.listener.as_deref().filter(|it| *it != "import")
        {
            let host = entry.fields.hostname.as_deref();
            roster.note_sender(host, entry.fields.app_name.as_deref(), entry.received_at);
            roster.note_listener(listener, entry.received_at);
        }
        ControlFlow::Continue(())
    })?;
    Ok(())
}
