//! The problems of one listener, as its thread finds them and its task reports them.

use std::{
    collections::HashMap,
    path::Path,
    sync::Mutex,
    time::{Duration, Instant},
};

use super::{
    cure,
    gap::{GAP_ACTION, Gap},
    listing::Listing,
    positions::{Positions, matching},
    tracked::Standing,
};
use crate::runtime::locked;

/// A path that has had a file may be without one for this long, as in the middle of a rotation.
const ABSENCE_TIME: Duration = Duration::from_secs(2);
/// The same if its file was rotated, since its writer may make the next one only for the next line.
const ABSENCE_TIME_AFTER_ROTATION: Duration = Duration::from_secs(60);
/// A gap is a problem for this long.
const GAP_TIME: Duration = Duration::from_secs(15);
/// A thread that has made no progress for this long is stuck in a call to the file system.
const STALL_TIME: Duration = Duration::from_secs(60);
const MAX_SHOWN: usize = 3;

/// What the thread last reported.
pub struct Health(Mutex<Report>);

struct Report {
    problems: Vec<String>,
    last_gap: Option<(String, Instant)>,
    progress_at: Instant,
}

impl Health {
    /// Creates the report of a thread that has just started.
    pub fn new() -> Self {
        Self(Mutex::new(Report {
            problems: Vec::new(),
            last_gap: None,
            progress_at: Instant::now(),
        }))
    }

    /// Replaces the lasting problems. This counts as progress.
    pub fn set_problems(&self, problems: Vec<String>) {
        let mut report = locked(&self.0);
        report.problems = problems;
        report.progress_at = Instant::now();
    }

    /// Makes a gap a problem for a while.
    pub fn note_gap(&self, gap: &Gap) {
        let text = format!("found that {}. See its {GAP_ACTION} events.", gap.describe());
        locked(&self.0).last_gap = Some((text, Instant::now()));
    }

    /// Continues the sentence "The listener NAME ...", if anything is wrong.
    pub fn describe(&self, is_waiting_for_log: bool) -> Option<String> {
        let report = locked(&self.0);
        let mut texts: Vec<_> = report.problems.iter().take(MAX_SHOWN).cloned().collect();
        if report.problems.len() > MAX_SHOWN {
            texts.push(format!("has {} more such problems.", report.problems.len() - MAX_SHOWN));
        }
        let last_gap = report.last_gap.as_ref().filter(|(_, at)| at.elapsed() < GAP_TIME);
        texts.extend(last_gap.map(|(text, _)| text.clone()));
        if !is_waiting_for_log && report.progress_at.elapsed() >= STALL_TIME {
            texts.push("has waited over a minute for its files. Check their file system.".into());
        }
        (!texts.is_empty()).then(|| texts.join(" It "))
    }
}

/// Knows when each pattern last led to a file.
#[derive(Default)]
pub struct Absences(HashMap<usize, Instant>);

impl Absences {
    /// Returns a problem for each path that has been without a file for too long.
    pub fn problems(&mut self, positions: &Positions, listing: &Listing) -> Vec<String> {
        let mut problems = Vec::new();
        for (index, pattern) in positions.patterns.iter().enumerate() {
            if listing.matched.contains(&index) {
                self.0.insert(index, Instant::now());
                continue;
            }
            let mut files = positions.tracker.files.iter().rev();
            let newest = files.find(|file| {
                matching(&positions.patterns, &file.saved.live_path).any(|it| it == index)
            });
            let was_rotated = newest.is_some_and(|file| {
                file.is_superseded || matches!(file.standing, Standing::Listed(_))
            });
            let allowed = if was_rotated { ABSENCE_TIME_AFTER_ROTATION } else { ABSENCE_TIME };
            if self.0.get(&index).is_none_or(|matched_at| matched_at.elapsed() >= allowed) {
                problems.push(cure::missing(Path::new(&pattern.text)));
            }
        }
        problems
    }
}
