//! Parses the journal's export format. How the stream is split into reads never changes the result.
//!
//! A blank line ends an entry. A field is `NAME=text` and a line feed, or else `NAME`, a line feed,
//! a 64-bit little-endian length, that many bytes, and a line feed.

use std::{fmt, ops::Range};

/// journald allows 64 bytes.
const MAX_NAME_BYTES: usize = 255;
/// The longest value of a `Field` other than the message. It is the longest path.
const MAX_VALUE_BYTES: usize = 4096;

/// The fields that the listener reads. journald sets those whose names start with `_`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    Cursor,
    Message,
    Priority,
    Facility,
    Identifier,
    StatedPid,
    SourceTime,
    Host,
    Machine,
    Transport,
    Uid,
    Gid,
    Pid,
    Command,
    Exe,
    Unit,
    Invocation,
    LoginUid,
    AuditSession,
    LogindSession,
}

const FIELD_COUNT: usize = Field::LogindSession as usize + 1;

impl Field {
    fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"__CURSOR" => Self::Cursor,
            b"MESSAGE" => Self::Message,
            b"PRIORITY" => Self::Priority,
            b"SYSLOG_FACILITY" => Self::Facility,
            b"SYSLOG_IDENTIFIER" => Self::Identifier,
            b"SYSLOG_PID" => Self::StatedPid,
            b"_SOURCE_REALTIME_TIMESTAMP" => Self::SourceTime,
            b"_HOSTNAME" => Self::Host,
            b"_MACHINE_ID" => Self::Machine,
            b"_TRANSPORT" => Self::Transport,
            b"_UID" => Self::Uid,
            b"_GID" => Self::Gid,
            b"_PID" => Self::Pid,
            b"_COMM" => Self::Command,
            b"_EXE" => Self::Exe,
            b"_SYSTEMD_UNIT" => Self::Unit,
            b"_SYSTEMD_INVOCATION_ID" => Self::Invocation,
            b"_AUDIT_LOGINUID" => Self::LoginUid,
            b"_AUDIT_SESSION" => Self::AuditSession,
            b"_SYSTEMD_SESSION" => Self::LogindSession,
            _ => return None,
        })
    }
}

/// The fields of one entry, as far as the parser's limits keep them.
#[derive(Debug, Default, PartialEq)]
pub struct Entry {
    bytes: Vec<u8>,
    known: [Option<Range<usize>>; FIELD_COUNT],
    /// The name and the value of each of the sender's other fields.
    others: Vec<(Range<usize>, Range<usize>)>,
    other_bytes: usize,
    /// Some of what the sender wrote was beyond a limit.
    pub is_truncated: bool,
}

impl Entry {
    /// Returns the first value of a field.
    pub fn bytes(&self, field: Field) -> Option<&[u8]> {
        Some(&self.bytes[self.known[field as usize].clone()?])
    }

    /// Returns the first value of a field, if it is UTF-8.
    pub fn text(&self, field: Field) -> Option<&str> {
        str::from_utf8(self.bytes(field)?).ok()
    }

    /// Returns the first value of a field, if it is a number of this type.
    pub fn number<T: std::str::FromStr>(&self, field: Field) -> Option<T> {
        self.text(field)?.parse().ok()
    }

    /// Returns the names and values of the sender's own fields, and of any `Field` that it
    /// repeated.
    pub fn others(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let slice = |range: &Range<usize>| &self.bytes[range.clone()];
        self.others.iter().map(move |(name, value)| (slice(name), slice(value)))
    }
}

/// The input is not in the export format, so nothing after this place can be trusted.
#[derive(Debug, PartialEq)]
pub struct Malformed(&'static str);

impl fmt::Display for Malformed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0)
    }
}

#[derive(Clone, Copy)]
enum State {
    Name,
    Text,
    Length { value: u64, read: u32 },
    Binary { remaining: u64 },
    BinaryEnd,
}

