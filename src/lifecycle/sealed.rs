//! Reads and checks one sealed segment by itself, as pruning must before it gives the events up.

use std::ops::ControlFlow;

use crate::{
    chain::{
        Hash, Ranges,
        control::{Control, Seal},
        item::{Item, check_lines},
        line::{self, Body, Line},
        note::{Signed, VerifierKey},
        tree::Frontier,
    },
    entry::{Kind, Micros},
    error::Result,
    store::{Chunk, Segment},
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
#[derive(Default)]
pub struct CheckedSegment {
    pub seal_hash: Hash,
    pub erased: Ranges,
    pub pruned: Ranges,
    /// The events that have a line of their own, erased or not.
    pub events: Ranges,
}

/// `None` if the segment is damaged or has no seal.
pub fn check(segment: &Segment, key: &VerifierKey) -> Result<Option<CheckedSegment>> {
    let mut sound = CheckedSegment::default();
    // The tree up to the last line, if that line is a seal.
    let mut next = segment.first;
    let mut tree = None::<Frontier>;
    let mut is_signed = false;
    let mut follows = |item: Item| {
        let is_first = next == segment.first;
        let last_hash = sound.seal_hash;
        let sealed = tree.take();
        is_signed = false;
        match item {
            Item::Entry(entry) => {
                let linked =
                    entry.block == next && (is_first || entry.hashes.previous == last_hash);
                next = entry.block + 1;
                sound.seal_hash = entry.hashes.computed;
                if entry.erased {
                    sound.erased.add(entry.block, entry.block);
                }
                if entry.kind == Kind::Event {
                    sound.events.add(entry.block, entry.block);
                }
                if let Some(Control::SegmentSealed(seal)) = entry.known_control() {
                    tree = Frontier::with_roots(entry.block, seal.tree.clone())
                        .filter(|_| seal.from == segment.first);
                    tree.iter_mut().for_each(|tree| tree.push(0, entry.hashes.computed, |_, _| ()));
                }
                linked && entry.is_valid()
            }
            Item::Pruned(run) => {
                sound.pruned.add(run.from, run.to);
                sound.seal_hash = run.last_hash;
                std::mem::replace(&mut next, run.to + 1) == run.from
            }
            Item::Checkpoint(note) => {
                is_signed = sealed.is_some_and(|it| {
                    it.root() == note.checkpoint.root && note.signed_by(key) == Signed::Good
                });
                true
            }
            Item::Unusable(_) => false,
        }
    };
    let check_chunk = |chunk: Chunk| chunk.fault.is_none().then(|| check_lines(&chunk.lines));
    let scanned = segment.scan(0, check_chunk, |items| {
        let holds = items.is_some_and(|items| items.into_iter().all(&mut follows));
        Ok(if holds { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok((scanned.is_continue() && is_signed).then_some(sound))
}
