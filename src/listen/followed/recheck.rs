//! Reads followed files again in the background, to find changes between their head and their tail.

use std::{
    io,
    time::{Duration, Instant},
};

use super::{
    fingerprint::{Comparison, Fingerprint},
    gap::{Gap, Reason},
    tracked::Tracked,
};

/// At most so much is read again in each `INTERVAL`.
const BYTES_PER_INTERVAL: u64 = 4 << 20;
const INTERVAL: Duration = Duration::from_millis(200);

/// Compares one file at a time with its fingerprint.
#[derive(Default)]
pub struct Rechecker {
    /// With the id of its text.
    current: Option<(String, Comparison)>,
    ran_at: Option<Instant>,
}

impl Rechecker {
    /// Does the next share of the work, and returns a gap for each file that has changed.
    pub fn run(&mut self, files: &mut [Tracked]) -> Vec<Gap> {
        let mut gaps = Vec::new();
        if self.ran_at.is_some_and(|ran_at| ran_at.elapsed() < INTERVAL) {
            return gaps;
        }
        self.ran_at = Some(Instant::now());
        let mut budget = BYTES_PER_INTERVAL;
        while budget > 0
            && let Some((id, mut comparison)) = self.current.take().or_else(|| begin_next(files))
        {
            let Some(file) = files.iter_mut().find(|file| file.saved.id == id) else { continue };
            match compare(file, &mut comparison, &mut budget) {
                Ok(Outcome::Unfinished) => self.current = Some((id, comparison)),
                Ok(Outcome::Changed) => gaps.push(file.gap(Reason::Changed)),
                // Whatever keeps a file from being read shows when it is listed or followed.
                Ok(Outcome::NoChange) | Err(_) => {}
            }
        }
        gaps
    }
}

enum Outcome {
    Unfinished,
    NoChange,
    Changed,
}

fn begin_next(files: &mut [Tracked]) -> Option<(String, Comparison)> {
    let now = Instant::now();
    let is_due = |file: &&mut Tracked| file.recheck_at.is_some_and(|due| due <= now);
    let file = files.iter_mut().filter(is_due).min_by_key(|file| file.recheck_at)?;
    file.recheck_at = None;
    Some((file.saved.id.clone(), Comparison::new(&file.saved.seen)))
}

fn compare(
    file: &mut Tracked,
    comparison: &mut Comparison,
    budget: &mut u64,
) -> io::Result<Outcome> {
    if !file.is_present() || !file.is_plain() {
        return Ok(Outcome::NoChange);
    }
    let mut content = file.open()?;
    loop {
        let count = comparison.step(&mut content)?;
        if count == 0 {
            break;
        }
        *budget = budget.saturating_sub(count);
        if *budget == 0 {
            return Ok(Outcome::Unfinished);
        }
    }
    // A truncation meanwhile is for the next listing to explain.
    if !comparison.has_found_change(&mut content)? {
        return Ok(Outcome::NoChange);
    }
    let seen = &file.saved.seen;
    let as_it_is = Fingerprint::up_to(&mut content, seen.len)?;
    if !seen.is_in(&mut content)? {
        return Ok(Outcome::NoChange);
    }
    file.saved.seen = as_it_is;
    Ok(Outcome::Changed)
}
