//! Splits the body of an audit record into its fields.

use crate::syslog::scan::word;

/// auditd puts the byte 0x1D before the names that it has looked up. rsyslog writes it like this.
const ESCAPED_SEPARATOR: &str = "#035";

/// Who wrote a field, which decides how far it can be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// The kernel, or auditd in a record about itself.
    Kernel,
    /// The reporting program, inside `msg='...'`.
    Program,
    /// auditd, which adds names in capitals with `log_format = ENRICHED`.
    Enriched,
}

/// One `name=value`, or a word that has no name. Both parts are slices of the record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field<'a> {
    /// Empty for a word of free text.
    pub name: &'a str,
    /// The value without its quotes, and not yet decoded.
    pub written: &'a str,
    pub is_quoted: bool,
    pub origin: Origin,
}

impl Field<'_> {
    /// Whether the value has the form of an encoded string: bare, and in upper-case hexadecimal.
    pub fn looks_like_hex(&self) -> bool {
        let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'A'..=b'F');
        !self.is_quoted && self.written.len() >= 2 && self.written.bytes().all(is_digit)
    }
}

/// Returns the fields of a record's body in order. This never fails, and takes linear time.
pub fn read(body: &str) -> Vec<Field<'_>> {
    let mut fields = Vec::new();
    let mut rest = without_separators(body);
    while !rest.is_empty() {
        if let Some(opened) = rest.strip_prefix("msg='") {
            let (message, after) = split_message(opened);
            read_message(message, &mut fields);
            rest = after;
        } else {
            let mut field = take_field(&mut rest, Origin::Kernel);
            if field.name.starts_with(|first: char| first.is_ascii_uppercase()) {
                field.origin = Origin::Enriched;
            }
            fields.push(field);
        }
        rest = without_separators(rest);
    }
    fields
}

fn starts_with_separator(text: &[u8]) -> bool {
    text.first().is_some_and(|byte| *byte <= b' ') || text.starts_with(ESCAPED_SEPARATOR.as_bytes())
}

fn without_separators(mut text: &str) -> &str {
    while starts_with_separator(text.as_bytes()) {
        text = text.strip_prefix(ESCAPED_SEPARATOR).unwrap_or_else(|| &text[1..]);
    }
    text
}

/// Splits at the quote that closes `msg='`. The kernel does not escape what a program reports, so
/// only the last such quote is its own.
fn split_message(text: &str) -> (&str, &str) {
    let closes = |at: &usize| {
        let after = &text.as_bytes()[at + 1..];
        after.is_empty() || starts_with_separator(after)
    };
    match memchr::memrchr_iter(b'\'', text.as_bytes()).find(closes) {
        Some(end) => (&text[..end], &text[end + 1..]),
        None => (text, ""),
    }
}

fn read_message<'a>(message: &'a str, fields: &mut Vec<Field<'a>>) {
    let mut rest = without_separators(message);
    while !rest.is_empty() {
        let before = rest;
        let mut field = take_field(&mut rest, Origin::Program);
        if !field.name.is_empty() && !field.is_quoted && !field.looks_like_hex() {
            // Programs write values of several words without quotes, as in `op=adding user id=7`.
            let start = before.len() - rest.len() - field.written.len();
            while let Some(after) = after_plain_word(rest) {
                rest = after;
            }
            field.written = &before[start..before.len() - rest.len()];
        }
        // Old versions of PAM write `(hostname=?, addr=192.0.2.1, terminal=ssh res=failed)`.
        field.name = field.name.trim_start_matches('(');
        if matches!(field.name, "hostname" | "addr" | "res") {
            field.written = field.written.trim_end_matches([',', ')']);
        }
        fields.push(field);
        rest = without_separators(rest);
    }
}

/// Passes a space and a word, unless that word is a field or mere punctuation.
fn after_plain_word(text: &str) -> Option<&str> {
    let text = text.strip_prefix(' ')?;
    let next = word(text).0;
    let is_plain = !next.contains('=') && next.contains(char::is_alphanumeric);
    is_plain.then(|| &text[next.len()..])
}

/// Takes one field or word from a text that begins with no separator.
fn take_field<'a>(text: &mut &'a str, origin: Origin) -> Field<'a> {
    let whole = *text;
    let name_end = end_of_word(whole, b'=');
    if name_end == 0 || !whole[name_end..].starts_with('=') {
        let (written, rest) = whole.split_at(end_of_word(whole, b' '));
        *text = rest;
        return Field { name: &whole[..0], written, is_quoted: false, origin };
    }
    let name = &whole[..name_end];
    let value = &whole[name_end + 1..];
    // A string that holds a quote is written in hexadecimal, so there are no escapes.
    if let Some(quoted) = value.strip_prefix('"') {
        let (written, rest) = quoted.split_once('"').unwrap_or((quoted, ""));
        *text = rest;
        return Field { name, written, is_quoted: true, origin };
    }
    let end = if name == "SADDR" && value.starts_with('{') {
        value.rfind('}').map_or(value.len(), |brace| brace + 1)
    } else {
        end_of_word(value, b'"')
    };
    *text = &value[end..];
    Field { name, written: &value[..end], is_quoted: false, origin }
}

/// Returns the offset of the first separator or of `stop`, or else the length.
fn end_of_word(text: &str, stop: u8) -> usize {
    let bytes = text.as_bytes();
    let is_end = |at: &usize| bytes[*at] == stop || starts_with_separator(&bytes[*at..]);
    (0..bytes.len()).find(is_end).unwrap_or(bytes.len())
}
