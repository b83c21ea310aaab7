//! Brings the index files up to date with the segments.

use std::{
    fs,
    io::{self, Write},
    path::Path,
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::sync::Notify;

use super::{
    build::Builder,
    part::{self, Part},
};
use crate::{
    disk,
    error::{FileContext, Result},
    follow,
    priority::CpuThrottle,
    runtime::locked,
    store::{Chunk, DataDir, Feed, Segment, Snapshot},
};

/// The open segment may run this far ahead of its index; a query reads as much in a few
/// milliseconds.
const LAG_BYTES: u64 = if cfg!(test) { 1 } else { 128 << 10 };
const MAX_SMALL_PARTS: usize = 12;
/// About half a full part.
const MERGE_BYTES: u64 = 4 << 20;

/// Held while index files are written or removed. It says whether a segment was rewritten since the
/// last pass.
static REWRITTEN: Mutex<bool> = Mutex::new(false);

/// Wakes the indexer of a quiet log after a rewrite.
pub(super) static REWRITE: Notify = Notify::const_new();

pub(super) fn lock_files() -> MutexGuard<'static, bool> {
    locked(&REWRITTEN)
}

/// Removes the index of a sealed segment that was rewritten. On return no index file holds anything
/// of its old content.
pub fn segment_rewritten(dir: &DataDir, first: u64) -> Result<()> {
    let mut rewritten = lock_files();
    let folder = part::folder(dir, first);
    *rewritten = true;
    REWRITE.notify_one();
    disk::remove(&folder).cannot("remove", &folder)
}

/// Indexes what a log lacks, for a writer that runs no `Indexer`. This blocks the thread.
pub fn catch_up(dir: &DataDir) -> Result<()> {
    let pass = IndexPass {
        dir,
        feed: None,
        check_below: u64::MAX,
        yields_to_intake: false,
        is_cancelled: &AtomicBool::new(false),
    };
    pass.run(0)?;
    Ok(())
}

/// One pass over the segments of one log.
pub(super) struct IndexPass<'a> {
    pub dir: &'a DataDir,
    /// The frames that are still in memory, if this process writes the log.
    pub feed: Option<&'a Feed>,
    /// Entries from this block on were hashed by this process a moment ago.
    pub check_below: u64,
    /// Whether it pauses while the process is busy. Only the indexer's does, since nobody waits for
    /// that one.
    pub yields_to_intake: bool,
    pub is_cancelled: &'a AtomicBool,
}

