//! The listeners: sockets in, batches of entry bodies out.
//!
//! Invariants:
//! - A connection's records reach the log in the order sent.
//! - A listener has one read buffer and one open batch, however many connections it has.
//! - Connections hold only the descriptors and the memory that `descriptors` and `memory` grant.
//! - When the log is slow or its disk is full, nothing is read, so senders wait.
//! - A listener that stops first stores all that its sockets hold.

mod activation;
mod certificates;
mod connection;
mod counters;
mod datagram;
mod descriptors;
mod drain;
mod drops;
pub mod file;
mod flow;
mod followed;
mod handshake;
mod input;
mod intake;
mod journal;
mod memory;
mod peer;
mod problems;
mod rate;
mod recovery;
mod relp;
mod settle;
mod slots;
mod socket;
mod status;
mod stream;
mod transport;

use std::sync::Arc;

use counters::Metrics;
pub use descriptors::DescriptorBudget;
#[cfg(feature = "fuzzing")]
pub use followed::lines as followed_lines;
pub use followed::{FileProblem, survey::survey as survey_files};
use input::Input;
use intake::{Intake, Settings};
#[cfg(feature = "fuzzing")]
pub use journal::export as journal_export;
#[cfg(feature = "fuzzing")]
pub use peer::proxy_header;
use prometheus_client::registry::Registry;
use rate::RateLimiter;
pub use settle::settle_positions;
use slots::Slots;
use socket::{BindAddress, Endpoint};
pub use status::ListenerStatus;
use tokio::{sync::watch, task::JoinHandle};

use crate::{
    chain::Hash,
    config::{
        Config,
        listen::{Kind, Listen},
    },
    error::{Error, Result},
    health::{Expectation, Roster, SignsOfLife},
    normalize::Normalizer,
    store::Log,
    text::visible,
};

/// Sockets that are open but not yet read. Binding comes before the log is opened, so that a port
/// in use leaves no trace in the log.
pub struct Bound {
    prepared: Vec<PreparedListener>,
    normalizer: Arc<Normalizer>,
    budget: DescriptorBudget,
    expectations: Vec<Expectation>,
}

/// A `[[listen]]` table whose socket is open and whose certificates are loaded, so that starting it
/// cannot fail.
struct PreparedListener {
    table: Listen,
    tls: Option<Arc<rustls::ServerConfig>>,
    tls_digest: Hash,
    input: Input,
}

struct Listener {
    intake: Arc<Intake>,
    task: JoinHandle<()>,
}

/// The running listeners, which the daemon reloads and stops together.
pub struct Listeners {
    log: Log,
    metrics: Metrics,
    slots: Arc<Slots>,
    open: Vec<Listener>,
    /// Listeners that a reload took away, while they store what their sockets held.
    retiring: Vec<JoinHandle<()>>,
    published: watch::Sender<Vec<Arc<Intake>>>,
    roster: watch::Sender<Arc<Roster>>,
}

/// A read-only view of the running listeners, which follows reloads.
#[derive(Clone)]
pub struct Monitor {
    intakes: watch::Receiver<Vec<Arc<Intake>>>,
    roster: watch::Receiver<Arc<Roster>>,
}

/// Opens every configured socket, and warns of sockets from systemd that no listener uses.
pub fn bind(config: &Config) -> Result<Bound> {
    let bound = prepare(config, &[])?;
    for name in activation::names() {
        if !config.listen.iter().any(|table| table.name == name) {
            tracing::warn!(
                "systemd passed the socket {name:?}, but no listener has that name; nothing \
                 reads it"
            );
        }
    }
    Ok(bound)
}

/// Opens the sockets that `config` names, except those that a listener in `open` has already.
/// A socket that has lost its file is opened anew, unless it is systemd's.
fn prepare(config: &Config, open: &[Listener]) -> Result<Bound> {
    let budget = DescriptorBudget::of(config)?;
    let mut addresses: Vec<(BindAddress, &str)> = Vec::new();
    let mut prepared = Vec::new();
    for table in &config.listen {
        let tls_digest = certificates::digest(&table.tls_files());
        if !table.kind.has_socket() {
            let input = Input::Local { name: table.name.clone(), kind: table.kind };
            prepared.push(PreparedListener { table: table.clone(), tls: None, tls_digest, input });
            continue;
        }
        let bind_address = BindAddress::of(table)?;
        if let Some((_, other)) = addresses.iter().find(|(taken, _)| *taken == bind_address) {
            return Err(Error::config(format!(
                "the listeners {other} and {} name the same socket; change one",
                table.name
            )));
        }
        let tls = table.tls().map_err(|invalid| Error::config(invalid.message))?.map(Arc::new);
        let kept = open
            .iter()
            .filter_map(|listener| listener.intake.input.endpoint())
            .filter(|endpoint| endpoint.is_activated() || !endpoint.has_lost_its_file())
            .find(|endpoint| endpoint.bind_address == bind_address);
        let endpoint = match kept {
            Some(endpoint) => endpoint.clone(),
            None => Arc::new(Endpoint::open(bind_address.clone(), table)?),
        };
        addresses.push((bind_address, &table.name));
        let input = Input::Socket(endpoint);
        prepared.push(PreparedListener { table: table.clone(), tls, tls_digest, input });
    }
    Ok(Bound {
        prepared,
        normalizer: Arc::new(config.normalizer()),
        budget,
        expectations: config.expectations(),
    })
}

