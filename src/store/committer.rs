//! The thread that fsyncs, so that the writer can hash and compress the next commit meanwhile.

use std::{
    ops::Range,
    sync::{Arc, mpsc},
    time::Instant,
};

use tokio::sync::oneshot;

use super::{feed::CommittedFrame, space, writer_state::WriterState};
use crate::{
    chain::note::Checkpoint,
    clock,
    disk::{self, AppendFile},
    error::{Error, FileContext, Result},
    runtime::locked,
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

/// The writer's handle on the committer thread. One commit at most is in progress.
pub(super) struct Committer {
    commits: mpsc::Sender<(Arc<AppendFile>, Commit)>,
    outcomes: mpsc::Receiver<Result<()>>,
    busy: bool,
}

impl Committer {
    /// Starts the thread. It calls `on_commit` after each commit, and ends when this handle is
    /// dropped.
    pub fn spawn(
        state: Arc<WriterState>,
        on_commit: impl Fn() + Send + 'static,
    ) -> std::io::Result<Self> {
        // Both channels hold one item at most, because `start` waits for the last outcome.
        let (commits, work) = mpsc::channel();
        let (done, outcomes) = mpsc::channel();
        std::thread::Builder::new().name("committer".into()).spawn(move || {
            for (file, commit) in work {
                locked(&state.activity).committing_since = Some(Instant::now());
                let outcome = make_durable(&state, &file, commit);
                locked(&state.activity).committing_since = None;
                let _ = done.send(outcome);
                on_commit();
            }
        })?;
        Ok(Self { commits, outcomes, busy: false })
    }

    /// Whether a commit is in progress. It fails if the last one did.
    pub fn is_busy(&mut self) -> Result<bool> {
        if let Ok(outcome) = self.outcomes.try_recv() {
            self.busy = false;
            outcome?;
        }
        Ok(self.busy)
    }

    /// Blocks the thread until the commit in progress is durable.
    pub fn wait(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.busy) {
            return Ok(());
        }
        self.outcomes
            .recv()
            .unwrap_or_else(|_| Err(Error::io("the thread that syncs the log has ended")))
    }

    /// Waits for the commit before, and begins this one.
    pub fn start(&mut self, file: Arc<AppendFile>, commit: Commit) -> Result<()> {
        self.wait()?;
        self.busy = true;
        // If the thread is gone, the next `wait` says so.
        let _ = self.commits.send((file, commit));
        Ok(())
    }
}

/// This is where entries become durable. Nothing is handed on or acknowledged before the fsync.
fn make_durable(state: &WriterState, file: &Arc<AppendFile>, commit: Commit) -> Result<()> {
    file.sync().cannot("sync", &file.path)?;
    if let Some(checkpoint) = &commit.checkpoint {
        let path = state.dir.checkpoint();
        match disk::replace(&path, checkpoint.note.as_bytes(), disk::SHARED) {
            // An older copy is still true, and the next checkpoint replaces it.
            Err(error) if space::is_full(&error) => {}
            other => other.cannot("write", &path)?,
        }
    }
    locked(&state.activity).last_commit_at = Some(clock::now());
    show_own_entries(state, &commit.frames);
    if let (Some(first), Some(last)) = (commit.frames.first(), commit.frames.last()) {
        let size = last.to.size;
        state.stored.inc_by(size - first.from.size);
        state.feed.publish(commit.frames, size, commit.checkpoint);
    }
    if let Some(began) = commit.began {
        state.commit_seconds.observe(began.elapsed().as_secs_f64());
    }
    for (receipt, blocks) in commit.receipts {
        // Whoever asked may have gone.
        let _ = receipt.send(blocks);
    }
    Ok(())
}

/// Shows the observer the collector's own entries, before the head moves past them.
fn show_own_entries(state: &WriterState, frames: &[CommittedFrame]) {
    let Some(observer) = state.own_entry_observer.get() else { return };
    for frame in frames {
        // Only intake notes field offsets, so senders' entries are passed over without being read.
        for offsets in frame.lines.entries.iter().filter(|offsets| offsets.fields.is_none()) {
            if let Some(entry) = offsets.read(&frame.lines.bytes)
                && entry.fields.is_own()
            {
                observer(&entry);
            }
        }
    }
}
