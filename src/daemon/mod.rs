//! `sealspool run`: starts the parts in order, reloads them on SIGHUP, and stops them without
//! losing an entry.

pub mod logging;
mod monitor;
mod silence;
mod systemd;
mod unchained;
mod welcome;

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use monitor::Monitor;
use prometheus_client::registry::Registry;
use silence::SilenceMonitor;
use systemd::SystemdNotifier;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, watch},
};
use tokio_util::sync::CancellationToken;

use crate::{
    alert::Alerts,
    chain::control::{ConfigChange, Control, Started, Stopped},
    clock,
    config::{Config, Location, web::Web},
    context::{Context, ReloadReplySender, Running},
    control,
    error::{Error, Result},
    forward::Destinations,
    health::PartHealth,
    index::Indexer,
    lifecycle::{self, Maintenance},
    listen::{self, Listeners},
    runtime::blocking,
    status::{self, ChainedFollower},
    store::{self, DataDir, OpenMode, Space, Writer},
    verify::record::Verification,
    web,
    witness::client::Witnesses,
};

/// How often a daemon that cannot start on a full disk looks for room.
const SPACE_INTERVAL: Duration = Duration::from_millis(500);
/// A start waits this long for the log to be read for earlier alarms, which is usually enough to
/// keep the first scrape from showing them as unknown.
const READING_TIMEOUT: Duration = Duration::from_millis(250);

/// Runs the daemon until SIGTERM or SIGINT, or until the log fails.
pub fn run(location: &Location) -> Result<()> {
    logging::start();
    let runtime = crate::runtime::on_all_cores()?;
    let outcome = runtime.block_on(serve(location));
    // A repack or a query may still be running. Either can be dropped at any point.
    runtime.shutdown_background();
    outcome
}

async fn serve(location: &Location) -> Result<()> {
    // Before anything slow: left to their default, these signals would kill the process.
    let listen_for =
        |kind| signal(kind).map_err(|cause| Error::io(format!("cannot handle signals: {cause}")));
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    let mut hangup = listen_for(SignalKind::hangup())?;
    // A task of its own, so that a stop is noticed while a start or a reload waits for the disk.
    let stopping = CancellationToken::new();
    let signalled = stopping.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => signalled.cancel(),
            _ = interrupt.recv() => signalled.cancel(),
        }
    });

    let notifier = SystemdNotifier::starting();
    let (reload, mut reloads) = mpsc::channel(1);
    let mut daemon = Daemon::start(Config::load_checked(location)?, reload, &stopping).await?;
    notifier.ready(&daemon.context);
    loop {
        let reply = tokio::select! {
            () = stopping.cancelled() => break,
            outcome = daemon.context.log.ended() => return outcome,
            _ = hangup.recv() => None,
            Some(reply) = reloads.recv() => Some(reply),
        };
        notifier.reloading();
        let outcome = daemon.reload(location).await;
        if let Err(error) = &outcome {
            tracing::error!(
                "the new configuration is refused and the old one stays in force: {error}"
            );
        }
        notifier.reloaded();
        if let Some(reply) = reply {
            // Whoever asked may have hung up.
            let _ = reply.send(outcome);
        }
    }
    notifier.stopping();
    daemon.stop().await
}

/// Waits until the disk has room for the entries of a start. It fails if a stop comes first.
async fn wait_for_room(dir: &DataDir, stopping: &CancellationToken) -> Result<()> {
    let Err(error) = Space::check_writable(dir.path()) else { return Ok(()) };
    let folder = dir.path().display();
    tracing::error!("the disk of {folder} is full; the daemon starts when space is freed");
    while Space::check_writable(dir.path()).is_err() {
        if stopping.run_until_cancelled(tokio::time::sleep(SPACE_INTERVAL)).await.is_none() {
            return Err(error);
        }
    }
    Ok(())
}

struct Daemon {
    context: Context,
    config: watch::Sender<Arc<Config>>,
    ready: watch::Sender<bool>,
    listeners: Listeners,
    destinations: Destinations,
    alerts: Alerts,
    witnesses: Witnesses,
    indexer: Indexer,
    maintenance: Maintenance,
    monitor: Monitor,
    silences: SilenceMonitor,
    not_started: watch::Sender<Vec<PartHealth>>,
    web: web::Server,
    web_at_start: Option<Web>,
    control: control::Server,
}

