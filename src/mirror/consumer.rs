//! The Kafka consumer. One thread reads, verifies and commits, so a rebalance never meets work in
//! progress. It replaces its client when the certificate or the password has been renewed.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use prometheus_client::{metrics::gauge::Gauge, registry::Registry};
use rdkafka::{
    ClientContext, Message, Offset, TopicPartitionList,
    client::OAuthToken,
    consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext},
    error::{KafkaError, KafkaResult},
    message::{BorrowedMessage, Headers},
    types::RDKafkaRespErr,
};
use serde_json::Value;
use tokio::sync::watch;

use super::{
    credentials::CredentialDigests, metrics::Metrics, mirror_set::MirrorSet, partition::Partition,
};
use crate::{
    config::mirror::Mirror,
    error::{Error, Result},
    forward::{
        kafka::{self, ClientErrors, PIECE_HEADER},
        test_event,
    },
    runtime::locked,
    store::{DataDir, Lock, Log},
};

/// Commits are at least this far apart, and further where they would take over a third of the time.
const COMMIT_INTERVAL: Duration = Duration::from_millis(250);
const MAX_UNCOMMITTED_BYTES: usize = 32 << 20;
/// How long a partition's previous owner may take to release its lock in a shared folder.
const LOCK_TIMEOUT: Duration = Duration::from_secs(120);
const LEAVE_GROUP_TIMEOUT: Duration = Duration::from_secs(3);
/// A longer key is no chain id, and counts as none.
const MAX_KEY_BYTES: usize = 64;
/// Errors from Kafka are logged at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// The credentials' files and the client's state are checked this often.
const CHECK_INTERVAL: Duration = Duration::from_secs(3);

/// The handle on the thread that consumes the topic.
pub struct MirrorConsumer {
    /// It is 1 while the topic can be read.
    pub connected: Gauge,
    stopping: Arc<AtomicBool>,
    /// The thread's result, set after its last commit. The channel closes once the thread has left
    /// the consumer group.
    outcome: watch::Receiver<Option<Result<()>>>,
}

impl MirrorConsumer {
    /// Joins the consumer group and starts the thread. Copies go into `dir`, and alarms into
    /// `own_log`.
    pub fn start(
        config: &Mirror,
        dir: &DataDir,
        own_log: &Log,
        registry: &mut Registry,
    ) -> Result<Self> {
        let stopping = Arc::new(AtomicBool::new(false));
        let setup = Setup {
            config: config.clone(),
            dir: dir.clone(),
            own_log: own_log.clone(),
            metrics: Metrics::register(registry),
            stopping: stopping.clone(),
        };
        let credentials = CredentialDigests::read(config.security());
        let mut consumer = setup.join_group()?;
        let connected = setup.metrics.connected.clone();
        let (sender, outcome) = watch::channel(None);
        std::thread::spawn(move || {
            sender.send_replace(Some(consume(&setup, &mut consumer, credentials)));
            drop(consumer);
        });
        Ok(Self { connected, stopping, outcome })
    }

    /// Resolves when the thread has been stopped or has failed.
    pub async fn ended(&mut self) -> Result<()> {
        if let Ok(outcome) = self.outcome.wait_for(Option::is_some).await
            && let Some(outcome) = &*outcome
        {
            return outcome.clone();
        }
        Err(Error::io("the thread that reads Kafka has ended"))
    }

    /// Commits, and leaves the group so that its partitions move at once.
    pub async fn stop(mut self) -> Result<()> {
        self.stopping.store(true, Ordering::Relaxed);
        let outcome = self.ended().await;
        // Leaving the group hangs if no broker can be reached.
        let _ = tokio::time::timeout(LEAVE_GROUP_TIMEOUT, self.outcome.changed()).await;
        outcome
    }
}

fn kafka_error(cause: KafkaError) -> Error {
    Error::io(format!("cannot read from Kafka: {cause}"))
}

/// All that it takes to make a client.
struct Setup {
    config: Mirror,
    dir: DataDir,
    own_log: Log,
    metrics: Metrics,
    stopping: Arc<AtomicBool>,
}

