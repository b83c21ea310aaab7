//! The rules of removal. It replays the records of all logs, oldest first, and finds which blocks
//! they allow to be gone.
//!
//! A record that restricts counts wherever it is seen. One that permits counts only if it is
//! proven.

use std::collections::BTreeMap;

use super::{
    rule::Rule,
    scan_state::{Record, ScannedLog},
};
use crate::{
    chain::{
        Ranges,
        control::{Control, Earlier, InForce, Removal},
        policy::Policy,
        timeline::Timeline,
    },
    entry::Micros,
};

/// The kinds of operator action that remove events, or loosen what protects them.
#[derive(Clone, Debug, PartialEq)]
pub enum ActKind {
    Erasure,
    Pruning,
    ArchiveExpiry,
    Release {
        hold: String,
    },
    ShorterPolicy(Policy),
    /// It sets aside the times up to this one.
    ClockCorrection {
        greatest: Micros,
    },
    /// A pruning of events that the archive would have kept for longer.
    ArchiveSkipped,
    Acknowledgement,
}

/// Something that an operator did, and that a report must show.
#[derive(Clone, Debug)]
pub struct Act {
    pub kind: ActKind,
    pub block: u64,
    pub received_at: Micros,
    pub ranges: Ranges,
    pub earlier: Earlier,
    pub by: String,
    pub reason: String,
}

/// What the records say of one kind of removal in one log.
#[derive(Clone, Default)]
pub(super) struct Permits {
    pub lawful: Ranges,
    /// Lawful only as far as can be told: a control entry before the record is lost, and may have
    /// forbidden it.
    pub after_loss: Ranges,
    /// Lawful if the verifier's clock is behind.
    pub ahead_of_clock: Ranges,
    /// Forbidden, though a lost control entry may have allowed it.
    pub forbidden_after_loss: Ranges,
    pub held: Ranges,
    pub early: Ranges,
}

/// What the records of all logs allow to be gone from one log.
#[derive(Clone, Default)]
pub(super) struct Removals {
    pub erasure: Permits,
    pub pruning: Permits,
    /// For leaving the archive.
    pub expiry: Permits,
    pub archived: Ranges,
    /// Those that this log records.
    pub acts: Vec<Act>,
    pub lacks_controls: bool,
}

/// A place in a folder's history: the number of a log, and a block in it.
type Position = (usize, u64);

#[derive(Default)]
struct Hold {
    covers_all: bool,
    /// By the log that has the record, and then the log that has the blocks.
    blocks: BTreeMap<(usize, usize), Ranges>,
    /// Its filter has been tried on every block before this.
    matched_below: Position,
}

/// The holds and policies in force while the records are replayed, and the results so far.
pub(super) struct Replay<'a> {
    logs: &'a [ScannedLog],
    now: Micros,
    holds: BTreeMap<String, Hold>,
    timeline: Timeline,
    /// Without the times that are in the verifier's future, for prunings that the first release
    /// recorded.
    first_release_timeline: Timeline,
    /// With every correction of the clock, also one that still waits out its notice.
    corrected_timeline: Timeline,
    has_waiting_correction: bool,
    /// Whether a control entry so far is lost or unproven.
    lacks_controls: bool,
    /// Whether the first release has restated what is in force in this log, which it took to apply
    /// at once.
    has_first_release_restatement: bool,
    pub removals: Vec<Removals>,
}

impl<'a> Replay<'a> {
    /// `logs` are oldest first. `usable` are the blocks of each whose records may permit something.
    pub fn run(logs: &'a [ScannedLog], usable: &[Ranges], now: Micros) -> Self {
        let mut replay = Self {
            logs,
            now,
            holds: BTreeMap::new(),
            timeline: Timeline::default(),
            first_release_timeline: Timeline::default(),
            corrected_timeline: Timeline::default(),
            has_waiting_correction: false,
            lacks_controls: false,
            has_first_release_restatement: false,
            removals: vec![Removals::default(); logs.len()],
        };
        for (number, log) in logs.iter().enumerate() {
            replay.has_first_release_restatement = false;
            replay.removals[number].archived = log.archived_unrecorded.clone();
            if !Rule::HoldsBindSuccessors.applies() {
                replay.holds.clear();
            }
            for record in &log.records {
                replay.lacks_controls |= log.lost_controls.touches(0, record.block);
                replay.observe(record.times.greatest, record.times.greatest_past);
                let is_usable = record.is_signed && usable[number].contains(record.block);
                replay.restrict(number, record);
                if is_usable {
                    replay.permit(number, record);
                }
                replay.lacks_controls |= !is_usable;
            }
            replay.lacks_controls |= !log.lost_controls.is_empty();
            replay.removals[number].lacks_controls = replay.lacks_controls;
            replay.observe(log.times.greatest, log.times.greatest_past);
        }
        replay
    }

