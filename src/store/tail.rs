//! Where the lines of a log's newest segment end. The verifier and every reader stop at the same
//! byte.
//!
//! Unreadable bytes behind all that the folder's checkpoint covers are a torn write: one in
//! progress, or one that a crash cut off. Nothing from there on is part of the log.

use std::{io::Read, sync::Mutex};

use super::{
    Chunk, Segment,
    frame::{Cause, MAGIC},
};
use crate::{
    chain::{
        Hash,
        line::{self, Line},
        note::Checkpoint,
    },
    error::{FileContext, Result},
    runtime::locked,
};

/// No crash leaves a longer torn write: it is several of the largest commits. So much is also
/// decompressed from one.
const MAX_TORN_BYTES: u64 = 128 << 20;
/// So many frames within a torn write are looked into.
const MAX_TORN_FRAMES: usize = 10_000;

pub(super) struct Tail {
    /// The size in the folder's checkpoint.
    signed: Option<u64>,
    /// Where the torn write begins, if there is one. It is looked for when a reader first meets
    /// unreadable bytes.
    torn: Mutex<Option<Option<u64>>>,
}

impl Tail {
    pub fn new(signed: Option<u64>) -> Self {
        Self { signed, torn: Mutex::new(None) }
    }

    /// The last block that is known to lie before any torn write.
    pub fn last_signed(&self) -> u64 {
        self.signed.map_or(u64::MAX, |size| size.saturating_sub(1))
    }
}

impl Segment {
    /// The offset of the torn write, if a reader of this segment has come to one.
    pub fn torn_write(&self) -> Option<u64> {
        locked(&self.tail.as_ref()?.torn).flatten()
    }

    /// `None` if the log ends before this chunk.
    pub(super) fn unless_torn(&self, chunk: Chunk) -> Result<Option<Chunk>> {
        let Some(tail) = self.tail.as_ref().filter(|_| chunk.fault.is_some()) else {
            return Ok(Some(chunk));
        };
        let mut torn = locked(&tail.torn);
        if torn.is_none() {
            *torn = Some(self.find_torn_write(tail)?);
        }
        Ok(Some(chunk).filter(|chunk| torn.flatten().is_none_or(|offset| chunk.offset < offset)))
    }

    fn find_torn_write(&self, tail: &Tail) -> Result<Option<u64>> {
        let mut is_past_signed = tail.signed.is_some_and(|size| size <= self.first);
        for chunk in self.all_chunks(self.seek(u64::MAX)?, u64::MAX) {
            let chunk = chunk?;
            let Some(fault) = &chunk.fault else {
                is_past_signed |=
                    tail.signed.is_some_and(|size| has_checkpoint_of(size, &chunk.lines));
                continue;
            };
            // Beyond the folder's checkpoint a power cut can leave anything. Without one, only a
            // cut last frame is a crash.
            let is_cut = tail.signed.is_none()
                && fault.cause == Cause::CutShort
                && chunk.end == self.stamp.len;
            if (is_past_signed || is_cut) && !chunk.is_partial {
                return Ok(Some(chunk.offset));
            }
        }
        Ok(None)
    }

    /// The digest of the torn write, if `zstdcat` could show something from it that no crash
    /// leaves: another format, or a JSON line that does not go on from the log's `size` blocks.
    pub(super) fn lines_in_torn_write(&self, size: u64) -> Result<Option<Hash>> {
        let Some(offset) = self.torn_write() else { return Ok(None) };
        let mut torn = Vec::new();
        self.bytes(offset, offset + MAX_TORN_BYTES)
            .read_to_end(&mut torn)
            .cannot("read", &self.path)?;
        let is_too_long = offset + MAX_TORN_BYTES < self.stamp.len;
        let is_planted = is_too_long
            || is_other_format(&torn)
            || has_object(&torn, |_| true)
            || frames_show_more(&torn, size);
        Ok(is_planted.then(|| Hash::of(&torn)))
    }
}

fn has_checkpoint_of(size: u64, lines: &[u8]) -> bool {
    line::split(lines).filter(|bytes| line::stated_block(bytes).is_none()).any(|bytes| {
        match Line::parse(bytes) {
            Some(Line::Checkpoint(note)) => {
                Checkpoint::parse(&note).is_some_and(|checkpoint| checkpoint.size >= size)
            }
            _ => false,
        }
    })
}

/// The zstd program also reads skippable frames, its own earlier formats, gzip, xz, lzma and lz4.
fn is_other_format(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]
            | [0x1e..=0x27, 0xb5, 0x2f, 0xfd, ..]
            | [0x1f, 0x8b, 0x08, ..]
            | [0xfd, 0x37, 0x7a, ..]
            | [0x5d, 0x00, 0x00, ..]
            | [0x04, 0x22, 0x4d, 0x18, ..]
    )
}

/// Whether some line is a JSON object with members, and `is_foreign`.
fn has_object(text: &[u8], is_foreign: impl Fn(&[u8]) -> bool) -> bool {
    let is_object = |line: &[u8]| {
        let mut values =
            serde_json::Deserializer::from_slice(line).into_iter::<serde_json::Map<_, _>>();
        values.next().is_some_and(|members| members.is_ok_and(|members| !members.is_empty()))
    };
    text.split(|byte| *byte == b'\n').any(|line| is_foreign(line) && is_object(line))
}

fn frames_show_more(torn: &[u8], size: u64) -> bool {
    let is_foreign = |line: &[u8]| match line::stated_block(line) {
        Some(block) => block < size,
        None => !matches!(Line::parse(line), Some(Line::Checkpoint(_))),
    };
    let mut room = MAX_TORN_BYTES;
    for (count, start) in memchr::memmem::find_iter(torn, &MAGIC).enumerate() {
        let mut content = Vec::new();
        if let Ok(decoder) = zstd::Decoder::with_buffer(&torn[start..]) {
            // A frame that is cut or spoiled shows what it gave until then.
            let _ = decoder.single_frame().take(room).read_to_end(&mut content);
        }
        room -= content.len() as u64;
        if count >= MAX_TORN_FRAMES || room == 0 || has_object(&content, is_foreign) {
            return true;
        }
    }
    false
}
