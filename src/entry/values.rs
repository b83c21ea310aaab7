//! The values of a body, as `--text` and `--subject` search them. `rawBase64` is searched decoded.

use std::{borrow::Cow, sync::LazyLock};

use base64::{Engine, engine::general_purpose::STANDARD};
use memchr::memmem::Finder;

use super::{
    json::{self, Scanner},
    word,
};
use crate::text;

/// How the member for a record that is not UTF-8 begins.
pub const RAW_BASE64: &str = r#""rawBase64":"#;

/// Decodes the value of `rawBase64`. Text that is no base64 is returned as it is.
pub fn decode_raw(encoded: &str) -> String {
    match STANDARD.decode(encoded) {
        Ok(bytes) => text::decode_mixed(&bytes, encoding_rs::WINDOWS_1252),
        Err(_) => encoded.into(),
    }
}

fn has_raw_base64(json: &[u8]) -> bool {
    static FINDER: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(RAW_BASE64));
    FINDER.find(json).is_some()
}

/// Whether `test` holds for any value in a body, at any depth.
pub fn any(body: &str, test: impl FnMut(&str) -> bool) -> bool {
    if has_raw_base64(body.as_bytes()) {
        return any_except(body, |_, _| false, test);
    }
    json::any_value(body, test)
}

/// Gives `each` every text in which `--text` or `--subject` can match: each value, and what it
/// becomes without its sender's escapes.
pub fn visit_searchable(body: &str, mut each: impl FnMut(&str)) {
    any(body, |value| {
        each(value);
        if let Cow::Owned(meant) = word::unescaped(value) {
            each(&meant);
        }
        false
    });
}

/// Does what `any` does, but passes over the members that classify an entry. These name nobody, so
/// the user `admin` is not found in every event of that category.
pub fn any_that_may_name_a_person(body: &str, test: impl FnMut(&str) -> bool) -> bool {
    let classifies = |outer: &str, inner: Option<&str>| {
        matches!(
            (outer, inner),
            ("id" | "timestamp" | "action" | "category" | "severity", None)
                | ("success" | "truncated" | "masked", None)
                | ("actor" | "resource", Some("type"))
                | ("syslog", Some("facility" | "level"))
                | ("source", Some("listener"))
        )
    };
    any_except(body, classifies, test)
}

/// `is_left_out` is asked of each member's name, and then of each name one level below.
fn any_except(
    body: &str,
    is_left_out: impl Fn(&str, Option<&str>) -> bool,
    mut test: impl FnMut(&str) -> bool,
) -> bool {
    let mut is_found = false;
    // `None` ends the walk at the first match.
    let mut visit = |outer: &str, inner: Option<&str>, value: &mut Scanner<'_>| {
        if outer == "rawBase64" && inner.is_none() {
            is_found = value.scalar()?.is_some_and(|encoded| test(&decode_raw(&encoded)));
        } else {
            let written = value.skip()?;
            is_found = !is_left_out(outer, inner) && json::any_value(written, &mut test);
        }
        if is_found { None } else { Some(()) }
    };
    Scanner::new(body).object(|outer, value| {
        if value.peek()? == b'{' {
            return value.object(|inner, value| visit(&outer, Some(&inner), value));
        }
        visit(&outer, None, value)
    });
    is_found
}

/// Whether every value in this JSON is spelled as it reads, but for quotes, backslashes and control
/// characters.
pub fn is_plain(json: &[u8]) -> bool {
    static ESCAPES: LazyLock<[Finder<'static>; 2]> =
        LazyLock::new(|| [Finder::new(r"\u"), Finder::new(r"\/")]);
    json.is_ascii()
        && ESCAPES.iter().all(|escape| escape.find(json).is_none())
        && !has_raw_base64(json)
        && !memchr::memchr2_iter(b'%', b'#', json).any(|at| may_begin_escape(&json[at..]))
}

/// The text may be cut short.
fn may_begin_escape(text: &[u8]) -> bool {
    match text {
        [b'#', next, ..] => *next == b'0',
        _ => text.iter().skip(1).take(2).all(u8::is_ascii_hexdigit),
    }
}

/// The stretches of a text that plain JSON holds unchanged.
pub fn plain_runs(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter| matches!(letter, '"' | '\\' | ..' '))
}

/// The longest of those stretches. Plain JSON that lacks it cannot hold the text.
pub fn longest_plain_run(text: &str) -> &str {
    plain_runs(text).max_by_key(|run| run.len()).unwrap_or_default()
}
