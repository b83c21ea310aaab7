//! Finds what retention may remove. It only reads.

use super::{Overrides, PruneReport, SegmentRemoval};
use crate::{
    chain::{Ranges, age::Ages, control::Seal, timeline::Timeline},
    config::Config,
    entry::Micros,
    error::Result,
    forward::{self, DestinationStatus},
    lifecycle::{
        handle::{self, LogHandle},
        obstacle::Obstacle,
        records::Records,
        sealed,
        set_aside::{self, SetAsideFile},
    },
    store::{DataDir, Snapshot},
};

/// The part of one segment that is due.
pub(super) struct DueSegment {
    pub seal: Seal,
    pub blocks: Ranges,
    pub to_archive: bool,
}

impl DueSegment {
    /// Its blocks without the control entries, which always stay.
    pub fn events(&self) -> Ranges {
        self.blocks.without(&self.seal.controls.iter().copied().collect())
    }

    /// Its line in the report.
    pub fn removal(&self, handle: &LogHandle) -> SegmentRemoval {
        SegmentRemoval {
            file: handle.file(self.seal.from),
            entries: self.events().count(),
            archived: self.to_archive,
        }
    }
}

/// What is due in one log, in the data folder and in the archive.
pub(super) struct Plan {
    pub handle: LogHandle,
    pub local: Vec<DueSegment>,
    pub in_archive: Vec<DueSegment>,
    /// Events of `local` that are too old for the archive, but came into a copy while a hold kept
    /// them here.
    pub also_in_archive: Ranges,
    pub set_aside: Vec<SetAsideFile>,
}

impl Plan {
    /// Whether anything is due.
    pub fn has_work(&self) -> bool {
        !self.local.is_empty() || !self.in_archive.is_empty() || !self.set_aside.is_empty()
    }
}

/// Returns a plan for each log, and the beginning of the report.
pub(super) fn plan(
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
    let ages = records.ages(now);
    let mut planner =
        Planner { records, timeline, ages, config, overrides, now, destinations, report };
    let plans = handle::all(dir)?
        .into_iter()
        .map(|handle| planner.plan_log(handle))
        .collect::<Result<_>>()?;
    Ok((plans, planner.report))
}

struct Planner<'a> {
    records: &'a Records,
    timeline: Timeline,
    ages: Ages,
    config: &'a Config,
    overrides: Overrides,
    now: Micros,
    destinations: Vec<DestinationStatus>,
    report: PruneReport,
}

/// What the records say of one log's blocks.
struct LogFacts {
    days: Option<u32>,
    /// The blocks of the segments that are surely old enough to leave the data folder.
    due: Ranges,
    /// Those of the segments that only seem so.
    misdated: Ranges,
    /// Those of the segments that are old enough to leave the archive too.
    expired: Ranges,
    pruned: Ranges,
    archived: Ranges,
    /// Only the next line's `previousHash` still gives a lost block's hash, and the tree needs
    /// that. So these lines stay.
    after_loss: Ranges,
}

