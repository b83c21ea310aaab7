//! Retention: which sealed segments are due, and the removal of their events from the data folder
//! and later from the archive.

use serde::{Deserialize, Serialize};

use super::{
    Act,
    archive::Archive,
    correction,
    handle::{self, LogHandle},
    hold,
    maintenance_state::MaintenanceState,
    pending,
    records::{Records, durable_state},
    sealed,
};
use crate::{
    chain::{
        Ranges,
        control::{Control, Removal, Seal},
        policy::Policy,
        state::{ChainState, DatedKind},
        timeline::Timeline,
    },
    clock,
    config::Config,
    entry::Micros,
    error::{Error, Result},
    forward::{self, DestinationStatus},
    store::{DataDir, Log, Segment, Snapshot, Writer, matching},
};

#[derive(Clone, Copy, Default, Serialize, Deserialize, clap::Args)]
#[serde(rename_all = "camelCase")]
#[command(about = None, long_about = None)]
pub struct Overrides {
    /// Prune events that a destination has not received; it never will. The record says so
    #[arg(long)]
    pub ignore_destinations: bool,
    /// Prune without a copy in the archive; the events are then gone. The record says so
    #[arg(long)]
    pub ignore_archive: bool,
    /// Declare wrong every time in the log that lies in the future, so that it no longer blocks
    /// retention
    #[arg(long)]
    #[serde(default)]
    pub correct_clock: bool,
}

/// What a run of retention removed, or what it would remove in a dry run.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PruneReport {
    pub dry_run: bool,
    /// The days in force; `None` keeps events for ever.
    pub days: Option<u32>,
    /// A shorter policy, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
    pub pruned: Vec<SegmentRemoval>,
    /// What left the archive.
    pub expired: Vec<SegmentRemoval>,
    /// Events that are due and that a hold keeps.
    pub held_entries: u64,
    /// Why something that is due is still there.
    pub obstacles: Vec<String>,
}

/// The events that retention takes out of one segment.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SegmentRemoval {
    pub file: String,
    pub entries: u64,
    pub archived: bool,
}

/// The part of one segment that is due.
struct DueSegment {
    seal: Seal,
    blocks: Ranges,
    to_archive: bool,
}

impl DueSegment {
    fn events(&self) -> Ranges {
        self.blocks.without(&self.seal.controls.iter().copied().collect())
    }

    fn removal(&self, handle: &LogHandle) -> SegmentRemoval {
        SegmentRemoval {
            file: handle.file(self.seal.from),
            entries: self.events().count(),
            archived: self.to_archive,
        }
    }
}

/// What is due in one log, in the data folder and in the archive.
struct Plan {
    handle: LogHandle,
    local: Vec<DueSegment>,
    in_archive: Vec<DueSegment>,
    /// Events of `local` that are too old for the archive, but came into a copy while a hold kept
    /// them here.
    also_in_archive: Ranges,
}

struct Planner<'a> {
    records: &'a Records,
    timeline: Timeline,
    config: &'a Config,
    overrides: Overrides,
    now: Micros,
    destinations: Vec<DestinationStatus>,
    report: PruneReport,
}

fn plan(
    dir: &DataDir,
    records: &Records,
    config: &Config,
    overrides: Overrides,
    now: Micros,
) -> Result<(Vec<Plan>, PruneReport)> {
    let timeline = records.timeline(now);
    let policy_status = timeline.policy(records.live_number(), now);
    let days = policy_status.in_force.longer_of(config.policy()).days;
    let report = PruneReport { days, waiting: policy_status.waiting, ..PruneReport::default() };
    if days.is_none() {
        return Ok((Vec::new(), report));
    }
    let destinations = if overrides.ignore_destinations {
        Vec::new()
    } else {
        forward::saved_statuses(dir, config)?
    };
    let mut planner = Planner { records, timeline, config, overrides, now, destinations, report };
    let plans = handle::all(dir)?
        .into_iter()
        .map(|handle| planner.plan_log(handle))
        .collect::<Result<_>>()?;
    Ok((plans, planner.report))
}

