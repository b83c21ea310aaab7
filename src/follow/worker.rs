//! The task behind one destination or alert, and how it is told to end.

use std::time::Duration;

use tokio::{sync::watch, task::JoinHandle, time::Instant};

/// At a stop, entries that still wait are sent for this long.
const DRAINING: Duration = Duration::from_secs(4);
/// A receiver then has this long to confirm them.
const CLOSING: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
pub enum Shutdown {
    Run,
    /// End at once; another task takes over, or none is wanted.
    Leave,
    /// The log has its last entry. Send what can be sent by this time.
    Finish(Instant),
}

impl Shutdown {
    pub fn finish() -> Self {
        Self::Finish(Instant::now() + DRAINING)
    }
}

#[derive(Clone)]
pub struct ShutdownSignal(watch::Receiver<Shutdown>);

impl ShutdownSignal {
    pub fn current(&self) -> Shutdown {
        *self.0.borrow()
    }

    /// Resolves, with its order, once the task is to end.
    pub async fn to_end(&self) -> Shutdown {
        self.0
            .clone()
            .wait_for(|order| *order != Shutdown::Run)
            .await
            .map_or(Shutdown::Leave, |order| *order)
    }

    /// Resolves when the task has had all its time to end.
    pub async fn overdue(self) {
        let from = match self.to_end().await {
            Shutdown::Finish(drained) => drained,
            _ => Instant::now(),
        };
        tokio::time::sleep_until(from + CLOSING).await;
    }
}

/// Dropping it ends the task.
pub struct Worker {
    order: watch::Sender<Shutdown>,
    task: JoinHandle<()>,
}

impl Worker {
    pub fn spawn<F: Future<Output = ()> + Send + 'static>(
        work: impl FnOnce(ShutdownSignal) -> F,
    ) -> Self {
        let (order, shutdown) = watch::channel(Shutdown::Run);
        Self { order, task: tokio::spawn(work(ShutdownSignal(shutdown))) }
    }

    /// Gives them all the order, and waits until each has ended and saved its cursor.
    pub async fn end_all(workers: impl IntoIterator<Item = Self>, order: Shutdown) {
        let mut workers: Vec<_> = workers.into_iter().collect();
        for worker in &workers {
            worker.order.send_replace(order);
        }
        for worker in &mut workers {
            // It can only have been cancelled, which leaves nothing to wait for.
            let _ = (&mut worker.task).await;
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.task.abort();
    }
}
