//! Checks a bundle against the checkpoints that its reader has kept.
//!
//! Root can sign any checkpoint, and send it as a new anchor. So only the earliest anchor that
//! covers an entry counts: the bundle must prove that its own checkpoint extends that one.

use serde::Deserialize;

use crate::{
    chain::{
        Hash, Ranges,
        diagnosis::{Finding, FindingType, Findings},
        kernel::{Anchor, AnchorSource, Outcome},
        note::{Checkpoint, VerifierKey},
        proof,
        state::Trust,
    },
    verify::{
        FixedEntries, Report,
        anchors::{self, Evidence},
    },
};

/// The proof that the bundle's checkpoint extends the log as it was at `size` entries.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Consistency {
    size: u64,
    proof: Vec<String>,
}

/// What a bundle says of its log.
pub struct Claim<'a> {
    pub key: &'a VerifierKey,
    pub checkpoint: &'a Checkpoint,
    pub proofs: &'a [Consistency],
}

impl Claim<'_> {
    /// Says whether each of `blocks` is fixed by the earliest anchor that covers it.
    pub fn check(
        &self,
        blocks: &Ranges,
        evidence: &[Evidence],
        report: &mut Report,
        findings: &mut Findings,
    ) -> bool {
        let trust = Trust {
            origin: self.checkpoint.origin.clone(),
            identity_key: self.key.clone(),
            genesis_hash: Hash::ZERO,
        };
        let sorted = anchors::assign_to_logs(evidence, &[Some(trust)]);
        report.notices.extend(sorted.notices);
        for fault in &sorted.faults {
            let detail = "the bundle's log signed none of the checkpoints here";
            findings.add(Finding::new(
                FindingType::AnchorMismatch,
                (0, 0),
                &fault.file,
                detail,
                &fault.evidence.0,
            ));
        }
        let mut anchors = sorted.anchors.concat();
        anchors.sort();
        let mut rest = blocks.clone();
        let mut fixed = 0;
        let mut is_refuted = false;
        // Anchors of one size must all agree with the bundle, or root has signed two histories.
        for alike in anchors.chunk_by(|a, b| a.size == b.size) {
            let covered = rest.below(alike[0].size);
            rest = rest.without(&covered);
            let Some(bounds) = covered.bounds() else {
                is_refuted |= self.check_later(alike, report, findings);
                continue;
            };
            let objections: Vec<_> =
                alike.iter().filter_map(|anchor| self.objection(anchor, bounds)).collect();
            if objections.is_empty() {
                fixed += covered.count();
                report.anchors.matched += 1;
                let anchor_file = file_of(&alike[0]).into();
                report.fixed_since.push(FixedEntries {
                    ranges: covered,
                    anchor_size: alike[0].size,
                    anchor_file,
                });
            }
            for finding in objections {
                if finding.outcome == Outcome::Failed {
                    report.anchors.refuted += 1;
                } else {
                    report.anchors.unchecked += 1;
                }
                findings.add(finding);
            }
        }
        if let Some(bounds) = rest.bounds() {
            findings.add(unchecked(
                bounds,
                &findings.file,
                "no anchor that was given covers these entries".into(),
            ));
        }
        report.anchored_entries = fixed;
        let newest = anchors.iter().rfind(|anchor| anchor.size < self.checkpoint.size);
        if let Some(newest) =
            newest.filter(|anchor| self.proofs.iter().all(|proof| proof.size != anchor.size))
        {
            report.notices.push(format!(
                "The bundle has no proof from the later anchor of {} entries, so its log may \
                 contradict that one. Have it exported again with all these anchors.",
                newest.size
            ));
        }
        fixed == blocks.count() && !is_refuted
    }

    /// Whether one of these anchors, on which no entry rests, shows that the bundle is of another
    /// history.
    fn check_later(
        &self,
        anchors: &[Anchor],
        report: &mut Report,
        findings: &mut Findings,
    ) -> bool {
        let objections = anchors
            .iter()
            .filter_map(|anchor| self.objection(anchor, (0, anchor.size.saturating_sub(1))));
        let refutations: Vec<_> =
            objections.filter(|finding| finding.outcome == Outcome::Failed).collect();
        report.anchors.refuted += refutations.len() as u64;
        let is_refuted = !refutations.is_empty();
        for finding in refutations {
            findings.add(finding);
        }
        is_refuted
    }

    fn objection(&self, anchor: &Anchor, blocks: (u64, u64)) -> Option<Finding> {
        let Checkpoint { size, root, .. } = *self.checkpoint;
        let stated = self
            .proofs
            .iter()
            .find(|proof| proof.size == anchor.size)
            .map(|proof| &proof.proof[..]);
        let Some(stated) = stated.or((anchor.size == size).then_some(&[])) else {
            let detail = format!(
                "the bundle has no proof from the earliest anchor that covers them, of {} entries",
                anchor.size
            );
            return Some(unchecked(blocks, file_of(anchor), detail));
        };
        let hashes: Option<Vec<_>> = stated.iter().map(|hash| Hash::parse_base64(hash)).collect();
        if hashes.is_some_and(|hashes| {
            proof::proves_consistency(anchor.size, &anchor.root, &hashes, size, &root)
        }) {
            return None;
        }
        let detail = format!(
            "the bundle's log is not the one that had the anchor of {} entries",
            anchor.size
        );
        Some(Finding::new(
            FindingType::AnchorMismatch,
            blocks,
            file_of(anchor),
            detail,
            &anchor.root.0,
        ))
    }
}

fn unchecked(blocks: (u64, u64), file: &str, detail: String) -> Finding {
    Finding {
        outcome: Outcome::Unconfirmed,
        ..Finding::new(FindingType::AnchorUnchecked, blocks, file, detail, &[])
    }
}

fn file_of(anchor: &Anchor) -> &str {
    if let AnchorSource::Outside(name) = &anchor.source { name } else { "checkpoint" }
}
