//! Serves requests, for the control socket and for commands that run while the daemon is stopped.

use std::time::Duration;

use tokio::sync::Mutex;

use super::protocol::{Reply, Request};
use crate::{
    clock,
    config::Config,
    context::Context,
    error::{Error, Result},
    forward, lifecycle, listen,
    runtime::blocking,
    status,
    store::{Log, Settings},
    verify::record::Verification,
};

/// How often a failed verification that found the disk full is offered to the log again.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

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
            if let Err(refusal) = log.check_writable().await {
                return Err(keep_failure(verification, log, refusal));
            }
            blocking(move || verification.record(&log)).await?;
            Ok(Reply::Done)
        }
        Request::Forward(command) => {
            log.check_writable().await?;
            let destinations = context.running.as_ref().map(|running| &running.destinations);
            forward::execute(command, &log, &config, destinations).await.map(Reply::Replayed)
        }
        Request::Lifecycle(command) => {
            let writable = log.check_writable().await;
            let has_no_daemon = context.running.is_none();
            let execute = move || match writable {
                Ok(()) => {
                    if has_no_daemon && !command.only_reads() {
                        listen::settle_positions(&log);
                    }
                    lifecycle::execute(command, &log, &config, clock::now())
                }
                // Whoever has a full disk needs `prune --dry-run` and `hold list` most.
                Err(_) if command.only_reads() => {
                    lifecycle::preview(command, log.dir(), None, &config, clock::now())
                }
                Err(error) => Err(error),
            };
            blocking(execute).await.map(Reply::Lifecycle)
        }
    }
}

/// Keeps a failed verification that the disk has no room for, so that its alarm is still raised.
/// One is kept at a time. Returns the error for whoever reported it.
fn keep_failure(verification: Verification, log: Log, refusal: Error) -> Error {
    static KEPT: Mutex<()> = Mutex::const_new(());
    if verification.is_valid {
        return refusal;
    }
    let Ok(kept) = KEPT.try_lock() else { return refusal };
    let folder = log.dir().path().display().to_string();
    tokio::spawn(async move {
        while log.check_writable().await.is_err() {
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
        if let Err(error) = blocking(move || verification.record(&log)).await {
            tracing::error!("a failed verification was not recorded: {error}");
        }
        drop(kept);
    });
    Error::io(format!(
        "the disk of {folder} is full; the daemon keeps this failure while it runs, and records it \
         once you free some space"
    ))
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
