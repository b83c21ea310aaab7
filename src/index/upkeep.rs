//! Keeps the index files level with the segments, on a thread that runs only when nothing else
//! wants the processor.

use std::{
    fs,
    io::{self, Write},
    path::Path,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    time::Duration,
};

use tokio::{
    sync::{Notify, oneshot},
    task::JoinHandle,
};

use super::{
    build::Builder,
    part::{self, Part},
};
use crate::{
    disk,
    error::{FileContext, Result},
    priority::{self, Headroom},
    runtime::locked,
    store::{DataDir, Log, Logs, Segment, Snapshot},
};

/// The open segment may run this far ahead of its index; a query reads as much in a few
/// milliseconds.
const LAG_BYTES: u64 = if cfg!(test) { 1 } else { 128 << 10 };
const MAX_SMALL_PARTS: usize = 12;
/// About half a full part.
const MERGE_BYTES: u64 = 4 << 20;
/// The pause between two rounds, so that a busy log does not get a part for every commit.
const PAUSE: Duration = Duration::from_secs(1);
/// A stop waits this long for the last round.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// Held while index files are written or removed. It says whether a segment was rewritten since the
/// last round.
static REWRITTEN: Mutex<bool> = Mutex::new(false);

/// Wakes the indexer of a quiet log after a rewrite.
static REWRITE: Notify = Notify::const_new();

fn lock_files() -> MutexGuard<'static, bool> {
    locked(&REWRITTEN)
}

/// Called after a sealed segment was rewritten. On return no index file holds anything of its old
/// content.
pub fn segment_rewritten(dir: &DataDir, first: u64) -> Result<()> {
    let mut rewritten = lock_files();
    let folder = part::folder(dir, first);
    *rewritten = true;
    REWRITE.notify_one();
    disk::remove(&folder).cannot("remove", &folder)
}

/// Blocks. Indexes what a log lacks, for a writer that runs no `Indexer`.
pub fn catch_up(dir: &DataDir) -> Result<()> {
    let round = IndexPass {
        dir,
        check_below: u64::MAX,
        gives_way: false,
        abandoned: &AtomicBool::new(false),
    };
    round.run(0).map(drop)
}

struct IndexPass<'a> {
    dir: &'a DataDir,
    /// Entries from this block on were hashed by this process a moment ago.
    check_below: u64,
    /// Whether it pauses while the process is busy. Only the indexer's does, since nobody waits for
    /// that one.
    gives_way: bool,
    abandoned: &'a AtomicBool,
}

impl IndexPass<'_> {
    /// Indexes the segments from block `from` on, newest first. Returns the first block of the open
    /// one.
    fn run(&self, from: u64) -> Result<u64> {
        let snapshot = Snapshot::take(self.dir)?;
        if from == 0 {
            let kept: Vec<_> =
                snapshot.firsts.iter().map(|first| part::folder(self.dir, *first)).collect();
            remove_others(&self.dir.index(), |path| {
                kept.binary_search_by(|it| it.as_path().cmp(path)).is_ok()
            })?;
        }
        for first in snapshot.firsts_from(from).iter().rev() {
            self.index(&*snapshot.segment(*first)?, snapshot.firsts.last() == Some(first))?;
        }
        Ok(snapshot.firsts.last().copied().unwrap_or_default())
    }

    fn index(&self, segment: &Segment, is_open: bool) -> Result<()> {
        let parts = self.sweep(segment)?;
        let covered = parts.last().map_or(0, |part| part.bytes().end);
        let lag = segment.stamp.len - covered;
        let small = parts.rsplit(|part| part.is_full).next().unwrap_or_default();
        let is_level = if is_open { lag <= LAG_BYTES } else { lag == 0 && small.len() <= 1 };
        if is_level {
            return Ok(());
        }
        // A little that is new gets a small part of its own, and now and then the small ones are
        // built again as one.
        let merges = !is_open || small.len() >= MAX_SMALL_PARTS || lag >= MERGE_BYTES;
        self.build(
            segment,
            small.first().filter(|_| merges).map_or(covered, |part| part.bytes().start),
            is_open,
        )?;
        self.sweep(segment).map(drop)
    }

    /// The parts that fit the segment. Other files in its folder are removed.
    fn sweep(&self, segment: &Segment) -> Result<Vec<Part>> {
        let parts = part::parts_of(self.dir, segment);
        remove_others(&part::folder(self.dir, segment.first), |path| {
            parts.iter().any(|part| part.path == path)
        })?;
        Ok(parts)
    }

    fn build(&self, segment: &Segment, mut offset: u64, is_open: bool) -> Result<()> {
        let mut builder = Builder::default();
        let mut chunks = segment.chunks(offset, u64::MAX).peekable();
        let mut headroom = self.gives_way.then(Headroom::new);
        while let Some(chunk) = chunks.next().transpose()? {
            if let Some(headroom) = &mut headroom {
                headroom.wait();
            }
            if self.abandoned.load(Ordering::Relaxed) {
                return Ok(());
            }
            // A very large frame, from another tool, comes as several chunks, and none can be read
            // by itself.
            while chunks
                .next_if(|next| next.as_ref().is_ok_and(|next| next.offset == chunk.offset))
                .is_some()
            {}
            match chunk.fault {
                // It may be a write that is still going on.
                Some(_) if is_open => break,
                None if !chunk.is_partial => builder.add(&chunk, self.check_below),
                _ => builder.add_undescribed(chunk.offset..chunk.end),
            }
            if builder.is_full() {
                self.store(segment, offset, std::mem::take(&mut builder))?;
                offset = chunk.end;
            }
        }
        self.store(segment, offset, builder)
    }

    fn store(&self, segment: &Segment, offset: u64, builder: Builder) -> Result<()> {
        let Some((end, last)) =
            builder.end().and_then(|end| Some((end, part::last_bytes(segment, end)?)))
        else {
            return Ok(());
        };
        let path = part::path(self.dir, segment.first, offset);
        let bytes = builder.finish(segment.stamp, last).cannot("build", &path)?;
        // An erasure may have replaced the segment meanwhile, and then these bytes must never reach
        // the disk.
        let _files = lock_files();
        if part::last_bytes(&Segment::open(&segment.path, segment.first)?, end) != Some(last) {
            return Ok(());
        }
        write_unsynced(&part::folder(self.dir, segment.first), &path, &bytes).cannot("write", &path)
    }
}

