//! How the collector is doing: one picture for `sealspool status`, the API, the probes and
//! systemd's status line.
//!
//! Nothing here waits for the writer, so it still answers when the disk is full or the writer is
//! stuck.

mod chained;
mod checks;
mod describe;
mod expected;
mod fleet;
mod health;
mod metrics;
mod parts;
mod report;
mod wording;

use std::{ops::ControlFlow, time::Duration};

pub use chained::{ChainedFollower, wait_until_read};
pub use describe::{describe, headline};
pub use expected::{saved_sources, sources_cursor};
pub use fleet::{dashboard_log, mirrored_logs, of_fleet};
pub use health::{is_writer_alive, readiness};
pub use metrics::register_metrics;
pub use parts::not_started;
use parts::{Daemon, Sources};
pub use report::{State, Status};

use crate::{
    alert, clock,
    config::Config,
    context::Context,
    error::{Error, Result},
    forward,
    health::PartHealth,
    runtime::blocking,
    store::{DataDir, Snapshot},
};

/// A status waits this long for a daemon that is still reading the log for earlier alarms.
const READING_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns the status of a log that this process writes. It never waits for the writer.
pub async fn gather(context: &Context) -> Result<Status> {
    if let Some(running) = &context.running {
        wait_until_read(&running.chained, READING_TIMEOUT).await;
    }
    let context = context.clone();
    blocking(move || {
        let log = &context.log;
        let config = context.config();
        let Some(running) = &context.running else { return from_files(log.dir(), &config, None) };
        let head = log.head();
        let mut status =
            Status::of_folder(log.dir(), Some(log.identity()), head.size, head.checkpoint.size)?;
        status.disk.room = checks::room(&status.disk.space, Some(log));
        status.started_at = Some(running.since);
        let sources = Sources::of_daemon(log, running, &config, status.checked_at);
        Ok(complete(status, sources))
    })
    .await
}

/// Returns the report of every part of the daemon; none if this process is not one. This blocks the
/// thread.
pub fn parts(context: &Context) -> Vec<PartHealth> {
    let Some(running) = &context.running else { return Vec::new() };
    Sources::of_daemon(&context.log, running, &context.config(), clock::now()).parts()
}

/// Encodes every metric as OpenMetrics text. This reads files, and so blocks the thread.
pub fn render_metrics(context: &Context) -> String {
    metrics::render(context, parts(context))
}

/// Returns the status that the files alone show. `unanswered` says why a daemon that may be running
/// could not be asked; `None` says that none runs. This blocks the thread.
pub fn from_files(dir: &DataDir, config: &Config, unanswered: Option<&Error>) -> Result<Status> {
    if !dir.mirrored()?.is_empty() {
        return of_fleet(dir, config, State::Unknown);
    }
    let snapshot = Snapshot::open(dir)?;
    let signed = snapshot.checkpoint().map_or(0, |checkpoint| checkpoint.size);
    let mut total = signed;
    snapshot.visit_from(signed, |line| {
        total = total.max(line.blocks().map_or(0, |(_, last)| last.saturating_add(1)));
        ControlFlow::Continue(())
    })?;
    let identity = snapshot.find_identity()?;
    let status = Status::of_folder(dir, identity.as_ref(), total, signed)?;
    let chained = chained::of_files(dir, total, status.checked_at)?;
    let sources = Sources {
        dir,
        config,
        now: status.checked_at,
        daemon: unanswered.map_or(Daemon::Stopped, Daemon::Unanswered),
        has_block_zero: identity.is_some(),
        expected: saved_sources(dir, config, &chained.open_silences, status.checked_at),
        chained: Some(chained),
        listeners: Vec::new(),
        destinations: forward::saved_statuses(dir, config)?,
        alerts: alert::saved_statuses(dir, config)?,
    };
    Ok(complete(status, sources))
}

fn complete(mut status: Status, sources: Sources<'_>) -> Status {
    status.set_parts(sources.parts());
    status.state = sources.daemon.state();
    status.listeners = sources.listeners;
    status.expected_sources = sources.expected;
    status.destinations = sources.destinations;
    status.alerts = sources.alerts;
    status
}
