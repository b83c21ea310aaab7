//! Splunk's HTTP Event Collector. Its success says only that the events looked valid; with
//! `indexer_ack`, they count as arrived once Splunk reports them indexed.
//!
//! A link is one channel. It returns the cookies that it is given, so that a balancer keeps the
//! channel on one indexer.

use std::{
    collections::{HashSet, VecDeque},
    ops::Range,
    time::Duration,
};

use reqwest::{StatusCode, header::HeaderValue};
use serde_json::json;
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    hec_reply::{Meaning, Reply},
    result::{BusyListener, ErrorKind, LinkError, LinkResult, Rejection, SendProgress, SendResult},
};
use crate::{
    clock,
    config::forward::{Forward, hec_url, read_token},
    entry,
    follow::backoff::Backoff,
    forward::batch::EncodedBatch,
    http,
};

const MAX_REQUEST_BYTES: usize = 512 << 10;
const MAX_REPLY_BYTES: usize = 256 << 10;
/// With this many requests waiting to be indexed, sending waits too.
const MAX_UNACKNOWLEDGED: usize = 1000;
/// Beyond this many ack ids, those of acknowledged requests are forgotten.
const MAX_USED_IDS: usize = 100_000;
const ACK_POLL_INTERVAL: Duration = Duration::from_millis(500);
/// The delay before the next request when Splunk says that it is nearly full.
const NEARLY_FULL_DELAY: Duration = Duration::from_millis(250);
/// How long a busy receiver is waited for if there is another address to try.
const BUSY_TIMEOUT_WITH_FAILOVER: Duration = Duration::from_secs(2);
/// A `Retry-After` of more than this is a problem at once, since no second try will show one soon.
const LONG_RETRY_AFTER: Duration = Duration::from_secs(5);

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
    /// How long one request is repeated before the channel is given up.
    busy_timeout: Duration,
    has_failover: bool,
    on_busy: BusyListener,
    requests: u64,
    waiting: VecDeque<PendingAck>,
    used_ids: HashSet<u64>,
    poll_at: Instant,
    send_at: Instant,
}

impl Hec {
    /// Reads the token and the certificates. It sends nothing yet.
    pub fn new(config: &Forward, address: &str, on_busy: BusyListener) -> LinkResult<Self> {
        let tls = config.security().client_config()?;
        let has_failover = config.addresses().len() > 1;
        Ok(Self {
            client: http::client_with_cookies(tls, config.timeout(), config.proxy.as_ref())?,
            url: hec_url(address)?,
            token: read_token(config.token_file.as_deref().ok_or("token_file is not set")?)?,
            channel: entry::new_id().to_string(),
            ack_timeout: config.indexer_ack.then(|| config.ack_timeout()),
            busy_timeout: if has_failover {
                BUSY_TIMEOUT_WITH_FAILOVER
            } else {
                config.ack_timeout()
            },
            has_failover,
            on_busy,
            requests: 0,
            waiting: VecDeque::new(),
            used_ids: HashSet::new(),
            poll_at: Instant::now(),
            send_at: Instant::now(),
        })
    }

    /// Makes a busy answer a failure, for a caller that makes one try.
    pub fn never_wait(&mut self) {
        self.busy_timeout = Duration::ZERO;
    }

    /// Returns the progress, counted in requests.
    pub fn progress(&self) -> SendProgress {
        SendProgress { sent: self.requests, confirmed: self.requests - self.waiting.len() as u64 }
    }

    async fn post(&self, endpoint: &str, body: Vec<u8>) -> LinkResult<Reply> {
        let request = self
            .client
            .post(format!("{}{endpoint}", self.url))
            .header("Authorization", &self.token)
            .header("Content-Type", "application/json")
            .header("X-Splunk-Request-Channel", &self.channel);
        let response = request.body(body).send().await.map_err(request_error)?;
        let status = response.status();
        let retry_after = http::retry_after(response.headers(), clock::now());
        let body = http::read_body(response, MAX_REPLY_BYTES).await?;
        Ok(Reply { status, body: serde_json::from_slice(&body).unwrap_or_default(), retry_after })
    }

