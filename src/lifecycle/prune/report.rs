//! What `prune` is asked, and what it answers.

use serde::{Deserialize, Serialize};

use crate::{chain::policy::Policy, entry::Micros, lifecycle::obstacle::Obstacle};

#[derive(Clone, Copy, Default, Serialize, Deserialize, clap::Args)]
#[serde(rename_all = "camelCase")]
#[command(about = None, long_about = None)]
pub struct Overrides {
    /// Prune events that a destination has not received; it never will. The record says so
    #[arg(long)]
    pub ignore_destinations: bool,
    /// Prune without a copy in the archive; the events are then gone. The record says so
    #[arg(long)]
    pub ignore_archive: bool,
    /// Declare wrong every time in the log that lies in the future, so that it no longer blocks
    /// retention
    #[arg(long)]
    #[serde(default)]
    pub correct_clock: bool,
}

/// What a run of retention removed, or what it would remove in a dry run.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PruneReport {
    pub dry_run: bool,
    /// The days in force; `None` keeps events for ever.
    pub days: Option<u32>,
    /// A shorter policy, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
    pub pruned: Vec<SegmentRemoval>,
    /// What left the archive.
    pub expired: Vec<SegmentRemoval>,
    /// Events that are due and that a hold keeps.
    pub held_entries: u64,
    /// Why something that is due is still there.
    pub obstacles: Vec<Obstacle>,
    /// The files of `set-aside/` that were deleted, or cut down to what holds keep.
    #[serde(default)]
    pub set_aside: Vec<String>,
    /// Segments that seem due, but count as younger because the clock was wrong at their seals.
    #[serde(default)]
    pub misdated_segments: u64,
}

/// The events that retention takes out of one segment.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SegmentRemoval {
    pub file: String,
    pub entries: u64,
    pub archived: bool,
}
