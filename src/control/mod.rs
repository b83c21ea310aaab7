//! Requests that change the log or ask about the daemon. One handler serves the control socket and
//! the commands that run while the daemon is stopped.

mod client;
mod protocol;
mod server;

use std::{fs::File, io, os::fd::AsRawFd, path::PathBuf};

pub use client::{ControlClient, operator};
pub use protocol::{Call, Reply, Request};
use serde_json::{Value, json};
pub use server::Server;

use crate::{
    clock,
    config::Config,
    context::Context,
    error::{Error, Result},
    forward, lifecycle,
    runtime::blocking,
    status,
    store::{DataDir, Settings},
};

/// Carries out one request, and encodes the reply as it crosses the control socket.
pub async fn serve(context: &Context, request: Request) -> Result<Value> {
    let reply = execute(context, request).await?;
    Ok(json!(reply))
}

async fn execute(context: &Context, request: Request) -> Result<Reply> {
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
            let replayed = forward::execute(command, &log, &config, destinations).await?;
            let replayed = serde_json::from_value(replayed)
                .map_err(|cause| Error::io(format!("the answer is not understood: {cause}")))?;
            Ok(Reply::Replayed(replayed))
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

/// Returns a path to the control socket that fits a socket address, however deep the data folder
/// lies. The path is valid only while the returned folder stays open.
fn socket_address(dir: &DataDir) -> io::Result<(PathBuf, File)> {
    let path = dir.control_socket();
    let folder = File::open(dir.path())?;
    if path.as_os_str().len() < 100 {
        return Ok((path, folder));
    }
    let short = DataDir::new(format!("/proc/self/fd/{}", folder.as_raw_fd()));
    Ok((short.control_socket(), folder))
}
