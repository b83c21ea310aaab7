//! The rules of removal: what is gone was named by a later record, was under no hold, and if pruned was old enough.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Finding, FindingType, Verifier};
use crate::{
    chain::{
        Hash, Ranges,
        control::{Control, Earlier, InForce, Seal},
        ledger::{EarlierPruning, Ledger, Named},
        policy::PolicyHistory,
    },
    entry::{Kind, Micros},
};

/// A report lists this many of the newest removal records.
const MAX_RECORDS: usize = 10_000;

/// An erasure, pruning or acknowledgement, listed so that an operator's act is never invisible.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RemovalRecord {
    pub block_number: u64,
    pub action: String,
    pub received_at: Micros,
    pub ranges: Ranges,
    #[serde(default, skip_serializing_if = "Earlier::is_empty")]
    pub earlier: Earlier,
    pub by: String,
    pub reason: String,
}

#[derive(Default)]
pub(super) struct Removals {
    erased: Gone,
    pruned: Gone,
    /// The runs of each stub, and its seal's `latest`.
    stubs: Vec<(Ranges, Micros)>,
    /// The first block and the name of each file that lacks something.
    files: Vec<(u64, String)>,
    /// Lost blocks among which a record may have been.
    lost: Ranges,
    /// The policy and the holds are known despite any loss before this block.
    restated_at: u64,
}

#[derive(Default)]
struct Gone {
    seen: Ranges,
    lawful: Ranges,
    held: Ranges,
    early: Ranges,
    /// Named by a record at which a release or a change of policy may have been lost.
    misjudged: Ranges,
}

impl Removals {
    pub fn note_stub(&mut self, runs: &Ranges, latest: Micros) {
        self.stubs.push((runs.clone(), latest));
    }

    pub fn note_loss(&mut self, from: u64, to: u64) {
        self.lost.add(from, to);
    }

    /// A seal says which of its segment's blocks were control entries, so the others held no record.
    pub fn note_seal(&mut self, seal: &Seal) {
        if self.lost.touches(seal.from, seal.to) {
            let events = Ranges::span(seal.from, seal.to).without(&seal.controls.iter().copied().collect());
            self.lost = self.lost.without(&events);
        }
    }

    /// Judges a pruning that was recorded when the greatest `receivedAt` was `recorded`.
    fn judge_age(&mut self, blocks: &Ranges, history: &PolicyHistory, recorded: Micros, now: Micros) {
        let policy = history.at(recorded.min(now)).in_force;
        let young = self.stubs.iter().filter(|(_, latest)| !policy.has_expired(*latest, now));
        let young = Ranges::union(young.map(|(runs, _)| runs));
        self.pruned.early.add_all(&blocks.shared_with(&young));
        self.pruned.lawful.add_all(&blocks.without(&young));
    }
}

impl Verifier {
    fn note_file(&mut self, block: u64) {
        if self.removals.files.last().is_none_or(|(_, name)| *name != self.findings.file) {
            self.removals.files.push((block, self.findings.file.clone()));
        }
    }

    pub(super) fn note_erased(&mut self, block: u64, kind: Kind) {
        if kind == Kind::Control {
            self.findings.compromise(block, block);
            return self.findings.raise(
                FindingType::UnlawfulErasure,
                (block, block),
                "a control entry was erased",
                &[],
            );
        }
        self.note_file(block);
        self.removals.erased.seen.add(block, block);
        self.tally.erased += 1;
    }

    pub(super) fn note_pruned(&mut self, from: u64, to: u64) {
        self.note_file(from);
        self.removals.pruned.seen.add(from, to);
        self.file.pruned.add(from, to);
        self.tally.pruned += to - from + 1;
    }

    /// Judges a removal by the holds and the policy in force at its own record.
    pub(super) fn note_removal(&mut self, block: u64, control: &Control) {
        let (action, removal, gone) = match control {
            Control::EntriesErased(removal) => ("entries_erased", removal, &mut self.removals.erased),
            Control::SegmentsPruned(removal) => ("segments_pruned", removal, &mut self.removals.pruned),
            _ => return,
        };
        let named = removal.ranges.shared_with(&gone.seen);
        let allowed = named.without(&self.ledger.held());
        gone.held.add_all(&named.without(&allowed));
        if self.removals.lost.touches(self.removals.restated_at, block) {
            gone.misjudged.add_all(&named);
        }
        match control {
            Control::EntriesErased(_) => gone.lawful.add_all(&allowed),
            _ => self.removals.judge_age(&allowed, &self.ledger.policy, self.ledger.greatest_received, self.now),
        }
        self.list_act(block, action, &removal.ranges, &removal.by, &removal.reason);
        self.tally.removals.last_mut().into_iter().for_each(|record| record.earlier.clone_from(&removal.earlier));
    }

