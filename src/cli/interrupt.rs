//! Lets a command that has scratch files, or something to record, end in order at SIGINT or
//! SIGTERM.

use std::sync::atomic::Ordering;

use tokio::signal::unix::{SignalKind, signal};

use crate::{
    error::{Error, Result},
    query::Limits,
    runtime,
};

/// What a shell reports of a process that SIGINT ended.
const INTERRUPTED: i32 = 130;

/// Returns query limits that the first signal cancels. A second signal ends the process, which may
/// be stuck on a full pipe.
pub fn limits() -> Result<Limits> {
    let runtime = runtime::on_this_thread()?;
    let limits = Limits::default();
    let failed = |cause| Error::io(format!("cannot handle signals: {cause}"));
    let listen_for = |kind| runtime.block_on(async { signal(kind) }).map_err(failed);
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    let mut terminate = listen_for(SignalKind::terminate())?;
    let cancelled = limits.cancelled.clone();
    let watch = async move {
        loop {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            if cancelled.swap(true, Ordering::Relaxed) {
                std::process::exit(INTERRUPTED);
            }
        }
    };
    std::thread::Builder::new().spawn(move || runtime.block_on(watch)).map_err(failed)?;
    Ok(limits)
}
