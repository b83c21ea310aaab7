//! Audit fields from a JSON object in MSG.

use std::borrow::Cow;

use super::event::{Event, Field, Value};
use crate::{
    entry::json::{MAX_DEPTH, Scanner},
    syslog::has_backslash,
};

/// The part of MSG that may be a JSON object. A line that was taken from a list keeps its comma.
#[inline]
pub fn object_in(text: &str) -> Option<&str> {
    let text = text.strip_suffix(',').unwrap_or(text);
    let text = text.strip_prefix("@cee:").map_or(text, str::trim_ascii_start);
    text.starts_with('{').then_some(text)
}

/// Fills the open fields, and makes metadata of the rest. False if MSG is not one object; some may
/// be filled by then.
pub fn read<'a>(text: &'a str, event: &mut Event<'a>) -> bool {
    let Some(object) = object_in(text) else { return false };
    let mut scanner = Scanner::new(object);
    let whole = scanner.object(|name, value| member(name, value, event)).is_some()
        && scanner.peek().is_none();
    if !whole && depth(object) > MAX_DEPTH {
        event.too_deep = true;
    }
    whole
}

fn member<'a>(name: Cow<'a, str>, value: &mut Scanner<'a>, event: &mut Event<'a>) -> Option<()> {
    match (&*name, value.peek()?) {
        ("metadata", b'{') => value.object(|name, value| put(name, None, value.skip()?, event)),
        ("actor" | "resource", b'{') => nested_object(name, value, event),
        ("syslog", b'{') if event.exported_header.is_none() => {
            event.exported_header = Some(value.skip()?);
            Some(())
        }
        ("actor", _) => put(name, Some(Field::ActorId), value.skip()?, event),
        ("resource", _) => put(name, Some(Field::ResourceId), value.skip()?, event),
        (other, _) => {
            let field = Field::named(other);
            put(name, field, value.skip()?, event)
        }
    }
}

fn put<'a>(
    name: Cow<'a, str>,
    field: Option<Field>,
    written: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    if !field.is_some_and(|field| set(field, written, event)) {
        event.metadata.push((name, Value::Json(written.into())));
    }
    Some(())
}

#[inline]
fn set<'a>(field: Field, written: &'a str, event: &mut Event<'a>) -> bool {
    written == "null" || scalar(written).is_some_and(|value| event.set(field, value).is_ok())
}

/// Reads `actor` or `resource`. Members that are no field go to metadata, in an object of the same
/// name.
fn nested_object<'a>(
    parent: Cow<'a, str>,
    value: &mut Scanner<'a>,
    event: &mut Event<'a>,
) -> Option<()> {
    let mut others = String::new();
    value.object(|name, value| {
        let field = match (&*parent, &*name) {
            ("actor", "id") => Some(Field::ActorId),
            ("actor", "type") => Some(Field::ActorType),
            ("actor", "ipAddress" | "ip_address" | "ip") => Some(Field::IpAddress),
            ("resource", "type") => Some(Field::ResourceType),
            ("resource", "id") => Some(Field::ResourceId),
            ("resource", "name") => Some(Field::ResourceName),
            _ => None,
        };
        let written = value.skip()?;
        if !field.is_some_and(|field| set(field, written, event)) {
            others += &format!(",{}:{written}", serde_json::Value::from(name));
        }
        Some(())
    })?;
    if let Some(members) = others.strip_prefix(',') {
        event.metadata.push((parent, Value::Json(format!("{{{members}}}").into())));
    }
    Some(())
}

/// The text of a string, number or boolean that the scanner has passed.
#[inline]
pub fn scalar(written: &str) -> Option<Cow<'_, str>> {
    match written.as_bytes() {
        [b'"', .., b'"'] => Some(unescape(&written[1..written.len() - 1])),
        [b'{' | b'[', ..] | b"null" => None,
        _ => Some(written.into()),
    }
}

/// Half of a surrogate pair, which JavaScript writes for a string cut short, becomes U+FFFD and
/// costs nothing else.
#[inline]
pub fn unescape(escaped: &str) -> Cow<'_, str> {
    if !has_backslash(escaped) {
        return escaped.into();
    }
    let mut units = Vec::with_capacity(escaped.len());
    let mut rest = escaped;
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let (unit, length) = match escape.as_bytes().first() {
            Some(b'u') => (escape.get(1..5).and_then(|hex| u16::from_str_radix(hex, 16).ok()), 5),
            Some(b'b') => (Some(8), 1),
            Some(b'f') => (Some(12), 1),
            Some(b'n') => (Some(10), 1),
            Some(b'r') => (Some(13), 1),
            Some(b't') => (Some(9), 1),
            other => (other.copied().map(u16::from), 1),
        };
        if let Some(unit) = unit {
            units.push(unit);
        }
        rest = escape.get(length..).unwrap_or_default();
    }
    units.extend(rest.encode_utf16());
    String::from_utf16_lossy(&units).into()
}

/// The value at a path such as `user.name`, whether the dots stand for nesting or are part of a
/// name. Of a list it gives the first item, as ECS writes `event.category`.
pub fn find<'a>(object: &'a str, path: &str) -> Option<Cow<'a, str>> {
    let mut found = None;
    Scanner::new(object).object(|name, value| {
        let written = value.skip()?;
        if found.is_none()
            && let Some(rest) = path.strip_prefix(&*name)
        {
            found = find_below(written, rest);
        }
        Some(())
    })?;
    found
}

/// Continues `find` in a member's value. `rest` is what remains of the path after the member's
/// name.
fn find_below<'a>(written: &'a str, rest: &str) -> Option<Cow<'a, str>> {
    if !rest.is_empty() {
        return find(written, rest.strip_prefix('.')?);
    }
    match written.strip_prefix('[') {
        Some(items) => scalar(Scanner::new(items).skip()?),
        None => scalar(written),
    }
}

/// How deeply the brackets of a text nest.
fn depth(text: &str) -> usize {
    let mut level = 0_usize;
    let mut deepest = 0;
    for byte in text.bytes() {
        match byte {
            b'{' | b'[' => level += 1,
            b'}' | b']' => level = level.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(level);
    }
    deepest
}
