//! `sealspool mirror`: starts the mirror's parts, and stops them on a signal.

use prometheus_client::registry::Registry;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::output;
use crate::{
    config::{Config, Location},
    daemon::logging,
    error::{Error, Exit, Result},
    mirror, web,
};

#[derive(clap::Args)]
pub struct Args {
    /// Only serve the dashboard over the folder; read nothing from Kafka
    #[arg(long)]
    dashboard_only: bool,
    /// File the copy of a retired log under that of this log, which succeeds it, and exit
    #[arg(long, value_name = "ORIGIN", conflicts_with = "dashboard_only")]
    accept_successor: Option<String>,
}

/// Runs the command. It refuses a folder that holds a collector's log.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let dir = config.data_dir();
    if dir.segments().exists() || dir.keys().exists() {
        let folder = dir.path().display();
        return Err(Error::config(format!(
            "{folder} holds a collector's log; give the mirror a data_dir of its own"
        )));
    }
    if let Some(name) = &args.accept_successor {
        output::print_line(&mirror::accept_successor(&dir, name)?)?;
        return Ok(Exit::Fine);
    }
    logging::start();
    let runtime = crate::runtime::on_all_cores()?;
    let outcome = runtime.block_on(async {
        let signals = Signals::listen()?;
        if args.dashboard_only {
            serve_dashboard(config, signals).await
        } else {
            run_mirror(&load_checked(config)?, signals).await
        }
    });
    runtime.shutdown_background();
    outcome.map(|()| Exit::Fine)
}

/// Loads the configuration again, and reads every file that it names.
fn load_checked(config: &Config) -> Result<Config> {
    let Some(source) = config.source.as_ref().filter(|_| config.mirror.is_some()) else {
        return Err(Error::config(
            "the configuration has no [mirror] table; add one with brokers, topic and trust",
        ));
    };
    Config::load_checked(&Location {
        config: Some(source.path.clone()),
        data_dir: Some(config.data_dir().path().into()),
    })
}

/// The signals that the mirror handles.
struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    fn listen() -> Result<Self> {
        let listen_for = |kind| {
            signal(kind).map_err(|cause| Error::io(format!("cannot handle signals: {cause}")))
        };
        Ok(Self {
            terminate: listen_for(SignalKind::terminate())?,
            interrupt: listen_for(SignalKind::interrupt())?,
            hangup: listen_for(SignalKind::hangup())?,
        })
    }

    /// Resolves on SIGTERM or SIGINT. SIGHUP is only logged.
    async fn wait_for_stop(&mut self) {
        loop {
            tokio::select! {
                _ = self.terminate.recv() => return,
                _ = self.interrupt.recv() => return,
                _ = self.hangup.recv() => tracing::info!(
                    "new trust files and credentials need no reload; restart the mirror for other \
                     changes"
                ),
            }
        }
    }
}

async fn serve_dashboard(config: &Config, mut signals: Signals) -> Result<()> {
    if config.web.is_none() {
        return Err(Error::config("the configuration has no [web] table; add one with an address"));
    }
    let web = web::serve_fleet(config, Registry::with_prefix("sealspool"), None).await?;
    tracing::info!("ready; showing the logs in {}", config.data_dir().path().display());
    signals.wait_for_stop().await;
    web.stop().await
}

#[cfg(not(feature = "kafka"))]
async fn run_mirror(_: &Config, _: Signals) -> Result<()> {
    Err(Error::config(crate::config::forward::NO_KAFKA))
}

#[cfg(feature = "kafka")]
async fn run_mirror(config: &Config, mut signals: Signals) -> Result<()> {
    use crate::{
        alert::Alerts,
        chain::{
            control::{Control, Started, Stopped},
            policy::Policy,
        },
        control,
        forward::Destinations,
        mirror::MirrorConsumer,
        runtime::blocking,
        store::{self, DataDir, OpenMode, Settings},
    };

    let dir = config.data_dir();
    let Some(table) = &config.mirror else { return Ok(()) };
    let host = || rustix::system::uname().nodename().to_string_lossy().into_owned();
    let name = table.name.clone().unwrap_or_else(host);
    let lock = DataDir::new(dir.mirrors().join(name)).lock();
    let lock = lock.map_err(|error| {
        Error::io(format!("{error}; mirrors that share a folder each need a name"))
    })?;
    let settings = Settings { first_policy: Policy::default(), ..control::store_settings(config) };
    let opened = blocking(move || store::open(lock, settings, &OpenMode::Collect)).await?;
    let log = opened.log.clone();
    let mut metrics = Registry::with_prefix("sealspool");
    let destinations = Destinations::start(config, &log, &mut metrics).await?;
    let alerts = Alerts::start(config, &log, &mut metrics).await?;
    let started = Started {
        version: env!("CARGO_PKG_VERSION").into(),
        config: Some(config.fingerprint.to_string()),
        after_crash: opened.after_crash,
    };
    log.record(Control::CollectorStarted(started)).await?;
    if let Some(alarm) = opened.alarm() {
        log.record_event(&alarm).await?;
    }
    let mut consumer = MirrorConsumer::start(table, &dir, &log, &mut metrics)?;
    let web = web::serve_fleet(config, metrics, Some(consumer.connected.clone())).await?;
    tracing::info!(
        "ready; mirroring {} into {}, with alarms in {}",
        table.topic,
        dir.path().display(),
        log.dir().path().display()
    );
    tokio::select! {
        () = signals.wait_for_stop() => {}
        _ = consumer.ended() => {}
        _ = log.ended() => {}
    }
    let (read, served) = tokio::join!(consumer.stop(), web.stop());
    let stopped = log.stop(Some(Control::CollectorStopped(Stopped {}))).await;
    tokio::join!(destinations.stop(), alerts.stop());
    read.and(served).and(stopped)
}
