//! The fields that entries can be grouped by, and where their values come from.

use crate::{
    entry::{Entry, expression::FieldPath},
    index::{self, Facet, Sender, Shape},
};

/// A grouping has at most this many fields.
const MAX_FIELDS: usize = 8;

/// A field whose values the index holds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Column {
    Kind,
    Severity,
    Success,
    Action,
    Category,
    ActorType,
    ResourceType,
    Host,
    App,
    Listener,
    Actor,
    Ip,
}

/// Where a field's values come from.
#[derive(Clone, Debug)]
pub(super) enum Place {
    Column(Column),
    /// The log that holds the entry.
    Origin,
    /// Only the entry's line has it.
    Body(FieldPath),
}

/// A field to group by.
#[derive(Clone, Debug)]
pub struct GroupField {
    /// The name as it was given.
    pub name: String,
    pub(super) place: Place,
}

impl GroupField {
    /// Checks the names of one grouping. The error says what is wrong with them.
    pub fn parse_all(names: &[String]) -> Result<Vec<Self>, String> {
        if names.len() > MAX_FIELDS {
            return Err(format!("there are more than {MAX_FIELDS} fields to count by; give fewer"));
        }
        let mut fields: Vec<Self> = Vec::new();
        for name in names {
            if fields.iter().any(|field| field.name == *name) {
                return Err(format!("`{name}` is given twice to count by; give it once"));
            }
            fields.push(Self { name: name.clone(), place: place_of(name)? });
        }
        Ok(fields)
    }
}

fn place_of(name: &str) -> Result<Place, String> {
    let column = match name {
        "kind" => Column::Kind,
        "severity" => Column::Severity,
        "success" => Column::Success,
        "action" => Column::Action,
        "category" => Column::Category,
        "actor-type" | "actor.type" => Column::ActorType,
        "resource-type" | "resource.type" => Column::ResourceType,
        "host" | "syslog.hostname" => Column::Host,
        "app" | "syslog.appName" => Column::App,
        "listener" | "source.listener" => Column::Listener,
        "actor" | "actor.id" => Column::Actor,
        "ip" | "actor.ipAddress" => Column::Ip,
        "origin" => return Ok(Place::Origin),
        "resource" => return FieldPath::parse("resource.id").map(Place::Body),
        "since" | "until" | "subject" | "text" | "block" => {
            return Err(format!(
                "`{name}` only selects entries, and has no value to count by; give a field such \
                 as actor, ip or metadata.NAME"
            ));
        }
        _ => return FieldPath::parse(name).map(Place::Body),
    };
    Ok(Place::Column(column))
}

impl Column {
    /// The facet of the index that holds this field.
    pub fn facet(self) -> Facet {
        match self {
            Self::Kind
            | Self::Severity
            | Self::Success
            | Self::Action
            | Self::Category
            | Self::ActorType
            | Self::ResourceType => Facet::Shape,
            Self::Host | Self::App | Self::Listener => Facet::Sender,
            Self::Actor => Facet::Actor,
            Self::Ip => Facet::Address,
        }
    }

    /// The field's value in a parsed entry.
    pub fn of_entry<'a>(self, entry: &'a Entry<'_>) -> Option<&'a str> {
        let fields = &entry.fields;
        match self {
            Self::Kind => Some(entry.kind.name()),
            Self::Severity => Some(fields.severity.name()),
            Self::Success => fields.success.map(outcome),
            Self::Action => Some(&fields.action),
            Self::Category => Some(&fields.category),
            Self::ActorType => fields.actor_type.as_deref(),
            Self::ResourceType => fields.resource_type.as_deref(),
            Self::Host => fields.hostname.as_deref(),
            Self::App => fields.app_name.as_deref(),
            Self::Listener => fields.listener.as_deref(),
            Self::Actor => fields.actor_id.as_deref(),
            Self::Ip => fields.ip_address.as_deref(),
        }
    }

    /// The field's value in a key of its facet.
    pub fn of_key(self, key: &[u8]) -> Option<&str> {
        match self {
            Self::Kind => Some(Shape::of_key(key)?.kind.name()),
            Self::Severity => Some(Shape::of_key(key)?.severity.name()),
            Self::Success => Shape::of_key(key)?.success.map(outcome),
            Self::Action => Some(Shape::of_key(key)?.action),
            Self::Category => Some(Shape::of_key(key)?.category),
            Self::ActorType => Shape::of_key(key)?.actor_type,
            Self::ResourceType => Shape::of_key(key)?.resource_type,
            Self::Host => Sender::of_key(key).host,
            Self::App => Sender::of_key(key).app,
            Self::Listener => Sender::of_key(key).listener,
            Self::Actor | Self::Ip => str::from_utf8(index::only_value(key)?).ok(),
        }
    }
}

fn outcome(success: bool) -> &'static str {
    if success { "true" } else { "false" }
}
