//! The writer's thread: when to commit, sign, seal and rotate. Its timers are monotonic, so a clock
//! step moves none.

use std::{
    ops::Range,
    sync::{Arc, Mutex, atomic::Ordering, mpsc::Receiver},
    time::{Duration, Instant},
};

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{Batch, DiskState, Settings, Space, Writer};
use crate::{
    chain::control::{ClockStep, Control},
    clock,
    entry::Micros,
    error::Result,
    runtime::locked,
};

/// Entries that nobody waits for gather until this long after the last commit began, so that one
/// fsync serves many. The first after a pause is thus stored at once, where the next command
/// already finds it.
const LINGER: Duration = Duration::from_millis(20);
/// Under unbroken load, an entry that somebody waits for is committed after this long.
const AWAITED_LINGER: Duration = Duration::from_millis(2);
/// The least time between two commits of events. Rented disks stall a writer that exceeds their
/// operations a second.
const COMMIT_INTERVAL: Duration = Duration::from_millis(1);
/// A commit of this many bytes of lines starts even if the writer has to wait for the one before.
const MAX_COMMIT_BYTES: usize = 8 << 20;
/// The least time between two checkpoints that no control entry calls for.
const SIGNING_INTERVAL: Duration = Duration::from_millis(500);
const SPACE_INTERVAL: Duration = Duration::from_millis(500);
/// After this long without an entry, the lines kept for followers are freed.
const IDLE_AFTER: Duration = Duration::from_secs(2);
/// The wall clock may drift from the monotonic one by this much between two looks before it counts
/// as stepped.
const CLOCK_STEP_MICROS: i64 = 2 * Micros::SECOND;

/// What the writer's thread is asked to do. It serves requests in order.
pub(super) enum WriterRequest {
    Events {
        batch: Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
        permit: OwnedSemaphorePermit,
    },
    Call(Box<dyn FnOnce(&mut Writer) + Send>),
    /// A request that its sender may still take back. Whoever empties the slot first has it.
    Withdrawable(Arc<Mutex<Option<WriterRequest>>>),
    Configure(Settings),
    /// Run the timers.
    Wake,
    Stop(Option<Control>),
}

/// The loop of the writer's thread, and its timers.
pub(super) struct WriterLoop {
    writer: Writer,
    settings: Settings,
    sign_after: Instant,
    committed_at: Instant,
    rotate_at: Instant,
    /// The open segment's first block, and when it is due.
    seal_at: Option<(u64, Instant)>,
    idle_at: Option<Instant>,
    /// The monotonic clock and the wall clock, as last read together.
    clocks: (Instant, Micros),
}

impl WriterLoop {
    /// Sets the timers. The open segment's age counts from its earliest entry, across restarts.
    pub fn new(writer: Writer, settings: Settings) -> Self {
        let now = Instant::now();
        let wall = clock::now();
        let open = &writer.chain_state().open;
        let seal_at = open.received.map(|(earliest, _)| {
            let age = Duration::from_micros(u64::try_from(wall.0 - earliest.0).unwrap_or(0));
            (open.from, now + settings.segment_age.saturating_sub(age))
        });
        Self {
            sign_after: now,
            committed_at: now,
            rotate_at: now + settings.key_epoch,
            seal_at,
            idle_at: None,
            clocks: (now, wall),
            writer,
            settings,
        }
    }

    /// Serves requests until it is asked to stop, or a write fails.
    pub fn run(mut self, requests: &Receiver<WriterRequest>) -> Result<()> {
        self.writer.state.is_opening.store(false, Ordering::Relaxed);
        self.check_disk_space();
        loop {
            let request = self.next_request(requests)?;
            self.check_clock()?;
            match request {
                WriterRequest::Events { batch, receipt, permit: _permit } => {
                    self.writer.append(&batch, receipt)?;
                    self.idle_at = Some(Instant::now() + IDLE_AFTER);
                }
                WriterRequest::Call(call) => {
                    call(&mut self.writer);
                    // A call commits by itself.
                    self.check_disk_space();
                }
                WriterRequest::Configure(settings) => {
                    self.rotate_at = self.rotate_at.min(Instant::now() + settings.key_epoch);
                    self.seal_at = self.seal_at.map(|(first, due)| {
                        (first, due.min(Instant::now() + settings.segment_age))
                    });
                    self.settings = settings;
                }
                WriterRequest::Wake | WriterRequest::Withdrawable(_) => {}
                WriterRequest::Stop(last_record) => {
                    self.writer.flush()?;
                    self.writer.report_outside_change()?;
                    if let Some(control) = last_record {
                        self.writer.record(&control)?;
                    }
                    self.writer.sign();
                    return self.writer.flush();
                }
            }
            self.run_timers(false)?;
        }
    }

