//! What the lines so far add up to, as the writer and the mirror need it to go on. It proves
//! nothing: `kernel` does that.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{
    Hash, Ranges,
    control::{Acceptance, Control, ControlLink, Earlier, MAX_RANGES, Predecessor, Removal, Seal},
    note::VerifierKey,
    policy::Policy,
    timeline::Timeline,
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

/// What identifies a log, as its block 0 states it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub chain_id: String,
    pub trust: Trust,
    pub predecessor: Option<Predecessor>,
}

impl Identity {
    /// Reads the identity from a `log_created` entry. Any other action gives `None`.
    pub fn of(control: &Control, genesis_hash: Hash) -> Option<Self> {
        let Control::LogCreated(genesis) = control else { return None };
        let trust = Trust {
            origin: genesis.origin.clone(),
            identity_key: genesis.identity_key.clone(),
            genesis_hash,
        };
        Some(Self {
            chain_id: genesis.chain_id.clone(),
            trust,
            predecessor: genesis.predecessor.clone(),
        })
    }
}

/// A legal hold in force. The blocks that it covers may be neither erased nor pruned.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Hold {
    pub placed_at: Micros,
    pub by: String,
    pub reason: String,
    pub filter_block: Option<u64>,
    /// The blocks that it is recorded to cover.
    pub ranges: Ranges,
    pub earlier: Earlier,
    #[serde(default)]
    pub covers_all: bool,
    /// Its filter has been tried on every block under this one.
    #[serde(default)]
    pub matched_below: u64,
}

/// The blocks of one log that records name for removal, and that no hold covered then.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RecordedRemovals {
    pub erased: Ranges,
    pub pruned: Ranges,
}

/// What records say of one log's events in the archive.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Archived {
    pub copied: Ranges,
    pub expired: Ranges,
}

impl Archived {
    /// The events that the archive must still hold.
    pub fn remaining(&self) -> Ranges {
        self.copied.without(&self.expired)
    }
}

/// A record that bears on the age of segments or on the policy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dated {
    pub block: u64,
    /// The greatest `receivedAt` since the record before, its own included.
    pub greatest: Micros,
    pub kind: DatedKind,
}

/// What a `Dated` record says: a seal, a new policy, or a correction of the clock.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum DatedKind {
    Seal { from: u64, latest: Micros },
    Policy(Policy),
    Correction(Micros),
}

/// The entries since the last seal.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OpenSegment {
    pub from: u64,
    /// The earliest and the latest `receivedAt`.
    pub received: Option<(Micros, Micros)>,
    pub controls: Vec<u64>,
}

/// The control entries so far.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ControlCount {
    pub last: Option<u64>,
    pub count: u64,
    /// The block of the first that has `previousControl`. It is 1 unless the first release began
    /// the log.
    pub linked_from: Option<u64>,
}

impl ControlCount {
    /// The members that tie the next control entry to these.
    pub fn next_link(&self) -> ControlLink {
        let follows_first_release = self.linked_from.is_none() && self.last > Some(0);
        ControlLink {
            previous_control: self.last,
            earlier_controls: follows_first_release.then_some(self.count),
        }
    }

    /// Counts the control entry at `block`. Entries must be added in the order of the log.
    pub fn add(&mut self, block: u64, link: ControlLink) {
        self.last = Some(block);
        self.count += 1;
        if link.previous_control.is_some() {
            self.linked_from.get_or_insert(block);
        }
    }
}

/// All that a writer needs in order to append to a log without reading it again. It is cached on
/// disk, so its field names are a stored format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ChainState {
    pub identity: Option<Identity>,
    pub tree: Frontier,
    pub last_hash: Hash,
    /// The key that signs the next checkpoint; unknown only after damage.
    pub epoch_key: Option<VerifierKey>,
    pub greatest_received: Micros,
    pub last_received: Micros,
    pub open: OpenSegment,
    #[serde(default)]
    pub history: Vec<Dated>,
    /// The greatest `receivedAt` since the last of those.
    #[serde(default)]
    pub greatest_undated: Option<Micros>,
    #[serde(default)]
    pub controls: ControlCount,
    /// One past the newest event.
    #[serde(default)]
    pub events_end: u64,
    /// Whether it has a `log_upgraded`.
    #[serde(default)]
    pub is_upgraded: bool,
    /// By chain id, this log's own included.
    #[serde(default)]
    pub archive: BTreeMap<String, Archived>,
    pub holds: BTreeMap<String, Hold>,
    /// The names of the holds that this log has released, which it must not inherit again.
    #[serde(default)]
    pub released: BTreeSet<String>,
    /// Blocks that a record named for erasure, and that no hold covered then.
    pub erased: Ranges,
    /// Blocks that a record named for pruning, and that no hold covered then.
    pub pruned: Ranges,
    /// By chain id.
    pub earlier: BTreeMap<String, RecordedRemovals>,
    /// The block of the newest erasure or pruning record.
    pub last_removal: u64,
    /// The block of the newest `clock_stepped` of more than a day.
    pub last_clock_leap: u64,
    /// The damage that operators have accepted.
    #[serde(default)]
    pub acceptance: Acceptance,
    /// The blocks that the first release's acknowledgements name, until an upgrade restates them
    /// exactly.
    #[serde(default)]
    pub acknowledged_blocks: Ranges,
    /// Whether a `collector_started` still lacks its `collector_stopped`.
    pub running: bool,
    /// The fingerprint of the configuration last recorded.
    pub config: Option<String>,
}

