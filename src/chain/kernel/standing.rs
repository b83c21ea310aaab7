//! Gives every block and every anchor its standing, and marks what an operator has acknowledged.
//!
//! An acknowledgement proves nothing: what it accepts stays unproven. It accepts only the very
//! blocks, hashes and faults that it names, so any other loss or change is open again.

use super::{
    anchor::{AnchorStanding, JudgedAnchor},
    fault::{Fault, FaultKind},
    leaves::Run,
    removals::{Act, Permits, Removals, Replay},
    rule::Rule,
    scan::ScannedLog,
};
use crate::{
    chain::{
        Hash, Ranges,
        control::{Acceptance, AcceptedBlocks, Control},
        policy::Policy,
        state::RecordedRemovals,
    },
    entry::Micros,
};

/// Why blocks are unproven.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// There is no line with the right hash.
    Lost,
    /// The line is there, and neither the right keys nor an anchor vouch for it.
    Unvouched,
    /// Only keys that no proven rotation leads to vouch for it.
    SignedAfterBreak,
    RemovedWithoutRecord,
    RemovedUnderHold,
    RemovedEarly,
    /// The removal would be lawful if the verifier's clock were later.
    RemovedAheadOfClock,
    /// No record allows the removal, but one that is lost may have.
    RemovedByLostRecord,
    /// A record allows the removal, but one that is lost may have forbidden it.
    RemovedAfterLoss,
    /// The event was archived, may not leave the archive yet, and is not there.
    MissingFromArchive,
}

impl Cause {
    /// Whether it only follows from other damage, and so is accepted or open together with that.
    pub fn is_consequence(self) -> bool {
        matches!(self, Self::SignedAfterBreak | Self::RemovedAfterLoss)
    }
}

/// Blocks that are unproven for one cause, and are either all acknowledged or all open.
#[derive(Clone, Debug)]
pub struct Unproven {
    pub cause: Cause,
    pub blocks: Ranges,
    pub is_acknowledged: bool,
}

/// The kernel's results for one log. `proven`, `removed`, `unsigned` and `unproven` divide its
/// blocks between them.
#[derive(Clone)]
pub struct LogProof {
    pub log: ScannedLog,
    pub proven: Ranges,
    pub removed: Ranges,
    pub unsigned: Ranges,
    pub unproven: Vec<Unproven>,
    pub anchors: Vec<JudgedAnchor>,
    pub faults: Vec<Fault>,
    pub acts: Vec<Act>,
    pub is_retired: bool,
    /// The blocks that records allow to be removed, whether or not they are yet.
    pub named: RecordedRemovals,
    /// The events that the archive must hold.
    pub in_archive: Ranges,
    /// The same if archived copies were read, and else empty.
    due_in_copies: Ranges,
    /// The policy that applies to its blocks now.
    pub policy: Policy,
    /// Whether a control entry of this log or an earlier one is lost or unproven, so that `inForce`
    /// would count.
    pub lacks_controls: bool,
    /// What this log and its successors have acknowledged.
    pub acceptance: Acceptance,
    /// Whether the first release acknowledged something here or later, and no upgrade has restated
    /// that yet.
    pub awaits_upgrade: bool,
}

/// What the kernel is told besides the logs.
#[derive(Clone, Default)]
pub struct Given {
    /// The verifier's clock.
    pub now: Micros,
    /// Whether archived copies were read in place of their stubs.
    pub has_archive: bool,
    /// What the first release's acknowledgements accept. It counts only until an upgrade has
    /// recorded it.
    pub restated: Acceptance,
    /// For a backup: the damage that its original has accepted since, or answers for itself.
    pub accepted_by_original: Acceptance,
}

