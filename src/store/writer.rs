//! The one writer: it numbers entries, chains, signs and compresses them, and appends them to the
//! open segment.

use std::{
    io,
    ops::Range,
    path::Path,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::sync::{oneshot, watch};

use super::{
    Batch, Compressor, DataDir, DiskState, FRAME_BYTES,
    chain_builder::ChainBuilder,
    committer::{Commit, Committer},
    feed::{CommittedFrame, Position},
    keys::Keys,
    resume::Saver,
    space,
    writer_state::WriterState,
};
use crate::{
    chain::{control::Control, holds::PendingMatches, state::ChainState},
    clock,
    disk::{self, AppendFile},
    entry::{Kind, Micros, OwnEvent},
    error::{Error, FileContext, Result},
    runtime::locked,
};

/// How often a write is tried again on a full disk.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// Appends to the log. Only the writer's thread has it; others get to it through `Log::call`.
pub struct Writer {
    pub(super) state: Arc<WriterState>,
    pub(super) builder: ChainBuilder,
    pub(super) commit: Commit,
    pub(super) committer: Committer,
    /// Set by the first failure to write or sync. After it, nothing more is written.
    failure: Option<Error>,
    /// `None` between a seal and the next entry.
    file: Option<Arc<AppendFile>>,
    /// The first block of `file`.
    file_first: u64,
    /// Set when another program has cut, grown or removed `file`, until that is reported.
    was_changed_outside: bool,
    compressor: Compressor,
    frame: Vec<u8>,
    /// The position behind the last line that is in a frame.
    framed: Position,
    /// The holds' follower leaves its matches here.
    matches: Arc<Mutex<PendingMatches>>,
    holds_changed: watch::Sender<()>,
    saver: Saver,
}

impl Writer {
    /// `on_commit` is called on another thread after each fsync.
    pub(super) fn new(
        state: Arc<WriterState>,
        builder: ChainBuilder,
        on_commit: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        let open = &builder.chain_state.open;
        let file = if open.from < builder.chain_state.size() {
            Some(Arc::new(AppendFile::open(&state.dir.segment(open.from))?))
        } else {
            None
        };
        Ok(Self {
            commit: Commit::default(),
            committer: Committer::spawn(state.clone(), on_commit)?,
            failure: None,
            file,
            file_first: open.from,
            was_changed_outside: false,
            compressor: Compressor::quick()?,
            frame: Vec::new(),
            framed: builder.position(),
            matches: Arc::default(),
            holds_changed: watch::Sender::new(()),
            saver: Saver::spawn(state.resume.clone())?,
            state,
            builder,
        })
    }

    /// The state of the chain, entries that are not yet durable included.
    pub fn chain_state(&self) -> &ChainState {
        &self.builder.chain_state
    }

    /// The data folder that it writes to.
    pub fn dir(&self) -> &DataDir {
        &self.state.dir
    }

    /// The open segment's size on disk.
    pub(super) fn segment_bytes(&self) -> u64 {
        self.file.as_ref().map_or(0, |file| file.size())
    }

    /// Chains a batch. `receipt` gets its blocks once they are durable.
    pub(super) fn append(
        &mut self,
        batch: &Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
    ) -> Result<()> {
        let first = self.chain_state().size();
        self.commit.began.get_or_insert_with(Instant::now);
        for entry in batch.entries() {
            self.builder.chain(Kind::Event, &entry);
            if self.builder.lines.bytes.len() >= FRAME_BYTES {
                self.write_frame()?;
            }
        }
        let blocks = first..self.chain_state().size();
        if let Some(receipt) = receipt {
            self.commit.receipts.push((receipt, blocks));
        }
        Ok(())
    }

    /// Appends one of the collector's own events, durably, and returns its block.
    pub fn record_event(&mut self, event: &OwnEvent) -> Result<u64> {
        self.append(&Batch::of(event, clock::now()), None)?;
        self.sign();
        self.flush()?;
        Ok(self.chain_state().size() - 1)
    }

    /// Appends a control entry with its checkpoint, durably, and returns its block.
    pub fn record(&mut self, control: &Control) -> Result<u64> {
        self.record_at(control, clock::now())
    }

    fn record_at(&mut self, control: &Control, now: Micros) -> Result<u64> {
        self.commit.checkpoint = Some(self.builder.control(control, now)?);
        self.flush()?;
        match control {
            Control::HoldPlaced { .. } | Control::HoldReleased { .. } => {
                self.holds_changed.send_replace(());
                self.state.sealed.notify_one();
            }
            // Maintenance must notice at once that it has to pause.
            Control::ClockStepped(_) => self.state.sealed.notify_one(),
            _ => {}
        }
        Ok(self.chain_state().size() - 1)
    }

    /// Whether a checkpoint covers every entry so far.
    pub(super) fn is_signed(&self) -> bool {
        self.builder.position().signed
    }

    /// Adds a checkpoint, unless the last line is one.
    pub(super) fn sign(&mut self) {
        if !self.is_signed() {
            self.commit.began.get_or_insert_with(Instant::now);
            self.commit.checkpoint = Some(self.builder.sign());
        }
    }

    /// Hands everything chained so far to the committer, without waiting for its fsync.
    pub(super) fn start_commit(&mut self) -> Result<()> {
        self.write_frame()?;
        let commit = std::mem::take(&mut self.commit);
        match self.file.clone().filter(|_| !commit.frames.is_empty()) {
            Some(file) => self.poison_on_error(|writer| writer.committer.start(file, commit)),
            None => Ok(()),
        }
    }

    /// Returns once everything chained so far is durable.
    pub fn flush(&mut self) -> Result<()> {
        self.start_commit()?;
        self.poison_on_error(|writer| writer.committer.wait())
    }

    /// Compresses the lines so far into one frame, and appends that to the open segment.
    fn write_frame(&mut self) -> Result<()> {
        if self.builder.lines.bytes.is_empty() {
            return Ok(());
        }
        let end = self.poison_on_error(|writer| {
            let file = writer.open_segment()?;
            let compressed =
                writer.compressor.compress(&writer.builder.lines.bytes, &mut writer.frame);
            compressed.cannot("compress for", &file.path)?;
            writer.retry_while_disk_full("write", &file.path, || file.append(&writer.frame))?;
            Ok(file.size())
        })?;
        let lines = self.builder.take_lines(FRAME_BYTES);
        let from = std::mem::replace(&mut self.framed, self.builder.position());
        self.commit.bytes += lines.bytes.len();
        self.commit.frames.push(CommittedFrame {
            from,
            to: self.framed,
            lines: Arc::new(lines),
            segment: self.file_first,
            stored: end.saturating_sub(self.frame.len() as u64)..end,
            last_bytes: self.frame.last_chunk().copied().unwrap_or_default(),
        });
        Ok(())
    }

    /// The file to append to. After a seal it is a new one.
    fn open_segment(&mut self) -> Result<Arc<AppendFile>> {
        let file = match self.file.clone() {
            Some(file) if self.commit.frames.is_empty() => self.reopen_if_changed(file)?,
            Some(file) => file,
            None => {
                self.file_first = self.framed.size;
                let path = self.dir().segment(self.file_first);
                Arc::new(self.retry_while_disk_full("create", &path, || AppendFile::open(&path))?)
            }
        };
        self.file = Some(file.clone());
        Ok(file)
    }

    /// Entries written to a file that was deleted or replaced would be acknowledged and yet be
    /// lost.
    fn reopen_if_changed(&mut self, file: Arc<AppendFile>) -> Result<Arc<AppendFile>> {
        if file.is_unchanged().cannot("look at", &file.path)? {
            return Ok(file);
        }
        disk::create_dir(&self.dir().segments(), disk::SHARED)
            .cannot("create", &self.dir().segments())?;
        let reopened =
            self.retry_while_disk_full("open", &file.path, || AppendFile::open(&file.path))?;
        self.was_changed_outside |= reopened.size() != file.size();
        Ok(Arc::new(reopened))
    }

    /// Raises the alarm if another program has cut, grown or removed the open segment.
    pub(super) fn report_outside_change(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.was_changed_outside) {
            return Ok(());
        }
        let text =
            "Another program changed the open segment. Collection goes on. Run `sealspool verify`.";
        tracing::error!("{text}");
        self.record_event(&OwnEvent::alarm(text, serde_json::Value::Null))?;
        Ok(())
    }

    /// Closes the open segment. The next entry begins a new one.
    pub fn seal(&mut self) -> Result<()> {
        let first = self.chain_state().open.from;
        if first == self.chain_state().size() {
            return Ok(());
        }
        self.record_matches()?;
        let now = clock::now();
        self.record_at(&Control::SegmentSealed(self.chain_state().next_seal(now)), now)?;
        self.file = None;
        self.state.resume.note_seal(first, self.chain_state());
        self.saver.save_soon();
        self.state.sealed.notify_one();
        Ok(())
    }

    /// Where the holds' follower leaves its matches, for the next rotation or seal to record.
    pub fn pending_matches(&self) -> Arc<Mutex<PendingMatches>> {
        self.matches.clone()
    }

    /// A receiver that learns when a hold is placed or released.
    pub fn watch_holds(&self) -> watch::Receiver<()> {
        self.holds_changed.subscribe()
    }

    /// Records what the holds' follower has matched so far. It never waits for more, since a block
    /// that is not yet matched cannot be removed.
    pub fn record_matches(&mut self) -> Result<()> {
        self.record_matches_in(&self.pending_matches())
    }

    /// Records the matches that a command has found by itself.
    pub fn record_matches_in(&mut self, pending: &Mutex<PendingMatches>) -> Result<()> {
        let chain_state = self.chain_state();
        let record = locked(pending).take_record(&chain_state.holds, chain_state.events_end);
        if let Some(record) = record {
            self.record(&record)?;
        }
        Ok(())
    }

    /// Saves the new key, records it under the old one, and only then destroys the old one. After
    /// that, root can no longer hide or change what has been recorded so far.
    pub fn rotate_key(&mut self) -> Result<()> {
        self.record_matches()?;
        let dir = self.dir().clone();
        let origin = self.builder.keys.identity.public.name.clone();
        let next = self.poison_on_error(|writer| {
            writer.retry_while_disk_full("save a key in", &dir.keys(), || {
                Keys::create_epoch(&dir.keys(), &origin)
            })
        })?;
        let tree = self.chain_state().tree.roots().to_vec();
        self.record(&Control::KeyRotated { next_key: Box::new(next.public.clone()), tree })?;
        self.builder.keys.epoch = next;
        self.poison_on_error(|writer| {
            writer.retry_while_disk_full("destroy the old key in", &dir.keys(), || {
                writer.builder.keys.destroy_others(&dir)
            })?;
            writer.retry_while_disk_full("write", &dir.published_key(), || {
                writer.builder.keys.publish(&dir)
            })
        })
    }

    /// Gives the first failure to write or sync, if there has been one.
    pub(super) fn check_not_failed(&self) -> Result<()> {
        match &self.failure {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Runs a step after which, if it fails, memory and disk may disagree. Only a new start can
    /// tell what is on disk.
    fn poison_on_error<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_not_failed()?;
        step(self).inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Tries a step until the disk has room for it, or the daemon has been asked to stop.
    fn retry_while_disk_full<T>(
        &self,
        action: &str,
        path: &Path,
        mut step: impl FnMut() -> io::Result<T>,
    ) -> Result<T> {
        loop {
            match step() {
                Err(error) if space::is_full(&error) && self.state.may_wait_for_space() => {
                    self.state.set_disk_state(DiskState::Full);
                    self.state.count_heartbeat();
                    std::thread::sleep(RETRY_PAUSE);
                }
                other => return other.cannot(action, path),
            }
        }
    }
}
