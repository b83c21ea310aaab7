//! The durable prefix of a log, live or stopped, as a reader sees it.

use std::{collections::BTreeMap, ops::ControlFlow, sync::Arc};

use super::{DataDir, Segment, tail::Tail};
use crate::{
    chain::{
        Hash,
        control::Control,
        line::{self, Body, Line},
        note::{Checkpoint, MAX_NOTE_BYTES},
        state::Identity,
    },
    disk,
    error::{Error, FileContext, Result},
};

/// A log's files as they were listed at one moment. Later appends do not show.
pub struct Snapshot {
    pub dir: DataDir,
    /// The folder's copy of the newest checkpoint, if it is there and well formed. Its signatures
    /// are unchecked.
    pub head: Option<Checkpoint>,
    /// The first block of each segment, in order.
    pub first_blocks: Vec<u64>,
    /// Files in `segments/` that `zstdcat` would read but that are no segment.
    pub strays: Vec<String>,
    /// In a backup: segments that an unfinished run left beyond the log's end. They are no part of
    /// the log.
    pub unconnected: Vec<u64>,
    last: Option<Arc<Segment>>,
    /// `None` for a log in a folder.
    remote: Option<Remote>,
}

/// The segments of a log that lies in a bucket. Each is downloaded when it is opened.
struct Remote {
    stored_bytes: u64,
    open: Box<dyn Fn(u64) -> Result<Segment> + Send + Sync>,
    /// Takes a later snapshot, unless readers are to stay with this one.
    list_again: Option<Box<dyn Fn() -> Result<Snapshot> + Send + Sync>>,
}

impl Snapshot {
    /// Opens a log that must exist.
    pub fn open(dir: &DataDir) -> Result<Self> {
        let snapshot = Self::take(dir)?;
        if snapshot.first_blocks.is_empty() && snapshot.head.is_none() && !dir.keys().exists() {
            let folder = dir.path().display();
            return Err(Error::io(format!(
                "there is no log in {folder}; give --data-dir or --config, or start one with \
                 `sealspool run`"
            )));
        }
        Ok(snapshot)
    }

    /// Opens whatever is there, which may be nothing.
    pub fn take(dir: &DataDir) -> Result<Self> {
        // The copy comes first: the writer replaces it last, so everything that it covers is in the
        // files below.
        let note = match disk::read_small(&dir.checkpoint(), MAX_NOTE_BYTES) {
            Err(error) if error.kind() == std::io::ErrorKind::FileTooLarge => None,
            other => other.cannot("read", &dir.checkpoint())?,
        };
        let head = note.and_then(|note| Checkpoint::parse(str::from_utf8(&note).ok()?));
        let names = disk::names_in(&dir.segments()).cannot("list", &dir.segments())?;
        let first_blocks: Vec<_> =
            names.iter().filter_map(|name| DataDir::first_block_of(name)).collect();
        // `zstdcat` passes over folders.
        let is_stray = |name: &String| {
            DataDir::is_stray(name)
                && (name.ends_with(".zst") || !dir.segments().join(name).is_dir())
        };
        let strays = names.into_iter().filter(is_stray).collect();
        let snapshot = Self {
            dir: dir.clone(),
            head,
            first_blocks,
            strays,
            unconnected: Vec::new(),
            last: None,
            remote: None,
        };
        snapshot.find_end(dir.is_backup())
    }

    /// Opens a log that lies in a bucket, from its listing. `name` only names it, `segments` has
    /// their lengths by first block, and `open` downloads one.
    pub fn of_remote(
        name: &str,
        head: Option<Checkpoint>,
        segments: &BTreeMap<u64, u64>,
        strays: Vec<String>,
        is_backup: bool,
        open: impl Fn(u64) -> Result<Segment> + Send + Sync + 'static,
    ) -> Result<Self> {
        let stored_bytes = segments.values().fold(0, |sum: u64, it| sum.saturating_add(*it));
        let snapshot = Self {
            dir: DataDir::new(name),
            head,
            first_blocks: segments.keys().copied().collect(),
            strays,
            unconnected: Vec::new(),
            last: None,
            remote: Some(Remote { stored_bytes, open: Box::new(open), list_again: None }),
        };
        snapshot.find_end(is_backup)
    }

    /// Lets a reader of a log in a bucket catch up with a writer, through `list_again`.
    pub fn follow_with(&mut self, list_again: impl Fn() -> Result<Self> + Send + Sync + 'static) {
        if let Some(remote) = &mut self.remote {
            remote.list_again = Some(Box::new(list_again));
        }
    }

    /// A later snapshot of a log in a bucket, if `follow_with` has said how to take one.
    pub(super) fn list_again(&self) -> Result<Option<Self>> {
        let list_again = self.remote.as_ref().and_then(|remote| remote.list_again.as_ref());
        list_again.map(|list_again| list_again()).transpose()
    }

    /// Whether the log's files are in `dir`.
    pub fn is_local(&self) -> bool {
        self.remote.is_none()
    }

    /// The length of all its segments.
    pub fn stored_bytes(&self) -> u64 {
        if let Some(remote) = &self.remote {
            return remote.stored_bytes;
        }
        self.first_blocks.iter().filter_map(|first| self.dir.stamp(*first)).map(|it| it.len).sum()
    }