impl Planner<'_> {
    fn plan_log(&mut self, handle: LogHandle) -> Result<Plan> {
        let chain_state = self.records.live();
        let snapshot = Snapshot::take(&handle.dir)?;
        let held = handle.held(chain_state);
        let pruned = self.records.removals(handle.id()).pruned;
        let archived = self.records.archived(handle.id()).remaining();
        let lost = self.records.acknowledged().acceptance.blocks_of(handle.id()).lost;
        // Only the next line's `previousHash` still gives a lost block's hash, and the tree needs
        // that.
        let after_loss: Ranges = lost.pairs().iter().map(|(_, last)| last + 1).collect();
        let policy =
            self.timeline.policy(handle.number, self.now).in_force.longer_of(self.config.policy());
        let due = self.timeline.older_than(handle.number, policy.days, self.now);
        let expired_in_archive =
            self.timeline.older_than(handle.number, policy.days_in_all(), self.now);
        let is_old =
            |time: Micros| policy.days.is_some_and(|days| time.plus_days(days) <= self.now);
        let mut plan = Plan {
            handle,
            local: Vec::new(),
            in_archive: Vec::new(),
            also_in_archive: Ranges::default(),
        };
        for (first, last) in snapshot.spans() {
            if plan.handle.is_live() && first >= chain_state.open.from {
                continue;
            }
            let leaves_archive =
                expired_in_archive.contains(first) && archived.touches(first, last);
            if Ranges::span(first, last).without(&pruned).is_empty() && !leaves_archive {
                continue;
            }
            let segment = snapshot.segment(first)?;
            if !due.contains(first)
                && sealed::first_received(&segment)?.is_some_and(|received| !is_old(received))
            {
                continue;
            }
            let seal = match sealed::read_seal(&segment, last)? {
                Some(seal) if seal.from == first && due.contains(first) => seal,
                Some(seal)
                    if is_old(seal.latest) && self.timeline.clock() > self.now.plus_days(1) =>
                {
                    self.report.obstacles.push(future_time_obstacle(
                        &plan.handle,
                        first,
                        self.timeline.clock(),
                    ));
                    continue;
                }
                // A retired log's last segment was never sealed.
                None if last != u64::MAX => {
                    self.report.obstacles.push(damage_obstacle(&plan.handle, first));
                    continue;
                }
                _ => continue,
            };
            let span = Ranges::span(first, seal.to);
            self.report.held_entries += span.shared_with(&held).without(&pruned).count();
            let to_archive = self.config.archive().is_some()
                && !expired_in_archive.contains(first)
                && !self.overrides.ignore_archive;
            let local = DueSegment {
                seal: seal.clone(),
                blocks: span.without(&held).without(&pruned).without(&after_loss),
                to_archive,
            };
            if !local.events().is_empty() {
                if let Some(waiting) =
                    self.destinations.iter().find(|it| is_undelivered(it, &plan.handle, &local))
                {
                    self.report.obstacles.push(format!(
                        "{} is kept, because the destination {} has not received all of it; \
                         wait, or give --ignore-destinations",
                        plan.handle.file(first),
                        waiting.name
                    ));
                    continue;
                }
                if leaves_archive {
                    plan.also_in_archive.add_all(&local.events());
                }
                plan.local.push(local);
            }
            let in_archive = DueSegment {
                seal,
                blocks: span.shared_with(&archived).without(&held),
                to_archive: false,
            };
            if leaves_archive && !in_archive.blocks.is_empty() {
                plan.in_archive.push(in_archive);
            }
        }
        Ok(plan)
    }
}

fn future_time_obstacle(handle: &LogHandle, first: u64, greatest: Micros) -> String {
    format!(
        "{} is kept, because the log holds the time {greatest}, and nothing after that counts \
         as older; if this machine's clock is right, run `sealspool prune --correct-clock`, \
         and again once the notice has passed",
        handle.file(first)
    )
}

/// Whether a destination has yet to receive events that are due. It finishes the earlier logs
/// before it takes the first entry of the live one.
fn is_undelivered(destination: &DestinationStatus, handle: &LogHandle, due: &DueSegment) -> bool {
    if handle.is_live() {
        due.events().touches(destination.next_block, u64::MAX)
    } else {
        destination.next_block == 0
    }
}

