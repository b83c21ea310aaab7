//! A finding for each kind of thing that the kernel can hold against a log.

use super::{Finding, FindingType, finding::Location};
use crate::{
    chain::{
        Ranges,
        kernel::{
            AnchorSource, AnchorStanding, Cause, Fault, FaultKind, JudgedAnchor, LogProof, Unproven,
        },
    },
    entry::Micros,
};

/// A log's segments: the first block of each, and its file.
pub struct SegmentFiles<'a>(pub &'a [(u64, String)]);

impl SegmentFiles<'_> {
    fn position(&self, block: u64) -> usize {
        self.0.partition_point(|(first, _)| *first <= block).saturating_sub(1)
    }

    /// The name of the segment file in which this block belongs.
    pub fn holding(&self, block: u64) -> &str {
        self.0.get(self.position(block)).map_or("segments", |(_, name)| name)
    }

    /// The blocks that damage in `from` to `to` can leave unproven: those of its own segments, and
    /// of the next.
    pub fn around(&self, from: u64, to: u64) -> Ranges {
        let start = self.0.get(self.position(from)).map_or(0, |(first, _)| *first);
        let next = self.position(to.saturating_add(1)) + 1;
        Ranges::span(
            start.min(from.saturating_sub(1)),
            self.0.get(next).map_or(u64::MAX, |(first, _)| *first),
        )
    }
}

/// The findings for unproven blocks, each with the blocks that it stands for.
pub fn of_blocks(
    unproven: &Unproven,
    proof: &LogProof,
    files: &SegmentFiles<'_>,
    now: Micros,
) -> Vec<(Finding, Ranges)> {
    let whole = |kind, detail: &str| in_each_file(&unproven.blocks, files, kind, detail, "");
    match unproven.cause {
        Cause::Lost => {
            return whole(FindingType::SegmentMissing, "no line stands for these entries");
        }
        Cause::Unvouched => {
            return whole(
                FindingType::Unverifiable,
                "no signature that holds covers these entries",
            );
        }
        Cause::SignedAfterBreak => {
            let detail =
                "the line of keys is broken before these entries, and no anchor covers them";
            return whole(FindingType::Unverifiable, detail);
        }
        Cause::MissingFromArchive => {
            let detail = "the archive has lost these entries, which it must keep until \
                          archive_days have passed";
            return whole(FindingType::SegmentMissing, detail);
        }
        _ => {}
    }
    let mut findings = Vec::new();
    let kinds = [
        (FindingType::UnlawfulErasure, "erased", &proof.log.erased),
        (FindingType::UnlawfulPruning, "pruned", &proof.log.pruned),
    ];
    for (kind, verb, gone) in kinds {
        let blocks = unproven.blocks.shared_with(gone);
        let in_files = |kind, detail: String| in_each_file(&blocks, files, kind, &detail, verb);
        let each_run = |cause: &str| {
            let finding = |&(from, to): &(u64, u64)| {
                let detail = format!("these entries were {verb} {cause}");
                (
                    Finding::new(kind, (from, to), files.holding(from), detail, &[]),
                    Ranges::span(from, to),
                )
            };
            blocks.pairs().iter().map(finding).collect::<Vec<_>>()
        };
        findings.extend(match unproven.cause {
            Cause::RemovedUnderHold => each_run("under a legal hold"),
            Cause::RemovedEarly => {
                each_run("before their retention period had ended by this machine's clock")
            }
            Cause::RemovedByLostRecord => in_files(
                FindingType::Unverifiable,
                format!(
                    "some of these entries were {verb}, and any record that allows it is lost \
                     in the damage"
                ),
            ),
            Cause::RemovedAfterLoss => in_files(
                FindingType::Unverifiable,
                format!(
                    "some of these entries were {verb} after a loss that may have taken a \
                     hold or a policy"
                ),
            ),
            Cause::RemovedAheadOfClock => in_files(
                FindingType::ClockBehind,
                format!(
                    "these entries were pruned by a clock later than this machine's, which \
                     says {now}"
                ),
            ),
            _ => each_run("without a record that names them"),
        });
    }
    findings
}

fn in_each_file(
    blocks: &Ranges,
    files: &SegmentFiles<'_>,
    kind: FindingType,
    detail: &str,
    verb: &str,
) -> Vec<(Finding, Ranges)> {
    let finding = |runs: &[(u64, u64)]| {
        let bounds = (runs[0].0, runs[runs.len() - 1].1);
        // The first release made the fingerprint of a removal whose record is lost in this way.
        let evidence = serde_json::json!([verb, runs]).to_string();
        (
            Finding::new(kind, bounds, files.holding(bounds.0), detail, evidence.as_bytes()),
            runs.to_vec().into(),
        )
    };
    blocks.pairs().chunk_by(|a, b| files.holding(a.0) == files.holding(b.0)).map(finding).collect()
}

