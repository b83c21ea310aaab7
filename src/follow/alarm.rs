//! Raises the alarm for entries that a follower cannot hand on.
//!
//! Each block is reported once, however many followers meet it and however often the daemon
//! restarts. Blocks that were lawfully removed, or whose loss is acknowledged, are not reported.

use std::collections::BTreeMap;

use serde_json::json;

use super::LogReader;
use crate::{
    chain::{
        Ranges,
        control::{Acceptance, Control, ControlLink},
        state::ChainState,
    },
    entry::{Kind, OwnEvent},
    error::Result,
    store::{DataDir, Log, Writer},
};

/// The state file that lists the blocks reported so far.
const STATE_NAME: &str = "undeliverable-blocks";
/// An alarm lists at most this many ranges. Its count covers all.
const MAX_LISTED_RANGES: usize = 1000;

/// Blocks by chain id.
type Reported = BTreeMap<String, Ranges>;

/// The blocks of one delivery that carry no entry to hand on.
pub struct Gaps {
    pub chain_id: String,
    /// Those that are lost, malformed or fail their hash.
    pub damaged: Ranges,
    /// Those whose lines say that they were erased or pruned, which a record must allow.
    pub removed: Ranges,
    /// The folders of this log and its retired successors. It is empty for the live log.
    pub retired: Vec<DataDir>,
}

impl Gaps {
    /// Chains the alarm, unless every block is accounted for. After an error, the follower must not
    /// pass the blocks. This blocks the thread.
    pub fn report(mut self, log: &Log) -> Result<()> {
        if let Some(reported) = read_reported(log.dir()).get(&self.chain_id) {
            self.damaged = self.damaged.without(reported);
        }
        if !self.damaged.is_empty() {
            for dir in &self.retired {
                self.damaged = self.damaged.without(&acknowledged_in(dir, &self.chain_id)?);
            }
        }
        if self.damaged.is_empty() && self.removed.is_empty() {
            return Ok(());
        }
        let has_damage = !self.damaged.is_empty();
        // On the writer's thread, two followers cannot both find a block unreported.
        let outcome = log.call_blocking(move |writer| self.record(writer));
        // A stopping daemon has no writer to ask. Removed lines are left to `verify` then, so that
        // a lawful erasure never holds up the last entries.
        if has_damage { outcome } else { Ok(()) }
    }

    fn record(&self, writer: &mut Writer) -> Result<()> {
        let chain_id = &self.chain_id;
        let blocks = Ranges::union([&self.damaged, &self.removed])
            .without(&accounted_for(writer.chain_state(), chain_id));
        if blocks.is_empty() {
            return Ok(());
        }
        let mut reported = read_reported(writer.dir());
        let of_log = reported.entry(chain_id.clone()).or_default();
        let blocks = blocks.without(of_log);
        let Some(listed) = blocks.parts(MAX_LISTED_RANGES).next() else { return Ok(()) };
        let description = format!(
            "Blocks {blocks} of the log {chain_id} were altered or lost while they waited, so \
             destinations and alerts go on without them. Run `sealspool verify`."
        );
        let metadata = json!({"chainId": chain_id, "ranges": listed, "count": blocks.count()});
        tracing::error!("{description}");
        writer.record_event(&OwnEvent::alarm(description, metadata))?;
        of_log.add_all(&blocks);
        if let Err(error) = writer.dir().write_state(STATE_NAME, &reported) {
            tracing::warn!("{error}; the same alarm may be raised again");
        }
        Ok(())
    }
}

fn read_reported(dir: &DataDir) -> Reported {
    dir.read_progress(STATE_NAME).unwrap_or_default()
}

/// Returns the blocks of a log that the live log's records remove, or accept as damaged.
fn accounted_for(live: &ChainState, chain_id: &str) -> Ranges {
    let is_live = live.chain_id() == chain_id;
    let removals = if is_live { live.named() } else { live.recorded_removals_in(chain_id) };
    let accepted = accepted_blocks(&live.acceptance, chain_id);
    Ranges::union([&removals.erased, &removals.pruned, &accepted, &live.acknowledged_blocks])
}

fn accepted_blocks(acceptance: &Acceptance, chain_id: &str) -> Ranges {
    let accepted = acceptance.blocks_of(chain_id);
    Ranges::union([&accepted.lost, &accepted.removed])
}

/// Returns the blocks of the log `chain_id` whose damage a retired log acknowledged. No writer
/// holds the state of that log, so all of it is read.
fn acknowledged_in(retired: &DataDir, chain_id: &str) -> Result<Ranges> {
    let mut blocks = Ranges::default();
    let mut reader = LogReader::of_files(retired, 0);
    while let Some(delivery) = reader.read()? {
        for entry in delivery.entries().filter(|entry| entry.kind == Kind::Control) {
            match Control::parse(entry.body) {
                Ok(Some(Control::DamageAcknowledged { ranges, acceptance, .. })) => {
                    blocks.add_all(&accepted_blocks(&acceptance, chain_id));
                    let is_of_first_release = ControlLink::parse(entry.body)
                        .is_ok_and(|link| link.previous_control.is_none());
                    if is_of_first_release {
                        blocks.add_all(&ranges);
                    }
                }
                Ok(Some(Control::LogUpgraded(acceptance))) => {
                    blocks.add_all(&accepted_blocks(&acceptance, chain_id));
                }
                _ => {}
            }
        }
    }
    Ok(blocks)
}