    /// The policy that applies to a log's blocks now.
    pub fn policy(&self, log: usize) -> Policy {
        self.timeline.policy(log, self.now).in_force
    }

    fn observe(&mut self, greatest: Micros, greatest_past: Micros) {
        if Rule::NothingIsDatedBack.applies() {
            self.timeline.observe(greatest);
            self.first_release_timeline.observe(greatest_past);
            self.corrected_timeline.observe(greatest);
        }
    }

    fn timelines(&mut self) -> [&mut Timeline; 3] {
        [&mut self.timeline, &mut self.first_release_timeline, &mut self.corrected_timeline]
    }

    /// The blocks that a record in `log` names, by the log that has them. It can name only blocks
    /// before itself.
    fn named(
        &self,
        log: usize,
        record: &Record,
        ranges: &Ranges,
        earlier: &Earlier,
    ) -> Vec<(usize, Ranges)> {
        let mut named = vec![(log, ranges.below(record.block))];
        for (number, older) in self.logs[..log].iter().enumerate() {
            if let Some(blocks) = earlier.get(&older.chain_id) {
                named.push((number, blocks.clone()));
            }
        }
        named
    }

    fn restrict(&mut self, log: usize, record: &Record) {
        match &record.control {
            Control::HoldPlaced { name, ranges, earlier, all, .. } => {
                let named = self.named(log, record, ranges, earlier);
                let hold = self.holds.entry(name.clone()).or_default();
                hold.covers_all |= *all && Rule::HoldsOnEverythingCoverAll.applies();
                hold.matched_below = (log, record.block);
                for (owner, blocks) in named {
                    hold.blocks.entry((log, owner)).or_default().add_all(&blocks);
                }
            }
            Control::HoldsMatched { below, held } => {
                self.add_matches(log, held, (*below).min(record.block))
            }
            Control::SegmentSealed(seal) => {
                self.add_matches(log, &seal.held, 0);
                if !record.is_linked {
                    // The first release tried every hold on a segment as it sealed it.
                    for hold in self.holds.values_mut() {
                        hold.matched_below = (log, record.block);
                    }
                }
                self.observe(
                    seal.latest,
                    if seal.latest <= self.now { seal.latest } else { Micros::MIN },
                );
            }
            Control::SegmentsArchived(removal) => {
                for (owner, blocks) in self.named(log, record, &removal.ranges, &removal.earlier) {
                    self.removals[owner].archived.add_all(&blocks);
                }
            }
            _ => {}
        }
    }

    fn add_matches(&mut self, log: usize, held: &BTreeMap<String, Ranges>, below: u64) {
        for (name, blocks) in held {
            let Some(hold) = self.holds.get_mut(name) else { continue };
            if Rule::MatchesAreHeld.applies() {
                hold.blocks.entry((log, log)).or_default().add_all(blocks);
            }
            if below > 0 {
                hold.matched_below = hold.matched_below.max((log, below));
            }
        }
    }

    fn permit(&mut self, log: usize, record: &Record) {
        match &record.control {
            Control::SegmentSealed(seal) => {
                for timeline in self.timelines() {
                    timeline.add_segment(log, seal.from, record.block, seal.latest);
                }
            }
            Control::PolicyChanged(policy) => self.change_policy(log, record, *policy, "", ""),
            Control::HoldReleased { name, by, reason } => {
                self.release(log, record, name, by, reason)
            }
            Control::EntriesErased(removal) => self.remove(log, record, removal, ActKind::Erasure),
            Control::SegmentsPruned(removal) => {
                let kind =
                    if removal.from_archive { ActKind::ArchiveExpiry } else { ActKind::Pruning };
                self.remove(log, record, removal, kind);
            }
            Control::ClockCorrected { by, reason } => {
                let greatest = self.timeline.clock();
                self.correct_clock(log, record.received_at);
                self.list(log, act(record, ActKind::ClockCorrection { greatest }, by, reason));
            }
            Control::DamageAcknowledged { ranges, by, reason, in_force, .. } => {
                self.list(
                    log,
                    Act {
                        ranges: ranges.clone(),
                        ..act(record, ActKind::Acknowledgement, by, reason)
                    },
                );
                if let Some(in_force) = in_force {
                    self.restate(log, record, in_force, by, reason);
                }
            }
            _ => {}
        }
    }

