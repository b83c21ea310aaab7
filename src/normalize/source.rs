//! What the collector itself saw of a sender.

use serde_json::Value;

use crate::entry::offsets::{FieldOffsets, TextField};

/// The login uid of a process that no login started.
pub const UNSET_LOGIN_UID: &str = "4294967295";

/// An entry's `source`, written once for all the records of a connection.
pub struct Source {
    json: String,
    /// The length of the listener's name, and that of its JSON string, which is the first value.
    listener_bytes: usize,
    listener_json_bytes: usize,
    login: Option<String>,
}

impl Source {
    /// `details` is an object, whose members follow `listener`. Those that are null are left out.
    pub fn new(listener: &str, details: Value) -> Self {
        let mut members = serde_json::Map::from_iter([("listener".to_owned(), listener.into())]);
        if let Value::Object(details) = details {
            members.extend(details.into_iter().filter(|(_, value)| !value.is_null()));
        }
        let listener = &members["listener"];
        let listener_bytes = listener.as_str().map_or(0, str::len);
        let listener_json_bytes = listener.to_string().len();
        let text = |name: &str| match members.get(name)? {
            Value::String(text) => Some(text.clone()).filter(|text| !text.is_empty()),
            other => Some(other.to_string()),
        };
        let login = text("loginUser").or_else(|| text("loginUid"));
        let login = login.filter(|login| login != UNSET_LOGIN_UID);
        let json = Value::Object(members).to_string();
        Self { json, listener_bytes, listener_json_bytes, login }
    }

    /// Returns who logged in to start the sending process: `loginUser`, or else `loginUid`.
    pub(super) fn login(&self) -> Option<&str> {
        self.login.as_deref()
    }

    /// Notes where the listener lies in a body that has this source at `position`.
    pub(super) fn note_listener(&self, position: usize, offsets: &mut FieldOffsets) {
        let start = position + r#"{"listener":"#.len();
        offsets.set_text(
            TextField::Listener,
            start..start + self.listener_json_bytes,
            self.listener_bytes,
        );
    }

    /// Returns the source as a serialized JSON object.
    pub(super) fn json(&self) -> &[u8] {
        self.json.as_bytes()
    }
}