impl IndexPass<'_> {
    /// Indexes the segments from block `from` on, newest first. Returns the first block of the open
    /// one.
    pub(super) fn run(&self, from: u64) -> Result<u64> {
        let snapshot = Snapshot::take(self.dir)?;
        if from == 0 {
            let kept: Vec<_> =
                snapshot.first_blocks.iter().map(|first| part::folder(self.dir, *first)).collect();
            remove_others(&self.dir.index(), |path| {
                kept.binary_search_by(|it| it.as_path().cmp(path)).is_ok()
            })?;
        }
        for first in snapshot.first_blocks_from(from).iter().rev() {
            let is_open = snapshot.first_blocks.last() == Some(first);
            let segment = snapshot.segment(*first)?;
            self.index(&segment, is_open)?;
        }
        Ok(snapshot.first_blocks.last().copied().unwrap_or_default())
    }

    fn index(&self, segment: &Segment, is_open: bool) -> Result<()> {
        let parts = self.remove_stale_parts(segment)?;
        let covered = parts.last().map_or(0, |part| part.bytes().end);
        let lag = segment.stamp.len - covered;
        let small = parts.rsplit(|part| part.is_full).next().unwrap_or_default();
        let is_current = if is_open { lag <= LAG_BYTES } else { lag == 0 && small.len() <= 1 };
        if is_current {
            return Ok(());
        }
        // A little that is new gets a small part of its own, and now and then the small ones are
        // built again as one.
        let merges = !is_open || small.len() >= MAX_SMALL_PARTS || lag >= MERGE_BYTES;
        let start = match small.first() {
            Some(part) if merges => part.bytes().start,
            _ => covered,
        };
        self.build(segment, start, is_open)?;
        self.remove_stale_parts(segment)?;
        Ok(())
    }

    /// The parts that fit the segment. Other files in its folder are removed.
    fn remove_stale_parts(&self, segment: &Segment) -> Result<Vec<Part>> {
        let parts = part::parts_of(self.dir, segment);
        remove_others(&part::folder(self.dir, segment.first), |path| {
            parts.iter().any(|part| part.path == path)
        })?;
        Ok(parts)
    }

    /// Indexes a segment from `start` to its end.
    fn build(&self, segment: &Segment, mut start: u64, is_open: bool) -> Result<()> {
        let mut builder = Builder::default();
        let mut throttle = self.yields_to_intake.then(CpuThrottle::new);
        let mut offset = start;
        let mut on_disk = None;
        while offset < segment.stamp.len {
            if let Some(throttle) = &mut throttle {
                throttle.wait();
            }
            if self.is_cancelled.load(Ordering::Relaxed) {
                return Ok(());
            }
            if let Some((delivery, end)) =
                self.feed.and_then(|feed| follow::frame_in_memory(feed, segment, offset))
            {
                builder.add_delivery(&delivery, offset..end);
                on_disk = None;
            } else {
                let chunks =
                    on_disk.get_or_insert_with(|| segment.chunks(offset, u64::MAX).peekable());
                let Some(chunk) = chunks.next().transpose()? else { break };
                // A very large frame, from another tool, comes as several chunks, and none can be
                // read by itself.
                let is_same_frame = |next: &Result<Chunk>| {
                    next.as_ref().is_ok_and(|next| next.offset == chunk.offset)
                };
                while chunks.next_if(is_same_frame).is_some() {}
                match chunk.fault {
                    // It may be a write that is still going on.
                    Some(_) if is_open => break,
                    None if !chunk.is_partial => builder.add(&chunk, self.check_below),
                    _ => builder.add_undescribed(chunk.offset..chunk.end),
                }
            }
            offset = builder.end().unwrap_or(offset);
            if builder.is_full() {
                self.store(segment, start, std::mem::take(&mut builder))?;
                start = offset;
            }
        }
        self.store(segment, start, builder)
    }

    fn store(&self, segment: &Segment, offset: u64, builder: Builder) -> Result<()> {
        let Some(end) = builder.end() else { return Ok(()) };
        let Some(last) = part::last_bytes(segment, end) else { return Ok(()) };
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

/// Writes an index file without an fsync, which would compete with those of intake. A file that a
/// power cut spoils fails its checksums.
fn write_unsynced(folder: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let temporary = path.with_extension("new");
    disk::create_dir(folder, disk::SHARED)?;
    let write = || {
        disk::open_for_writing(&temporary, disk::SHARED)?.write_all(bytes)?;
        fs::rename(&temporary, path)
    };
    let outcome = write();
    if outcome.is_err() {
        // If this fails too, the next pass removes the file.
        let _ = fs::remove_file(&temporary);
    }
    outcome
}

fn remove_others(folder: &Path, is_kept: impl Fn(&Path) -> bool) -> Result<()> {
    let _files = lock_files();
    for name in disk::names_in(folder).cannot("list", folder)? {
        let path = folder.join(name);
        if !is_kept(&path) {
            disk::remove(&path).cannot("remove", &path)?;
        }
    }
    Ok(())
}

/// Removes the files with a damaged section, which a query notices only when it needs that section.
pub(super) fn remove_damaged(dir: &DataDir, is_cancelled: &AtomicBool) -> Result<()> {
    let snapshot = Snapshot::take(dir)?;
    for first in snapshot.first_blocks.iter().rev() {
        if is_cancelled.load(Ordering::Relaxed) {
            break;
        }
        let segment = snapshot.segment(*first)?;
        for part in part::parts_of(dir, &segment) {
            if !part.is_whole() {
                disk::remove(&part.path).cannot("remove", &part.path)?;
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        chain::policy::Policy,
        entry::{Micros, OwnEvent},
        store::{self, OpenMode, Settings},
    };

    #[test]
    fn frames_in_memory_give_the_same_index_as_the_disk() {
        let folder = tempfile::tempdir().unwrap();
        let dir = DataDir::new(folder.path().join("data"));
        let long = Duration::from_secs(3600);
        let settings = Settings {
            segment_bytes: 1 << 30,
            segment_age: long,
            key_epoch: long,
            origin_prefix: "test".into(),
            first_policy: Policy::default(),
        };
        let log = store::open(dir.lock().unwrap(), settings, &OpenMode::Collect).unwrap().log;
        // Each of these fills a frame, and no other frame lies between them.
        let padding = "x".repeat(store::FRAME_BYTES);
        let mut batch = store::Batch::default();
        for number in 0..4 {
            let event =
                OwnEvent::new("logout", "security", format!("Zo\u{eb} \"{number}\" {padding}"));
            let event = OwnEvent { actor: Some(format!("user-{number}")), ..event };
            batch.push(Micros(number), |out| event.write_body(Micros(number), out));
        }
        let runtime = crate::runtime::on_this_thread().unwrap();
        runtime.block_on(log.submit(batch)).unwrap();
        // A stopped writer frees no frames.
        runtime.block_on(log.stop(None)).unwrap();
        let feed = log.feed();
        let is_cancelled = AtomicBool::new(false);
        let build = |feed| {
            disk::remove(&dir.index()).unwrap();
            let pass = IndexPass {
                dir: &dir,
                feed,
                check_below: 0,
                yields_to_intake: false,
                is_cancelled: &is_cancelled,
            };
            pass.run(0).unwrap();
            fs::read(part::path(&dir, 0, 0)).unwrap()
        };
        assert_eq!(build(Some(&feed)), build(None));

        let segment = Segment::open(&dir.segment(0), 0).unwrap();
        let in_memory = |offset| follow::frame_in_memory(&feed, &segment, offset);
        let (offset, (_, end)) =
            (0..segment.stamp.len).find_map(|at| Some((at, in_memory(at)?))).unwrap();
        let mut bytes = fs::read(&segment.path).unwrap();
        bytes[end as usize - 1] ^= 1;
        fs::write(&segment.path, bytes).unwrap();
        assert!(in_memory(offset).is_none());
    }
}
