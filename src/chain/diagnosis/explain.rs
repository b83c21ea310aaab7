//! Describes what the kernel holds against one log, in as few findings as cover it all.
//!
//! A line checker's finding names a fault more precisely than the kernel does, so it stands in for
//! the kernel's objections near it. Whether it counts as acknowledged, and whether it counts at
//! all, is still decided by the kernel.

use super::{
    Diagnosed, Finding, FindingType,
    wording::{self, SegmentFiles},
};
use crate::{
    chain::{
        Ranges,
        kernel::{
            AnchorStanding, Cause, Demand, FaultKind, JudgedAnchor, LogProof, Outcome, Unproven,
        },
    },
    entry::Micros,
};

/// Which of the line checker's findings may stand in for an objection.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum StandIn {
    None,
    /// Any near it, since damage brings such objections with it.
    Any,
    /// Any before it or near it.
    Earlier,
    /// Only one that also speaks of tampering, so that a forgery cannot hide beside a loss.
    Tampering,
}

/// One thing that the kernel holds against a log, in its own words.
pub(super) struct Objection {
    pub finding: Finding,
    pub blocks: Ranges,
    pub stand_in: StandIn,
    pub outcome: Outcome,
    /// Whether the report's notes tell of it, so that it needs a finding only if it fails the log.
    pub is_noted: bool,
}

impl Objection {
    /// Whether this finding of the line checker may be reported in place of the objection.
    pub fn is_explained_by(&self, finding: &Finding, files: &SegmentFiles<'_>) -> bool {
        let is_near = self.blocks.overlaps(&files.around(finding.from, finding.to));
        match self.stand_in {
            StandIn::None => false,
            StandIn::Any => is_near,
            StandIn::Earlier => is_near || self.blocks.touches(finding.from, u64::MAX),
            StandIn::Tampering => is_near && finding.kind.is_tampering(),
        }
    }
}

fn stand_in_for(kind: FaultKind) -> StandIn {
    use FaultKind::*;
    match kind {
        WrongBytes | UnsignedControl | UncheckedIndex | HeadMissing | KeysMissing
        | MisplacedSegment => StandIn::Any,
        KeyLineBroken | ControlsLost => StandIn::Earlier,
        OutOfOrder | BrokenLink | BadSignature | WrongRoot | InvalidControl | HiddenControl
        | WrongSeal => StandIn::Tampering,
        _ => StandIn::None,
    }
}

/// Lists everything that the kernel holds against a log: blocks, faults and anchors.
pub(super) fn objections(
    proof: &LogProof,
    demand: &Demand,
    files: &SegmentFiles<'_>,
    now: Micros,
) -> Vec<Objection> {
    let mut all = Vec::new();
    for unproven in &proof.unproven {
        for (finding, blocks) in wording::of_blocks(unproven, proof, files, now) {
            let part = Unproven { blocks: blocks.clone(), ..*unproven };
            all.push(Objection {
                finding: Finding { acknowledged: unproven.is_acknowledged, ..finding },
                blocks,
                stand_in: match unproven.cause {
                    Cause::Lost => StandIn::Any,
                    Cause::Unvouched | Cause::SignedAfterBreak => StandIn::Earlier,
                    _ => StandIn::None,
                },
                outcome: demand.outcome_of_blocks(&part),
                is_noted: unproven.cause.is_consequence(),
            });
        }
    }
    for fault in &proof.faults {
        all.push(Objection {
            finding: Finding {
                acknowledged: fault.is_acknowledged,
                ..wording::of_fault(fault, proof)
            },
            blocks: fault.blocks.clone(),
            stand_in: stand_in_for(fault.kind),
            outcome: demand.outcome_of_fault(fault, proof.is_retired),
            is_noted: matches!(fault.kind, FaultKind::Unconnected | FaultKind::MirrorAlarm),
        });
    }
    let mut anchors: Vec<_> = proof.anchors.iter().filter(|anchor| anchor.objects()).collect();
    let group_key =
        |it: &&JudgedAnchor| (it.anchor.is_outside(), it.is_acknowledged, it.from, it.standing);
    anchors.sort_by_key(group_key);
    for alike in anchors.chunk_by(|a, b| group_key(a) == group_key(b)) {
        let finding = wording::of_anchors(alike, proof.log.lines_end);
        let is_inner = !alike[0].anchor.is_outside();
        all.push(Objection {
            blocks: Ranges::span(finding.from, finding.to),
            finding: Finding { acknowledged: alike[0].is_acknowledged, ..finding },
            stand_in: match alike[0].standing {
                AnchorStanding::Contradicted if is_inner => StandIn::Tampering,
                _ if is_inner => StandIn::Any,
                _ => StandIn::None,
            },
            outcome: alike
                .iter()
                .map(|anchor| demand.outcome_of_anchor(anchor))
                .max()
                .unwrap_or_default(),
            is_noted: false,
        });
    }
    let doubts = [
        (
            proof.cut_off_from_anchors(demand),
            "a loss lies between these entries and the anchors after them; give an anchor \
             from before that loss",
        ),
        (
            proof.unsigned_in_window(demand),
            "nothing signs these entries, so anybody could have added them",
        ),
    ];
    for (blocks, detail) in doubts {
        let Some(bounds) = blocks.bounds() else { continue };
        all.push(Objection {
            finding: Finding::new(
                FindingType::AnchorUnchecked,
                bounds,
                files.holding(bounds.0),
                detail,
                &[],
            ),
            blocks,
            stand_in: StandIn::None,
            outcome: Outcome::Unconfirmed,
            is_noted: false,
        });
    }
    all
}

/// Returns the findings to report for one log. Each carries the kernel's outcome for it.
pub fn explain(
    proof: &LogProof,
    demand: &Demand,
    diagnosed: &Diagnosed,
    now: Micros,
) -> Vec<Finding> {
    let files = SegmentFiles(&diagnosed.files);
    let objections = objections(proof, demand, &files, now);
    let unproven = Ranges::union(proof.unproven.iter().map(|unproven| &unproven.blocks));
    let mut explained = Vec::new();
    for finding in &diagnosed.findings {
        // The kernel goes on at a rotation, where the line checker waits for a seal.
        if finding.kind == FindingType::Unverifiable && !unproven.touches(finding.from, finding.to)
        {
            continue;
        }
        let related: Vec<_> = objections
            .iter()
            .filter(|objection| objection.is_explained_by(finding, &files))
            .collect();
        let is_open = related.iter().any(|objection| !objection.finding.acknowledged);
        let acknowledged = !is_open || proof.acceptance.findings.contains(&finding.fingerprint);
        let alike =
            related.iter().filter(|objection| objection.finding.acknowledged == acknowledged);
        if !related.is_empty() {
            let outcome =
                alike.map(|objection| objection.outcome).max().unwrap_or(Outcome::Acknowledged);
            explained.push(Finding { acknowledged, outcome, ..finding.clone() });
        }
    }
    let stand_ins = explained.len();
    for objection in objections {
        // An open finding also covers for what is acknowledged beside it, but never the other way
        // round.
        let is_explained = explained[..stand_ins].iter().any(|finding| {
            (objection.finding.acknowledged || !finding.acknowledged)
                && objection.is_explained_by(finding, &files)
        });
        let is_only_a_note = objection.is_noted && objection.outcome.passes();
        if !is_explained && !is_only_a_note {
            explained.push(Finding { outcome: objection.outcome, ..objection.finding });
        }
    }
    explained
}
