//! Records problems as alarms in the mirror's own log, which its alerts and destinations follow.

use serde_json::json;

use super::{metrics::Metrics, problem::Problem, watched_log::WatchedLog};
use crate::{clock, entry::OwnEvent, error::Result, store::Log, text};

/// Writes alarms to the mirror's own log, and counts them.
pub struct Alarms {
    pub own_log: Log,
    pub metrics: Metrics,
}

impl Alarms {
    /// Records an alarm for a log that has a copy, unless its history shows it to be a repeat.
    pub fn raise(&self, chain_id: &str, log: &mut WatchedLog, problem: &Problem) -> Result<()> {
        if !log.history.should_raise(problem.kind, clock::now()) {
            return Ok(());
        }
        let origin = Some(log.history.origin.as_str()).filter(|origin| !origin.is_empty());
        let description = self.record(chain_id, origin, problem)?;
        log.history.note(problem.kind, description, clock::now());
        log.history.write(&log.dir)
    }

    /// Records an alarm, and returns its description. This blocks the thread.
    pub fn record(
        &self,
        chain_id: &str,
        origin: Option<&str>,
        problem: &Problem,
    ) -> Result<String> {
        let name = origin.unwrap_or(chain_id);
        let kind = json!(problem.kind);
        let kind_name = kind.as_str().unwrap_or_default();
        let description = format!("Log {name} ({kind_name}): {:.1000}.", problem.detail);
        let description = text::visible(&description).into_owned();
        tracing::error!("{description}");
        let metadata = json!({
            "problem": kind,
            "chainId": chain_id,
            "origin": origin,
            "blockNumber": problem.block,
        });
        let alarm = OwnEvent::alarm(&description, metadata);
        self.own_log.call_blocking(move |writer| writer.record_event(&alarm))?;
        self.metrics.alarms.inc();
        Ok(description)
    }
}
