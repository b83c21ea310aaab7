//! What can be wrong with a mirrored log, and which of it is worth a new alarm.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{entry::Micros, error::Result, store::DataDir};

/// A problem that comes and goes, as between a machine and its clone, raises one alarm in this
/// long.
const REPEAT_AFTER: i64 = 3600 * Micros::SECOND;
const STATE: &str = "mirror";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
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
    Silent,
    /// The mirror's own copy cannot be read or no longer verifies.
    Damaged,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub kind: Kind,
    pub block: u64,
    /// A clause that says what was seen, and what to do where there is a cure.
    pub detail: String,
}

impl Problem {
    pub fn new(kind: Kind, block: u64, detail: impl Into<String>) -> Self {
        Self { kind, block, detail: detail.into() }
    }

    pub fn gap(size: u64, arrived: u64) -> Self {
        let cure = format!(
            "run `sealspool replay NAME --from-block {size}` on its machine, after `sealspool \
             restore` if it has lost that block"
        );
        Self::new(
            Kind::Gap,
            size,
            format!("block {size} is next, but block {arrived} arrived; {cure}"),
        )
    }
}

/// What the mirror remembers beside one copy.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct AlarmHistory {
    version: u32,
    pub origin: String,
    pub partition: i32,
    /// The alarms since the copy last grew.
    pub open: BTreeMap<Kind, String>,
    raised: BTreeMap<Kind, Micros>,
    /// Set, to the copy's size, in what stays behind when a copy moves under its successor's.
    pub retired_at: Option<u64>,
}

impl AlarmHistory {
    pub fn of_retired(size: u64) -> Self {
        Self { retired_at: Some(size), ..Self::default() }
    }

    /// A lost one costs a repeated alarm at most.
    pub fn read(copy: &DataDir) -> Self {
        copy.read_state(STATE).ok().flatten().unwrap_or_default()
    }

    pub fn write(&mut self, copy: &DataDir) -> Result<()> {
        self.version = 1;
        copy.write_state(STATE, self)
    }

    pub fn is_news(&self, kind: Kind, now: Micros) -> bool {
        // Once lines have been refused, gaps and silence follow by themselves.
        let follows = matches!(kind, Kind::Gap | Kind::Silent)
            && self.open.keys().any(|open| *open != Kind::Silent);
        let is_recent =
            self.raised.get(&kind).is_some_and(|at| (now.0 - at.0).abs() < REPEAT_AFTER);
        !self.open.contains_key(&kind) && !follows && (kind == Kind::Silent || !is_recent)
    }

    pub fn note(&mut self, kind: Kind, description: String, now: Micros) {
        self.open.insert(kind, description);
        self.raised.insert(kind, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fork_is_news_once_and_explains_the_gaps_and_silence_after_it() {
        let mut dossier = AlarmHistory::default();
        dossier.note(Kind::Silent, String::new(), Micros(0));
        assert!(dossier.is_news(Kind::Gap, Micros(0)) && dossier.is_news(Kind::Fork, Micros(0)));
        dossier.note(Kind::Fork, String::new(), Micros(0));
        assert!(
            ![Kind::Fork, Kind::Gap, Kind::Silent]
                .iter()
                .any(|kind| dossier.is_news(*kind, Micros(Micros::DAY)))
        );
        dossier.open.clear();
        assert!(
            dossier.is_news(Kind::Silent, Micros(1)) && !dossier.is_news(Kind::Fork, Micros(1))
        );
        assert!(dossier.is_news(Kind::Fork, Micros(REPEAT_AFTER)));
    }
}
