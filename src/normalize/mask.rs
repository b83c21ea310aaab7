//! Takes secrets out of a record before anything else reads it, so that no field can hold one.
//!
//! In structured data and JSON only values are replaced. The record keeps its shape, and with it
//! its audit fields.

use std::ops::Range;

use regex::Regex;
use serde::Deserialize;

use super::{
    json, stated,
    written::{Fault, Names, compile},
};
use crate::{
    entry::{
        Micros,
        json::{Scanner, is_one_object},
    },
    syslog::{Dialect, Message},
};

const REPLACEMENT: &str = "***";

/// A `[[mask]]` table.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mask {
    pub name: Option<String>,
    pattern: Option<String>,
    #[serde(default)]
    fields: Names,
    #[serde(skip)]
    regex: Option<Regex>,
    /// For `fields` in free text. Each finds its values whatever the others have found.
    #[serde(skip)]
    named_values: Vec<Regex>,
}

/// A value in structured data or JSON.
struct Slot {
    /// Without its quotes, if it has any.
    place: Range<usize>,
    quoted: bool,
    /// It is secret as a whole.
    named: bool,
    /// What it reads as, if that is not what is written.
    unescaped: Option<String>,
}

/// A part of the record that is replaced.
struct Redaction {
    place: Range<usize>,
    /// The part is a bare JSON value, so its replacement must be quoted.
    needs_quotes: bool,
}

impl Mask {
    /// Must be called before use.
    pub fn compile(&mut self) -> Result<(), Fault> {
        self.regex = self.pattern.as_deref().map(compile).transpose()?;
        if self.fields.0.iter().any(|name| name.trim_matches('*').is_empty()) {
            return Err(Fault::new("fields", "an empty name would mask everything; take it out"));
        }
        if !self.fields.0.is_empty() {
            self.named_values = named_values(&self.fields)
                .iter()
                .map(|form| compile(form))
                .collect::<Result<_, _>>()?;
        }
        if self.regex.is_none() && self.named_values.is_empty() {
            return Err(Fault::new(
                "pattern",
                "this mask hides nothing; give it a pattern or fields",
            ));
        }
        Ok(())
    }
}

/// The patterns for the values of these names in free text. Where a value's end is in doubt, more
/// is hidden.
fn named_values(fields: &Names) -> Vec<String> {
    // PAM's `pam_unix(gdm-password:auth): ` looks like a name and a value, and rules need it.
    const PAM: &str = r"pam_[a-z0-9_]+\([a-z0-9_-]+:(?:auth|account|session|setcred|chauthtok)\): ";
    const QUOTE: &str = r#"(?:\\x22|\\?["'])"#;
    const QUOTED: &str = r#"\\x22(.*?)(?:\\x22|$)|\\"(.*?)(?:\\"|$)|"((?:[^"\\]|\\.)*)|'([^']*)"#;
    const BARE: &str = r"((?:\[[a-z-]+ [^\s\]=:]*=*\]|bearer |basic )?[^\s&]*)";
    // HTTP's: any scheme, and then a list of parameters or one word.
    const PARAMETER: &str = r#"[a-z_]+=(?:"[^"]*"|[^\s,]*)"#;
    let names: Vec<_> =
        fields.0.iter().map(|name| regex::escape(name).replace(r"\*", "[a-z0-9_.-]*")).collect();
    let names = names.join("|");
    let before = r"(?:^|\\x22|\\[nrt]|%[0-9a-f]{2}|[^a-z0-9])";
    let json_literal =
        format!(r"{QUOTE}: *(null|true|false|-?[0-9.]+)(?:, *{QUOTE}|\}}(?:$|[\s,\]\}}]))");
    let pair = format!(
        "{before}?{PAM}|{before}(?:{names})(?:{json_literal}|{QUOTE}? *(?:=>|[=:]) \
         *(?:{PAM}|{QUOTED}|{BARE}))"
    );
    let flag = format!(r"(?:^|\s)--[a-z0-9-]*?(?-u:\b)(?:{names}) +(?:{QUOTED}|([^\s=:-]\S*))");
    let credentials = format!(
        r"{before}authorization: *([a-z][a-z0-9-]* (?:(?:{PARAMETER}, ?)+{PARAMETER}|[^\s&]+))"
    );
    let mut forms = vec![pair, flag];
    if fields.admit("authorization") {
        forms.push(credentials);
    }
    forms.iter().map(|form| format!("(?is){form}")).collect()
}

