//! What really happened, kept on the side. It shares no rule with the product.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::{chain::note::Checkpoint, entry::Micros};

/// A log's chain id, and a block in it.
pub type Address = (String, u64);

#[derive(Clone)]
pub struct TrueEntry {
    /// As it was first written.
    pub line: String,
    pub is_control: bool,
    pub action: String,
    pub actor: Option<String>,
    /// Entries are numbered through all logs.
    pub order: usize,
    /// The true time of the newest control entry before it that a right clock dated. No rule can
    /// date it more closely.
    pub epoch_began: Micros,
}

#[derive(Clone)]
pub struct TrueHold {
    /// `None` holds everything.
    pub actor: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TruePolicy {
    pub days: Option<u32>,
    pub notice_days: u32,
    pub archive_days: Option<u32>,
}

#[derive(Default)]
pub struct Truth {
    pub entries: BTreeMap<Address, TrueEntry>,
    pub holds: BTreeMap<String, TrueHold>,
    /// Each policy that was asked for, with the log that it was asked of and the true time.
    pub policies: Vec<(String, Micros, TruePolicy)>,
    pub anchors: Vec<Checkpoint>,
    pub has_loss: bool,
    /// Whether the history ends with a break that nobody has acknowledged.
    pub has_open_break: bool,
    last_right_control: Micros,
}

impl Truth {
    /// `now` is the true time, if the collector's clock shows that.
    pub fn note_line(&mut self, chain_id: &str, line: &str, now: Option<Micros>) {
        let Some(block) = crate::chain::line::stated_block(line.as_bytes()) else { return };
        if self.entries.contains_key(&(chain_id.into(), block)) {
            return;
        }
        let value: Value = serde_json::from_str(line).unwrap();
        let is_control = value["kind"] == "control";
        let entry = TrueEntry {
            line: line.into(),
            is_control,
            action: value["entry"]["action"].as_str().unwrap_or_default().into(),
            actor: value["entry"]["actor"]["id"].as_str().map(String::from),
            order: self.entries.len(),
            epoch_began: self.last_right_control,
        };
        if is_control && now.is_some() {
            self.last_right_control = Micros::parse(value["receivedAt"].as_str().unwrap()).unwrap();
        }
        self.entries.insert((chain_id.into(), block), entry);
    }

    /// The number of entries, in all logs, that the newest anchor covers.
    pub fn anchored(&self) -> usize {
        let last_block = |anchor: &Checkpoint| {
            (anchor.origin.rsplit('/').next().unwrap().to_owned(), anchor.size - 1)
        };
        self.anchors
            .iter()
            .map(|anchor| self.entries[&last_block(anchor)].order + 1)
            .max()
            .unwrap_or(0)
    }

    /// The number of entries, in all logs, before the newest rotation among the first `within`.
    pub fn closed(&self, within: usize) -> usize {
        let rotations =
            self.entries.values().filter(|entry| entry.is_control && entry.action == "key_rotated");
        rotations.map(|entry| entry.order).filter(|order| *order < within).max().unwrap_or(0)
    }

    pub fn holds_of<'a>(
        &'a self,
        entry: &'a TrueEntry,
    ) -> impl Iterator<Item = (&'a String, &'a TrueHold)> {
        self.holds.iter().filter(|(_, hold)| hold.actor.is_none() || hold.actor == entry.actor)
    }

    /// The policy for one log's events at a true time: a longer one applies at once, and a shorter
    /// one after the notice.
    pub fn policy(&self, chain_id: &str, at: Micros) -> TruePolicy {
        let mut asked = self.policies.iter().skip_while(|(log, ..)| log != chain_id);
        let mut in_force = asked.next().unwrap().2;
        let mut waiting: Option<(Micros, TruePolicy)> = None;
        for (_, date, policy) in asked {
            if let Some((_, due)) = waiting.filter(|(due, _)| *due <= *date) {
                in_force = due;
            }
            // A minute less, since the model knows a record's time only that closely.
            waiting = Some((
                Micros(date.plus_days(in_force.notice_days).0 - 60 * Micros::SECOND),
                *policy,
            ));
            let longer = |a: Option<u32>, b: Option<u32>| a.zip(b).map(|(a, b)| a.max(b));
            in_force = TruePolicy {
                days: longer(in_force.days, policy.days),
                notice_days: in_force.notice_days.max(policy.notice_days),
                archive_days: longer(in_force.archive_days, policy.archive_days),
            };
        }
        waiting.filter(|(due, _)| *due <= at).map_or(in_force, |(_, policy)| policy)
    }
}