/// Judges a folder's logs, given oldest first.
pub fn judge(mut logs: Vec<ScannedLog>, given: &Given) -> Vec<LogProof> {
    let acceptances = acceptances(&logs, given);
    let pinned: Vec<_> =
        logs.iter().zip(&acceptances).map(|(log, it)| pinned(log, &it.acceptance)).collect();
    let usable: Vec<_> = logs
        .iter()
        .zip(&pinned)
        .map(|(log, pinned)| Ranges::union([&vouched(log), pinned]))
        .collect();
    let replay = Replay::run(&logs, &usable, given.now);
    let policies: Vec<_> = (0..logs.len()).map(|log| replay.policy(log)).collect();
    let mut removals = replay.removals;

    let mut proofs: Vec<LogProof> = Vec::new();
    let mut is_anchored_later = false;
    for (number, accepted) in acceptances.into_iter().enumerate().rev() {
        let LogAcceptance { acceptance, awaits_upgrade } = accepted;
        let mut log = logs.remove(number);
        let mut removals = removals.remove(number);
        removals.archived.add_all(&acceptance.blocks_of(&log.chain_id).archived);
        let in_archive = removals.archived.without(&removals.expiry.allowed());
        log.records = Vec::new();
        let mut proof = LogProof {
            faults: std::mem::take(&mut log.faults),
            log,
            proven: Ranges::default(),
            removed: Ranges::default(),
            unsigned: Ranges::default(),
            unproven: Vec::new(),
            anchors: Vec::new(),
            acts: Vec::new(),
            is_retired: !proofs.is_empty(),
            named: RecordedRemovals {
                erased: removals.erasure.allowed(),
                pruned: removals.pruning.allowed(),
            },
            due_in_copies: if given.has_archive { in_archive.clone() } else { Ranges::default() },
            in_archive,
            policy: policies[number],
            lacks_controls: removals.lacks_controls,
            acceptance,
            awaits_upgrade,
        };
        proof.judge_blocks(&removals, &pinned[number], given.has_archive);
        proof.judge_anchors(&pinned[number], is_anchored_later);
        proof.judge_faults();
        proof.acts = removals.acts;
        is_anchored_later |= !proof.log.anchored.is_empty();
        proofs.push(proof);
    }
    proofs.reverse();
    proofs
}

/// The blocks that some signature or anchor stands for, be it only that of keys after a break.
fn vouched(log: &ScannedLog) -> Ranges {
    Ranges::union([&log.signed, &log.signed_after_break, &log.anchored]).without(&log.lost)
}

/// What one log and its successors accept.
struct LogAcceptance {
    acceptance: Acceptance,
    /// Whether `acceptance` still includes `Given::restated`.
    awaits_upgrade: bool,
}

/// The acceptance of each log, oldest first.
fn acceptances(logs: &[ScannedLog], given: &Given) -> Vec<LogAcceptance> {
    let mut all = Vec::new();
    let mut accepted = given.accepted_by_original.clone();
    let mut is_upgraded = false;
    let mut awaits_upgrade = false;
    for log in logs.iter().rev() {
        let vouched = vouched(log);
        for record in log
            .records
            .iter()
            .rev()
            .filter(|record| record.is_signed && vouched.contains(record.block))
        {
            match &record.control {
                Control::DamageAcknowledged { acceptance, .. } => {
                    accepted.add(&acceptance.before(&log.chain_id, record.block));
                    awaits_upgrade |= !record.is_linked && !is_upgraded;
                }
                Control::LogUpgraded(acceptance) => {
                    accepted.add(&acceptance.before(&log.chain_id, record.block));
                    is_upgraded = true;
                }
                _ => {}
            }
        }
        let mut of_log = accepted.clone();
        if awaits_upgrade {
            of_log.add(&given.restated);
        }
        all.push(LogAcceptance { acceptance: of_log, awaits_upgrade });
    }
    all.reverse();
    all
}

fn run_fingerprint(chain_id: &str, run: &Run) -> Hash {
    Hash::of(format!("run {chain_id} {} {} {}", run.from, run.to, run.digest).as_bytes())
}

/// The blocks next to a loss whose hashes are still those that an acknowledgement pinned.
fn pinned(log: &ScannedLog, accepted: &Acceptance) -> Ranges {
    let runs = log
        .runs
        .iter()
        .filter(|run| accepted.findings.contains(&run_fingerprint(&log.chain_id, run)));
    runs.map(|run| (run.from, run.to)).collect::<Vec<_>>().into()
}

impl Permits {
    fn allowed(&self) -> Ranges {
        Ranges::union([&self.lawful, &self.after_loss])
    }
}

