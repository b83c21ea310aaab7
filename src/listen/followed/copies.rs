//! Decides whether a file holds a text that is known from another file.

use std::{collections::HashSet, io};

use super::{
    content::{Content, Format, SECOND_NANOS},
    fingerprint::{Fingerprint, WINDOW_BYTES},
    listing::{Found, Role},
    tracked::Tracked,
};

/// A file is truncated at most this long after its copy was written.
const MAX_COPY_AGE_NANOS: i64 = 60 * SECOND_NANOS;
/// The last bytes of a copy are written at most this long after they were read.
pub const COPYING_NANOS: i64 = SECOND_NANOS;
/// Two files that share this much are not equal by chance.
pub const DISTINCT_BYTES: u64 = 1024;
/// So much of each end of a replaced file is searched for the first lines of its replacement.
const SEARCHED_BYTES: usize = 256 << 10;

/// How much of a lost text a file holds.
pub enum Holding {
    /// All that was read, and perhaps more.
    All,
    /// Only a start, which this describes. The rest was written after the copy was made.
    Start(Fingerprint),
}

/// Says how much of the text of `lost` is in `found`, which is open as `content`.
pub fn holding(
    lost: &Tracked,
    found: &Found,
    content: &mut Content,
) -> io::Result<Option<Holding>> {
    let saved = &lost.saved;
    if saved.seen.len == 0 || content.format() == Format::Other {
        // The two cannot be compared, but compressors keep a file's time.
        let is_same = content.format() != Format::Plain
            && found.stamp.modified == saved.place.stamp.modified
            && (1..=lost.next_line()).contains(&saved.known_len);
        return Ok(is_same.then_some(Holding::All));
    }
    if !saved.seen.has_first_line_of(content)? {
        return Ok(None);
    }
    if saved.seen.is_in(content)? {
        return Ok(Some(Holding::All));
    }
    let len = content.text_len()?;
    let has_head = len >= WINDOW_BYTES as u64 && saved.seen.has_head_of(content)?;
    // A later file may begin with the same heading, but only a copy is older than the last write.
    let age = saved.last_write.saturating_sub(found.stamp.modified);
    let least_age = if has_head && !lost.has_ended { -COPYING_NANOS } else { 0 };
    let is_start = (1..saved.seen.len).contains(&len)
        && (has_head || len < WINDOW_BYTES as u64)
        && age >= least_age
        && (saved.is_rotated || age <= MAX_COPY_AGE_NANOS);
    Ok(if is_start { Some(Holding::Start(Fingerprint::up_to(content, len)?)) } else { None })
}

/// Chooses the oldest file that holds all of a lost text, or else the newest that holds its start.
pub fn best_holder<'a>(
    lost: &Tracked,
    candidates: impl Iterator<Item = &'a Found>,
) -> Option<(&'a Found, Format, Holding)> {
    let mut best = None;
    for found in candidates {
        let Ok(mut content) = found.open() else { continue };
        let Ok(Some(holding)) = holding(lost, found, &mut content) else { continue };
        let is_whole = matches!(holding, Holding::All);
        let live_path = &lost.saved.live_path;
        let is_of_its_log = found.live_path == *live_path
            && (found.role != Role::Bystander
                || found.path.to_string_lossy().starts_with(live_path));
        if !is_of_its_log && content.format() == Format::Plain {
            // It may be another log with the same heading.
            let is_distinct = match &holding {
                Holding::All => lost.saved.seen.has_several_lines(),
                // A live file has no end at which the missing bytes would be reported.
                Holding::Start(start) => {
                    start.len >= WINDOW_BYTES as u64
                        && (found.role != Role::Live || lost.next_line() >= lost.saved.known_len)
                }
            };
            if !is_distinct {
                continue;
            }
        } else if is_of_its_log && found.role == Role::Live {
            // A new live file may begin with the line or two that the one before it had.
            let seen = &lost.saved.seen;
            let is_distinct =
                if lost.has_ended { seen.len >= DISTINCT_BYTES } else { seen.has_several_lines() };
            let is_as_old = found.stamp.modified == lost.saved.place.stamp.modified;
            if !is_whole || !(is_as_old || (is_distinct && !lost.saved.is_rotated)) {
                continue;
            }
        }
        best = Some((found, content.format(), holding));
        if is_whole {
            break;
        }
    }
    best
}

