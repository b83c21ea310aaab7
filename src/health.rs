//! What each part of the collector reports about itself. `status`, the dashboard, the metrics and
//! the chained problems are all made from these reports.

use serde::{Deserialize, Serialize};

use crate::entry::Micros;

/// The kinds of part that report on themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum PartKind {
    Listener,
    Destination,
    Alert,
    Witness,
    Backup,
    Retention,
    Verification,
    Index,
    Disk,
}

/// One part's report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PartHealth {
    pub kind: PartKind,
    /// Tells the parts of one kind apart. It stays the same while a problem lasts.
    pub name: String,
    /// When the part last did its job, on positive evidence.
    pub last_progress_at: Option<Micros>,
    /// What it waits for, as the end of the sentence "It waits for ...". `None` if it is idle.
    pub waiting_for: Option<String>,
    /// Whole sentences with the cause and the cure, if the part needs a person.
    pub problem: Option<String>,
}

impl PartHealth {
    /// Starts the report of a part that has made no progress, waits for nothing and has no problem.
    pub fn new(kind: PartKind, name: &str) -> Self {
        Self { kind, name: name.into(), last_progress_at: None, waiting_for: None, problem: None }
    }
}
