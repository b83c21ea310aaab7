//! Retention: which sealed segments are due, and the removal of their events from the data folder
//! and later from the archive.

mod plan;
mod report;

use plan::{DueSegment, Plan, damage_obstacle, plan};
pub use report::{Overrides, PruneReport, SegmentRemoval};

use super::{
    Act,
    archive::{self, Archive},
    correction,
    handle::LogHandle,
    holds::{HoldGuard, matcher},
    maintenance_state::MaintenanceState,
    obstacle::Obstacle,
    pending,
    records::{Records, durable_state},
    retention_health, sealed,
    set_aside::{self, Purpose, SetAsideFile},
};
use crate::{
    chain::{
        Ranges,
        control::{Control, Removal},
        policy::Policy,
        state::{ChainState, DatedKind},
    },
    clock,
    config::Config,
    entry::Micros,
    error::{Error, Result},
    store::{DataDir, Log, Segment, Writer},
};

/// Records the retention policy, unless it is the newest one in the log already.
pub fn record_policy(writer: &mut Writer, policy: Policy) -> Result<()> {
    if writer.chain_state().newest_policy() != Some(policy) {
        writer.record(&Control::PolicyChanged(policy))?;
        // With the key that signed it destroyed, root can no longer hide a longer policy.
        writer.rotate_key()?;
    }
    Ok(())
}

/// Reports what `prune_manually` would remove, and changes nothing.
pub fn dry_run(
    dir: &DataDir,
    mut chain_state: ChainState,
    config: &Config,
    overrides: Overrides,
    now: Micros,
) -> Result<PruneReport> {
    if config.source.is_some() && chain_state.newest_policy() != Some(config.policy()) {
        chain_state.greatest_undated = chain_state.greatest_undated.max(Some(now));
        chain_state.add_dated(chain_state.size(), DatedKind::Policy(config.policy()));
    }
    matcher::catch_up_in_memory(dir, &mut chain_state)?;
    let records = Records::read(dir, chain_state)?;
    let (plans, mut report) = plan(dir, &records, config, overrides, now)?;
    for plan in &plans {
        report.pruned.extend(plan.local.iter().map(|due| due.removal(&plan.handle)));
        report.expired.extend(plan.in_archive.iter().map(|due| due.removal(&plan.handle)));
    }
    if plans.iter().any(Plan::has_work) {
        let guard = HoldGuard::read(dir, &records)?;
        for plan in &plans {
            let files = expired_files(plan, &guard, &mut report.obstacles);
            report.set_aside.extend(files.iter().map(|file| file.name.clone()));
        }
    }
    Ok(PruneReport { dry_run: true, ..report })
}

/// Records the configured policy and prunes, for `sealspool prune`. The operator thereby confirms
/// the clock, so automatic pruning resumes.
pub fn prune_manually(
    log: &Log,
    config: &Config,
    overrides: Overrides,
    act: &Act,
) -> Result<PruneReport> {
    if config.source.is_none() {
        return Err(Error::usage(
            "retention and its archive come from the configuration; give --config",
        ));
    }
    let policy = config.policy();
    log.call_blocking(move |writer| record_policy(writer, policy))?;
    correction::correct_if_needed(log, overrides.correct_clock, act, clock::now())?;
    let chain_state = durable_state(log)?;
    MaintenanceState::update(log.dir(), |maintenance| {
        maintenance.log_mut(&log.identity().chain_id).clock_confirmed_at = chain_state.size();
        Ok(())
    })?;
    // Later than the policy's record, so that a notice of no days has passed.
    let mut report = prune(log, config, overrides, act, clock::now())?;
    report.obstacles.extend(archive::extend_locks(config));
    let mut obstacles = report.obstacles.clone();
    obstacles.extend(retention_health::widened_holds(&chain_state.holds));
    retention_health::note_run(log.dir(), &obstacles, clock::now())?;
    Ok(report)
}

