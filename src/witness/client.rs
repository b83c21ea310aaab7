//! Submits the newest checkpoint to each configured witness. It only reads the log, so a dead
//! witness stalls nothing.

use std::{path::Path, time::Duration};

use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::protocol::{AddCheckpoint, origin_id};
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
    tasks: JoinSet<()>,
    stopping: CancellationToken,
}

impl Witnesses {
    /// Starts to submit each new checkpoint, at most once in each anchor interval.
    pub fn start(config: &Config, log: &Log) -> Self {
        let mut tasks = JoinSet::new();
        let stopping = CancellationToken::new();
        for witness in &config.witness {
            let origin = log.identity().trust.origin.clone();
            let state =
                log.dir().read_state(&format!("{STATE_PREFIX}{}", witness.name)).ok().flatten();
            let state = state
                .filter(|it: &WitnessState| it.origin == origin)
                .unwrap_or(WitnessState { origin, ..WitnessState::default() });
            let client = WitnessClient {
                witness: witness.clone(),
                log: log.clone(),
                state,
                last_error: None,
                alarmed: false,
            };
            tasks.spawn(client.run(config.integrity.anchor_interval.0, stopping.clone()));
        }
        Self { tasks, stopping }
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
}

impl WitnessClient {
    async fn run(mut self, interval: Duration, stopping: CancellationToken) {
        let mut cosigned_size = None;
        loop {
            let is_last = stopping.is_cancelled();
            let checkpoint = self.log.head().checkpoint;
            if cosigned_size != Some(checkpoint.size) {
                let outcome = self.submit(&checkpoint).await;
                cosigned_size = outcome.is_ok().then_some(checkpoint.size);
                self.report(outcome).await;
            }
            if is_last {
                return;
            }
            stopping.run_until_cancelled(tokio::time::sleep(interval)).await;
        }
    }

    async fn report(&mut self, outcome: Result<(), CosignError>) {
        let name = &self.witness.name;
        match outcome {
            Ok(()) if self.last_error.is_some() => {
                self.last_error = None;
                tracing::info!("the witness {name} cosigns again");
            }
            Err(CosignError::Retryable(cause)) if self.last_error.as_ref() != Some(&cause) => {
                tracing::warn!(
                    "the witness {name} did not cosign, and will be asked again: {}",
                    visible(&cause)
                );
                self.last_error = Some(cause);
            }
            Err(CosignError::Fork(cause)) if !self.alarmed => {
                let text = format!(
                    "The witness {name} refuses this log: {cause}. The log was rolled back, \
                     rewritten or cloned. Run `sealspool verify --witness`. It will cosign \
                     only a successor, which `sealspool retire` begins."
                );
                tracing::error!("{text}");
                let alarm = OwnEvent::alarm(text, json!({"witness": name}));
                self.alarmed = self.log.record_event(&alarm).await.is_ok();
            }
            _ => {}
        }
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
                    return Err(format!(
                        "it answers {status}; give it the output of `sealspool trust`"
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
        let client = http_client(self.witness.ca.as_deref())?;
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
        };
        self.alarmed = false;
        Ok(self.save().await?)
    }

    async fn save(&self) -> Result<(), String> {
        let dir = self.log.dir().clone();
        let name = self.witness.name.clone();
        let state = self.state.clone();
        blocking(move || dir.write_state(&format!("{STATE_PREFIX}{name}"), &state))
            .await
            .map_err(|error| error.message)
    }
}

/// Made for each request, so that a renewed CA file is read and no memory is held in between.
fn http_client(ca: Option<&Path>) -> Result<reqwest::Client, String> {
    http::client(tls::client_config(ca, None)?, REQUEST_TIMEOUT, None)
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
/// its CA is used and its signature is checked.
pub async fn fetch(url: &str, known: Option<&Witness>, origin: &str) -> Result<Checkpoint, String> {
    let url = format!("{}/{}/checkpoint", url.trim_end_matches('/'), origin_id(origin));
    let client = http_client(known.and_then(|witness| witness.ca.as_deref()))?;
    let (status, body) = read_reply(client.get(url).send().await).await?;
    let checkpoint = match status {
        StatusCode::OK => Checkpoint::parse(&body).ok_or("its answer is no checkpoint")?,
        StatusCode::NOT_FOUND => {
            return Err(format!(
                "it has no checkpoint of {origin}; give it this log's trust file, and let the \
                 daemon run"
            ));
        }
        _ => return Err(format!("it answers {status}")),
    };
    if known.is_some_and(|witness| checkpoint.signed_by(&witness.key) != Signed::Good) {
        return Err("its answer is not signed by the configured key".into());
    }
    Ok(checkpoint)
}
