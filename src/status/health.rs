//! Whether the daemon is alive and whether it takes entries. Neither depends on a destination.

use std::time::Duration;

use crate::{
    context::Context,
    store::{DiskState, Log},
};

/// The liveness probe: whether the writer's thread goes round its loop within `timeout`.
pub async fn is_writer_alive(log: &Log, timeout: Duration) -> bool {
    let before = log.heartbeat();
    let turned = async {
        let mut pause = Duration::from_millis(1);
        while log.heartbeat() == before {
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(250));
        }
    };
    tokio::time::timeout(timeout, turned).await.is_ok()
}

/// The readiness probe. The error says why senders should go elsewhere for now.
pub fn readiness(context: &Context) -> Result<(), &'static str> {
    if !context.running.as_ref().is_some_and(|running| *running.ready.borrow()) {
        return Err("the collector is stopping");
    }
    match context.log.disk_state() {
        DiskState::Full => Err("the disk is full; intake waits until space is freed"),
        DiskState::Enough | DiskState::Low => Ok(()),
    }
}
