//! How one destination is doing, for `status`, the metrics and the daemon's log.
//!
//! A *round* is one try of each address. A problem starts when two rounds in a row have failed, or
//! one has timed out. It ends when the receiver confirms a message. A receiver that has refused the
//! newest event is a problem too, until it takes one.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard},
    time::Instant,
};

use serde::{Deserialize, Serialize};

use super::{
    close_history::CloseHistory,
    link::{ErrorKind, LinkError},
};
use crate::{
    clock,
    config::forward::Forward,
    entry::Micros,
    follow::{
        cursor::LoadedCursor,
        progress::{PROBLEM_RECORD_GRACE, Problem, Progress},
        sequence::{CursorPosition, LogSequence},
    },
    health::{PartHealth, PartKind},
    runtime::locked,
    text::counted,
};

/// The name of the configuration's table, which begins the name of each cursor's file.
pub const ROLE: &str = "forward";

/// One destination as `status --json` shows it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DestinationStatus {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub address: String,
    pub connected: bool,
    /// The first block of the live log not yet known to be delivered; 0 while a retired log is
    /// still being sent.
    pub next_block: u64,
    /// Entries that wait to be sent. Where the transport has acknowledgements, and during a
    /// problem, it includes those that are sent and unconfirmed.
    pub lag_entries: u64,
    /// Entries that are not known to have arrived, whether or not they were sent.
    #[serde(default)]
    pub unconfirmed_entries: u64,
    pub refused: u64,
    pub last_error: Option<String>,
    /// When a checkpoint last went out.
    pub last_anchor_at: Option<Micros>,
    /// When the receiver last confirmed a message.
    pub last_progress_at: Option<Micros>,
    /// When the present problem began.
    pub failing_since: Option<Micros>,
    /// Since when and why the receiver has refused every sender's event.
    #[serde(default)]
    pub refusing: Option<Problem>,
    /// Messages sent since the daemon started, repeats included.
    #[serde(default)]
    pub sent: u64,
    /// Connections that failed or broke, and busy answers, since the daemon started.
    #[serde(default)]
    pub errors: u64,
}

impl DestinationStatus {
    /// Reports the destination's progress, and whether it needs a person.
    pub fn health(&self) -> PartHealth {
        let mut health = PartHealth::new(PartKind::Destination, &self.name);
        health.last_progress_at = self.last_progress_at;
        if self.unconfirmed_entries > 0 {
            let entries = counted(self.unconfirmed_entries, "entry", "entries");
            health.waiting_for = Some(format!("{} to confirm {entries}", self.address));
        }
        if self.failing_since.is_some() {
            let name = &self.name;
            let waiting = counted(self.lag_entries, "entry waits", "entries wait");
            let cause = self.last_error.as_deref().unwrap_or_default().trim_end_matches('.');
            health.problem = Some(format!(
                "The destination {name} is down, and {waiting} for it: {cause}. Mend the receiver \
                 or the way to it; delivery resumes by itself."
            ));
        } else if let Some(Problem { cause, .. }) = &self.refusing {
            let name = &self.name;
            health.problem = Some(format!(
                "The destination {name} refused the newest event, and has taken none since: \
                 {cause}. Mend the receiver, then send what it missed with `sealspool replay \
                 {name}`; the `delivery_refused` events list the blocks."
            ));
        }
        health
    }
}

/// What is saved with a destination's cursor.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct SavedNotes {
    refused: u64,
    last_anchor_at: Option<Micros>,
    progress: Progress,
    refusing: Option<Problem>,
    /// By address.
    close_histories: BTreeMap<String, CloseHistory>,
}

