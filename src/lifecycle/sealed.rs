//! Reads and checks one sealed segment by itself, as pruning must before it gives the events up.

use crate::{
    chain::{
        Hash, Ranges,
        control::{Control, Seal},
        kernel::{Fault, FaultKind, Scan},
        line::{self, Body, Line},
        state::Identity,
    },
    clock,
    entry::{Kind, Micros},
    error::Result,
    store::{DataDir, Segment, check},
};

/// When the segment's first entry arrived. No seal can state an earlier `latest`.
pub fn first_received(segment: &Segment) -> Result<Option<Micros>> {
    let lines = segment.chunks(0, u64::MAX).next().transpose()?.unwrap_or_default().lines;
    Ok(line::split(&lines).find_map(|bytes| match Line::parse(bytes)? {
        Line::Entry(entry) => Some(entry.received_at),
        _ => None,
    }))
}

/// The seal that ends the segment, unchecked. `last` is the block at which to look for it.
pub fn read_seal(segment: &Segment, last: u64) -> Result<Option<Seal>> {
    let mut seal = None;
    for chunk in segment.chunks(segment.seek(last)?, u64::MAX) {
        for line in line::split(&chunk?.lines).filter_map(Line::parse) {
            let Line::Entry(entry) = line else { continue };
            seal = match (entry.kind, entry.body) {
                (Kind::Control, Body::Present(body)) => match Control::parse(body) {
                    Ok(Some(Control::SegmentSealed(seal))) => Some(seal),
                    _ => None,
                },
                _ => None,
            };
        }
    }
    Ok(seal)
}

/// A segment whose lines chain, without a gap, up to a seal that the log signed.
pub struct CheckedSegment {
    pub seal_hash: Hash,
    pub erased: Ranges,
    pub pruned: Ranges,
    /// The events that have a line of their own, erased or not.
    pub events: Ranges,
}

/// Has the verifier's kernel scan the segment by itself. `None` if it is damaged or has no seal.
pub fn check(segment: &Segment, identity: &Identity) -> Result<Option<CheckedSegment>> {
    let first = segment.first;
    let mut scan = Scan::of_known_log(identity, clock::now());
    scan.begin_file(first, &DataDir::segment_name(first));
    check::read_items(segment, &(), |mut items| {
        scan.feed(&mut items);
        scan.size()
    })?;
    let is_sealed = scan.is_at_seal();
    let log = scan.finish();
    // These two say only that the segments before this one were not read.
    let is_expected =
        |fault: &Fault| matches!(fault.kind, FaultKind::KeyLineBroken | FaultKind::ControlsLost);
    let is_signed = log.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.size == log.size);
    let is_own = log
        .identity
        .as_ref()
        .is_some_and(|own| own.trust.identity_key == identity.trust.identity_key);
    let is_whole = !log.lost.touches(first, u64::MAX) && log.faults.iter().all(is_expected);
    if !(is_sealed && is_signed && is_own && is_whole) {
        return Ok(None);
    }
    let events = log.events_with_lines();
    Ok(Some(CheckedSegment {
        seal_hash: log.last_hash,
        erased: log.erased,
        pruned: log.pruned,
        events,
    }))
}
