//! Requests that change the log or ask about the daemon. One handler serves the control socket, the
//! web API, and commands that run while the daemon is stopped.

mod client;
mod server;

pub use client::{ControlClient, operator};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
pub use server::Server;

use crate::{
    clock,
    config::Config,
    context::Context,
    entry::OwnEvent,
    error::{Error, Result},
    forward, lifecycle,
    runtime::blocking,
    status,
    store::Settings,
    verify::record::Verification,
};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Request {
    Status,
    Reload,
    /// Chain one of the collector's own events. The answer is its block number.
    Record(OwnEvent),
    /// Chain the bodies that follow on the socket, one a line. The answer is their number.
    Append {
        bytes: usize,
    },
    Verified(Verification),
    Forward(forward::Command),
    Lifecycle(lifecycle::Command),
}

/// Carries out one request.
pub async fn serve(context: &Context, request: Request) -> Result<Value> {
    let log = context.log.clone();
    let config = context.config();
    match request {
        Request::Status => Ok(json!(status::gather(context).await?)),
        Request::Reload => Ok(json!(context.reload().await?)),
        Request::Record(event) => {
            Ok(json!(log.call(move |writer| writer.record_event(&event)).await?))
        }
        Request::Append { .. } => {
            Err(Error::usage("bodies can be appended only over the control socket"))
        }
        Request::Verified(verification) => {
            blocking(move || verification.record(&log).map(|()| Value::Null)).await
        }
        Request::Forward(command) => forward::execute(
            command,
            &log,
            &config,
            context.running.as_ref().map(|it| &it.destinations),
        )
        .await
        .map(|it| json!(it)),
        Request::Lifecycle(command) => {
            blocking(move || lifecycle::execute(command, &log, &config, clock::now())).await
        }
    }
}

pub fn store_settings(config: &Config) -> Settings {
    Settings {
        segment_bytes: config.store.segment_size.0,
        segment_age: config.store.segment_age.0,
        key_epoch: config.integrity.key_epoch.0,
        origin_prefix: config.integrity.origin_prefix(),
        first_policy: config.policy(),
    }
}

/// A path to the control socket that fits a socket address however deep the data folder lies.
/// It is good while the returned folder stays open.
fn socket_address(
    dir: &crate::store::DataDir,
) -> std::io::Result<(std::path::PathBuf, std::fs::File)> {
    let path = dir.control_socket();
    let folder = std::fs::File::open(dir.path())?;
    if path.as_os_str().len() < 100 {
        return Ok((path, folder));
    }
    let short = crate::store::DataDir::new(format!(
        "/proc/self/fd/{}",
        std::os::fd::AsRawFd::as_raw_fd(&folder)
    ));
    Ok((short.control_socket(), folder))
}
