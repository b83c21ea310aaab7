//! The events that chain the start and the end of a part's problem.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::PartKind;
use crate::{
    entry::{
        Micros, OwnEvent, Severity,
        catalogue::{FALLBACK_CATEGORY, PROBLEM_ENDED_ACTION, PROBLEM_STARTED_ACTION},
    },
    text::counted,
};

/// The start or the end of a problem. It is the `metadata` of the chained event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProblemEvent {
    pub kind: PartKind,
    /// The name of the part.
    pub part: String,
    /// The part's report when the start was chained. The end repeats it.
    pub problem: String,
    pub since: Micros,
    /// Only an end has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Micros>,
    /// Whether the problem ended because the part was taken out of the configuration.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_removed: bool,
}

impl ProblemEvent {
    /// Whether both are about the same part.
    pub fn is_about_same_part(&self, other: &Self) -> bool {
        self.kind == other.kind && self.part == other.part
    }

    /// Returns the event to chain. SIEMs may get only its description, so that says it all.
    pub fn to_own_event(&self) -> OwnEvent {
        let kind = self.kind.name();
        let part = if self.part == kind { kind.into() } else { format!("{kind} {}", self.part) };
        let mut metadata = json!(self);
        let Some(until) = self.until else {
            let text = format!("Problem with {part}, since {}: {}", self.since, self.problem);
            let event = OwnEvent::new(PROBLEM_STARTED_ACTION, FALLBACK_CATEGORY, text);
            return OwnEvent { severity: Severity::Error, success: Some(false), metadata, ..event };
        };
        // A clock that was set back must not give a negative duration.
        let micros = u64::try_from(until.0.saturating_sub(self.since.0)).unwrap_or(0);
        let seconds = micros.div_ceil(Micros::SECOND.unsigned_abs());
        metadata["durationSeconds"] = seconds.into();
        let text = format!(
            "Problem with {part} ended after {}{}. It was: {}",
            counted(seconds, "second", "seconds"),
            if self.is_removed { ", because it is no longer configured" } else { "" },
            self.problem
        );
        let event = OwnEvent::new(PROBLEM_ENDED_ACTION, FALLBACK_CATEGORY, text);
        OwnEvent { success: Some(true), metadata, ..event }
    }
}
