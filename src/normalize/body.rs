//! Writes an entry's body: one line of JSON in which no object repeats a name.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::{
    Source,
    event::{Event, Field, Member, Value},
    grouping::{group_by_name, merge_elements},
    json,
};
use crate::{
    entry::{
        Micros, RECEIPT_MARK, Severity, catalogue,
        json::{Extents, Scanner, push_number, push_string},
        new_id,
        offsets::{FieldOffsets, TextField},
    },
    syslog::{Message, Param},
};

/// The end of a `log_message` that a rule or a statement has read. All other bodies end in a string,
/// so no sender can imitate it.
const RECOGNIZED_END: &str = r#""recognized":true}"#;

/// Whether a rule or the sender's own statement read the record of a stored entry, given the
/// entry's action and its body.
pub fn was_read(action: &str, body: &str) -> bool {
    action != catalogue::FALLBACK_ACTION || body.ends_with(RECOGNIZED_END)
}

/// The record as it is kept.
#[derive(Clone, Copy)]
pub enum Raw<'a> {
    Text(&'a str),
    Masked(&'a str),
    /// Not UTF-8.
    Bytes(&'a [u8]),
}

/// Appends one body to `out`. Call `audit_fields`, `provenance` and `finish`, in this order.
pub struct Writer<'a> {
    pub out: &'a mut Vec<u8>,
    /// JSON that a sender nested deeper than this is kept as a string.
    pub max_depth: usize,
    pub too_deep: bool,
    /// The record gave no time of its own.
    pub timestamp_is_receipt: bool,
    /// Where the body begins in `out`.
    pub start: usize,
    /// Where the fields have been put so far, counted from `start`.
    pub offsets: FieldOffsets,
}

impl Writer<'_> {
    /// Writes the first half of the body, from the opening brace to `metadata`.
    pub fn audit_fields(&mut self, event: &mut Event, message: &Message, timestamp: Micros) {
        self.offsets = FieldOffsets::default();
        self.plain_field(TextField::Id, b"{\"id\":", |out| {
            out.extend_from_slice(new_id().hyphenated().encode_lower(&mut [0; 36]).as_bytes());
        });
        self.plain_field(TextField::Timestamp, b"\"timestamp\":", |out| timestamp.write(out));
        if self.timestamp_is_receipt {
            self.bytes(RECEIPT_MARK.as_bytes());
            self.bytes(b",");
        }
        let action = event.text(Field::Action).unwrap_or(catalogue::FALLBACK_ACTION);
        let category = event.text(Field::Category).or_else(|| catalogue::category_of(action));
        let severity =
            event.severity.unwrap_or_else(|| Severity::from_syslog_level(message.level()));
        self.field(TextField::Action, b"\"action\":", Some(action));
        self.field(
            TextField::Category,
            b"\"category\":",
            category.or(Some(catalogue::FALLBACK_CATEGORY)),
        );
        self.text(b"\"severity\":", Some(severity.name()));
        self.offsets.severity = severity;
        self.offsets.success = event.success;
        match event.success {
            Some(true) => self.bytes(b"\"success\":true,"),
            Some(false) => self.bytes(b"\"success\":false,"),
            None => {}
        }
        let description = event.text(Field::Description).unwrap_or(message.text);
        if !description.is_empty() {
            self.field(TextField::Description, b"\"description\":", Some(description));
        }
        self.object(b"\"actor\":{", |writer| {
            writer.field(TextField::ActorId, b"\"id\":", event.text(Field::ActorId));
            writer.field(TextField::ActorType, b"\"type\":", event.text(Field::ActorType));
            writer.field(TextField::IpAddress, b"\"ipAddress\":", event.text(Field::IpAddress));
        });
        self.object(b"\"resource\":{", |writer| {
            writer.field(TextField::ResourceType, b"\"type\":", event.text(Field::ResourceType));
            writer.field(TextField::ResourceId, b"\"id\":", event.text(Field::ResourceId));
            writer.field(TextField::ResourceName, b"\"name\":", event.text(Field::ResourceName));
        });
        let before = self.position();
        self.object(b"\"metadata\":{", |writer| {
            // Each value is a text of its own, so each has its own extents.
            writer.members(&mut event.metadata, 1, |writer, written, depth| {
                writer.json(written, depth, &mut Extents::default())
            })
        });
        if self.position() > before {
            self.offsets.set_metadata(before + r#""metadata":"#.len()..self.position() - 1);
        }
    }

    /// Writes the second half of the body, from `syslog` to `raw`.
    pub fn provenance(
        &mut self,
        message: &mut Message,
        event: &Event,
        source: &Source,
        raw: Raw,
        truncated: bool,
    ) {
        match event.exported_header {
            Some(header) => {
                self.bytes(b"\"syslog\":");
                self.json(header, 0, &mut Extents::default());
                self.offsets.is_incomplete = true;
                self.bytes(b",");
            }
            None => self.object(b"\"syslog\":{", |writer| writer.header(message)),
        }
        self.bytes(b"\"source\":");
        source.note_listener(self.position(), &mut self.offsets);
        self.bytes(source.json());
        self.bytes(if truncated { b",\"truncated\":true," } else { b"," });
        match raw {
            Raw::Text(record) => self.text(b"\"raw\":", Some(record)),
            Raw::Masked(record) => self.text(b"\"masked\":true,\"raw\":", Some(record)),
            Raw::Bytes(record) => self.text(b"\"rawBase64\":", Some(&STANDARD.encode(record))),
        }
    }

    /// Closes the body. If the record was read but its action does not show that, a last member
    /// says so.
    pub fn finish(&mut self, event: &Event, was_read: bool) {
        let is_fallback = |action| action == catalogue::FALLBACK_ACTION;
        if was_read && event.text(Field::Action).is_none_or(is_fallback) {
            self.bytes(RECOGNIZED_END.as_bytes());
        } else {
            self.close(b'}');
        }
    }

    fn header(&mut self, message: &mut Message) {
        self.offsets.facility = Some(message.facility());
        self.offsets.level = Some(message.level());
        self.bytes(b"\"facility\":");
        push_number(self.out, message.facility());
        self.bytes(b",\"level\":");
        self.bytes(&[b'0' + message.level(), b',']);
        self.field(TextField::Hostname, b"\"hostname\":", message.hostname);
        self.field(TextField::AppName, b"\"appName\":", message.app_name);
        self.field(TextField::ProcId, b"\"procId\":", message.proc_id);
        self.field(TextField::MsgId, b"\"msgId\":", message.msg_id);
        self.object(b"\"structuredData\":{", |writer| {
            merge_elements(&mut message.params);
            for element in message.params.chunk_by_mut(Param::shares_element) {
                writer.name(element[0].element);
                writer.bytes(b"{");
                group_by_name(element, |param| param.name);
                for same in element.chunk_by(|a, b| a.name == b.name) {
                    if same[0].name.is_empty() {
                        continue;
                    }
                    writer.member(same[0].name, same, |writer, param| {
                        push_string(writer.out, &param.value())
                    });
                }
                writer.close(b'}');
                writer.bytes(b",");
            }
        });
    }

    fn members(
        &mut self,
        members: &mut [Member],
        depth: usize,
        mut write_json: impl FnMut(&mut Self, &str, usize),
    ) {
        group_by_name(members, |member| &member.0);
        for same in members.chunk_by(|a, b| a.0 == b.0) {
            self.member(&same[0].0, same, |writer, (_, value)| match value {
                Value::Text(text) => push_string(writer.out, text),
                // The list around repeated values is a level too.
                Value::Json(written) => {
                    write_json(writer, written, depth + usize::from(same.len() > 1))
                }
            });
        }
    }

    /// Copies a sender's JSON without its white space. What some readers would refuse becomes a
    /// string.
    fn json(&mut self, written: &str, depth: usize, extents: &mut Extents) {
        let start = self.out.len();
        let copied = match written.as_bytes().first() {
            Some(b'{' | b'[') if depth >= self.max_depth => {
                self.too_deep = true;
                None
            }
            Some(b'{') => self.json_object(written, depth + 1, extents),
            Some(b'[') => self.json_array(written, depth + 1, extents),
            Some(b'"') => json::scalar(written).map(|text| push_string(self.out, &text)),
            _ if is_portable_literal(written) => {
                self.bytes(written.as_bytes());
                Some(())
            }
            _ => None,
        };
        if copied.is_none() {
            self.out.truncate(start);
            push_string(self.out, written);
        }
    }

    fn json_object(&mut self, written: &str, depth: usize, extents: &mut Extents) -> Option<()> {
        let mut members = Vec::new();
        Scanner::new(written).object(|name, value| {
            members.push((name, Value::Json(extents.skip(value)?.into())));
            Some(())
        })?;
        self.bytes(b"{");
        self.members(&mut members, depth, |writer, written, depth| {
            writer.json(written, depth, extents)
        });
        self.close(b'}');
        Some(())
    }

    fn json_array(&mut self, written: &str, depth: usize, extents: &mut Extents) -> Option<()> {
        self.bytes(b"[");
        Scanner::new(written).list(|item| {
            self.json(extents.skip(item)?, depth, extents);
            self.bytes(b",");
            Some(())
        })?;
        self.close(b']');
        Some(())
    }

    /// A member with one value, or with a list if its name came several times.
    #[inline]
    fn member<T>(&mut self, name: &str, values: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.name(name);
        match values {
            [only] => write(self, only),
            _ => self.list(values, write),
        }
        self.bytes(b",");
    }

    fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.bytes(b"[");
        for item in items {
            write(self, item);
            self.bytes(b",");
        }
        self.close(b']');
    }

    /// A member that is an object, unless `write` gives it no members.
    #[inline]
    fn object(&mut self, opening: &[u8], write: impl FnOnce(&mut Self)) {
        let start = self.out.len();
        self.bytes(opening);
        write(self);
        if self.out.len() == start + opening.len() {
            self.out.truncate(start);
            return;
        }
        self.close(b'}');
        self.bytes(b",");
    }

    /// The number of bytes of the body so far.
    #[inline]
    fn position(&self) -> usize {
        self.out.len() - self.start
    }

    /// Writes a member like `text`, and notes where its value lies.
    #[inline]
    fn field(&mut self, field: TextField, name: &[u8], value: Option<&str>) {
        let Some(value) = value else { return };
        let start = self.position() + name.len();
        self.text(name, Some(value));
        self.offsets.set_text(field, start..self.position() - 1, value.len());
    }

    /// The same for a text that `write` appends, and that needs no escape.
    #[inline]
    fn plain_field(&mut self, field: TextField, name: &[u8], write: impl FnOnce(&mut Vec<u8>)) {
        self.bytes(name);
        let start = self.position();
        self.out.push(b'"');
        write(self.out);
        self.out.push(b'"');
        let end = self.position();
        self.offsets.set_text(field, start..end, end - start - 2);
        self.out.push(b',');
    }

    #[inline]
    fn text(&mut self, name: &[u8], value: Option<&str>) {
        if let Some(value) = value {
            self.bytes(name);
            push_string(self.out, value);
            self.out.push(b',');
        }
    }

    fn name(&mut self, name: &str) {
        push_string(self.out, name);
        self.out.push(b':');
    }

    /// Every member and item is followed by a comma; the bracket takes the place of the last.
    #[inline]
    fn close(&mut self, bracket: u8) {
        self.out.pop_if(|last| *last == b',');
        self.out.push(bracket);
    }

    #[inline]
    fn bytes(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(bytes);
    }
}

/// Whether `written` is a boolean, null, or a number within the range that JSON readers accept.
fn is_portable_literal(written: &str) -> bool {
    matches!(written, "true" | "false" | "null") || written.parse::<serde_json::Number>().is_ok()
}