/// A match may look beyond its value, so the next search begins right behind the value.
fn values_in(form: &Regex, text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut from = 0;
    std::iter::from_fn(move || {
        let captures = form.captures_at(text, from)?;
        // Only PAM's prefix has none. It ends in a space, which may stand before the next name.
        let space = captures.get(0)?.end() - 1;
        let value =
            captures.iter().skip(1).flatten().next().map_or(space..space, |value| value.range());
        from = value.end;
        Some(value)
    })
}

/// Where the secrets of a text are: a group named `secret`, or else every group, or else the whole
/// match.
fn secrets_in(masks: &[Mask], text: &str) -> Vec<Range<usize>> {
    let forms = masks.iter().flat_map(|mask| &mask.named_values).filter(|form| form.is_match(text));
    let mut found: Vec<_> = forms.flat_map(|form| values_in(form, text)).collect();
    for regex in masks.iter().flat_map(|mask| &mask.regex).filter(|regex| regex.is_match(text)) {
        let groups = match regex.capture_names().position(|name| name == Some("secret")) {
            Some(secret) => secret..secret + 1,
            None if regex.captures_len() > 1 => 1..regex.captures_len(),
            None => 0..1,
        };
        for captures in regex.captures_iter(text) {
            found.extend(
                groups.clone().filter_map(|number| captures.get(number)).map(|group| group.range()),
            );
        }
    }
    found.retain(|place| !place.is_empty());
    found
}

/// The record without its secrets, if it has any.
#[inline]
pub fn apply(masks: &[Mask], record: &str, dialect: &Dialect) -> Option<String> {
    if masks.is_empty() {
        return None;
    }
    let shape = Shape::of(masks, record, dialect);
    let mut places = Vec::new();
    for secret in secrets_in(masks, record) {
        places.push(shape.confine(secret));
    }
    for slot in &shape.slots {
        let start = slot.place.start;
        let written = &record[slot.place.clone()];
        let inside = secrets_in(masks, written);
        // Escapes can hide a secret from a pattern, and then the whole value is masked.
        let hides_secret = |unescaped: &String| {
            secrets_in(masks, unescaped).into_iter().any(|secret| {
                let secret = &unescaped[secret];
                !inside.iter().take(64).any(|seen| written[seen.clone()].contains(secret))
            })
        };
        if slot.named || slot.unescaped.as_ref().is_some_and(hides_secret) {
            places.push(slot.place.clone());
        } else {
            places.extend(inside.into_iter().map(|place| start + place.start..start + place.end));
        }
    }
    places.retain(|place| !place.is_empty());
    if places.is_empty() {
        return None;
    }
    Some(shape.replace(places))
}

/// The structured parts of a record, and their values in order.
struct Shape<'a> {
    record: &'a str,
    regions: Vec<Range<usize>>,
    slots: Vec<Slot>,
}

impl<'a> Shape<'a> {
    fn of(masks: &[Mask], record: &'a str, dialect: &Dialect) -> Self {
        let mut message = Message::default();
        message.read(record, dialect, Micros::default());
        let mut shape = Self { record, regions: Vec::new(), slots: Vec::new() };
        let is_named = |name: &str| masks.iter().any(|mask| mask.fields.admit(name));
        for param in message.params.iter().filter(|param| !param.name.is_empty()) {
            let place = shape.place_of(param.escaped);
            let value = param.value();
            shape.regions.push(shape.place_of(param.name).start..place.end + 1);
            let unescaped = (value != param.escaped).then(|| value.into_owned());
            shape.slots.push(Slot { place, quoted: true, named: is_named(param.name), unescaped });
        }
        if let Some(object) =
            json::object_in(stated::unwrap(message.text).0).filter(|text| is_one_object(text))
        {
            let before = shape.slots.len();
            match shape.add_json(object, false, &is_named) {
                Some(()) => shape.regions.push(shape.place_of(object)),
                None => shape.slots.truncate(before),
            }
        }
        shape
    }

