//! Submits the newest checkpoint to each configured witness. It only reads the log, so a dead
//! witness stalls nothing.

use std::time::Duration;

use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::{sync::watch, task::JoinSet};
use tokio_util::sync::CancellationToken;

use super::protocol::{AddCheckpoint, NO_CHECKPOINT, origin_id};
use crate::{
    chain::{
        line::decimal,
        note::{Checkpoint, MAX_NOTE_BYTES, Signed},
    },
    clock,
    config::{Config, witness::Witness},
    disk,
    entry::{Micros, OwnEvent},
    error::{Error, Result},
    health::{PartHealth, PartKind},
    http,
    runtime::blocking,
    store::{DataDir, Log, Snapshot, prove::Prover},
    text::visible,
    tls,
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const STOP_TIMEOUT: Duration = Duration::from_secs(3);
/// Of the sizes that were sent and never answered, this many are remembered.
const MAX_UNANSWERED: usize = 16;
/// The pause after a first failure. It doubles with each further one, up to the anchor interval.
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(1);
/// A witness needs attention after this many failures in a row, so that its restart does not.
const FAILURES_FOR_A_PROBLEM: u32 = 3;
const STATE_PREFIX: &str = "witness-";

/// What one witness is known to hold. Losing it costs one more request.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct WitnessState {
    origin: String,
    size: u64,
    /// The checkpoint of that size with the witness's signature.
    note: Option<String>,
    cosigned_at: Option<Micros>,
    /// Sizes that the witness may hold instead.
    unanswered: Vec<u64>,
    /// Why the witness needs a person. It is kept, since only a cosignature ends it.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

impl WitnessState {
    fn health(&self, name: &str) -> PartHealth {
        PartHealth {
            last_progress_at: self.cosigned_at,
            problem: self.problem.clone(),
            ..PartHealth::new(PartKind::Witness, name)
        }
    }
}

fn state_name(witness: &Witness) -> String {
    format!("{STATE_PREFIX}{}", witness.name)
}

/// Returns the report of each configured witness as the files show it, for when no daemon answers.
pub fn saved_health(dir: &DataDir, config: &Config) -> Vec<PartHealth> {
    let health = |witness: &Witness| match dir.read_state::<WitnessState>(&state_name(witness)) {
        Ok(state) => state.unwrap_or_default().health(&witness.name),
        Err(error) => PartHealth::new(PartKind::Witness, &witness.name).with_problem(format!(
            "It is not known whether the witness {} cosigns: {error}.",
            witness.name
        )),
    };
    config.witness.iter().map(health).collect()
}

fn load_states(dir: &DataDir) -> Result<Vec<WitnessState>> {
    let names =
        disk::names_in(&dir.state()).map_err(|cause| Error::file("list", &dir.state(), &cause))?;
    let mut states = Vec::new();
    for name in &names {
        if name.starts_with(STATE_PREFIX)
            && let Some(stem) = name.strip_suffix(".json")
            && let Some(state) = dir.read_state(stem)?
        {
            states.push(state);
        }
    }
    Ok(states)
}

/// When any witness last cosigned a checkpoint.
pub fn last_cosigned(dir: &DataDir) -> Result<Option<Micros>> {
    Ok(load_states(dir)?.iter().filter_map(|state| state.cosigned_at).max())
}

/// The sizes from which a witness may next ask for a proof. Pruning keeps the hashes that those
/// need.
pub fn held_sizes(dir: &DataDir) -> Result<Vec<u64>> {
    Ok(load_states(dir)?
        .into_iter()
        .flat_map(|state| state.unanswered.into_iter().chain([state.size]))
        .collect())
}

/// One background task for each configured witness. Dropping this aborts them.
pub struct Witnesses {
    log: Log,
    tasks: JoinSet<()>,
    stopping: CancellationToken,
    reports: watch::Sender<Vec<watch::Receiver<PartHealth>>>,
}

/// A read-only view of the witnesses' reports, which follows reloads.
#[derive(Clone)]
pub struct WitnessMonitor(watch::Receiver<Vec<watch::Receiver<PartHealth>>>);

impl WitnessMonitor {
    /// Returns each witness's report, in the order of the configuration.
    pub fn health(&self) -> Vec<PartHealth> {
        self.0.borrow().iter().map(|report| report.borrow().clone()).collect()
    }
}

impl Witnesses {
    /// Starts to submit each new checkpoint, at most once in each anchor interval.
    pub fn start(config: &Config, log: &Log) -> Self {
        let mut witnesses = Self {
            log: log.clone(),
            tasks: JoinSet::new(),
            stopping: CancellationToken::new(),
            reports: watch::Sender::default(),
        };
        witnesses.reload(config);
        witnesses
    }

    /// Replaces the tasks by those of `config`. Each goes on from its saved state.
    pub fn reload(&mut self, config: &Config) {
        self.tasks = JoinSet::new();
        let mut reports = Vec::new();
        for witness in &config.witness {
            let client = WitnessClient::new(witness, &self.log);
            reports.push(client.health.subscribe());
            self.tasks.spawn(client.run(config.integrity.anchor_interval.0, self.stopping.clone()));
        }
        self.reports.send_replace(reports);
    }

    /// Returns a handle through which other tasks can read the witnesses' reports.
    pub fn monitor(&self) -> WitnessMonitor {
        WitnessMonitor(self.reports.subscribe())
    }

    /// Gives each task a moment to submit the last checkpoint. Call this after the writer has
    /// stopped.
    pub async fn stop(self) {
        self.stopping.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.tasks.join_all()).await;
    }
}

