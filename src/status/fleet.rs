//! The status of a mirror's folder. It reads two small files for each log, so it stays quick with
//! thousands.

use serde::Serialize;

use super::{State, Status, checks, report::measure_segments};
use crate::{
    chain::note::{Checkpoint, MAX_NOTE_BYTES},
    config::Config,
    disk,
    entry::Micros,
    error::Result,
    health::{PartHealth, PartKind},
    mirror,
    store::DataDir,
    verify::record::Verification,
};

const MAX_ALARMS_SHOWN: usize = 20;

/// One log of a mirror, as the dashboard lists it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MirroredLog {
    /// The folder's name, if its checkpoint cannot be read.
    origin: String,
    signed_entries: u64,
    /// When its newest checkpoint was written here.
    #[serde(skip_serializing_if = "Option::is_none")]
    updated_at: Option<Micros>,
    /// What the mirror has found wrong since the copy last grew.
    #[serde(skip_serializing_if = "Option::is_none")]
    alarm: Option<String>,
}

/// Returns the folder of the log that records what is done on a mirror's dashboard. A mirror adds
/// nothing to the logs that it copies.
pub fn dashboard_log(dir: &DataDir) -> DataDir {
    DataDir::new(dir.path().join("dashboard/log"))
}

fn describe(log: &DataDir) -> MirroredLog {
    let note = disk::read_small(&log.checkpoint(), MAX_NOTE_BYTES).ok().flatten();
    let checkpoint = note.and_then(|note| Checkpoint::parse(str::from_utf8(&note).ok()?));
    let written = log.checkpoint().metadata().and_then(|file| file.modified()).ok();
    let signed_entries = checkpoint.as_ref().map_or(0, |it| it.size);
    let origin = match checkpoint {
        Some(checkpoint) => checkpoint.origin,
        None => log.path().file_name().unwrap_or_default().display().to_string(),
    };
    MirroredLog {
        alarm: mirror::open_alarm(log),
        signed_entries,
        origin,
        updated_at: written
            .and_then(|time| jiff::Timestamp::try_from(time).ok())
            .map(|time| Micros(time.as_microsecond())),
    }
}

/// Summarises each log in a mirror's folder. This blocks the thread.
pub fn mirrored_logs(dir: &DataDir) -> Result<Vec<MirroredLog>> {
    Ok(dir.mirrored()?.iter().map(describe).collect())
}

/// Returns the status of a mirror's folder, in which the counts are sums over its logs. This blocks
/// the thread.
pub fn of_fleet(dir: &DataDir, config: &Config, state: State) -> Result<Status> {
    let logs = dir.mirrored()?;
    let described: Vec<_> = logs.iter().map(describe).collect();
    let signed = described.iter().map(|log| log.signed_entries).fold(0, u64::saturating_add);
    let mut status = Status::of_folder(dir, None, signed, signed)?;
    for log in &logs {
        let (segments, bytes) = measure_segments(log)?;
        status.log.segments += segments;
        status.log.stored_bytes += bytes;
    }
    status.state = state;
    let verification = Verification::last(&dashboard_log(dir));
    let alarmed: Vec<_> = described.into_iter().filter(|log| log.alarm.is_some()).collect();
    status.mirrored_logs = Some(logs.len() as u64);
    status.alarmed_logs = Some(alarmed.len() as u64);

    let more = alarmed.len().saturating_sub(MAX_ALARMS_SHOWN);
    let report = |log: MirroredLog| PartHealth {
        last_progress_at: log.updated_at,
        problem: log.alarm,
        ..PartHealth::new(PartKind::Mirror, &log.origin)
    };
    let mut parts: Vec<_> = alarmed.into_iter().take(MAX_ALARMS_SHOWN).map(report).collect();
    if more > 0 {
        let problem = format!("{more} more logs have an alarm; `sealspool verify` lists them.");
        parts.push(PartHealth::new(PartKind::Mirror, "others").with_problem(problem));
    }
    parts.push(checks::verification(&verification, None, None, config, status.checked_at));
    parts.extend(checks::disk(dir, None));
    status.last_verification = verification.ok().flatten();
    status.set_parts(parts);
    Ok(status)
}