impl Setup {
    /// Makes a client with the credentials as they are now.
    fn join_group(&self) -> Result<BaseConsumer<GroupMember>> {
        let Self { config, dir, own_log, metrics, stopping } = self;
        let mut settings =
            kafka::client_config(&config.brokers, config.security()).map_err(Error::config)?;
        settings
            .set("group.id", &config.group)
            .set("enable.auto.commit", "false")
            .set("auto.offset.reset", "earliest");
        let session_timeout_ms = config.session_timeout.0.as_millis();
        settings.set("session.timeout.ms", session_timeout_ms.to_string());
        settings.set("heartbeat.interval.ms", (session_timeout_ms / 4).min(3000).to_string());
        // An erasure may rewrite years of segments between two polls.
        settings.set("max.poll.interval.ms", "3600000").set("check.crcs", "true");
        settings.set("queued.max.messages.kbytes", "16384").set("fetch.queue.backoff.ms", "10");
        settings.set("topic.metadata.refresh.interval.ms", "30000");
        // They show the client's state. Asking a broker would block this thread while it is away.
        settings.set("statistics.interval.ms", "1000");
        let member = GroupMember {
            dir: dir.clone(),
            topic: config.topic.clone(),
            state: Mutex::new(ConsumerState {
                mirror_set: MirrorSet::new(dir, config, own_log, metrics)?,
                partitions: BTreeMap::new(),
                failure: None,
            }),
            client_errors: ClientErrors::default(),
            is_in_group: AtomicBool::new(false),
            stopping: stopping.clone(),
            metrics: metrics.clone(),
        };
        let consumer: BaseConsumer<GroupMember> =
            settings.create_with_context(member).map_err(kafka_error)?;
        consumer.subscribe(&[&config.topic]).map_err(kafka_error)?;
        Ok(consumer)
    }

    /// Puts a new client in the place of `consumer`. If none can be made, as when only one file of
    /// a pair is new so far, the old one stays.
    fn replace_client(&self, consumer: &mut BaseConsumer<GroupMember>) -> Result<()> {
        let renewed = match self.join_group() {
            Ok(renewed) => renewed,
            Err(error) => {
                tracing::warn!("the changed credentials cannot be used, so the old stay: {error}");
                return Ok(());
            }
        };
        let member = consumer.context();
        member.release_partitions(consumer);
        member.check_failure()?;
        // The old client's last callbacks must not touch the folder.
        member.state().failure = Some(Error::io("the client has been replaced"));
        self.metrics.partitions.set(0);
        let old = std::mem::replace(consumer, renewed);
        // Leaving the group hangs if no broker can be reached.
        std::thread::spawn(move || drop(old));
        tracing::info!("the credentials have changed; connecting to Kafka again");
        Ok(())
    }
}

/// All that polling and rebalancing change.
struct ConsumerState {
    mirror_set: MirrorSet,
    partitions: BTreeMap<i32, Partition>,
    /// After a failure nothing more is committed: what is in memory may not be on disk.
    failure: Option<Error>,
}

/// The client's context, which gets its callbacks for errors and rebalances.
struct GroupMember {
    dir: DataDir,
    topic: String,
    state: Mutex<ConsumerState>,
    client_errors: ClientErrors,
    /// What the client's last statistics showed.
    is_in_group: AtomicBool,
    stopping: Arc<AtomicBool>,
    metrics: Metrics,
}

/// When the next commit and the next warning are due.
struct Pacing {
    commit_at: Instant,
    uncommitted_bytes: usize,
    warn_at: Instant,
}

impl Pacing {
    /// Logs an error from Kafka, unless one was logged a short while ago.
    fn warn(&mut self, cause: impl FnOnce() -> String) {
        if Instant::now() >= self.warn_at {
            tracing::warn!("{}; trying again", cause());
            self.warn_at = Instant::now() + WARNING_INTERVAL;
        }
    }
}

