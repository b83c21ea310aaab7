//! A verification that the dashboard has started, with its progress and its result.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde_json::{Value, json};
use tokio::sync::OnceCell;

use crate::{
    clock,
    error::Result,
    mirror,
    store::{DataDir, Log},
    verify::{Options, Progress, Report, record::Verification},
};

/// One verification, shared by all the requests that arrive while it runs.
#[derive(Default)]
pub struct VerifyJob {
    /// The progress within the log that is being read.
    progress: Progress,
    logs_done: AtomicU64,
    logs: AtomicU64,
    /// The first request fills this, and the others wait for it.
    pub report: OnceCell<Result<Value>>,
}

impl VerifyJob {
    /// Verifies `dir` and records the result in `log`. A folder other than the log's own is a
    /// mirror's, and each log in it is verified. This blocks the thread.
    pub fn run(&self, dir: &DataDir, log: &Log, by: &str) -> Result<Value> {
        let report = if dir == log.dir() { self.verify_log(dir)? } else { self.verify_fleet(dir)? };
        Verification::of(&report, by).record(log)?;
        Ok(json!(report))
    }

    fn verify_log(&self, dir: &DataDir) -> Result<Report> {
        mirror::verify_with_alarms(dir, &Options::default(), &self.progress)
    }

    fn verify_fleet(&self, dir: &DataDir) -> Result<Report> {
        let logs = dir.mirrored()?;
        self.logs.store(logs.len() as u64, Relaxed);
        let mut reports = Vec::new();
        for log in &logs {
            reports.push(self.verify_log(log)?);
            self.logs_done.fetch_add(1, Relaxed);
        }
        Ok(Report { verified_at: clock::now(), ..Report::of_fleet(&logs, &reports) })
    }

    /// How much of the work is done, from 0 to 1.
    pub fn fraction_done(&self) -> f64 {
        let done = self.progress.done.load(Relaxed) as f64;
        let total = self.progress.total.load(Relaxed).max(1) as f64;
        let logs_done = self.logs_done.load(Relaxed) as f64 + done / total;
        let logs = self.logs.load(Relaxed).max(1) as f64;
        (logs_done / logs).min(1.0)
    }
}
