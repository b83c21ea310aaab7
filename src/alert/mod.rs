use crate::{config::Config, entry::Entry, error::Result, store::Log};
use prometheus_client::registry::Registry;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AlertStatus {
    pub name: String,
    pub fired: u64,
    pub lag_entries: u64,
    pub last_error: Option<String>,
}
pub struct Alerts;
#[derive(Clone)]
pub struct Handle;
impl Alerts {
    pub async fn start(_: &Config, _: &Log, _: &mut Registry) -> Result<Self> {
        Ok(Self)
    }
    pub fn handle(&self) -> Handle {
        Handle
    }
    pub async fn reload(&mut self, _: &Config) {}
    pub async fn stop(self) {}
}
impl Handle {
    pub fn alerts(&self) -> Vec<AlertStatus> {
        Vec::new()
    }
}
/// The names of the configured alerts that one such entry would set off by itself.
pub fn triggered_by(_: &Config, _: &Entry<'_>) -> Vec<String> {
    Vec::new()
}