struct Inner {
    /// The members that neither `notes` nor the positions determine.
    status: DestinationStatus,
    notes: SavedNotes,
    confirmed: CursorPosition,
    /// How far a transport without acknowledgements has written.
    written: CursorPosition,
    /// How far any connection has read.
    read: CursorPosition,
    /// Between here and `read`, the log holds only records of problems.
    ordinary_end: CursorPosition,
    /// When a round first failed since the last progress.
    first_failed_round: Option<Instant>,
    /// The failure last logged. The same one is not logged again until the destination has worked.
    logged: Option<String>,
}

/// One destination's cursor and status in memory, shared between its task and status requests.
pub struct DestinationState {
    sequence: LogSequence,
    inner: Mutex<Inner>,
}

impl DestinationState {
    /// The state before the first connection.
    pub fn new(config: &Forward, sequence: &LogSequence, loaded: LoadedCursor<SavedNotes>) -> Self {
        let LoadedCursor { position, mut notes } = loaded;
        notes.close_histories.retain(|address, _| config.addresses().contains(&address.as_str()));
        let status = DestinationStatus {
            name: config.name.clone(),
            kind: config.transport.name(),
            address: config.address.clone(),
            ..DestinationStatus::default()
        };
        let inner = Inner {
            status,
            notes,
            confirmed: position,
            written: position,
            read: position,
            ordinary_end: position,
            first_failed_round: None,
            logged: None,
        };
        Self { sequence: sequence.clone(), inner: Mutex::new(inner) }
    }