/// A file that a power cut spoils fails its checksums, so it needs no fsync to compete with those
/// of intake.
fn write_unsynced(folder: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let temporary = path.with_extension("new");
    disk::create_dir(folder, disk::SHARED)?;
    let written =
        disk::open_for_writing(&temporary, disk::SHARED).and_then(|mut file| file.write_all(bytes));
    written
        .and_then(|()| fs::rename(&temporary, path))
        .inspect_err(|_| drop(fs::remove_file(&temporary)))
}

fn remove_others(folder: &Path, is_kept: impl Fn(&Path) -> bool) -> Result<()> {
    let _files = lock_files();
    let paths =
        disk::names_in(folder).cannot("list", folder)?.into_iter().map(|name| folder.join(name));
    paths
        .filter(|path| !is_kept(path))
        .try_for_each(|path| disk::remove(&path).cannot("remove", &path))
}

/// Removes the files whose sections have decayed, which a query notices only when it needs them.
fn remove_damaged(dir: &DataDir, abandoned: &AtomicBool) -> Result<()> {
    let snapshot = Snapshot::take(dir)?;
    for first in snapshot.firsts.iter().rev().take_while(|_| !abandoned.load(Ordering::Relaxed)) {
        for part in
            part::parts_of(dir, &*snapshot.segment(*first)?).iter().filter(|part| !part.is_whole())
        {
            disk::remove(&part.path).cannot("remove", &part.path)?;
        }
    }
    Ok(())
}

enum Wake {
    Grown,
    Stop,
}

pub struct Indexer {
    watcher: JoinHandle<()>,
    wakes: mpsc::Sender<Wake>,
    ended: oneshot::Receiver<()>,
    abandoned: Arc<AtomicBool>,
}

impl Indexer {
    pub fn start(log: &Log) -> Self {
        let (wakes, woken) = mpsc::channel();
        let (end, ended) = oneshot::channel::<()>();
        let dir = log.dir().clone();
        let size = log.head().size;
        let abandoned = Arc::new(AtomicBool::new(false));
        let flag = abandoned.clone();
        let waker = wakes.clone();
        let mut head = log.watch_head();
        let spawned = std::thread::Builder::new().name("indexer".into()).spawn(move || {
            follow(&dir, size, &woken, &flag);
            drop(end);
        });
        if let Err(cause) = spawned {
            tracing::warn!("searches will be slow, because the indexer did not start: {cause}");
        }
        // At most one wake for each pause, and the thread takes all that wait at once.
        let watcher = tokio::spawn(async move {
            while tokio::select! { changed = head.changed() => changed.is_ok(), () = REWRITE.notified() => true }
            {
                tokio::time::sleep(PAUSE).await;
                head.mark_unchanged();
                let _ = waker.send(Wake::Grown);
            }
        });
        Self { watcher, wakes, ended, abandoned }
    }

    /// What is not indexed in time is left to the next start.
    pub async fn stop(mut self) {
        self.watcher.abort();
        let _ = self.wakes.send(Wake::Stop);
        let _ = tokio::time::timeout(STOP_TIMEOUT, &mut self.ended).await;
        self.abandoned.store(true, Ordering::Relaxed);
    }
}

fn follow(dir: &DataDir, size_at_start: u64, wakes: &mpsc::Receiver<Wake>, abandoned: &AtomicBool) {
    priority::run_only_when_idle();
    let mut round = IndexPass { dir, check_below: size_at_start, gives_way: true, abandoned };
    let mut complaint = String::new();
    let mut report = |outcome: Result<()>| match outcome {
        Err(error) if error.message != complaint => {
            tracing::warn!("searches may be slow, because the index is behind: {error}");
            complaint = error.message;
        }
        _ => {}
    };
    let mut from = 0;
    report(remove_damaged(dir, abandoned));
    report(round.run(0).map(|open| from = open));

    for earlier in Logs::find(dir).iter().flat_map(|logs| logs.earlier()) {
        report(IndexPass { dir: earlier.dir(), check_below: u64::MAX, ..round }.run(0).map(drop));
    }
    let mut is_stopping = false;
    while !is_stopping {
        let first_wake = wakes.recv().unwrap_or(Wake::Stop);
        is_stopping = wakes.try_iter().chain([first_wake]).any(|wake| matches!(wake, Wake::Stop));
        round.check_below = size_at_start.max(from);
        if std::mem::take(&mut *lock_files()) {
            from = 0;
        }
        report(round.run(from).map(|open| from = open));
    }
}
