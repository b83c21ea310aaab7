//! `sealspool run`: starts the parts in order, reloads them on SIGHUP, and stops them without
//! losing an entry.

pub mod logging;
mod systemd;
mod welcome;

use std::sync::{Arc, Mutex};

use prometheus_client::registry::Registry;
use systemd::SystemdNotifier;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, watch},
};

use crate::{
    alert::Alerts,
    chain::control::{ConfigChange, Control, Started, Stopped},
    clock,
    config::{Config, Location, web::Web},
    context::{Context, ReloadReplySender, Running},
    control,
    error::{Error, Result},
    forward::Destinations,
    index::Indexer,
    lifecycle::{self, Maintenance},
    listen::{self, Listeners},
    runtime::blocking,
    status,
    store::{self, OpenMode},
    verify::record::Verification,
    web,
    witness::client::Witnesses,
};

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

    let notifier = SystemdNotifier::starting();
    let (reload, mut reloads) = mpsc::channel(1);
    let mut daemon = Daemon::start(Config::load_checked(location)?, reload).await?;
    notifier.ready(&daemon.context);
    loop {
        let reply = tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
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
    web: web::Server,
    web_at_start: Option<Web>,
    control: control::Server,
}

impl Daemon {
    async fn start(config: Config, reload: mpsc::Sender<ReloadReplySender>) -> Result<Self> {
        // The lock comes first, so that a second daemon takes no socket from the first. The sockets
        // come before the log is opened, so that a port in use leaves no trace in it.
        let lock = config.data_dir().lock()?;
        let bound = listen::bind(&config)?;
        let web = web::bind(&config)?;
        let settings = control::store_settings(&config);
        let opened = blocking(move || store::open(lock, settings, &OpenMode::Collect)).await?;
        let log = opened.log.clone();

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
        let web_at_start = config.web.clone();
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        let config = watch::Sender::new(Arc::new(config));
        let ready = watch::Sender::new(true);
        let running = Running {
            since: clock::now(),
            metrics: Arc::new(Mutex::new(metrics)),
            listeners: listeners.monitor(),
            destinations: destinations.handle(),
            alerts: alerts.handle(),
            ready: ready.subscribe(),
            reload,
        };
        let context = Context::new(log.clone(), config.subscribe(), Some(running));
        status::register_metrics(&context);
        let control = control::Server::start(context.clone())?;
        let web = web.start(&context).await?;
        welcome::announce(&context, &listeners.monitor().listeners());
        let indexer = Indexer::start(&log);
        let maintenance = Maintenance::start(&log, config.subscribe());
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
        // Only the listeners can still refuse, so they go first.
        self.listeners.reload(&new).await?;
        if new.fingerprint != old.fingerprint {
            let changes = match (&new.source, &old.source) {
                (Some(new), Some(old)) => new.changes_since(old),
                _ => Vec::new(),
            };
            let change = ConfigChange { config: Some(new.fingerprint.to_string()), changes };
            log.record(Control::ConfigChanged(change)).await?;
        }
        let policy = new.policy();
        log.call(move |writer| lifecycle::record_policy(writer, policy)).await?;
        log.configure(control::store_settings(&new));
        self.destinations.reload(&new).await;
        self.alerts.reload(&new).await;
        self.witnesses = Witnesses::start(&new, log);
        let mut warnings = new.warnings();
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
        drop(self.control);
        tokio::join!(self.listeners.stop(), self.web.stop(), self.maintenance.stop());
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
