//! Waits for the writer's answer to one request, and gives up when a full disk holds the writer.

use std::{
    pin::pin,
    sync::{
        Arc, Mutex, Weak,
        atomic::Ordering,
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use crate::{
    error::{Error, Result},
    runtime::locked,
    store::{space, writer_loop::WriterRequest, writer_state::WriterState},
};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A request gives up after this many refused writes, which take about a second. Only those since
/// the request count, so one that comes right after space was freed succeeds.
const MAX_REFUSED_WRITES: u64 = 4;

/// The caller's side of one request to the writer.
pub(super) struct Waiter<'a> {
    state: &'a WriterState,
    refused_before: u64,
    /// Holds the request from when it is sent until the writer takes it up.
    slot: Option<Weak<Mutex<Option<WriterRequest>>>>,
}

impl<'a> Waiter<'a> {
    /// Begins to count refused writes.
    pub fn new(state: &'a WriterState) -> Self {
        Self { state, refused_before: state.refused_writes.load(Ordering::Relaxed), slot: None }
    }

    /// Queues the request so that it can be withdrawn. If the writer is gone, or goes before it
    /// gets to the request, the request is dropped, which its receiver learns.
    pub fn send(&mut self, requests: &mpsc::Sender<WriterRequest>, request: WriterRequest) {
        let slot = Arc::new(Mutex::new(Some(request)));
        self.slot = Some(Arc::downgrade(&slot));
        let _ = requests.send(WriterRequest::Withdrawable(slot));
    }

    /// Waits for `answer`, and fails if the disk holds the writer first.
    pub async fn wait<T>(&self, answer: impl Future<Output = T>) -> Result<T> {
        let mut answer = pin!(answer);
        loop {
            match tokio::time::timeout(POLL_INTERVAL, &mut answer).await {
                Ok(answer) => return Ok(answer),
                Err(_) => self.give_up_if_disk_is_full()?,
            }
        }
    }

    /// `wait`, for a thread outside the runtime.
    pub fn wait_blocking<T>(&self, answer: &mpsc::Receiver<T>) -> Result<T> {
        loop {
            match answer.recv_timeout(POLL_INTERVAL) {
                Ok(answer) => return Ok(answer),
                Err(RecvTimeoutError::Timeout) => self.give_up_if_disk_is_full()?,
                Err(RecvTimeoutError::Disconnected) => return Err(self.state.ended_error()),
            }
        }
    }

    /// Withdraws the request, or says that it is too late for that.
    fn give_up_if_disk_is_full(&self) -> Result<()> {
        let refused = self.state.refused_writes.load(Ordering::Relaxed) - self.refused_before;
        if refused < MAX_REFUSED_WRITES {
            return Ok(());
        }
        let folder = self.state.dir.path();
        let is_withdrawn = match &self.slot {
            Some(slot) => slot.upgrade().is_some_and(|slot| locked(&slot).take().is_some()),
            None => true,
        };
        if is_withdrawn {
            return Err(space::refusal(folder));
        }
        Err(Error::io(format!(
            "the disk of {} filled up while this was being recorded; the record is completed as \
             soon as there is room, so free some space and check the result before you try again",
            folder.display()
        )))
    }
}
