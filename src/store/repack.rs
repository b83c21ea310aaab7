//! Repacks a quiet segment once it is sealed: few large frames for many tiny ones, and fewer
//! checkpoints.
//!
//! A checkpoint signs all that came before it, so the next one makes it redundant. In a quiet log
//! these are half of the bytes and nearly all of a verification's time. No entry changes.

use std::path::Path;

use super::{
    DataDir, Log, Segment,
    rewrite::{self, CompressionLevel, Editor},
};
use crate::{
    chain::{diagnosis::LineChecker, item::check_lines, line::Line, state::ChainState},
    entry::Kind,
    error::Result,
};

/// A segment is repacked if it has at least this many frames.
const MIN_FRAMES: u64 = 16;
/// Its frames must also hold fewer bytes of lines than this on average.
const TINY_FRAME_BYTES: u64 = 32 << 10;
/// A checkpoint stays once this many events have passed without one, so a forgery is still placed
/// that closely.
const EVENTS_PER_CHECKPOINT: u64 = 16;

/// Repacks a sealed segment if it is made of many tiny frames. The caller holds
/// `Log::lock_rewrites`.
pub fn repack(log: &Log, first: u64) -> Result<bool> {
    let segment = Segment::open(&log.dir().segment(first), first)?;
    let start = log.state.resume.take_state_before(first);
    let (frames, content) = segment.count_frames();
    if frames < MIN_FRAMES || content / frames >= TINY_FRAME_BYTES {
        return Ok(false);
    }
    // A checkpoint that does not hold is evidence, so none goes unless all have been checked.
    let drops_checkpoints = match start {
        Some(start) => verifies(&segment, start)?,
        None => false,
    };
    let mut repacker = Repacker {
        path: &segment.path,
        drops_checkpoints,
        unsigned_events: 0,
        follows_control: false,
    };
    rewrite::copy_edited(&[&segment], &segment.path, &mut repacker, CompressionLevel::Thorough)?;
    log.note_rewrite(first, segment.stamp);
    Ok(true)
}

/// Whether the segment goes on from `start` to its seal without a finding.
fn verifies(segment: &Segment, start: ChainState) -> Result<bool> {
    let mut checker = LineChecker::new(start, Vec::new());
    checker.begin_file(segment.first, &DataDir::segment_name(segment.first));
    for chunk in segment.chunks(0, u64::MAX) {
        checker.feed(check_lines(&chunk?.lines));
    }
    let outcome = checker.finish();
    let is_sealed = outcome.chain_state.open.from == outcome.chain_state.size();
    Ok(is_sealed && outcome.has_valid_end && outcome.findings.list.is_empty())
}

/// Refuses a damaged segment, whose bytes are evidence.
struct Repacker<'a> {
    path: &'a Path,
    /// Whether redundant checkpoints are left out.
    drops_checkpoints: bool,
    /// The entries since the last checkpoint that was kept.
    unsigned_events: u64,
    follows_control: bool,
}

impl Editor for Repacker<'_> {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        match line {
            Some(Line::Entry(entry)) if entry.hash_is_right() => {
                self.follows_control = entry.kind == Kind::Control;
                self.unsigned_events += 1;
            }
            Some(Line::Checkpoint(_)) => {
                if self.drops_checkpoints
                    && !self.follows_control
                    && self.unsigned_events < EVENTS_PER_CHECKPOINT
                {
                    return Ok(());
                }
                self.unsigned_events = 0;
            }
            Some(Line::Pruned(_)) => {}
            Some(Line::Entry(_)) | None => return Err(rewrite::damaged(self.path)),
        }
        rewrite::keep(bytes, out);
        Ok(())
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        true
    }
}