impl Bound {
    /// Registers the metrics, and starts a task for each socket that reads into `log`.
    pub fn start(self, log: &Log, registry: &mut Registry) -> Result<Listeners> {
        let metrics = Metrics::register(registry);
        let published = watch::Sender::default();
        let mut listeners = Listeners {
            log: log.clone(),
            metrics,
            slots: Arc::default(),
            open: Vec::new(),
            retiring: Vec::new(),
            published,
            roster: watch::Sender::default(),
        };
        listeners.apply(self);
        Ok(listeners)
    }
}

impl Listeners {
    /// Returns a handle through which other tasks can read the listeners' status.
    pub fn monitor(&self) -> Monitor {
        Monitor { intakes: self.published.subscribe(), roster: self.roster.subscribe() }
    }

    /// Applies a new configuration, and keeps open the sockets whose address is unchanged. After an
    /// error the old listeners and rules are still in force.
    pub async fn reload(&mut self, config: &Config) -> Result<()> {
        let bound = prepare(config, &self.open)?;
        for PreparedListener { table, input, .. } in &bound.prepared {
            if let Some(endpoint) = input.endpoint()
                && let Err(error) = endpoint.apply_settings(table)
            {
                tracing::error!("{error}");
            }
        }
        self.apply(bound);
        for listener in self.monitor().listeners() {
            tracing::info!(
                "listening on {} {} as {}",
                listener.kind,
                listener.address,
                listener.name
            );
        }
        Ok(())
    }

    fn apply(&mut self, Bound { prepared, normalizer, budget, expectations }: Bound) {
        if let Some(warning) = budget.warning() {
            tracing::warn!("{warning}");
        }
        self.slots.set_max(budget.connections());
        let roster = Arc::new(Roster::new(expectations, &self.roster.borrow()));
        let mut old = std::mem::take(&mut self.open);
        for PreparedListener { table, tls, tls_digest, input } in prepared {
            for sentence in table.describe_selection() {
                tracing::info!("{}", visible(&sentence));
            }
            let kept = old.iter().position(|listener| listener.intake.input.is_same_as(&input));
            let kept = kept.map(|at| old.swap_remove(at));
            let settings = Settings {
                dialect: table.dialect(),
                normalizer: normalizer.clone(),
                counters: self.metrics.of(&table.name),
                signs_of_life: SignsOfLife::of_listener(&table.name, &roster),
                limiter: rate_limiter(&table, kept.as_ref()),
                certificate_validity: certificates::validity(&table),
                table,
                tls,
                tls_digest,
            };
            let listener = match kept {
                Some(listener) => {
                    listener.intake.settings.send_replace(Arc::new(settings));
                    listener
                }
                None => {
                    let slots = self.slots.clone();
                    let intake = Arc::new(Intake::new(self.log.clone(), slots, input, settings));
                    journal::mark_start(&intake);
                    followed::mark_start(&intake);
                    Listener { task: tokio::spawn(serve(intake.clone())), intake }
                }
            };
            self.open.push(listener);
        }
        self.roster.send_replace(roster);
        self.retiring.retain(|task| !task.is_finished());
        self.retiring.extend(old.into_iter().map(Listener::retire));
        self.published
            .send_replace(self.open.iter().map(|listener| listener.intake.clone()).collect());
    }

    /// Returns once all that senders had delivered to the sockets is submitted to the log.
    pub async fn stop(mut self) {
        self.retiring.extend(self.open.into_iter().map(Listener::retire));
        for task in self.retiring {
            // A task that panicked has been reported.
            let _ = task.await;
        }
    }
}

impl Listener {
    fn retire(self) -> JoinHandle<()> {
        self.intake.stop.cancel();
        self.task
    }
}

/// Returns the limiter for a table's `rate_limit`. If a reload leaves that unchanged, the senders
/// keep their buckets.
fn rate_limiter(table: &Listen, kept: Option<&Listener>) -> Option<Arc<RateLimiter>> {
    let rate = table.rate_limit()?;
    match kept.map(|listener| listener.intake.settings()) {
        Some(before) if before.table.rate_limit() == Some(rate) => before.limiter.clone(),
        _ => Some(Arc::new(RateLimiter::new(rate))),
    }
}

/// Runs one listener until it has stopped and submitted its last batch.
async fn serve(intake: Arc<Intake>) {
    let reading = async {
        let kind = intake.settings().table.kind;
        match &intake.input {
            Input::Socket(endpoint) if kind.is_datagram() => {
                datagram::serve(&intake, endpoint).await
            }
            Input::Socket(endpoint) => stream::serve(&intake, endpoint).await,
            Input::Local { kind: Kind::Journal, .. } => journal::serve(&intake).await,
            Input::Local { .. } => followed::serve(&intake).await,
        }
    };
    // The flusher is a task of its own, so that it runs after all the connections that are ready
    // have been read.
    let flusher = tokio::spawn(intake.clone().run_flusher());
    tokio::join!(reading, certificates::watch_for_renewal(&intake));
    intake.finish().await;
    let _ = flusher.await;
}

impl Monitor {
    /// Returns a receiver of the expected sources, which the listeners tell of each record.
    pub fn roster(&self) -> watch::Receiver<Arc<Roster>> {
        self.roster.clone()
    }

    /// Returns each listener's current status, in the order of the configuration.
    pub fn listeners(&self) -> Vec<ListenerStatus> {
        let intakes = self.intakes.borrow().clone();
        intakes.iter().map(|intake| ListenerStatus::of(intake)).collect()
    }
}