/// Archives and removes what is due at `now`. Whatever has to stay is listed in the report's
/// `obstacles`.
pub fn prune(
    log: &Log,
    config: &Config,
    overrides: Overrides,
    act: &Act,
    now: Micros,
) -> Result<PruneReport> {
    // No body that is due for erasure may reach the archive.
    pending::finish(log, config)?;
    let chain_state = durable_state(log)?;
    // A segment that a hold has not seen is seldom due, and the follower will come to it.
    let unmatched_from = chain_state.holds.values().map(|hold| hold.matched_below).min();
    let records = Records::read(log.dir(), chain_state)?;
    let due = records.timeline(now).older_than(records.live_number(), config.policy().days, now);
    if unmatched_from.is_some_and(|from| due.touches(from, u64::MAX)) {
        matcher::catch_up(log)?;
    }
    let records = Records::read(log.dir(), durable_state(log)?)?;
    let (plans, mut report) = plan(log.dir(), &records, config, overrides, now)?;
    let mut act = act.clone();
    if overrides.ignore_destinations {
        act.reason += " (OVERRIDE: without waiting for destinations)";
    }
    if overrides.ignore_archive {
        act.reason += " (OVERRIDE: without an archive copy)";
    }
    if plans.iter().any(Plan::has_work) {
        let guard = HoldGuard::read(log.dir(), &records)?;
        let archive = Archive::open(config);
        let mut pruner = Pruner { log, records: &records, guard, archive, act, report };
        for plan in &plans {
            pruner.carry_out(plan)?;
        }
        report = pruner.report;
    }
    report.obstacles.extend(pending::finish(log, config)?);
    Ok(report)
}

/// Those of a plan's files in `set-aside/` that have something to give up.
fn expired_files<'a>(
    plan: &'a Plan,
    guard: &HoldGuard,
    obstacles: &mut Vec<Obstacle>,
) -> Vec<&'a SetAsideFile> {
    let mut files = Vec::new();
    for file in &plan.set_aside {
        match file.examine(Purpose::Expiry, guard) {
            Ok(cleaning) if cleaning.changes_it || !cleaning.keeps_some() => files.push(file),
            Ok(_) => {}
            Err(error) => obstacles.push(error.into()),
        }
    }
    files
}

#[derive(Default)]
struct Prunable {
    /// The blocks that may now go.
    blocks: Ranges,
    /// The events among them that have a checked copy in the archive.
    archived: Ranges,
}

/// Checks what the plans name, and records its removal. `pending::finish` then takes it out.
struct Pruner<'a> {
    log: &'a Log,
    records: &'a Records,
    guard: HoldGuard,
    /// After the archive's first failure, no other segment waits for it again.
    archive: Result<Option<Archive>>,
    act: Act,
    report: PruneReport,
}

