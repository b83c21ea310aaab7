//! Verified copies of a fleet's logs, from Kafka: one ordinary data folder for each, named by its
//! chain id.
//!
//! Invariants:
//! - A copy only grows by lines that continue it, and only by the verifier's rules. Nothing that
//!   arrives replaces a line.
//! - An offset is saved, and then committed, only after everything before it is fsynced.
//! - What is wrong with one log raises an alarm in the mirror's own log, and stops no other.

#[cfg(feature = "kafka")]
mod admission;
#[cfg(feature = "kafka")]
mod consumer;
#[cfg(feature = "kafka")]
mod mirror_set;
#[cfg(feature = "kafka")]
mod partition;
#[cfg(feature = "kafka")]
mod precheck;
#[cfg_attr(
    not(feature = "kafka"),
    expect(dead_code, reason = "without Kafka, alarms are only read")
)]
mod problem;
#[cfg(feature = "kafka")]
mod removals;
#[cfg(feature = "kafka")]
mod replica;
mod succession;
#[cfg(feature = "kafka")]
mod unrecorded;
#[cfg(feature = "kafka")]
mod watched_log;

#[cfg(feature = "kafka")]
pub use consumer::MirrorConsumer;
pub use succession::accept_successor;

use crate::{
    error::Result,
    store::DataDir,
    verify::{self, Options, Progress, Report},
};

/// The open alarms of a mirrored log, in words.
pub fn open_alarm(log: &DataDir) -> Option<String> {
    let open = problem::AlarmHistory::read(log).open;
    (!open.is_empty()).then(|| open.into_values().collect::<Vec<_>>().join(" "))
}

/// Verifies a log. If it is a mirror's copy, what the mirror has refused for it is part of the
/// result.
pub fn verify_with_alarms(log: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    let mut open = problem::AlarmHistory::read(log).open;
    // Silence takes nothing from the copy. `--max-age` judges it.
    let silence = open.remove(&problem::ProblemKind::Silent);
    let mirror_alarm = (!open.is_empty()).then(|| open.into_values().collect::<Vec<_>>().join(" "));
    let mut report = verify::verify(log, &Options { mirror_alarm, ..options.clone() }, progress)?;
    report.notices.extend(silence);
    Ok(report)
}
