//! What the index knows of one line. Building and checking both take it from here, so they cannot
//! disagree.

use xxhash_rust::xxh3::xxh3_64;

use super::grams::Collector;
use crate::{
    chain::line::{self, Body, Line},
    entry::{Entry, Kind, Severity, TextField},
    follow::Delivery,
    normalize,
    store::Chunk,
};

/// Bytes that UTF-8 never uses mark the end of a value and a missing value.
const END: u8 = 0xff;
const ABSENT: u8 = 0xfe;
/// Ends a key in a dictionary. UTF-8 never uses this byte.
pub(super) const KEY_END: u8 = 0xfd;
/// A zone with a longer key is not described; every query reads it.
const MAX_KEY_BYTES: usize = 1024;
/// A zone with more lines than this is not described; every query reads it.
pub(super) const MAX_ZONE_ROWS: usize = 4096;
/// A resource id is nearly always new, so only so many bytes of its hash are kept.
pub(super) const RESOURCE_BYTES: u32 = 3;

/// A group of fields that is stored as a dictionary of keys and a code for each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Facet {
    Shape,
    Sender,
    Actor,
    Address,
}

impl Facet {
    /// Every facet, in the order in which an index file stores them.
    pub(super) const ALL: [Self; 4] = [Self::Shape, Self::Sender, Self::Actor, Self::Address];

    /// Returns the facet whose keys hold this field. A resource id is in none.
    pub fn holding(field: TextField) -> Option<Self> {
        match field {
            TextField::Action
            | TextField::Category
            | TextField::Severity
            | TextField::ActorType
            | TextField::ResourceType => Some(Self::Shape),
            TextField::Host | TextField::App | TextField::Listener => Some(Self::Sender),
            TextField::Actor => Some(Self::Actor),
            TextField::Address => Some(Self::Address),
            TextField::Resource => None,
        }
    }
}

/// The fields of `Facet::Shape`.
pub struct Shape<'a> {
    pub kind: Kind,
    pub severity: Severity,
    pub success: Option<bool>,
    pub action: &'a str,
    pub category: &'a str,
    pub actor_type: Option<&'a str>,
    pub resource_type: Option<&'a str>,
    /// How many times the event happened. It is nearly always 1, so it adds few keys.
    pub occurrences: u32,
}

impl<'a> Shape<'a> {
    /// The shape of a parsed entry.
    pub fn of(entry: &'a Entry<'_>) -> Self {
        let fields = &entry.fields;
        Self {
            kind: entry.kind,
            severity: fields.severity,
            success: fields.success,
            action: &fields.action,
            category: &fields.category,
            actor_type: fields.actor_type.as_deref(),
            resource_type: fields.resource_type.as_deref(),
            occurrences: entry.occurrences(),
        }
    }

    /// Decodes a key of `Facet::Shape`. It returns `None` for a line that is no entry with a body.
    pub fn of_key(key: &'a [u8]) -> Option<Self> {
        let ([kind, severity, success], rest) = key.split_first_chunk()?;
        let [action, category, actor_type, resource_type, occurrences] = values(rest);
        Some(Self {
            kind: if *kind == Kind::Event as u8 { Kind::Event } else { Kind::Control },
            severity: *Severity::ALL.get(usize::from(*severity))?,
            success: (*success < 2).then_some(*success == 1),
            action: action?,
            category: category?,
            actor_type,
            resource_type,
            occurrences: occurrences.and_then(|digits| digits.parse().ok()).unwrap_or(1),
        })
    }
}

/// The fields of `Facet::Sender`.
pub struct Sender<'a> {
    pub host: Option<&'a str>,
    pub app: Option<&'a str>,
    pub listener: Option<&'a str>,
    /// Whether a rule read the record, or the record stated its own action.
    pub was_read: bool,
}

impl<'a> Sender<'a> {
    /// The sender of a parsed entry.
    pub fn of(entry: &'a Entry<'_>) -> Self {
        let fields = &entry.fields;
        Self {
            host: fields.hostname.as_deref(),
            app: fields.app_name.as_deref(),
            listener: fields.listener.as_deref(),
            was_read: normalize::was_read(&fields.action, entry.body),
        }
    }

    /// Decodes a key of `Facet::Sender`.
    pub fn of_key(key: &'a [u8]) -> Self {
        let (was_read, rest) = key.split_first().unwrap_or((&0, key));
        let [host, app, listener] = values(rest);
        Self { host, app, listener, was_read: *was_read == 1 }
    }
}

/// The values in a key.
pub(super) fn values<const N: usize>(key: &[u8]) -> [Option<&str>; N] {
    if key.is_empty() {
        return [None; N];
    }
    let mut values = key.split(|byte| *byte == END);
    std::array::from_fn(|_| str::from_utf8(values.next()?).ok())
}

