//! Decides whether lines may have been lost, when a text is no longer where it was.

use std::collections::BTreeSet;

use super::{
    content::SECOND_NANOS,
    gap::{Gap, Reason},
    listing::{Found, Listing, Role},
    names,
    tracked::{Standing, Tracked},
};

/// A file that is deleted after it has had no write for this long was finished with.
const IDLE_NANOS: i64 = 86_400 * SECOND_NANOS;

/// What follows from the loss of a text.
pub struct Verdict<'a> {
    pub gap: Option<Gap>,
    /// The file that holds an edited version of the text, and where the new lines begin in it.
    pub successor: Option<(&'a Found, u64)>,
}

/// Whether rotation or tidying up explains a lost text. `candidates` are the files that have
/// appeared, and `new` are those of them that hold new text.
pub fn is_harmless(lost: &Tracked, all: &[Tracked], candidates: &[&Found], new: &[&Found]) -> bool {
    let saved = &lost.saved;
    let idle_nanos =
        lost.last_seen_at.0.saturating_mul(1000).saturating_sub(saved.place.stamp.modified);
    let was_retired = lost.is_one_of_many && idle_nanos > IDLE_NANOS;
    let is_finished_with = lost.is_all_read() && (saved.is_rotated || was_retired);
    if saved.seen.len == 0 && !lost.has_ended {
        // Nothing was read, so whatever it held is read from a rotated file as a new text.
        let may_hold_it = |found: &&Found| {
            let is_compressed = names::without_compression(&found.path.to_string_lossy()).is_some();
            let may_be_copy =
                is_compressed || !lost.is_plain() || lost.standing == Standing::Altered;
            found.live_path == saved.live_path
                && found.is_rotation()
                && (may_be_copy || has_overlap(all, &saved.live_path))
        };
        return is_finished_with || candidates.iter().any(may_hold_it);
    }
    if file_in_place_of(lost, new).is_some() {
        return lost.has_ended && saved.seen.len == 0;
    }
    if lost.standing == Standing::Altered {
        return lost.has_ended;
    }
    is_finished_with
}

fn file_in_place_of<'a>(lost: &Tracked, new: &[&'a Found]) -> Option<&'a Found> {
    let same_inode = new.iter().find(|found| found.inode == lost.saved.place.inode);
    // A text that was deleted or replaced keeps the live path as its last one.
    let has_its_name = |found: &&&Found| {
        found.path == lost.path && !(lost.saved.is_rotated && found.role == Role::Live)
    };
    same_inode.or_else(|| new.iter().find(has_its_name)).copied()
}

/// Decides on a lost text that is not harmless.
pub fn judge<'a>(lost: &Tracked, new: &[&'a Found]) -> Verdict<'a> {
    let saved = &lost.saved;
    let found = file_in_place_of(lost, new);
    let mut content = found.and_then(|found| found.open().ok());
    let end = content.as_mut().and_then(|content| saved.seen.find_end_in(content).ok()?);
    // Lines that were held back at the last stop lie before that end.
    let held_back = saved.seen.lines_end.saturating_sub(lost.next_line());
    let end = end.map(|end| end.saturating_sub(held_back));
    let is_altered = lost.standing == Standing::Altered;
    if end.is_none() && saved.is_rotated && lost.is_all_read() {
        // A later rotation has reused its name or its inode, unless the same file begins as before.
        let begins_alike = |content| saved.seen.has_first_line_of(content).unwrap_or(false);
        if !is_altered || !content.as_mut().is_some_and(begins_alike) {
            return Verdict { gap: None, successor: None };
        }
    }
    let has_shrunk = found.is_none_or(|found| found.stamp.len < saved.known_len);
    let reason = match (is_altered, end) {
        (true, _) if has_shrunk => Reason::Truncated,
        (true, _) | (false, Some(_)) => Reason::Changed,
        (false, None) => Reason::Vanished,
    };
    let resumed_at = end.or((is_altered && found.is_some()).then_some(0));
    Verdict { gap: Some(Gap { resumed_at, ..lost.gap(reason) }), successor: found.zip(end) }
}

/// Returns the live paths that have new rotated files, and none left that was known before.
/// Rotation removes the oldest files first, so only one that is left proves that no later one was
/// removed.
pub fn logs_without_overlap(all: &[Tracked], new: &[&Found]) -> BTreeSet<String> {
    let had_text = |live_path: &str| {
        let mut texts = all.iter().filter(|file| file.saved.live_path == live_path);
        texts.any(|file| file.saved.seen.len > 0 || file.saved.is_rotated)
    };
    let rotated = new.iter().filter(|found| found.is_rotation());
    let live_paths = rotated.map(|found| &found.live_path);
    live_paths.filter(|path| had_text(path) && !has_overlap(all, path)).cloned().collect()
}

fn has_overlap(all: &[Tracked], live_path: &str) -> bool {
    all.iter().filter(|file| file.saved.live_path == live_path).any(|file| match file.standing {
        Standing::Listed(_) => file.saved.is_rotated || file.saved.seen.len > 0,
        Standing::Detached => file.is_superseded,
        Standing::Unknown => true,
        Standing::Altered | Standing::Missing => false,
    })
}

/// A text that was live a moment ago, and now has a number.
pub struct Numbered {
    pub id: String,
    /// The lowest number that its log had before.
    pub first: Option<u32>,
    /// Whether this run saw it live, so that there was hardly time for a second rotation.
    pub was_watched: bool,
}

/// Returns the live path of that text, if a number between its log's first and its own has no file.
pub fn log_with_missing_number(
    all: &[Tracked],
    listing: &Listing,
    text: &Numbered,
) -> Option<String> {
    let saved = &all.iter().find(|file| file.saved.id == text.id)?.saved;
    let number = saved.place.number?;
    // Some loggers give the newest file the highest number.
    let counts_upward = all.iter().any(|other| {
        other.is_present()
            && other.saved.live_path == saved.live_path
            && other.saved.place.number.is_some_and(|its_number| its_number < number)
    });
    let family = listing.files.iter().filter(|found| found.live_path == saved.live_path);
    let numbers: BTreeSet<_> = family.filter_map(|found| found.number).collect();
    // Numbers can start anywhere, but a missing 1 is likelier than a start at 2.
    let first = text.first.unwrap_or(match numbers.first() {
        Some(2) if !text.was_watched => 1,
        lowest => *lowest.unwrap_or(&number),
    });
    let has_hole = (first..number).any(|number| !numbers.contains(&number));
    (has_hole && !counts_upward).then(|| saved.live_path.clone())
}
