//! The events that chain the start and the end of a silence.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Expectation;
use crate::entry::{
    Micros, OwnEvent, Severity,
    catalogue::{FALLBACK_CATEGORY, NO_LONGER_EXPECTED_ACTION, RESUMED_ACTION, SILENT_ACTION},
};

/// One silence of one source. It is the `metadata` of the chained events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Silence {
    #[serde(flatten)]
    pub expectation: Expectation,
    /// When the source was last heard, or else when it was first expected.
    pub since: Micros,
    /// `None` if it was never heard.
    pub last_heard_at: Option<Micros>,
}

/// What has become of a silence.
#[derive(Clone, Debug, PartialEq)]
pub enum SilenceEvent {
    Began(Silence),
    /// The source was heard at this time.
    Resumed(Silence, Micros),
    /// The source was taken out of the configuration without having been heard.
    NoLongerExpected(Silence),
}

impl Silence {
    /// Says which source is silent, and since when.
    pub fn describe(&self) -> String {
        let Self { expectation, since, last_heard_at } = self;
        let source = &expectation.source;
        let period = expectation.period();
        let heard = match last_heard_at {
            Some(_) => format!("it was last heard at {since}"),
            None => format!("it was never heard since it was first expected at {since}"),
        };
        format!("The source {source} is silent: {heard}, and expect_every is {period}.")
    }
}

impl SilenceEvent {
    /// Whether the log still lacks this event, given the silences that are open in it.
    pub fn is_due(&self, open: &[Silence]) -> bool {
        let (Self::Began(silence) | Self::Resumed(silence, _) | Self::NoLongerExpected(silence)) =
            self;
        let is_open = open.iter().any(|it| it.expectation.source == silence.expectation.source);
        is_open != matches!(self, Self::Began(_))
    }

    /// Returns the event to chain. SIEMs may get only its description, so that says it all.
    pub fn to_own_event(&self) -> OwnEvent {
        let event = |action, silence: &Silence, text: String| OwnEvent {
            metadata: json!(silence),
            ..OwnEvent::new(action, FALLBACK_CATEGORY, text)
        };
        match self {
            Self::Began(silence) => OwnEvent {
                severity: Severity::Error,
                success: Some(false),
                ..event(SILENT_ACTION, silence, silence.describe())
            },
            Self::Resumed(silence, until) => {
                let Silence { expectation: Expectation { source, .. }, since, .. } = silence;
                let text =
                    format!("The source {source} is heard again. It was silent from {since}.");
                let mut event = event(RESUMED_ACTION, silence, text);
                // A clock that was set back must not give a negative duration.
                let seconds = until.0.saturating_sub(since.0).max(0) / Micros::SECOND;
                event.metadata["until"] = json!(until);
                event.metadata["durationSeconds"] = seconds.into();
                OwnEvent { success: Some(true), ..event }
            }
            Self::NoLongerExpected(silence) => {
                let Silence { expectation: Expectation { source, .. }, since, .. } = silence;
                let text = format!(
                    "The source {source} is no longer expected. It has been silent from {since}."
                );
                OwnEvent {
                    severity: Severity::Warning,
                    ..event(NO_LONGER_EXPECTED_ACTION, silence, text)
                }
            }
        }
    }
}