fn damage_obstacle(handle: &LogHandle, first: u64) -> String {
    format!("{} is kept, because it is damaged; run `sealspool verify`", handle.file(first))
}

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
    let (plans, mut report) = plan(dir, &Records::read(dir, chain_state)?, config, overrides, now)?;
    for Plan { handle, local, in_archive, .. } in &plans {
        report.pruned.extend(local.iter().map(|due| due.removal(handle)));
        report.expired.extend(in_archive.iter().map(|due| due.removal(handle)));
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
    prune(log, config, overrides, act, clock::now())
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
    let has_unmatched_segments = chain_state
        .holds
        .values()
        .any(|hold| !hold.covers_all && hold.matched_below + 1 < chain_state.open.from);
    if has_unmatched_segments {
        log.call_blocking(Writer::record_matches)?;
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
    // After the archive's first failure, no other segment waits for it again.
    let mut archive = Archive::open(config);
    for plan in &plans {
        let prunable = prepare(log, plan, &records, &mut archive, &mut report)?;
        plan.handle.record(log, Control::SegmentsArchived, &prunable.archived, &act)?;
        plan.handle.record(log, Control::SegmentsPruned, &prunable.blocks, &act)?;
        if let Ok(Some(archive)) = &archive
            && let Err(error) =
                expire(log, plan, &prunable, &records, archive, &act, &mut report.expired)
        {
            report.obstacles.push(error.message);
        }
    }
    report.obstacles.extend(pending::finish(log, config)?);
    Ok(report)
}

#[derive(Default)]
struct Prunable {
    /// The blocks that may now go.
    blocks: Ranges,
    /// The events among them that have a checked copy in the archive.
    archived: Ranges,
}

/// Checks each due segment and archives it.
fn prepare(
    log: &Log,
    Plan { handle, local, .. }: &Plan,
    records: &Records,
    archive: &mut Result<Option<Archive>>,
    report: &mut PruneReport,
) -> Result<Prunable> {
    let mut prunable = Prunable::default();
    if local.is_empty() {
        return Ok(prunable);
    }
    let removals = records.removals(handle.id());
    let accepted = records.acknowledged().acceptance.blocks_of(handle.id()).removed;
    let holds = matching::filters(log.dir(), records.live())?;
    for due in local {
        let first = due.seal.from;
        let segment = Segment::open(&handle.dir.segment(first), first)?;
        // Pruning would wipe out the trace of an unrecorded removal, unless an operator has seen
        // it.
        let has_only_recorded_removals = |checked: &sealed::CheckedSegment| {
            let unrecorded = Ranges::union([
                &checked.erased.without(&removals.erased),
                &checked.pruned.without(&removals.pruned),
            ]);
            unrecorded.without(&accepted).is_empty()
        };
        let Some(checked) =
            sealed::check(&segment, &handle.identity)?.filter(has_only_recorded_removals)
        else {
            report.obstacles.push(damage_obstacle(handle, first));
            continue;
        };
        let held = hold::matching_in(&segment, &holds)?;
        let events = due.events().without(&checked.pruned).without(&held);
        if due.to_archive
            && !events.is_empty()
            && let Ok(Some(open)) = &*archive
            && let Err(error) = open
                .check_mounted(handle, records)
                .and_then(|()| open.ensure_copy(handle, &segment, &checked, &events))
        {
            *archive = Err(error);
        }
        if due.to_archive
            && let Err(error) = &*archive
        {
            let file = handle.file(first);
            report.obstacles.push(format!(
                "{file} is kept, because it has no checked copy in the archive: {error}"
            ));
            continue;
        }
        if due.to_archive {
            prunable.archived.add_all(&events);
        }
        prunable.blocks.add_all(&due.blocks.without(&held));
        if !events.is_empty() {
            report.pruned.push(SegmentRemoval { entries: events.count(), ..due.removal(handle) });
        }
    }
    Ok(prunable)
}

/// Records that events may leave the archive. `pending::finish` then takes them out.
fn expire(
    log: &Log,
    plan: &Plan,
    prunable: &Prunable,
    records: &Records,
    archive: &Archive,
    act: &Act,
    expired: &mut Vec<SegmentRemoval>,
) -> Result<()> {
    let Plan { handle, in_archive, .. } = plan;
    let mut blocks = Ranges::union(in_archive.iter().map(|due| &due.blocks));
    blocks.add_all(&plan.also_in_archive.shared_with(&prunable.blocks));
    if blocks.is_empty() {
        return Ok(());
    }
    archive.check_mounted(handle, records)?;
    let act =
        Act { by: act.by.clone(), reason: format!("{}; removed from the archive", act.reason) };
    let leaving = |removal| Control::SegmentsPruned(Removal { from_archive: true, ..removal });
    handle.record(log, leaving, &blocks, &act)?;
    expired.extend(in_archive.iter().map(|due| due.removal(handle)));
    Ok(())
}
