//! The one writer: it numbers entries, chains, signs and compresses them, and appends them to the
//! open segment.

use std::{
    io,
    ops::Range,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::oneshot;

use super::{
    Batch, Compressor, DataDir, DiskState, FRAME_BYTES,
    committer::{Commit, Committer},
    feed::{CommittedFrame, Position},
    handle::WriterState,
    keys::Keys,
    matching,
    prove::TreeCache,
    space,
};
use crate::{
    chain::{
        Hash,
        control::{Control, MAX_RANGES},
        diagnosis::CACHED_HEIGHT,
        line::{self, Head},
        note::Checkpoint,
        state::ChainState,
    },
    clock,
    disk::{self, AppendFile},
    entry::{Kind, Micros, OwnEvent, time::STORED_LEN},
    error::{Error, FileContext, Result},
};

/// How often a write is tried again on a full disk.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// The lines that are chained but not yet in a frame.
pub(super) struct ChainBuilder {
    pub chain_state: ChainState,
    pub keys: Keys,
    pub lines: Vec<u8>,
    pub signed_size: u64,
    tree_cache: TreeCache,
    /// Entries of one read share a time, so it is written once.
    written_time: (Micros, [u8; STORED_LEN]),
}

impl ChainBuilder {
    pub fn new(
        chain_state: ChainState,
        keys: Keys,
        signed_size: u64,
        tree_cache: TreeCache,
    ) -> Self {
        Self {
            chain_state,
            keys,
            lines: Vec::new(),
            signed_size,
            tree_cache,
            written_time: (Micros(0), Micros(0).stored()),
        }
    }

    #[inline]
    fn chain(&mut self, kind: Kind, received_at: Micros, body: &[u8], digest: &Hash) {
        if self.written_time.0 != received_at {
            self.written_time = (received_at, received_at.stored());
        }
        let block = self.chain_state.size();
        let previous = self.chain_state.last_hash;
        let hash = Hash::of_entry(kind, block, received_at, &previous, digest);
        let head = Head {
            block,
            kind,
            received_at: &self.written_time.1,
            previous: &previous,
            hash: &hash,
        };
        line::write_entry(&mut self.lines, &head, body);
        self.chain_state.count_entry(block, kind, received_at);
        self.chain_state.last_hash = hash;
        self.chain_state.tree.push(0, hash, |subtree, hash| {
            if subtree.height >= CACHED_HEIGHT {
                self.tree_cache.put(subtree, hash);
            }
        });
    }

    fn sign(&mut self) -> Checkpoint {
        let Keys { identity, epoch } = &self.keys;
        self.signed_size = self.chain_state.size();
        let checkpoint = Checkpoint::sign(
            &identity.public.name,
            self.signed_size,
            self.chain_state.tree.root(),
            &[identity, epoch],
        );
        line::write_checkpoint(&mut self.lines, &checkpoint.note);
        checkpoint
    }

    /// Adds a control entry and the checkpoint that must share its frame.
    pub fn control(&mut self, control: &Control, now: Micros) -> Result<Checkpoint> {
        let block = self.chain_state.size();
        let mut body = Vec::new();
        let link = self.chain_state.controls.next_link();
        control.write_body(link, now, &mut body);
        if body.len() > Batch::MAX_BODY_BYTES {
            return Err(Error::usage(
                "the record is too large for one line of the log; release a hold or narrow \
                 its filter",
            ));
        }
        self.chain(Kind::Control, now, &body, &Hash::of(&body));
        self.chain_state.controls.add(block, link);
        self.chain_state.begin(control, self.chain_state.last_hash);
        let checkpoint = self.sign();
        self.chain_state.apply(block, control);
        Ok(checkpoint)
    }

    fn position(&self) -> Position {
        Position {
            size: self.chain_state.size(),
            signed: self.signed_size == self.chain_state.size(),
        }
    }
}

pub struct Writer {
    pub(super) shared: Arc<WriterState>,
    pub(super) chainer: ChainBuilder,
    pub(super) commit: Commit,
    pub(super) committer: Committer,
    /// Set by the first failure to write or sync. After it, nothing more is written.
    pub(super) failure: Option<Error>,
    /// `None` between a seal and the next entry.
    file: Option<Arc<AppendFile>>,
    disturbed: bool,
    compressor: Compressor,
    frame: Vec<u8>,
    framed: Position,
}

impl Writer {
    pub(super) fn new(shared: Arc<WriterState>, chainer: ChainBuilder) -> io::Result<Self> {
        let open = &chainer.chain_state.open;
        let file = (open.from < chainer.chain_state.size())
            .then(|| AppendFile::open(&shared.dir.segment(open.from)));
        Ok(Self {
            commit: Commit::default(),
            committer: Committer::spawn(shared.clone())?,
            failure: None,
            file: file.transpose()?.map(Arc::new),
            disturbed: false,
            compressor: Compressor::quick()?,
            frame: Vec::new(),
            framed: chainer.position(),
            shared,
            chainer,
        })
    }

    pub fn chain_state(&self) -> &ChainState {
        &self.chainer.chain_state
    }

    pub fn dir(&self) -> &DataDir {
        &self.shared.dir
    }

    /// The open segment's size on disk.
    pub(super) fn segment_bytes(&self) -> u64 {
        self.file.as_ref().map_or(0, |file| file.size())
    }

    pub(super) fn append(
        &mut self,
        batch: &Batch,
        receipt: Option<oneshot::Sender<Range<u64>>>,
    ) -> Result<()> {
        let first = self.chain_state().size();
        self.commit.began.get_or_insert_with(Instant::now);
        for (body, digest, received_at) in batch.iter() {
            self.chainer.chain(Kind::Event, received_at, body, &digest);
            if self.chainer.lines.len() >= FRAME_BYTES {
                self.write_frame()?;
            }
        }
        let blocks = first..self.chain_state().size();
        self.commit.receipts.extend(receipt.map(|receipt| (receipt, blocks)));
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
        self.commit.checkpoint = Some(self.chainer.control(control, now)?);
        self.flush()?;
        Ok(self.chain_state().size() - 1)
    }

    pub(super) fn is_signed(&self) -> bool {
        self.chainer.position().signed
    }

    pub(super) fn sign(&mut self) {
        if !self.is_signed() {
            self.commit.began.get_or_insert_with(Instant::now);
            self.commit.checkpoint = Some(self.chainer.sign());
        }
    }

    /// Hands everything chained so far to the committer, without waiting for its fsync.
    pub(super) fn start_commit(&mut self) -> Result<()> {
        self.write_frame()?;
        let commit = std::mem::take(&mut self.commit);
        match self.file.clone().filter(|_| !commit.frames.is_empty()) {
            Some(file) => self.guarded(|writer| writer.committer.start(file, commit)),
            None => Ok(()),
        }
    }

    /// Returns once everything chained so far is durable.
    pub fn flush(&mut self) -> Result<()> {
        self.start_commit()?;
        self.guarded(|writer| writer.committer.wait())
    }

    fn write_frame(&mut self) -> Result<()> {
        if self.chainer.lines.is_empty() {
            return Ok(());
        }
        self.guarded(|writer| {
            let file = match writer.file.clone() {
                Some(file) if writer.commit.frames.is_empty() => {
                    writer.reopen_if_disturbed(file)?
                }
                Some(file) => file,
                None => {
                    let path = writer.dir().segment(writer.framed.size);
                    Arc::new(
                        writer
                            .retry_while_disk_full("create", &path, || AppendFile::open(&path))?,
                    )
                }
            };
            writer.file = Some(file.clone());
            writer
                .compressor
                .compress(&writer.chainer.lines, &mut writer.frame)
                .cannot("compress for", &file.path)?;
            writer.retry_while_disk_full("write", &file.path, || file.append(&writer.frame))
        })?;
        // A full frame's buffer goes to the followers as it is; a small one is copied, and the
        // buffer used again.
        let lines = if self.chainer.lines.len() >= FRAME_BYTES {
            std::mem::replace(&mut self.chainer.lines, Vec::with_capacity(FRAME_BYTES + (8 << 10)))
        } else {
            self.chainer.lines.drain(..).as_slice().to_vec()
        };
        let from = std::mem::replace(&mut self.framed, self.chainer.position());
        self.commit.bytes += lines.len();
        self.commit.frames.push(CommittedFrame { from, to: self.framed, lines: Arc::new(lines) });
        Ok(())
    }

    /// Entries written to a file that was deleted or replaced would be acknowledged and yet be
    /// lost.
    fn reopen_if_disturbed(&mut self, file: Arc<AppendFile>) -> Result<Arc<AppendFile>> {
        if file.is_undisturbed().cannot("look at", &file.path)? {
            return Ok(file);
        }
        disk::create_dir(&self.dir().segments(), disk::SHARED)
            .cannot("create", &self.dir().segments())?;
        let reopened =
            self.retry_while_disk_full("open", &file.path, || AppendFile::open(&file.path))?;
        self.disturbed |= reopened.size() != file.size();
        Ok(Arc::new(reopened))
    }

    /// Raises the alarm if another program has cut, grown or removed the open segment.
    pub(super) fn report_disturbance(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.disturbed) {
            return Ok(());
        }
        let text =
            "Another program changed the open segment. Collection goes on. Run `sealspool verify`.";
        tracing::error!("{text}");
        self.record_event(&OwnEvent::alarm(text, serde_json::Value::Null)).map(drop)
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
        self.shared.resume.sealed(first, self.chain_state());
        self.shared.sealed.notify_one();
        Ok(())
    }

    /// Records what the holds cover among the events since the last time. If those cannot be read
    /// it goes on without, since a block that is not yet matched cannot be removed.
    pub fn record_matches(&mut self) -> Result<()> {
        let chain_state = self.chain_state();
        if chain_state
            .holds
            .values()
            .all(|hold| hold.covers_all || hold.matched_below >= chain_state.events_end)
        {
            return Ok(());
        }
        self.flush()?;
        let below = self.chain_state().size();
        let mut held = match matching::match_new_events(self.dir(), self.chain_state()) {
            Ok(held) => held,
            Err(error) => {
                tracing::warn!(
                    "the newest events were not matched against the holds, so none can be \
                     removed yet: {error}"
                );
                return Ok(());
            }
        };
        if held.values().map(|blocks| blocks.pairs().len()).sum::<usize>() > MAX_RANGES {
            for (name, blocks) in &mut held {
                for part in std::mem::take(blocks).parts(MAX_RANGES) {
                    self.record(&Control::HoldsMatched {
                        below: 0,
                        held: [(name.clone(), part)].into(),
                    })?;
                }
            }
        }
        self.record(&Control::HoldsMatched { below, held }).map(drop)
    }

    /// Saves the new key, records it under the old one, and only then destroys the old one. After
    /// that, root can no longer hide or change what has been recorded so far.
    pub fn rotate_key(&mut self) -> Result<()> {
        self.record_matches()?;
        let dir = self.dir().clone();
        let origin = self.chainer.keys.identity.public.name.clone();
        let next = self.guarded(|writer| {
            writer.retry_while_disk_full("save a key in", &dir.keys(), || {
                Keys::create_epoch(&dir.keys(), &origin)
            })
        })?;
        let tree = self.chain_state().tree.roots().to_vec();
        self.record(&Control::KeyRotated { next_key: Box::new(next.public.clone()), tree })?;
        self.chainer.keys.epoch = next;
        self.guarded(|writer| {
            writer.retry_while_disk_full("destroy the old key in", &dir.keys(), || {
                writer.chainer.keys.destroy_others(&dir)
            })?;
            writer.retry_while_disk_full("write", &dir.published_key(), || {
                writer.chainer.keys.publish(&dir)
            })
        })
    }

    /// Runs a step after which, if it fails, memory and disk may disagree. Only a new start can
    /// tell what is on disk.
    fn guarded<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.failure.clone().map_or(Ok(()), Err)?;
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
                Err(error) if space::is_full(&error) && self.shared.may_wait() => {
                    self.shared.set_room(DiskState::Full);
                    self.shared.beat();
                    std::thread::sleep(RETRY_PAUSE);
                }
                other => return other.cannot(action, path),
            }
        }
    }
}
