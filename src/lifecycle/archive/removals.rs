//! Carries out the recorded erasures and expiries in the archive's copies.

use super::{Archive, key};
use crate::{
    chain::{
        Ranges,
        control::Control,
        state::{Archived, RecordedRemovals},
    },
    error::{Error, Result},
    lifecycle::{
        Act,
        handle::LogHandle,
        holds::HoldGuard,
        maintenance_state::LogMaintenanceState,
        obstacle::Obstacle,
        records::Records,
        removal::{self, Protection},
    },
    store::{Log, Segment},
};

/// The work on one log's copies.
struct CopyRemover<'a> {
    archive: &'a Archive,
    handle: &'a LogHandle,
    guard: &'a HoldGuard,
    removals: RecordedRemovals,
    archived: Archived,
    /// The events that the archive must still hold.
    remaining: Ranges,
    progress: &'a mut LogMaintenanceState,
}

impl Archive {
    /// Applies the recorded removals to a log's copies, and records any copy that the log does not
    /// know of. A copy that fails is named in `obstacles`, and does not stop the rest.
    pub fn apply_removals(
        &self,
        log: &Log,
        handle: &LogHandle,
        records: &Records,
        guard: &HoldGuard,
        progress: &mut LogMaintenanceState,
        obstacles: &mut Vec<Obstacle>,
    ) -> Result<()> {
        let removals = records.removals(handle.id());
        if removals == RecordedRemovals::default() {
            return Ok(());
        }
        let archived = records.archived(handle.id());
        let remaining = archived.remaining();
        let mut remover =
            CopyRemover { archive: self, handle, guard, removals, archived, remaining, progress };
        let lengths = self.copies(handle.id())?;
        for (first, last) in super::spans_of(&lengths, handle)? {
            let done = remover
                .apply(first, last, lengths[&first])
                .and_then(|()| remover.record_if_unknown(log, first, last));
            if let Err(error) = done {
                let file = self.file(handle.id(), first);
                obstacles.push(Obstacle::Fault(format!("{file} was left as it is: {error}")));
            }
        }
        Ok(())
    }

    /// The events of a copy that the holds cover. It fails if a hold is in force and the copy
    /// cannot be read whole.
    pub fn held_in(
        &self,
        chain_id: &str,
        first: u64,
        last: u64,
        guard: &HoldGuard,
    ) -> Result<Ranges> {
        if guard.is_empty() {
            return Ok(Ranges::default());
        }
        held_in(chain_id, &self.open_copy(chain_id, first)?, last, guard)
    }
}

fn held_in(chain_id: &str, copy: &Segment, last: u64, guard: &HoldGuard) -> Result<Ranges> {
    guard.held_in(chain_id, copy, last)?.ok_or_else(|| {
        Error::problem(
            "it is damaged, so the holds cannot be tried on it; run `sealspool verify --archive`",
        )
    })
}

impl CopyRemover<'_> {
    fn apply(&mut self, first: u64, last: u64, length: u64) -> Result<()> {
        let Self { archive, handle, guard, .. } = *self;
        let span = Ranges::span(first, last);
        let mut gone = RecordedRemovals {
            erased: span.shared_with(&self.removals.erased),
            pruned: span.shared_with(&self.archived.expired),
        };
        let has_expired = !gone.pruned.is_empty() && !self.remaining.touches(first, last);
        if has_expired {
            // It also has the events that a hold kept in the data folder for a while.
            gone.pruned.add_all(&span.shared_with(&self.removals.pruned));
        }
        let count = gone.erased.count() + gone.pruned.count();
        let held_back = self.progress.held_back_in_archive.get(&first).copied();
        let is_finished = self.progress.finished_in_archive.get(&first) == Some(&(length, count))
            && held_back.map_or(!has_expired, |digest| digest == guard.digest());
        if count == 0 || is_finished {
            return Ok(());
        }
        self.progress.forget_copy(first);
        if has_expired && archive.held_in(handle.id(), first, last, guard)?.is_empty() {
            return archive.storage.remove(&key(handle.id(), first));
        }
        let mut protection = Protection::new(guard, handle.id(), first, last);
        let length = removal::apply_to_stored_copy(
            &archive.storage,
            &key(handle.id(), first),
            first,
            &gone,
            &archive.scratch()?,
            &mut protection,
        )?;
        self.progress.finished_in_archive.insert(first, (length, count));
        if has_expired || protection.has_kept_some() {
            self.progress.held_back_in_archive.insert(first, guard.digest());
        }
        Ok(())
    }

    /// Records a copy that was found in the archive. The first release recorded none.
    fn record_if_unknown(&self, log: &Log, first: u64, last: u64) -> Result<()> {
        let pruned = &self.removals.pruned;
        let is_known =
            self.archived.copied.touches(first, last) || self.archived.expired.touches(first, last);
        if is_known || !pruned.touches(first, last) {
            return Ok(());
        }
        let Some(copy) = self.archive.check_copy(self.handle, first)? else { return Ok(()) };
        let act = Act { by: "sealspool".into(), reason: "found in the archive".into() };
        let events = copy.events.shared_with(pruned);
        self.handle.record(log, Control::SegmentsArchived, &events, &act)?;
        Ok(())
    }
}