impl LogProof {
    fn judge_blocks(&mut self, removals: &Removals, pinned: &Ranges, has_archive: bool) {
        let log = self.log.clone();
        let mut accepted = self.acceptance.blocks_of(&log.chain_id);
        if !Rule::AcceptanceIsExact.applies() && !self.acceptance.findings.is_empty() {
            accepted = AcceptedBlocks {
                lost: log.lost.clone(),
                removed: Ranges::span(0, log.size),
                ..accepted
            };
        }
        let mut rest = Ranges::between(0, log.size);
        // That the folder has lost a block does not excuse the archive's loss of it.
        let accepted_lost =
            accepted.lost.without(&self.due_in_copies.without(&accepted.unarchived));
        self.set_unproven(&mut rest, Cause::Lost, &log.lost, &accepted_lost);

        if has_archive && Rule::ArchivedEventsStay.applies() {
            let archived = log.pruned.shared_with(&removals.archived);
            let missing = archived.without(&removals.expiry.allowed());
            let ahead = missing.shared_with(&removals.expiry.ahead_of_clock);
            self.set_unproven(&mut rest, Cause::RemovedAheadOfClock, &ahead, &accepted.removed);
            self.set_unproven(&mut rest, Cause::MissingFromArchive, &missing, &accepted.unarchived);
            let after_loss = archived.without(&removals.expiry.lawful);
            self.set_unproven(&mut rest, Cause::RemovedAfterLoss, &after_loss, &after_loss);
        }
        // A record follows its removal, so a lost one can explain only the blocks before it.
        let before_loss = match log.lost_controls.bounds() {
            _ if log.identity.is_none() => Ranges::between(0, log.size),
            Some((_, last)) => Ranges::span(0, last),
            None => Ranges::default(),
        };
        for (gone, permits) in [(&log.erased, &removals.erasure), (&log.pruned, &removals.pruning)]
        {
            let unlawful = gone.without(&permits.lawful);
            let after_loss = unlawful
                .shared_with(&permits.after_loss)
                .shared_with(&Ranges::union([&vouched(&log), pinned]));
            self.set_unproven(&mut rest, Cause::RemovedAfterLoss, &after_loss, &after_loss);
            let unlawful = unlawful.without(&permits.after_loss);
            let causes = [
                (Cause::RemovedAheadOfClock, &permits.ahead_of_clock),
                (Cause::RemovedByLostRecord, &permits.forbidden_after_loss),
                (Cause::RemovedUnderHold, &permits.held),
                (Cause::RemovedEarly, &permits.early),
                (Cause::RemovedByLostRecord, &before_loss),
                (Cause::RemovedWithoutRecord, &unlawful),
            ];
            for (cause, blocks) in causes {
                self.set_unproven(
                    &mut rest,
                    cause,
                    &unlawful.shared_with(blocks),
                    &accepted.removed,
                );
            }
        }

        let proven = rest.shared_with(&Ranges::union([&log.signed, &log.anchored]));
        let gone = Ranges::union([&log.erased, &log.pruned]);
        self.removed = proven.shared_with(&gone);
        self.proven = proven.without(&gone);
        rest = rest.without(&proven);
        self.unsigned = rest.without(&Ranges::between(0, log.claimed));
        rest = rest.without(&self.unsigned);
        self.set_unproven(
            &mut rest,
            Cause::SignedAfterBreak,
            &log.signed_after_break,
            &log.signed_after_break,
        );
        self.set_unproven(&mut rest.clone(), Cause::Unvouched, &rest, pinned);
    }

    /// Takes `blocks` out of those that have no standing yet, and notes why they are unproven.
    fn set_unproven(
        &mut self,
        rest: &mut Ranges,
        cause: Cause,
        blocks: &Ranges,
        accepted: &Ranges,
    ) {
        let blocks = blocks.shared_with(rest);
        *rest = rest.without(&blocks);
        let open = blocks.without(accepted);
        if !open.is_empty() {
            self.unproven.push(Unproven { cause, blocks: open, is_acknowledged: false });
        }
        let acknowledged = blocks.shared_with(accepted);
        if !acknowledged.is_empty() {
            self.unproven.push(Unproven { cause, blocks: acknowledged, is_acknowledged: true });
        }
    }