enum CosignError {
    /// Trying again may help.
    Retryable(String),
    /// The witness has seen another history.
    Fork(String),
}

impl From<String> for CosignError {
    fn from(cause: String) -> Self {
        Self::Retryable(cause)
    }
}

struct WitnessClient {
    witness: Witness,
    log: Log,
    state: WitnessState,
    /// What was last logged, so that a long outage is one line.
    last_error: Option<String>,
    alarmed: bool,
    /// How many submissions in a row have failed.
    failures: u32,
    health: watch::Sender<PartHealth>,
}

impl WitnessClient {
    fn new(witness: &Witness, log: &Log) -> Self {
        let origin = log.identity().trust.origin.clone();
        let state = match log.dir().read_state::<WitnessState>(&state_name(witness)) {
            Ok(Some(state)) if state.origin == origin => state,
            _ => WitnessState { origin, ..WitnessState::default() },
        };
        let client = Self {
            witness: witness.clone(),
            log: log.clone(),
            health: watch::Sender::new(state.health(&witness.name)),
            state,
            last_error: None,
            alarmed: false,
            failures: 0,
        };
        client.publish_health(true);
        client
    }

    fn publish_health(&self, is_waiting: bool) {
        self.health.send_replace(PartHealth {
            waiting_for: is_waiting.then(|| "a cosignature of the newest checkpoint".into()),
            ..self.state.health(&self.witness.name)
        });
    }

    async fn run(mut self, interval: Duration, stopping: CancellationToken) {
        let mut cosigned_size = None;
        loop {
            let is_last = stopping.is_cancelled();
            let checkpoint = self.log.head().checkpoint;
            let mut delay = interval;
            if cosigned_size != Some(checkpoint.size) {
                self.publish_health(true);
                let outcome = self.submit(&checkpoint).await;
                cosigned_size = outcome.is_ok().then_some(checkpoint.size);
                if matches!(outcome, Err(CosignError::Retryable(_))) {
                    delay = interval.min(FIRST_RETRY_DELAY * (1 << self.failures.min(16)));
                }
                self.report(outcome).await;
                self.publish_health(cosigned_size.is_none());
            }
            if is_last {
                return;
            }
            stopping.run_until_cancelled(tokio::time::sleep(delay)).await;
        }
    }

