use crate::{
    config::Config,
    error::Result,
    store::{DataDir, Log},
};
use prometheus_client::registry::Registry;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DestinationStatus {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub address: String,
    pub connected: bool,
    /// The first block not yet known to be delivered.
    pub next_block: u64,
    pub lag_entries: u64,
    pub refused: u64,
    pub last_error: Option<String>,
    /// When a checkpoint last went out.
    pub last_anchor_at: Option<crate::entry::Micros>,
}
#[derive(serde::Serialize, serde::Deserialize)]
pub enum Command {}
pub struct Destinations;
#[derive(Clone)]
pub struct Handle;
impl Destinations {
    pub async fn start(_: &Config, _: &Log, _: &mut Registry) -> Result<Self> {
        Ok(Self)
    }
    pub fn handle(&self) -> Handle {
        Handle
    }
    pub async fn reload(&mut self, _: &Config) {}
    /// Called after the writer has stopped: a few seconds to send the rest and the last checkpoint.
    pub async fn stop(self) {}
}
impl Handle {
    pub fn destinations(&self) -> Vec<DestinationStatus> {
        Vec::new()
    }
}
/// Each configured destination as its saved cursor shows it. It needs no daemon.
pub fn saved_statuses(_: &DataDir, _: &Config) -> Result<Vec<DestinationStatus>> {
    Ok(Vec::new())
}
/// `running` is `None` when the daemon is stopped.
pub async fn execute(command: Command, _: &Log, _: &Config, _running: Option<&Handle>) -> Result<serde_json::Value> {
    match command {}
}
