//! Masks in audit records. They see each value decoded, and a command as one line.
//!
//! A secret is replaced in the record itself, in the encoding that it has there. The record stays
//! well formed, and every field is then read from the masked record.

use std::ops::Range;

use super::records::record_in_line;
use crate::{
    entry::Micros,
    normalize::mask::{self, Mask, REPLACEMENT, range_in, secrets_in},
    syslog::{
        Dialect, Message,
        auditd::{self, Arguments, Field, Record, as_text, decode_hex, fields},
    },
};

/// `REPLACEMENT` in hexadecimal.
const ENCODED_REPLACEMENT: &str = "2A2A2A";
/// In a field that is not known to hold a string, fewer digits than this are taken for a number.
const MIN_UNKNOWN_STRING_DIGITS: usize = 12;

/// A line that holds an audit record.
struct Line<'a> {
    text: &'a str,
    kind: &'a str,
    /// Where the stamp begins in `text`. `None` if the record is only quoted there, and so will not
    /// be read as one.
    stamp_start: Option<usize>,
    fields: Vec<Field<'a>>,
}

/// A field's value, and where its decoded bytes begin in a longer text.
#[derive(Clone, Copy)]
struct Part<'a> {
    start: usize,
    written: &'a str,
    is_hex: bool,
}

/// The parts of a record that are to be replaced.
struct Redactions<'a> {
    masks: &'a [Mask],
    record: &'a str,
    /// Each range, and whether it lies in hexadecimal.
    ranges: Vec<(Range<usize>, bool)>,
}

/// Does what `mask::apply` does, for any record, and also decodes the audit records in it.
#[inline]
pub fn apply(masks: &[Mask], record: &str, dialect: &Dialect) -> Option<String> {
    if masks.is_empty() {
        return None;
    }
    if !record.contains("audit") {
        return mask::apply(masks, record, dialect);
    }
    let texts = record.split('\n').filter(|text| !text.trim_matches(['\0', '\r']).is_empty());
    let lines: Vec<_> = texts.map(|text| Line::read(text, dialect)).collect();
    let is_event =
        lines.iter().all(|line| line.as_ref().is_some_and(|it| it.stamp_start.is_some()));
    let lines: Vec<_> = lines.into_iter().flatten().collect();
    let mut redactions = Redactions { masks, record, ranges: Vec::new() };
    redactions.find_in_decoded_values(&lines);
    if is_event {
        for line in &lines {
            redactions.find_in_written_line(line);
        }
        return redactions.replace();
    }
    // The text around the records has a shape of its own, which the usual masking keeps.
    let masked = redactions.replace();
    mask::apply(masks, masked.as_deref().unwrap_or(record), dialect).or(masked)
}

impl<'a> Line<'a> {
    fn read(text: &'a str, dialect: &Dialect) -> Option<Self> {
        if let Some(record) = record_in_line(text, dialect) {
            let stamp_start = Some(range_in(text, record.stamp).start);
            return Some(Self {
                text,
                kind: record.kind,
                stamp_start,
                fields: fields::read(record.body),
            });
        }
        let (kind, body) = match Record::quoted_in(text) {
            Some(record) => (record.kind, record.body),
            None => {
                let mut message = Message::default();
                message.read(text, dialect, Micros::default());
                auditd::as_journal_shows_it(&message)?
            }
        };
        let mut fields = fields::read(body);
        // Any other value may be part of what surrounds the record, such as the escapes of JSON.
        fields.retain(|field| field.is_quoted || field.looks_like_hex());
        Some(Self { text, kind, stamp_start: None, fields })
    }

    /// Whether a value is searched decoded. Any program can make up a field, so what decodes to
    /// text counts too.
    fn is_hex(&self, field: &Field) -> bool {
        field.is_encoded(self.kind)
            || (field.written.len() >= MIN_UNKNOWN_STRING_DIGITS
                && field.looks_like_hex()
                && str::from_utf8(&decode_hex(field.written)).is_ok())
    }
}