/// One finding for anchors that object alike. `anchors` is not empty, and is in order of size.
pub fn of_anchors(anchors: &[&JudgedAnchor], lines_end: u64) -> Finding {
    let first = anchors[0];
    let last = anchors[anchors.len() - 1];
    let (kind, named, blocks, detail) = match first.standing {
        AnchorStanding::Unreached => {
            let signed = last.anchor.size;
            let detail = format!(
                "{signed} entries were signed, but the log ends after {lines_end}: it was cut \
                 or rolled back"
            );
            (FindingType::AnchorMismatch, last, (lines_end, signed - 1), detail)
        }
        AnchorStanding::Pruned => {
            let detail = "an anchor lies among pruned entries, where it cannot be checked, and no \
                 later one stands in for it";
            (FindingType::AnchorUnchecked, last, last.blocks(), detail.into())
        }
        AnchorStanding::BehindLoss => {
            let detail =
                "an anchor cannot be checked, because entries before it are lost or changed";
            (FindingType::AnchorUnchecked, last, last.blocks(), detail.into())
        }
        // Every later anchor differs too; the first one shows where the first change lies.
        _ => {
            let size = first.anchor.size;
            let detail = format!(
                "the checkpoint of {size} entries kept here has another root: the log was rewritten"
            );
            // Once that is accepted, any block that one of them covers may have changed.
            let end = if first.is_acknowledged { last } else { first };
            (FindingType::AnchorMismatch, first, (first.blocks().0, end.blocks().1), detail)
        }
    };
    let file = match &named.anchor.source {
        AnchorSource::Folder => "checkpoint",
        AnchorSource::Successor => "segments",
        AnchorSource::Outside(name) => name,
    };
    let location = if named.anchor.is_outside() { Location::Anchors } else { Location::Folder };
    Finding {
        fingerprint: first.fingerprint,
        location,
        ..Finding::new(kind, blocks, file, detail, &[])
    }
}

/// The finding for a fault. It has the fault's own fingerprint if that can be acknowledged.
pub fn of_fault(fault: &Fault, proof: &LogProof) -> Finding {
    use FindingType::*;
    let (kind, detail) = match fault.kind {
        FaultKind::WrongBytes => (MalformedLine, "some bytes here are no sound line of the log"),
        FaultKind::OutOfOrder => {
            (OutOfOrder, "a line repeats, was inserted, or stands out of order")
        }
        FaultKind::BrokenLink => (ChainBroken, "an entry does not follow from the one before"),
        FaultKind::BadSignature => {
            (BadSignature, "a checkpoint is not signed by the keys in force at the time")
        }
        FaultKind::WrongRoot => {
            (CheckpointMismatch, "the entries before a checkpoint are not the ones that it signs")
        }
        FaultKind::UnsignedControl => {
            (UnsignedControl, "no good checkpoint follows a control entry")
        }
        FaultKind::InvalidControl => (
            InvalidControl,
            "a control entry lacks a member that it must have, or stands in the wrong place",
        ),
        FaultKind::HiddenControl => {
            (ControlHidden, "the log names a control entry that cannot be seen in it")
        }
        FaultKind::ControlsLost => {
            (Unverifiable, "control entries of the first release are lost before this block")
        }
        FaultKind::KeyLineBroken => {
            (Unverifiable, "no proven rotation leads to the key that signs from here on")
        }
        FaultKind::MisplacedSegment => {
            (SealMismatch, "a segment is misnamed, lacks its seal, or goes on after it")
        }
        FaultKind::WrongSeal => {
            (SealMismatch, "the seal states other blocks, times or hashes than its segment has")
        }
        FaultKind::StrayFile => {
            (StrayFile, "this is no part of the log, but tools would read it as one; move it away")
        }
        FaultKind::LinesInTornWrite => (
            MalformedLine,
            "behind the log's end lie lines that no crash leaves, and that other tools would show",
        ),
        FaultKind::Unconnected => (
            SegmentMissing,
            "an unfinished backup left this segment, which is no part of the log; run the \
             backup again",
        ),
        FaultKind::DoctoredIndex => (
            IndexMismatch,
            "the search index does not agree with these entries, so a search may have missed some",
        ),
        FaultKind::UncheckedIndex => (
            Unverifiable,
            "the search index describes bytes that cannot be read; delete this file, which is \
             rebuilt",
        ),
        FaultKind::HeadMissing => (
            TailMissing,
            "the folder's copy of the newest checkpoint is missing or is not this log's, so \
             the log may have been cut",
        ),
        FaultKind::KeysMissing => (
            KeyMismatch,
            "the keys on disk are not the ones in force at the log's end: the log was cut, or \
             a key was lost",
        ),
        FaultKind::WrongCopy => (
            CheckpointMismatch,
            "the archived copy has other entries for these blocks than the folder",
        ),
        FaultKind::WrongEnd => {
            (CheckpointMismatch, "this retired log does not end where its successor says")
        }
        FaultKind::Break => (LogBreak, "this log succeeds another"),
        FaultKind::MirrorAlarm => (MirrorAlarm, "the mirror has an open alarm for this log"),
        FaultKind::NotTheTrustedLog => {
            (TrustMismatch, "this is not the log that the trust file names")
        }
        FaultKind::ForeignAnchors => {
            (AnchorMismatch, "this log signed none of the checkpoints here")
        }
        FaultKind::Silent => (Silent, "nothing has been signed for too long"),
    };
    let blocks = fault.blocks.bounds().unwrap_or_default();
    let finding = Finding::new(
        kind,
        blocks,
        &fault.file,
        fault.detail.as_deref().unwrap_or(detail),
        &fault.evidence.0,
    );
    let is_of_anchors = fault.kind == FaultKind::ForeignAnchors;
    Finding {
        location: if is_of_anchors { Location::Anchors } else { Location::Folder },
        fingerprint: fault.fingerprint(&proof.log.chain_id).unwrap_or(finding.fingerprint),
        ..finding
    }
}
