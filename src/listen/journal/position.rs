//! Which of the journal's entries have been read, and whether an entry follows on from them.
//!
//! The system's files form one sequence, and before systemd 254 each user's files form another. All
//! take their numbers from one counter, so a number that is in none of them is a lost entry.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{cursor::Cursor, survey::JournalFile};

/// How many sequences are remembered after their last file is gone.
const MAX_GONE_SEQUENCES: usize = 64;

/// How an entry relates to those that have been read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// It has been read, or lies before the listener's start.
    Old,
    /// It is new, and none is missing before it.
    Next,
    /// It is new, and so many numbers are missing before it.
    AfterGap(u64),
    /// It is new, and its sequence may have unread entries before it.
    InUnknownSequence,
}

/// How far a listener has read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Position {
    /// The entry from which `journalctl` goes on. It is `None` at first, and once it is gone.
    pub last: Option<Cursor>,
    /// The listener's `directory` when it last looked.
    pub directory: Option<PathBuf>,
    /// The last entry that was read of each sequence, in the order of their ids.
    marks: Vec<Cursor>,
    /// Where the files ended when the listener was new. What they lacked then is no loss of ours.
    history: Vec<Cursor>,
    /// Until the next `settle`, entries from before this time count as read.
    not_before: Option<u64>,
    /// Some files could not be opened, so entries before `last` may be unread.
    was_denied: bool,
    /// The sequences that are in `/run` or gone. journald may have copied their entries to another.
    #[serde(skip)]
    movable: Vec<u128>,
}

impl Position {
    /// Returns the position before the first entry of these files.
    pub fn at_beginning(files: &[JournalFile]) -> Self {
        Self { history: Self::at_end(files).marks, ..Self::default() }
    }

    /// Returns the position behind the last entry of these files.
    pub fn at_end(files: &[JournalFile]) -> Self {
        let mut position = Self::default();
        for file in files.iter().filter(|file| file.end.number > 0) {
            position.mark_read(file.end);
        }
        position
    }

    /// Takes note of the listener's `directory`, which holds these files. If that has changed, `last`
    /// is not lost but elsewhere. A journal of which nothing has been read begins as for a new listener.
    pub fn enter(&mut self, directory: &Option<PathBuf>, files: &[JournalFile], starts_now: bool) {
        if self.directory == *directory {
            return;
        }
        self.directory.clone_from(directory);
        self.last = None;
        if files.iter().any(|file| self.mark(file.end.sequence).is_some()) {
            return;
        }
        let ends = Self::at_end(files).marks;
        if !starts_now {
            self.history = ends;
            return;
        }
        for end in ends {
            self.mark_read(end);
        }
    }

    /// Makes the entries from before this time count as read, where their numbers are not known.
    pub fn skip_before(&mut self, realtime: u64) {
        self.not_before = Some(realtime);
    }

    /// Returns the last entry that was read of a sequence.
    pub fn mark(&self, sequence: u128) -> Option<Cursor> {
        Some(self.marks[self.find(sequence).ok()?])
    }

    fn find(&self, sequence: u128) -> Result<usize, usize> {
        self.marks.binary_search_by_key(&sequence, |mark| mark.sequence)
    }

    /// Whether no entry of any sequence counts as read.
    pub fn is_empty(&self) -> bool {
        self.marks.is_empty()
    }

    /// Returns the number of the last entry that was read of a sequence, or else 0.
    pub fn number_in(&self, sequence: u128) -> u64 {
        self.mark(sequence).map_or(0, |mark| mark.number)
    }

    /// Whether the file has entries beyond its sequence's mark.
    pub fn is_behind(&self, file: &JournalFile) -> bool {
        file.first_number.is_some() && file.end.number > self.number_in(file.end.sequence)
    }

    /// Says how the entry at this cursor relates to those that have been read.
    pub fn judge(&self, entry: &Cursor) -> Verdict {
        let mark = self.mark(entry.sequence);
        let read = mark.map_or(0, |mark| mark.number);
        let is_early = self.not_before.is_some_and(|time| entry.realtime < time);
        if entry.number <= read || is_early || self.is_copy(entry) {
            return Verdict::Old;
        }
        if entry.number == read + 1 {
            return Verdict::Next;
        }
        let shares_counter = |other: &&Cursor| {
            other.boot == entry.boot || mark.is_some_and(|mark| mark.boot == other.boot)
        };
        let highest = self.marks.iter().filter(shares_counter).map(|other| other.number).max();
        match highest.and_then(|highest| (entry.number - 1).checked_sub(highest)) {
            Some(0) => Verdict::Next,
            Some(missing) if !self.is_history(entry) => Verdict::AfterGap(missing),
            _ if mark.is_some() => Verdict::Next,
            _ => Verdict::InUnknownSequence,
        }
    }

    fn is_history(&self, entry: &Cursor) -> bool {
        self.history.iter().any(|end| end.sequence == entry.sequence && entry.number <= end.number)
    }

    /// Whether some entries that were there when the listener was new are still unread.
    pub fn is_in_history(&self) -> bool {
        !self.history.is_empty()
    }

    fn is_copy(&self, entry: &Cursor) -> bool {
        let others = self.movable.iter().filter(|sequence| **sequence != entry.sequence);
        others.filter_map(|sequence| self.mark(*sequence)).any(|mark| {
            mark.boot == entry.boot
                && entry.monotonic <= mark.monotonic
                && entry.realtime <= mark.realtime
        })
    }