impl Daemon {
    async fn start(
        config: Config,
        reload: mpsc::Sender<ReloadReplySender>,
        stopping: &CancellationToken,
    ) -> Result<Self> {
        // The lock comes first, so that a second daemon takes no socket from the first. The sockets
        // come before the log is opened, so that a port in use leaves no trace in it.
        let lock = config.data_dir().lock()?;
        let bound = listen::bind(&config)?;
        wait_for_room(&config.data_dir(), stopping).await?;
        // Not before there is room, since a health check would hang on a port that nothing serves.
        let web = web::bind(&config)?;
        let settings = control::store_settings(&config);
        let opened = blocking(move || store::open(lock, settings, &OpenMode::Collect)).await?;
        let log = opened.log.clone();
        let started_at = clock::now();
        let follower = ChainedFollower::start(&log)?;
        let signalled = stopping.clone();
        let stopped_log = log.clone();
        tokio::spawn(async move {
            signalled.cancelled().await;
            stopped_log.prepare_to_stop();
        });

        // Destinations and alerts that begin "now" take their place before this start's own
        // entries.
        let mut metrics = Registry::with_prefix("sealspool");
        log.register_metrics(&mut metrics);
        let destinations = Destinations::start(&config, &log, &mut metrics).await?;
        let alerts = Alerts::start(&config, &log, &mut metrics).await?;
        let started = Started {
            version: env!("CARGO_PKG_VERSION").into(),
            config: Some(config.fingerprint.to_string()),
            after_crash: opened.after_crash,
        };
        log.record(Control::CollectorStarted(started)).await?;
        if let Some(alarm) = opened.alarm() {
            tracing::error!("{}", alarm.description);
            log.call(move |writer| writer.record_event(&alarm)).await?;
        }
        let upgraded = log.clone();
        if let Err(error) = blocking(move || lifecycle::upgrade(&upgraded)).await {
            tracing::warn!(
                "the log is not upgraded yet, so nothing will be removed from it: {error}"
            );
        }
        let leftovers = log.clone();
        let policy = config.policy();
        log.call(move |writer| lifecycle::record_policy(writer, policy)).await?;
        if let Err(error) = blocking(move || Verification::record_pending(&leftovers)).await {
            tracing::warn!("earlier verifications were not chained: {error}");
        }

        let listeners = bound.start(&log, &mut metrics)?;
        let witnesses = Witnesses::start(&config, &log);
        let indexer = Indexer::start(&log);
        let web_at_start = config.web.clone();
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        let config = watch::Sender::new(Arc::new(config));
        let ready = watch::Sender::new(true);
        let not_started = watch::Sender::default();
        let latest_parts = watch::Sender::default();
        status::wait_until_read(&follower.state(), READING_TIMEOUT).await;
        let roster = listeners.monitor().roster();
        let silences = SilenceMonitor::start(&log, &config.borrow(), roster, follower.state())?;
        let running = Running {
            since: clock::now(),
            metrics: Arc::new(Mutex::new(metrics)),
            listeners: listeners.monitor(),
            expected: silences.statuses(),
            destinations: destinations.handle(),
            alerts: alerts.handle(),
            witnesses: witnesses.monitor(),
            index: indexer.health(),
            chained: follower.state(),
            not_started: not_started.subscribe(),
            latest_parts: latest_parts.subscribe(),
            ready: ready.subscribe(),
            reload,
        };
        let context = Context::new(log.clone(), config.subscribe(), Some(running));
        status::register_metrics(&context);
        let control = control::Server::start(context.clone())?;
        let web = web.start(&context).await?;
        welcome::announce(&context, &listeners.monitor().listeners());
        let maintenance = Maintenance::start(&log, config.subscribe());
        let monitor = Monitor::start(&context, follower, latest_parts, started_at);
        Ok(Self {
            context,
            config,
            ready,
            listeners,
            destinations,
            alerts,
            witnesses,
            indexer,
            maintenance,
            monitor,
            silences,
            not_started,
            web,
            web_at_start,
            control,
        })
    }

    /// Applies the configuration file anew, and returns the warnings for the operator.
    async fn reload(&mut self, location: &Location) -> Result<Vec<String>> {
        let old = self.context.config();
        let new = Config::load_checked(location)?;
        let log = &self.context.log;
        if new.data_dir() != old.data_dir() {
            return Err(Error::config(
                "data_dir cannot change while the daemon runs; restart it instead",
            ));
        }
        // A change that could not be recorded is refused before any of it is made.
        log.check_writable().await?;
        // Only the listeners can still refuse, so they go first.
        self.listeners.reload(&new).await?;
        let change = config_change(&old, &new);
        let policy = new.policy();
        let record = move |writer: &mut Writer| {
            if let Some(change) = change {
                writer.record(&Control::ConfigChanged(change))?;
            }
            lifecycle::record_policy(writer, policy)
        };
        let is_recorded = log.call_or_defer(record).await?.is_some();
        log.configure(control::store_settings(&new));
        self.destinations.reload(&new).await;
        self.alerts.reload(&new).await;
        self.witnesses.reload(&new);
        if let Some(running) = &self.context.running {
            self.not_started.send_replace(status::not_started(&new, running));
        }
        let mut warnings = new.warnings();
        warnings.extend(self.not_started.borrow().iter().filter_map(|part| part.problem.clone()));
        if !is_recorded {
            warnings.push(
                "the disk is full; the change is in force, and is recorded as soon as there is room"
                    .into(),
            );
        }
        let fixed = |web: Option<&Web>| web.map(|web| (web.socket(), web.max_queries));
        if fixed(new.web.as_ref()) != fixed(self.web_at_start.as_ref()) {
            warnings.push(
                "a change of [web]'s address, TLS, dashboard or max_queries takes effect at \
                 the next restart"
                    .into(),
            );
        }
        for warning in &warnings {
            tracing::warn!("{warning}");
        }
        self.config.send_replace(Arc::new(new));
        tracing::info!("configuration reloaded");
        Ok(warnings)
    }

    async fn stop(self) -> Result<()> {
        let log = &self.context.log;
        self.ready.send_replace(false);
        log.prepare_to_stop();
        self.monitor.stop().await;
        drop(self.control);
        tokio::join!(self.listeners.stop(), self.web.stop(), self.maintenance.stop());
        self.silences.stop().await;
        let stopped = log.stop(Some(Control::CollectorStopped(Stopped {}))).await;
        tokio::join!(
            self.destinations.stop(),
            self.alerts.stop(),
            self.witnesses.stop(),
            self.indexer.stop()
        );
        stopped?;
        tracing::info!("stopped; the log holds {} entries, all signed", log.head().size);
        Ok(())
    }
}

/// Describes how `new` differs from `old`, or returns `None` if the files are the same.
fn config_change(old: &Config, new: &Config) -> Option<ConfigChange> {
    if new.fingerprint == old.fingerprint {
        return None;
    }
    let changes = match (&new.source, &old.source) {
        (Some(new), Some(old)) => new.changes_since(old),
        _ => Vec::new(),
    };
    Some(ConfigChange { config: Some(new.fingerprint.to_string()), changes })
}
