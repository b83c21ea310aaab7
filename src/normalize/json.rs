//! Audit fields from a JSON object in MSG, by the names that the entry itself has for them.

mod lenient;
mod object;
mod text;

use std::{borrow::Cow, collections::HashMap};

pub use lenient::LenientScanner;
pub use object::{Member, Object, items, text_of, without_type};
pub use text::{scalar, unescape};

use super::event::{Event, Field, JsonRead, UNPARSED, Value};
use crate::entry::{
    TIMESTAMP_IS_RECEIPT,
    json::{MAX_DEPTH, Scanner, push_string},
};

/// The part of MSG that may be a JSON object. A line that was taken from a list keeps its comma.
#[inline]
pub fn object_in(text: &str) -> Option<&str> {
    let text = text.strip_suffix(',').unwrap_or(text);
    let text = text.strip_prefix("@cee:").map_or(text, str::trim_ascii_start);
    text.starts_with('{').then_some(text)
}

/// The value at a path such as `user.name`, as `Object::find` gives it.
pub fn find<'a>(object: &'a str, path: &str) -> Option<Cow<'a, str>> {
    Object::read(object).find(path)
}

/// Fills the open fields from as much of MSG as is a readable object, and makes metadata of the
/// rest. False, with the event untouched, if MSG is no object.
pub fn read<'a>(text: &'a str, event: &mut Event<'a>) -> bool {
    let Some(object) = object_in(text).and_then(Object::of_message) else { return false };
    fill(&object, event);
    true
}

/// Does what `read` does, in a single scan, for an empty event and strict JSON. False if MSG is
/// not one such object; some fields may be filled by then.
pub fn read_strict<'a>(text: &'a str, event: &mut Event<'a>) -> bool {
    let Some(object) = object_in(text) else { return false };
    let mut scanner = Scanner::new(object);
    let mut seen = SeenNames::default();
    event.json_read = JsonRead::OwnNames;
    let whole = scanner.object(|name, value| strict_member(name, value, &mut seen, event));
    if whole.is_none() || scanner.peek().is_some() {
        event.too_deep |= depth(object) > MAX_DEPTH;
        return false;
    }
    if seen.may_repeat {
        event.clear();
        fill(&Object::read(object), event);
    }
    true
}

/// Notices when two members of one object are for the same part of the entry.
#[derive(Default)]
struct SeenNames {
    bits: u32,
    may_repeat: bool,
}

impl SeenNames {
    /// The bit for `syslog`. Those below it are the fields' numbers.
    const HEADER: u32 = 31;

    #[inline]
    fn note(&mut self, bit: u32) {
        self.may_repeat |= self.bits & (1 << bit) != 0;
        self.bits |= 1 << bit;
    }
}

#[inline]
fn field_named(name: &str) -> Option<Field> {
    match name {
        "actor" => Some(Field::ActorId),
        "resource" => Some(Field::ResourceId),
        _ => Field::named(name),
    }
}

#[inline]
fn nested_field(parent: &str, name: &str) -> Option<Field> {
    match (parent, name) {
        ("actor", "id") => Some(Field::ActorId),
        ("actor", "type") => Some(Field::ActorType),
        ("actor", "ipAddress" | "ip_address" | "ip") => Some(Field::IpAddress),
        ("resource", "type") => Some(Field::ResourceType),
        ("resource", "id") => Some(Field::ResourceId),
        ("resource", "name") => Some(Field::ResourceName),
        _ => None,
    }
}

fn strict_member<'a>(
    name: Cow<'a, str>,
    value: &mut Scanner<'a>,
    seen: &mut SeenNames,
    event: &mut Event<'a>,
) -> Option<()> {
    let field = field_named(&name);
    if let Some(field) = field {
        seen.note(field as u32);
    }
    match (&*name, value.peek()?) {
        ("metadata", b'{') => value.object(|name, value| {
            event.metadata.push((name, Value::Json(value.skip()?.into())));
            Some(())
        }),
        ("actor" | "resource", b'{') => strict_nested(name, value, seen, event),
        ("syslog", b'{') => {
            seen.note(SeenNames::HEADER);
            event.exported_header = Some(value.skip()?);
            Some(())
        }
        _ => {
            let written = value.skip()?;
            if !take(&name, field, written, scalar, event) {
                event.json_read = JsonRead::OtherNames;
                event.metadata.push((name, Value::Json(written.into())));
            }
            Some(())
        }
    }
}

