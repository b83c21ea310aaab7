//! Splunk's HTTP Event Collector. A 200 says only that the events looked valid; with `indexer_ack`,
//! they count as arrived once Splunk reports them indexed.

use std::{collections::VecDeque, ops::Range, time::Duration};

use reqwest::{StatusCode, header::HeaderValue};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::result::{LinkError, LinkResult, Rejection, SendProgress, SendResult};
use crate::{
    config::forward::{Forward, hec_url, read_token},
    entry,
    forward::batch::EncodedBatch,
    http, text,
};

const MAX_REQUEST_BYTES: usize = 512 << 10;
const MAX_REPLY_BYTES: usize = 256 << 10;
/// With this many requests waiting to be indexed, sending waits too.
const MAX_UNACKNOWLEDGED: usize = 1000;
const ACK_POLL_INTERVAL: Duration = Duration::from_millis(500);
/// The codes of a 400 that blame the token, the index or the channel rather than an event.
const CONFIGURATION_ERROR_CODES: [u64; 9] = [1, 2, 3, 4, 7, 10, 11, 14, 16];

/// A request that Splunk has accepted, and whose acknowledgement is awaited.
struct PendingAck {
    id: u64,
    since: Instant,
    indexed: bool,
}

/// A channel to one collector.
pub struct Hec {
    client: reqwest::Client,
    url: url::Url,
    token: HeaderValue,
    channel: String,
    /// `None` without indexer acknowledgement.
    ack_timeout: Option<Duration>,
    requests: u64,
    waiting: VecDeque<PendingAck>,
    poll_at: Instant,
}

impl Hec {
    /// Reads the token and the certificates. It sends nothing yet.
    pub fn new(config: &Forward, address: &str) -> LinkResult<Self> {
        Ok(Self {
            client: http::client(config.security().client_config()?, config.timeout(), None)?,
            url: hec_url(address)?,
            token: read_token(config.token_file.as_deref().ok_or("token_file is not set")?)?,
            channel: entry::new_id().to_string(),
            ack_timeout: config.indexer_ack.then(|| config.ack_timeout()),
            requests: 0,
            waiting: VecDeque::new(),
            poll_at: Instant::now(),
        })
    }

    /// Returns the progress, counted in requests.
    pub fn progress(&self) -> SendProgress {
        SendProgress { sent: self.requests, confirmed: self.requests - self.waiting.len() as u64 }
    }

    async fn post(&self, endpoint: &str, body: Vec<u8>) -> LinkResult<(StatusCode, Value)> {
        let request = self.client.post(format!("{}{endpoint}", self.url)).body(body);
        let request =
            request.header("Authorization", &self.token).header("Content-Type", "application/json");
        let response = request
            .header("X-Splunk-Request-Channel", &self.channel)
            .send()
            .await
            .map_err(http::explain)?;
        let status = response.status();
        let reply = http::read_body(response, MAX_REPLY_BYTES).await?;
        Ok((status, serde_json::from_slice(&reply).unwrap_or_default()))
    }

    /// Posts the messages, in as few requests as their size allows.
    pub async fn send(
        &mut self,
        batch: &EncodedBatch,
        mut messages: Range<usize>,
    ) -> LinkResult<SendResult> {
        let mut rejections = Vec::new();
        while !messages.is_empty() {
            while self.waiting.len() >= MAX_UNACKNOWLEDGED {
                self.poll_acks().await?;
            }
            let fits = |end: &usize| batch.bytes(messages.start..*end).len() <= MAX_REQUEST_BYTES;
            let end = (messages.start + 1..=messages.end)
                .take_while(fits)
                .last()
                .unwrap_or(messages.start + 1);
            let (status, reply) =
                self.post("event", batch.bytes(messages.start..end).to_vec()).await?;
            let code = reply["code"].as_u64();
            match status.as_u16() {
                200 if code.is_none_or(|code| code == 0) => self.accepted(&reply)?,
                400 | 413 if code.is_none_or(|code| !CONFIGURATION_ERROR_CODES.contains(&code)) => {
                    rejections.push(Rejection {
                        messages: messages.start..end,
                        reason: describe(status, &reply).to_string(),
                    });
                }
                _ => return Err(describe(status, &reply)),
            }
            messages.start = end;
        }
        Ok(SendResult::of(rejections))
    }

    fn accepted(&mut self, reply: &Value) -> LinkResult {
        if self.ack_timeout.is_some() {
            let id = reply
                .get("ackId")
                .or(reply.get("ackID"))
                .and_then(|id| id.as_u64().or_else(|| id.as_str()?.parse().ok()));
            let id = id.ok_or(
                "Splunk gave no ackId; enable indexer acknowledgement for the token, or \
                     drop indexer_ack",
            )?;
            // After a restart Splunk counts from 0 again, and a new request's answer would pass for
            // a lost one's.
            if self.waiting.back().is_some_and(|last| id <= last.id) {
                return Err(
                    "Splunk's ackId went back: it restarted, or a load balancer needs sticky \
                     sessions"
                        .into(),
                );
            }
            self.waiting.push_back(PendingAck { id, since: Instant::now(), indexed: false });
        }
        self.requests += 1;
        Ok(())
    }

    /// Resolves when it is time to ask for acknowledgements.
    pub async fn watch(&self) -> LinkResult {
        if self.waiting.is_empty() {
            return std::future::pending().await;
        }
        tokio::time::sleep_until(self.poll_at).await;
        Ok(())
    }

    /// Asks which requests are indexed. Splunk reports each only once, so this must not be
    /// cancelled.
    pub async fn poll_acks(&mut self) -> LinkResult {
        tokio::time::sleep_until(self.poll_at).await;
        let ids: Vec<_> = self
            .waiting
            .iter()
            .filter(|request| !request.indexed)
            .map(|request| request.id)
            .collect();
        let (status, reply) =
            self.post("ack", json!({"acks": ids}).to_string().into_bytes()).await?;
        if status != StatusCode::OK {
            return Err(describe(status, &reply));
        }
        for request in &mut self.waiting {
            request.indexed |= reply["acks"][request.id.to_string()] == true;
        }
        let indexed = self.waiting.iter().take_while(|request| request.indexed).count();
        self.waiting.drain(..indexed);
        self.poll_at = Instant::now() + ACK_POLL_INTERVAL;
        if let Some(oldest) = self.waiting.front()
            && let Some(timeout) = self.ack_timeout
            && oldest.since.elapsed() > timeout
        {
            return Err(
                format!("Splunk did not report events as indexed within {timeout:?}").into()
            );
        }
        Ok(())
    }

    /// Waits until Splunk reports everything as indexed.
    pub async fn close(mut self) -> LinkResult {
        while !self.waiting.is_empty() {
            self.poll_acks().await?;
        }
        Ok(())
    }
}

fn describe(status: StatusCode, reply: &Value) -> LinkError {
    let cure = match (status.as_u16(), reply["code"].as_u64()) {
        (401 | 403, _) => "; check token_file",
        (404, _) => "; check the address",
        (_, Some(7)) => "; check that the token may write to the index",
        _ => "",
    };
    let said = reply["text"]
        .as_str()
        .map(|said| format!(": {:.200}", text::visible(said)))
        .unwrap_or_default();
    format!("Splunk answered {status}{said}{cure}").into()
}
