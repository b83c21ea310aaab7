//! The header fields that RFC 3164 and the formats of network devices share.

use std::net::Ipv6Addr;

use super::{
    message::Message,
    timestamp::{TimeParser, parse_epoch_prefix},
};

/// The longest host name, tag or process id. A longer word is taken for text.
pub const MAX_NAME_BYTES: usize = 255;

/// Takes a leading time and returns what follows. Cisco marks an unsynchronised clock with `*` or
/// `.`.
pub fn take_timestamp<'a>(
    message: &mut Message,
    text: &'a str,
    time_parser: &TimeParser,
) -> Option<&'a str> {
    // Meraki writes RFC 5424's version, and nothing else of it.
    let epoch = || {
        parse_epoch_prefix(text.strip_prefix("1 ").unwrap_or(text))
            .map(|(time, rest)| (Some(time), rest))
    };
    let (timestamp, rest) =
        time_parser.parse_prefix(text.strip_prefix(['*', '.']).unwrap_or(text)).or_else(epoch)?;
    if !rest.is_empty() && !rest.starts_with([' ', ':', '\t']) {
        return None;
    }
    message.timestamp = timestamp;
    Some(rest.strip_prefix(':').unwrap_or(rest).trim_start_matches([' ', '\t']))
}

/// Whether `word` looks like a host name or an IP address.
pub fn is_host(word: &str) -> bool {
    let plain = word.chars().all(|c| c.is_alphanumeric() || matches!(c, '.' | '-' | '_'));
    let is_address =
        || word.split('%').next().is_some_and(|address| address.parse::<Ipv6Addr>().is_ok());
    // An application's own format often has its level after its time.
    let is_level_name =
        matches!(word, "DEBUG" | "INFO" | "WARN" | "WARNING" | "ERROR" | "CRITICAL" | "FATAL");
    (1..=MAX_NAME_BYTES).contains(&word.len())
        && !is_level_name
        && (plain || word == "(none)" || is_address())
}
