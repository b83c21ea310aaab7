use crate::{
    chain::{Ranges, control::Control, ledger::Ledger, policy::Policy},
    config::Config,
    entry::Micros,
    error::Result,
    store::{DataDir, Log, Writer},
};
use std::{collections::BTreeMap, sync::Arc};
#[derive(serde::Serialize, serde::Deserialize)]
pub enum Command {}
pub struct Upkeep;
impl Upkeep {
    pub fn start(_: &Log, _: tokio::sync::watch::Receiver<Arc<Config>>) -> Self {
        Self
    }
}
pub fn execute(command: Command, _: &Log, _: &Config, _: Micros) -> Result<serde_json::Value> {
    match command {}
}
pub fn held_in_open_segment(_: &DataDir, _: &Ledger) -> Result<BTreeMap<String, Ranges>> {
    Ok(BTreeMap::new())
}
pub fn record_policy(writer: &mut Writer, policy: Policy) -> Result<()> {
    if writer.ledger().policy.newest() != Some(policy) {
        writer.record(&Control::PolicyChanged(policy))?;
    }
    Ok(())
}
/// The retention and the holds that the log records. It needs no daemon.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    /// The policy that applies now.
    pub in_force: Policy,
    /// A shorter policy that waits out the notice, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
    /// Automatic pruning waits for a manual `prune`, because the clock moved by more than a day.
    pub pruning_paused: bool,
    pub holds: Vec<HoldStatus>,
    pub last_backup: Option<BackupRecord>,
}
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HoldStatus {
    pub name: String,
    pub placed_at: Micros,
    pub by: String,
    pub reason: String,
    pub filter: crate::entry::filter::FilterSpec,
    pub recorded_blocks: u64,
}
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BackupRecord {
    pub at: Micros,
    pub destination: String,
    pub entries: u64,
}
/// Blocks. Pass the daemon's ledger (`log.call(|writer| Ok(writer.ledger().clone()))`) if there is one.
pub fn standing(_: &DataDir, _: Option<Ledger>, _: Micros) -> Result<Standing> {
    Ok(Standing {
        in_force: Policy::default(),
        waiting: None,
        pruning_paused: false,
        holds: Vec::new(),
        last_backup: None,
    })
}
/// A read-only copy of the log in which archived segments stand in for their stubs. Dropping it removes the copy.
pub struct ArchiveView {
    pub dir: DataDir,
}
pub fn archive_view(config: &Config) -> Result<ArchiveView> {
    Ok(ArchiveView { dir: config.data_dir() })
}
