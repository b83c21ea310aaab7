//! What really happened, and the promises that the files must keep. It shares no rule with the
//! product.

use std::collections::{BTreeMap, BTreeSet};

use super::{Tally, search::Files};
use crate::{entry::Micros, lifecycle::erase::ErasureReport};

pub struct TrueEvent {
    pub person: &'static str,
    /// Whether the person is its actor, and not only named in it.
    pub is_actor: bool,
    /// By the true time, whatever the collector's clock said.
    pub arrived_at: Micros,
    /// Whether it is only part of a torn write.
    pub is_torn: bool,
    pub is_to_be_erased: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum TrueHold {
    Everything,
    Subject(&'static str),
    Actor(&'static str),
}

#[derive(Default)]
pub struct Truth {
    /// By number.
    pub events: Vec<TrueEvent>,
    pub holds: BTreeMap<String, TrueHold>,
    pub days: u32,
    pub archive_days: Option<u32>,
    /// Whether a file has ever been lost or out of reach, so that holds may cover more.
    pub has_had_faults: bool,
    has_lost_files: bool,
    /// The events that an erasure has removed from every file.
    pub erased: BTreeSet<usize>,
    /// Those of them whose erasure the backup does not know of.
    pub erased_since_backup: BTreeSet<usize>,
    /// The events that could be read after the last step, and those in the data folder.
    readable: BTreeSet<usize>,
    local: BTreeSet<usize>,
}

impl Truth {
    fn is_held(&self, number: usize) -> bool {
        let event = &self.events[number];
        self.holds.values().any(|hold| match *hold {
            TrueHold::Everything => true,
            TrueHold::Subject(person) => person == event.person,
            TrueHold::Actor(person) => person == event.person && event.is_actor,
        })
    }

    /// An event that was committed counts as readable only in a segment or in its copy.
    fn readable_in(&self, files: &Files, folder: &str) -> BTreeSet<usize> {
        let mut readable = BTreeSet::new();
        for (name, content) in files.iter().filter(|(name, _)| name.starts_with(folder)) {
            let counts =
                |event: &&usize| self.events[**event].is_torn || name.contains("segments/");
            readable.extend(content.events.iter().filter(counts));
        }
        readable
    }

    /// Takes the files as they are, after the model itself has destroyed some.
    pub fn accept_loss(&mut self, files: &Files) {
        self.readable = self.readable_in(files, "");
        self.local = self.readable_in(files, "data/");
        // The record of an erasure may have gone too, and an older backup then brings it back.
        for event in std::mem::take(&mut self.erased_since_backup) {
            self.erased.remove(&event);
        }
        self.has_had_faults = true;
        self.has_lost_files = true;
    }

    /// Holds the files to the promises, after a step of the product.
    pub fn check_step(
        &mut self,
        files: &Files,
        now: Micros,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let readable = self.readable_in(files, "");
        let local = self.readable_in(files, "data/");
        let gone = self.readable.difference(&readable).map(|event| (*event, true));
        let moved = self.local.difference(&local).filter(|event| readable.contains(event));
        for (number, is_gone) in gone.chain(moved.map(|event| (*event, false))) {
            let event = &self.events[number];
            if self.is_held(number) {
                return Err(format!("the held event {number} was removed"));
            }
            let days = match self.archive_days {
                Some(in_all) if is_gone && !event.is_torn => in_all,
                _ => self.days,
            };
            // The clock runs on during a step.
            let is_old = event.arrived_at.plus_days(days).0 <= now.0 + 600 * Micros::SECOND;
            if !event.is_to_be_erased && !is_old {
                return Err(format!("event {number} of {} was removed early", event.person));
            }
            tally.expired += u64::from(is_gone && !event.is_to_be_erased);
        }
        // A hold that could not read an event cannot know that it was gone, and a restore keeps it.
        let held_again: Vec<_> = self
            .erased
            .iter()
            .copied()
            .filter(|it| self.has_lost_files && self.is_held(*it) && readable.contains(it))
            .collect();
        self.erased.retain(|event| !held_again.contains(event));
        for (name, content) in files {
            if let Some(event) = content.events.intersection(&self.erased).next() {
                return Err(format!("the erased event {event} is back, in {name}"));
            }
        }
        self.readable = readable;
        self.local = local;
        Ok(())
    }

    /// Notes that an erasure of this person is about to run.
    pub fn begin_erasure(&mut self, person: &str) {
        for event in self.events.iter_mut().filter(|event| event.person == person) {
            event.is_to_be_erased = true;
        }
    }

    /// Holds an erasure's report to the files. It must come before `check_step`.
    pub fn check_erasure(
        &mut self,
        person: &str,
        report: &ErasureReport,
        files: &Files,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let is_theirs = |event: &&usize| self.events[**event].person == person;
        let is_named = |file: &str| {
            let (folder, within) = file.split_once('/').unwrap();
            let words = if folder == "unmounted" { "archive" } else { within };
            report.not_cleaned.iter().any(|place| place.contains(words))
        };
        let mut left = BTreeSet::<usize>::new();
        let mut unnamed = BTreeSet::new();
        for (name, content) in files {
            left.extend(content.events.iter().filter(is_theirs));
            if is_named(name) || !content.people.contains(person) {
                continue;
            }
            if self.holds.is_empty() && report.held_entries + report.held_lines == 0 {
                return Err(format!("{person} is still in {name}"));
            }
            unnamed.extend(content.events.iter().filter(is_theirs).copied());
        }
        let said_held = report.held_entries + report.held_lines;
        if unnamed.len() as u64 > said_held {
            return Err(format!("{unnamed:?} are left, and only {said_held} are said to be held"));
        }
        if !self.has_had_faults {
            if let Some(event) = unnamed.iter().find(|event| !self.is_held(**event)) {
                return Err(format!("event {event} is left, and no hold covers it"));
            }
            if report.is_incomplete && self.holds.is_empty() {
                return Err(format!("a false alarm: {:?}", report.not_cleaned));
            }
        }
        let gone = self.readable.iter().filter(is_theirs).filter(|it| !left.contains(*it));
        let gone: Vec<_> = gone.copied().collect();
        tally.erased += gone.len() as u64;
        tally.kept_by_holds += unnamed.len() as u64;
        tally.incomplete_erasures += u64::from(report.is_incomplete);
        tally.cleaned_files += report.cleaned_files.len() as u64;
        self.erased.extend(&gone);
        self.erased_since_backup.extend(gone);
        Ok(())
    }
}
