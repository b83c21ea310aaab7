//! What a reader has found, and how that goes into the event.

use std::borrow::Cow;

use crate::{
    entry::catalogue,
    normalize::event::{Event, Field, Value},
};

/// A value that a record may lack.
pub type Text<'a> = Option<Cow<'a, str>>;

/// The audit fields of one record.
#[derive(Default)]
pub struct Reading<'a> {
    pub action: &'static str,
    pub success: Option<bool>,
    pub actor: Text<'a>,
    pub address: Text<'a>,
    pub port: Text<'a>,
    /// Its type and its id.
    pub resource: Option<(&'static str, Cow<'a, str>)>,
    /// Metadata. Those without a value are left out.
    pub details: Vec<(&'static str, Text<'a>)>,
}

impl<'a> Reading<'a> {
    /// Fills the event's open fields.
    pub fn fill(self, event: &mut Event<'a>) {
        let _ = event.set(Field::Action, self.action.into());
        let _ = event.set(Field::Category, category_of(self.action).into());
        event.success = event.success.or(self.success);
        if let Some(actor) = self.actor.filter(|actor| !actor.is_empty()) {
            let _ = event.set(Field::ActorId, actor);
            let _ = event.set(Field::ActorType, "user".into());
        }
        if let Some(address) = self.address.filter(|address| !address.is_empty()) {
            event.put("remoteHost", Some(Field::IpAddress), address);
        }
        if let Some(port @ 1..) = self.port.and_then(|port| port.parse::<u16>().ok()) {
            event.metadata.push(("port".into(), Value::Json(port.to_string().into())));
        }
        if let Some((kind, id)) = self.resource.filter(|(_, id)| !id.is_empty()) {
            let _ = event.set(Field::ResourceType, kind.into());
            let _ = event.set(Field::ResourceId, id);
        }
        for (name, value) in self.details {
            let value = value.filter(|value| !value.is_empty());
            event.metadata.extend(value.map(|value| (name.into(), Value::Text(value))));
        }
    }
}

/// Returns a resource of this type, if it has an id.
pub fn resource<'a>(
    kind: &'static str,
    id: Option<impl Into<Cow<'a, str>>>,
) -> Option<(&'static str, Cow<'a, str>)> {
    Some((kind, id?.into()))
}

fn category_of(action: &str) -> &'static str {
    let is_about_groups = action.starts_with("group_");
    catalogue::category_of(action).unwrap_or(if is_about_groups { "admin" } else { "security" })
}
