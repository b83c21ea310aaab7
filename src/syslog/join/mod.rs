//! Joins lines into records: the lines that a `multiline` pattern marks as continuations, the
//! records of one audit event, and the lines that sudo or a container runtime has split.
//!
//! Every line comes out exactly once, whole, in one record. The lines of a record are separated by
//! line feeds, and each keeps its header. Held records come out in the order of their first lines.
//! Without a pattern, any other line is not held, and may overtake those that are.

mod line;
#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
    sync::Arc,
    time::{Duration, Instant},
};

use line::{Key, Line, is_line_end};
use regex::Regex;

use super::{
    Dialect, Frame, Message,
    auditd::{self, Position},
    relay::without_escaped_line_end,
    sudo_log,
};
use crate::entry::Micros;

/// How long a record waits for a continuation after its last line.
const CONTINUATION_WAIT: Duration = Duration::from_secs(1);
/// How long an audit event that has not ended waits after its last record.
const EVENT_WAIT: Duration = Duration::from_secs(2);
/// How long an audit event that lacks only its `EOE` waits for it.
const END_WAIT: Duration = Duration::from_millis(500);
/// How many further held lines such an event waits for, if the input has had no `EOE` so far. This
/// is less than the window of a RELP sender, which would otherwise stall.
const END_WAIT_LINES: u64 = 100;
/// No line is held for longer than this, however many follow it.
const MAX_WAIT: Duration = Duration::from_secs(5);
/// A continuation whose header is further than this from that of the line before starts a record.
const MAX_HEADER_GAP_MICROS: u64 = 5 * Micros::SECOND as u64;
/// The largest audit event. A longer one goes on in another record.
const MAX_EVENT_BYTES: usize = 1 << 20;
/// The most that a joiner holds between two calls. Beyond it the oldest records are emitted.
pub const MAX_HELD_BYTES: usize = 2 << 20;
/// What is charged for the mark of each held line.
const LINE_OVERHEAD_BYTES: usize = 64;
/// What is charged for the bookkeeping of each held record.
const RECORD_OVERHEAD_BYTES: usize = 384;

/// A finished record.
pub struct Joined<'a, Sender, Mark> {
    /// It is marked as truncated if any of its lines was, or if it has only some parts of a
    /// container's line.
    pub frame: Frame<'a>,
    pub sender: &'a Sender,
    /// The marks of its lines, in order. There is at least one.
    pub marks: &'a [Mark],
}

/// Turns lines into records. It has no clock, so its caller states the time.
///
/// Lines of different `Sender`s are never joined; use `()` for one connection or one file. A `Mark`
/// is whatever the caller needs back with each line, such as its offset or its transaction number.
/// Call `flush` before dropping a joiner, or what it holds is lost.
pub struct Joiner<Sender, Mark> {
    pattern: Option<Arc<Regex>>,
    dialect: Dialect,
    max_record_bytes: usize,
    /// In the order of their first lines.
    held: VecDeque<Held<Sender, Mark>>,
    /// The number of the first held record. Those behind it count on from there.
    first_number: u64,
    open: HashMap<Sender, OpenRecords>,
    held_bytes: usize,
    /// How many lines have been held so far.
    line_count: u64,
    has_seen_end: bool,
    keeps_order: bool,
}

/// The records of one sender that can still grow, by their numbers.
#[derive(Default)]
struct OpenRecords {
    by_key: HashMap<Key, u64>,
    /// The record of the sender's last line, which a line without a header continues.
    latest: Option<u64>,
}

struct Held<Sender, Mark> {
    sender: Sender,
    key: Key,
    bytes: Vec<u8>,
    /// The length of `bytes` without the line end or the NULs that its last frame may have.
    content_bytes: usize,
    marks: Vec<Mark>,
    truncated: bool,
    /// Its last line is a part of a container's line, and not the last part.
    is_partial: bool,
    /// What it adds to `held_bytes`.
    charged_bytes: usize,
    /// The time in the last header.
    stated_time: Option<Micros>,
    started_at: Instant,
    due_at: Instant,
    /// It is complete once `line_count` has reached this.
    complete_at_line: u64,
}

impl<Sender: Clone + Eq + Hash, Mark> Joiner<Sender, Mark> {
    /// Creates a joiner. Continuations that would make a record longer than `max_record_bytes`
    /// start another. This allocates nothing.
    pub fn new(pattern: Option<Arc<Regex>>, dialect: Dialect, max_record_bytes: usize) -> Self {
        Self {
            pattern,
            dialect,
            max_record_bytes,
            held: VecDeque::new(),
            first_number: 0,
            open: HashMap::new(),
            held_bytes: 0,
            line_count: 0,
            has_seen_end: false,
            keeps_order: false,
        }
    }

    /// Makes every line wait for the records before it, so that none overtakes another.
    pub fn keeping_order(self) -> Self {
        Self { keeps_order: true, ..self }
    }

