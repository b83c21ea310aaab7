//! Periodic reports: their content as plain data, which is shown as text, HTML or JSON.

mod compose;
mod composer;
mod event_sections;
mod html;
mod log_sections;

pub use compose::compose;
use serde::Serialize;

use super::{Span, period::format_minute};
use crate::{entry::Micros, text::counted};

/// One period's report, independent of the format in which it is shown.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub title: String,
    #[serde(flatten)]
    pub span: Span,
    pub origin: String,
    pub generated_at: Micros,
    /// The one made for this report, or else the last on record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verified>,
    /// Who has signed off this period.
    pub reviewers: Vec<String>,
    /// What is wrong with the log, if anything was found to be.
    pub warnings: Vec<String>,
    pub sections: Vec<Section>,
    /// The newest signed note when the report was begun.
    pub checkpoint: String,
    pub checkpoint_size: u64,
}

/// When the log was verified, and with what result.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Verified {
    pub verified_at: Micros,
    pub is_valid: bool,
}

/// A line under the title.
pub struct Fact {
    pub label: &'static str,
    /// The words before `text`, which a page shows in `tone`.
    pub state: Option<&'static str>,
    pub tone: &'static str,
    pub text: String,
}

/// One topic of a report. Any of its parts may be empty.
#[derive(Default, Serialize)]
pub struct Section {
    pub title: &'static str,
    pub figures: Vec<Figure>,
    pub sentences: Vec<String>,
    /// A bar for each hour, day or month of the period.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeline: Option<Chart>,
    pub charts: Vec<Chart>,
    pub listings: Vec<Listing>,
}

/// A headline number, formatted for people.
#[derive(Serialize)]
pub struct Figure {
    pub label: &'static str,
    pub value: String,
}

/// A bar chart, as a label and a count for each bar.
#[derive(Serialize)]
pub struct Chart {
    pub title: &'static str,
    pub bars: Vec<(String, u64)>,
}

/// A table, in which each row has one cell for each column.
#[derive(Serialize)]
pub struct Listing {
    pub title: &'static str,
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
    /// The command that shows them all, if they are not all here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub more: Option<String>,
}

impl Report {
    /// Returns the lines under the title, which the text and the HTML share.
    pub fn facts(&self) -> [Fact; 4] {
        let plain = |label, text| Fact { label, state: None, tone: "", text };
        let with_state = |label, state, tone, text| Fact { label, state: Some(state), tone, text };
        let since = self.span.since.civil().date();
        let until = self.span.until.civil().date();
        let days = if since == until { since.to_string() } else { format!("{since} to {until}") };
        let running = if self.generated_at < self.span.until { ", not yet over" } else { "" };
        let signed = counted(self.checkpoint_size, "signed entry", "signed entries");
        let when = self
            .verification
            .as_ref()
            .map(|it| format!(" at {}", format_minute(it.verified_at)))
            .unwrap_or_default();
        [
            plain("Period", format!("{days} (UTC){running}")),
            plain("Made", format!("{}, from {signed}", format_minute(self.generated_at))),
            match self.verification.as_ref().map(|it| it.is_valid) {
                Some(true) => with_state("Verification", "Passed", "good", when),
                Some(false) => with_state("Verification", "Failed", "alarm", when),
                None => with_state("Verification", "None on record", "caution", when),
            },
            if self.reviewers.is_empty() {
                with_state("Review", "Not signed off", "caution", String::new())
            } else {
                let by = format!(" by {}", self.reviewers.join(", "));
                with_state("Review", "Signed off", "good", by)
            },
        ]
    }

    /// Explains how to use the report's checkpoint as an anchor. Commands stand in backticks.
    pub fn about_checkpoint(&self) -> String {
        format!(
            "This report was made from the log as signed below, at {}. Keep it: it is an \
             anchor. With it, `sealspool verify --strict --trust FILE --anchor FILE` proves \
             later that none of those has changed, and `sealspool export --format bundle \
             --anchor FILE` proves that of single entries.",
            counted(self.checkpoint_size, "entry", "entries")
        )
    }
}