    async fn report(&mut self, outcome: Result<(), CosignError>) {
        let name = self.witness.name.clone();
        self.failures = if outcome.is_ok() { 0 } else { self.failures.saturating_add(1) };
        match outcome {
            Ok(()) => {
                if self.last_error.take().is_some() {
                    tracing::info!("the witness {name} cosigns again");
                }
            }
            Err(CosignError::Retryable(cause)) => {
                if self.last_error.as_ref() != Some(&cause) {
                    tracing::warn!(
                        "the witness {name} did not cosign, and will be asked again: {}",
                        visible(&cause)
                    );
                }
                if self.failures >= FAILURES_FOR_A_PROBLEM {
                    self.set_problem(format!("The witness {name} does not cosign: {cause}.")).await;
                }
                self.last_error = Some(cause);
            }
            Err(CosignError::Fork(cause)) => {
                let text = format!(
                    "The witness {name} refuses this log: {cause}. The log was rolled back, \
                     rewritten or cloned. Run `sealspool verify --witness`. It will cosign \
                     only a successor, which `sealspool retire` begins."
                );
                self.set_problem(text.clone()).await;
                if !self.alarmed {
                    tracing::error!("{text}");
                    let alarm = OwnEvent::alarm(text, json!({"witness": name}));
                    self.alarmed = self.log.record_event(&alarm).await.is_ok();
                }
            }
        }
    }

    async fn set_problem(&mut self, problem: String) {
        if self.state.problem.as_ref() == Some(&problem) {
            return;
        }
        self.state.problem = Some(problem);
        self.publish_health(true);
        // If this fails, the next start finds the problem again by itself.
        let _ = self.save().await;
    }

    async fn submit(&mut self, checkpoint: &Checkpoint) -> Result<(), CosignError> {
        let mut old = if self.state.size <= checkpoint.size { self.state.size } else { 0 };
        // The second try starts from the size that the witness named.
        for _ in 0..2 {
            let (status, body) = self.post(old, checkpoint).await?;
            match (status, decimal(body.trim_end())) {
                (StatusCode::OK, _) => return self.store_cosignature(checkpoint, &body).await,
                (StatusCode::CONFLICT, Some(held)) if held > checkpoint.size => {
                    return Err(CosignError::Fork(format!(
                        "it has seen {held} entries, and there are {}",
                        checkpoint.size
                    )));
                }
                (StatusCode::CONFLICT, Some(held)) if held != old => old = held,
                // The protocol's first version says "same size, another root" with a conflict.
                (StatusCode::CONFLICT, Some(_)) | (StatusCode::UNPROCESSABLE_ENTITY, _) => {
                    return Err(CosignError::Fork(format!(
                        "the first {old} entries are not the ones that it has seen"
                    )));
                }
                (StatusCode::NOT_FOUND | StatusCode::FORBIDDEN, _) => {
                    let who = if self.witness.proxy.is_some() { "it or the proxy" } else { "it" };
                    return Err(format!(
                        "{who} answers {status}; check `url`, and give the witness the output of \
                         `sealspool trust`"
                    )
                    .into());
                }
                _ => return Err(format!("it answers {status}").into()),
            }
        }
        Err(String::from("its size keeps changing; is a clone of this machine running?").into())
    }

    async fn post(
        &mut self,
        old: u64,
        checkpoint: &Checkpoint,
    ) -> Result<(StatusCode, String), String> {
        let dir = self.log.dir().clone();
        let checkpoint = checkpoint.clone();
        let request = blocking(move || {
            let proof = Prover::new(&Snapshot::take(&dir)?, &checkpoint).consistency(old)?;
            Ok(AddCheckpoint { old, proof, checkpoint })
        });
        let request = request.await.map_err(|error| error.message)?;
        let client = http_client(Some(&self.witness))?;
        let earlier = self.state.unanswered.clone();
        self.state.unanswered.truncate(MAX_UNANSWERED - 1);
        self.state.unanswered.push(request.checkpoint.size);
        self.save().await?;
        let url = format!("{}/add-checkpoint", self.witness.url.trim_end_matches('/'));
        let sent = client.post(url).body(request.to_string()).send().await;
        let is_surely_not_held = match &sent {
            Ok(reply) => reply.status().is_client_error(),
            Err(error) => error.is_connect(),
        };
        if is_surely_not_held {
            self.state.unanswered = earlier;
        }
        read_reply(sent).await
    }

