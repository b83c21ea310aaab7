//! What a follower remembers of its own progress, across restarts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::entry::{
    Entry, Micros,
    catalogue::{PROBLEM_ENDED_ACTION, PROBLEM_STARTED_ACTION},
};

/// While only records of problems wait, failures must last this long to be a problem. Otherwise the
/// record of one problem's end could start the next, for ever.
pub const PROBLEM_RECORD_GRACE: Duration = Duration::from_secs(60);

/// Whether the entry is the collector's record of a problem's start or end.
pub fn is_problem_record(entry: &Entry<'_>) -> bool {
    entry.fields.is_own()
        && [PROBLEM_STARTED_ACTION, PROBLEM_ENDED_ACTION].contains(&&*entry.fields.action)
}

/// A follower's last progress, and the problem that it has had since.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Progress {
    pub last_progress_at: Option<Micros>,
    pub problem: Option<Problem>,
}

/// Failures that need a person. Only progress ends them; a reconnect or a restart does not.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub since: Micros,
    /// The cause of the latest failure.
    pub cause: String,
}

impl Progress {
    /// Notes positive evidence of a delivery, which ends any problem.
    pub fn advance(&mut self, now: Micros) {
        self.last_progress_at = Some(now);
        self.problem = None;
    }

    /// Starts a problem, or gives the present one its latest cause.
    pub fn fail(&mut self, cause: &str, now: Micros) {
        let since = self.failing_since().unwrap_or(now);
        self.problem = Some(Problem { since, cause: cause.into() });
    }

    /// Returns when the present problem began.
    pub fn failing_since(&self) -> Option<Micros> {
        self.problem.as_ref().map(|problem| problem.since)
    }

    /// Returns the latest cause of the present problem.
    pub fn cause(&self) -> Option<String> {
        self.problem.as_ref().map(|problem| problem.cause.clone())
    }
}