    fn inner(&self) -> MutexGuard<'_, Inner> {
        locked(&self.inner)
    }

    /// Returns the status when the live log holds `size` entries.
    pub fn status(&self, size: u64) -> DestinationStatus {
        let inner = self.inner();
        let progress = &inner.notes.progress;
        let has_problem = progress.problem.is_some();
        let sent = if has_problem { inner.confirmed } else { inner.written.max(inner.confirmed) };
        DestinationStatus {
            connected: inner.status.connected && !has_problem,
            next_block: self.sequence.live_block(inner.confirmed),
            lag_entries: self.sequence.lag(sent, size),
            unconfirmed_entries: self.sequence.lag(inner.confirmed, size),
            refused: inner.notes.refused,
            last_error: progress.cause().or_else(|| inner.status.last_error.clone()),
            last_anchor_at: inner.notes.last_anchor_at,
            last_progress_at: progress.last_progress_at,
            failing_since: progress.failing_since(),
            refusing: inner.notes.refusing.clone(),
            ..inner.status.clone()
        }
    }

    /// What to save with the cursor.
    pub fn notes(&self) -> SavedNotes {
        self.inner().notes.clone()
    }

    /// Whether the destination needs a person.
    pub fn has_problem(&self) -> bool {
        self.inner().notes.progress.problem.is_some()
    }

    /// Returns how the recent connections to an address have ended.
    pub fn close_history(&self, address: &str) -> CloseHistory {
        self.inner().notes.close_histories.get(address).cloned().unwrap_or_default()
    }

    /// Replaces what `close_history` returns.
    pub fn set_close_history(&self, address: &str, history: CloseHistory) {
        self.inner().notes.close_histories.insert(address.into(), history);
    }

    /// The cursor: everything before it has arrived.
    pub fn confirmed(&self) -> CursorPosition {
        self.inner().confirmed
    }

    /// Moves the cursor in memory. The destination's task saves it later.
    pub fn confirm(&self, position: CursorPosition, is_progress: bool) {
        let mut inner = self.inner();
        inner.confirmed = position;
        if is_progress {
            inner.notes.progress.advance(clock::now());
            inner.first_failed_round = None;
            inner.clear_error();
        }
    }

    /// Notes a new connection.
    pub fn connected(&self, address: &str, is_known_to_work: bool) {
        let mut inner = self.inner();
        inner.status.address = address.into();
        inner.status.connected = is_known_to_work || inner.logged.is_none();
    }

    /// Notes how far a connection has read, and whether it met more than records of problems.
    pub fn mark_read(&self, reached: CursorPosition, has_ordinary_entries: bool) {
        let mut inner = self.inner();
        inner.read = inner.read.max(reached);
        if has_ordinary_entries {
            inner.ordinary_end = inner.ordinary_end.max(reached);
        }
    }

    /// Notes how far a transport without acknowledgements has written. That lowers the lag, and
    /// does not move the cursor.
    pub fn mark_written(&self, reached: CursorPosition) {
        self.inner().written = reached;
    }

    /// Counts messages, and notes when a checkpoint went out.
    pub fn count_sent(&self, messages: usize, anchored_at: Option<Micros>) {
        let mut inner = self.inner();
        inner.status.sent += messages as u64;
        inner.notes.last_anchor_at = anchored_at.or(inner.notes.last_anchor_at);
    }

    /// Notes a failure when the live log holds `size` entries. `ends_round` says that no other
    /// address is left to try.
    pub fn failed(&self, address: &str, error: &LinkError, ends_round: bool, size: u64) {
        let mut inner = self.inner();
        let cause = error.to_string();
        if inner.logged.as_ref() != Some(&cause) {
            tracing::warn!(
                "destination {} at {address}: {cause}; entries wait in the log",
                inner.status.name
            );
        }
        inner.written = inner.confirmed;
        inner.status.errors += 1;
        inner.status.connected = false;
        let head = self.sequence.live(size);
        if inner.notes.progress.problem.is_some()
            || (ends_round && inner.count_failed_round(error.kind, head))
        {
            inner.notes.progress.fail(&cause, clock::now());
        }
        inner.status.last_error = Some(cause.clone());
        inner.logged = Some(cause);
    }

    /// Notes that a connection has lasted. That ends a problem only if no entry waits, since no
    /// better evidence can come then.
    pub fn connection_lasted(&self, size: u64) {
        let mut inner = self.inner();
        if inner.confirmed >= self.sequence.live(size) {
            inner.notes.progress.problem = None;
            inner.first_failed_round = None;
        }
        if inner.notes.progress.problem.is_none() && inner.first_failed_round.is_none() {
            inner.clear_error();
        }
    }

    /// Notes what became of the newest event from a sender: taken, or refused for this reason.
    pub fn note_last_event(&self, refusal: Option<&str>) {
        let refusing = &mut self.inner().notes.refusing;
        let since = refusing.as_ref().map(|problem| problem.since);
        *refusing = refusal
            .map(|cause| Problem { since: since.unwrap_or_else(clock::now), cause: cause.into() });
    }

    /// Notes messages that the receiver refused for good.
    pub fn refused(&self, count: usize, report: String) {
        let mut inner = self.inner();
        inner.clear_error();
        tracing::error!("destination {}: {report}", inner.status.name);
        inner.notes.refused += count as u64;
        inner.status.last_error = Some(report);
    }
}

impl Inner {
    /// Counts a round that has failed, and returns whether that starts a problem.
    fn count_failed_round(&mut self, kind: ErrorKind, head: CursorPosition) -> bool {
        let is_idle = self.confirmed >= head;
        if is_idle && kind == ErrorKind::Dropped {
            // Balancers drop idle connections.
            return false;
        }
        let is_repeated = self.first_failed_round.is_some();
        let first = *self.first_failed_round.get_or_insert_with(Instant::now);
        // While one request is repeated, nothing behind it is read.
        let is_all_read =
            self.read >= head || (kind == ErrorKind::Busy && self.read > self.confirmed);
        if !is_idle && is_all_read && self.confirmed >= self.ordinary_end {
            return first.elapsed() >= PROBLEM_RECORD_GRACE;
        }
        is_repeated || kind == ErrorKind::Stalled
    }

    fn clear_error(&mut self) {
        self.status.connected = true;
        if self.logged.take().is_some() {
            self.status.last_error = None;
            tracing::info!(
                "destination {} at {} works again",
                self.status.name,
                self.status.address
            );
        }
    }
}
