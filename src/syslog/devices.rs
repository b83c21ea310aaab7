//! Network devices, whose headers follow no RFC.

use super::{
    header::{MAX_NAME_BYTES, is_host, take_timestamp},
    message::Message,
    pairs,
    scan::word,
    timestamp::TimeParser,
};

/// Parses a Cisco header, or returns `None` with the message untouched.
///
/// Cisco puts counters and its name before the time, each with a colon: `412: core1: *Mar 14
/// 09:27:09.663: %SYS...`.
pub fn read_cisco<'a>(
    message: &mut Message<'a>,
    mut text: &'a str,
    time_parser: &TimeParser,
) -> Option<()> {
    let mut hostname = None;
    let mut counted = false;
    for _ in 0..5 {
        let (field, rest) = next_field(text)?;
        if field.bytes().all(|byte| byte.is_ascii_digit()) {
            counted = true;
        } else if let Some(name) = host_in(field) {
            if hostname.is_some() || !is_host(name) {
                return None;
            }
            hostname = Some(name);
        }
        text = rest.trim_start_matches(' ');
        let mut found = Message::default();
        let rest = take_timestamp(&mut found, text, time_parser).map(without_zone_label);
        // `app: 2026-03-14 09:27:09 started` is a tag and its text.
        let has_time = rest.is_some();
        let has_mnemonic = || mnemonic(rest.unwrap_or(text)).is_some();
        if (counted && has_time) || ((counted || has_time) && has_mnemonic()) {
            message.timestamp = found.timestamp;
            message.hostname = hostname;
            message.text = rest.unwrap_or(text);
            return Some(());
        }
    }
    None
}

/// Corrects a message in which a relay put its own time and host before a Cisco header, so that
/// Cisco's counter was taken for a tag.
pub fn read_relayed_cisco<'a>(
    message: &mut Message<'a>,
    header: &'a str,
    time_parser: &TimeParser,
) {
    let is_counter = |tag: &str| tag.bytes().all(|byte| byte.is_ascii_digit());
    if message.hostname.is_none()
        || message.proc_id.is_some()
        || !message.app_name.is_none_or(is_counter)
    {
        return;
    }
    let text = word(header).1;
    let mut inner = Message::default();
    if read_cisco(&mut inner, text, time_parser).is_some() && mnemonic(inner.text).is_some() {
        message.app_name = None;
        message.msg_id = mnemonic(inner.text);
        message.text = text.trim_start_matches([':', ' ']);
    }
}

fn next_field(text: &str) -> Option<(&str, &str)> {
    let (first, rest) = word(text);
    if let Some(address) = first.strip_suffix(':')
        && address.parse::<std::net::Ipv6Addr>().is_ok()
    {
        return Some((address, rest));
    }
    text.split_once(':')
}

/// `None` for an uptime (`1w2d`), a controller's task (`*apfMsConnTask`) and IOS XR's node
/// (`RP/0/RSP0/CPU0`).
fn host_in(field: &str) -> Option<&str> {
    let is_uptime = matches!(field.as_bytes(), [b'0'..=b'9', .., b'0'..=b'9', b'd' | b'h'])
        && field.bytes().all(|byte| byte.is_ascii_digit() || b"ywdh".contains(&byte));
    let is_node = |word: &str| word.contains("/CPU") && !word.contains(' ');
    match word(field) {
        (task, "") if task.starts_with('*') || is_uptime || is_node(task) => None,
        (name, node) if is_node(node) => Some(name),
        _ => Some(field.trim_end()),
    }
}

/// IOS lets its operator call the zone anything, and IOS XR may leave it empty.
fn without_zone_label(text: &str) -> &str {
    let Some((label, rest)) = text.split_once(": ") else { return text };
    let is_zone = label.len() < 8 && label.bytes().all(|byte| byte.is_ascii_alphabetic());
    if label.is_empty() || (is_zone && rest.starts_with('%')) { rest } else { text }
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

/// Whether `text` begins as the records of FortiGate, Sophos and SonicWall do, with no header.
pub fn begins_with_pairs(text: &str) -> bool {
    ["date=", "logver=", "devname=", "device=", "device_name=", "id=firewall "]
        .iter()
        .any(|it| text.starts_with(it))
}

/// Takes the time and the host name from the `name=value` pairs of the text, which stays whole.
pub fn read_pairs(message: &mut Message, time_parser: &TimeParser) {
    let text = message.text;
    let has_commas = word(text).0.contains(',');
    let value = |name: &str| {
        if has_commas {
            let value =
                text.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
            Some(value.trim_matches('"'))
        } else {
            pairs::read(text).find(|pair| pair.name == name).map(|pair| pair.escaped)
        }
    };
    let written = match (value("date"), value("time")) {
        (Some(date), Some(time)) => {
            let zone = value("tz").or_else(|| value("timezone")).unwrap_or_default();
            time_parser.parse_prefix(&format!("{date}T{time} {zone}")).map(|(time, _)| time)
        }
        (_, time) => time.or_else(|| value("timestamp")).and_then(|time| time_parser.parse(time)),
    };
    message.timestamp = written.flatten();
    message.hostname = value("devname").or_else(|| value("fw")).filter(|name| is_host(name));
}
