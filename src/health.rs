//! What each part of the collector reports about itself. `status`, the dashboard, the metrics and
//! the chained problems are all made from these reports.

mod alarms;
mod chained;
mod problem_event;
mod silence;
mod tracker;

pub use alarms::{Alarm, Evidence, Pass};
pub use chained::{ChainedHealth, ChainedState, Fact};
pub use problem_event::ProblemEvent;
use serde::{Deserialize, Serialize};
pub use silence::{
    Expectation, Roster, SignsOfLife, Silence, SilenceEvent, SilenceTracker, SourceId, SourceStatus,
};
pub use tracker::{Observation, ProblemTracker};

use crate::{entry::Micros, text::visible};

/// A report may quote another program's answer, which can be of any length.
const MAX_TEXT_BYTES: usize = 600;

/// The kinds of part that report on themselves, in the order in which their problems are listed.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "camelCase")]
pub enum PartKind {
    /// A log in a mirror's folder.
    Mirror,
    Verification,
    /// The integrity alarms that the collector has chained.
    Alarm,
    Daemon,
    Disk,
    Listener,
    /// A listener or a sender that has `expect_every`.
    Source,
    Destination,
    Alert,
    Witness,
    Backup,
    Retention,
    Index,
}

impl PartKind {
    /// Every kind. The list is derived, so a new kind cannot be left out of it.
    pub fn all() -> &'static [Self] {
        <Self as clap::ValueEnum>::value_variants()
    }

    /// The kind as JSON and the metrics spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mirror => "mirror",
            Self::Verification => "verification",
            Self::Alarm => "alarm",
            Self::Daemon => "daemon",
            Self::Disk => "disk",
            Self::Listener => "listener",
            Self::Source => "source",
            Self::Destination => "destination",
            Self::Alert => "alert",
            Self::Witness => "witness",
            Self::Backup => "backup",
            Self::Retention => "retention",
            Self::Index => "index",
        }
    }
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

    /// Returns the report with this problem.
    pub fn with_problem(self, problem: impl Into<String>) -> Self {
        Self { problem: Some(problem.into()), ..self }
    }
}

/// Makes a report's text safe to show and to store: without control characters, and of at most
/// `MAX_TEXT_BYTES` and an ellipsis.
pub fn excerpt(text: &str) -> String {
    let text = visible(text);
    match text.floor_char_boundary(MAX_TEXT_BYTES) {
        end if end < text.len() => format!("{}...", &text[..end]),
        _ => text.into_owned(),
    }
}