impl Pruner<'_> {
    fn carry_out(&mut self, plan: &Plan) -> Result<()> {
        let handle = &plan.handle;
        let mut prunable = Prunable::default();
        for due in &plan.local {
            if let Err(obstacle) = self.prepare(handle, due, &mut prunable) {
                self.report.obstacles.push(obstacle);
            }
        }
        handle.record(self.log, Control::SegmentsArchived, &prunable.archived, &self.act)?;
        handle.record(self.log, Control::SegmentsPruned, &prunable.blocks, &self.act)?;
        if let Err(error) = self.expire(plan, &prunable) {
            self.report.obstacles.push(error.into());
        }
        self.expire_set_aside(plan)
    }

    /// Checks a due segment, tries the holds on it, and archives it.
    fn prepare(
        &mut self,
        handle: &LogHandle,
        due: &DueSegment,
        prunable: &mut Prunable,
    ) -> Result<(), Obstacle> {
        let first = due.seal.from;
        let damaged = || damage_obstacle(handle, first);
        let segment = Segment::open(&handle.dir.segment(first), first)?;
        let identity = handle.identity.as_ref().ok_or_else(damaged)?;
        let checked = sealed::check(&segment, identity)?.ok_or_else(damaged)?;
        // Pruning would wipe out the trace of an unrecorded removal, unless an operator has seen
        // it.
        if self.has_unrecorded_removals(handle, &checked) {
            return Err(damaged());
        }
        let held = self.guard.held_in(handle.id(), &segment, due.seal.to)?.ok_or_else(damaged)?;
        let events = due.events().without(&checked.pruned).without(&held);
        if due.to_archive {
            if !events.is_empty()
                && let Ok(Some(archive)) = &self.archive
                && let Err(error) = archive
                    .check_mounted(handle, self.records)
                    .and_then(|()| archive.ensure_copy(handle, &segment, &checked, &events))
            {
                self.archive = Err(error);
            }
            if let Err(error) = &self.archive {
                return Err(Obstacle::Fault(format!(
                    "{} is kept, because it has no checked copy in the archive: {error}",
                    handle.file(first)
                )));
            }
            prunable.archived.add_all(&events);
        }
        prunable.blocks.add_all(&due.blocks.without(&held));
        if !events.is_empty() {
            let removal = SegmentRemoval { entries: events.count(), ..due.removal(handle) };
            self.report.pruned.push(removal);
        }
        Ok(())
    }

    fn has_unrecorded_removals(
        &self,
        handle: &LogHandle,
        checked: &sealed::CheckedSegment,
    ) -> bool {
        if checked.erased.is_empty() && checked.pruned.is_empty() {
            return false;
        }
        let removals = self.records.removals(handle.id());
        let accepted = self.records.acknowledged().acceptance.blocks_of(handle.id()).removed;
        let unrecorded = Ranges::union([
            &checked.erased.without(&removals.erased),
            &checked.pruned.without(&removals.pruned),
        ]);
        !unrecorded.without(&accepted).is_empty()
    }

    /// Records that events may leave the archive, once the holds have been tried on their copies.
    fn expire(&mut self, plan: &Plan, prunable: &Prunable) -> Result<()> {
        let handle = &plan.handle;
        let mut blocks = plan.also_in_archive.shared_with(&prunable.blocks);
        if blocks.is_empty() && plan.in_archive.is_empty() {
            return Ok(());
        }
        let Some(archive) = self.archive.as_ref().map_err(Clone::clone)? else { return Ok(()) };
        archive.check_mounted(handle, self.records)?;
        let expected = self.records.expected_in_archive(handle.id());
        let mut expired = Vec::new();
        for due in &plan.in_archive {
            let first = due.seal.from;
            let mut held = Ok(Ranges::default());
            if due.blocks.overlaps(&expected) {
                held = archive.held_in(handle.id(), first, due.seal.to, &self.guard);
            }
            match held.map(|held| due.blocks.without(&held)) {
                Ok(free) if free.is_empty() => {}
                Ok(free) => {
                    expired.push(SegmentRemoval { entries: free.count(), ..due.removal(handle) });
                    blocks.add_all(&free);
                }
                Err(error) => {
                    let file = archive.file(handle.id(), first);
                    self.report.obstacles.push(Obstacle::Fault(format!("{file} is kept: {error}")));
                }
            }
        }
        let reason = format!("{}; removed from the archive", self.act.reason);
        let leaving = |removal| Control::SegmentsPruned(Removal { from_archive: true, ..removal });
        handle.record(self.log, leaving, &blocks, &Act { reason, ..self.act.clone() })?;
        self.report.expired.append(&mut expired);
        Ok(())
    }

    fn expire_set_aside(&mut self, plan: &Plan) -> Result<()> {
        let files = expired_files(plan, &self.guard, &mut self.report.obstacles);
        if files.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = files.iter().map(|file| file.name.clone()).collect();
        set_aside::record(self.log, &names, &self.act)?;
        for file in files {
            match file.clean(Purpose::Expiry, &self.guard) {
                Ok(_) => self.report.set_aside.push(file.name.clone()),
                Err(error) => self.report.obstacles.push(error.into()),
            }
        }
        Ok(())
    }
}
