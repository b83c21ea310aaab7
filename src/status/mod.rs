//! How the collector is doing: one picture for `sealspool status`, the API, the probes and
//! systemd's status line.
//!
//! Nothing here waits for the writer, so it still answers when the disk is full or the writer is
//! stuck.

mod describe;
mod fleet;
mod health;
mod metrics;
mod problems;
mod report;

use std::ops::ControlFlow;

pub use describe::{describe, headline};
pub use fleet::{dashboard_log, mirrored_logs, of_fleet};
pub use health::{is_writer_alive, readiness};
pub use metrics::{register_metrics, render_metrics};
pub use report::{State, Status};

use crate::{
    alert,
    config::Config,
    context::Context,
    error::Result,
    forward,
    runtime::blocking,
    store::{DataDir, DiskState, Snapshot},
};

/// Returns the status of a log that this process writes. It never waits for the writer.
pub async fn gather(context: &Context) -> Result<Status> {
    let context = context.clone();
    blocking(move || {
        let log = &context.log;
        let head = context.log.head();
        let mut status =
            Status::of_folder(log.dir(), Some(log.identity()), head.size, head.checkpoint.size)?;
        if log.disk_state() == DiskState::Full {
            // A quota fills up without the file system showing it.
            status.disk.room = DiskState::Full;
        }
        if let Some(running) = &context.running {
            status.state = if *running.ready.borrow() { State::Running } else { State::Stopping };
            status.started_at = Some(running.since);
            status.listeners = running.listeners.listeners();
            status.destinations = running.destinations.destinations();
            status.alerts = running.alerts.alerts();
            status.has_witnesses = !context.config().witness.is_empty();
        }
        status.problems = problems::find(&status);
        Ok(status)
    })
    .await
}

/// Returns the status that the files alone show, for when no daemon answers. This blocks the
/// thread.
pub fn from_files(dir: &DataDir, config: &Config, state: State) -> Result<Status> {
    if !dir.mirrored()?.is_empty() {
        return of_fleet(dir, State::Unknown);
    }
    let snapshot = Snapshot::open(dir)?;
    let signed = snapshot.checkpoint().map_or(0, |checkpoint| checkpoint.size);
    let mut total = signed;
    snapshot.visit_from(signed, |line| {
        total = total.max(line.blocks().map_or(0, |(_, last)| last.saturating_add(1)));
        ControlFlow::Continue(())
    })?;
    let mut status = Status::of_folder(dir, snapshot.find_identity()?.as_ref(), total, signed)?;
    status.state = state;
    status.destinations = forward::saved_statuses(dir, config)?;
    status.alerts = alert::saved_statuses(dir, config)?;
    status.problems = problems::find(&status);
    Ok(status)
}
