//! The keys of a `[[forward]]` table that take one of a few words.

use serde::Deserialize;

/// The protocol by which a destination is reached.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Tcp,
    Tls,
    Udp,
    Relp,
    Hec,
    Kafka,
}

impl Transport {
    /// Whether it is plain TCP or TLS, whose receiver acknowledges nothing.
    pub fn is_stream(self) -> bool {
        matches!(self, Self::Tcp | Self::Tls)
    }

    /// Returns the transport as the `type` key spells it.
    pub fn name(self) -> String {
        let name = match self {
            Self::Tcp => "tcp",
            Self::Tls => "tls",
            Self::Udp => "udp",
            Self::Relp => "relp",
            Self::Hec => "hec",
            Self::Kafka => "kafka",
        };
        name.into()
    }
}

/// Where a destination or an alert begins when it is new.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    Beginning,
    Now,
}

/// A SIEM product, which selects defaults for the format, the envelope and the size limit.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    Splunk,
    Sentinel,
    Qradar,
    Arcsight,
    Elastic,
    Graylog,
    Wazuh,
}

/// The values of `format`.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FormatChoice {
    Cef,
    Leef,
    Leef2,
    Syslog,
    Json,
    Stored,
}

/// How messages are separated on a TCP or TLS stream.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Framing {
    Line,
    OctetCounted,
    Nul,
}

/// How a Kafka producer compresses its records.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    None,
    Gzip,
    Snappy,
    Lz4,
}

/// The syslog facility of forwarded messages. Each discriminant is the facility's number.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Facility {
    User = 1,
    Daemon = 3,
    Auth = 4,
    Authpriv = 10,
    Audit = 13,
    Local0 = 16,
    Local1,
    Local2,
    Local3,
    Local4,
    Local5,
    Local6,
    Local7,
}