impl ChainState {
    /// The number of entries, which is also the next block number.
    pub fn size(&self) -> u64 {
        self.tree.end()
    }

    /// Takes note of the entry at `block`. The caller adds its leaf to the tree.
    #[inline]
    pub fn count_entry(&mut self, block: u64, kind: Kind, received_at: Micros) {
        let (earliest, latest) = self.open.received.unwrap_or((received_at, received_at));
        self.open.received = Some((earliest.min(received_at), latest.max(received_at)));
        self.greatest_received = self.greatest_received.max(received_at);
        self.greatest_undated = self.greatest_undated.max(Some(received_at));
        self.last_received = received_at;
        match kind {
            Kind::Control => self.open.controls.push(block),
            Kind::Event => self.events_end = block + 1,
        }
    }

    /// The seal that would close the open segment as its next entry.
    pub fn next_seal(&self, now: Micros) -> Seal {
        let segment = Ranges::span(self.open.from, self.size());
        let mut held: BTreeMap<_, _> = self
            .holds
            .iter()
            .map(|(name, hold)| (name.clone(), segment.shared_with(&hold.ranges)))
            .collect();
        held.retain(|_, blocks| !blocks.is_empty());
        // It only repeats the `holds_matched` entries, so it is left out rather than let it outgrow
        // a line.
        if held.values().map(|blocks| blocks.pairs().len()).sum::<usize>() > MAX_RANGES {
            held.clear();
        }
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

    /// The log's id, or the empty string if block 0 has not been read.
    pub fn chain_id(&self) -> &str {
        self.identity.as_ref().map_or("", |identity| &identity.chain_id)
    }

    /// Every block that a hold in force covers, or has not been tried on yet.
    pub fn held(&self) -> Ranges {
        let mut held = Ranges::union(self.holds.values().map(|hold| &hold.ranges));
        let is_linked = self.controls.linked_from.is_some();
        if is_linked {
            for hold in self.holds.values() {
                let unmatched_from = if hold.covers_all { 0 } else { hold.matched_below };
                held.add(unmatched_from, u64::MAX);
            }
        }
        held
    }

    /// The blocks of an earlier log that a hold in force covers.
    pub fn held_earlier(&self, chain_id: &str) -> Ranges {
        if self.holds.values().any(|hold| hold.covers_all) {
            return Ranges::span(0, u64::MAX);
        }
        Ranges::union(self.holds.values().filter_map(|hold| hold.earlier.get(chain_id)))
    }

    /// The blocks of this log that records allow to be erased or pruned.
    pub fn named(&self) -> RecordedRemovals {
        RecordedRemovals { erased: self.erased.clone(), pruned: self.pruned.clone() }
    }

    /// The blocks of an earlier log that this log's records allow to be erased or pruned.
    pub fn recorded_removals_in(&self, chain_id: &str) -> RecordedRemovals {
        self.earlier.get(chain_id).cloned().unwrap_or_default()
    }

    /// The policy last asked for, whether or not it applies yet.
    pub fn newest_policy(&self) -> Option<Policy> {
        self.history.iter().rev().find_map(|dated| match dated.kind {
            DatedKind::Policy(policy) => Some(policy),
            _ => None,
        })
    }

    /// Fills in the fields that the first release did not cache, from a state that was read from
    /// the same log's files.
    pub fn complete_from(&mut self, read: Self) {
        self.history = read.history;
        self.controls = read.controls;
        self.earlier = read.earlier;
        self.archive = read.archive;
        self.acceptance = read.acceptance;
        self.events_end = read.events_end;
    }

    /// Appends a record to `history`, dated by the greatest time since the record before.
    pub fn add_dated(&mut self, block: u64, kind: DatedKind) {
        let greatest = self.greatest_undated.take().unwrap_or(self.last_received);
        self.history.push(Dated { block, greatest, kind });
    }

    fn apply_removal(
        &mut self,
        block: u64,
        removal: &Removal,
        list: fn(&mut RecordedRemovals) -> &mut Ranges,
    ) {
        let mut own = self.named();
        let removable = removal.ranges.below(block).without(&self.held());
        list(&mut own).add_all(&removable);
        self.erased = own.erased;
        self.pruned = own.pruned;
        let mut by_log = vec![(self.chain_id().to_owned(), removable)];
        for (chain_id, ranges) in &removal.earlier {
            let removable = ranges.without(&self.held_earlier(chain_id));
            list(self.earlier.entry(chain_id.clone()).or_default()).add_all(&removable);
            by_log.push((chain_id.clone(), removable));
        }
        if removal.from_archive {
            for (chain_id, blocks) in by_log {
                self.archive.entry(chain_id).or_default().expired.add_all(&blocks);
            }
        }
        self.last_removal = block;
    }

    fn apply_matches(&mut self, held: &BTreeMap<String, Ranges>, below: u64) {
        for (name, ranges) in held {
            if let Some(hold) = self.holds.get_mut(name) {
                hold.ranges.add_all(ranges);
                hold.matched_below = hold.matched_below.max(below);
            }
        }
    }

    /// Applies the control entry at `block`, once its checkpoint is signed.
    pub fn apply(&mut self, block: u64, control: &Control) {
        let is_linked = self.controls.linked_from.is_some();
        match control {
            Control::KeyRotated { next_key, .. } => self.epoch_key = Some((**next_key).clone()),
            Control::SegmentSealed(seal) => {
                self.apply_matches(&seal.held, 0);
                if !is_linked {
                    for hold in self.holds.values_mut() {
                        hold.matched_below = block;
                    }
                }
                self.greatest_received = self.greatest_received.max(seal.latest);
                self.add_dated(block, DatedKind::Seal { from: seal.from, latest: seal.latest });
                self.open = OpenSegment { from: block + 1, ..OpenSegment::default() };
            }
            Control::PolicyChanged(policy) => self.add_dated(block, DatedKind::Policy(*policy)),
            Control::ClockCorrected { .. } => {
                self.add_dated(block, DatedKind::Correction(self.last_received))
            }
            Control::HoldPlaced { name, by, reason, ranges, filter_block, earlier, all } => {
                let hold = self.holds.entry(name.clone()).or_insert_with(|| Hold {
                    placed_at: self.last_received,
                    by: by.clone(),
                    reason: reason.clone(),
                    filter_block: *filter_block,
                    ranges: Ranges::default(),
                    earlier: Earlier::new(),
                    covers_all: false,
                    matched_below: 0,
                });
                hold.filter_block = filter_block.or(hold.filter_block);
                hold.covers_all |= all;
                hold.matched_below = block;
                hold.ranges.add_all(ranges);
                for (log, ranges) in earlier {
                    hold.earlier.entry(log.clone()).or_default().add_all(ranges);
                }
            }
            Control::HoldsMatched { below, held } => self.apply_matches(held, (*below).min(block)),
            Control::HoldReleased { name, .. } => {
                self.holds.remove(name);
                self.released.insert(name.clone());
            }
            Control::EntriesErased(removal) => {
                self.apply_removal(block, removal, |named| &mut named.erased)
            }
            Control::SegmentsPruned(removal) => {
                self.apply_removal(block, removal, |named| &mut named.pruned)
            }
            Control::SegmentsArchived(removal) => {
                let own = (self.chain_id().to_owned(), removal.ranges.below(block));
                for (chain_id, blocks) in removal.earlier.clone().into_iter().chain([own]) {
                    self.archive.entry(chain_id).or_default().copied.add_all(&blocks);
                }
            }
            Control::DamageAcknowledged { acceptance, ranges, .. } => {
                self.acceptance.add(&acceptance.before(self.chain_id(), block));
                if !is_linked {
                    self.acknowledged_blocks.add_all(&ranges.below(block));
                }
            }
            Control::LogUpgraded(acceptance) => {
                self.acceptance.add(&acceptance.before(self.chain_id(), block));
                self.acknowledged_blocks = Ranges::default();
                self.is_upgraded = true;
            }
            Control::CollectorStarted(details) => {
                self.running = true;
                self.config = details.config.clone();
            }
            Control::ConfigChanged(details) => self.config = details.config.clone(),
            Control::CollectorStopped(_) => self.running = false,
            Control::ClockStepped(step)
                if step.seconds.is_none_or(|it| it.unsigned_abs() > 86_400) =>
            {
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

/// The dates of the segments and policies of a folder's logs, given oldest first, for one who means
/// to prune at `now`.
///
/// It is stricter than a verifier about a correction of the clock: only times that are still in the
/// future are set aside. So a correction that was itself made by a wrong clock removes nothing.
pub fn timeline_of(chain_states: &[&ChainState], now: Micros) -> Timeline {
    let mut timeline = Timeline::default();
    let mut greatest_past = Micros::MIN;
    for (log, chain_state) in chain_states.iter().enumerate() {
        for dated in &chain_state.history {
            let latest = match dated.kind {
                DatedKind::Seal { latest, .. } => latest.max(dated.greatest),
                _ => dated.greatest,
            };
            timeline.observe(latest);
            if latest <= now {
                greatest_past = greatest_past.max(latest);
            }
            match dated.kind {
                DatedKind::Seal { from, latest } => {
                    timeline.add_segment(log, from, dated.block, latest)
                }
                DatedKind::Policy(policy) => timeline.add_policy(log, dated.block, policy),
                DatedKind::Correction(at) => {
                    if greatest_past.max(at).plus_days(timeline.notice_days(log, now)) <= now {
                        timeline.correct(now, at);
                    }
                }
            }
        }
        timeline.observe(chain_state.greatest_undated.unwrap_or(Micros::MIN));
    }
    timeline
}