    /// Takes one line, and emits the records that are complete with it: none, one or several.
    /// Nothing is emitted here because of its age, so a reader that was held up splits no record.
    #[inline]
    pub fn push(
        &mut self,
        sender: &Sender,
        frame: Frame,
        mark: Mark,
        now: Instant,
        mut emit: impl FnMut(Joined<Sender, Mark>),
    ) {
        let line = self.classify(sender, frame);
        if line.is_none() && (!self.keeps_order || self.is_empty()) {
            emit(Joined { frame, sender, marks: std::slice::from_ref(&mark) });
            return;
        }
        self.hold(sender, frame, line.unwrap_or(Line::Whole), mark, now);
        while self.is_first_complete() || self.held_bytes > MAX_HELD_BYTES {
            self.emit_first(&mut emit);
        }
    }

    /// Returns when `flush_due` next has something to emit, or `None` if nothing is held.
    #[inline]
    pub fn next_due(&self) -> Option<Instant> {
        self.held.front().map(|record| record.due_at)
    }

    /// Emits the records that have waited long enough. Push the input that is ready first, since it
    /// may hold their rest.
    pub fn flush_due(&mut self, now: Instant, mut emit: impl FnMut(Joined<Sender, Mark>)) {
        while self.is_first_complete() || self.next_due().is_some_and(|due| due <= now) {
            self.emit_first(&mut emit);
        }
    }

    /// Emits all that is held, as at the end of the input, at a reload, or to free memory.
    pub fn flush(&mut self, mut emit: impl FnMut(Joined<Sender, Mark>)) {
        while !self.is_empty() {
            self.emit_first(&mut emit);
        }
    }

    /// Whether it has a `multiline` pattern.
    pub fn has_pattern(&self) -> bool {
        self.pattern.is_some()
    }

    /// Whether every line so far has been emitted.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// Returns about how much memory the held lines take. It is at most `MAX_HELD_BYTES`.
    #[inline]
    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    /// Returns the marks of all held lines, record by record. The first is that of the oldest line.
    pub fn held_marks(&self) -> impl Iterator<Item = &Mark> {
        self.held.iter().flat_map(|record| &record.marks)
    }

    /// `None` means that the line can be joined with nothing.
    #[inline]
    fn classify(&self, sender: &Sender, frame: Frame) -> Option<Line> {
        let pattern = self.pattern.as_deref();
        if sudo_log::is_indented(frame.bytes) && self.is_in_sudo_record(sender) {
            return Some(Line::Text { key: Key::Sudo, continues: true, time: None });
        }
        if let Some(line) = Line::wrapped(frame.bytes, pattern) {
            return Some(line);
        }
        if pattern.is_none() && !auditd::may_be_in(frame.bytes) {
            return None;
        }
        Line::of(frame, pattern, &self.dialect)
    }

    fn is_in_sudo_record(&self, sender: &Sender) -> bool {
        self.open.get(sender).is_some_and(|open| {
            open.latest.is_some() && open.latest == open.by_key.get(&Key::Sudo).copied()
        })
    }

    fn hold(&mut self, sender: &Sender, frame: Frame, line: Line, mark: Mark, now: Instant) {
        self.line_count += 1;
        let number = match self.record_to_continue(sender, &line, frame.bytes.len()) {
            Some(number) => number,
            None => self.start_record(sender, &line, now),
        };
        let record = &mut self.held[(number - self.first_number) as usize];
        self.held_bytes += record.append(frame, mark);
        let (wait, wait_lines) = match line {
            Line::Audit { position: Position::Inner, .. } => (EVENT_WAIT, u64::MAX),
            Line::Audit { position: Position::BeforeEnd, .. } => {
                (END_WAIT, if self.has_seen_end { u64::MAX } else { END_WAIT_LINES })
            }
            Line::Audit { position: Position::End, .. } => {
                self.has_seen_end = true;
                (Duration::ZERO, 0)
            }
            Line::Audit { position: Position::Alone, .. } | Line::Whole => (Duration::ZERO, 0),
            Line::Text { time, .. } => {
                record.stated_time = time.or(record.stated_time);
                (CONTINUATION_WAIT, u64::MAX)
            }
            Line::Container { is_partial, time, .. } => {
                record.stated_time = Some(time);
                record.is_partial = is_partial;
                let may_go_on = is_partial || self.pattern.is_some();
                if may_go_on { (CONTINUATION_WAIT, u64::MAX) } else { (Duration::ZERO, 0) }
            }
        };
        record.due_at = (now + wait).min(record.started_at + MAX_WAIT);
        record.complete_at_line = self.line_count.saturating_add(wait_lines);
        if let Some(open) = self.open.get_mut(sender) {
            open.latest = matches!(line, Line::Text { .. }).then_some(number);
        }
    }

