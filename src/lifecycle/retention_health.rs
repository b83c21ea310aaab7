//! What retention reports about itself. Each run leaves its result in `state/`, so that `status`
//! need neither wait for the writer nor read the log.

use serde::{Deserialize, Serialize};

use super::obstacle::Obstacle;
use crate::{
    chain::holds::{Holds, RangeAllowance},
    config::Config,
    entry::Micros,
    error::Result,
    health::{PartHealth, PartKind},
    store::DataDir,
};

const NAME: &str = "retention";
/// The daemon runs retention every hour, but one run may have years to archive.
const OVERDUE_AFTER: i64 = Micros::DAY;

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct LastRun {
    /// When a run last ended, or the daemon started.
    active_at: Micros,
    /// When one last ended without a fault.
    succeeded_at: Option<Micros>,
    waiting_for: Option<String>,
    problem: Option<String>,
}

impl LastRun {
    /// Each run replaces the whole file, so one that is damaged only loses a time.
    fn before(dir: &DataDir) -> Self {
        dir.read_state(NAME).ok().flatten().unwrap_or_default()
    }
}

/// Notes that the daemon has started, so that the time for which it was stopped does not make
/// retention overdue.
pub(super) fn note_start(dir: &DataDir, now: Micros) -> Result<()> {
    dir.write_state(NAME, &LastRun { active_at: now, ..LastRun::before(dir) })
}

/// Saves the result of a run.
pub(super) fn note_run(dir: &DataDir, obstacles: &[Obstacle], now: Micros) -> Result<()> {
    let (faults, waits): (Vec<_>, Vec<_>) =
        obstacles.iter().partition(|obstacle| matches!(obstacle, Obstacle::Fault(_)));
    let problem = faults.first().map(|first| match faults.len() - 1 {
        0 => format!("Retention needs attention: {first}."),
        more => format!(
            "Retention needs attention: {first}. `sealspool prune` lists {more} more causes."
        ),
    });
    let run = LastRun {
        active_at: now,
        succeeded_at: if problem.is_none() { Some(now) } else { LastRun::before(dir).succeeded_at },
        waiting_for: waits.first().map(|_| "a destination to catch up, or a backup to end".into()),
        problem,
    };
    dir.write_state(NAME, &run)
}

/// Names the holds that keep more than they match, since others' events then stay too.
pub(super) fn widened_holds(holds: &Holds) -> Option<Obstacle> {
    let allowance = RangeAllowance::of(holds);
    let widened = holds.iter().filter(|(_, hold)| allowance.widens(hold));
    let (name, _) = widened.max_by_key(|(_, hold)| hold.range_count())?;
    Some(Obstacle::Fault(format!(
        "the holds match too many separate events to list them all, so the widest, {name}, now \
         also keeps the events between its matches; release it when you can, or place narrower \
         holds first"
    )))
}

/// Reports the progress of retention, and whether it needs a person. This blocks the thread.
pub fn retention_health(dir: &DataDir, config: &Config, now: Micros) -> PartHealth {
    let mut health = PartHealth::new(PartKind::Retention, NAME);
    let run: LastRun = match dir.read_state(NAME) {
        Ok(Some(run)) => run,
        Ok(None) => return PartHealth { waiting_for: Some("its first run".into()), ..health },
        Err(error) => {
            health.problem = Some(format!("The state of retention is unknown: {error}."));
            return health;
        }
    };
    health.last_progress_at = run.succeeded_at;
    health.waiting_for = run.waiting_for;
    health.problem = run.problem;
    if config.policy().days.is_some() && now.0 - run.active_at.0 > OVERDUE_AFTER {
        health.problem.get_or_insert_with(|| {
            format!(
                "Retention has not run since {}. Check the date, then run `sealspool prune`.",
                run.active_at
            )
        });
    }
    health
}
