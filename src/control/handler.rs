//! Serves requests, for the control socket and for commands that run while the daemon is stopped.

use super::protocol::{Reply, Request};
use crate::{
    clock,
    config::Config,
    context::Context,
    error::{Error, Result},
    forward, lifecycle,
    runtime::blocking,
    status,
    store::Settings,
};

/// Carries out one request.
pub(super) async fn serve(context: &Context, request: Request) -> Result<Reply> {
    let log = context.log.clone();
    let config = context.config();
    match request {
        Request::Status => Ok(Reply::Status(Box::new(status::gather(context).await?))),
        Request::Reload => context.reload().await.map(Reply::Warnings),
        Request::Record(event) => {
            log.call(move |writer| writer.record_event(&event)).await.map(Reply::Block)
        }
        Request::Append { .. } => {
            Err(Error::usage("bodies can be appended only over the control socket"))
        }
        Request::Verified(verification) => {
            blocking(move || verification.record(&log)).await?;
            Ok(Reply::Done)
        }
        Request::Forward(command) => {
            let destinations = context.running.as_ref().map(|running| &running.destinations);
            forward::execute(command, &log, &config, destinations).await.map(Reply::Replayed)
        }
        Request::Lifecycle(command) => {
            let execute = move || lifecycle::execute(command, &log, &config, clock::now());
            blocking(execute).await.map(Reply::Lifecycle)
        }
    }
}

/// Picks from the configuration what the log's writer needs.
pub fn store_settings(config: &Config) -> Settings {
    Settings {
        segment_bytes: config.store.segment_size.0,
        segment_age: config.store.segment_age.0,
        key_epoch: config.integrity.key_epoch.0,
        origin_prefix: config.integrity.origin_prefix(),
        first_policy: config.policy(),
    }
}
