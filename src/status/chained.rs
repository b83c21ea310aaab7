//! Reads what the chain says about the collector's health: from the files, and in a daemon from
//! each commit. A cursor saves reading the whole log again, and can be lost.

use std::{ops::Range, time::Duration};

use memchr::memmem;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use crate::{
    chain::line::{self, Line},
    config::forward::Start,
    entry::{
        Entry, Kind, Micros, OWN_LISTENER,
        catalogue::{
            ALARM_ACTION, NO_LONGER_EXPECTED_ACTION, PROBLEM_ENDED_ACTION, PROBLEM_STARTED_ACTION,
            RESUMED_ACTION, SILENT_ACTION, VERIFIED_ACTION,
        },
    },
    error::Result,
    follow::{
        cursor::Cursor,
        sequence::{CursorPosition, LogSequence},
    },
    health::{self, Alarm, ChainedHealth, ChainedState, Evidence, Fact, Pass},
    store::{DataDir, Log, Snapshot},
    verify::record::Verification,
};

/// Keeps a daemon's `ChainedState` up to date with its log.
pub struct ChainedFollower {
    log: Log,
    sequence: LogSequence,
    state: watch::Receiver<ChainedState>,
    saved_size: Option<u64>,
}

impl ChainedFollower {
    /// Begins to follow, and reads the earlier entries in the background. Nothing may be writing to
    /// the log during this call.
    pub fn start(log: &Log) -> Result<Self> {
        let sequence = LogSequence::of(log)?;
        let size = log.head().size;
        let (observed, state) = watch::channel(ChainedState::default());
        let completed = observed.clone();
        log.observe_own_entries(move |entry| {
            if let Some(fact) = fact_of(entry) {
                observed.send_modify(|state| state.observe(entry.block, fact));
            }
        });
        let dir = log.dir().clone();
        let logs = sequence.clone();
        tokio::task::spawn_blocking(move || {
            let earlier = read(&dir, &logs, size);
            completed.send_modify(|state| state.complete(earlier));
        });
        Ok(Self { log: log.clone(), sequence, state, saved_size: None })
    }

    /// Returns a receiver of the state.
    pub fn state(&self) -> watch::Receiver<ChainedState> {
        self.state.clone()
    }

    /// Saves the cursor if the log has grown. A failure only makes the next start read more.
    pub async fn save(&mut self) {
        // The size comes first, since facts are observed before the head moves past them.
        let head_size = self.log.head().size;
        let state = self.state.borrow().clone();
        let size = head_size.max(state.next_block());
        let Some(known) = state.known().filter(|_| self.saved_size != Some(size)) else { return };
        let cursor = cursor(self.log.dir(), &self.sequence);
        match cursor.save(self.sequence.live(size), known.clone()).await {
            Ok(()) => self.saved_size = Some(size),
            Err(error) => tracing::debug!("the health cursor is not saved: {error}"),
        }
    }
}

/// Waits until the earlier entries have been read, for `timeout` at most.
pub async fn wait_until_read(state: &watch::Receiver<ChainedState>, timeout: Duration) {
    let mut state = state.clone();
    let _ = tokio::time::timeout(timeout, state.wait_for(|state| state.known().is_some())).await;
}

/// Reads the state of a log of `size` entries that no daemon writes. The verifications that wait
/// for a daemon count as if they were chained `now`. This blocks the thread.
pub(super) fn of_files(dir: &DataDir, size: u64, now: Micros) -> Result<ChainedHealth> {
    let mut health = read(dir, &LogSequence::read(dir)?, size);
    match Verification::pending(dir) {
        Ok(pending) => pending.iter().for_each(|it| health.apply(fact_of_verification(it, now))),
        Err(error) => health.apply(Fact::Unreadable(error.message)),
    }
    Ok(health)
}

fn cursor(dir: &DataDir, sequence: &LogSequence) -> Cursor {
    Cursor::new(dir, sequence, "health", "events")
}

/// Sums up the facts before block `size` of the live log, from the cursor on if there is one.
fn read(dir: &DataDir, sequence: &LogSequence, size: u64) -> ChainedHealth {
    let end = sequence.live(size);
    let saved = cursor(dir, sequence).peek::<ChainedHealth>(Start::Beginning, size);
    // A cursor beyond the end belongs to entries that were taken back.
    let (from, mut health) = if saved.position <= end {
        (saved.position, saved.notes)
    } else {
        (CursorPosition::default(), ChainedHealth::default())
    };
    for (number, generation) in sequence.generations().iter().enumerate().skip(from.log) {
        let first = if number == from.log { from.block } else { 0 };
        let limit = if number == end.log { size } else { u64::MAX };
        if let Err(error) = read_log(&generation.dir, first..limit, &mut health) {
            health.apply(Fact::Unreadable(error.message));
        }
    }
    health
}

