use crate::{config::Config, error::Result, store::Log};
use prometheus_client::registry::Registry;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ListenerStatus {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    /// The address really bound, or the socket's path.
    pub address: String,
    pub connections: u64,
    pub received: u64,
    pub dropped: u64,
}
pub struct Bound;
pub struct Listeners;
#[derive(Clone)]
pub struct Monitor;
pub fn bind(_: &Config) -> Result<Bound> {
    Ok(Bound)
}
impl Bound {
    pub fn start(self, _: &Log, _: &mut Registry) -> Result<Listeners> {
        Ok(Listeners)
    }
}
impl Listeners {
    pub fn monitor(&self) -> Monitor {
        Monitor
    }
    /// All or nothing: after an error the old listeners and rules are still in force.
    pub async fn reload(&mut self, _: &Config) -> Result<()> {
        Ok(())
    }
    /// Returns once all that senders had delivered to the sockets is submitted to the log.
    pub async fn stop(self) {}
}
impl Monitor {
    pub fn listeners(&self) -> Vec<ListenerStatus> {
        Vec::new()
    }
}
