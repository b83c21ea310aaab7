//! One file's text as it is followed: where it lies now, and how far it has been read.

use std::{
    io,
    path::PathBuf,
    time::{Duration, Instant},
};

use super::{
    content::{Content, Format, Inode, Stamp},
    cure,
    fingerprint::Fingerprint,
    gap::{self, Gap, Reason},
    lines::Splitter,
    listing::{Found, Role},
    names,
    state::{Place, SavedFile},
};
use crate::{chain::Ranges, clock, entry::Micros};

/// A file that grows is read again in full after a second for each so many bytes of it.
const RECHECKED_BYTES_A_SECOND: u64 = 256 << 10;
const SHORT_LINE_BYTES: u64 = 64 << 10;
/// A compressed file that is passed over is recognised by so much of its start.
const PASSED_OVER_BYTES: usize = 16 << 10;
/// Stands for the end of such a file's text, until something makes it worth decompressing.
const UNKNOWN_END: u64 = 1 << 62;

/// What the last listing showed of a text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// It is in a listed file.
    Listed(Role),
    /// Its file was deleted or moved out of sight, but is still open.
    Detached,
    /// Its file no longer holds it.
    Altered,
    Missing,
    /// Its folder could not be listed in full.
    Unknown,
}

/// What is kept between two reads of a file.
pub struct Cursor {
    pub splitter: Splitter,
    /// The last bytes of `SavedFile::seen`.
    pub tail: Vec<u8>,
}

/// A text that is followed, or that is remembered so as not to be read again.
pub struct Tracked {
    pub saved: SavedFile,
    /// The bytes whose lines have been passed on, whether or not they are durable yet.
    pub passed_on: Ranges,
    pub standing: Standing,
    pub path: PathBuf,
    pub content: Option<Content>,
    pub cursor: Option<Cursor>,
    /// Whether its file's stamp can be trusted to show any change.
    pub is_verified: bool,
    pub may_have_unread: bool,
    /// Whether it is rotated and has been read to its end, its unfinished line included.
    pub has_ended: bool,
    /// Whether nothing more is waited for once its end is reached, as in a copy.
    pub is_final: bool,
    /// Whether its file has been copied or replaced, which explains why it is detached.
    pub is_superseded: bool,
    /// Whether only wildcards match its live path, so that it need not always exist.
    pub is_one_of_many: bool,
    /// When a listing last showed its file.
    pub last_seen_at: Micros,
    /// When its file was last seen to change.
    pub changed_at: Instant,
    /// When all that was read of it is to be compared with its file.
    pub recheck_at: Option<Instant>,
    /// Why it cannot be read.
    pub problem: Option<String>,
}

impl Tracked {
    /// Takes up a text from an earlier run. It is missing until a listing shows it.
    pub fn resume(saved: SavedFile) -> Self {
        Self {
            passed_on: saved.stored.clone(),
            standing: Standing::Missing,
            path: saved.place.path.clone().into(),
            content: None,
            cursor: None,
            is_verified: saved.is_complete,
            may_have_unread: !saved.is_complete,
            has_ended: saved.is_complete,
            is_final: false,
            is_superseded: false,
            is_one_of_many: false,
            last_seen_at: clock::now(),
            changed_at: Instant::now(),
            recheck_at: (!saved.is_complete).then(Instant::now),
            problem: None,
            saved,
        }
    }

    /// Begins to follow a file from its start.
    pub fn new(found: &Found) -> Self {
        let mut file = Self::resume(SavedFile { id: gap::new_id(), ..SavedFile::default() });
        // The length of a compressed file says nothing of its text, even if opening it fails.
        let is_named_compressed =
            names::without_compression(&found.path.to_string_lossy()).is_some();
        let by_name = if is_named_compressed { Format::Other } else { Format::Plain };
        file.saved.place.format = found.open().map_or(by_name, |content| content.format());
        file.set_place(found);
        file.saved.first_seen = found.stamp.changed.max(found.folder_changed);
        file.saved.known_len = if file.is_plain() { found.stamp.len } else { 0 };
        file
    }

    /// Begins to follow a file at `offset`. The lines before it are never read.
    pub fn starting_at(found: &Found, offset: u64) -> Self {
        let mut file = Self::new(found);
        let seen = found.open().and_then(|mut content| Fingerprint::up_to(&mut content, offset));
        let offset = seen.as_ref().map_or(offset, |seen| seen.lines_end);
        file.saved.seen = seen.unwrap_or_default();
        file.saved.last_write = found.stamp.modified;
        file.saved.stored = Ranges::between(0, offset);
        file.passed_on = file.saved.stored.clone();
        file
    }