    fn record_to_continue(&self, sender: &Sender, line: &Line, line_bytes: usize) -> Option<u64> {
        let open = self.open.get(sender)?;
        let (number, max_bytes, time) = match line {
            Line::Audit { key, .. } => (*open.by_key.get(key)?, MAX_EVENT_BYTES, None),
            Line::Text { continues: false, .. } | Line::Whole => return None,
            Line::Text { key: Key::Bare, .. } => (open.latest?, self.max_record_bytes, None),
            Line::Text { key, time, .. } => (*open.by_key.get(key)?, self.max_record_bytes, *time),
            Line::Container { key, time, .. } => {
                (*open.by_key.get(key)?, self.max_record_bytes, Some(*time))
            }
        };
        let record = self.held.get(number.checked_sub(self.first_number)? as usize)?;
        if matches!(line, Line::Container { continues: false, .. }) && !record.is_partial {
            return None;
        }
        let is_open = record.complete_at_line >= self.line_count;
        let fits = record.content_bytes + 1 + line_bytes <= max_bytes;
        let is_close_in_time = time
            .zip(record.stated_time)
            .is_none_or(|(time, before)| time.0.abs_diff(before.0) <= MAX_HEADER_GAP_MICROS);
        (is_open && fits && is_close_in_time).then_some(number)
    }

    /// Adds an empty record, completes the one that had its key, and returns the new one's number.
    fn start_record(&mut self, sender: &Sender, line: &Line, now: Instant) -> u64 {
        let key = line.key();
        let number = self.first_number + self.held.len() as u64;
        let open = self.open.entry(sender.clone()).or_default();
        let mut lacks_its_start = false;
        if let Some(before) = open.by_key.insert(key.clone(), number) {
            let before = &mut self.held[(before - self.first_number) as usize];
            before.complete_at_line = 0;
            lacks_its_start = before.is_partial;
        }
        self.held.push_back(Held {
            sender: sender.clone(),
            key: key.clone(),
            bytes: Vec::new(),
            content_bytes: 0,
            marks: Vec::new(),
            truncated: lacks_its_start,
            is_partial: false,
            charged_bytes: RECORD_OVERHEAD_BYTES,
            stated_time: None,
            started_at: now,
            due_at: now,
            complete_at_line: u64::MAX,
        });
        self.held_bytes += RECORD_OVERHEAD_BYTES;
        number
    }

    fn is_first_complete(&self) -> bool {
        self.held.front().is_some_and(|record| record.complete_at_line <= self.line_count)
    }

    fn emit_first(&mut self, emit: &mut impl FnMut(Joined<Sender, Mark>)) {
        let Some(record) = self.held.pop_front() else { return };
        if let Some(open) = self.open.get_mut(&record.sender) {
            if open.by_key.get(&record.key) == Some(&self.first_number) {
                open.by_key.remove(&record.key);
            }
            if open.by_key.is_empty() {
                self.open.remove(&record.sender);
            }
        }
        self.first_number += 1;
        self.held_bytes -= record.charged_bytes;
        if self.held.is_empty() {
            // An idle connection keeps nothing of its busiest moment.
            self.held.shrink_to(4);
            self.open.shrink_to(4);
        }
        let frame =
            Frame { bytes: &record.bytes, truncated: record.truncated || record.is_partial };
        emit(Joined { frame, sender: &record.sender, marks: &record.marks });
    }
}

impl<Sender, Mark> Held<Sender, Mark> {
    /// Adds a line, and returns the bytes that are charged for it.
    fn append(&mut self, frame: Frame, mark: Mark) -> usize {
        if !self.marks.is_empty() {
            self.bytes.truncate(self.content_bytes);
            self.bytes.push(b'\n');
        }
        let trailer = frame.bytes.iter().rev().take_while(|byte| is_line_end(char::from(**byte)));
        self.content_bytes = self.bytes.len() + frame.bytes.len() - trailer.count();
        self.bytes.extend_from_slice(frame.bytes);
        self.marks.push(mark);
        self.truncated |= frame.truncated;
        let charge = frame.bytes.len() + LINE_OVERHEAD_BYTES;
        self.charged_bytes += charge;
        charge
    }
}

/// Returns the MSG of a joined record without the headers that its later lines repeat, or `None` if
/// there are none. `first` is the record as it reads with them.
#[inline]
pub fn text_without_headers(first: &Message, dialect: &Dialect) -> Option<String> {
    let end = memchr::memchr(b'\n', first.text.as_bytes()).filter(|_| first.has_full_header())?;
    let mut text = without_escaped_line_end(&first.text[..end]).to_owned();
    for line in first.text[end + 1..].split('\n') {
        let mut message = Message::default();
        message.read(line, dialect, Micros::default());
        let repeats_header = message.has_full_header()
            && (message.hostname, message.app_name, message.proc_id)
                == (first.hostname, first.app_name, first.proc_id);
        text.push('\n');
        text.push_str(if repeats_header { message.text } else { line });
    }
    (text.len() < first.text.len()).then_some(text)
}
