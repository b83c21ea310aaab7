//! Messages whose first bytes show that the header has ended, however short it was.

use super::names::MAX_NAME_BYTES;

/// The word with which Snare, and NXLog in Snare's format, begin an event of Windows.
pub const SNARE_TAG: &str = "MSWinEventLog";

/// Whether `text` begins an event in CEF, in LEEF or in Snare's format.
pub fn is_event(text: &str) -> bool {
    cef_header_fields(text).is_some() || is_snare(text)
}

/// Whether `text` has all the fields of the header of CEF or LEEF.
#[inline]
pub fn has_whole_cef_header(text: &str) -> bool {
    cef_header_fields(text).is_some_and(|count| text.matches('|').nth(count - 1).is_some())
}

/// If `text` begins with `CEF:0|`, `LEEF:2.0|` or the like, returns how many fields that header has.
#[inline]
fn cef_header_fields(text: &str) -> Option<usize> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let (rest, count) = match text.strip_prefix("CEF:") {
        Some(rest) => (rest, 7),
        None => (text.strip_prefix("LEEF:")?, 5),
    };
    let version = rest.strip_prefix(' ').unwrap_or(rest);
    let rest = version.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    (rest.len() < version.len() && rest.starts_with('|')).then_some(count)
}

/// Whether `text` begins an event in Snare's format, whose tabs rsyslog may have escaped.
pub fn is_snare(text: &str) -> bool {
    text.strip_prefix(SNARE_TAG)
        .is_some_and(|rest| rest.starts_with('\t') || rest.starts_with("#011"))
}

/// The `SYS-5-CONFIG_I` of Cisco's `%SYS-5-CONFIG_I:`, or the `SHELL/5/LOGIN` of Huawei's and H3C's
/// `%%01SHELL/5/LOGIN(s):`.
pub fn mnemonic(text: &str) -> Option<&str> {
    let text = text.strip_prefix('%')?;
    let text = text
        .strip_prefix('%')
        .map_or(text, |text| text.trim_start_matches(|c: char| c.is_ascii_digit()));
    let mnemonic = text.split([' ', ':', '(']).next()?;
    let has_level = mnemonic
        .as_bytes()
        .windows(3)
        .any(|part| matches!(part, [b'-' | b'/', b'0'..=b'7', b'-' | b'/']));
    (has_level && mnemonic.len() <= MAX_NAME_BYTES).then_some(mnemonic)
}
