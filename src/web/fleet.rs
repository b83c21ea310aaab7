//! The dashboard over a mirror's folder.

use std::sync::Arc;

use prometheus_client::{metrics::gauge::Gauge, registry::Registry};
use tokio::sync::watch;

use super::{Server, bind, probes};
use crate::{
    chain::policy::Policy,
    config::Config,
    context::Context,
    control,
    error::Result,
    runtime::blocking,
    status,
    store::{self, Log, OpenMode, Settings},
};

/// A mirror's running dashboard. Without `[web]` it is empty, and stopping it does nothing.
pub struct FleetServer(Option<Running>);

struct Running {
    server: Server,
    control: control::Server,
    log: Log,
}

/// Serves the logs in the data folder, and `metrics` at `/metrics`. `connected` is 1 while a mirror
/// can read its topic.
pub async fn serve_fleet(
    config: &Config,
    metrics: Registry,
    connected: Option<Gauge>,
) -> Result<FleetServer> {
    if config.web.is_none() {
        return Ok(FleetServer(None));
    }
    let lock = status::dashboard_log(&config.data_dir()).lock()?;
    let bound = bind(config)?;
    let settings = Settings { first_policy: Policy::default(), ..control::store_settings(config) };
    let opened = blocking(move || store::open(lock, settings, &OpenMode::Collect)).await?;
    if let Some(alarm) = opened.alarm() {
        tracing::error!("{}", alarm.description);
        opened.log.record_event(&alarm).await?;
    }
    let (_, reloads) = watch::channel(Arc::new(config.clone()));
    let context = Context::new(opened.log, reloads, None);
    // Through it, `sealspool user` and `sealspool token` record their changes.
    let control = control::Server::start(context.clone())?;
    let server = bound.start_with(probes::fleet_routes(metrics, connected), &context).await?;
    Ok(FleetServer(Some(Running { server, control, log: context.log })))
}

impl FleetServer {
    /// Stops both servers, and then closes the log that records the dashboard's use.
    pub async fn stop(self) -> Result<()> {
        let Some(Running { server, control, log }) = self.0 else { return Ok(()) };
        log.prepare_to_stop();
        server.stop().await;
        drop(control);
        log.stop(None).await
    }
}