    /// Decides which segment is the newest, and opens it.
    fn find_end(mut self, is_backup: bool) -> Result<Self> {
        if is_backup {
            self.leave_out_unconnected()?;
        }
        if self.last.is_none()
            && let Some(&first) = self.first_blocks.last()
        {
            self.last = Some(self.open_as_newest(first)?);
        }
        Ok(self)
    }

    fn open_segment(&self, first: u64) -> Result<Segment> {
        match &self.remote {
            Some(remote) => (remote.open)(first),
            None => Segment::open(&self.dir.segment(first), first),
        }
    }

    fn open_as_newest(&self, first: u64) -> Result<Arc<Segment>> {
        let mut segment = self.open_segment(first)?;
        segment.tail = Some(Tail::new(self.head.as_ref().map(|head| head.size)));
        segment.sync()?;
        Ok(Arc::new(segment))
    }

    /// A backup gets its new segments newest first. They count once they join up with those that
    /// its checkpoint covers.
    fn leave_out_unconnected(&mut self) -> Result<()> {
        let signed = self.head.as_ref().map_or(0, |head| head.size);
        let covered = self.first_blocks.partition_point(|first| *first < signed);
        let (Some(last), Some(next)) =
            (self.first_blocks[..covered].last(), self.first_blocks.get(covered))
        else {
            return Ok(());
        };
        let segment = self.open_as_newest(*last)?;
        let mut end = 0;
        for chunk in segment.chunks(segment.seek(*next)?, u64::MAX) {
            let last_line =
                line::split(&chunk?.lines).filter_map(|bytes| Line::parse(bytes)?.blocks()).last();
            if let Some((_, last)) = last_line {
                end = last + 1;
            }
        }
        if end != *next {
            self.unconnected = self.first_blocks.split_off(covered);
            self.last = Some(segment);
        }
        Ok(())
    }

    /// The segment that begins at `first`, which is one of `firsts`.
    pub fn segment(&self, first: u64) -> Result<Arc<Segment>> {
        match self.last.as_ref().filter(|last| last.first == first) {
            Some(last) => Ok(last.clone()),
            None => self.open_segment(first).map(Arc::new),
        }
    }

    /// The segment that should hold `block`, and those after it.
    pub fn first_blocks_from(&self, block: u64) -> &[u64] {
        &self.first_blocks
            [self.first_blocks.partition_point(|first| *first <= block).saturating_sub(1)..]
    }

    /// Each segment's first block, and its last as far as the next one's name shows.
    pub fn spans(&self) -> impl Iterator<Item = (u64, u64)> {
        let lasts = self.first_blocks.iter().skip(1).map(|next| next - 1).chain([u64::MAX]);
        self.first_blocks.iter().copied().zip(lasts)
    }

    /// The blocks that a segment should hold; for the newest, those that the folder's checkpoint
    /// covers.
    pub fn blocks_of(&self, first: u64) -> std::ops::Range<u64> {
        let next = self.first_blocks_from(first).get(1).copied();
        first..next.or(self.head.as_ref().map(|head| head.size)).unwrap_or(first).max(first)
    }

    /// Shows `visit` the readable lines from the one that stands for `block` on, until it breaks.
    pub fn visit_from(
        &self,
        block: u64,
        mut visit: impl FnMut(Line<'_>) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut reached = false;
        for first in self.first_blocks_from(block) {
            let segment = self.segment(*first)?;
            for chunk in segment.chunks(segment.seek(block)?, u64::MAX) {
                for line in line::split(&chunk?.lines).filter_map(Line::parse) {
                    reached |= line.blocks().is_some_and(|(_, last)| last >= block);
                    if reached && visit(line).is_break() {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }

    /// The body of the entry at `block` with its hash, if it is there and has the hash that it
    /// states.
    pub fn body(&self, block: u64) -> Result<Option<(String, Hash)>> {
        let mut found = None;
        self.visit_from(block, |line| {
            if let Line::Entry(entry) = line
                && let Body::Present(body) = entry.body
                && entry.block == block
                && entry.hash_is_right()
            {
                found = entry.stated_hash().map(|hash| (body.to_owned(), hash));
            }
            ControlFlow::Break(())
        })?;
        Ok(found)
    }

    /// What block 0 says; `None` if it is lost or damaged.
    pub fn find_identity(&self) -> Result<Option<Identity>> {
        let Some((body, hash)) = self.body(0)? else { return Ok(None) };
        let Ok(Some(control)) = Control::parse(&body) else { return Ok(None) };
        Ok(Identity::of(&control, hash))
    }

    /// What block 0 says. It fails if that block is lost or damaged.
    pub fn identity(&self) -> Result<Identity> {
        self.find_identity()?.ok_or_else(|| {
            Error::problem(format!(
                "block 0 of the log in {} is lost or damaged; run `sealspool verify`",
                self.dir.path().display()
            ))
        })
    }

    /// The newest checkpoint: the folder's copy or, where there is none, the last one in the
    /// segments.
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        let mut newest = self.head.clone();
        for first in self.first_blocks.iter().rev() {
            if newest.is_some() {
                break;
            }
            self.visit_from(*first, |line| {
                if let Line::Checkpoint(note) = line
                    && let Some(checkpoint) = Checkpoint::parse(&note)
                {
                    newest = Some(checkpoint);
                }
                ControlFlow::Continue(())
            })?;
        }
        newest.ok_or_else(|| Error::problem("the log holds no checkpoint; run `sealspool verify`"))
    }
}