    fn judge_anchors(&mut self, pinned: &Ranges, is_anchored_later: bool) {
        let anchors = std::mem::take(&mut self.log.anchors);
        let log = &self.log;
        let anchored_end = if is_anchored_later {
            u64::MAX
        } else {
            log.anchored.bounds().map_or(0, |(_, last)| last)
        };
        let accepted = Ranges::union(
            self.unproven.iter().filter(|it| it.is_acknowledged).map(|it| &it.blocks),
        );
        let mut from = 0;
        for (anchor, mut standing) in anchors {
            let block = anchor.size - 1;
            let is_superseded =
                standing == AnchorStanding::Pruned && anchor.is_outside() && block < anchored_end;
            if is_superseded && self.removed.contains(block) && log.signed.contains(block) {
                standing = AnchorStanding::Superseded;
            }
            if standing != AnchorStanding::Matched
                && block < anchored_end
                && !Rule::AnchorsAreKept.applies()
            {
                continue;
            }
            // An anchor that cannot be checked because of accepted damage is part of that damage.
            let is_in_damage = match standing {
                AnchorStanding::BehindLoss => accepted.contains(block) || pinned.contains(block),
                AnchorStanding::Pruned => {
                    is_superseded && (accepted.contains(block) || self.removed.contains(block))
                }
                _ => false,
            };
            let place = format!("anchor_mismatch {} {}", anchor.size, anchor.root);
            // An outside anchor stays refuted as a log that was rolled back grows again. The others
            // pin the log's end.
            let end = if anchor.is_outside() {
                String::new()
            } else {
                format!(" {} {}", log.lines_end, log.last_hash)
            };
            let fingerprint = Hash::of(format!("{place}{end}").as_bytes());
            let is_acknowledged = is_in_damage || self.acceptance.findings.contains(&fingerprint);
            let is_vouching = standing == AnchorStanding::Matched && anchor.is_outside();
            self.anchors.push(JudgedAnchor {
                anchor,
                standing,
                from,
                fingerprint,
                is_acknowledged,
            });
            if is_vouching {
                from = block + 1;
            }
        }
    }

    fn judge_faults(&mut self) {
        if !Rule::ReadersSeeWhatIsProven.applies() {
            self.faults
                .retain(|fault| !matches!(fault.kind, FaultKind::StrayFile | FaultKind::WrongEnd));
        }
        for fault in &mut self.faults {
            let fingerprint = fault.fingerprint(&self.log.chain_id);
            fault.is_acknowledged =
                fingerprint.is_some_and(|it| self.acceptance.findings.contains(&it));
        }
    }

    /// The events that outlived a pruning which made an anchor of their own epoch uncheckable. Root
    /// could have changed them within that epoch, so they are fixed only since a later anchor.
    pub fn events_of_superseded_anchors(&self) -> Ranges {
        let log = &self.log;
        let mut blocks = Vec::new();
        for anchor in self.anchors.iter().filter(|it| it.standing == AnchorStanding::Superseded) {
            let (from, last) = anchor.blocks();
            let earlier_rotations =
                &log.rotations[..log.rotations.partition_point(|block| *block < last)];
            blocks.push((from.max(earlier_rotations.last().copied().unwrap_or(0)), last));
        }
        Ranges::from(blocks).shared_with(&self.proven).without(&log.controls)
    }

    /// The fingerprints that pin the runs next to a loss which `is_wanted` chooses by their blocks.
    pub fn run_fingerprints(&self, is_wanted: impl Fn(&Ranges) -> bool) -> Vec<Hash> {
        let runs = self.log.runs.iter().filter(|run| is_wanted(&Ranges::span(run.from, run.to)));
        runs.map(|run| run_fingerprint(&self.log.chain_id, run)).collect()
    }

    /// What an acknowledgement must state in order to accept all that is open.
    pub fn open_damage(&self) -> Acceptance {
        let chain_id = &self.log.chain_id;
        let mut open = Acceptance::default();
        for unproven in
            self.unproven.iter().filter(|it| !it.is_acknowledged && it.cause != Cause::Unvouched)
        {
            let blocks = open.accepted.entry(chain_id.clone()).or_default();
            let list = match unproven.cause {
                Cause::Lost => &mut blocks.lost,
                Cause::MissingFromArchive => &mut blocks.unarchived,
                _ => &mut blocks.removed,
            };
            list.add_all(&unproven.blocks);
            if unproven.cause == Cause::Lost {
                blocks.unarchived.add_all(&unproven.blocks.shared_with(&self.due_in_copies));
            }
        }
        // Also a run that is proven today, because pruning takes away the links that prove it.
        open.findings.extend(self.run_fingerprints(|_| true));
        open.findings.extend(self.faults.iter().filter_map(|fault| fault.fingerprint(chain_id)));
        let anchors =
            self.anchors.iter().filter(|anchor| anchor.objects() && !anchor.is_acknowledged);
        open.findings.extend(anchors.map(|anchor| anchor.fingerprint));
        open.findings.retain(|fingerprint| !self.acceptance.findings.contains(fingerprint));
        open
    }
}
