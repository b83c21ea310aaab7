//! Finishes the removals that are recorded and not yet carried out, in the data folder and in the
//! archive. A hold that was placed meanwhile keeps what it covers until its release.

use super::{
    archive::Archive,
    backup_state::{self, BackupRecord},
    handle::{self, LogHandle},
    holds::HoldGuard,
    maintenance_state::{LogMaintenanceState, MaintenanceState},
    obstacle::Obstacle,
    records::{Records, durable_state},
    removal::{self, Protection},
    set_aside::{self, Purpose},
};
use crate::{
    chain::{Ranges, state::RecordedRemovals},
    config::Config,
    error::Result,
    forward,
    store::{DataDir, Log, Snapshot},
    witness,
};

/// Carries out every recorded removal that is still pending. It is idempotent, and returns the
/// cause for each removal that has to be retried.
pub fn finish(log: &Log, config: &Config) -> Result<Vec<Obstacle>> {
    let records = Records::read(log.dir(), durable_state(log)?)?;
    if records.chain_states.iter().all(|chain_state| chain_state.last_removal == 0) {
        return Ok(Vec::new());
    }
    let handles = handle::all_named(log.dir())?;
    // A backup that starts after this check ends beyond every sealed segment, and one that has
    // ended has left its size.
    let backup_start = backup_state::running_since(log.dir())?;
    let mut splits = sizes_held_elsewhere(log.dir(), config)?;
    splits.extend(
        handles.iter().filter_map(|it| Some(it.identity.as_ref()?.predecessor.as_ref()?.size)),
    );
    let guard = HoldGuard::read(log.dir(), &records)?;
    let mut finisher =
        Finisher { log, records: &records, guard, splits, backup_start, obstacles: Vec::new() };
    MaintenanceState::update(log.dir(), |maintenance| {
        for handle in &handles {
            finisher.finish_segments(handle, maintenance.log_mut(handle.id()))?;
        }
        finisher.finish_set_aside(&handles, maintenance)
    })?;
    let in_archive = MaintenanceState::update(log.dir(), |maintenance| {
        let Some(archive) = Archive::open(config)? else { return Ok(()) };
        for handle in &handles {
            let progress = maintenance.log_mut(handle.id());
            let Finisher { guard, obstacles, .. } = &mut finisher;
            archive.apply_removals(log, handle, &records, guard, progress, obstacles)?;
        }
        Ok(())
    });
    if let Err(error) = in_archive {
        finisher.obstacles.push(error.into());
    }
    Ok(finisher.obstacles)
}

struct Finisher<'a> {
    log: &'a Log,
    records: &'a Records,
    guard: HoldGuard,
    /// The sizes at which a pruned run must end.
    splits: Vec<u64>,
    /// A size that the log had before the running backup began.
    backup_start: Option<u64>,
    obstacles: Vec<Obstacle>,
}

impl Finisher<'_> {
    fn removals_to_apply(&mut self, handle: &LogHandle, snapshot: &Snapshot) -> RecordedRemovals {
        let mut removals = self.records.removals(handle.id());
        if let Some(start) = self.backup_start.filter(|_| handle.is_live()) {
            // Its checkpoint may fall anywhere in these segments, and must not end up inside a
            // pruned run.
            let waiting = snapshot.first_blocks_from(start).first().copied().unwrap_or(0);
            if removals.pruned.touches(waiting, u64::MAX) {
                let text = "the newest segments are pruned once the running backup has ended";
                self.obstacles.push(Obstacle::Wait(text.into()));
            }
            removals.pruned = removals.pruned.below(waiting);
        }
        removals
    }

    fn finish_segments(
        &mut self,
        handle: &LogHandle,
        progress: &mut LogMaintenanceState,
    ) -> Result<()> {
        let snapshot = Snapshot::take(&handle.dir)?;
        let removals = self.removals_to_apply(handle, &snapshot);
        let open_from = if handle.is_live() { self.records.live().open.from } else { u64::MAX };
        let holds = self.guard.digest();
        for (first, last) in snapshot.spans().filter(|(first, _)| *first < open_from) {
            let count = removals.erased.count_within(first, last)
                + removals.pruned.count_within(first, last);
            let Some(before) = handle.dir.stamp(first).filter(|_| count > 0) else { continue };
            if progress.finished.get(&first) == Some(&(before, count))
                && progress.held_back.get(&first).is_none_or(|digest| *digest == holds)
            {
                continue;
            }
            progress.forget_segment(first);
            let mut protection = Protection::new(&self.guard, handle.id(), first, last);
            let applied = removal::apply_to_segment(
                &handle.dir,
                first,
                &removals,
                &self.splits,
                Some(&mut protection),
            );
            if let Err(error) = applied {
                self.obstacles.push(error.into());
            } else if let Some(after) = handle.dir.stamp(first) {
                progress.finished.insert(first, (after, count));
                if protection.has_kept_some() {
                    progress.held_back.insert(first, holds);
                }
            }
            if handle.is_live() {
                self.log.note_rewrite(first, before);
            }
        }
        Ok(())
    }

    /// Takes the bodies of erased blocks out of the damaged segments that a restore has replaced.
    fn finish_set_aside(
        &mut self,
        handles: &[LogHandle],
        maintenance: &mut MaintenanceState,
    ) -> Result<()> {
        let erased: Vec<_> =
            handles.iter().map(|it| self.records.removals(it.id()).erased).collect();
        let count = erased.iter().map(Ranges::count).sum();
        if maintenance.set_aside_cleaned_at == count {
            return Ok(());
        }
        let mut is_finished = true;
        for (handle, erased) in handles.iter().zip(&erased) {
            for file in set_aside::files_of(handle)? {
                let cleaning = file.clean(Purpose::RecordedErasure(erased), &self.guard);
                is_finished &= cleaning.as_ref().is_ok_and(|cleaning| !cleaning.keeps_some());
                if let Err(error) = cleaning {
                    self.obstacles.push(error.into());
                }
            }
        }
        if is_finished {
            maintenance.set_aside_cleaned_at = count;
        }
        Ok(())
    }
}

/// Returns the sizes at which witnesses, destinations and backups last saw the log.
fn sizes_held_elsewhere(dir: &DataDir, config: &Config) -> Result<Vec<u64>> {
    let mut sizes = witness::client::held_sizes(dir)?;
    sizes.extend(
        forward::saved_statuses(dir, config)?.iter().map(|destination| destination.next_block),
    );
    sizes.extend(BackupRecord::all(dir)?.iter().map(|backup| backup.entries));
    Ok(sizes)
}
