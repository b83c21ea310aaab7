//! The text of a JSON string, number or boolean.

use std::borrow::Cow;

use crate::syslog::has_backslash;

/// The text of a string, number or boolean that a scanner has passed.
#[inline]
pub fn scalar(written: &str) -> Option<Cow<'_, str>> {
    match written.as_bytes() {
        [b'"', .., b'"'] => Some(string(&written[1..written.len() - 1])),
        [b'{' | b'[', ..] | b"null" => None,
        _ => Some(written.into()),
    }
}

/// The text between a string's quotes. One with an escape that JSON lacks, as in `CORP\mira`, was
/// never escaped, and so is taken as it stands.
#[inline]
pub fn string(inner: &str) -> Cow<'_, str> {
    if has_backslash(inner) && has_only_json_escapes(inner) {
        return unescape(inner).into();
    }
    inner.into()
}

fn has_only_json_escapes(inner: &str) -> bool {
    let mut rest = inner.as_bytes();
    while let Some(at) = memchr::memchr(b'\\', rest) {
        rest = match &rest[at + 1..] {
            [b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', after @ ..] => after,
            [b'u', after @ ..] => match after.split_at_checked(4) {
                Some((hex, after)) if hex.iter().all(u8::is_ascii_hexdigit) => after,
                _ => return false,
            },
            _ => return false,
        };
    }
    true
}

/// Resolves JSON's escapes, and leaves any other backslash. Half of a surrogate pair, which
/// JavaScript writes for a string cut short, becomes U+FFFD and costs nothing else.
pub fn unescape(escaped: &str) -> String {
    let mut units = Vec::with_capacity(escaped.len());
    let mut rest = escaped;
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let hex = || escape.get(1..5).and_then(|hex| u16::from_str_radix(hex, 16).ok());
        let resolved = match escape.as_bytes().first() {
            Some(b'u') => hex().map(|unit| (unit, 5)),
            Some(b'b') => Some((8, 1)),
            Some(b'f') => Some((12, 1)),
            Some(b'n') => Some((10, 1)),
            Some(b'r') => Some((13, 1)),
            Some(b't') => Some((9, 1)),
            Some(byte @ (b'"' | b'\\' | b'/')) => Some((u16::from(*byte), 1)),
            _ => None,
        };
        let (unit, length) = resolved.unwrap_or((u16::from(b'\\'), 0));
        units.push(unit);
        rest = &escape[length..];
    }
    units.extend(rest.encode_utf16());
    String::from_utf16_lossy(&units)
}