    /// Remembers a rotated file that is not to be read.
    pub fn passed_over(found: &Found) -> Self {
        let mut file = Self::new(found);
        if file.is_plain() {
            file = Self::starting_at(found, found.stamp.len);
        } else if let Ok(start) = found.open().and_then(|mut it| it.read(0, PASSED_OVER_BYTES)) {
            file.saved.seen.extend(&mut Vec::new(), &start);
            file.saved.known_len = file.saved.seen.len;
            file.saved.last_write = found.stamp.modified;
        }
        let has_more = !file.is_plain() && file.saved.known_len == PASSED_OVER_BYTES as u64;
        let end = if has_more { UNKNOWN_END } else { file.saved.known_len };
        file.saved.stored = Ranges::between(0, end);
        file.saved.is_complete = true;
        Self { standing: file.standing, path: file.path, ..Self::resume(file.saved) }
    }

    /// Whether its file is uncompressed.
    pub fn is_plain(&self) -> bool {
        self.saved.place.format == Format::Plain
    }

    /// Whether the last listing showed a file that holds it, or that file is still open.
    pub fn is_present(&self) -> bool {
        matches!(self.standing, Standing::Listed(_) | Standing::Detached)
    }

    /// Whether the last listing proved that its file is gone or holds something else.
    pub fn is_lost(&self) -> bool {
        matches!(self.standing, Standing::Altered | Standing::Missing)
    }

    /// Returns the offset of the first line that has not been passed on.
    pub fn next_line(&self) -> u64 {
        match self.passed_on.pairs().first() {
            Some((0, last)) => last + 1,
            _ => 0,
        }
    }

    /// Whether all that it is known to have had has been read.
    pub fn is_all_read(&self) -> bool {
        self.has_ended || (self.is_plain() && self.next_line() >= self.saved.known_len)
    }

    /// Returns what is saved of it.
    pub fn to_saved(&self) -> SavedFile {
        SavedFile { is_complete: self.saved.is_complete && self.has_ended, ..self.saved.clone() }
    }

    /// Returns a handle on its file: the one that is open, or a new one.
    pub fn open(&self) -> io::Result<Content> {
        match &self.content {
            Some(content) => Ok(content.share()),
            None => Content::open(&self.path, self.saved.place.inode),
        }
    }

    /// Describes a gap at the place up to which it has been read.
    pub fn gap(&self, reason: Reason) -> Gap {
        let read = self.cursor.as_ref().map_or(self.next_line(), |it| it.splitter.offset());
        Gap {
            file_id: Some(self.saved.id.clone()),
            offset: Some(read),
            unread_bytes: Some(self.saved.known_len.saturating_sub(read)),
            ..Gap::new(reason, &self.saved.live_path)
        }
    }

    /// Decides its standing. `found` is the listed file that has its inode.
    pub fn locate(&mut self, found: Option<&Found>) {
        let stamp = match (found, &self.content) {
            (Some(found), _) => Some(found.stamp),
            (None, Some(content)) => content.metadata().ok().as_ref().map(Stamp::of),
            (None, None) => None,
        };
        let Some(stamp) = stamp else {
            self.standing = Standing::Missing;
            self.problem = None;
            return;
        };
        match self.verify(found, stamp) {
            Ok(true) => {}
            Ok(false) => {
                self.standing = Standing::Altered;
                self.is_verified = false;
                return;
            }
            Err(error) => {
                self.note_error(&error);
                self.is_verified = false;
            }
        }
        match found {
            Some(found) => self.set_place(found),
            None => {
                self.standing = Standing::Detached;
                self.saved.is_rotated = true;
                self.saved.place.stamp = stamp;
            }
        }
    }

    /// Returns whether its file, which has `stamp` now, still holds what was read from it.
    fn verify(&mut self, found: Option<&Found>, stamp: Stamp) -> io::Result<bool> {
        let before = self.saved.place.stamp;
        if self.is_verified && stamp == before && self.saved.gone_at.is_none() {
            return Ok(true);
        }
        let is_unwritten = (stamp.len, stamp.modified) == (before.len, before.modified);
        if self.has_ended && self.saved.seen.len == 0 {
            // Nothing was read of it, so only its stamp can show that it is the same.
            return Ok(is_unwritten);
        }
        if is_unwritten && self.is_verified && !self.is_plain() {
            return Ok(true);
        }
        let mut content = match (&self.content, found) {
            (None, Some(found)) => found.open()?,
            _ => self.open()?,
        };
        let is_plain = content.format() == Format::Plain;
        let len = content.metadata()?.len();
        let last_stored = self.passed_on.bounds().map_or(0, |(_, last)| last + 1);
        // A copy may be shorter than what was read from the original.
        let may_be_copy = self.saved.is_rotated && self.saved.seen.len > 0;
        let has_shrunk = is_plain && !may_be_copy && len < self.saved.known_len.max(last_stored);
        if has_shrunk || !self.saved.seen.is_in(&mut content)? {
            return Ok(false);
        }
        self.is_verified = true;
        self.problem = None;
        self.saved.place.format = content.format();
        if is_plain {
            self.saved.known_len = self.saved.known_len.max(len);
        }
        if stamp != before {
            self.note_change(stamp.len > before.len);
        }
        if !is_plain || len > self.next_line() {
            self.has_ended = false;
            self.may_have_unread = true;
        }
        Ok(true)
    }