    fn list(&mut self, log: usize, act: Act) {
        if Rule::ActsAreListed.applies() {
            self.removals[log].acts.push(act);
        }
    }

    fn change_policy(
        &mut self,
        log: usize,
        record: &Record,
        policy: Policy,
        by: &str,
        reason: &str,
    ) {
        // A successor's first policy shortens nothing of its own, but it does that of the log
        // before.
        let affected = if record.block == 1 { log.checked_sub(1) } else { Some(log) };
        let before = affected
            .map(|log| self.timeline.policy(log, self.timeline.clock().min(self.now)).in_force);
        if before.is_some_and(|before| policy.longer_of(before) != policy) {
            self.list(log, act(record, ActKind::ShorterPolicy(policy), by, reason));
        }
        for timeline in self.timelines() {
            timeline.add_policy(log, record.block, policy);
        }
    }

    fn release(&mut self, log: usize, record: &Record, name: &str, by: &str, reason: &str) {
        self.holds.remove(name);
        self.list(log, act(record, ActKind::Release { hold: name.into() }, by, reason));
    }

    /// An acknowledgement's statement of what is in force counts only after the loss of a control
    /// entry. Even then it is no more than a change of policy and some releases.
    fn restate(&mut self, log: usize, record: &Record, in_force: &InForce, by: &str, reason: &str) {
        if !Rule::InForceWaitsOutTheNotice.applies() {
            self.holds.clear();
            self.has_first_release_restatement = true;
        }
        // The first release also believed it where only events were lost.
        if !record.is_linked && self.logs[log].lost.touches(0, record.block) {
            self.has_first_release_restatement = true;
        }
        if !self.lacks_controls {
            return;
        }
        self.change_policy(log, record, in_force.policy, by, reason);
        let dropped: Vec<_> =
            self.holds.keys().filter(|name| !in_force.holds.contains(name)).cloned().collect();
        for name in dropped {
            self.release(log, record, &name, by, reason);
        }
    }

    /// A correction waits out the notice like a shorter policy, counted from the greatest time that
    /// has really passed.
    fn correct_clock(&mut self, log: usize, corrected_at: Micros) {
        let notice_days = self.timeline.notice_days(log, self.now);
        let due = self.first_release_timeline.clock().max(corrected_at).plus_days(notice_days);
        if due <= self.now || !Rule::CorrectionsWaitOutTheNotice.applies() {
            self.timeline.correct(corrected_at, corrected_at);
        } else {
            self.has_waiting_correction = true;
        }
        self.corrected_timeline.correct(corrected_at, corrected_at);
    }

    fn remove(&mut self, log: usize, record: &Record, removal: &Removal, kind: ActKind) {
        for (owner, named) in self.named(log, record, &removal.ranges, &removal.earlier) {
            let free = self.without_held(named.clone(), owner, log, record);
            let (due, due_later) = match kind {
                ActKind::Erasure => (free.clone(), Ranges::default()),
                _ => self.split_by_age(&free, owner, record, removal.from_archive),
            };
            let rests_on_loss =
                self.lacks_controls || self.is_under_first_release_restatement(record);
            let rests_on_loss = rests_on_loss && Rule::InForceWaitsOutTheNotice.applies();
            if kind == ActKind::Pruning {
                self.list_skipped_archive(log, owner, record, removal, &due);
            }
            let of_owner = &mut self.removals[owner];
            let permits = match kind {
                ActKind::Erasure => &mut of_owner.erasure,
                ActKind::ArchiveExpiry => &mut of_owner.expiry,
                _ => &mut of_owner.pruning,
            };
            permits.ahead_of_clock.add_all(&due_later);
            if rests_on_loss {
                permits.after_loss.add_all(&due);
                permits.forbidden_after_loss.add_all(&named.without(&due));
            } else {
                permits.lawful.add_all(&due);
                permits.held.add_all(&named.without(&free));
                permits.early.add_all(&free.without(&due));
            }
        }
        let named = Act {
            ranges: removal.ranges.clone(),
            ..act(record, kind, &removal.by, &removal.reason)
        };
        self.list(log, Act { earlier: removal.earlier.clone(), ..named });
    }

