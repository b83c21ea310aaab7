//! Reads one value of a query: a word, a "quoted phrase", or either with stars around it.

use super::{Diagnostic, pattern::Pattern};

/// The longest value, as written. It bounds the cost of finding a whole word.
const MAX_VALUE_BYTES: usize = 512;
/// What a word processor, or the habits of a shell, put in the place of a double quote.
const OTHER_QUOTES: [char; 6] = ['\'', '\u{2018}', '\u{2019}', '\u{201c}', '\u{201d}', '\u{201e}'];

/// A value, and how it was written.
pub struct Value<'a> {
    pub pattern: Pattern,
    pub written: &'a str,
    /// Whether its quotes hold a star that has no backslash before it.
    pub has_quoted_star: bool,
}

/// Whether this character ends a value that is not in quotes.
pub fn ends_word(character: char) -> bool {
    character.is_whitespace() || matches!(character, '(' | ')')
}

/// Reads the value that begins at byte `start` of `query`.
pub fn read(query: &str, start: usize) -> Result<Value<'_>, Diagnostic> {
    let error = |at: usize, message: &str| Err(Diagnostic::new(query, at, message));
    if query[start..].starts_with(OTHER_QUOTES) {
        return error(start, "expected a word, or a phrase in plain \"double quotes\"");
    }
    let mut pieces = Vec::new();
    let mut piece = String::new();
    let mut has_quoted_star = false;
    let mut at = start;
    while let Some(character) = query[at..].chars().next().filter(|it| !ends_word(*it)) {
        match character {
            '*' => pieces.push(std::mem::take(&mut piece)),
            '"' if piece.is_empty() => {
                let Some(phrase) = read_phrase(&query[at..]) else {
                    return error(at, "this quote is never closed; expected a second \"");
                };
                piece = phrase.text;
                has_quoted_star |= phrase.has_star;
                at += phrase.written_bytes;
                if query[at..].starts_with(|next| next != '*' && !ends_word(next)) {
                    return error(at, "expected a space after the closing quote");
                }
                continue;
            }
            '"' => return error(at, "put all of the value in quotes, and write this one as \\\""),
            _ => piece.push(character),
        }
        at += character.len_utf8();
    }
    if at == start {
        return error(at, "expected a value, with no space before it; * stands for any");
    }
    if query[at..].starts_with('(') {
        return error(at, "expected a space before the bracket, or the whole value in quotes");
    }
    if at - start > MAX_VALUE_BYTES {
        return error(start, &format!("expected a value of at most {MAX_VALUE_BYTES} bytes"));
    }
    pieces.push(piece);
    Ok(Value { pattern: Pattern::new(pieces), written: &query[start..at], has_quoted_star })
}

struct Phrase {
    text: String,
    written_bytes: usize,
    has_star: bool,
}

/// Reads from an opening quote to the closing one. A backslash escapes only a quote, a star or a
/// backslash, so that `"CORP\ana"` means what it seems to.
fn read_phrase(written: &str) -> Option<Phrase> {
    let mut text = String::new();
    let mut has_star = false;
    let mut characters = written.char_indices().skip(1).peekable();
    loop {
        match characters.next()? {
            (at, '"') => return Some(Phrase { text, written_bytes: at + 1, has_star }),
            (_, '\\') => {
                let escaped = characters.next_if(|(_, next)| matches!(next, '"' | '*' | '\\'));
                text.push(escaped.map_or('\\', |(_, next)| next));
            }
            (_, character) => {
                has_star |= character == '*';
                text.push(character);
            }
        }
    }
}

/// Writes a text so that `read` takes it literally, with quotes only where it needs them.
pub fn write(text: &str) -> String {
    let is_plain = |it: char| it.is_alphanumeric() || matches!(it, '_' | '-' | '.' | '@' | '/');
    if text.starts_with(|first| first != '-')
        && text.chars().all(is_plain)
        && !matches!(text, "OR" | "AND" | "NOT")
    {
        return text.into();
    }
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"").replace('*', r"\*"))
}
