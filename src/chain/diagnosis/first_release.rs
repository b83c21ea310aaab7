//! Restates the first release's acknowledgements in the kernel's terms.
//!
//! They name findings by fingerprints that only the line checker can make, and pin no hashes. So
//! they accept the damage beside a finding that they name, as long as no other finding lies there.
//! An upgrade records the result, and from then on this module has no say.

use super::{
    Diagnosed, Finding, FindingType,
    explain::{self, StandIn},
    wording::SegmentFiles,
};
use crate::{
    chain::{
        Hash, Ranges,
        control::{Acceptance, AcceptedBlocks},
        kernel::{self, Cause, Demand, FaultKind, Given, LogProof, ScannedLog},
    },
    entry::Micros,
};

/// Has the kernel judge logs, given oldest first. Returns its results, and what the first release's
/// acknowledgements accept.
pub fn judge(
    logs: Vec<ScannedLog>,
    diagnosed: &[&Diagnosed],
    mut given: Given,
) -> (Vec<LogProof>, Acceptance) {
    let proofs = kernel::judge(logs.clone(), &given);
    for (proof, diagnosed) in proofs.iter().zip(diagnosed).filter(|(proof, _)| proof.awaits_upgrade)
    {
        given.restated.add(&restate(proof, diagnosed, given.now));
    }
    if given.restated == Acceptance::default() {
        return (proofs, given.restated);
    }
    (kernel::judge(logs, &given), given.restated)
}

fn restate(proof: &LogProof, reading: &Diagnosed, now: Micros) -> Acceptance {
    let files = SegmentFiles(&reading.files);
    let diagnosed = &reading.findings;
    let is_named = |finding: &Finding| proof.acceptance.findings.contains(&finding.fingerprint);
    let mut restated = Acceptance::default();
    let mut blocks = AcceptedBlocks::default();
    let mut damaged = Ranges::default();
    for objection in explain::objections(proof, &Demand::Ordinary, &files, now) {
        let mut beside =
            diagnosed.iter().filter(|finding| objection.is_explained_by(finding, &files));
        let is_near =
            |finding: &Finding| objection.blocks.overlaps(&files.around(finding.from, finding.to));
        let is_beside_named =
            beside.clone().any(is_named) && beside.all(|it| is_named(it) || !is_near(it));
        if is_beside_named {
            damaged.add_all(&objection.blocks);
            restated.findings.insert(objection.finding.fingerprint);
        }
        let is_removal = proof.log.erased.overlaps(&objection.blocks)
            || proof.log.pruned.overlaps(&objection.blocks);
        if objection.stand_in == StandIn::None && is_removal && is_removal_named(proof, &objection)
        {
            blocks.removed.add_all(&objection.blocks);
        }
    }
    let lost = proof.unproven.iter().filter(|unproven| unproven.cause == Cause::Lost);
    blocks.lost = Ranges::union(lost.map(|unproven| &unproven.blocks)).shared_with(&damaged);
    let named_places =
        diagnosed.iter().filter(|finding| is_named(finding)).map(|it| files.around(it.from, it.to));
    let open_places = diagnosed
        .iter()
        .filter(|finding| !is_named(finding))
        .map(|it| Ranges::span(it.from, it.to));
    let named_places = Ranges::union(&named_places.collect::<Vec<_>>());
    let open_places = Ranges::union(&open_places.collect::<Vec<_>>());
    let is_accepted = |run: &Ranges| {
        (run.overlaps(&damaged) || run.overlaps(&named_places)) && !run.overlaps(&open_places)
    };
    restated.findings.extend(proof.run_fingerprints(is_accepted));

    for fault in proof.faults.iter().filter(|fault| fault.kind == FaultKind::StrayFile) {
        let name = fault.file.strip_prefix("segments/").unwrap_or(&fault.file);
        let finding = Finding::new(FindingType::StrayFile, (0, 0), "", "", name.as_bytes());
        if is_named(&finding)
            && let Some(fingerprint) = fault.fingerprint(&proof.log.chain_id)
        {
            restated.findings.insert(fingerprint);
        }
    }
    for anchor in &proof.anchors {
        let evidence = &anchor.anchor.root.0;
        let finding = Finding::new(FindingType::AnchorUnchecked, anchor.blocks(), "", "", evidence);
        if is_named(&finding) {
            restated.findings.insert(anchor.fingerprint);
        }
    }
    if blocks != AcceptedBlocks::default() {
        restated.accepted.insert(proof.log.chain_id.clone(), blocks);
    }
    restated
}

/// The first release named a removal by its blocks: each run by itself, or all of a file's whose
/// record may be lost.
fn is_removal_named(proof: &LogProof, objection: &explain::Objection) -> bool {
    let is_named = |fingerprint: &Hash| proof.acceptance.findings.contains(fingerprint);
    let is_erasure = proof.log.erased.overlaps(&objection.blocks);
    let kind = if is_erasure { FindingType::UnlawfulErasure } else { FindingType::UnlawfulPruning };
    let is_run_named =
        |run: &(u64, u64)| is_named(&Finding::new(kind, *run, "", "", &[]).fingerprint);
    is_named(&objection.finding.fingerprint) || objection.blocks.pairs().iter().all(is_run_named)
}
