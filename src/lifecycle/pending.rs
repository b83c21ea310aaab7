//! Finishes the removals that are recorded and not yet carried out, in the data folder and in the
//! archive.

use super::{
    archive::Archive,
    backup_state::{self, BackupRecord},
    handle::{self, LogHandle},
    maintenance_state::MaintenanceState,
    records::{Records, durable_state},
    removal, set_aside,
};
use crate::{
    chain::{Ranges, state::RecordedRemovals},
    config::Config,
    error::Result,
    forward,
    store::{DataDir, Log, Snapshot},
    witness,
};

/// Carries out every recorded removal that is still pending. It is idempotent, and returns a
/// sentence for each removal that has to be retried.
pub fn finish(log: &Log, config: &Config) -> Result<Vec<String>> {
    let records = Records::read(log.dir(), durable_state(log)?)?;
    if records.chain_states.iter().all(|chain_state| chain_state.last_removal == 0) {
        return Ok(Vec::new());
    }
    let handles = handle::all(log.dir())?;
    // A backup that starts after this check ends beyond every sealed segment, and one that has
    // ended has left its size.
    let backup_start = backup_state::running_since(log.dir())?;
    let mut splits = sizes_held_elsewhere(log.dir(), config)?;
    splits.extend(
        handles.iter().filter_map(|handle| Some(handle.identity.predecessor.as_ref()?.size)),
    );
    let mut retries = Vec::new();
    MaintenanceState::update(log.dir(), |maintenance| {
        for handle in &handles {
            let mut removals = records.removals(handle.id());
            if let Some(start) = backup_start.filter(|_| handle.is_live()) {
                // Its checkpoint may fall anywhere in these segments, and must not end up inside a
                // pruned run.
                let waiting = Snapshot::take(&handle.dir)?
                    .first_blocks_from(start)
                    .first()
                    .copied()
                    .unwrap_or(0);
                if removals.pruned.overlaps(&Ranges::span(waiting, u64::MAX)) {
                    retries.push(
                        "the newest segments are pruned once the running backup has ended".into(),
                    );
                }
                removals.pruned = removals.pruned.below(waiting);
            }
            let open_from = if handle.is_live() { records.live().open.from } else { u64::MAX };
            finish_segments(log, handle, &removals, open_from, &splits, maintenance, &mut retries)?;
        }
        let erased =
            handles.iter().map(|handle| records.removals(handle.id()).erased.count()).sum();
        if maintenance.set_aside_cleaned_at != erased {
            for handle in &handles {
                set_aside::clean(&handle.dir, &records.removals(handle.id()).erased)?;
            }
            maintenance.set_aside_cleaned_at = erased;
        }
        Ok(())
    })?;
    let in_archive = MaintenanceState::update(log.dir(), |maintenance| {
        let Some(archive) = Archive::open(config)? else { return Ok(()) };
        for handle in &handles {
            archive.apply_removals(log, handle, &records, maintenance.log_mut(handle.id()))?;
        }
        Ok(())
    });
    if let Err(error) = in_archive {
        retries.push(error.message);
    }
    Ok(retries)
}

fn finish_segments(
    log: &Log,
    handle: &LogHandle,
    removals: &RecordedRemovals,
    open_from: u64,
    splits: &[u64],
    maintenance: &mut MaintenanceState,
    retries: &mut Vec<String>,
) -> Result<()> {
    for (first, last) in
        Snapshot::take(&handle.dir)?.spans().filter(|(first, _)| *first < open_from)
    {
        let count =
            removals.erased.count_within(first, last) + removals.pruned.count_within(first, last);
        if count == 0 {
            continue;
        }
        let Some(before) = handle.dir.stamp(first) else { continue };
        if maintenance.log_mut(handle.id()).finished.get(&first) == Some(&(before, count)) {
            continue;
        }
        match removal::apply_to_segment(&handle.dir, first, removals, splits) {
            Ok(_) => {
                if let Some(after) = handle.dir.stamp(first) {
                    maintenance.log_mut(handle.id()).finished.insert(first, (after, count));
                }
            }
            Err(error) => retries.push(error.message),
        }
        if handle.is_live() {
            log.note_rewrite(first, before);
        }
    }
    Ok(())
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
