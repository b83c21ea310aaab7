//! Splits a CEF or LEEF record into its header fields and its `key=value` pairs.

use std::{borrow::Cow, collections::HashMap};

/// The names under which header fields are kept and mapped. LEEF has only the first four.
const HEADER_NAMES: [&str; 6] = [
    "deviceVendor",
    "deviceProduct",
    "deviceVersion",
    "deviceEventClassId",
    "name",
    "deviceSeverity",
];
/// Longer text is neither a key nor a label.
const MAX_KEY_BYTES: usize = 128;
/// LEEF's attributes whose values a device's clients do not choose.
const DEVICE_KEYS: [&str; 7] = ["cat", "sev", "devTime", "devTimeFormat", "src", "dst", "proto"];

/// One of the two formats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SiemFormat {
    Cef,
    Leef,
}

/// A header field, or one pair of the rest.
pub struct Pair<'a> {
    pub key: &'a str,
    /// A slice of the record.
    pub written: &'a str,
    /// The value of the pair `<key>Label`, which says what a custom field holds.
    pub label: Option<Cow<'a, str>>,
    /// This pair is another's label.
    pub is_label: bool,
    /// The characters that a backslash escapes here.
    escapes: &'static str,
}

/// A CEF or LEEF record.
pub struct SiemRecord<'a> {
    pub format: SiemFormat,
    pub header: Vec<Pair<'a>>,
    /// The text between the header and the first pair.
    pub unparsed: &'a str,
    pub pairs: Vec<Pair<'a>>,
}

impl<'a> Pair<'a> {
    fn new(key: &'a str, written: &'a str, escapes: &'static str) -> Self {
        Self { key, written, label: None, is_label: false, escapes }
    }

    /// Returns the value with its escapes resolved. Any other backslash stands for itself.
    pub fn value(&self) -> Cow<'a, str> {
        if self.escapes.is_empty() || !self.written.contains('\\') {
            return self.written.into();
        }
        let mut text = String::with_capacity(self.written.len());
        let mut characters = self.written.chars().peekable();
        while let Some(character) = characters.next() {
            let meant = characters.next_if(|it| character == '\\' && self.escapes.contains(*it));
            text.push(match meant {
                Some('n') => '\n',
                Some('r') => '\r',
                _ => meant.unwrap_or(character),
            });
        }
        text.into()
    }
}

impl<'a> SiemRecord<'a> {
    /// Reads a MSG that begins with the format's marker. A relay may have taken that for the tag,
    /// which is `app_name`.
    #[inline]
    pub fn read(app_name: Option<&str>, text: &'a str) -> Option<Self> {
        for (marker, format) in [("CEF", SiemFormat::Cef), ("LEEF", SiemFormat::Leef)] {
            let in_text = text.strip_prefix(marker).and_then(|rest| rest.strip_prefix(':'));
            if let Some(rest) = in_text.or((app_name == Some(marker)).then_some(text)) {
                return Self::read_after_marker(format, rest);
            }
        }
        None
    }

    fn read_after_marker(format: SiemFormat, text: &'a str) -> Option<Self> {
        // FortiGate and some relays put a space before the version.
        let (version, rest) = text.trim_start_matches(' ').split_once('|')?;
        if !matches!(version.as_bytes(), [b'0'..=b'9'] | [b'0'..=b'9', b'.', b'0'..=b'9']) {
            return None;
        }
        let (header, rest) = read_header(format, rest)?;
        let (unparsed, mut pairs) = match format {
            SiemFormat::Cef => split_pairs(format, rest, " "),
            SiemFormat::Leef => leef_attributes(rest),
        };
        resolve_labels(&mut pairs);
        Some(Self { format, header, unparsed, pairs })
    }

    /// Returns the value of a header field, a key or a label, as a rule's `map` names it.
    pub fn find(&self, name: &str) -> Option<Cow<'a, str>> {
        let has_key = |pair: &Pair| pair.key == name;
        if let Some(field) = self.header.iter().find(|field| has_key(field)) {
            return Some(field.value());
        }
        let at = if self.pairs.iter().any(has_key) {
            self.position(has_key)
        } else {
            self.position(|pair| pair.label.as_deref() == Some(name))
        };
        Some(self.pairs[at?].value())
    }

    /// Returns the position of the wanted pair. `None` if it repeats with another value: a device
    /// that does not escape lets its clients add pairs, and nothing tells which is the device's.
    pub fn position(&self, is_wanted: impl Fn(&Pair) -> bool) -> Option<usize> {
        let at = self.pairs.iter().position(&is_wanted)?;
        let mut wanted = self.pairs[at..].iter().filter(|pair| is_wanted(pair));
        wanted.all(|pair| pair.written == self.pairs[at].written).then_some(at)
    }
}

