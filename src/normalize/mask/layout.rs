//! Where the values of a record lie, so that a mask can replace them and leave its shape.

use std::ops::Range;

use crate::{
    entry::{
        Micros,
        json::{Scanner, is_one_object},
    },
    normalize::{
        explicit,
        formats::SiemRecord,
        json::{self, LenientScanner},
    },
    syslog::{Dialect, Message},
};

/// What a secret becomes.
pub const REPLACEMENT: &str = "***";

/// Tells whether a mask's `fields` has a name.
type IsSecretName<'a> = &'a dyn Fn(&str) -> bool;

/// A value in structured data, JSON, CEF or LEEF.
pub struct ValueSpan {
    /// Without its quotes, if it has any.
    pub range: Range<usize>,
    /// It is JSON that is no string, so its replacement must be quoted.
    is_bare: bool,
    /// A secret that begins in it cannot go on behind it.
    is_end_certain: bool,
    /// It is secret as a whole.
    pub is_secret_field: bool,
    /// What it reads as, if that is not what is written.
    pub unescaped: Option<String>,
}

/// A part of the record that is replaced.
struct Redaction {
    range: Range<usize>,
    /// The part is a bare JSON value, so its replacement must be quoted.
    needs_quotes: bool,
}

/// The structured parts of a record, and their values in order.
pub struct Layout<'a> {
    record: &'a str,
    /// Structured data and strict JSON, in which a match counts for one value.
    regions: Vec<Range<usize>>,
    /// Damaged JSON, CEF or LEEF. A secret there may only seem to be several values.
    loose_region: Range<usize>,
    is_siem_record: bool,
    pub spans: Vec<ValueSpan>,
}

/// Returns where `part`, which is a slice of `whole`, lies in it.
pub fn range_in(whole: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - whole.as_ptr().addr();
    start..start + part.len()
}

/// Follows the members of one object, to tell which are secret by their name. In OpenTelemetry's
/// `{"key": "password", "value": ...}` the name is the value of a member before.
#[derive(Default)]
struct MemberNames {
    has_secret_key: bool,
}

impl MemberNames {
    fn is_secret(&self, name: &str, is_secret_name: IsSecretName) -> bool {
        is_secret_name(name) || (self.has_secret_key && name.eq_ignore_ascii_case("value"))
    }

    fn note(&mut self, name: &str, layout: &Layout, is_secret_name: IsSecretName) {
        if name.eq_ignore_ascii_case("key")
            && let Some(span) = layout.spans.last()
        {
            self.has_secret_key = is_secret_name(&layout.record[span.range.clone()]);
        }
    }
}

impl<'a> Layout<'a> {
    /// Finds the values of a record.
    pub fn of(record: &'a str, dialect: &Dialect, is_secret_name: IsSecretName) -> Self {
        let mut message = Message::default();
        message.read(record, dialect, Micros::default());
        let mut layout = Self {
            record,
            regions: Vec::new(),
            loose_region: 0..0,
            is_siem_record: false,
            spans: Vec::new(),
        };
        for param in message.params.iter().filter(|param| !param.name.is_empty()) {
            let range = layout.range_of(param.escaped);
            layout.regions.push(layout.range_of(param.name).start..range.end + 1);
            layout.add_text(param.escaped, &param.value(), is_secret_name(param.name), true);
        }
        let text = explicit::strip_wrapper(message.text).0;
        if let Some(object) = json::object_in(text) {
            layout.add_object(object, is_secret_name);
        } else if let Some(siem_record) = SiemRecord::read(message.app_name, text) {
            layout.loose_region = layout.range_of(text);
            layout.is_siem_record = true;
            layout.add_siem_record(&siem_record, is_secret_name);
        }
        layout
    }

    fn add_text(
        &mut self,
        written: &str,
        value: &str,
        is_secret_field: bool,
        is_end_certain: bool,
    ) {
        self.spans.push(ValueSpan {
            range: self.range_of(written),
            is_bare: false,
            is_end_certain,
            is_secret_field,
            unescaped: (value != written).then(|| value.to_owned()),
        });
    }

    fn add_siem_record(&mut self, record: &SiemRecord<'a>, is_secret_name: IsSecretName) {
        // As in text, a name may end a longer one.
        let is_secret = |name: &str| {
            let endings = name.match_indices(['.', '_', '-', ' ']).map(|(at, _)| &name[at + 1..]);
            endings.chain([name]).any(is_secret_name)
        };
        for field in &record.header {
            self.add_text(field.written, &field.value(), false, false);
        }
        self.add_text(record.unparsed, record.unparsed, false, false);
        for pair in &record.pairs {
            let is_secret_field =
                is_secret(pair.key) || pair.label.as_deref().is_some_and(is_secret);
            // A secret may well hold a space, and in quotes it may hold any delimiter.
            let is_end_certain = !self.record[self.range_of(pair.written).end..].starts_with(' ')
                && !pair.written.contains(['"', '\'']);
            self.add_text(pair.written, &pair.value(), is_secret_field, is_end_certain);
        }
    }