    /// Posts events, and repeats the request on this channel while Splunk is busy.
    async fn post_events(&mut self, events: &[u8]) -> LinkResult<Reply> {
        if self.send_at > Instant::now() {
            sleep_until(self.send_at).await;
        }
        let give_up_at = Instant::now() + self.busy_timeout;
        let mut backoff = Backoff::default();
        loop {
            let reply = self.post("event", events.to_vec()).await?;
            if !reply.is_busy() || Instant::now() >= give_up_at {
                return Ok(reply);
            }
            let delay = backoff.next_delay().max(reply.retry_after.unwrap_or_default());
            if self.has_failover && Instant::now() + delay > give_up_at {
                return Ok(reply);
            }
            let kind = if delay > LONG_RETRY_AFTER { ErrorKind::Stalled } else { ErrorKind::Busy };
            (self.on_busy)(&LinkError::new(kind, reply.describe()));
            sleep(delay).await;
            // A channel is also busy when too many of its acknowledgements are not collected.
            if !self.waiting.is_empty() {
                self.poll_acks().await?;
            }
        }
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
            let request = messages.start..end;
            let reply = self.post_events(batch.bytes(request.clone())).await?;
            match reply.meaning() {
                Meaning::Taken => self.accepted(&reply)?,
                Meaning::TakenNearlyFull => {
                    self.accepted(&reply)?;
                    self.send_at = Instant::now() + NEARLY_FULL_DELAY;
                }
                Meaning::Rejected(culprit) => {
                    for messages in split_around(request, culprit) {
                        rejections.push(Rejection { messages, reason: reply.describe() });
                    }
                }
                Meaning::Busy | Meaning::Failed => return Err(reply.describe().into()),
            }
            messages.start = end;
        }
        Ok(SendResult::of(rejections))
    }

    fn accepted(&mut self, reply: &Reply) -> LinkResult {
        if self.ack_timeout.is_some() {
            let id = reply.ack_id().ok_or(
                "Splunk gave no ackId; enable indexer acknowledgement for the token, or drop \
                 indexer_ack",
            )?;
            if self.used_ids.len() >= MAX_USED_IDS {
                self.used_ids = self.waiting.iter().map(|request| request.id).collect();
            }
            // After a restart Splunk counts from 0 again, and a new request's answer would pass for
            // a lost one's. Other receivers give ids in any order.
            if !self.used_ids.insert(id) && !self.waiting.is_empty() {
                return Err(
                    "Splunk's ackId went back to one that it had used: it restarted, or a \
                            load balancer needs sticky sessions"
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
        sleep_until(self.poll_at).await;
        Ok(())
    }

    /// Asks which requests are indexed. Splunk reports each only once, so this must not be
    /// cancelled.
    pub async fn poll_acks(&mut self) -> LinkResult {
        sleep_until(self.poll_at).await;
        let unindexed = self.waiting.iter().filter(|request| !request.indexed);
        let ids: Vec<_> = unindexed.map(|request| request.id).collect();
        let reply = self.post("ack", json!({"acks": ids}).to_string().into_bytes()).await?;
        let mut delay = ACK_POLL_INTERVAL;
        if reply.is_busy() {
            (self.on_busy)(&LinkError::new(ErrorKind::Busy, reply.describe()));
            delay = delay.max(reply.retry_after.unwrap_or_default());
        } else if reply.status == StatusCode::OK && reply.body["acks"].is_object() {
            for request in &mut self.waiting {
                request.indexed |= reply.body["acks"][request.id.to_string()] == true;
            }
        } else {
            return Err(reply.describe().into());
        }
        let indexed = self.waiting.iter().take_while(|request| request.indexed).count();
        self.waiting.drain(..indexed);
        self.poll_at = Instant::now() + delay;
        if let Some(oldest) = self.waiting.front()
            && let Some(timeout) = self.ack_timeout
            && oldest.since.elapsed() > timeout
        {
            let cause = format!("Splunk did not report events as indexed within {timeout:?}");
            return Err(LinkError::new(ErrorKind::Stalled, cause));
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

fn request_error(error: reqwest::Error) -> LinkError {
    let kind = if error.is_timeout() { ErrorKind::Stalled } else { ErrorKind::Other };
    let mut cause = http::explain(error);
    if cause.contains("invalid peer certificate") {
        cause += "; check ca and server_name, or pin Splunk's own certificate with fingerprint";
    }
    LinkError::new(kind, cause)
}

/// Sets the message that Splunk blames apart from those before and behind it. Splunk may have taken
/// those before, but it gives no ack id for them and other receivers take none, so they go again.
fn split_around(request: Range<usize>, culprit: Option<usize>) -> Vec<Range<usize>> {
    let Some(culprit) = culprit.filter(|culprit| *culprit < request.len()) else {
        return vec![request];
    };
    let at = request.start + culprit;
    let parts = [request.start..at, at..at + 1, at + 1..request.end];
    parts.into_iter().filter(|part| !part.is_empty()).collect()
}
