//! Finds where a piece of JSON ends. Each function takes the text from there on and gives what
//! follows the piece, or `None` if it is not JSON.

use wide::u8x16;

/// Skips any value. `depth` is how many more levels of non-empty objects and lists are allowed.
#[inline(always)]
pub fn value(text: &[u8], depth: usize) -> Option<&[u8]> {
    match text {
        [b'"', rest @ ..] => string(rest),
        [b'{', rest @ ..] => items::<b'}'>(rest, depth),
        [b'[', rest @ ..] => items::<b']'>(rest, depth),
        _ => literal(text),
    }
}

/// Skips the rest of an object or a list. `text` starts after the opening bracket.
fn items<const CLOSE: u8>(text: &[u8], depth: usize) -> Option<&[u8]> {
    if let Some(rest) = punctuation(CLOSE, text) {
        return Some(rest);
    }
    let mut rest = text;
    let depth = depth.checked_sub(1)?;
    loop {
        if CLOSE == b'}' {
            rest = punctuation(b':', string(punctuation(b'"', rest)?)?)?;
        }
        rest = value(skip_space(rest), depth)?;
        match punctuation(b',', rest) {
            Some(next) => rest = next,
            None => return punctuation(CLOSE, rest),
        }
    }
}

#[inline(always)]
fn punctuation(wanted: u8, text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix(&[wanted]).or_else(|| skip_space(text).strip_prefix(&[wanted]))
}

#[inline(always)]
fn skip_space(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\n' | b'\r', rest @ ..] = text {
        text = rest;
    }
    text
}

/// Skips the rest of a string. `text` starts after the opening quote.
#[inline(always)]
pub fn string(mut text: &[u8]) -> Option<&[u8]> {
    loop {
        text = match text.get(plain_prefix(text)..)? {
            [b'"', rest @ ..] => return Some(rest),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', rest @ ..] => rest,
            [b'\\', b'u', hex @ ..] if hex.get(..4)?.iter().all(u8::is_ascii_hexdigit) => &hex[4..],
            _ => return None,
        };
    }
}

/// Skips a number, `true`, `false` or `null`.
pub fn literal(text: &[u8]) -> Option<&[u8]> {
    let is_part = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
    let (word, rest) = text.split_at(text.iter().take_while(is_part).count());
    let is_usual = match word {
        [b'0'..=b'9'] | b"true" | b"false" | b"null" => true,
        [b'1'..=b'9', digits @ ..] => digits.iter().all(u8::is_ascii_digit),
        _ => false,
    };
    (is_usual || serde_json::from_slice::<serde::de::IgnoredAny>(word).is_ok()).then_some(rest)
}

/// The length of the prefix that holds no quote, backslash or control byte.
#[inline(always)]
pub fn plain_prefix(bytes: &[u8]) -> usize {
    let mut rest = bytes;
    while let Some((chunk, after)) = rest.split_first_chunk() {
        if let Some(at) = first_special(chunk) {
            return bytes.len() - rest.len() + at;
        }
        rest = after;
    }
    if is_all_plain(rest) {
        return bytes.len();
    }
    bytes.len() - rest.len()
        + rest.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)).count()
}

/// A quick yes for most texts of under sixteen bytes: their two ends cover them, so no loop depends
/// on their length.
#[inline(always)]
fn is_all_plain(short: &[u8]) -> bool {
    let ends = if let (Some(first), Some(last)) =
        (short.first_chunk::<8>(), short.last_chunk::<8>())
    {
        [*first, *last].as_flattened().try_into()
    } else if let (Some(first), Some(last)) = (short.first_chunk::<4>(), short.last_chunk::<4>()) {
        [*first, *last, *first, *last].as_flattened().try_into()
    } else {
        return false;
    };
    ends.is_ok_and(|ends: [u8; 16]| first_special(&ends).is_none())
}

#[inline(always)]
fn first_special(chunk: &[u8; 16]) -> Option<usize> {
    let bytes = u8x16::from_array(*chunk);
    let all = u8x16::splat;
    let special =
        bytes.simd_eq(all(b'"')) | bytes.simd_eq(all(b'\\')) | bytes.min(all(0x1f)).simd_eq(bytes);
    let mask = special.to_bitmask();
    (mask != 0).then(|| mask.trailing_zeros() as usize)
}
