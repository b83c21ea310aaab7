//! The fields of an entry that filters compare as whole texts.

use super::Fields;

/// One of the texts that every reader of an entry has at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextField {
    Action,
    Category,
    Severity,
    Actor,
    ActorType,
    Address,
    Resource,
    ResourceType,
    Host,
    App,
    Listener,
}

impl TextField {
    /// Returns the field's value, if the entry has one.
    pub fn of<'a>(self, fields: &'a Fields<'_>) -> Option<&'a str> {
        match self {
            Self::Action => Some(&fields.action),
            Self::Category => Some(&fields.category),
            Self::Severity => Some(fields.severity.name()),
            Self::Actor => fields.actor_id.as_deref(),
            Self::ActorType => fields.actor_type.as_deref(),
            Self::Address => fields.ip_address.as_deref(),
            Self::Resource => fields.resource_id.as_deref(),
            Self::ResourceType => fields.resource_type.as_deref(),
            Self::Host => fields.hostname.as_deref(),
            Self::App => fields.app_name.as_deref(),
            Self::Listener => fields.listener.as_deref(),
        }
    }

    /// Returns the name that the field has as a flag and in a query.
    pub fn name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Category => "category",
            Self::Severity => "severity",
            Self::Actor => "actor",
            Self::ActorType => "actor-type",
            Self::Address => "ip",
            Self::Resource => "resource",
            Self::ResourceType => "resource-type",
            Self::Host => "host",
            Self::App => "app",
            Self::Listener => "listener",
        }
    }
}