/// The thread's loop: it reads until it is stopped or a step fails, and checks its access to Kafka
/// in between.
fn consume(
    setup: &Setup,
    consumer: &mut BaseConsumer<GroupMember>,
    mut credentials: CredentialDigests,
) -> Result<()> {
    let now = Instant::now();
    let mut pacing = Pacing { commit_at: now, uncommitted_bytes: 0, warn_at: now };
    loop {
        let polled = read_until(consumer, Instant::now() + CHECK_INTERVAL, &mut pacing)?;
        if setup.stopping.load(Ordering::Relaxed) {
            consumer.context().run_unless_failed(|state| state.commit(consumer));
            return consumer.context().check_failure();
        }
        let GroupMember { is_in_group, client_errors, .. } = &**consumer.context();
        // A quiet topic and a refused login both give no record.
        let is_connected =
            polled.has_records || (!polled.has_errors && is_in_group.load(Ordering::Relaxed));
        setup.metrics.connected.set(is_connected.into());
        if !is_connected && let Some(cause) = client_errors.take() {
            pacing.warn(|| format!("cannot read from Kafka: {cause}"));
        }
        let current = CredentialDigests::read(setup.config.security());
        if current != credentials {
            credentials = current;
            setup.replace_client(consumer)?;
        }
    }
}

/// What a period of polling has brought.
#[derive(Default)]
struct Polled {
    has_records: bool,
    has_errors: bool,
}

/// Polls, commits and runs the timers until `end` or a stop.
fn read_until(
    consumer: &BaseConsumer<GroupMember>,
    end: Instant,
    pacing: &mut Pacing,
) -> Result<Polled> {
    let member = consumer.context();
    let mut polled = Polled::default();
    while !member.stopping.load(Ordering::Relaxed) && Instant::now() < end {
        match consumer.poll(COMMIT_INTERVAL) {
            Some(Ok(record)) => {
                polled.has_records = true;
                pacing.uncommitted_bytes += record.payload_len();
                member.run_unless_failed(|state| state.handle_record(&record));
            }
            Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => {
                return Err(kafka_error(error));
            }
            Some(Err(error)) => {
                polled.has_errors = true;
                member.metrics.errors.inc();
                pacing.warn(|| member.client_errors.explain(&kafka_error(error).message));
            }
            None => {}
        }
        let now = Instant::now();
        if now >= pacing.commit_at || pacing.uncommitted_bytes >= MAX_UNCOMMITTED_BYTES {
            member.run_unless_failed(|state| {
                state.commit(consumer)?;
                state.mirror_set.run_timers()
            });
            pacing.commit_at = Instant::now() + COMMIT_INTERVAL.max(2 * now.elapsed());
            pacing.uncommitted_bytes = 0;
        }
        member.check_failure()?;
    }
    Ok(polled)
}

impl ConsumerState {
    fn handle_record(&mut self, record: &BorrowedMessage<'_>) -> Result<()> {
        let Some(partition) = self.partitions.get_mut(&record.partition()) else { return Ok(()) };
        let key = record
            .key()
            .and_then(|key| str::from_utf8(key).ok())
            .filter(|key| key.len() <= MAX_KEY_BYTES)
            .unwrap_or_default();
        let payload = record.payload().unwrap_or_default();
        let lines = partition.join(key, record.offset(), piece_of(record), payload);
        if let Some(lines) = lines
            && key != test_event::CHAIN_ID
        {
            self.mirror_set.handle_record(record.partition(), key, &lines)?;
        }
        partition.next = Some(record.offset() + 1);
        Ok(())
    }

    /// Makes the copies durable, then saves the folder's offsets, and then commits the group's.
    fn commit(&mut self, consumer: &BaseConsumer<GroupMember>) -> Result<()> {
        self.mirror_set.commit()?;
        let mut offsets = TopicPartitionList::new();
        for (number, partition) in &mut self.partitions {
            if let Some(offset) = partition.save()? {
                let topic = &consumer.context().topic;
                offsets
                    .add_partition_offset(topic, *number, Offset::Offset(offset))
                    .map_err(kafka_error)?;
            }
        }
        if offsets.count() > 0 {
            // The group's offsets only show its lag, so a commit that fails loses nothing.
            let _ = consumer.commit(&offsets, CommitMode::Async);
        }
        Ok(())
    }
}