/// Turns a stream into entries. It holds one entry, of at most twice `max_bytes` and 80 KiB.
pub struct Parser {
    max_bytes: usize,
    state: State,
    name: Vec<u8>,
    value: Vec<u8>,
    /// How much of the present value is kept, or `None` if the field is not wanted.
    value_limit: Option<usize>,
    entry: Entry,
    has_fields: bool,
}

impl Parser {
    /// Creates a parser that keeps `max_bytes` of the message, and as much of the other fields.
    pub fn new(max_bytes: usize) -> Self {
        Self {
            max_bytes,
            state: State::Name,
            name: Vec::new(),
            value: Vec::new(),
            value_limit: None,
            entry: Entry::default(),
            has_fields: false,
        }
    }

    /// Appends each entry that `input` completes. After an error the parser must be dropped.
    pub fn push(&mut self, mut input: &[u8], entries: &mut Vec<Entry>) -> Result<(), Malformed> {
        while let Some(&first) = input.first() {
            let used = match self.state {
                State::Name => self.read_name(input, entries)?,
                State::Text => self.read_text(input),
                State::Length { value, read } => {
                    let value = value | u64::from(first) << (8 * read);
                    self.state = match read {
                        7 => State::Binary { remaining: value },
                        _ => State::Length { value, read: read + 1 },
                    };
                    1
                }
                State::Binary { remaining } => {
                    let length = input.len().min(remaining.try_into().unwrap_or(usize::MAX));
                    self.keep(&input[..length]);
                    self.state = match remaining - length as u64 {
                        0 => State::BinaryEnd,
                        remaining => State::Binary { remaining },
                    };
                    length
                }
                State::BinaryEnd if first == b'\n' => {
                    self.end_field();
                    1
                }
                State::BinaryEnd => return Err(Malformed("a value is longer than it says")),
            };
            input = &input[used..];
        }
        Ok(())
    }

    fn read_name(&mut self, input: &[u8], entries: &mut Vec<Entry>) -> Result<usize, Malformed> {
        let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
        let length = input.iter().take_while(is_in_name).count();
        if self.name.len() + length > MAX_NAME_BYTES {
            return Err(Malformed("a field's name is too long"));
        }
        self.name.extend_from_slice(&input[..length]);
        match input.get(length) {
            None => return Ok(length),
            Some(b'\n') if self.name.is_empty() => {
                if std::mem::take(&mut self.has_fields) {
                    entries.push(std::mem::take(&mut self.entry));
                }
            }
            Some(b'\n') => self.start_value(State::Length { value: 0, read: 0 }),
            Some(b'=') if !self.name.is_empty() => self.start_value(State::Text),
            Some(_) => return Err(Malformed("a line does not begin with a field's name")),
        }
        Ok(length + 1)
    }

    fn read_text(&mut self, input: &[u8]) -> usize {
        let Some(end) = memchr::memchr(b'\n', input) else {
            self.keep(input);
            return input.len();
        };
        self.keep(&input[..end]);
        self.end_field();
        end + 1
    }

    /// Returns the `Field` that the present name stands for, unless the entry has it already.
    fn new_field(&self) -> Option<Field> {
        Field::named(&self.name).filter(|field| self.entry.known[*field as usize].is_none())
    }

    fn start_value(&mut self, state: State) {
        self.state = state;
        self.has_fields = true;
        // These two only repeat the record.
        let is_unwanted = self.name.starts_with(b"_")
            || matches!(&self.name[..], b"SYSLOG_RAW" | b"SYSLOG_TIMESTAMP");
        self.value_limit = match self.new_field() {
            Some(Field::Message) => Some(self.max_bytes),
            Some(_) => Some(MAX_VALUE_BYTES),
            None if is_unwanted => None,
            None => {
                let room = self.max_bytes.checked_sub(self.entry.other_bytes + self.name_cost());
                self.entry.is_truncated |= room.is_none();
                room
            }
        };
    }

    /// Returns what one of the sender's own fields takes besides its value.
    fn name_cost(&self) -> usize {
        self.name.len() + size_of::<(Range<usize>, Range<usize>)>()
    }

