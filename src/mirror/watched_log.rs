//! One log as the mirror watches it: its copy, when it was last heard, and its alarms.

use std::time::{Duration, Instant};

use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge},
    registry::Registry,
};
use serde_json::json;

use super::{
    problem::{AlarmHistory, Problem, ProblemKind},
    replica::Replica,
    unrecorded::UnrecordedRemovals,
};
use crate::{
    chain::{Ranges, item::Item},
    clock,
    entry::OwnEvent,
    error::{Error, Exit, Result},
    store::{DataDir, Log},
    text,
};

/// A copy that cannot be opened is tried again after this long.
const REOPEN_DELAY: Duration = Duration::from_secs(60);

pub struct WatchedLog {
    pub dir: DataDir,
    pub history: AlarmHistory,
    /// Opened when its first record comes.
    pub replica: Option<Box<Replica>>,
    open_after: Instant,
    /// When it last grew by a signed entry, or came to this mirror.
    last_growth: Instant,
    unrecorded: UnrecordedRemovals,
}

impl WatchedLog {
    pub fn new(dir: DataDir) -> Self {
        let history = AlarmHistory::read(&dir);
        let now = Instant::now();
        Self {
            history,
            dir,
            replica: None,
            open_after: now,
            last_growth: now,
            unrecorded: UnrecordedRemovals::default(),
        }
    }

    /// Whether an operator has taken the copy away.
    pub fn has_moved(&self) -> bool {
        self.replica.as_ref().is_none_or(|replica| replica.is_on_disk())
            && !self.dir.checkpoint().exists()
    }

    /// What only the passing of time shows.
    pub fn check_timeouts(&mut self, timeout: Duration) -> Option<Problem> {
        let chain_state = self.replica.as_ref().map(|replica| replica.chain_state());
        let unrecorded = chain_state
            .and_then(|chain_state| self.unrecorded.check(chain_state, clock::now(), timeout));
        if unrecorded.is_some() || self.last_growth.elapsed() <= timeout {
            return unrecorded;
        }
        let how = match chain_state.is_some_and(|chain_state| !chain_state.running) {
            true => "its collector was stopped",
            false => "its collector is down, or Kafka is out of its reach or the mirror's",
        };
        let detail = format!(
            "nothing new has been signed for {:#}; {how}",
            jiff::SignedDuration::try_from(timeout).ok()?
        );
        Some(Problem::new(
            ProblemKind::Silent,
            chain_state.map_or(0, |chain_state| chain_state.size()),
            detail,
        ))
    }

    /// Tries again the prunings that had to wait for this machine's clock.
    pub fn retry_removals(&mut self) -> Result<Option<Problem>> {
        match self.replica.as_mut().map(|replica| replica.apply_removals()) {
            Some(Err(error)) if error.exit == Exit::Problem => Ok(Some(self.close_damaged(&error))),
            other => other.transpose().map(|_| None),
        }
    }

    /// Gives the copy a record, and closes its alarms if it grew by something signed.
    pub fn append(
        &mut self,
        lines: &[u8],
        items: Vec<Item>,
        metrics: &Metrics,
    ) -> Result<Option<Problem>> {
        let replica = match &mut self.replica {
            Some(replica) => replica,
            None if Instant::now() < self.open_after => return Ok(None),
            unopened => match Replica::open(&self.dir) {
                Ok(replica) => unopened.insert(Box::new(replica)),
                Err(error) => return Ok(Some(self.close_damaged(&error))),
            },
        };
        let size = replica.size();
        let signed = replica.signed();
        let unrecorded = UnrecordedRemovals::among(&items);
        let problem = match replica.take(lines, items) {
            Err(error) if error.exit == Exit::Problem => {
                return Ok(Some(self.close_damaged(&error)));
            }
            other => other?,
        };
        if replica.size() > size {
            metrics.entries.inc_by(replica.size() - size);
            self.unrecorded.note(&unrecorded.shared_with(&Ranges::span(size, replica.size() - 1)));
        }
        if let Some(identity) =
            replica.chain_state().identity.as_ref().filter(|_| replica.signed() > signed)
        {
            self.last_growth = Instant::now();
            if !self.history.open.is_empty() || self.history.origin.is_empty() {
                tracing::info!("{} is being copied again", identity.trust.origin);
                self.history.origin.clone_from(&identity.trust.origin);
                self.history.open.clear();
                self.history.write(&self.dir)?;
            }
        }
        Ok(problem)
    }

    fn close_damaged(&mut self, damage: &Error) -> Problem {
        self.replica = None;
        self.open_after = Instant::now() + REOPEN_DELAY;
        let cure = "move it out of the mirror's folder and run `sealspool replay NAME --from-block \
             0` on its machine";
        Problem::new(ProblemKind::Damaged, 0, format!("its copy is damaged ({damage}); {cure}"))
    }
}

pub struct Alarms {
    pub own_log: Log,
    pub metrics: Metrics,
}

impl Alarms {
    pub fn raise(&self, chain_id: &str, log: &mut WatchedLog, problem: &Problem) -> Result<()> {
        if !log.history.should_raise(problem.kind, clock::now()) {
            return Ok(());
        }
        let description =
            self.record(chain_id, Some(&log.history.origin).filter(|it| !it.is_empty()), problem)?;
        log.history.note(problem.kind, description, clock::now());
        log.history.write(&log.dir)
    }

    /// Chains the alarm in the mirror's own log, which its alerts and destinations follow.
    pub fn record(
        &self,
        chain_id: &str,
        origin: Option<&String>,
        problem: &Problem,
    ) -> Result<String> {
        let name = origin.map_or(chain_id, String::as_str);
        let kind = json!(problem.kind);
        let description = format!(
            "Log {name} ({}): {:.1000}.",
            kind.as_str().unwrap_or_default(),
            problem.detail
        );
        let description = text::visible(&description).into_owned();
        tracing::error!("{description}");
        let metadata = json!({"problem": kind, "chainId": chain_id, "origin": origin, "blockNumber": problem.block});
        let alarm = OwnEvent::alarm(&description, metadata);
        self.own_log.call_blocking(move |writer| writer.record_event(&alarm))?;
        self.metrics.alarms.inc();
        Ok(description)
    }
}

#[derive(Clone, Default)]
pub struct Metrics {
    entries: Counter,
    alarms: Counter,
    pub commits: Counter,
    pub commit_seconds: Counter<f64>,
    pub logs: Gauge,
    pub alarmed_logs: Gauge,
    pub partitions: Gauge,
    pub errors: Counter,
}

impl Metrics {
    pub fn register(registry: &mut Registry) -> Self {
        let it = Self::default();
        registry.register("mirror_entries", "Entries copied since the start", it.entries.clone());
        registry.register("mirror_alarms", "Alarms raised since the start", it.alarms.clone());
        registry.register(
            "mirror_commits",
            "Times that a copy was made durable",
            it.commits.clone(),
        );
        registry.register("mirror_commit_seconds", "Time spent on that", it.commit_seconds.clone());
        registry.register("mirror_logs", "Logs on this mirror's partitions", it.logs.clone());
        registry.register(
            "mirror_alarmed_logs",
            "Those with an open alarm",
            it.alarmed_logs.clone(),
        );
        registry.register(
            "mirror_partitions",
            "Partitions that this mirror reads",
            it.partitions.clone(),
        );
        registry.register(
            "mirror_kafka_errors",
            "Errors from Kafka since the start",
            it.errors.clone(),
        );
        it
    }
}
