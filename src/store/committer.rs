//! The thread that fsyncs, so that the writer can hash and compress the next commit meanwhile.

use std::{
    ops::Range,
    sync::{Arc, mpsc},
    time::Instant,
};

use tokio::sync::oneshot;

use super::{
    feed::CommittedFrame,
    handle::{WriterRequest, WriterState},
    space,
};
use crate::{
    chain::note::Checkpoint,
    disk::{self, AppendFile},
    error::{Error, FileContext, Result},
};

/// Frames that are written but not yet durable, and those who wait for them.
#[derive(Default)]
pub(super) struct Commit {
    pub frames: Vec<CommittedFrame>,
    pub bytes: usize,
    pub checkpoint: Option<Checkpoint>,
    pub receipts: Vec<(oneshot::Sender<Range<u64>>, Range<u64>)>,
    /// When its first line was made.
    pub began: Option<Instant>,
}

pub(super) struct Committer {
    commits: mpsc::Sender<(Arc<AppendFile>, Commit)>,
    outcomes: mpsc::Receiver<Result<()>>,
    busy: bool,
}

impl Committer {
    pub fn spawn(shared: Arc<WriterState>) -> std::io::Result<Self> {
        // Both channels hold one item at most, because `start` waits for the last outcome.
        let (commits, work) = mpsc::channel();
        let (done, outcomes) = mpsc::channel();
        std::thread::Builder::new().name("committer".into()).spawn(move || {
            for (file, commit) in work {
                let _ = done.send(make_durable(&shared, &file, commit));
                let _ = shared.requests.send(WriterRequest::Wake);
            }
        })?;
        Ok(Self { commits, outcomes, busy: false })
    }

    pub fn is_busy(&mut self) -> Result<bool> {
        if let Ok(outcome) = self.outcomes.try_recv() {
            self.busy = false;
            outcome?;
        }
        Ok(self.busy)
    }

    pub fn wait(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.busy) {
            return Ok(());
        }
        self.outcomes
            .recv()
            .unwrap_or_else(|_| Err(Error::io("the thread that syncs the log has ended")))
    }

    pub fn start(&mut self, file: Arc<AppendFile>, commit: Commit) -> Result<()> {
        self.wait()?;
        self.busy = true;
        // If the thread is gone, the next `wait` says so.
        let _ = self.commits.send((file, commit));
        Ok(())
    }
}

fn make_durable(shared: &WriterState, file: &Arc<AppendFile>, commit: Commit) -> Result<()> {
    file.sync().cannot("sync", &file.path)?;
    if let Some(checkpoint) = &commit.checkpoint {
        let path = shared.dir.checkpoint();
        match disk::replace(&path, checkpoint.note.as_bytes(), disk::SHARED) {
            // An older copy is still true, and the next checkpoint replaces it.
            Err(error) if space::is_full(&error) => {}
            other => other.cannot("write", &path)?,
        }
    }
    if let (Some(first), Some(last)) = (commit.frames.first(), commit.frames.last()) {
        let size = last.to.size;
        shared.stored.inc_by(size - first.from.size);
        shared.feed.publish(commit.frames, size, commit.checkpoint);
    }
    commit.began.inspect(|began| shared.commit_seconds.observe(began.elapsed().as_secs_f64()));
    for (receipt, blocks) in commit.receipts {
        // Whoever asked may have gone.
        let _ = receipt.send(blocks);
    }
    Ok(())
}
