//! The copies of all logs on this mirror's partitions, and their alarms. It knows nothing of Kafka.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use rayon::prelude::*;

use super::{
    admission::Admission,
    kept::{Alarms, Kept, Metrics},
    problem::{Kind, Problem},
    screen,
};
use crate::{
    chain::{
        ledger::Identity,
        verify::{Item, check_lines},
    },
    clock,
    config::mirror::Mirror,
    error::Result,
    store::{DataDir, Log},
};

/// So many refused logs get an alarm each. Beyond that, somebody is flooding the topic, and has been noticed.
const MAX_STRANGERS: usize = 10_000;
const MAX_LOGS: usize = 100_000;
const REMOVAL_INTERVAL: Duration = Duration::from_secs(3600);

pub struct Keeper {
    dir: DataDir,
    alarms: Alarms,
    admission: Admission,
    silence_after: Duration,
    logs: HashMap<String, Kept>,
    strangers: HashSet<(String, Kind)>,
    /// The logs that have had records since the last commit.
    touched: HashSet<String>,
    removals_tried: Instant,
}

impl Keeper {
    pub fn new(dir: &DataDir, config: &Mirror, own_log: &Log, metrics: &Metrics) -> Self {
        Self {
            dir: dir.clone(),
            alarms: Alarms { own_log: own_log.clone(), metrics: metrics.clone() },
            admission: Admission::new(config),
            silence_after: config.silence_after.0,
            logs: HashMap::new(),
            strangers: HashSet::new(),
            touched: HashSet::new(),
            removals_tried: Instant::now(),
        }
    }

    /// Watches the logs of these partitions from now on, and no others. Everything must have been committed.
    pub fn watch(&mut self, partitions: &[i32]) -> Result<()> {
        self.logs.clear();
        let copies = if partitions.is_empty() { Vec::new() } else { self.dir.mirrored()? };
        for kept in copies.into_iter().map(Kept::new).filter(|kept| partitions.contains(&kept.dossier.partition)) {
            let name = kept.dir.path().file_name().unwrap_or_default().to_string_lossy().into_owned();
            if !kept.dossier.origin.is_empty() {
                self.logs.insert(name, kept);
            }
        }
        Ok(())
    }

    /// An error is the mirror's own: its disk. Whatever is wrong with the record becomes an alarm.
    pub fn take(&mut self, partition: i32, chain_id: &str, lines: &[u8]) -> Result<()> {
        // The key names a folder, so nothing but a chain id will do.
        if !uuid::Uuid::try_parse(chain_id).is_ok_and(|id| id.to_string() == chain_id) {
            let detail = "a record's key is no chain id; only sealspool may write to this topic";
            return self.refuse("unknown", &Problem::new(Kind::Invalid, 0, detail));
        }
        let items = check_lines(lines);
        let form = match lines.ends_with(b"\n") {
            true => screen::check_form(&items),
            false => Err(Problem::new(Kind::Invalid, 0, "a record is not whole lines; its format must be stored")),
        };
        // A copy that was moved away pins nothing any more.
        if self.logs.get(chain_id).is_none_or(|kept| kept.replica.is_none() && !kept.dir.checkpoint().exists()) {
            self.logs.remove(chain_id);
            let mut kept = Kept::new(DataDir::new(self.dir.path().join(chain_id)));
            if !kept.dir.checkpoint().exists() {
                match form.clone().and_then(|()| self.admit(chain_id, lines, &items[0])) {
                    Ok(identity) => self.welcome(&mut kept, identity)?,
                    Err(problem) => return self.refuse(chain_id, &problem),
                }
            }
            kept.dossier.partition = partition;
            kept.dossier.write(&kept.dir)?;
            self.logs.insert(chain_id.into(), kept);
        }
        let Some(kept) = self.logs.get_mut(chain_id) else { return Ok(()) };
        self.touched.insert(chain_id.into());
        let problem = match form {
            Ok(()) => kept.grow(lines, items, &self.alarms.metrics)?,
            Err(problem) => Some(problem),
        };
        problem.map_or(Ok(()), |problem| self.alarms.raise(chain_id, kept, &problem))
    }

    fn admit(&mut self, chain_id: &str, lines: &[u8], first: &Item) -> Result<Identity, Problem> {
        if self.logs.len() >= MAX_LOGS {
            return Err(Problem::new(Kind::Identity, 0, format!("this mirror has {MAX_LOGS} logs; add another")));
        }
        self.admission.admit(chain_id, lines, first)
    }

    fn welcome(&self, kept: &mut Kept, identity: Identity) -> Result<()> {
        tracing::info!("mirroring {} into {}", identity.trust.origin, kept.dir.path().display());
        kept.dossier.origin = identity.trust.origin;
        let Some(old) = identity.predecessor else { return Ok(()) };
        let detail = format!("it is a new log that replaces {} after {} entries: {}", old.origin, old.size, old.reason);
        self.alarms.raise(&identity.chain_id, kept, &Problem::new(Kind::Identity, 0, detail))
    }

    /// A log that has no copy gets one alarm, and a second if its identity is then found wanting.
    fn refuse(&mut self, chain_id: &str, problem: &Problem) -> Result<()> {
        let is_explained = self.strangers.contains(&(chain_id.into(), Kind::Identity));
        if !is_explained
            && self.strangers.len() < MAX_STRANGERS
            && self.strangers.insert((chain_id.into(), problem.kind))
        {
            self.alarms.record(chain_id, None, problem)?;
        }
        Ok(())
    }

    /// Makes every line taken so far durable.
    pub fn commit(&mut self) -> Result<()> {
        let touched = std::mem::take(&mut self.touched);
        let replicas = self.logs.iter_mut().filter(|(id, _)| touched.contains(*id));
        let mut replicas: Vec<_> = replicas.filter_map(|(_, kept)| kept.replica.as_mut()).collect();
        replicas.par_iter_mut().try_for_each(|replica| replica.commit())?;
        replicas.iter_mut().for_each(|replica| replica.index_if_behind());
        Ok(())
    }

    /// Notices silence, and tries again the prunings that had to wait for this machine's clock.
    pub fn tend(&mut self) -> Result<()> {
        let retries_removals = self.removals_tried.elapsed() > REMOVAL_INTERVAL;
        for (chain_id, kept) in &mut self.logs {
            if kept.heard.elapsed() > self.silence_after && kept.dossier.is_news(Kind::Silent, clock::now()) {
                let ledger = kept.replica.as_ref().map(|replica| replica.ledger());
                let how = match ledger.is_some_and(|ledger| !ledger.running) {
                    true => "its collector was stopped",
                    false => "its collector is down or cut off from Kafka",
                };
                let detail = format!("nothing new has been signed for {:?}; {how}", self.silence_after);
                let problem = Problem::new(Kind::Silent, ledger.map_or(0, |ledger| ledger.size()), detail);
                self.alarms.raise(chain_id, kept, &problem)?;
            }
            if let Some(replica) = kept.replica.as_mut().filter(|_| retries_removals) {
                replica.follow_removals()?;
            }
        }
        if retries_removals {
            self.removals_tried = Instant::now();
        }
        self.alarms.metrics.logs.set(self.logs.len() as i64);
        self.alarms
            .metrics
            .alarmed_logs
            .set(self.logs.values().filter(|it| !it.dossier.open.is_empty()).count() as i64);
        Ok(())
    }
}