    fn add_object(&mut self, object: &'a str, is_secret_name: IsSecretName) {
        let before = self.spans.len();
        if is_one_object(object)
            && self.add_json(&mut Scanner::new(object), false, is_secret_name).is_some()
        {
            self.regions.push(self.range_of(object));
            return;
        }
        self.spans.truncate(before);
        self.loose_region = self.range_of(object);
        let mut scanner = LenientScanner::new(object);
        self.add_damaged_json(&mut scanner, is_secret_name);
        // What was not read may hold escapes too.
        let read_end = self.spans.last().map_or(0, |span| span.range.end);
        let unread = self.range_of(scanner.unread());
        let unread = &self.record[unread.start.max(read_end)..unread.end];
        self.add_text(unread, &json::unescape(unread), false, false);
    }

    /// Passes one value in a single scan, and adds a span for each string and literal within it.
    fn add_json(
        &mut self,
        value: &mut Scanner<'a>,
        is_secret_field: bool,
        is_secret_name: IsSecretName,
    ) -> Option<()> {
        let mut names = MemberNames::default();
        match value.peek()? {
            b'{' => value.object(|name, value| {
                let is_secret = is_secret_field || names.is_secret(&name, is_secret_name);
                self.add_json(value, is_secret, is_secret_name)?;
                names.note(&name, self, is_secret_name);
                Some(())
            }),
            b'[' => value.list(|item| self.add_json(item, is_secret_field, is_secret_name)),
            _ => value.skip().map(|written| self.add_json_value(written, is_secret_field)),
        }
    }

    /// Does what `add_json` does up to the damage. A secret value is one span, and if it is itself
    /// damaged, that runs to the end of the message.
    fn add_damaged_json(
        &mut self,
        value: &mut LenientScanner<'a>,
        is_secret_name: IsSecretName,
    ) -> Option<()> {
        let mut names = MemberNames::default();
        match value.peek()? {
            b'{' => value.object(|name, value| {
                if !names.is_secret(&name, is_secret_name) {
                    self.add_damaged_json(value, is_secret_name)?;
                    names.note(&name, self, is_secret_name);
                    return Some(());
                }
                let ahead = value.ahead();
                let Some(written) = value.skip() else {
                    let rest = ahead.strip_prefix('"').unwrap_or(ahead);
                    self.add_text(rest, rest, true, false);
                    return None;
                };
                self.add_json_value(written, true);
                Some(())
            }),
            b'[' => value.list(|item| self.add_damaged_json(item, is_secret_name)),
            _ => value.scalar().map(|written| self.add_json_value(written, false)),
        }
    }

    fn add_json_value(&mut self, written: &str, is_secret_field: bool) {
        let is_string = written.starts_with('"');
        let inner = if is_string { &written[1..written.len() - 1] } else { written };
        self.spans.push(ValueSpan {
            range: self.range_of(inner),
            is_bare: !is_string,
            is_end_certain: true,
            is_secret_field,
            unescaped: inner.contains('\\').then(|| json::unescape(inner)),
        });
    }

    /// `part` is a slice of the record.
    fn range_of(&self, part: &str) -> Range<usize> {
        range_in(self.record, part)
    }

    fn spans_from(&self, at: usize) -> &[ValueSpan] {
        &self.spans[self.spans.partition_point(|span| span.range.end <= at)..]
    }

    /// Returns what to hide for a match of a pattern, in at most two parts.
    pub fn fit_match(&self, secret: Range<usize>) -> [Range<usize>; 2] {
        if !self.loose_region.contains(&secret.start) {
            return [0..0, self.clamp_to_value(secret)];
        }
        let first = self.spans_from(secret.start).first();
        let Some(span) = first.filter(|span| span.range.start < secret.end) else {
            return [0..0, secret];
        };
        // All that it covers is hidden, but for what sets its first value apart.
        let start = secret.start.max(span.range.start);
        if self.is_siem_record {
            // A key may be part of a secret, such as base64 that ends in `=`.
            return [secret.start..start - 1, start..secret.end];
        }
        let ends_in_quote = self.record.get(span.range.end..secret.end) == Some("\"");
        [0..0, start..secret.end - usize::from(ends_in_quote)]
    }

    /// Returns what to hide for the value of one of `fields`, as it was found in free text.
    pub fn fit_named_value(&self, secret: Range<usize>) -> Range<usize> {
        if !self.loose_region.contains(&secret.start) {
            return self.clamp_to_value(secret);
        }
        match self.spans_from(secret.start).first() {
            Some(span) if span.is_end_certain && span.range.start <= secret.start => {
                secret.start..secret.end.min(span.range.end)
            }
            _ => secret,
        }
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

    /// Returns the record with these ranges hidden.
    pub fn replace(&self, ranges: Vec<Range<usize>>) -> String {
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
        let whole = span.is_bare || splits_escape(range.start) || splits_escape(range.end);
        let range = if whole { span.range.clone() } else { range };
        Redaction { range, needs_quotes: span.is_bare }
    }
}