    /// An operator may prune without the archive, but that ends events sooner than the policy says,
    /// and must show.
    fn list_skipped_archive(
        &mut self,
        log: usize,
        owner: usize,
        record: &Record,
        removal: &Removal,
        due: &Ranges,
    ) {
        let has_archive = self.policy(owner).archive_days.is_some()
            || self.removals.iter().any(|it| !it.archived.is_empty());
        if !record.is_linked || !has_archive {
            return;
        }
        let (outlived, _) = self.split_by_age(due, owner, record, true);
        let known = &self.removals[owner];
        let spared =
            [&outlived, &known.archived, &known.pruning.lawful, &self.logs[owner].controls];
        let blocks = spared.into_iter().fold(due.clone(), |blocks, spared| blocks.without(spared));
        if blocks.is_empty() {
            return;
        }
        let mut skipped = act(record, ActKind::ArchiveSkipped, &removal.by, &removal.reason);
        if owner == log {
            skipped.ranges = blocks;
        } else {
            skipped.earlier.insert(self.logs[owner].chain_id.clone(), blocks);
        }
        self.list(log, skipped);
    }

    fn is_under_first_release_restatement(&self, record: &Record) -> bool {
        self.has_first_release_restatement
            && (!record.is_linked || !Rule::InForceWaitsOutTheNotice.applies())
    }

    /// Takes out of some blocks of the log `owner` those that a hold covers, or has not been tried
    /// on yet.
    fn without_held(
        &self,
        mut blocks: Ranges,
        owner: usize,
        log: usize,
        record: &Record,
    ) -> Ranges {
        for hold in self.holds.values() {
            // The first release placed a hold anew in each successor, and went by that alone.
            let binding = hold
                .blocks
                .iter()
                .filter(|((by, of), _)| *of == owner && (record.is_linked || *by == log));
            for (_, held) in binding {
                blocks = blocks.without(held);
            }
            let (matched_log, matched_below) = hold.matched_below;
            let must_be_matched = record.is_linked && Rule::UnmatchedBlocksStay.applies();
            if hold.covers_all || (must_be_matched && matched_log < owner) {
                return Ranges::default();
            }
            if must_be_matched && matched_log == owner {
                blocks = blocks.below(matched_below);
            }
        }
        blocks
    }

    /// Those of `blocks` that are old enough to prune, and those that would be if the verifier's
    /// clock were later.
    fn split_by_age(
        &self,
        blocks: &Ranges,
        owner: usize,
        record: &Record,
        from_archive: bool,
    ) -> (Ranges, Ranges) {
        if self.is_under_first_release_restatement(record) {
            return (blocks.clone(), Ranges::default());
        }
        let expired = |timeline: &Timeline, now: Micros| {
            let policy =
                timeline.policy(owner, timeline.clock().max(record.received_at).min(now)).in_force;
            let days = if from_archive { policy.days_in_all() } else { policy.days };
            blocks.shared_with(&timeline.older_than(owner, days, now))
        };
        let due = expired(
            if record.is_linked { &self.timeline } else { &self.first_release_timeline },
            self.now,
        );
        let doubts_clock = record.received_at > self.now || self.has_waiting_correction;
        if !doubts_clock || !Rule::ClockDoubtIsNamed.applies() {
            return (due, Ranges::default());
        }
        let due_later =
            expired(&self.corrected_timeline, self.now.max(record.received_at)).without(&due);
        (due, due_later)
    }
}

fn act(record: &Record, kind: ActKind, by: &str, reason: &str) -> Act {
    Act {
        kind,
        block: record.block,
        received_at: record.received_at,
        ranges: Ranges::default(),
        earlier: Earlier::new(),
        by: by.into(),
        reason: reason.into(),
    }
}
