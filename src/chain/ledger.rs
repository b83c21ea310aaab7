//! What the lines so far add up to. The writer and the verifier keep the same ledger by the same rules.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{
    Hash, Ranges,
    control::{Control, Earlier, Predecessor, Seal},
    note::VerifierKey,
    policy::PolicyHistory,
    tree::Frontier,
};
use crate::entry::{Kind, Micros};

/// The trust file: what an outsider keeps in order to recognise the log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Trust {
    pub origin: String,
    pub identity_key: VerifierKey,
    pub genesis_hash: Hash,
}

/// What block 0 says.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub chain_id: String,
    pub trust: Trust,
    pub predecessor: Option<Predecessor>,
}

impl Identity {
    pub fn of(control: &Control, genesis_hash: Hash) -> Option<Self> {
        let Control::LogCreated(genesis) = control else { return None };
        let trust = Trust { origin: genesis.origin.clone(), identity_key: genesis.identity_key.clone(), genesis_hash };
        Some(Self { chain_id: genesis.chain_id.clone(), trust, predecessor: genesis.predecessor.clone() })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Hold {
    pub placed_at: Micros,
    pub by: String,
    pub reason: String,
    pub filter_block: Option<u64>,
    /// What it covered when placed, and in every segment sealed since.
    pub ranges: Ranges,
    pub earlier: Earlier,
}

/// The blocks of one log that records name for removal, and that no hold covered then.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Named {
    pub erased: Ranges,
    pub pruned: Ranges,
}

/// The same for an earlier log.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NamedEarlier {
    pub erased: Ranges,
    pub prunings: Vec<EarlierPruning>,
}

/// One pruning of an earlier log, with what selects the policy that judges it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EarlierPruning {
    pub blocks: Ranges,
    pub greatest_received: Micros,
    /// This log's policies up to the record.
    pub policy: PolicyHistory,
}

/// The entries since the last seal.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OpenSegment {
    pub from: u64,
    /// The earliest and the latest `receivedAt`.
    pub received: Option<(Micros, Micros)>,
    pub controls: Vec<u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ledger {
    pub identity: Option<Identity>,
    pub tree: Frontier,
    pub last_hash: Hash,
    /// The key that signs the next checkpoint; unknown only after damage.
    pub epoch_key: Option<VerifierKey>,
    pub greatest_received: Micros,
    pub last_received: Micros,
    pub open: OpenSegment,
    pub policy: PolicyHistory,
    pub holds: BTreeMap<String, Hold>,
    /// The names of the holds that this log has released, which it must not inherit again.
    #[serde(default)]
    pub released: BTreeSet<String>,
    /// Blocks that a record named for erasure, and that no hold covered then.
    pub erased: Ranges,
    /// The same for pruning.
    pub pruned: Ranges,
    /// By chain id.
    pub earlier: BTreeMap<String, NamedEarlier>,
    /// The block of the newest erasure or pruning record.
    pub last_removal: u64,
    /// The block of the newest `clock_stepped` of more than a day.
    pub last_clock_leap: u64,
    /// The fingerprints of the findings that operators have accepted.
    pub acknowledged: BTreeSet<Hash>,
    /// The blocks of those findings.
    #[serde(default)]
    pub acknowledged_blocks: Ranges,
    /// Whether a `collector_started` still lacks its `collector_stopped`.
    pub running: bool,
    /// The fingerprint of the configuration last recorded.
    pub config: Option<String>,
}

impl Ledger {
    pub fn size(&self) -> u64 {
        self.tree.end()
    }

    /// Takes note of the entry at `block`. The caller adds its leaf to the tree.
    #[inline]
    pub fn count_entry(&mut self, block: u64, kind: Kind, received_at: Micros) {
        let (earliest, latest) = self.open.received.unwrap_or((received_at, received_at));
        self.open.received = Some((earliest.min(received_at), latest.max(received_at)));
        self.greatest_received = self.greatest_received.max(received_at);
        self.last_received = received_at;
        if kind == Kind::Control {
            self.open.controls.push(block);
        }
    }

    /// The seal that would close the open segment as its next entry.
    pub fn next_seal(&self, now: Micros, held: BTreeMap<String, Ranges>) -> Seal {
        let (earliest, latest) = self.open.received.unwrap_or((now, now));
        Seal {
            from: self.open.from,
            to: self.size(),
            earliest: earliest.min(now),
            latest: latest.max(now),
            controls: [&self.open.controls[..], &[self.size()]].concat(),
            held,
            tree: self.tree.roots().to_vec(),
        }
    }