impl<'a> Redactions<'a> {
    fn find_in_decoded_values(&mut self, lines: &[Line<'a>]) {
        let mut arguments = Arguments::default();
        let mut parts = Vec::new();
        for field in lines.iter().filter(|line| line.kind == "EXECVE").flat_map(|it| &it.fields) {
            if let Some(start) = arguments.add(field) {
                parts.push(Part {
                    start,
                    written: field.written,
                    is_hex: field.is_encoded("EXECVE"),
                });
            }
        }
        let in_command = secrets_in_command(self.masks, &arguments.bytes);
        self.add(&parts, &in_command);
        // Only the first title is compared with the command, which keeps the time linear.
        let mut command = Some(&arguments.bytes);
        for line in lines {
            for field in &line.fields {
                if field.name == "proctitle"
                    && command.take().is_some_and(|it| it.starts_with(&field.bytes(line.kind)))
                {
                    // The kernel cuts a title short, and a secret that is cut may match no mask.
                    let part =
                        Part { start: 0, written: field.written, is_hex: line.is_hex(field) };
                    self.add(&[part], &in_command);
                }
                if line.kind != "EXECVE" || field.argument_number().is_none() {
                    self.find_in_value(line, field);
                }
            }
        }
    }

    fn find_in_value(&mut self, line: &Line<'a>, field: &Field<'a>) {
        let is_hex = line.is_hex(field);
        let bytes = if is_hex { decode_hex(field.written) } else { field.written.into() };
        let secrets = match field.name {
            "proctitle" => secrets_in_command(self.masks, &bytes),
            // sudo joins the arguments with spaces.
            "cmd" => {
                let arguments = bytes.iter().map(|byte| if *byte == b' ' { 0 } else { *byte });
                secrets_in_command(self.masks, &Vec::from_iter(arguments))
            }
            // The bytes of an address are not its text, so it is hidden as a whole.
            "saddr" if is_hex && !secrets_in(self.masks, &field.text(line.kind)).is_empty() => {
                std::iter::once(0..bytes.len()).collect()
            }
            _ => secrets_in_bytes(self.masks, &bytes),
        };
        self.add(&[Part { start: 0, written: field.written, is_hex }], &secrets);
    }

    /// Finds what masks see in the line as it is written, such as the value of a field that one
    /// names. Quotes and the stamp stay, and a match that begins in a field counts for that field.
    fn find_in_written_line(&mut self, line: &Line<'a>) {
        let offset = range_in(self.record, line.text).start;
        let header_end = line.stamp_start.unwrap_or_default();
        let value_of = |field: &Field| range_in(line.text, field.written);
        for secret in secrets_in(self.masks, line.text) {
            let mut add = |within: Range<usize>, is_hex| {
                let range = secret.start.max(within.start)..secret.end.min(within.end);
                if !range.is_empty() {
                    self.ranges.push((offset + range.start..offset + range.end, is_hex));
                }
            };
            add(0..header_end, false);
            let end_of = |field: &Field| value_of(field).end + usize::from(field.is_quoted);
            let first = line.fields.partition_point(|field| end_of(field) <= secret.start);
            for field in &line.fields[first..] {
                let name = range_in(line.text, field.name);
                let value = value_of(field);
                if name.start >= secret.end {
                    break;
                }
                if name.start <= secret.start && secret.end <= name.end {
                    add(name.clone(), false);
                }
                // Some of the digits of an encoded string match only by chance.
                let is_whole = secret.start <= value.start && value.end <= secret.end;
                if is_whole || !field.is_encoded(line.kind) {
                    add(value, field.is_encoded(line.kind));
                }
                if !name.is_empty() && name.start <= secret.start {
                    break;
                }
            }
        }
    }

    /// Notes where the `secrets` of a decoded text are written. `parts` are in order.
    fn add(&mut self, parts: &[Part<'a>], secrets: &[Range<usize>]) {
        for secret in secrets {
            let first = parts.partition_point(|part| part.start <= secret.start).saturating_sub(1);
            for part in parts[first..].iter().take_while(|part| part.start < secret.end) {
                let width = if part.is_hex { 2 } else { 1 };
                let start = secret.start.saturating_sub(part.start) * width;
                let start = part.written.floor_char_boundary(start);
                let end = part.written.ceil_char_boundary((secret.end - part.start) * width);
                if start < end {
                    self.ranges
                        .push((range_in(self.record, &part.written[start..end]), part.is_hex));
                }
            }
        }
    }

    fn replace(mut self) -> Option<String> {
        self.ranges.sort_by_key(|(range, _)| range.start);
        let mut masked = String::new();
        // The end of the last redaction. Redactions that touch or overlap become one.
        let mut copied = None;
        for (range, is_hex) in self.ranges {
            if copied.is_none_or(|copied| copied < range.start) {
                masked.push_str(&self.record[copied.unwrap_or(0)..range.start]);
                masked.push_str(if is_hex { ENCODED_REPLACEMENT } else { REPLACEMENT });
            }
            copied = copied.max(Some(range.end));
        }
        Some(masked + &self.record[copied?..])
    }
}

/// Finds the secrets of a command whose arguments are divided by NULs: in the whole line, and in
/// each argument by itself.
fn secrets_in_command(masks: &[Mask], arguments: &[u8]) -> Vec<Range<usize>> {
    let line: Vec<u8> =
        arguments.iter().map(|byte| if *byte == 0 { b' ' } else { *byte }).collect();
    let mut secrets = secrets_in_bytes(masks, &line);
    secrets.sort_by_key(|secret| secret.start);
    let mut found = Vec::new();
    let mut start = 0;
    for argument in arguments.split(|byte| *byte == 0) {
        let end = start + argument.len();
        let mut own = secrets_in_bytes(masks, argument);
        let of_line = secrets[secrets.partition_point(|secret| secret.start < start)..].iter();
        let of_line = of_line.take_while(|secret| secret.start < end);
        own.extend(of_line.map(|secret| secret.start - start..secret.end.min(end) - start));
        own.extend(rest_of_value(argument, &own));
        found.extend(own.into_iter().map(|secret| start + secret.start..start + secret.end));
        start = end + 1;
    }
    secrets.extend(found);
    secrets
}

/// Returns the rest of an argument if one of its `secrets` goes on there. In text a space or `&`
/// ends a value, but the argument `--password=open sesame` is all one value. That does not hold for
/// a later word of a script, or for a parameter of a URL.
fn rest_of_value(argument: &[u8], secrets: &[Range<usize>]) -> Option<Range<usize>> {
    let first =
        |is_wanted: fn(&u8) -> bool| argument.iter().position(is_wanted).unwrap_or(usize::MAX);
    let first_space = first(u8::is_ascii_whitespace);
    let query_start = first(|byte| matches!(byte, b'?' | b'&'));
    let goes_on = |secret: &&Range<usize>| match argument.get(secret.end) {
        Some(b'&') => secret.start <= first_space.min(query_start),
        Some(next) => next.is_ascii_whitespace() && secret.start <= first_space,
        None => false,
    };
    Some(secrets.iter().filter(goes_on).map(|secret| secret.end).min()?..argument.len())
}

/// Finds secrets in the text that an entry shows for these bytes, and returns ranges of the bytes.
fn secrets_in_bytes(masks: &[Mask], bytes: &[u8]) -> Vec<Range<usize>> {
    if let Ok(text) = str::from_utf8(bytes) {
        return secrets_in(masks, text);
    }
    let mut text = String::new();
    // For each byte of the text, the offset of the byte that it came from.
    let mut origins = Vec::new();
    let mut offset = 0;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        origins.extend(offset..offset + chunk.valid().len());
        offset += chunk.valid().len();
        for byte in chunk.invalid() {
            text.push_str(&as_text(&[*byte]));
            origins.resize(text.len(), offset);
            offset += 1;
        }
    }
    origins.push(offset);
    secrets_in(masks, &text).into_iter().map(|it| origins[it.start]..origins[it.end]).collect()
}
