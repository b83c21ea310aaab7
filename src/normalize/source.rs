//! What the collector itself saw of a sender.

use serde_json::Value;

/// An entry's `source`, written once for all the records of a connection.
pub struct Source(String);

impl Source {
    /// `details` is an object, whose members follow `listener`. Those that are null are left out.
    pub fn new(listener: &str, details: Value) -> Self {
        let mut members = serde_json::Map::from_iter([("listener".to_owned(), listener.into())]);
        if let Value::Object(details) = details {
            members.extend(details.into_iter().filter(|(_, value)| !value.is_null()));
        }
        Self(Value::Object(members).to_string())
    }

    /// Returns the source as a serialized JSON object.
    pub(super) fn json(&self) -> &[u8] {
        self.0.as_bytes()
    }
}
