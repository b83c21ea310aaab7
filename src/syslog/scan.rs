//! Splits words and quoted values off the front of a text.

use std::borrow::Cow;

/// Whether `text` contains a backslash. Values are short and rarely have one, so a loop with no
/// early exit, which compiles to vector code, is quickest.
#[inline]
pub fn has_backslash(text: &str) -> bool {
    text.bytes().fold(false, |found, byte| found | (byte == b'\\'))
}

/// The text before the first space, and the text after it.
#[inline]
pub fn word(text: &str) -> (&str, &str) {
    match text.bytes().position(|byte| byte == b' ') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => (text, ""),
    }
}

/// Returns the offset of the first quote that no backslash escapes.
#[inline]
pub fn closing_quote(bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at);
        }
        at += 2;
    }
}

/// Resolves the escapes of RFC 5424: `\"`, `\\` and `\]`. Any other backslash stands for itself, as
/// in `CORP\nadia`.
#[inline]
pub fn unescape(escaped: &str) -> Cow<'_, str> {
    if !has_backslash(escaped) {
        return Cow::Borrowed(escaped);
    }
    let mut text = String::with_capacity(escaped.len());
    let mut characters = escaped.chars().peekable();
    while let Some(character) = characters.next() {
        let meant =
            characters.next_if(|next| character == '\\' && matches!(next, '"' | '\\' | ']'));
        text.push(meant.unwrap_or(character));
    }
    Cow::Owned(text)
}
