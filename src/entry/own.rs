//! Entries that the collector writes itself.

use serde_json::{Value, json};

use super::{Micros, Severity};

/// The `source.listener` of the collector's own entries. No configured listener may take this name.
pub const OWN_LISTENER: &str = "sealspool";

/// A fresh UUIDv4 from a cryptographic generator. It salts the body's digest, so an erased body
/// cannot be guessed.
pub fn new_id() -> uuid::Uuid {
    uuid::Builder::from_random_bytes(rand::random()).into_uuid()
}

/// Something the collector did or saw: a verification, an export, a login, or the body of a control
/// entry.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct OwnEvent {
    pub action: String,
    pub category: String,
    pub severity: Severity,
    pub success: Option<bool>,
    pub description: String,
    /// The operator or account that acted.
    pub actor: Option<String>,
    pub ip_address: Option<String>,
    pub metadata: Value,
}

impl OwnEvent {
    /// Creates an event of severity info, with no actor, outcome or metadata.
    pub fn new(action: &str, category: &str, description: impl Into<String>) -> Self {
        Self {
            action: action.into(),
            category: category.into(),
            description: description.into(),
            ..Self::default()
        }
    }

    /// The event that tells alerts and SIEMs that the log can no longer be trusted as it stands.
    pub fn alarm(description: impl Into<String>, metadata: Value) -> Self {
        let event = Self::new(super::catalogue::ALARM_ACTION, "security", description);
        Self { severity: Severity::Critical, success: Some(false), metadata, ..event }
    }

    /// Appends the event as an entry's JSON body, with a fresh id and `now` as its timestamp.
    pub fn write_body(&self, now: Micros, out: &mut Vec<u8>) {
        let without_nulls = |mut object: Value| {
            if let Some(members) = object.as_object_mut() {
                members.retain(|_, value| !value.is_null());
            }
            object
        };
        let actor = (self.actor.is_some() || self.ip_address.is_some()).then(|| {
            without_nulls(json!({"id": self.actor, "type": "user", "ipAddress": self.ip_address}))
        });
        let body = without_nulls(json!({
            "id": new_id().to_string(),
            "timestamp": now.to_string(),
            "action": self.action,
            "category": self.category,
            "severity": self.severity,
            "success": self.success,
            "description": self.description,
            "actor": actor,
            "metadata": self.metadata,
            "source": {"listener": OWN_LISTENER},
        }));
        out.extend_from_slice(body.to_string().as_bytes());
    }
}
