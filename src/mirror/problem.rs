//! What can be wrong with a mirrored log, and which of it is worth a new alarm.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{entry::Micros, error::Result, store::DataDir};

/// A problem that comes and goes, as between a machine and its clone, raises at most one alarm in
/// this many microseconds.
const REPEAT_INTERVAL: i64 = 3600 * Micros::SECOND;
const STATE: &str = "mirror";

/// The kinds of alarm. Their serde names are released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProblemKind {
    /// Lines arrive that lie beyond the copy's end.
    Gap,
    /// Lines arrive that contradict the copy.
    Fork,
    /// The log is not trusted, not the one that was pinned, or a successor.
    Identity,
    /// A hash, a signature or a line's form is wrong.
    Invalid,
    /// The log asks to prune what its own policy still keeps, or sends removed lines that no record
    /// names.
    Removal,
    /// The copy has had no new signed entry for `silence_after`.
    Silent,
    /// The mirror's own copy cannot be read or no longer verifies.
    Damaged,
}

/// Something that is wrong with one log. It may raise an alarm, and never stops the mirror.
#[derive(Clone, Debug)]
pub struct Problem {
    pub kind: ProblemKind,
    pub block: u64,
    /// A clause that says what was seen, and what to do where there is a cure.
    pub detail: String,
}

impl Problem {
    /// Creates a problem at `block`, which is 0 if it concerns the whole log.
    pub fn new(kind: ProblemKind, block: u64, detail: impl Into<String>) -> Self {
        Self { kind, block, detail: detail.into() }
    }

    /// Creates the problem for block `arrived` reaching a copy that has only `size` entries.
    pub fn gap(size: u64, arrived: u64) -> Self {
        let cure = format!(
            "run `sealspool replay NAME --from-block {size}` on its machine, after `sealspool \
             restore` if it has lost that block"
        );
        Self::new(
            ProblemKind::Gap,
            size,
            format!("block {size} is next, but block {arrived} arrived; {cure}"),
        )
    }
}

/// What the mirror stores beside one copy: the log's origin and partition, and its alarms.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct AlarmHistory {
    version: u32,
    pub origin: String,
    pub partition: i32,
    /// The alarms since the copy last grew.
    pub open: BTreeMap<ProblemKind, String>,
    /// When each kind of alarm was last raised.
    raised: BTreeMap<ProblemKind, Micros>,
    /// Set, to the copy's size, in what stays behind when a copy moves under its successor's.
    pub retired_at: Option<u64>,
}

impl AlarmHistory {
    /// Creates the marker that stays behind when a copy of `size` entries moves under its
    /// successor's.
    pub fn of_retired(size: u64) -> Self {
        Self { retired_at: Some(size), ..Self::default() }
    }

    /// Reads a copy's history. One that is damaged may have had an open alarm, so that is an open
    /// alarm itself until the copy next grows.
    pub fn read(copy: &DataDir) -> Self {
        match copy.read_state(STATE) {
            Ok(history) => history.unwrap_or_default(),
            Err(error) => {
                let description = format!("Its alarms are unknown: {error}.");
                Self { open: [(ProblemKind::Damaged, description)].into(), ..Self::default() }
            }
        }
    }

    /// Stores the history durably in the copy's folder.
    pub fn write(&mut self, copy: &DataDir) -> Result<()> {
        self.version = 1;
        copy.write_state(STATE, self)
    }

    /// Whether a problem needs an alarm. It does not if one is open or recent, or if an open alarm
    /// explains it.
    pub fn should_raise(&self, kind: ProblemKind, now: Micros) -> bool {
        // Once lines have been refused, gaps and silence follow by themselves.
        let is_consequence = matches!(kind, ProblemKind::Gap | ProblemKind::Silent)
            && self.open.keys().any(|open| *open != ProblemKind::Silent);
        let is_recent =
            self.raised.get(&kind).is_some_and(|at| (now.0 - at.0).abs() < REPEAT_INTERVAL);
        !self.open.contains_key(&kind)
            && !is_consequence
            && (kind == ProblemKind::Silent || !is_recent)
    }

    /// Notes that an alarm was raised. It stays open until the copy grows by a signed entry.
    pub fn note(&mut self, kind: ProblemKind, description: String, now: Micros) {
        self.open.insert(kind, description);
        self.raised.insert(kind, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fork_is_news_once_and_explains_the_gaps_and_silence_after_it() {
        let mut history = AlarmHistory::default();
        history.note(ProblemKind::Silent, String::new(), Micros(0));
        assert!(
            history.should_raise(ProblemKind::Gap, Micros(0))
                && history.should_raise(ProblemKind::Fork, Micros(0))
        );
        history.note(ProblemKind::Fork, String::new(), Micros(0));
        assert!(
            ![ProblemKind::Fork, ProblemKind::Gap, ProblemKind::Silent]
                .iter()
                .any(|kind| history.should_raise(*kind, Micros(Micros::DAY)))
        );
        history.open.clear();
        assert!(
            history.should_raise(ProblemKind::Silent, Micros(1))
                && !history.should_raise(ProblemKind::Fork, Micros(1))
        );
        assert!(history.should_raise(ProblemKind::Fork, Micros(REPEAT_INTERVAL)));
    }
}
