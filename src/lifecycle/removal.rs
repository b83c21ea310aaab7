//! Carries out recorded removals in one segment, wherever it lies: in the log, an archive, a backup
//! or a mirror.

use std::path::Path;

use super::holds::HoldGuard;
use crate::{
    chain::{
        Hash, Ranges,
        line::{Body, EntryLine, Line, Pruned},
        state::RecordedRemovals,
        tree::Frontier,
    },
    entry::Kind,
    error::Result,
    index,
    object_storage::{Storage, View},
    store::{
        Chunk, DataDir, Segment,
        rewrite::{self, CompressionLevel, Editor, Unreadable},
    },
};

/// The holds as they apply to one segment. A removal passes over what they cover, although it was
/// recorded before they were placed.
pub struct Protection<'a> {
    guard: &'a HoldGuard,
    recorded: Ranges,
    /// Whether an event must be both among `recorded` and matched by a filter. Otherwise one is enough.
    needs_both: bool,
    has_kept_some: bool,
}

impl<'a> Protection<'a> {
    /// Prepares the holds for the segment of the blocks `first` to `last`.
    pub(super) fn new(guard: &'a HoldGuard, chain_id: &str, first: u64, last: u64) -> Self {
        let recorded = guard.recorded(chain_id, first, last);
        Self { guard, recorded, needs_both: false, has_kept_some: false }
    }

    /// Prepares them for a backup's copy, which may have events that were gone before a hold was
    /// placed. Those must not come back, so only what the hold has found is kept.
    pub fn for_backup(guard: &'a HoldGuard, chain_id: &str, first: u64, last: u64) -> Self {
        let recorded = guard.listed(chain_id, first, last);
        Self { guard, recorded, needs_both: true, has_kept_some: false }
    }

    /// Whether it has kept an event from a removal.
    pub fn has_kept_some(&self) -> bool {
        self.has_kept_some
    }

    fn keeps(&mut self, event: &EntryLine<'_>) -> bool {
        if !matches!(event.body, Body::Present(_)) {
            return false;
        }
        let is_held = match (self.recorded.contains(event.block), self.needs_both) {
            (true, false) => true,
            (false, true) => false,
            _ => self.guard.matches(event),
        };
        self.has_kept_some |= is_held;
        is_held
    }
}

/// Applies the recorded removals to the segment that begins at `first`, and returns whether it
/// changed. Nothing may append to that segment meanwhile. A pruned run ends at each size in
/// `splits`, so that consistency from that size can still be proved. A mirror has no `protection`,
/// since it cannot read the filters of holds.
pub fn apply_to_segment(
    dir: &DataDir,
    first: u64,
    removals: &RecordedRemovals,
    splits: &[u64],
    protection: Option<&mut Protection<'_>>,
) -> Result<bool> {
    let segment = Segment::open(&dir.segment(first), first)?;
    let changed = Remover::new(removals, splits, protection).copy(&segment, &segment.path)?;
    // Also when nothing changed: a crash may have come between the two steps.
    index::segment_rewritten(dir, first)?;
    Ok(changed)
}

/// Applies the recorded removals to a segment's copy in an archive or a backup. Returns the copy's
/// length afterwards.
pub fn apply_to_stored_copy(
    storage: &Storage,
    key: &str,
    first: u64,
    removals: &RecordedRemovals,
    scratch: &View,
    protection: &mut Protection<'_>,
) -> Result<u64> {
    let copy = storage.segment(key, first, scratch)?;
    let edited = scratch.dir.path().join("edited");
    if !Remover::new(removals, &[], Some(protection)).copy(&copy, &edited)? {
        return Ok(copy.stamp.len);
    }
    let edited = Segment::open(&edited, first)?;
    storage.put(key, &edited, edited.stamp.len)?;
    Ok(edited.stamp.len)
}

/// Writes `segment` to `target` with the recorded removals applied, and returns true. If they
/// change nothing, it writes nothing and returns false.
pub fn copy_without(
    segment: &Segment,
    target: &Path,
    removals: &RecordedRemovals,
    protection: Option<&mut Protection<'_>>,
) -> Result<bool> {
    Remover::new(removals, &[], protection).copy(segment, target)
}

/// Applies removals line by line. Damaged lines stay as they are, since they are evidence.
struct Remover<'a, 'b> {
    removals: &'a RecordedRemovals,
    splits: &'a [u64],
    protection: Option<&'a mut Protection<'b>>,
    /// The pruned events since the last line kept, and the hash of the last one.
    run: Option<(Frontier, Hash)>,
    changed: bool,
}

impl<'a, 'b> Remover<'a, 'b> {
    fn new(
        removals: &'a RecordedRemovals,
        splits: &'a [u64],
        protection: Option<&'a mut Protection<'b>>,
    ) -> Self {
        Self { removals, splits, protection, run: None, changed: false }
    }

    fn copy(mut self, segment: &Segment, target: &Path) -> Result<bool> {
        // Level 1 rewrites a full segment in a second or two. A small one was repacked, and should
        // stay small.
        let effort = if segment.stamp.len < 16 << 20 {
            CompressionLevel::Thorough
        } else {
            CompressionLevel::Quick
        };
        rewrite::copy_edited(&[segment], target, &mut self, effort)
    }

    /// Whether a record names the event and no hold keeps it.
    fn may_remove(&mut self, event: &EntryLine<'_>) -> bool {
        let RecordedRemovals { erased, pruned } = self.removals;
        (pruned.contains(event.block) || erased.contains(event.block))
            && !self.protection.as_mut().is_some_and(|protection| protection.keeps(event))
    }

    fn end_run(&mut self, out: &mut Vec<u8>) {
        if let Some((run, last_hash)) = self.run.take() {
            Pruned::of_run(&run, last_hash).write(out);
        }
    }

    fn prune(&mut self, entry: &EntryLine<'_>, hash: Hash, out: &mut Vec<u8>) {
        if self.splits.contains(&entry.block)
            || self.run.as_ref().is_some_and(|(run, _)| run.end() != entry.block)
        {
            self.end_run(out);
        }
        let (run, last_hash) =
            self.run.get_or_insert_with(|| (Frontier::starting_at(entry.block), hash));
        run.push(0, hash, |_, _| ());
        *last_hash = hash;
        self.changed = true;
    }
}

impl Editor for Remover<'_, '_> {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        let event = match line {
            Some(Line::Entry(entry)) if entry.kind == Kind::Event && self.may_remove(&entry) => {
                Some(entry)
            }
            // Only control entries keep their checkpoints.
            Some(Line::Checkpoint(_)) if self.run.is_some() => return Ok(()),
            _ => None,
        };
        if let Some(event) = &event
            && self.removals.pruned.contains(event.block)
            && event.hash_is_right()
            && let Some(hash) = event.stated_hash()
        {
            self.prune(event, hash, out);
            return Ok(());
        }
        self.end_run(out);
        if let Some(event) = &event
            && matches!(event.body, Body::Present(_))
            && self.removals.erased.contains(event.block)
        {
            event.write_erased(out);
            self.changed = true;
        } else {
            rewrite::keep(bytes, out);
        }
        Ok(())
    }

    fn unreadable(&mut self, _: &Chunk, out: &mut Vec<u8>) -> Result<Unreadable> {
        self.end_run(out);
        Ok(Unreadable::Copy)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> bool {
        self.end_run(out);
        self.changed
    }
}
