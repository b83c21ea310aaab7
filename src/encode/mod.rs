//! Entries and checkpoints as SIEMs read them. Destinations, export and the API share this one
//! encoder.
//!
//! Invariants, whatever a sender wrote:
//! - A message is one line of UTF-8 with one header, and its fields are those that the encoder
//!   added.
//! - An entry fits `max_size`. The chain's fields come first and stay; the description is cut
//!   first.

mod cef;
mod escape;
mod json;
mod leef;
mod message;
mod syslog;
#[cfg(test)]
mod tests;

use base64::{Engine, prelude::BASE64_STANDARD};
use message::Message;
use serde::Deserialize;

use crate::{
    chain::note::Checkpoint,
    entry::{Entry, Micros, Severity},
};

/// The `kind` of a forwarded checkpoint, beside an entry's `event` and `control`.
const CHECKPOINT_KIND: &str = "checkpoint";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Cef,
    /// LEEF 1.0, divided by tabs.
    Leef,
    /// LEEF 2.0, divided by carets.
    Leef2,
    /// RFC 5424, which is its own envelope.
    Syslog,
    /// The flat entry, with `chainId`.
    Json,
}

/// The syslog header before a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Envelope {
    None,
    Rfc3164,
    Rfc5424,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    pub format: Format,
    pub envelope: Envelope,
    pub vendor: String,
    pub product: String,
    pub version: String,
    /// The collector's name, for the envelope.
    pub hostname: String,
    pub facility: u8,
    /// The most bytes of one entry, envelope included. At least `smallest_size()`.
    pub max_size: usize,
    /// Whether a pipe in a CEF value, which is legal but breaks some readers, is replaced.
    pub replace_pipes: bool,
    /// Whether CEF's `msg` keeps to the 1,023 bytes of ArcSight's dictionary.
    pub short_msg: bool,
    /// In an export, syslog carries `metadata` too, under names that the sender chose, and can be
    /// read back exactly.
    pub is_export: bool,
}

impl Options {
    /// No envelope and no limit on size.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            envelope: Envelope::None,
            vendor: "sealspool".into(),
            product: "sealspool".into(),
            version: env!("CARGO_PKG_VERSION").into(),
            hostname: String::new(),
            // "log audit" in RFC 5424.
            facility: 13,
            max_size: usize::MAX,
            replace_pipes: false,
            short_msg: false,
            is_export: false,
        }
    }

    /// The least `max_size` that always holds the header and the chain's fields.
    pub fn smallest_size(&self) -> usize {
        450 + self.hostname.len() + device_header(self).len()
    }
}

/// The part of a CEF or LEEF header that never changes.
fn device_header(options: &Options) -> Vec<u8> {
    let (start, rules) = match options.format {
        Format::Cef => ("CEF:0|", &escape::CEF_HEADER),
        Format::Leef => ("LEEF:1.0|", &escape::LEEF),
        Format::Leef2 => ("LEEF:2.0|", &escape::LEEF),
        Format::Syslog | Format::Json => return Vec::new(),
    };
    let mut header = start.as_bytes().to_vec();
    for (text, most) in [(&options.vendor, 63), (&options.product, 63), (&options.version, 31)] {
        rules.write(text, most, &mut header);
        header.push(b'|');
    }
    header
}

/// Encodes the entries of one log. Messages end in no line feed; framing is the caller's.
#[derive(Clone, Debug)]
pub struct Encoder {
    options: Options,
    chain_id: String,
    device_header: Vec<u8>,
}

impl Encoder {
    pub fn new(mut options: Options, chain_id: &str) -> Self {
        options.hostname = escape::token(&options.hostname, 255);
        Self {
            device_header: device_header(&options),
            chain_id: escape::token(chain_id, 64),
            options,
        }
    }

    /// Appends one entry.
    pub fn encode(&self, entry: &Entry<'_>, out: &mut Vec<u8>) {
        let start = out.len();
        let budget = self.options.max_size;
        // If the fields overflow even without the description, a second try gives each a share, so
        // none starves the rest.
        for field_cap in [usize::MAX, budget / 16] {
            out.truncate(start);
            let mut message = Message::new(out, budget, field_cap);
            self.envelope(entry.fields.severity, entry.timestamp(), message.out);
            match self.options.format {
                Format::Cef => cef::entry(self, entry, &mut message),
                Format::Leef | Format::Leef2 => leef::entry(self, entry, &mut message),
                Format::Syslog => syslog::entry(self, entry, &mut message),
                Format::Json => json::entry(self, entry, &mut message),
            }
            if message.is_complete() {
                break;
            }
        }
    }

    /// Appends a checkpoint. Its note is never cut, even to fit `max_size`: part of one proves
    /// nothing.
    pub fn encode_checkpoint(&self, checkpoint: &Checkpoint, now: Micros, out: &mut Vec<u8>) {
        let anchor = Anchor {
            size: checkpoint.size,
            note: BASE64_STANDARD.encode(&checkpoint.note),
            description: format!("Signed checkpoint of {} entries", checkpoint.size),
            time: now,
        };
        let mut message = Message::new(out, self.options.max_size, usize::MAX);
        self.envelope(Severity::Info, now, message.out);
        match self.options.format {
            Format::Cef => cef::checkpoint(self, &anchor, &mut message),
            Format::Leef | Format::Leef2 => leef::checkpoint(self, &anchor, &mut message),
            Format::Syslog => syslog::checkpoint(self, &anchor, &mut message),
            Format::Json => json::checkpoint(self, &anchor, &mut message),
        }
    }

    fn envelope(&self, severity: Severity, time: Micros, out: &mut Vec<u8>) {
        if self.options.format != Format::Syslog {
            syslog::envelope(&self.options, severity, time, out);
        }
    }
}

/// A checkpoint as it travels.
struct Anchor {
    size: u64,
    /// In base64.
    note: String,
    description: String,
    time: Micros,
}

fn outcome(success: Option<bool>) -> Option<&'static str> {
    success.map(|success| if success { "success" } else { "failure" })
}

/// CEF's and LEEF's scale, on which 10 is the worst.
fn severity_number(severity: Severity) -> &'static str {
    match severity {
        Severity::Info => "2",
        Severity::Warning => "5",
        Severity::Error => "7",
        Severity::Critical => "10",
    }
}

/// The English abbreviation of the month of a time in its stored form.
fn month_name(stored: &[u8]) -> &'static [u8] {
    let month = usize::from((stored[5] - b'0') * 10 + (stored[6] - b'0'));
    &b"JanFebMarAprMayJunJulAugSepOctNovDec"[month * 3 - 3..month * 3]
}