    /// Every block that a hold in force is recorded to cover.
    pub fn held(&self) -> Ranges {
        Ranges::union(self.holds.values().map(|hold| &hold.ranges))
    }

    pub fn held_earlier(&self, chain_id: &str) -> Ranges {
        Ranges::union(self.holds.values().filter_map(|hold| hold.earlier.get(chain_id)))
    }

    pub fn named(&self) -> Named {
        Named { erased: self.erased.clone(), pruned: self.pruned.clone() }
    }

    pub fn named_earlier(&self, chain_id: &str) -> Named {
        self.earlier.get(chain_id).map_or_else(Named::default, |named| Named {
            erased: named.erased.clone(),
            pruned: Ranges::union(named.prunings.iter().map(|pruning| &pruning.blocks)),
        })
    }

    fn note_earlier(&mut self, earlier: &Earlier, note: impl Fn(&mut NamedEarlier, Ranges)) {
        for (chain_id, ranges) in earlier {
            let removable = ranges.without(&self.held_earlier(chain_id));
            note(self.earlier.entry(chain_id.clone()).or_default(), removable);
        }
    }

    /// Applies the control entry at `block`, once its checkpoint is signed.
    pub fn apply(&mut self, block: u64, control: &Control) {
        let removable = |ranges: &Ranges| ranges.without(&Ranges::span(block, u64::MAX)).without(&self.held());
        match control {
            Control::KeyRotated { next_key } => self.epoch_key = Some((**next_key).clone()),
            Control::SegmentSealed(seal) => {
                for (name, ranges) in &seal.held {
                    self.holds.entry(name.clone()).and_modify(|hold| hold.ranges.add_all(ranges));
                }
                self.open = OpenSegment { from: block + 1, ..OpenSegment::default() };
            }
            Control::PolicyChanged(policy) => self.policy.record(self.greatest_received, *policy),
            Control::HoldPlaced { name, by, reason, ranges, filter_block, earlier } => {
                let hold = self.holds.entry(name.clone()).or_insert_with(|| Hold {
                    placed_at: self.last_received,
                    by: by.clone(),
                    reason: reason.clone(),
                    filter_block: *filter_block,
                    ranges: Ranges::default(),
                    earlier: Earlier::new(),
                });
                hold.filter_block = filter_block.or(hold.filter_block);
                hold.ranges.add_all(ranges);
                earlier.iter().for_each(|(log, ranges)| hold.earlier.entry(log.clone()).or_default().add_all(ranges));
            }
            Control::HoldReleased { name, .. } => {
                self.holds.remove(name);
                self.released.insert(name.clone());
            }
            Control::EntriesErased(removal) => {
                self.erased.add_all(&removable(&removal.ranges));
                self.note_earlier(&removal.earlier, |named, ranges| named.erased.add_all(&ranges));
                self.last_removal = block;
            }
            Control::SegmentsPruned(removal) => {
                self.pruned.add_all(&removable(&removal.ranges));
                let (greatest_received, policy) = (self.greatest_received, self.policy.clone());
                self.note_earlier(&removal.earlier, |named, blocks| {
                    named.prunings.push(EarlierPruning { blocks, greatest_received, policy: policy.clone() });
                });
                self.last_removal = block;
            }
            Control::DamageAcknowledged { findings, ranges, .. } => {
                self.acknowledged.extend(findings);
                self.acknowledged_blocks.add_all(&ranges.without(&Ranges::span(block, u64::MAX)));
            }
            Control::CollectorStarted(details) => {
                self.running = true;
                self.config = details["config"].as_str().map(String::from);
            }
            Control::ConfigChanged(details) => self.config = details["config"].as_str().map(String::from),
            Control::CollectorStopped(_) => self.running = false,
            Control::ClockStepped(step) if step["seconds"].as_i64().is_none_or(|it| it.unsigned_abs() > 86_400) => {
                self.last_clock_leap = block;
            }
            Control::LogCreated(_)
            | Control::LogRecovered { .. }
            | Control::ClockStepped(_)
            | Control::MessagesDropped(_) => {}
        }
    }

    /// Takes the log's identity from block 0, whose own checkpoint already needs it.
    pub fn begin(&mut self, control: &Control, genesis_hash: Hash) {
        if let Control::LogCreated(genesis) = control {
            self.identity = Identity::of(control, genesis_hash);
            self.epoch_key = Some(genesis.epoch_key.clone());
        }
    }
}
