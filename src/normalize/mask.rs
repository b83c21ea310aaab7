//! Takes secrets out of a record before anything else reads it, so that no field can hold one.
//!
//! In structured data and JSON only values are replaced. The record keeps its shape, and with it
//! its audit fields.

use std::{collections::HashSet, ops::Range};

use regex::Regex;
use serde::Deserialize;

use super::{
    explicit, json,
    syntax::{Names, RuleError, compile},
};
use crate::{
    entry::{
        Micros,
        json::{Scanner, is_one_object},
    },
    syslog::{Dialect, Message},
};

/// What a secret becomes.
pub const REPLACEMENT: &str = "***";
/// Comparing secrets takes the product of their numbers, so only this many are compared.
const MAX_COMPARED_SECRETS: usize = 64;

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
struct ValueSpan {
    /// Without its quotes, if it has any.
    range: Range<usize>,
    quoted: bool,
    /// It is secret as a whole.
    is_secret_field: bool,
    /// What it reads as, if that is not what is written.
    unescaped: Option<String>,
}

/// A part of the record that is replaced.
struct Redaction {
    range: Range<usize>,
    /// The part is a bare JSON value, so its replacement must be quoted.
    needs_quotes: bool,
}

impl Mask {
    /// Validates the mask and compiles its patterns. Until this is called, the patterns hide
    /// nothing.
    pub fn compile(&mut self) -> Result<(), RuleError> {
        self.regex = self.pattern.as_deref().map(compile).transpose()?;
        if self.fields.0.iter().any(|name| name.trim_matches('*').is_empty()) {
            return Err(RuleError::new(
                "fields",
                "an empty name would mask everything; take it out",
            ));
        }
        if !self.fields.0.is_empty() {
            self.named_values = named_values(&self.fields)
                .iter()
                .map(|form| compile(form))
                .collect::<Result<_, _>>()?;
        }
        if self.regex.is_none() && self.named_values.is_empty() {
            return Err(RuleError::new(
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
pub fn secrets_in(masks: &[Mask], text: &str) -> Vec<Range<usize>> {
    let forms = masks.iter().flat_map(|mask| &mask.named_values).filter(|form| form.is_match(text));
    let mut found: Vec<_> = forms.flat_map(|form| values_in(form, text)).collect();
    for regex in masks.iter().flat_map(|mask| &mask.regex) {
        add_matches(regex, text, 0, &mut found);
        // `^` and `$` must hold for a line that was joined with others as they do for it alone.
        if text.contains('\n') {
            for line in text.lines() {
                add_matches(regex, line, range_in(text, line).start, &mut found);
            }
        }
    }
    found.retain(|range| !range.is_empty());
    found
}

/// Adds the secrets that a pattern finds in a text that begins at `offset`.
fn add_matches(regex: &Regex, text: &str, offset: usize, found: &mut Vec<Range<usize>>) {
    if !regex.is_match(text) {
        return;
    }
    let groups = match regex.capture_names().position(|name| name == Some("secret")) {
        Some(secret) => secret..secret + 1,
        None if regex.captures_len() > 1 => 1..regex.captures_len(),
        None => 0..1,
    };
    for captures in regex.captures_iter(text) {
        let matched = groups.clone().filter_map(|number| captures.get(number));
        found.extend(matched.map(|group| offset + group.start()..offset + group.end()));
    }
}

/// Returns where `part`, which is a slice of `whole`, lies in it.
pub fn range_in(whole: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - whole.as_ptr().addr();
    start..start + part.len()
}

/// The record without its secrets, if it has any.
#[inline]
pub fn apply(masks: &[Mask], record: &str, dialect: &Dialect) -> Option<String> {
    if masks.is_empty() {
        return None;
    }
    let layout = Layout::of(masks, record, dialect);
    let mut ranges = Vec::new();
    for secret in secrets_in(masks, record) {
        ranges.push(layout.clamp_to_value(secret));
    }
    for span in &layout.spans {
        let start = span.range.start;
        let written = &record[span.range.clone()];
        let inside = secrets_in(masks, written);
        let hides_secret =
            |unescaped: &String| escapes_hide_secret(masks, unescaped, written, &inside);
        if span.is_secret_field || span.unescaped.as_ref().is_some_and(hides_secret) {
            ranges.push(span.range.clone());
        } else {
            ranges.extend(inside.into_iter().map(|range| start + range.start..start + range.end));
        }
    }
    ranges.retain(|range| !range.is_empty());
    if ranges.is_empty() {
        return None;
    }
    Some(layout.replace(ranges))
}

/// Whether a value holds a secret, once its escapes are resolved, that is not among those `found`
/// in it as written. The whole value is then masked, as it is when there are too many to compare.
fn escapes_hide_secret(
    masks: &[Mask],
    unescaped: &str,
    written: &str,
    found: &[Range<usize>],
) -> bool {
    let secrets: HashSet<_> =
        secrets_in(masks, unescaped).into_iter().map(|secret| &unescaped[secret]).collect();
    let is_found = |secret: &str| {
        found.iter().take(MAX_COMPARED_SECRETS).any(|seen| written[seen.clone()].contains(secret))
    };
    secrets.len() > MAX_COMPARED_SECRETS || !secrets.into_iter().all(is_found)
}

/// The structured parts of a record, and their values in order.
struct Layout<'a> {
    record: &'a str,
    regions: Vec<Range<usize>>,
    spans: Vec<ValueSpan>,
}

impl<'a> Layout<'a> {
    fn of(masks: &[Mask], record: &'a str, dialect: &Dialect) -> Self {
        let mut message = Message::default();
        message.read(record, dialect, Micros::default());
        let mut layout = Self { record, regions: Vec::new(), spans: Vec::new() };
        let is_secret_name = |name: &str| masks.iter().any(|mask| mask.fields.admit(name));
        for param in message.params.iter().filter(|param| !param.name.is_empty()) {
            let range = layout.range_of(param.escaped);
            let value = param.value();
            layout.regions.push(layout.range_of(param.name).start..range.end + 1);
            let unescaped = (value != param.escaped).then(|| value.into_owned());
            layout.spans.push(ValueSpan {
                range,
                quoted: true,
                is_secret_field: is_secret_name(param.name),
                unescaped,
            });
        }
        if let Some(object) = json::object_in(explicit::strip_wrapper(message.text).0)
            .filter(|text| is_one_object(text))
        {
            let before = layout.spans.len();
            match layout.add_json(&mut Scanner::new(object), false, &is_secret_name) {
                Some(()) => layout.regions.push(layout.range_of(object)),
                None => layout.spans.truncate(before),
            }
        }
        layout
    }

    /// Passes one value in a single scan, and adds a span for each string and literal within it.
    fn add_json(
        &mut self,
        value: &mut Scanner<'a>,
        is_secret_field: bool,
        is_secret_name: &impl Fn(&str) -> bool,
    ) -> Option<()> {
        match value.peek()? {
            b'{' => value.object(|name, value| {
                self.add_json(value, is_secret_field || is_secret_name(&name), is_secret_name)
            }),
            b'[' => value.list(|item| self.add_json(item, is_secret_field, is_secret_name)),
            first => {
                let written = value.skip()?;
                let quoted = first == b'"';
                let inner = if quoted { &written[1..written.len() - 1] } else { written };
                let unescaped = inner.contains('\\').then(|| json::unescape(inner).into_owned());
                self.spans.push(ValueSpan {
                    range: self.range_of(inner),
                    quoted,
                    is_secret_field,
                    unescaped,
                });
                Some(())
            }
        }
    }

    /// `part` is a slice of the record.
    fn range_of(&self, part: &str) -> Range<usize> {
        range_in(self.record, part)
    }

    fn spans_from(&self, at: usize) -> &[ValueSpan] {
        &self.spans[self.spans.partition_point(|span| span.range.end <= at)..]
    }

    /// A match that begins in a structured part counts for one value: the one it begins in, or the
    /// next it reaches. One that reaches none is in a name, and is replaced as it stands.
    fn clamp_to_value(&self, secret: Range<usize>) -> Range<usize> {
        let next_region = self.regions.partition_point(|region| region.end <= secret.start);
        let region = self.regions.get(next_region);
        if region.is_some_and(|region| region.contains(&secret.start))
            && let Some(span) = self.spans_from(secret.start).first()
            && span.range.start < secret.end
        {
            return secret.start.max(span.range.start)..secret.end.min(span.range.end);
        }
        secret
    }

    fn replace(&self, ranges: Vec<Range<usize>>) -> String {
        let mut redactions: Vec<_> = ranges.into_iter().map(|range| self.widen(range)).collect();
        redactions.sort_by_key(|redaction| redaction.range.start);
        let mut masked = String::with_capacity(self.record.len());
        // The end of the last redaction. Redactions that touch or overlap become one.
        let mut copied = None;
        for Redaction { range, needs_quotes } in redactions {
            if copied.is_none_or(|copied| copied < range.start) {
                let quote = if needs_quotes { "\"" } else { "" };
                masked.push_str(&self.record[copied.unwrap_or(0)..range.start]);
                masked.extend([quote, REPLACEMENT, quote]);
            }
            copied = copied.max(Some(range.end));
        }
        masked + &self.record[copied.unwrap_or(0)..]
    }

    /// Widens a range to its whole value if that is a number, which becomes a string, or if the
    /// range might split an escape.
    fn widen(&self, range: Range<usize>) -> Redaction {
        let span = self
            .spans_from(range.start)
            .first()
            .filter(|span| span.range.start <= range.start && range.end <= span.range.end);
        let Some(span) = span else { return Redaction { range, needs_quotes: false } };
        let splits_escape = |at: usize| {
            let before = &self.record.as_bytes()[span.range.start.max(at.saturating_sub(5))..at];
            before.ends_with(b"\\") || before.windows(2).any(|pair| pair == b"\\u")
        };
        let whole = !span.quoted || splits_escape(range.start) || splits_escape(range.end);
        let range = if whole { span.range.clone() } else { range };
        Redaction { range, needs_quotes: !span.quoted }
    }
}
