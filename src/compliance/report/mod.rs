//! Periodic reports: their content as plain data, which is shown as text, HTML or JSON.

mod compose;
mod html;
mod upkeep;

pub use compose::compose;
use serde::Serialize;

use super::Span;
use crate::entry::Micros;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub title: String,
    #[serde(flatten)]
    pub span: Span,
    pub origin: String,
    pub generated_at: Micros,
    /// What is wrong with the log, if anything was found to be.
    pub warnings: Vec<String>,
    pub sections: Vec<Section>,
    /// The newest signed note when the report was begun.
    pub checkpoint: String,
    pub checkpoint_size: u64,
}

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

#[derive(Serialize)]
pub struct Figure {
    pub label: &'static str,
    pub value: String,
}

#[derive(Serialize)]
pub struct Chart {
    pub title: &'static str,
    pub bars: Vec<(String, u64)>,
}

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
    /// The line under the title.
    pub fn subtitle(&self) -> String {
        let (since, until) = (self.span.since.civil().date(), self.span.until.civil().date());
        let days = if since == until { since.to_string() } else { format!("{since} to {until}") };
        let running = if self.generated_at < self.span.until { ", not yet over" } else { "" };
        format!("{days} (UTC){running}. Made {}.", super::rules::minute(self.generated_at))
    }

    pub fn about_checkpoint(&self) -> String {
        format!(
            "This report was made from the log as signed below, at {}. Keep it: `sealspool verify --anchor FILE` \
             shows later that none of those has changed.",
            crate::text::counted(self.checkpoint_size, "entry", "entries")
        )
    }
}
