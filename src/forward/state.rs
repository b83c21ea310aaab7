//! How one destination is doing, for `status`, the metrics and the daemon's log.

use std::sync::{Mutex, MutexGuard};

use serde::{Deserialize, Serialize};

use crate::{
    config::forward::Forward,
    entry::Micros,
    follow::{
        cursor::LoadedCursor,
        sequence::{CursorPosition, LogSequence},
    },
    health::{PartHealth, PartKind},
    runtime::locked,
    text::counted,
};

/// One destination as `status --json` shows it.
#[derive(Clone, Serialize, Deserialize)]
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
    /// Entries that wait to be sent or, where the transport has acknowledgements, to be
    /// acknowledged.
    pub lag_entries: u64,
    pub refused: u64,
    pub last_error: Option<String>,
    /// When a checkpoint last went out.
    pub last_anchor_at: Option<Micros>,
    /// Messages sent since the daemon started, repeats included.
    #[serde(default)]
    pub sent: u64,
    /// Connections that failed or broke since the daemon started.
    #[serde(default)]
    pub errors: u64,
}

impl DestinationStatus {
    /// Reports the destination's progress, and whether it needs a person.
    pub fn health(&self) -> PartHealth {
        let mut health = PartHealth::new(PartKind::Destination, &self.name);
        if !self.connected
            && let Some(error) = &self.last_error
        {
            let name = &self.name;
            let waiting = counted(self.lag_entries, "entry waits", "entries wait");
            health.problem =
                Some(format!("The destination {name} is down, and {waiting} for it: {error}"));
        }
        health
    }
}

/// The name of the configuration's table, which begins the name of each cursor's file.
pub const ROLE: &str = "forward";

/// The part of a destination's status that is saved with its cursor.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct SavedCounters {
    refused: u64,
    last_anchor_at: Option<Micros>,
}

struct Inner {
    status: DestinationStatus,
    confirmed: CursorPosition,
    /// How far a transport without acknowledgements has written.
    written: CursorPosition,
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
    pub fn new(
        config: &Forward,
        sequence: &LogSequence,
        loaded: &LoadedCursor<SavedCounters>,
    ) -> Self {
        let status = DestinationStatus {
            name: config.name.clone(),
            kind: config.transport.name(),
            address: config.address.clone(),
            connected: false,
            next_block: 0,
            lag_entries: 0,
            refused: loaded.notes.refused,
            last_error: None,
            last_anchor_at: loaded.notes.last_anchor_at,
            sent: 0,
            errors: 0,
        };
        let inner =
            Inner { status, confirmed: loaded.position, written: loaded.position, logged: None };
        Self { sequence: sequence.clone(), inner: Mutex::new(inner) }
    }

    fn inner(&self) -> MutexGuard<'_, Inner> {
        locked(&self.inner)
    }

    /// Returns the status when the live log holds `size` entries.
    pub fn status(&self, size: u64) -> DestinationStatus {
        let inner = self.inner();
        let lag_entries = self.sequence.lag(inner.written.max(inner.confirmed), size);
        DestinationStatus {
            next_block: self.sequence.live_block(inner.confirmed),
            lag_entries,
            ..inner.status.clone()
        }
    }

    /// What to save with the cursor.
    pub fn notes(&self) -> SavedCounters {
        let status = &self.inner().status;
        SavedCounters { refused: status.refused, last_anchor_at: status.last_anchor_at }
    }

    /// The cursor: everything before it has arrived.
    pub fn confirmed(&self) -> CursorPosition {
        self.inner().confirmed
    }

    /// Moves the cursor in memory. The destination's task saves it later.
    pub fn confirm(&self, position: CursorPosition) {
        let mut inner = self.inner();
        inner.confirmed = position;
        inner.recover();
    }

    /// Notes a new connection.
    pub fn connected(&self, address: &str, is_known_to_work: bool) {
        let mut inner = self.inner();
        inner.status.address = address.into();
        inner.status.connected = is_known_to_work || inner.logged.is_none();
    }

    /// Notes how far a transport without acknowledgements has written. That lowers the lag, and
    /// does not move the cursor.
    pub fn mark_written(&self, reached: CursorPosition) {
        self.inner().written = reached;
    }

    /// Counts messages, and notes when a checkpoint went out.
    pub fn count_sent(&self, messages: usize, anchored_at: Option<Micros>) {
        let status = &mut self.inner().status;
        status.sent += messages as u64;
        status.last_anchor_at = anchored_at.or(status.last_anchor_at);
    }

    /// Notes that a connection failed or broke.
    pub fn failed(&self, address: &str, cause: String) {
        let mut inner = self.inner();
        if inner.logged.as_ref() != Some(&cause) {
            tracing::warn!(
                "destination {} at {address}: {cause}; entries wait in the log",
                inner.status.name
            );
        }
        inner.written = inner.confirmed;
        inner.status.errors += 1;
        inner.status.connected = false;
        inner.status.last_error = Some(cause.clone());
        inner.logged = Some(cause);
    }

    /// Clears the last failure, because the connection has lasted.
    pub fn mark_healthy(&self) {
        self.inner().recover();
    }

    /// Notes messages that the receiver refused for good.
    pub fn refused(&self, count: usize, report: String) {
        let mut inner = self.inner();
        inner.recover();
        tracing::error!("destination {}: {report}", inner.status.name);
        inner.status.refused += count as u64;
        inner.status.last_error = Some(report);
    }
}

impl Inner {
    fn recover(&mut self) {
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