/// Returns the piece's number from 1 and the count of pieces, if the record is only a piece.
fn piece_of(record: &BorrowedMessage<'_>) -> Option<(usize, usize)> {
    let header = record.headers()?.iter().find(|header| header.key == PIECE_HEADER)?;
    let (number, count) = str::from_utf8(header.value?).ok()?.split_once('/')?;
    Some((number.parse().ok()?, count.parse().ok()?))
}

impl GroupMember {
    fn state(&self) -> MutexGuard<'_, ConsumerState> {
        locked(&self.state)
    }

    /// Fails with the first failure of any step so far.
    fn check_failure(&self) -> Result<()> {
        match &self.state().failure {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Runs `step` unless an earlier one has failed, and keeps its error for `check_failure`.
    fn run_unless_failed(&self, step: impl FnOnce(&mut ConsumerState) -> Result<()>) {
        let mut state = self.state();
        if state.failure.is_none() {
            state.failure = step(&mut state).err();
        }
    }

    /// Makes the work durable, and lets go of every partition and its lock.
    fn release_partitions(&self, consumer: &BaseConsumer<Self>) {
        self.run_unless_failed(|state| {
            state.commit(consumer)?;
            state.mirror_set.watch(&[])
        });
        self.state().partitions.clear();
    }

    /// Takes a partition's lock. This blocks the thread while the previous owner holds it.
    fn lock(&self, number: i32) -> Result<Lock> {
        let folder = Partition::folder(&self.dir, &self.topic, number);
        let began = Instant::now();
        while began.elapsed() < LOCK_TIMEOUT && !self.stopping.load(Ordering::Relaxed) {
            match folder.try_lock()? {
                Some(lock) => return Ok(lock),
                None => std::thread::sleep(Duration::from_millis(100)),
            }
        }
        let cure = "mirrors that share a folder must share a group, and none may hang";
        Err(Error::io(format!("another mirror still holds {}; {cure}", folder.path().display())))
    }

    /// Opens newly assigned partitions, and sets each to the offset that this folder has saved.
    fn assign(&self, state: &mut ConsumerState, assigned: &mut TopicPartitionList) -> Result<()> {
        let mut numbers: Vec<_> =
            assigned.elements().iter().map(|element| element.partition()).collect();
        numbers.sort();
        for number in &numbers {
            let partition = Partition::open(self.lock(*number)?)?;
            let offset = partition.saved.map_or(Offset::Beginning, Offset::Offset);
            assigned.set_partition_offset(&self.topic, *number, offset).map_err(kafka_error)?;
            state.partitions.insert(*number, partition);
        }
        tracing::info!("reading partitions {numbers:?} of {}", self.topic);
        state.mirror_set.watch(&numbers)
    }
}

impl ClientContext for GroupMember {
    const ENABLE_REFRESH_OAUTH_TOKEN: bool = true;

    fn generate_oauth_token(
        &self,
        path: Option<&str>,
    ) -> std::result::Result<OAuthToken, Box<dyn std::error::Error>> {
        kafka::read_bearer_token(path)
    }

    fn stats_raw(&self, statistics: &[u8]) {
        let statistics: Value = serde_json::from_slice(statistics).unwrap_or_default();
        let mut brokers = statistics["brokers"].as_object().into_iter().flatten();
        let is_logged_in = brokers.any(|(_, broker)| broker["state"] == "UP");
        // A client does not begin to join while its topic is missing or forbidden.
        let group = &statistics["cgrp"];
        let has_joined = group["state"] == "up" && group["join_state"] != "init";
        self.is_in_group.store(is_logged_in && has_joined, Ordering::Relaxed);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.client_errors.error(error, reason);
    }
}

impl ConsumerContext for GroupMember {
    /// The group's default protocol takes every partition away before it hands any out.
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        event: RDKafkaRespErr,
        partitions: &mut TopicPartitionList,
    ) {
        self.release_partitions(consumer);
        let changed: KafkaResult<()> =
            if event == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS {
                self.run_unless_failed(|state| self.assign(state, partitions));
                consumer.assign(partitions)
            } else {
                consumer.unassign()
            };
        self.run_unless_failed(|_| changed.map_err(kafka_error));
        let state = self.state();
        if state.failure.is_none() {
            self.metrics.partitions.set(state.partitions.len() as i64);
        }
    }
}
