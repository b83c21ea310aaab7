//! What the lines so far add up to, as the writer and the mirror need it to go on. It proves
//! nothing: `kernel` does that.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{
    Hash, Ranges,
    age::{LEAST_STEP, RecordedStep},
    control::{Acceptance, ClockStep, Control, ControlLink, Predecessor, Removal, Seal},
    holds::{Hold, Holds},
    note::VerifierKey,
    policy::Policy,
    timeline::Timeline,
    tree::Frontier,
};
use crate::entry::{Kind, Micros};

/// A seal's `held` only repeats other records, so it is left out beyond this many ranges.
const MAX_RANGES_IN_SEAL: usize = 10_000;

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
    /// Its own `receivedAt`. A state that an earlier release cached lacks it.
    #[serde(default)]
    pub at: Option<Micros>,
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
    /// Control entries that were lost or damaged when the log was read. Any may have been a hold.
    #[serde(default)]
    pub unread_controls: Ranges,
    /// One past the newest event.
    #[serde(default)]
    pub events_end: u64,
    /// Whether it has a `log_upgraded`.
    #[serde(default)]
    pub is_upgraded: bool,
    /// By chain id, this log's own included.
    #[serde(default)]
    pub archive: BTreeMap<String, Archived>,
    pub holds: Holds,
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
    /// The steps of the clock that bear on the age of segments.
    #[serde(default)]
    pub clock_steps: Vec<RecordedStep>,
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
        let (earliest, latest) = self.open.received.unwrap_or((now, now));
        Seal {
            from: self.open.from,
            to: self.size(),
            earliest: earliest.min(now),
            latest: latest.max(now),
            controls: [&self.open.controls[..], &[self.size()]].concat(),
            held: self.held_in_open_segment(),
            tree: self.tree.roots().to_vec(),
        }
    }

    fn held_in_open_segment(&self) -> BTreeMap<String, Ranges> {
        let mut held = BTreeMap::new();
        let mut ranges = 0;
        for (name, hold) in &self.holds {
            let blocks = hold.ranges.within(self.open.from, self.size());
            ranges += blocks.pairs().len();
            if ranges > MAX_RANGES_IN_SEAL {
                return BTreeMap::new();
            }
            if !blocks.is_empty() {
                held.insert(name.clone(), blocks);
            }
        }
        held
    }

    /// Counts the control entry at `block`, and notes if the one before it was not read.
    pub fn count_control(&mut self, block: u64, link: ControlLink) {
        if let Some(previous) = link.previous_control
            && Some(previous) > self.controls.last
        {
            self.unread_controls.add(previous, previous);
        }
        self.controls.add(block, link);
    }

    /// The log's id, or the empty string if block 0 has not been read.
    pub fn chain_id(&self) -> &str {
        self.identity.as_ref().map_or("", |identity| &identity.chain_id)
    }

    /// Of the blocks `from` to `to` of this log or an earlier one, those that a hold in force
    /// covers or has not been tried on yet.
    pub fn held_within(&self, chain_id: &str, from: u64, to: u64) -> Ranges {
        let mut held = self.recorded_as_held(chain_id, from, to);
        if chain_id == self.chain_id() && self.controls.linked_from.is_some() {
            let unmatched_from = self.holds.values().map(|hold| hold.matched_below).min();
            if let Some(unmatched_from) = unmatched_from {
                held.add_all(&Ranges::span(unmatched_from.max(from), to));
            }
        }
        held
    }

    /// Does what `held_within` does, but leaves out the blocks that are only not tried yet.
    pub fn recorded_as_held(&self, chain_id: &str, from: u64, to: u64) -> Ranges {
        let mut held = Ranges::default();
        for hold in self.holds.values() {
            held.add_all(&self.covered_by(hold, chain_id, from, to));
        }
        held
    }

    /// Those of the blocks that one hold is recorded to cover.
    pub fn covered_by(&self, hold: &Hold, chain_id: &str, from: u64, to: u64) -> Ranges {
        if hold.covers_all {
            return Ranges::span(from, to);
        }
        if chain_id == self.chain_id() {
            return hold.ranges.within(from, to);
        }
        hold.earlier.get(chain_id).map(|blocks| blocks.within(from, to)).unwrap_or_default()
    }

    fn without_held(&self, chain_id: &str, blocks: &Ranges) -> Ranges {
        let Some((from, to)) = blocks.bounds() else { return Ranges::default() };
        blocks.without(&self.held_within(chain_id, from, to))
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
        self.clock_steps = read.clock_steps;
        self.controls = read.controls;
        self.earlier = read.earlier;
        self.archive = read.archive;
        self.acceptance = read.acceptance;
        self.events_end = read.events_end;
    }

    /// Appends a record to `history`, dated by the greatest time since the record before.
    pub fn add_dated(&mut self, block: u64, kind: DatedKind) {
        let greatest = self.greatest_undated.take().unwrap_or(self.last_received);
        self.history.push(Dated { block, greatest, at: Some(self.last_received), kind });
    }

    fn apply_removal(
        &mut self,
        block: u64,
        removal: &Removal,
        list: fn(&mut RecordedRemovals) -> &mut Ranges,
    ) {
        let removable = self.without_held(self.chain_id(), &removal.ranges.below(block));
        let mut own = RecordedRemovals {
            erased: std::mem::take(&mut self.erased),
            pruned: std::mem::take(&mut self.pruned),
        };
        list(&mut own).add_all(&removable);
        self.erased = own.erased;
        self.pruned = own.pruned;
        let mut by_log = vec![(self.chain_id().to_owned(), removable)];
        for (chain_id, ranges) in &removal.earlier {
            let removable = self.without_held(chain_id, ranges);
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
                    ..Hold::default()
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
            Control::ClockStepped(step) => self.apply_clock_step(block, step),
            Control::LogCreated(_) | Control::LogRecovered { .. } | Control::MessagesDropped(_) => {
            }
        }
    }

    fn apply_clock_step(&mut self, block: u64, step: &ClockStep) {
        if step.seconds.is_none_or(|seconds| seconds.unsigned_abs() > 86_400) {
            self.last_clock_leap = block;
        }
        if step.seconds.is_some() && step.to.0.abs_diff(step.from.0) > LEAST_STEP.unsigned_abs() {
            let ClockStep { from, to, while_stopped, .. } = *step;
            self.clock_steps.push(RecordedStep { block, from, to, while_stopped });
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
