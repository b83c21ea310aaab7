//! Verified copies of a fleet's logs, from Kafka: one ordinary data folder for each, named by its
//! chain id.
//!
//! `consumer` reads a record, and `partition` joins its pieces. `mirror_set` routes it to its log,
//! after `admission` if the log is new. `precheck` and the verifier in `replica` check its lines,
//! and `Replica::commit` makes them durable. A `Problem` on the way goes to `alarms`.
//!
//! Invariants:
//! - A copy only grows by lines that continue it, and only by the verifier's rules. Nothing that
//!   arrives replaces a line.
//! - An offset is saved, and then committed, only after everything before it is fsynced.
//! - What is wrong with one log raises an alarm in the mirror's own log, and stops no other.

#[cfg(feature = "kafka")]
mod admission;
#[cfg(feature = "kafka")]
mod alarms;
#[cfg(feature = "kafka")]
mod consumer;
#[cfg(feature = "kafka")]
mod credentials;
#[cfg(feature = "kafka")]
mod metrics;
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

use std::collections::BTreeMap;

#[cfg(feature = "kafka")]
pub use consumer::MirrorConsumer;
pub use succession::accept_successor;

use self::problem::{AlarmHistory, ProblemKind};
use crate::{
    error::Result,
    store::DataDir,
    verify::{self, Options, Progress, Report},
};

/// Returns the descriptions of a mirrored log's open alarms as one text, or `None` if it has none.
pub fn open_alarm(log: &DataDir) -> Option<String> {
    join_descriptions(AlarmHistory::read(log).open)
}

fn join_descriptions(alarms: BTreeMap<ProblemKind, String>) -> Option<String> {
    if alarms.is_empty() {
        return None;
    }
    Some(alarms.into_values().collect::<Vec<_>>().join(" "))
}

/// Verifies a log. If it is a mirror's copy, what the mirror has refused for it is part of the
/// result.
pub fn verify_with_alarms(log: &DataDir, options: &Options, progress: &Progress) -> Result<Report> {
    let mut open = AlarmHistory::read(log).open;
    // A silent log's copy is still intact, so silence is only a notice. `--max-age` can fail it.
    let silence = open.remove(&ProblemKind::Silent);
    let mirror_alarm = join_descriptions(open);
    let mut report = verify::verify(log, &Options { mirror_alarm, ..options.clone() }, progress)?;
    if let Some(silence) = silence {
        report.notices.push(silence);
    }
    Ok(report)
}