    /// Takes an acknowledgement's word on what is in force, but only where records may have been lost since the last.
    pub(super) fn catch_up_with(&mut self, block: u64, in_force: &InForce) {
        if self.removals.lost.touches(self.removals.restated_at, block) {
            self.removals.restated_at = block;
            self.ledger.holds.retain(|name, _| in_force.holds.contains(name));
            self.ledger.policy = PolicyHistory::default();
            self.ledger.policy.record(self.ledger.greatest_received, in_force.policy);
        }
    }

    /// Accepts the removals that the logs after this one have recorded for it. Call it after the last line.
    pub fn heed_successors(&mut self, oldest_first: &[Ledger]) {
        self.anchors.accepted_later.extend(oldest_first.iter().flat_map(|successor| &successor.acknowledged));
        let Some(identity) = &self.ledger.identity else { return };
        let mut history = self.ledger.policy.clone();
        for successor in oldest_first {
            if let Some(named) = successor.earlier.get(&identity.chain_id) {
                self.removals.erased.lawful.add_all(&named.erased);
                for EarlierPruning { blocks, greatest_received, policy } in &named.prunings {
                    self.removals.judge_age(blocks, &history.followed_by(policy), *greatest_received, self.now);
                }
            }
            history = history.followed_by(&successor.policy);
        }
    }

    pub(super) fn list_act(&mut self, block: u64, action: &str, ranges: &Ranges, by: &str, reason: &str) {
        if self.tally.removals.len() == MAX_RECORDS {
            self.tally.removals.remove(0);
        }
        self.tally.removals.push(RemovalRecord {
            block_number: block,
            action: action.into(),
            received_at: self.ledger.last_received,
            ranges: ranges.clone(),
            earlier: Earlier::new(),
            by: by.into(),
            reason: reason.into(),
        });
    }

    pub(super) fn judge_removals(&mut self) {
        let Removals { erased, pruned, files, lost, .. } = &self.removals;
        // A record follows its removal, and without block 0 none can be checked.
        let last_lost =
            if self.ledger.identity.is_none() { Some(u64::MAX) } else { lost.pairs().last().map(|it| it.1) };
        let file_of = |block: u64| files.iter().rfind(|(first, _)| *first <= block).map_or("", |(_, name)| name);
        for (kind, verb, gone) in
            [(FindingType::UnlawfulErasure, "erased", erased), (FindingType::UnlawfulPruning, "pruned", pruned)]
        {
            let unexplained = gone.seen.without(&gone.lawful);
            let before_loss = last_lost.map_or_else(Ranges::default, |last| Ranges::span(0, last));
            let unrecorded = before_loss.without(&gone.held).without(&gone.early);
            let in_doubt = unexplained.shared_with(&Ranges::union([&unrecorded, &gone.misjudged]));
            let unlawful = unexplained.without(&in_doubt);
            let causes = [
                (unlawful.shared_with(&gone.held), "under a legal hold"),
                (
                    unlawful.without(&gone.held).shared_with(&gone.early),
                    "before their retention period had ended by this machine's clock",
                ),
                (unlawful.without(&gone.held).without(&gone.early), "without a record that names them"),
            ];
            for (runs, cause) in causes {
                for &(from, to) in runs.pairs() {
                    let detail = format!("these entries were {verb} {cause}");
                    self.findings.add(Finding::new(kind, (from, to), file_of(from), detail, &[]));
                    if kind == FindingType::UnlawfulErasure {
                        self.findings.compromise(from, to);
                    }
                }
            }
            for runs in in_doubt.pairs().chunk_by(|a, b| file_of(a.0) == file_of(b.0)) {
                self.findings.add(record_lost(kind, runs, file_of(runs[0].0)));
            }
        }
    }
}

/// The one finding for a file's removals whose record may be lost. `runs` is not empty.
fn record_lost(kind: FindingType, runs: &[(u64, u64)], file: &str) -> Finding {
    let verb = if kind == FindingType::UnlawfulErasure { "erased" } else { "pruned" };
    let detail = format!("some of these entries were {verb}, and any record that allows it is lost in the damage");
    let (blocks, evidence) = ((runs[0].0, runs[runs.len() - 1].1), serde_json::json!([verb, runs]).to_string());
    Finding::new(FindingType::Unverifiable, blocks, file, detail, evidence.as_bytes())
}

/// Whether an operator has accepted these very removals of one segment, which no record names.
pub fn are_removals_acknowledged(unrecorded: &Named, accepted: &BTreeSet<Hash>) -> bool {
    let is_accepted = |finding: Finding| accepted.contains(&finding.fingerprint);
    [(FindingType::UnlawfulErasure, &unrecorded.erased), (FindingType::UnlawfulPruning, &unrecorded.pruned)]
        .into_iter()
        .all(|(kind, gone)| {
            gone.pairs().iter().all(|run| is_accepted(Finding::new(kind, *run, "", "", &[])))
                || is_accepted(record_lost(kind, gone.pairs(), ""))
        })
}
