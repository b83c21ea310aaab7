//! Reads the next lines of one followed file.

use std::{io, time::Duration};

use super::{
    content::{Content, SECOND_NANOS, Stamp},
    cure,
    fingerprint::WINDOW_BYTES,
    gap::{Gap, Reason},
    lines::{self, Span, Splitter},
    tracked::{Cursor, Tracked},
};
use crate::{chain::Ranges, clock, listen::intake::READ_BYTES, syslog::Frame};

/// A writer may go on with a renamed file until it is told to reopen its log. The file's unfinished
/// line is waited for until the file has been quiet for this long.
const QUIET_TIME: Duration = Duration::from_secs(5);

/// What one read came to.
pub enum Step {
    /// It took so many bytes, and there may be more.
    Read(usize),
    /// There is nothing more for now.
    AtEnd,
    /// The file is read to its end, and that is not all that was written to it.
    EndedShort(Gap),
    /// The file cannot be read as it is. The next listing decides what has become of it.
    Failed,
}

impl Tracked {
    /// Whether `read` has anything to do.
    pub fn wants_reading(&self) -> bool {
        self.is_present() && (self.may_have_unread || (self.saved.is_rotated && !self.has_ended))
    }

    /// Reads once, and emits each whole line that has not been passed on before.
    pub fn read(&mut self, max_line_bytes: usize, mut emit: impl FnMut(Frame, Span)) -> Step {
        let opened = self.content.take().map_or_else(|| self.open(), Ok);
        let step = opened.and_then(|mut content| {
            let step = self.read_from(&mut content, max_line_bytes, &mut emit);
            self.content = Some(content);
            step
        });
        let error = match step {
            Ok(step) => return step,
            Err(error) => error,
        };
        let is_from_decoder = error.raw_os_error().is_none()
            && !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::Unsupported);
        if self.is_plain() || !is_from_decoder {
            self.note_error(&error);
            return Step::Failed;
        }
        // The file may still be being compressed.
        if !self.is_quiet() {
            return Step::Failed;
        }
        let gap = self.gap(Reason::Damaged);
        self.end(emit);
        Step::EndedShort(gap)
    }

    fn read_from(
        &mut self,
        content: &mut Content,
        max_line_bytes: usize,
        emit: &mut impl FnMut(Frame, Span),
    ) -> io::Result<Step> {
        if self.cursor.is_none() {
            self.cursor = self.new_cursor(content, max_line_bytes)?;
        }
        let is_plain = self.is_plain();
        let Some(Cursor { splitter, tail }) = &mut self.cursor else { return Ok(Step::Failed) };
        let seen = &mut self.saved.seen;
        let offset = splitter.offset();
        let bytes = content.read(offset, READ_BYTES)?;
        let stamp = Stamp::of(&content.metadata()?);
        // Only if the old bytes are still there after the read do the new ones follow them.
        if is_plain && content.read(seen.len - tail.len() as u64, tail.len())? != *tail {
            self.is_verified = false;
            return Ok(Step::Failed);
        }
        self.problem = None;
        if bytes.is_empty() {
            return Ok(self.reach_end(emit));
        }
        if is_plain && seen.len == 0 && stamp.len < self.saved.known_len {
            self.is_verified = false;
            return Ok(Step::Failed);
        }
        if let Some(new) = bytes.get((seen.len - offset) as usize..) {
            seen.extend(tail, new);
        }
        self.saved.known_len = self.saved.known_len.max(seen.len);
        self.saved.last_write = self.saved.last_write.max(stamp.modified);
        splitter.push(&bytes, |frame, span| {
            if !self.passed_on.contains(span.start) {
                emit(frame, span);
            }
        });
        self.passed_on.add_all(&Ranges::between(0, splitter.line_start()));
        Ok(Step::Read(bytes.len()))
    }

    /// Returns `None` if the file is no text, or no longer holds what was read.
    fn new_cursor(
        &mut self,
        content: &mut Content,
        max_line_bytes: usize,
    ) -> io::Result<Option<Cursor>> {
        let is_unread = self.saved.seen.len == 0;
        let head = content.read(0, if is_unread { READ_BYTES } else { WINDOW_BYTES })?;
        if is_unread && let Some(reason) = lines::why_not_lines(&head) {
            self.problem = Some(cure::refused(&self.path, reason));
            return Ok(None);
        }
        let Some(tail) = self.saved.seen.read_tail(content)? else {
            self.is_verified = false;
            return Ok(None);
        };
        // After a crash the log may have lines that the fingerprint lacks. They are read for it.
        let offset = match self.next_line() {
            next_line if next_line <= self.saved.seen.len => next_line,
            _ => self.saved.seen.lines_end,
        };
        let splitter = Splitter::new(lines::encoding_of(&head), max_line_bytes, offset);
        Ok(Some(Cursor { splitter, tail }))
    }

    fn reach_end(&mut self, emit: &mut impl FnMut(Frame, Span)) -> Step {
        self.may_have_unread = false;
        self.forget_bytes_beyond_seen();
        let is_final = self.is_final || !self.is_plain() || self.is_quiet();
        if !self.saved.is_rotated || !is_final {
            return Step::AtEnd;
        }
        self.end(emit);
        if self.next_line() >= self.saved.known_len {
            return Step::AtEnd;
        }
        let gap = self.gap(Reason::Truncated);
        self.saved.known_len = self.next_line();
        self.forget_bytes_beyond_seen();
        Step::EndedShort(gap)
    }

    fn is_quiet(&self) -> bool {
        let now = clock::now().0.saturating_mul(1000);
        let seconds = now.saturating_sub(self.saved.place.stamp.changed) / SECOND_NANOS;
        seconds >= QUIET_TIME.as_secs() as i64 || self.changed_at.elapsed() >= QUIET_TIME
    }

    fn end(&mut self, mut emit: impl FnMut(Frame, Span)) {
        if let Some(mut splitter) = self.take_unfinished_line() {
            splitter.finish(&mut emit);
        }
        self.has_ended = true;
        self.may_have_unread = false;
    }

    /// Drops the cursor. If that held a line that is not stored yet, the line counts as passed on,
    /// and the caller must `finish` the returned splitter.
    pub fn take_unfinished_line(&mut self) -> Option<Splitter> {
        let splitter = self.cursor.take()?.splitter;
        if splitter.offset() < self.saved.seen.len || self.passed_on.contains(splitter.line_start())
        {
            return None;
        }
        self.passed_on.add_all(&Ranges::between(0, splitter.offset()));
        Some(splitter)
    }
}