    /// Counts a sequence as read up to this entry, and returns whether it was not before.
    pub fn mark_read(&mut self, entry: Cursor) -> bool {
        match self.find(entry.sequence) {
            Ok(at) if self.marks[at].number >= entry.number => return false,
            Ok(at) => self.marks[at] = entry,
            Err(at) => self.marks.insert(at, entry),
        }
        true
    }

    /// Counts an entry as read, and has `journalctl` go on from it.
    pub fn advance(&mut self, entry: Cursor) {
        if self.mark_read(entry) || self.last.is_none() {
            self.last = Some(entry);
        }
    }

    /// Forgets the sequence of `last`, whose numbers now belong to other entries. The entries that
    /// are later than `last` are then unread.
    pub fn rewind(&mut self, last: &Cursor) {
        self.marks.retain(|mark| mark.sequence != last.sequence);
        self.not_before = Some(last.realtime.saturating_add(1));
    }

    /// Takes note of the files that the journal has now, and of whether any could not be opened.
    pub fn update(&mut self, files: &[JournalFile], is_denied: bool) {
        self.was_denied |= is_denied;
        let files_of = |sequence| files.iter().filter(move |file| file.end.sequence == sequence);
        let mut gone = self.marks.clone();
        gone.retain(|mark| files_of(mark.sequence).next().is_none());
        gone.sort_by_key(|mark| std::cmp::Reverse(mark.realtime));
        // A file that cannot be opened is not gone.
        if !is_denied && let Some(forgotten) = gone.get(MAX_GONE_SEQUENCES..) {
            self.marks.retain(|mark| !forgotten.contains(mark));
        }
        self.movable = self.marks.iter().map(|mark| mark.sequence).collect();
        self.movable.retain(|sequence| files_of(*sequence).all(|file| file.is_volatile));
        let mut history = std::mem::take(&mut self.history);
        history.retain(|end| self.number_in(end.sequence) < end.number);
        history.retain(|end| is_denied || files_of(end.sequence).any(|it| self.is_behind(it)));
        self.history = history;
    }

    /// Whether reading on from `last` is known not to be enough, so that the files must be read.
    pub fn needs_catch_up(&self) -> bool {
        self.last.is_none() || self.not_before.is_some() || self.was_denied
    }

    /// Notes that all files could be opened, and have been read to their ends.
    pub fn settle(&mut self) {
        self.not_before = None;
        self.was_denied = false;
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    fn entry(sequence: u128, number: u64, boot: u128) -> Cursor {
        Cursor { sequence, number, boot, monotonic: number, realtime: number, hash: 0 }
    }

    fn file(end: Cursor, is_volatile: bool) -> JournalFile {
        JournalFile { path: "a.journal".into(), first_number: Some(1), end, is_volatile }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        /// journald numbers each entry from one counter, and puts it in one of three sequences.
        #[test]
        fn exactly_the_missing_entries_are_counted(
            written in vec((0..3_u128, prop::bool::weighted(0.8)), 0..40),
        ) {
            let mut position = Position::default();
            position.advance(entry(0, 1, 1));
            let mut missing = 0;
            for ((sequence, is_there), number) in written.into_iter().zip(2..) {
                if !is_there {
                    missing += 1;
                    continue;
                }
                let entry = entry(sequence, number, 1);
                let expected = match missing {
                    0 => Verdict::Next,
                    _ => Verdict::AfterGap(missing),
                };
                prop_assert_eq!(position.judge(&entry), expected);
                position.advance(entry);
                prop_assert_eq!(position.judge(&entry), Verdict::Old);
                prop_assert_eq!(Cursor::parse(&entry.to_string()), Some(entry));
                missing = 0;
            }
        }
    }

    #[test]
    fn entries_that_journald_moves_from_run_to_var_are_not_read_again() {
        let mut position = Position::default();
        position.advance(entry(1, 500, 1));
        position.advance(entry(2, 10, 2));
        position.update(&[file(entry(1, 511, 2), false), file(entry(2, 10, 2), true)], false);
        let moved = |number| Cursor { sequence: 1, number: 500 + number, ..entry(2, number, 2) };
        for number in 1..=10 {
            assert_eq!(position.judge(&moved(number)), Verdict::Old);
            position.advance(moved(number));
        }
        assert_eq!(position.judge(&moved(11)), Verdict::Next);
    }

    #[test]
    fn what_was_deleted_before_the_listener_began_is_no_gap() {
        let mut position = Position::at_beginning(&[file(entry(1, 900, 1), false)]);
        position.advance(entry(1, 50, 1));
        assert_eq!(position.judge(&entry(1, 900, 1)), Verdict::Next);
        position.advance(entry(1, 900, 1));
        assert_eq!(position.judge(&entry(1, 903, 1)), Verdict::AfterGap(2));
    }

    #[test]
    fn a_new_boot_in_a_new_sequence_must_be_read_from_its_first_entry() {
        let mut position = Position::default();
        position.advance(entry(1, 900, 1));
        assert_eq!(position.judge(&entry(2, 1, 2)), Verdict::Next);
        assert_eq!(position.judge(&entry(2, 40, 2)), Verdict::InUnknownSequence);
        assert_eq!(position.judge(&entry(1, 905, 2)), Verdict::AfterGap(4));
    }
}