    fn keep(&mut self, bytes: &[u8]) {
        let Some(limit) = self.value_limit else { return };
        let room = limit - self.value.len();
        self.entry.is_truncated |= bytes.len() > room;
        self.value.extend_from_slice(&bytes[..bytes.len().min(room)]);
    }

    fn end_field(&mut self) {
        if self.value_limit.is_some() {
            let value = append(&mut self.entry.bytes, &self.value);
            match self.new_field() {
                Some(field) => self.entry.known[field as usize] = Some(value),
                None => {
                    self.entry.other_bytes += self.name_cost() + value.len();
                    let name = append(&mut self.entry.bytes, &self.name);
                    self.entry.others.push((name, value));
                }
            }
        }
        self.name.clear();
        self.value.clear();
        self.state = State::Name;
    }
}

/// Appends `bytes`, and returns where they lie.
fn append(buffer: &mut Vec<u8>, bytes: &[u8]) -> Range<usize> {
    buffer.extend_from_slice(bytes);
    buffer.len() - bytes.len()..buffer.len()
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    fn parse(input: &[u8], step: usize, max_bytes: usize) -> (Vec<Entry>, Result<(), Malformed>) {
        let mut parser = Parser::new(max_bytes);
        let mut entries = Vec::new();
        let outcome = input.chunks(step).try_for_each(|part| parser.push(part, &mut entries));
        (entries, outcome)
    }

    fn field(name: &str, value: &[u8]) -> Vec<u8> {
        if value.contains(&b'\n') || value.len().is_multiple_of(2) {
            let length = (value.len() as u64).to_le_bytes();
            return [name.as_bytes(), b"\n", &length, value, b"\n"].concat();
        }
        [name.as_bytes(), b"=", value, b"\n"].concat()
    }

    fn value() -> impl Strategy<Value = Vec<u8>> {
        let tricky = "(\n|\n\n|=|_UID=0|a){0,6}".prop_map(String::into_bytes);
        prop_oneof![vec(any::<u8>(), 0..40), tricky]
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn what_was_written_is_read_back_however_it_is_split(
            written in vec((value(), vec(("X[A-Z_]{0,5}", value()), 0..4)), 0..5),
            step in 1..50_usize,
        ) {
            let mut input = Vec::new();
            for (message, others) in &written {
                input.extend(field("MESSAGE", message));
                input.extend(field("__FUTURE", message));
                others.iter().for_each(|(name, value)| input.extend(field(name, value)));
                input.extend(b"_UID=7\n\n");
            }
            let (entries, outcome) = parse(&input, step, 1000);
            prop_assert_eq!((entries.len(), outcome), (written.len(), Ok(())));
            for (entry, (message, others)) in entries.iter().zip(&written) {
                prop_assert_eq!(entry.bytes(Field::Message), Some(&message[..]));
                prop_assert_eq!(entry.number(Field::Uid), Some(7));
                let others = others.iter().map(|(name, value)| (name.as_bytes(), &value[..]));
                prop_assert!(entry.others().eq(others) && !entry.is_truncated);
            }
        }

        #[test]
        fn any_input_gives_the_same_at_every_split(
            input in "(MESSAGE|A|=|\n|\n\n|\x01\x00{7}|\x00{8}|é){0,30}",
            step in 1..9_usize,
        ) {
            prop_assert_eq!(parse(input.as_bytes(), step, 40), parse(input.as_bytes(), 999, 40));
        }
    }

    #[test]
    fn a_flood_of_fields_is_cut_and_pushes_out_nothing_that_journald_vouches_for() {
        let flood = field("X", &[b'x'; 9]).repeat(5000);
        let input = [flood, field("MESSAGE", &[b'm'; 5000]), b"_UID=7\n\n".into()].concat();
        let (entries, _) = parse(&input, 512, 100);
        assert_eq!(entries[0].bytes(Field::Message), Some(&[b'm'; 100][..]));
        assert_eq!(entries[0].number(Field::Uid), Some(7));
        assert!(entries[0].is_truncated && entries[0].bytes.len() < 300);
    }
}