    fn add_json(
        &mut self,
        written: &'a str,
        named: bool,
        is_named: &impl Fn(&str) -> bool,
    ) -> Option<()> {
        match written.as_bytes().first()? {
            b'{' => Scanner::new(written).object(|name, value| {
                self.add_json(value.skip()?, named || is_named(&name), is_named)
            }),
            b'[' => {
                let items: Vec<&serde_json::value::RawValue> =
                    serde_json::from_str(written).ok()?;
                items.into_iter().try_for_each(|item| self.add_json(item.get(), named, is_named))
            }
            first => {
                let quoted = *first == b'"';
                let inner = if quoted { &written[1..written.len() - 1] } else { written };
                let unescaped = inner.contains('\\').then(|| json::unescape(inner).into_owned());
                self.slots.push(Slot { place: self.place_of(inner), quoted, named, unescaped });
                Some(())
            }
        }
    }

    /// `part` is a slice of the record.
    fn place_of(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.record.as_ptr().addr();
        start..start + part.len()
    }

    fn slots_from(&self, at: usize) -> &[Slot] {
        &self.slots[self.slots.partition_point(|slot| slot.place.end <= at)..]
    }

    /// A match that begins in a structured part counts for one value: the one it begins in, or the
    /// next it reaches. One that reaches none is in a name, and is replaced as it stands.
    fn confine(&self, secret: Range<usize>) -> Range<usize> {
        let next_region = self.regions.partition_point(|region| region.end <= secret.start);
        let region = self.regions.get(next_region);
        if region.is_some_and(|region| region.contains(&secret.start))
            && let Some(slot) = self.slots_from(secret.start).first()
            && slot.place.start < secret.end
        {
            return secret.start.max(slot.place.start)..secret.end.min(slot.place.end);
        }
        secret
    }

    fn replace(&self, places: Vec<Range<usize>>) -> String {
        let mut redactions: Vec<_> = places.into_iter().map(|place| self.widen(place)).collect();
        redactions.sort_by_key(|redaction| redaction.place.start);
        let mut masked = String::with_capacity(self.record.len());
        // The end of the last redaction. Redactions that touch or overlap become one.
        let mut copied = None;
        for Redaction { place, needs_quotes } in redactions {
            if copied.is_none_or(|copied| copied < place.start) {
                let quote = if needs_quotes { "\"" } else { "" };
                masked.push_str(&self.record[copied.unwrap_or(0)..place.start]);
                masked.extend([quote, REPLACEMENT, quote]);
            }
            copied = copied.max(Some(place.end));
        }
        masked + &self.record[copied.unwrap_or(0)..]
    }

    /// A number goes as a whole and becomes a string. So does a value in which the place might
    /// split an escape.
    fn widen(&self, place: Range<usize>) -> Redaction {
        let slot = self
            .slots_from(place.start)
            .first()
            .filter(|slot| slot.place.start <= place.start && place.end <= slot.place.end);
        let Some(slot) = slot else { return Redaction { place, needs_quotes: false } };
        let splits_escape = |at: usize| {
            let before = &self.record.as_bytes()[slot.place.start.max(at.saturating_sub(5))..at];
            before.ends_with(b"\\") || before.windows(2).any(|pair| pair == b"\\u")
        };
        let whole = !slot.quoted || splits_escape(place.start) || splits_escape(place.end);
        let place = if whole { slot.place.clone() } else { place };
        Redaction { place, needs_quotes: !slot.quoted }
    }
}
