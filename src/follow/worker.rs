//! The task behind one destination or alert, and how it is told to end.

use std::time::Duration;

use tokio::{sync::watch, task::JoinHandle, time::Instant};

/// At a stop, entries that still wait are sent for this long.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(4);
/// A receiver then has this long to confirm them.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// Whether and how a task is to end.
#[derive(Clone, Copy, PartialEq)]
pub enum Shutdown {
    NotRequested,
    /// End at once; another task takes over, or none is wanted.
    Now,
    /// The log has its last entry. Send what can be sent by this time.
    Drain(Instant),
}

impl Shutdown {
    /// The shutdown for a stop of the daemon.
    pub fn drain() -> Self {
        Self::Drain(Instant::now() + DRAIN_TIMEOUT)
    }
}

/// A task's view of whether it is to end.
#[derive(Clone)]
pub struct ShutdownSignal(watch::Receiver<Shutdown>);

impl ShutdownSignal {
    /// What has been requested so far.
    pub fn current(&self) -> Shutdown {
        *self.0.borrow()
    }

    /// Resolves, with its kind of shutdown, once the task is to end.
    pub async fn requested(&self) -> Shutdown {
        self.0
            .clone()
            .wait_for(|request| *request != Shutdown::NotRequested)
            .await
            .map_or(Shutdown::Now, |request| *request)
    }

    /// Resolves when the task has had all its time to end.
    pub async fn overdue(self) {
        let from = match self.requested().await {
            Shutdown::Drain(deadline) => deadline,
            _ => Instant::now(),
        };
        tokio::time::sleep_until(from + CLOSE_TIMEOUT).await;
    }
}

/// The handle on one follower's task. Dropping it aborts the task.
pub struct Worker {
    request: watch::Sender<Shutdown>,
    task: JoinHandle<()>,
}

impl Worker {
    /// Runs `work` as a task, and gives it its shutdown signal.
    pub fn spawn<F: Future<Output = ()> + Send + 'static>(
        work: impl FnOnce(ShutdownSignal) -> F,
    ) -> Self {
        let (request, shutdown) = watch::channel(Shutdown::NotRequested);
        Self { request, task: tokio::spawn(work(ShutdownSignal(shutdown))) }
    }

    /// Asks them all to shut down, and waits until each has ended and saved its cursor.
    pub async fn shut_down_all(workers: impl IntoIterator<Item = Self>, request: Shutdown) {
        let mut workers: Vec<_> = workers.into_iter().collect();
        for worker in &workers {
            worker.request.send_replace(request);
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