fn read_log(dir: &DataDir, blocks: Range<u64>, health: &mut ChainedHealth) -> Result<()> {
    if blocks.is_empty() {
        return Ok(());
    }
    let snapshot = Snapshot::take(dir)?;
    for first in snapshot.first_blocks_from(blocks.start) {
        // One segment that cannot be read must not hide the later ones.
        if let Err(error) = read_segment(&snapshot, *first, &blocks, health) {
            health.apply(Fact::Unreadable(error.message));
        }
    }
    Ok(())
}

fn read_segment(
    snapshot: &Snapshot,
    first: u64,
    blocks: &Range<u64>,
    health: &mut ChainedHealth,
) -> Result<()> {
    let marker = format!(r#""listener":"{OWN_LISTENER}""#);
    let finder = memmem::Finder::new(&marker);
    let segment = snapshot.segment(first)?;
    for chunk in segment.chunks(segment.seek(blocks.start)?, u64::MAX) {
        let chunk = chunk?;
        // The search only saves parsing senders' lines. `fact_of` decides what counts.
        if finder.find(&chunk.lines).is_none() {
            continue;
        }
        for bytes in line::split(&chunk.lines).filter(|bytes| finder.find(bytes).is_some()) {
            if let Some(Line::Entry(line)) = Line::parse(bytes)
                && blocks.contains(&line.block)
                && let Some(fact) = line.read().as_ref().and_then(fact_of)
            {
                health.apply(if line.hash_is_right() { fact } else { altered(line.block) });
            }
        }
    }
    Ok(())
}

fn altered(block: u64) -> Fact {
    Fact::Unreadable(format!("block {block} does not match its hash"))
}

/// What an entry says about health. A sender can use the same actions, but not the listener.
fn fact_of(entry: &Entry<'_>) -> Option<Fact> {
    if !entry.fields.is_own() {
        return None;
    }
    match (entry.kind, entry.fields.action.as_ref()) {
        (Kind::Control, "log_created") => Some(Fact::LogCreated(entry.received_at)),
        (Kind::Control, "key_rotated") => Some(Fact::KeyRotated(entry.received_at)),
        (Kind::Control, "damage_acknowledged") => Some(Fact::Acknowledgement),
        (Kind::Event, ALARM_ACTION) => Some(alarm_of(entry)),
        // A failure is followed by its alarm.
        (Kind::Event, VERIFIED_ACTION) => metadata_of::<Verification>(entry)
            .filter(|verification| verification.is_valid)
            .map(|verification| fact_of_verification(&verification, entry.received_at)),
        (Kind::Event, PROBLEM_STARTED_ACTION | PROBLEM_ENDED_ACTION) => {
            metadata_of(entry).map(Fact::Problem)
        }
        (Kind::Event, SILENT_ACTION) => metadata_of(entry).map(Fact::SilenceBegan),
        (Kind::Event, RESUMED_ACTION | NO_LONGER_EXPECTED_ACTION) => {
            metadata_of(entry).map(Fact::SilenceEnded)
        }
        _ => None,
    }
}

fn metadata_of<T: DeserializeOwned>(entry: &Entry<'_>) -> Option<T> {
    serde_json::from_str(entry.fields.metadata?).ok()
}

fn alarm_of(entry: &Entry<'_>) -> Fact {
    if let Some(failed) = metadata_of::<Verification>(entry).filter(|it| !it.is_valid) {
        return fact_of_verification(&failed, entry.received_at);
    }
    // A log that a witness refuses agrees with itself.
    let is_from_witness =
        metadata_of::<serde_json::Value>(entry).is_some_and(|it| it.get("witness").is_some());
    Fact::Alarm(Alarm {
        found_at: entry.received_at,
        description: health::excerpt(entry.fields.description.as_deref().unwrap_or_default()),
        min_entries: entry.block.saturating_add(1),
        needs: Evidence::those([(Evidence::Anchor, is_from_witness)]),
    })
}

fn fact_of_verification(verification: &Verification, chained_at: Micros) -> Fact {
    if verification.is_valid {
        return Fact::Pass(Pass {
            verified_at: verification.verified_at,
            chained_at,
            total_entries: verification.total_entries,
            evidence: verification.evidence_used(),
        });
    }
    Fact::Alarm(Alarm {
        found_at: verification.verified_at,
        description: health::excerpt(&verification.summary),
        // The failure and its answer may both have waited for the daemon.
        min_entries: 0,
        needs: verification.evidence_needed(),
    })
}
