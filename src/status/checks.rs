//! The reports of the parts that have no task of their own: verification, alarms, backup and disk.

use std::{path::Path, time::Duration};

use super::{
    report::measure_disk,
    wording::{ago, span},
};
use crate::{
    config::{Config, retention::Target},
    entry::Micros,
    error::Result,
    health::{ChainedHealth, PartHealth, PartKind},
    lifecycle::backup_state::BackupRecord,
    store::{DataDir, DiskState, Log, Space},
    verify::record::Verification,
};

/// A write or an fsync that takes longer than this holds intake up for too long to be load.
const MAX_WRITE_TIME: Duration = Duration::from_secs(30);

/// Whether `then` is further than `limit` from `now`. A time far in the future comes from a wrong
/// clock, and proves nothing.
fn is_stale(then: Micros, now: Micros, limit: Duration) -> bool {
    u128::from(now.0.abs_diff(then.0)) > limit.as_micros()
}

/// Reports a verification that failed or is overdue. `stored` is the last one in `state/`.
pub(super) fn verification(
    stored: &Result<Option<Verification>>,
    chained: Option<&ChainedHealth>,
    started_at: Option<Micros>,
    config: &Config,
    now: Micros,
) -> PartHealth {
    let mut health = PartHealth::new(PartKind::Verification, "verification");
    health.last_progress_at = chained.and_then(|chained| chained.last_pass_at);
    match stored {
        Err(error) => {
            return health.with_problem(format!(
                "The result of the last verification is unknown: {error}. Run `sealspool verify`."
            ));
        }
        Ok(Some(last)) if !last.is_valid => {
            return health.with_problem(format!("{} {}", last.summary, last.advice));
        }
        Ok(Some(last)) => health.last_progress_at = Some(last.verified_at),
        Ok(None) => {}
    }
    let limit = config.integrity.max_verification_age.0;
    let when = match health.last_progress_at {
        Some(last) if is_stale(last, now, limit) => format!("last {}", ago(last, now)),
        Some(_) => return health,
        None => {
            health.waiting_for = Some("the first verification".into());
            let uptime = started_at.map_or(0, |since| now.0 - since.0);
            let in_use_for = chained.map_or(0, |chained| chained.in_use_for).max(uptime);
            if u128::from(in_use_for.unsigned_abs()) <= limit.as_micros() {
                return health;
            }
            "never".into()
        }
    };
    health.with_problem(format!(
        "Verification is overdue: {when}. Run `sealspool verify`, or enable its timer."
    ))
}

/// Reports the alarms that nothing has answered. `chained` is `None` while the log is being read.
pub(super) fn alarm(chained: Option<&ChainedHealth>, now: Micros) -> PartHealth {
    let mut health = PartHealth::new(PartKind::Alarm, "alarm");
    let Some(chained) = chained else {
        health.waiting_for = Some("the log to be read".into());
        return health.with_problem(
            "It is not known yet whether an alarm stands, because the daemon is still reading the \
             log for earlier ones. Ask again in a while.",
        );
    };
    let mut sentences = Vec::new();
    for alarm in chained.alarms.list() {
        sentences.push(format!(
            "An integrity alarm, raised {}, stands until `{}` passes: {}.",
            ago(alarm.found_at, now),
            alarm.command(),
            alarm.description.trim_end_matches('.')
        ));
    }
    if let Some(cause) = &chained.unreadable {
        sentences.push(format!(
            "An alarm may have been missed, because {cause}. Run `sealspool verify`."
        ));
    }
    if sentences.is_empty() {
        return health;
    }
    health.waiting_for = Some("a verification that passes".into());
    health.with_problem(sentences.join(" "))
}

/// Reports a configured backup that is overdue, or that the log has gone too long without.
pub(super) fn backup(
    dir: &DataDir,
    chained: Option<&ChainedHealth>,
    config: &Config,
    now: Micros,
) -> Option<PartHealth> {
    let mut health = PartHealth::new(PartKind::Backup, "backup");
    let records = BackupRecord::all(dir);
    let Some(destination) = config.backup.as_ref().map(|backup| &backup.destination) else {
        // A backup that was made by hand is shown, but nothing says that another is due.
        health.last_progress_at = Some(records.ok()?.iter().map(|record| record.at).max()?);
        return Some(health);
    };
    let cure = "Run `sealspool backup`, and see that sealspool-backup.timer is enabled and works.";
    let records = match records {
        Ok(records) => records,
        Err(error) => {
            let problem = format!("The time of the last backup is unknown: {error}.");
            return Some(health.with_problem(problem));
        }
    };
    let to_destination = records.iter().filter(|it| is_same_target(&it.destination, destination));
    health.last_progress_at = to_destination.map(|record| record.at).max();
    let limit = config.integrity.max_backup_age.0;
    let when = match health.last_progress_at {
        Some(last) if is_stale(last, now, limit) => format!("the last was {}", ago(last, now)),
        Some(_) => return Some(health),
        None => {
            health.waiting_for = Some("the first backup".into());
            let created_at = chained.and_then(|chained| chained.created_at);
            if !created_at.is_some_and(|created_at| is_stale(created_at, now, limit)) {
                return Some(health);
            }
            "it was never made".into()
        }
    };
    Some(health.with_problem(format!(
        "The backup to {destination} is overdue: {when}, and max_backup_age is {}. {cure}",
        span(limit)
    )))
}

/// A record names its folder by an absolute path, which may be spelled in another way.
fn is_same_target(recorded: &str, configured: &Target) -> bool {
    let Target::Folder(folder) = configured else { return recorded == configured.to_string() };
    let real = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    real(folder).is_some_and(|folder| real(Path::new(recorded)) == Some(folder))
}

/// How full the disk is. A quota fills up without the file system showing it, so a writer that is
/// held up counts too.
pub(super) fn room(space: &Space, log: Option<&Log>) -> DiskState {
    match log.map(Log::disk_state) {
        Some(DiskState::Full) => DiskState::Full,
        _ => space.disk_state(),
    }
}

/// Reports whether entries can be written, and whether space is running out. They are two parts,
/// so that a warning that stands does not keep a stop of intake from being chained.
pub(super) fn disk(dir: &DataDir, log: Option<&Log>) -> [PartHealth; 2] {
    let mut writes = PartHealth::new(PartKind::Disk, "writes");
    let mut space = PartHealth::new(PartKind::Disk, "space");
    writes.last_progress_at = log.and_then(Log::last_commit_at);
    if let Some(busy_for) = log.map(Log::busy_for).filter(|it| *it > MAX_WRITE_TIME) {
        writes.waiting_for = Some("a write to return".into());
        writes.problem = Some(format!(
            "A write to the log has not returned for {}, and intake waits. Check the disk.",
            span(busy_for)
        ));
    }
    let measured = match measure_disk(dir) {
        Ok(measured) => measured,
        Err(error) => {
            return [writes, space.with_problem(format!("The disk's space is unknown: {error}."))];
        }
    };
    match room(&measured, log) {
        DiskState::Full => {
            writes.waiting_for = Some("free space".into());
            space.waiting_for = Some("free space".into());
            writes.problem = Some(
                "The disk is full, and intake waits. Free some space; it resumes by itself.".into(),
            );
        }
        _ if measured.lacks_inodes => {
            space.problem =
                Some("The disk has no inode left, so no file can be made. Delete some.".into());
        }
        DiskState::Low => {
            space.problem =
                Some("The disk is nearly full. Free some space, or shorten retention.".into());
        }
        DiskState::Enough => {}
    }
    [writes, space]
}