    async fn store_cosignature(
        &mut self,
        checkpoint: &Checkpoint,
        signatures: &str,
    ) -> Result<(), CosignError> {
        let cosigned = Checkpoint::parse(&format!("{}{signatures}", checkpoint.note))
            .filter(|it| {
                it.text() == checkpoint.text() && it.signed_by(&self.witness.key) == Signed::Good
            })
            .ok_or_else(|| {
                String::from("its answer is not signed by the configured key; check `key`")
            })?;
        let origin = cosigned.origin;
        let size = cosigned.size;
        self.state = WitnessState {
            origin,
            size,
            note: Some(cosigned.note),
            cosigned_at: Some(clock::now()),
            unanswered: Vec::new(),
            problem: None,
        };
        self.alarmed = false;
        Ok(self.save().await?)
    }

    async fn save(&self) -> Result<(), String> {
        let dir = self.log.dir().clone();
        let name = state_name(&self.witness);
        let state = self.state.clone();
        blocking(move || dir.write_state(&name, &state)).await.map_err(|error| error.message)
    }
}

/// Made for each request, so that a renewed CA file is read and no memory is held in between.
fn http_client(witness: Option<&Witness>) -> Result<reqwest::Client, String> {
    let ca = witness.and_then(|witness| witness.ca.as_deref());
    let proxy = witness.and_then(|witness| witness.proxy.as_ref());
    http::client(tls::client_config(ca, None)?, REQUEST_TIMEOUT, proxy)
}

async fn read_reply(
    sent: reqwest::Result<reqwest::Response>,
) -> Result<(StatusCode, String), String> {
    let reply = sent.map_err(http::explain)?;
    let status = reply.status();
    let body = http::read_body(reply, MAX_NOTE_BYTES).await?;
    Ok((status, String::from_utf8_lossy(&body).into_owned()))
}

/// Fetches the newest checkpoint of `origin` that the witness at `url` has cosigned. With `known`,
/// its CA and its proxy are used and its signature is checked.
pub async fn fetch(url: &str, known: Option<&Witness>, origin: &str) -> Result<Checkpoint, String> {
    let url = format!("{}/{}/checkpoint", url.trim_end_matches('/'), origin_id(origin));
    let client = http_client(known)?;
    let (status, body) = read_reply(client.get(url).send().await).await?;
    let checkpoint = match status {
        StatusCode::OK => Checkpoint::parse(&body).ok_or("its answer is no checkpoint")?,
        StatusCode::NOT_FOUND if body.trim_end() == NO_CHECKPOINT => {
            return Err(format!(
                "it has no checkpoint of {origin}; give it this log's trust file, and let the \
                 daemon run"
            ));
        }
        // Another implementation gives the same answer for a route that it lacks.
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED | StatusCode::NOT_IMPLEMENTED => {
            return Err(format!(
                "it answers {status} to `GET .../checkpoint`, a request that witnesses of the \
                 protocol's version 1.0.0 do not offer; `sealspool status` shows whether it \
                 cosigns. Get a cosigned checkpoint from its operator, and give that as --anchor"
            ));
        }
        _ => return Err(format!("it answers {status}")),
    };
    if known.is_some_and(|witness| checkpoint.signed_by(&witness.key) != Signed::Good) {
        return Err("its answer is not signed by the configured key".into());
    }
    Ok(checkpoint)
}