/// Returns the header's fields and what follows them. The last field may lack its pipe.
fn read_header(format: SiemFormat, mut text: &str) -> Option<(Vec<Pair<'_>>, &str)> {
    let (names, escapes) = match format {
        SiemFormat::Cef => (&HEADER_NAMES[..], r"\|="),
        SiemFormat::Leef => (&HEADER_NAMES[..4], ""),
    };
    let mut header = Vec::new();
    for name in names {
        let mut is_escaped = false;
        let pipe = text.bytes().position(|byte| {
            let is_end = byte == b'|' && !is_escaped;
            is_escaped = format == SiemFormat::Cef && byte == b'\\' && !is_escaped;
            is_end
        });
        if pipe.is_none() && (header.len() + 1 < names.len() || text.contains('=')) {
            return None;
        }
        let (written, rest) = text.split_at(pipe.unwrap_or(text.len()));
        header.push(Pair::new(name, written, escapes));
        text = rest.strip_prefix('|').unwrap_or(rest);
    }
    Some((header, text))
}

/// Splits what follows LEEF's event id. Many senders leave out the field that names the delimiter.
fn leef_attributes(text: &str) -> (&str, Vec<Pair<'_>>) {
    let split = |text, delimiter: &str| split_pairs(SiemFormat::Leef, text, delimiter);
    let (delimiter, text) = stated_delimiter(text).unwrap_or(('\t', text));
    if delimiter != '\t' || text.contains('\t') {
        return split(text, delimiter.encode_utf8(&mut [0; 4]));
    }
    // This is how rsyslog relays a tab.
    if text.contains("#011") {
        return split(text, "#011");
    }
    let first_key = text.split('=').next().unwrap_or_default();
    for delimiter in ["|", " "] {
        let split_otherwise = split(text, delimiter);
        if split_otherwise.1.len() > 1 {
            // If a client can choose the first value, the other pairs may be part of it.
            let is_certain = DEVICE_KEYS.contains(&first_key);
            return if is_certain { split_otherwise } else { (text, Vec::new()) };
        }
    }
    split(text, "\t")
}

/// Reads LEEF 2.0's delimiter field: a character, its number as in `x09` or `0x09`, or nothing.
fn stated_delimiter(text: &str) -> Option<(char, &str)> {
    let mut characters = text.chars();
    let first = characters.next()?;
    if let Some(rest) = characters.as_str().strip_prefix('|') {
        return Some((first, rest));
    }
    let (field, rest) = text.split_once('|')?;
    if matches!(field, "" | r"\t" | "#011") {
        return Some(('\t', rest));
    }
    let hex = field.strip_prefix('0').unwrap_or(field).strip_prefix(['x', 'X'])?;
    let number = u16::from_str_radix(hex, 16).ok()?;
    Some((char::from_u32(number.into())?, rest))
}

/// Returns the text before the first pair, and the pairs. A value ends at the delimiter that a key
/// and `=` follow, so it may hold the delimiter itself.
fn split_pairs<'a>(format: SiemFormat, text: &'a str, delimiter: &str) -> (&'a str, Vec<Pair<'a>>) {
    let escapes = if format == SiemFormat::Cef { r"\=nr" } else { "" };
    let mut pairs: Vec<Pair> = Vec::new();
    let mut unparsed = &text[..0];
    let mut value_start = 0;
    let mut start = 0;
    for piece in text.split(delimiter) {
        let end = start + piece.len();
        match piece.split_once('=').filter(|(key, _)| is_key(key, delimiter)) {
            Some((key, value)) => {
                value_start = end - value.len();
                pairs.push(Pair::new(key.trim_matches(' '), value, escapes));
            }
            // In CEF, only the last of several spaces is the delimiter.
            None if piece.is_empty() && (format == SiemFormat::Leef || pairs.is_empty()) => {}
            None => match pairs.last_mut() {
                Some(pair) => pair.written = &text[value_start..end],
                None => unparsed = &text[..end],
            },
        }
        start = end + delimiter.len();
    }
    (unparsed, pairs)
}

fn is_key(key: &str, delimiter: &str) -> bool {
    // A mask may have put stars in a key.
    let is_part = |character: char| character.is_alphanumeric() || "_.-[]*".contains(character);
    (1..=MAX_KEY_BYTES).contains(&key.len()) && (delimiter != " " || key.chars().all(is_part))
}

fn resolve_labels(pairs: &mut [Pair]) {
    let mut labels = HashMap::new();
    for (at, pair) in pairs.iter().enumerate() {
        if let Some(key) = pair.key.strip_suffix("Label")
            && (1..=MAX_KEY_BYTES).contains(&pair.written.len())
        {
            labels.entry(key).or_insert(at);
        }
    }
    for at in 0..pairs.len() {
        if let Some(&label) = labels.get(pairs[at].key) {
            pairs[at].label = Some(pairs[label].value());
            pairs[label].is_label = true;
        }
    }
}
