//! The copies of all logs on this mirror's partitions, and their alarms. It knows nothing of Kafka.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use rayon::prelude::*;

use super::{
    admission::Admission,
    alarms::Alarms,
    metrics::Metrics,
    precheck,
    problem::{Problem, ProblemKind},
    succession::{describe_surplus, is_chain_id},
    watched_log::WatchedLog,
};
use crate::{
    chain::{
        control::Predecessor,
        item::{Item, check_lines},
        state::Identity,
    },
    config::mirror::Mirror,
    error::{Error, Result},
    store::{DataDir, Log, Snapshot},
};

/// At most this many alarms are raised for rejected logs. Beyond that, somebody is flooding the
/// topic, and has been noticed.
const MAX_REJECTED_LOGS: usize = 10_000;
const MAX_LOGS: usize = 100_000;
/// The number of threads that commit copies. A disk serves many fsyncs at once far better than one
/// after another.
const WRITERS: usize = 16;
const TIMER_INTERVAL: Duration = Duration::from_secs(5);
const REMOVAL_INTERVAL: Duration = Duration::from_secs(3600);

/// Routes each record to its log's copy, and turns problems into alarms.
pub struct MirrorSet {
    dir: DataDir,
    alarms: Alarms,
    admission: Admission,
    silence_after: Duration,
    /// The watched logs, by chain id.
    logs: HashMap<String, WatchedLog>,
    /// The chain id and kind of each alarm that was raised for a log without a copy.
    rejected_logs: HashSet<(String, ProblemKind)>,
    /// The logs that have had records since the last commit.
    touched: HashSet<String>,
    writers: rayon::ThreadPool,
    timers_ran_at: Instant,
    removals_tried_at: Instant,
}

impl MirrorSet {
    /// Creates a set that watches no logs yet. Alarms go to `own_log`.
    pub fn new(dir: &DataDir, config: &Mirror, own_log: &Log, metrics: &Metrics) -> Result<Self> {
        let writers = rayon::ThreadPoolBuilder::new()
            .num_threads(WRITERS)
            .build()
            .map_err(|cause| Error::io(format!("cannot start threads: {cause}")))?;
        Ok(Self {
            writers,
            dir: dir.clone(),
            alarms: Alarms { own_log: own_log.clone(), metrics: metrics.clone() },
            admission: Admission::new(config),
            silence_after: config.silence_after.0,
            logs: HashMap::new(),
            rejected_logs: HashSet::new(),
            touched: HashSet::new(),
            timers_ran_at: Instant::now(),
            removals_tried_at: Instant::now(),
        })
    }

    /// Watches the logs of these partitions from now on, and no others. Everything must have been
    /// committed.
    pub fn watch(&mut self, partitions: &[i32]) -> Result<()> {
        self.logs.clear();
        if partitions.is_empty() {
            return Ok(());
        }
        for copy in self.dir.mirrored()? {
            let log = WatchedLog::new(copy);
            if partitions.contains(&log.history.partition) && !log.history.origin.is_empty() {
                let chain_id =
                    log.dir.path().file_name().unwrap_or_default().to_string_lossy().into_owned();
                self.logs.insert(chain_id, log);
            }
        }
        Ok(())
    }

    /// Adds a record's lines to their log's copy, or raises an alarm if something is wrong with
    /// them. It fails only for a fault of the mirror itself, such as its disk.
    pub fn handle_record(&mut self, partition: i32, chain_id: &str, lines: &[u8]) -> Result<()> {
        if !is_chain_id(chain_id) {
            let detail = "a record's key is no chain id; only sealspool may write to this topic";
            return self.reject("unknown", &Problem::new(ProblemKind::Invalid, 0, detail));
        }
        let items = check_lines(lines);
        let form = if lines.ends_with(b"\n") {
            precheck::check_form(&items)
        } else {
            let detail = "a record is not whole lines; its format must be stored";
            Err(Problem::new(ProblemKind::Invalid, 0, detail))
        };
        // Once a copy has been moved away, its log is admitted like a new one.
        if self.logs.get(chain_id).is_none_or(WatchedLog::has_moved) {
            self.logs.remove(chain_id);
            let mut log = WatchedLog::new(self.dir.within(chain_id));
            if let Some(size) = log.history.retired_at {
                return self.check_retired(chain_id, size, &items);
            }
            if !log.dir.checkpoint().exists() {
                if let Err(problem) = &form {
                    return self.reject(chain_id, problem);
                }
                match self.admit(chain_id, lines, &items[0]) {
                    Ok(identity) => self.start_mirroring(&mut log, identity)?,
                    Err(problem) => return self.reject(chain_id, &problem),
                }
            }
            log.history.partition = partition;
            log.history.write(&log.dir)?;
            self.logs.insert(chain_id.into(), log);
        }
        let Some(log) = self.logs.get_mut(chain_id) else { return Ok(()) };
        self.touched.insert(chain_id.into());
        let problem = match form {
            Ok(()) => log.append(lines, items, &self.alarms.metrics)?,
            Err(problem) => Some(problem),
        };
        if let Some(problem) = problem {
            self.alarms.raise(chain_id, log, &problem)?;
        }
        Ok(())
    }

