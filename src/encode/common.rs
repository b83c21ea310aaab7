//! What the formats share.

use super::options::Options;
use crate::entry::{Micros, Severity};

/// The `kind` of a forwarded checkpoint, beside an entry's `event` and `control`.
pub const CHECKPOINT_KIND: &str = "checkpoint";

/// What is the same in every message of one log. The host name and the chain id are safe in any
/// header.
#[derive(Clone, Debug)]
pub struct Context {
    pub options: Options,
    pub chain_id: String,
    pub device_header: Vec<u8>,
}

/// A checkpoint's values, prepared once for whichever format is written.
pub struct CheckpointFields {
    pub size: u64,
    /// In base64.
    pub note: String,
    pub description: String,
    pub time: Micros,
}

/// Returns the value of the `outcome` field in CEF and LEEF, if the outcome is known.
pub fn outcome(success: Option<bool>) -> Option<&'static str> {
    success.map(|success| if success { "success" } else { "failure" })
}

/// Maps a severity to the scale of CEF and LEEF, on which 10 is the worst.
pub fn severity_number(severity: Severity) -> &'static str {
    match severity {
        Severity::Info => "2",
        Severity::Warning => "5",
        Severity::Error => "7",
        Severity::Critical => "10",
    }
}

/// The English abbreviation of the month of a time in its stored form.
pub fn month_name(stored: &[u8]) -> &'static [u8] {
    let month = usize::from((stored[5] - b'0') * 10 + (stored[6] - b'0'));
    &b"JanFebMarAprMayJunJulAugSepOctNovDec"[month * 3 - 3..month * 3]
}