fn strict_nested<'a>(
    parent: Cow<'a, str>,
    value: &mut Scanner<'a>,
    outer: &mut SeenNames,
    event: &mut Event<'a>,
) -> Option<()> {
    let mut others = OtherMembers::default();
    let mut seen = SeenNames::default();
    value.object(|name, value| {
        let field = nested_field(&parent, &name);
        if let Some(field) = field {
            seen.note(field as u32);
        }
        let written = value.skip()?;
        if !field.is_some_and(|field| set(field, written, scalar, event)) {
            others.add(&name, written);
        }
        Some(())
    })?;
    outer.may_repeat |= seen.may_repeat;
    others.keep(parent, event);
    Some(())
}

/// Fills the open fields from an object, and makes metadata of the rest. If a name repeats, only
/// its last value can be a field.
pub fn fill<'a>(object: &Object<'a>, event: &mut Event<'a>) {
    for (member, is_last) in with_last_marked(object) {
        let Member { name, written } = member;
        let is_object = written.starts_with('{');
        match &**name {
            "metadata" if is_object => {
                Object::read(written).members.iter().for_each(|inner| keep(inner, event));
            }
            _ if !is_last => keep(member, event),
            "actor" | "resource" if is_object => fill_nested(member, event),
            "syslog" if is_object && lenient::is_strict(written) => {
                event.exported_header = Some(written);
            }
            _ if take(name, field_named(name), written, text_of, event) => {}
            _ => keep(member, event),
        }
    }
    finish(object, event);
}

/// Makes metadata of every member of an object.
pub fn keep_all<'a>(object: &Object<'a>, event: &mut Event<'a>) {
    object.members.iter().for_each(|member| keep(member, event));
    finish(object, event);
}

fn finish<'a>(object: &Object<'a>, event: &mut Event<'a>) {
    event.json_read = JsonRead::OtherNames;
    event.metadata.extend(object.unread.map(|text| (UNPARSED.into(), Value::Text(text.into()))));
}

fn fill_nested<'a>(parent: &Member<'a>, event: &mut Event<'a>) {
    let mut others = OtherMembers::default();
    for (Member { name, written }, is_last) in with_last_marked(&Object::read(parent.written)) {
        let field = nested_field(&parent.name, name).filter(|_| is_last);
        if !written.is_empty() && !field.is_some_and(|field| set(field, written, text_of, event)) {
            others.add(name, &lenient::to_strict(written));
        }
    }
    others.keep(parent.name.clone(), event);
}

/// Each member, and whether it is the last of its name.
fn with_last_marked<'object, 'a>(
    object: &'object Object<'a>,
) -> impl Iterator<Item = (&'object Member<'a>, bool)> {
    let members = object.members.iter().enumerate();
    let last: HashMap<_, _> = members.clone().map(|(at, member)| (&*member.name, at)).collect();
    members.map(move |(at, member)| (member, last[&*member.name] == at))
}

fn keep<'a>(member: &Member<'a>, event: &mut Event<'a>) {
    if !member.written.is_empty() {
        let value = Value::Json(lenient::to_strict(member.written));
        event.metadata.push((member.name.clone(), value));
    }
}

/// Gives the event a member of the outermost object, and returns whether it had a use for it.
#[inline]
fn take<'a>(
    name: &str,
    field: Option<Field>,
    written: &'a str,
    text: impl FnOnce(&'a str) -> Option<Cow<'a, str>>,
    event: &mut Event<'a>,
) -> bool {
    if let Some(field) = field {
        return set(field, written, text, event);
    }
    let is_mark = name == TIMESTAMP_IS_RECEIPT && written == "true";
    event.timestamp_is_receipt |= is_mark;
    is_mark
}

#[inline]
fn set<'a>(
    field: Field,
    written: &'a str,
    text: impl FnOnce(&'a str) -> Option<Cow<'a, str>>,
    event: &mut Event<'a>,
) -> bool {
    if written == "null" {
        return true;
    }
    let is_set = text(written).is_some_and(|value| event.set(field, value).is_ok());
    if is_set && field == Field::Timestamp && !written.starts_with('"') {
        event.written_time = Some(Value::Json(written.into()));
    }
    is_set
}

/// The members of `actor` or `resource` that are no field. They go to metadata, in an object of the
/// same name.
#[derive(Default)]
struct OtherMembers(Vec<u8>);

impl OtherMembers {
    fn add(&mut self, name: &str, json: &str) {
        self.0.push(if self.0.is_empty() { b'{' } else { b',' });
        push_string(&mut self.0, name);
        self.0.push(b':');
        self.0.extend_from_slice(json.as_bytes());
    }

    #[inline]
    fn keep<'a>(self, parent: Cow<'a, str>, event: &mut Event<'a>) {
        if !self.0.is_empty() {
            let object = String::from_utf8_lossy(&self.0).into_owned() + "}";
            event.metadata.push((parent, Value::Json(object.into())));
        }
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
