//! Which integrity alarms still stand, and what answers them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::entry::Micros;

/// What a verification can check besides the log's own files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Evidence {
    Anchor,
    Trust,
    Backup,
    Archive,
}

impl Evidence {
    /// Collects the kinds of evidence whose condition is true.
    pub fn those(conditions: impl IntoIterator<Item = (Self, bool)>) -> BTreeSet<Self> {
        conditions.into_iter().filter_map(|(evidence, holds)| holds.then_some(evidence)).collect()
    }

    /// The flag that gives `sealspool verify` this evidence.
    pub fn flag(self) -> &'static str {
        match self {
            Self::Anchor => "--anchor FILE",
            Self::Trust => "--trust FILE",
            Self::Backup => "--backup",
            Self::Archive => "--archive",
        }
    }
}

/// An `audit_integrity_compromised` event of the collector's own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Alarm {
    pub found_at: Micros,
    pub description: String,
    /// A verification that read fewer entries of the live log began before the alarm.
    pub min_entries: u64,
    /// What a verification must check to be able to find the same again.
    pub needs: BTreeSet<Evidence>,
}

/// A verification that passed.
#[derive(Clone, Debug)]
pub struct Pass {
    pub verified_at: Micros,
    /// A result may wait in `state/`, and so be chained after an alarm that is newer.
    pub chained_at: Micros,
    pub total_entries: u64,
    pub evidence: BTreeSet<Evidence>,
}

impl Alarm {
    /// The command whose pass answers the alarm.
    pub fn command(&self) -> String {
        let flags = self.needs.iter().map(|evidence| evidence.flag());
        ["sealspool verify"].into_iter().chain(flags).collect::<Vec<_>>().join(" ")
    }

    fn is_answered_by(&self, pass: &Pass) -> bool {
        // After the clock was set back, the order in the chain is all that can be relied on.
        let is_later = pass.verified_at >= self.found_at || pass.chained_at < self.found_at;
        is_later && pass.total_entries >= self.min_entries && self.needs.is_subset(&pass.evidence)
    }
}

/// The alarms that nothing has answered. Those that need the same evidence are merged into the
/// last, since one verification answers them all. So there are at most sixteen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OpenAlarms(Vec<Alarm>);

impl OpenAlarms {
    /// Adds an alarm.
    pub fn raise(&mut self, mut alarm: Alarm) {
        // A failure that waited in `state/` is chained after alarms that are newer.
        if let Some(at) = self.0.iter().position(|open| open.needs == alarm.needs) {
            let earlier = self.0.remove(at);
            alarm.found_at = alarm.found_at.max(earlier.found_at);
            alarm.min_entries = alarm.min_entries.max(earlier.min_entries);
        }
        self.0.push(alarm);
    }

    /// Drops the alarms whose cause this verification would have found.
    pub fn answer(&mut self, pass: &Pass) {
        self.0.retain(|alarm| !alarm.is_answered_by(pass));
    }

    /// Drops the alarms about the log's own files, which every acknowledgement has read.
    pub fn acknowledge(&mut self) {
        self.0.retain(|alarm| !alarm.needs.is_empty());
    }

    /// Carries the alarms over into a successor, whose blocks are numbered anew.
    pub fn begin_successor(&mut self) {
        for alarm in &mut self.0 {
            alarm.min_entries = 0;
        }
    }

    /// The alarms, oldest first.
    pub fn list(&self) -> &[Alarm] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stands_after(needs: &[Evidence], pass: Pass) -> bool {
        let mut alarms = OpenAlarms::default();
        alarms.raise(Alarm {
            found_at: Micros(100),
            description: String::new(),
            min_entries: 8,
            needs: needs.iter().copied().collect(),
        });
        alarms.answer(&pass);
        !alarms.list().is_empty()
    }

    fn pass(verified_at: i64, chained_at: i64, total_entries: u64, used: &[Evidence]) -> Pass {
        Pass {
            verified_at: Micros(verified_at),
            chained_at: Micros(chained_at),
            total_entries,
            evidence: used.iter().copied().collect(),
        }
    }

    #[test]
    fn only_a_later_pass_with_the_same_evidence_answers() {
        assert!(!stands_after(&[], pass(101, 102, 8, &[])));
        assert!(stands_after(&[], pass(99, 102, 8, &[])), "it waited in state/");
        assert!(stands_after(&[], pass(101, 102, 7, &[])), "it was running already");
        assert!(!stands_after(&[], pass(50, 51, 8, &[])), "the clock was set back");
        assert!(stands_after(&[Evidence::Backup], pass(101, 102, 8, &[Evidence::Anchor])));
        let both = [Evidence::Anchor, Evidence::Backup];
        assert!(!stands_after(&[Evidence::Backup], pass(101, 102, 8, &both)));
    }
}
