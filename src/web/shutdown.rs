//! The steps in which the server stops, as its tasks see them.

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

/// Clones share one state.
#[derive(Clone)]
pub struct Shutdown {
    /// Cancelled when no more connections are accepted.
    pub stopping: CancellationToken,
    /// Cancelled when every connection is closed.
    pub disconnected: CancellationToken,
    owed_records: watch::Sender<()>,
}

/// Held by a task that has yet to record something. The server waits for it before the log closes.
pub struct OwedRecord {
    _counted: watch::Receiver<()>,
}

impl Shutdown {
    /// Makes the state of a server that runs.
    pub fn new() -> Self {
        Self {
            stopping: CancellationToken::new(),
            disconnected: CancellationToken::new(),
            owed_records: watch::Sender::new(()),
        }
    }

    /// Makes a stop wait until the result is dropped.
    pub fn owe_record(&self) -> OwedRecord {
        OwedRecord { _counted: self.owed_records.subscribe() }
    }

    /// Returns once no record is owed.
    pub async fn all_recorded(&self) {
        self.owed_records.closed().await;
    }
}