/// How a new file relates to a text that is still present.
#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    /// It has nothing that the present file lacks.
    Copy,
    /// It holds all that was read, and then goes on differently. So the present file was truncated,
    /// and has grown again with the same first lines.
    Original,
    Unrelated,
}

/// Compares `found`, which is open as `content`, with the file of `present`.
pub fn relation(present: &Tracked, found: &Found, content: &mut Content) -> io::Result<Relation> {
    let place = &present.saved.place;
    if content.format() == Format::Other {
        let is_copy = present.saved.is_rotated && found.stamp.modified == place.stamp.modified;
        return Ok(if is_copy { Relation::Copy } else { Relation::Unrelated });
    }
    let predates_file = place.inode.created.is_some_and(|created| found.stamp.modified < created);
    if !present.saved.is_rotated && predates_file && found.stamp.modified != place.stamp.modified {
        return Ok(Relation::Unrelated);
    }
    // A file that cannot be read has no known copy.
    let Ok(mut original) = present.open() else { return Ok(Relation::Unrelated) };
    let is_start = is_start_of(content, &mut original)?;
    if !present.saved.is_rotated {
        if is_start {
            return Ok(Relation::Copy);
        }
        let seen = &present.saved.seen;
        if original.metadata()?.len() < present.saved.known_len || !seen.is_in(&mut original)? {
            // It was truncated a moment ago, which the next listing shows.
            return Err(io::ErrorKind::NotFound.into());
        }
        let is_original = seen.len > 0 && seen.is_in(content)?;
        return Ok(if is_original { Relation::Original } else { Relation::Unrelated });
    }
    // Two short rotated files may well be equal, unless one is being compressed into the other.
    let is_being_compressed = present.is_plain() && content.format() != Format::Plain;
    let is_long = content.read(0, WINDOW_BYTES)?.len() as u64 >= DISTINCT_BYTES;
    let is_copy = is_start && (is_being_compressed || is_long);
    Ok(if is_copy { Relation::Copy } else { Relation::Unrelated })
}

/// Whether `original` has the head and the tail of `copy`, each in its place.
pub fn is_start_of(copy: &mut Content, original: &mut Content) -> io::Result<bool> {
    let head = copy.read(0, WINDOW_BYTES)?;
    if !original.read(0, head.len()).is_ok_and(|its_head| its_head == head) {
        return Ok(false);
    }
    let from = copy.text_len()?.saturating_sub(WINDOW_BYTES as u64);
    let tail = copy.read(from, WINDOW_BYTES)?;
    Ok(original.read(from, tail.len()).is_ok_and(|its_tail| its_tail == tail))
}

/// Whether one of the first lines of `new` is near the start or the end of `old`.
pub fn shares_a_line(old: &mut Content, new: &mut Content) -> io::Result<bool> {
    fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
        let lines = text.split_inclusive(|byte| *byte == b'\n');
        lines.filter(|line| line.ends_with(b"\n") && !line.trim_ascii().is_empty())
    }
    let head = new.read(0, WINDOW_BYTES)?;
    let wanted: HashSet<_> = lines(&head).collect();
    let last = old.text_len()?.saturating_sub(SEARCHED_BYTES as u64);
    let ends = [old.read(0, SEARCHED_BYTES)?, old.read(last, SEARCHED_BYTES)?];
    Ok(ends.iter().any(|end| lines(end).any(|line| wanted.contains(line))))
}