    /// Raises an alarm if a retired log has grown. Old entries that a replay sends again are
    /// ignored.
    fn check_retired(&mut self, chain_id: &str, size: u64, items: &[Item]) -> Result<()> {
        let grows =
            items.iter().any(|item| matches!(item, Item::Entry(entry) if entry.block >= size));
        if !grows {
            return Ok(());
        }
        let detail =
            "it goes on although its successor was accepted; look for a clone of its machine";
        self.reject(chain_id, &Problem::new(ProblemKind::Fork, size, detail))
    }

    fn admit(&mut self, chain_id: &str, lines: &[u8], first: &Item) -> Result<Identity, Problem> {
        if self.logs.len() >= MAX_LOGS {
            let detail = format!("this mirror has {MAX_LOGS} logs; add another");
            return Err(Problem::new(ProblemKind::Identity, 0, detail));
        }
        self.admission.admit(chain_id, lines, first)
    }

    /// Notes the origin of an admitted log, and raises an alarm if it claims to succeed another.
    fn start_mirroring(&self, log: &mut WatchedLog, identity: Identity) -> Result<()> {
        tracing::info!("mirroring {} into {}", identity.trust.origin, log.dir.path().display());
        log.history.origin = identity.trust.origin;
        let Some(old) = identity.predecessor else { return Ok(()) };
        let cure = format!(
            "if that is as it should be, run `sealspool mirror --accept-successor {}`",
            identity.chain_id
        );
        let surplus = describe_surplus(self.signed_size_of(&old.chain_id).unwrap_or(0), &old);
        let Predecessor { origin, size, reason, .. } = &old;
        let detail = format!(
            "it replaces {origin:.300} after {size} entries ({reason:.300}){surplus}; {cure}"
        );
        self.alarms.raise(&identity.chain_id, log, &Problem::new(ProblemKind::Identity, 0, detail))
    }

    /// Returns the size in the newest checkpoint of a log's copy, if there is a readable one.
    fn signed_size_of(&self, chain_id: &str) -> Option<u64> {
        if !is_chain_id(chain_id) {
            return None;
        }
        let snapshot = Snapshot::take(&self.dir.within(chain_id)).ok()?;
        Some(snapshot.checkpoint().ok()?.size)
    }

    /// Raises an alarm for a log without a copy, once for each kind of problem. After an alarm
    /// about its identity it gets no more.
    fn reject(&mut self, chain_id: &str, problem: &Problem) -> Result<()> {
        let is_explained = self.rejected_logs.contains(&(chain_id.into(), ProblemKind::Identity));
        if is_explained || self.rejected_logs.len() >= MAX_REJECTED_LOGS {
            return Ok(());
        }
        let is_new = self.rejected_logs.insert((chain_id.into(), problem.kind));
        if is_new {
            self.alarms.record(chain_id, None, problem)?;
        }
        Ok(())
    }

    /// Makes every line that was accepted so far durable.
    pub fn commit(&mut self) -> Result<()> {
        if self.touched.is_empty() {
            return Ok(());
        }
        let touched = std::mem::take(&mut self.touched);
        let replicas =
            self.logs.iter_mut().filter(|(id, log)| touched.contains(*id) && !log.has_moved());
        let mut replicas: Vec<_> = replicas.filter_map(|(_, log)| log.replica.as_mut()).collect();
        let began = Instant::now();
        self.writers
            .install(|| replicas.par_iter_mut().try_for_each(|replica| replica.commit()))?;
        self.alarms.metrics.commits.inc_by(replicas.len() as u64);
        self.alarms.metrics.commit_seconds.inc_by(began.elapsed().as_secs_f64());
        for replica in replicas {
            replica.index_if_behind();
        }
        Ok(())
    }

    /// Checks every log's timeouts, retries deferred prunings and updates the gauges. It returns at
    /// once if it ran a short while ago.
    pub fn run_timers(&mut self) -> Result<()> {
        if self.timers_ran_at.elapsed() < TIMER_INTERVAL.min(self.silence_after / 4) {
            return Ok(());
        }
        let retries_removals = self.removals_tried_at.elapsed() > REMOVAL_INTERVAL;
        self.logs.retain(|_, log| !log.has_moved());
        for (chain_id, log) in &mut self.logs {
            let damage = if retries_removals { log.retry_removals()? } else { None };
            if let Some(problem) = damage.or_else(|| log.check_timeouts(self.silence_after)) {
                self.alarms.raise(chain_id, log, &problem)?;
            }
        }
        self.timers_ran_at = Instant::now();
        if retries_removals {
            self.removals_tried_at = self.timers_ran_at;
        }
        let alarmed = self.logs.values().filter(|log| !log.history.open.is_empty()).count();
        self.alarms.metrics.logs.set(self.logs.len() as i64);
        self.alarms.metrics.alarmed_logs.set(alarmed as i64);
        Ok(())
    }
}
