//! The one list of every part's report. `status`, systemd's status line, the dashboard, the metrics
//! and the chained problems are all made from it.

use super::{State, checks};
use crate::{
    alert::AlertStatus,
    config::Config,
    context::Running,
    entry::Micros,
    error::Error,
    forward::DestinationStatus,
    health::{ChainedHealth, PartHealth, PartKind, SourceStatus},
    lifecycle,
    listen::ListenerStatus,
    store::{DataDir, Log},
    verify::record::Verification,
    witness,
};

/// What is known of the daemon.
#[derive(Clone, Copy)]
pub(super) enum Daemon<'a> {
    /// It is this process.
    Running(&'a Log, &'a Running),
    Stopped,
    Unanswered(&'a Error),
}

impl Daemon<'_> {
    /// The state as `status --json` shows it.
    pub fn state(self) -> State {
        match self {
            Self::Running(_, running) if *running.ready.borrow() => State::Running,
            Self::Running(..) => State::Stopping,
            Self::Stopped => State::Stopped,
            Self::Unanswered(_) => State::Unknown,
        }
    }

    fn health(self) -> PartHealth {
        let health = PartHealth::new(PartKind::Daemon, "daemon");
        match self {
            Self::Running(..) if self.state() == State::Running => health,
            Self::Running(..) => health.with_problem("The daemon is stopping."),
            Self::Stopped => health.with_problem(
                "The daemon is not running, so nothing is being collected. Start it.",
            ),
            Self::Unanswered(error) => {
                health.with_problem(format!("The daemon could not be asked: {error}."))
            }
        }
    }
}

/// All that the reports of a collector's parts are made from.
pub(super) struct Sources<'a> {
    pub dir: &'a DataDir,
    pub config: &'a Config,
    pub now: Micros,
    pub daemon: Daemon<'a>,
    pub has_block_zero: bool,
    /// `None` while the daemon is still reading it.
    pub chained: Option<ChainedHealth>,
    pub listeners: Vec<ListenerStatus>,
    pub expected: Vec<SourceStatus>,
    pub destinations: Vec<DestinationStatus>,
    pub alerts: Vec<AlertStatus>,
}

impl<'a> Sources<'a> {
    /// Takes what the running daemon knows. It never waits for the writer.
    pub fn of_daemon(log: &'a Log, running: &'a Running, config: &'a Config, now: Micros) -> Self {
        Self {
            dir: log.dir(),
            config,
            now,
            daemon: Daemon::Running(log, running),
            has_block_zero: true,
            chained: running.chained.borrow().known().cloned(),
            listeners: running.listeners.listeners(),
            expected: running.expected.borrow().clone(),
            destinations: running.destinations.destinations(),
            alerts: running.alerts.alerts(),
        }
    }

    /// Returns every part's report, in the order of the kinds. This blocks the thread.
    pub fn parts(&self) -> Vec<PartHealth> {
        let mut parts = Vec::new();
        for kind in PartKind::all() {
            parts.extend(self.parts_of(*kind));
            if let Daemon::Running(_, running) = self.daemon {
                let not_started = running.not_started.borrow();
                parts.extend(not_started.iter().filter(|part| part.kind == *kind).cloned());
            }
        }
        parts
    }

    /// This match has no default, so that a new kind does not compile until it is reported.
    fn parts_of(&self, kind: PartKind) -> Vec<PartHealth> {
        let Self { dir, config, now, .. } = *self;
        let chained = self.chained.as_ref();
        let (log, running) = match self.daemon {
            Daemon::Running(log, running) => (Some(log), Some(running)),
            Daemon::Stopped | Daemon::Unanswered(_) => (None, None),
        };
        match kind {
            // Only a mirror's folder has these; see `fleet`.
            PartKind::Mirror => Vec::new(),
            PartKind::Verification => {
                let stored = Verification::last(dir);
                let started_at = running.map(|running| running.since);
                let mut parts =
                    vec![checks::verification(&stored, chained, started_at, config, now)];
                if !self.has_block_zero {
                    let problem = "Block 0 is lost or damaged. Run `sealspool verify`.";
                    parts.push(PartHealth::new(kind, "block-0").with_problem(problem));
                }
                parts
            }
            PartKind::Alarm => vec![checks::alarm(chained, now)],
            PartKind::Daemon => vec![self.daemon.health()],
            PartKind::Disk => checks::disk(dir, log).into(),
            PartKind::Listener => self.listeners.iter().map(|it| it.health()).collect(),
            PartKind::Source => self.expected.iter().map(|it| it.health()).collect(),
            PartKind::Destination => self.destinations.iter().map(|it| it.health()).collect(),
            PartKind::Alert => self.alerts.iter().map(|it| it.health()).collect(),
            PartKind::Witness => match running {
                Some(running) => running.witnesses.health(),
                None => witness::client::saved_health(dir, config),
            },
            PartKind::Backup => Vec::from_iter(checks::backup(dir, chained, config, now)),
            PartKind::Retention => vec![lifecycle::retention_health(dir, config, now)],
            // Without a daemon nothing keeps the index up, and searches do not depend on it.
            PartKind::Index => Vec::from_iter(running.map(|it| it.index.borrow().clone())),
        }
    }
}

/// Returns a report for each destination and alert of `config` that the daemon has no task for.
/// Such a part cannot report for itself.
pub fn not_started(config: &Config, running: &Running) -> Vec<PartHealth> {
    let destinations = running.destinations.destinations();
    let alerts = running.alerts.alerts();
    let report = |kind: PartKind, name: &str| {
        PartHealth::new(kind, name).with_problem(format!(
            "The {} {name} is configured, but could not be started. The daemon's log says why; \
             mend that, and reload.",
            kind.name()
        ))
    };
    let mut parts = Vec::new();
    for table in &config.forward {
        if !destinations.iter().any(|it| it.name == table.name) {
            parts.push(report(PartKind::Destination, &table.name));
        }
    }
    for table in &config.alert {
        if !alerts.iter().any(|it| it.name == table.name) {
            parts.push(report(PartKind::Alert, &table.name));
        }
    }
    parts
}