    fn note_change(&mut self, has_grown: bool) {
        self.changed_at = Instant::now();
        // A write that adds nothing has most likely changed something.
        let seconds = if has_grown { self.saved.seen.len / RECHECKED_BYTES_A_SECOND } else { 0 };
        let due = self.changed_at + Duration::from_secs(seconds.max(1));
        self.recheck_at = Some(self.recheck_at.map_or(due, |earlier| earlier.min(due)));
    }

    /// Notes why it cannot be read. A file that was renamed just now is no problem.
    pub fn note_error(&mut self, error: &io::Error) {
        if error.kind() != io::ErrorKind::NotFound {
            self.problem = Some(cure::unreadable(&self.path, error));
        }
    }

    fn set_place(&mut self, found: &Found) {
        self.standing = Standing::Listed(found.role);
        self.path.clone_from(&found.path);
        self.saved.place = Place {
            path: found.path.to_string_lossy().into(),
            number: found.number,
            inode: found.inode,
            stamp: found.stamp,
            format: self.saved.place.format,
        };
        // A shape may be that of several logs.
        let is_guess = found.role == Role::Alike && !self.saved.live_path.is_empty();
        if found.role != Role::Bystander && !is_guess {
            self.saved.live_path.clone_from(&found.live_path);
        }
        self.saved.is_rotated = found.role != Role::Live || !self.is_plain();
        self.saved.gone_at = None;
        self.has_ended &= self.saved.is_rotated;
    }

    /// Goes on in another file that holds the same text. Reading keeps its place.
    pub fn move_to(&mut self, found: &Found, format: Format) {
        self.saved.place.format = format;
        self.set_place(found);
        self.content = None;
        self.is_verified = true;
        self.is_final = found.role != Role::Live;
        self.problem = None;
        self.note_change(false);
        // A text of which nothing was read was passed over, and stays so.
        self.has_ended = self.saved.seen.len == 0 || format == Format::Other;
        self.may_have_unread = !self.has_ended;
    }

    /// Lets it end where its file does, so that lines which are added to a shorter copy do not
    /// count as stored. While it is known to have had unread bytes, it stays as it is.
    pub fn forget_bytes_beyond_seen(&mut self) {
        if self.next_line() >= self.saved.known_len.max(self.saved.seen.len) {
            self.saved.known_len = self.saved.seen.len;
            self.passed_on = Ranges::between(0, self.saved.seen.len);
        }
    }

    /// Closes its file, which is opened again when there is more to read.
    pub fn close(&mut self) {
        self.content = None;
        // A short unfinished line is cheaper to read again than to keep.
        self.cursor
            .take_if(|it| it.splitter.offset() - it.splitter.line_start() <= SHORT_LINE_BYTES);
    }

    /// Stops reading it. It is still recognised if its file comes back.
    pub fn give_up(&mut self) {
        if self.standing == Standing::Altered {
            self.saved.place.inode = Inode::default();
        }
        self.content = None;
        self.has_ended = true;
        self.may_have_unread = false;
        self.problem = None;
        self.saved.gone_at = Some(clock::now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_compressed_file_that_is_renamed_before_it_is_opened_promises_no_length() {
        let folder = tempfile::tempdir().unwrap();
        let known_len = |name: &str| {
            let found = Found {
                path: folder.path().join(name),
                live_path: "app.log".into(),
                role: Role::Rotated,
                number: Some(1),
                pattern: 0,
                is_named: false,
                inode: Inode::default(),
                stamp: Stamp { len: 43, ..Stamp::default() },
                folder_changed: 0,
            };
            Tracked::new(&found).saved.known_len
        };
        assert_eq!([known_len("app.log.1"), known_len("app.log.1.gz")], [43, 0]);
    }
}
