//! Where a body's fields lie. Intake notes that as it writes the body, so that no follower has to
//! parse it.

use std::{borrow::Cow, ops::Range};

use super::{Fields, Micros, Severity, json::Scanner};

/// A member of a body whose value is a JSON string.
#[derive(Clone, Copy)]
pub enum TextField {
    Id,
    Timestamp,
    Action,
    Category,
    Description,
    ActorId,
    ActorType,
    IpAddress,
    ResourceType,
    ResourceId,
    ResourceName,
    Hostname,
    AppName,
    ProcId,
    MsgId,
    Listener,
}

const TEXT_FIELDS: usize = TextField::Listener as usize + 1;

/// Bytes of a body. An empty span means that the member is absent.
#[derive(Clone, Copy, Debug, Default)]
struct Span {
    start: u16,
    end: u16,
}

/// All that `Fields` holds, as offsets from the start of the body.
#[derive(Clone, Copy, Debug, Default)]
pub struct FieldOffsets {
    /// Each includes its quotes.
    texts: [Span; TEXT_FIELDS],
    /// A bit for each text that holds an escape.
    escaped: u16,
    metadata: Span,
    pub severity: Severity,
    pub success: Option<bool>,
    pub facility: Option<u8>,
    pub level: Option<u8>,
    /// Set if some field could not be noted, so that the body must be parsed after all.
    pub is_incomplete: bool,
}

impl FieldOffsets {
    /// Notes that these bytes of the body, quotes included, spell a text of `text_bytes` bytes.
    #[inline]
    pub fn set_text(&mut self, field: TextField, written: Range<usize>, text_bytes: usize) {
        if written.len() != text_bytes + 2 {
            self.escaped |= 1 << field as u16;
        }
        self.texts[field as usize] = self.span(written);
    }

    /// Notes where the `metadata` object lies.
    pub fn set_metadata(&mut self, written: Range<usize>) {
        self.metadata = self.span(written);
    }

    #[inline]
    fn span(&mut self, bytes: Range<usize>) -> Span {
        self.is_incomplete |= bytes.end > usize::from(u16::MAX);
        Span { start: bytes.start as u16, end: bytes.end as u16 }
    }

    /// The fields of the body that these offsets were noted for. They equal those of
    /// `Fields::read`.
    pub fn fields<'a>(&self, body: &'a str) -> Option<Fields<'a>> {
        if self.is_incomplete {
            return Fields::read(body);
        }
        let text = |field| self.text(field, body);
        Some(Fields {
            id: text(TextField::Id)?,
            timestamp: text(TextField::Timestamp).and_then(|time| Micros::parse(&time)),
            action: text(TextField::Action)?,
            category: text(TextField::Category)?,
            severity: self.severity,
            success: self.success,
            description: text(TextField::Description),
            actor_id: text(TextField::ActorId),
            actor_type: text(TextField::ActorType),
            ip_address: text(TextField::IpAddress),
            resource_type: text(TextField::ResourceType),
            resource_id: text(TextField::ResourceId),
            resource_name: text(TextField::ResourceName),
            metadata: self.metadata.of(body),
            facility: self.facility,
            level: self.level,
            hostname: text(TextField::Hostname),
            app_name: text(TextField::AppName),
            proc_id: text(TextField::ProcId),
            msg_id: text(TextField::MsgId),
            listener: text(TextField::Listener),
        })
    }

    /// The host and the application that the sender gave, at less cost than all of `fields`.
    pub fn host_and_app<'a>(&self, body: &'a str) -> [Option<Cow<'a, str>>; 2] {
        if self.is_incomplete {
            let fields = Fields::read(body).unwrap_or_default();
            return [fields.hostname, fields.app_name];
        }
        [TextField::Hostname, TextField::AppName].map(|field| self.text(field, body))
    }

    #[inline]
    fn text<'a>(&self, field: TextField, body: &'a str) -> Option<Cow<'a, str>> {
        let quoted = self.texts[field as usize].of(body)?;
        if self.escaped & (1 << field as u16) != 0 {
            return Scanner::new(quoted).string();
        }
        quoted.get(1..quoted.len() - 1).map(Cow::Borrowed)
    }
}

impl Span {
    #[inline]
    fn of(self, body: &str) -> Option<&str> {
        body.get(usize::from(self.start)..usize::from(self.end)).filter(|text| !text.is_empty())
    }
}