    /// Waits for a request or a timer. A withdrawable request is unwrapped, and is final from here.
    fn next_request(&mut self, requests: &Receiver<WriterRequest>) -> Result<WriterRequest> {
        let request = match requests.try_recv() {
            Ok(request) => request,
            Err(_) => {
                // With nothing more to add, those who wait need not wait longer.
                let wait = self.run_timers(true)?.saturating_duration_since(Instant::now());
                self.writer.state.set_writing_since(None);
                requests.recv_timeout(wait).unwrap_or(WriterRequest::Wake)
            }
        };
        self.writer.state.set_writing_since(Some(Instant::now()));
        let WriterRequest::Withdrawable(slot) = request else { return Ok(request) };
        let request = locked(&slot).take();
        Ok(request.unwrap_or(WriterRequest::Wake))
    }

    /// Does what is due, and returns when something next will be.
    fn run_timers(&mut self, queue_is_empty: bool) -> Result<Instant> {
        self.writer.check_not_failed()?;
        self.writer.state.count_heartbeat();
        self.writer.report_outside_change()?;
        let now = Instant::now();
        if now >= self.rotate_at {
            self.writer.rotate_key()?;
            self.rotate_at = now + self.settings.key_epoch;
        }
        let seal_at = self.seal_if_due(now)?;
        let commit_at = self.commit_if_due(now, queue_is_empty)?;
        if self.idle_at.take_if(|idle_at| now >= *idle_at).is_some() {
            self.writer.state.feed.clear();
        }
        let mut check_disk_at = None;
        if self.writer.state.disk_state() == DiskState::Full {
            self.check_disk_space();
            check_disk_at = Some(now + SPACE_INTERVAL);
        }
        Ok([seal_at, commit_at, self.idle_at, check_disk_at]
            .into_iter()
            .flatten()
            .fold(self.rotate_at, Instant::min))
    }

    fn seal_if_due(&mut self, now: Instant) -> Result<Option<Instant>> {
        let chain_state = self.writer.chain_state();
        let first = chain_state.open.from;
        let is_open = chain_state.open.from < chain_state.size();
        let known = self.seal_at.filter(|(timed, _)| *timed == first);
        self.seal_at = known.or(is_open.then(|| (first, now + self.settings.segment_age)));
        if let Some((_, due)) = self.seal_at
            && (now >= due || self.writer.segment_bytes() >= self.settings.segment_bytes)
        {
            self.seal_at = None;
            self.writer.seal()?;
        }
        Ok(self.seal_at.map(|(_, due)| due))
    }

    fn commit_if_due(&mut self, now: Instant, queue_is_empty: bool) -> Result<Option<Instant>> {
        let commit = &self.writer.commit;
        let due = commit.began.map(|began| match (commit.receipts.is_empty(), queue_is_empty) {
            (true, true) => self.committed_at + LINGER,
            (true, false) => began + LINGER,
            (false, true) => self.committed_at + COMMIT_INTERVAL,
            (false, false) => began + AWAITED_LINGER,
        });
        let due = due.or((!self.writer.is_signed()).then_some(self.sign_after));
        let overfull = commit.bytes >= MAX_COMMIT_BYTES;
        // The committer wakes this thread when it is done.
        if self.writer.committer.is_busy()? && !overfull {
            return Ok(None);
        }
        if !overfull && due.is_none_or(|due| now < due) {
            return Ok(due);
        }
        if now >= self.sign_after {
            self.writer.sign();
            self.sign_after = now + SIGNING_INTERVAL;
        }
        self.committed_at = now;
        self.writer.start_commit()?;
        self.check_disk_space();
        Ok(None)
    }

    fn check_disk_space(&self) {
        if let Ok(space) = Space::of(&self.writer.dir().segments()) {
            self.writer.state.set_disk_state(space.disk_state());
        }
    }

    fn check_clock(&mut self) -> Result<()> {
        let before = Instant::now();
        let wall = clock::now();
        let after = Instant::now();
        // If this thread was paused between the readings, they say nothing about the clock.
        if after - before > Duration::from_millis(100) {
            return Ok(());
        }
        let (last, last_wall) = std::mem::replace(&mut self.clocks, (after, wall));
        let expected = Micros(last_wall.0 + (after - last).as_micros() as i64);
        if (wall.0 - expected.0).abs() > CLOCK_STEP_MICROS {
            let step = ClockStep::between(expected, wall);
            self.writer.record(&Control::ClockStepped(step))?;
        }
        Ok(())
    }
}