impl Planner<'_> {
    fn surely_older_than(&self, log: usize, days: Option<u32>) -> Ranges {
        self.timeline.older_than(log, days, self.now).without(&self.ages.in_doubt(log, days))
    }

    fn facts_of(&self, handle: &LogHandle) -> LogFacts {
        let log = handle.number;
        let policy = self.timeline.policy(log, self.now).in_force.longer_of(self.config.policy());
        let lost = self.records.acknowledged().acceptance.blocks_of(handle.id()).lost;
        let due = self.surely_older_than(log, policy.days);
        LogFacts {
            days: policy.days,
            misdated: self.timeline.older_than(log, policy.days, self.now).without(&due),
            due,
            expired: self.surely_older_than(log, policy.days_in_all()),
            pruned: self.records.removals(handle.id()).pruned,
            archived: self.records.archived(handle.id()).remaining(),
            after_loss: lost.pairs().iter().map(|(_, last)| last + 1).collect(),
        }
    }

    fn plan_log(&mut self, handle: LogHandle) -> Result<Plan> {
        let snapshot = Snapshot::take(&handle.dir)?;
        let facts = self.facts_of(&handle);
        let mut plan = Plan {
            set_aside: set_aside::files_of(&handle)?,
            handle,
            local: Vec::new(),
            in_archive: Vec::new(),
            also_in_archive: Ranges::default(),
        };
        let mut kept = Ranges::default();
        for (first, last) in snapshot.spans() {
            if plan.handle.is_live() && first >= self.records.live().open.from {
                continue;
            }
            if let Err(obstacle) = self.plan_segment(&mut plan, &snapshot, &facts, first, last) {
                self.report.obstacles.push(obstacle);
                kept.add(first, last);
            }
        }
        let mut due = facts.due;
        // A retired log's last segment has no seal, but it ended before the next log's first did.
        if !plan.handle.is_live()
            && !self.surely_older_than(plan.handle.number + 1, facts.days).is_empty()
        {
            due.add(snapshot.first_blocks.last().copied().unwrap_or(0), u64::MAX);
        }
        let due = due.without(&kept);
        plan.set_aside.retain(|file| file.segment.is_some_and(|first| due.contains(first)));
        Ok(plan)
    }

    fn plan_segment(
        &mut self,
        plan: &mut Plan,
        snapshot: &Snapshot,
        facts: &LogFacts,
        first: u64,
        last: u64,
    ) -> Result<(), Obstacle> {
        let handle = &plan.handle;
        let leaves_archive = facts.expired.contains(first) && facts.archived.touches(first, last);
        if Ranges::span(first, last).without(&facts.pruned).is_empty() && !leaves_archive {
            return Ok(());
        }
        if facts.misdated.contains(first) {
            self.report.misdated_segments += 1;
            return Ok(());
        }
        let Some(seal) = self.seal_if_due(handle, snapshot, facts, first, last)? else {
            return Ok(());
        };
        let span = Ranges::span(first, seal.to);
        let held = self.records.live().held_within(handle.id(), first, seal.to);
        let controls = seal.controls.iter().copied().collect();
        self.report.held_entries += held.without(&facts.pruned).without(&controls).count();
        let free = span.without(&held);
        let local = DueSegment {
            seal: seal.clone(),
            blocks: free.without(&facts.pruned).without(&facts.after_loss),
            to_archive: self.config.archive().is_some()
                && !facts.expired.contains(first)
                && !self.overrides.ignore_archive,
        };
        if !local.events().is_empty() {
            self.check_delivered(handle, &local)?;
            if leaves_archive {
                plan.also_in_archive.add_all(&local.events());
            }
            plan.local.push(local);
        }
        let blocks = free.shared_with(&facts.archived);
        if leaves_archive && !blocks.is_empty() {
            plan.in_archive.push(DueSegment { seal, blocks, to_archive: false });
        }
        Ok(())
    }

    fn seal_if_due(
        &self,
        handle: &LogHandle,
        snapshot: &Snapshot,
        facts: &LogFacts,
        first: u64,
        last: u64,
    ) -> Result<Option<Seal>, Obstacle> {
        let is_old = |time: Micros| facts.days.is_some_and(|days| time.plus_days(days) <= self.now);
        let is_due = facts.due.contains(first);
        let segment = snapshot.segment(first)?;
        if !is_due && sealed::first_received(&segment)?.is_some_and(|received| !is_old(received)) {
            return Ok(None);
        }
        let greatest = self.timeline.clock();
        match sealed::read_seal(&segment, last)? {
            Some(seal) if seal.from == first && is_due => Ok(Some(seal)),
            Some(seal) if is_old(seal.latest) && greatest > self.now.plus_days(1) => {
                Err(Obstacle::Fault(format!(
                    "{} is kept, because the log holds the time {greatest}, and nothing after that \
                     counts as older; if this machine's clock is right, run `sealspool prune \
                     --correct-clock`, and again once the notice has passed",
                    handle.file(first)
                )))
            }
            // A retired log's last segment was never sealed.
            None if last != u64::MAX => Err(damage_obstacle(handle, first)),
            _ => Ok(None),
        }
    }

    /// A destination finishes the earlier logs before it takes the first entry of the live one.
    fn check_delivered(&self, handle: &LogHandle, due: &DueSegment) -> Result<(), Obstacle> {
        let is_behind = |destination: &&DestinationStatus| {
            if handle.is_live() {
                due.events().touches(destination.next_block, u64::MAX)
            } else {
                destination.next_block == 0
            }
        };
        let Some(waiting) = self.destinations.iter().find(is_behind) else { return Ok(()) };
        Err(Obstacle::Wait(format!(
            "{} is kept, because the destination {} has not received all of it; wait, or give \
             --ignore-destinations",
            handle.file(due.seal.from),
            waiting.name
        )))
    }
}

/// Says that a segment stays because it is damaged.
pub(super) fn damage_obstacle(handle: &LogHandle, first: u64) -> Obstacle {
    let file = handle.file(first);
    Obstacle::Fault(format!("{file} is kept, because it is damaged; run `sealspool verify`"))
}
