//! The members of a JSON object, which may be damaged, and values by their path.

use std::borrow::Cow;

use super::{
    lenient::{LenientScanner, is_strict},
    text,
};

/// One member of an object.
pub struct Member<'a> {
    pub name: Cow<'a, str>,
    /// The value as written. If it is a damaged object or list, this runs to the end of the text.
    /// Any other damaged value is empty.
    pub written: &'a str,
}

/// The members of an object, up to its end or its first damage. Of those that share a name, the
/// last counts.
#[derive(Default)]
pub struct Object<'a> {
    pub members: Vec<Member<'a>>,
    /// The text from the damage on, or behind the object. It is empty if only brackets are missing.
    pub unread: Option<&'a str>,
    is_closed: bool,
    is_too_deep: bool,
}

impl<'a> Object<'a> {
    /// Reads the object that `text` begins with. Any other text gives one without members.
    pub fn read(text: &'a str) -> Self {
        let mut scanner = LenientScanner::new(text);
        let mut members = Vec::new();
        let whole = scanner.object(|name, value| {
            let ahead = value.ahead();
            let whole = value.skip();
            let damaged = if ahead.starts_with(['{', '[']) { ahead } else { "" };
            members.push(Member { name, written: whole.unwrap_or(damaged) });
            whole.map(drop)
        });
        let unread = Some(scanner.unread()).filter(|text| whole.is_none() || !text.is_empty());
        Self { members, unread, is_closed: whole.is_some(), is_too_deep: scanner.is_too_deep() }
    }

    /// Reads an object that is a record's message. `None` if it has no members, nests too deep, or
    /// is only an inner part of a longer text, as the second half of a split line may be.
    pub fn of_message(text: &'a str) -> Option<Self> {
        let object = Self::read(text);
        let continues_as_json = |text: &str| match text.strip_prefix(',') {
            Some(next) => next.trim_ascii_start().starts_with(['"', '{', '[']),
            None => text.starts_with(['}', ']']),
        };
        let is_inner = object.is_closed && object.unread.is_some_and(continues_as_json);
        (!object.members.is_empty() && !object.is_too_deep && !is_inner).then_some(object)
    }

    /// Reads an object, or a list of `{"key": ..., "value": ...}` as OpenTelemetry writes one.
    pub fn of_attributes(text: &'a str) -> Self {
        if !text.starts_with('[') {
            return Self::read(text);
        }
        let attribute = |item| {
            let item = Self::read(item);
            let name = item.text("key").or_else(|| item.text("Key"))?;
            let value = item.written("value").or_else(|| item.written("Value"))?;
            Some(Member { name, written: without_type(value) })
        };
        Self { members: items(text).into_iter().filter_map(attribute).collect(), ..Self::default() }
    }

    /// Returns the value of a member as written.
    pub fn written(&self, name: &str) -> Option<&'a str> {
        self.members.iter().rfind(|member| member.name == name).map(|member| member.written)
    }

    /// Returns the text of a member that is a string, a number or a boolean, unless it is blank.
    pub fn text(&self, name: &str) -> Option<Cow<'a, str>> {
        text_of(self.written(name)?).filter(|text| !text.trim().is_empty())
    }

    /// Returns the text at a path such as `user.name`, whether the dots stand for nesting or are
    /// part of a name. Of a list it gives the first item, as ECS writes `event.category`.
    pub fn find(&self, path: &str) -> Option<Cow<'a, str>> {
        let nested = path.match_indices('.').find_map(|(dot, _)| {
            Self::of_attributes(self.written(&path[..dot])?).find(&path[dot + 1..])
        });
        nested.or_else(|| {
            let written = self.written(path)?;
            text_of(if written.starts_with('[') { items(written).first()? } else { written })
        })
    }
}

/// Returns the text of a string, a number or a boolean. A word such as `NaN` has none.
pub fn text_of(written: &str) -> Option<Cow<'_, str>> {
    text::scalar(written).filter(|_| written.starts_with('"') || is_strict(written))
}

/// Returns the whole items of a list, as written.
pub fn items(list: &str) -> Vec<&str> {
    let mut items = Vec::new();
    LenientScanner::new(list).list(|item| item.skip().map(|written| items.push(written)));
    items
}

/// Returns the value that OpenTelemetry wraps with its type, as in `{"stringValue": "ana"}`.
pub fn without_type(written: &str) -> &str {
    let wrapper = Object::read(written);
    let names = ["stringValue", "intValue", "boolValue", "doubleValue", "Value"];
    names.iter().find_map(|name| wrapper.written(name)).unwrap_or(written)
}