/// Returns a field's value from a key of the facet that holds the field.
pub fn text_in(key: &[u8], field: TextField) -> Option<&str> {
    match field {
        TextField::Action => Some(Shape::of_key(key)?.action),
        TextField::Category => Some(Shape::of_key(key)?.category),
        TextField::Severity => Some(Shape::of_key(key)?.severity.name()),
        TextField::ActorType => Shape::of_key(key)?.actor_type,
        TextField::ResourceType => Shape::of_key(key)?.resource_type,
        TextField::Host => Sender::of_key(key).host,
        TextField::App => Sender::of_key(key).app,
        TextField::Listener => Sender::of_key(key).listener,
        TextField::Actor | TextField::Address => str::from_utf8(only_value(key)?).ok(),
        TextField::Resource => None,
    }
}

/// The value in a key that has only one, unchecked for UTF-8.
pub fn only_value(key: &[u8]) -> Option<&[u8]> {
    key.strip_suffix(&[END]).filter(|value| *value != [ABSENT])
}

/// The bytes of a resource id's hash that the index keeps.
pub(super) fn resource_hash(id: &str) -> u32 {
    (xxh3_64(id.as_bytes()) >> (64 - 8 * RESOURCE_BYTES)) as u32
}

/// The indexed values of one line. A line that is no entry with a body has empty keys and no time.
#[derive(Default)]
pub(super) struct Row {
    pub keys: [Vec<u8>; Facet::ALL.len()],
    pub time: Option<i64>,
    pub resource: u32,
    /// How many blocks the line stands for.
    pub blocks: u64,
}

impl Row {
    fn clear(&mut self) {
        for key in &mut self.keys {
            key.clear();
        }
        self.time = None;
        self.resource = 0;
    }

    /// Whether a zone can take it as its row of this number.
    fn fits(&self, number: usize) -> bool {
        number < MAX_ZONE_ROWS && self.keys.iter().all(|key| key.len() <= MAX_KEY_BYTES)
    }

    fn fill(&mut self, entry: &Entry<'_>) {
        let fields = &entry.fields;
        let [shape, sender, actor, address] = &mut self.keys;
        let push = |key: &mut Vec<u8>, value: Option<&str>| {
            key.extend_from_slice(value.map_or(&[ABSENT], str::as_bytes));
            key.push(END);
        };
        shape.extend_from_slice(&[
            entry.kind as u8,
            fields.severity as u8,
            fields.success.map_or(2, u8::from),
        ]);
        push(shape, Some(&fields.action));
        push(shape, Some(&fields.category));
        push(shape, fields.actor_type.as_deref());
        push(shape, fields.resource_type.as_deref());
        let occurrences = entry.occurrences();
        if occurrences > 1 {
            push(shape, Some(itoa::Buffer::new().format(occurrences)));
        }
        let Sender { host, app, listener, was_read } = Sender::of(entry);
        sender.push(was_read.into());
        push(sender, host);
        push(sender, app);
        push(sender, listener);
        push(actor, fields.actor_id.as_deref());
        push(address, fields.ip_address.as_deref());
        self.time = Some(entry.timestamp().0);
        self.resource = fields.resource_id.as_deref().map_or(0, resource_hash);
    }
}

/// Calls `on_row` for every line, and returns the zone's text filter. It returns `None` if the zone
/// cannot be described, or if `is_valid` refuses a line. `is_valid` sees only lines whose body, if
/// they have one, is one JSON object.
pub(super) fn describe(
    chunk: &Chunk,
    mut is_valid: impl FnMut(Line<'_>) -> bool,
    mut on_row: impl FnMut(&Row),
) -> Option<Vec<u8>> {
    let mut row = Row::default();
    let mut grams = Collector::new(&chunk.lines, chunk.offset);
    for (count, bytes) in line::split(&chunk.lines).enumerate() {
        row.clear();
        let line = Line::parse(bytes)?;
        row.blocks = line.blocks().map_or(0, |(from, to)| to - from + 1);
        if let Line::Entry(line) = &line
            && let Body::Present(body) = line.body
        {
            row.fill(&line.read_whole()?);
            grams.add(body);
        }
        if !row.fits(count) || !is_valid(line) {
            return None;
        }
        on_row(&row);
    }
    Some(grams.finish())
}

/// Does what `describe` does, for a frame that is still in memory. Its entries need no parsing and
/// no check.
pub(super) fn describe_delivery(
    delivery: &Delivery,
    offset: u64,
    mut on_row: impl FnMut(&Row),
) -> Option<Vec<u8>> {
    let mut row = Row::default();
    let mut grams = Collector::new(delivery.bytes(), offset);
    for (count, entry) in delivery.entry_of_each_line().enumerate() {
        row.clear();
        row.blocks = u64::from(entry.is_some());
        if let Some(entry) = &entry {
            row.fill(entry);
            grams.add(entry.body);
        }
        if !row.fits(count) {
            return None;
        }
        on_row(&row);
    }
    Some(grams.finish())
}
