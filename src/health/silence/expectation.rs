//! Which source is expected, and how often.

use std::{fmt, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A listener, or else the senders that give this host name, this application name, or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SourceId {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listener: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub app: Option<String>,
}

/// It is displayed as the query that finds its entries, such as `host:web1 app:sshd`.
impl fmt::Display for SourceId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut terms = Vec::new();
        for (field, value) in
            [("listener", &self.listener), ("host", &self.host), ("app", &self.app)]
        {
            terms.extend(value.as_ref().map(|value| format!("{field}:{value}")));
        }
        formatter.write_str(&terms.join(" "))
    }
}

/// A source, and the longest that it may go unheard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    #[serde(flatten)]
    pub source: SourceId,
    #[serde(rename = "expectEverySeconds", with = "seconds")]
    pub every: Duration,
}

impl Expectation {
    /// The period in the units of the configuration, such as `1h 30m`.
    pub fn period(&self) -> String {
        format!("{:#}", jiff::SignedDuration::try_from(self.every).unwrap_or_default())
    }
}

/// Writes a length of time as a number of seconds, which is whole if it can be.
pub(super) mod seconds {
    use super::{Deserialize, Deserializer, Duration, Serializer, de};

    pub fn serialize<S: Serializer>(length: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        if length.subsec_nanos() == 0 {
            return serializer.serialize_u64(length.as_secs());
        }
        serializer.serialize_f64(length.as_secs_f64())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        Duration::try_from_secs_f64(f64::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
