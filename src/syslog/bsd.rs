//! RFC 3164 and its dialects. Each part of the header is taken only if it looks the part.

use std::net::Ipv6Addr;

use super::{Message, pairs, stamp::Calendar, word};

/// A longer word is text.
const MAX_NAME_BYTES: usize = 255;

/// Reads what follows the PRI, or the whole record if it has none.
pub fn read<'a>(message: &mut Message<'a>, text: &'a str, calendar: &Calendar, local: bool) {
    message.text = text;
    let header = text.trim_start_matches(' ');
    if let Some(rest) = stamp(message, header, calendar) {
        message.text = rest;
        host_and_tag(message, local);
    } else if message.priority.is_some() && before_stamp(message, header, calendar).is_some() {
        host_and_tag(message, true);
    } else if header.starts_with("date=") || header.starts_with("logver=") {
        fortigate(message, calendar);
    } else if let Some(tag) = Tag::read(header).filter(|tag| message.priority.is_some() || tag.proc_id.is_some()) {
        tag.give_to(message);
    } else if message.priority.is_some() {
        // Docker and some appliances: a host and a tag with its process, but no time.
        let (host, rest) = word(header);
        if let Some(tag) = Tag::read(rest).filter(|tag| tag.proc_id.is_some() && is_host(host)) {
            message.hostname = Some(host);
            tag.give_to(message);
        }
    }
    message.msg_id = cisco_mnemonic(message.text);
}

/// Takes a leading time and returns what follows. Cisco marks an unsynchronised clock with `*` or `.`.
fn stamp<'a>(message: &mut Message, text: &'a str, calendar: &Calendar) -> Option<&'a str> {
    let (timestamp, rest) = calendar.leading(text.strip_prefix(['*', '.']).unwrap_or(text))?;
    (rest.is_empty() || rest.starts_with([' ', ':', '\t'])).then_some(())?;
    message.timestamp = timestamp;
    Some(rest.strip_prefix(':').unwrap_or(rest).trim_start_matches([' ', '\t']))
}

/// Cisco puts counters and its name before the time, each with a colon: `412: core1: *Mar 14 09:27:09.663: %SYS...`.
fn before_stamp<'a>(message: &mut Message<'a>, mut text: &'a str, calendar: &Calendar) -> Option<()> {
    let (mut hostname, mut counted) = (None, false);
    for _ in 0..4 {
        let (field, rest) = text.split_once(':')?;
        if field.bytes().all(|byte| byte.is_ascii_digit()) {
            counted = true;
        } else if !is_host(field.trim_end()) || hostname.replace(field.trim_end()).is_some() {
            return None;
        }
        text = rest.trim_start_matches(' ');
        let mut found = Message::default();
        let rest = stamp(&mut found, text, calendar);
        // `app: 2026-03-14 09:27:09 started` is a tag and its text.
        if (counted && rest.is_some())
            || ((counted || rest.is_some()) && cisco_mnemonic(rest.unwrap_or(text)).is_some())
        {
            (message.timestamp, message.hostname, message.text) = (found.timestamp, hostname, rest.unwrap_or(text));
            return Some(());
        }
    }
    None
}

/// Reads `host tag[pid]: `, of which any part may be missing. Where hosts are `rare`, a short one needs its tag.
fn host_and_tag(message: &mut Message, rare: bool) {
    if let Some(rest) = message.text.strip_prefix("Message forwarded from ") {
        // AIX.
        let (host, rest) = word(rest);
        (message.hostname, message.text) = (Some(host.trim_end_matches(':')), rest);
    }
    let (first, rest) = word(message.text);
    let is_address = first.ends_with("::") && first.parse::<Ipv6Addr>().is_ok();
    if !is_address && let Some(tag) = Tag::read(message.text) {
        // An ASA writes `fw1: %ASA-6-...`.
        if tag.proc_id.is_none() && message.hostname.is_none() && cisco_mnemonic(tag.text).is_some() {
            (message.hostname, message.text) = (Some(tag.name), tag.text);
            return;
        }
        return tag.give_to(message);
    }
    let tag = Tag::read(without_selector(rest.trim_start_matches(' '))).or_else(|| Tag::read_unspaced(rest));
    let is_doubtful = || rest.is_empty() || (rare && first.matches('.').count() < 2);
    let is_text = message.text.starts_with("last message repeated ") || (tag.is_none() && is_doubtful());
    if message.hostname.is_some() || !is_host(first) || is_text {
        return;
    }
    message.hostname = Some(first).filter(|host| *host != "-");
    match tag {
        Some(tag) => tag.give_to(message),
        None => message.text = rest.strip_prefix(": ").unwrap_or(rest),
    }
}

/// BusyBox and the BSDs can write `auth.info` or `<auth.info>` between the host and the tag.
fn without_selector(text: &str) -> &str {
    const LEVELS: [&str; 9] = ["emerg", "alert", "crit", "err", "warn", "warning", "notice", "info", "debug"];
    let (first, rest) = word(text);
    let level = first.trim_end_matches('>').split_once('.').map(|(_, level)| level);
    if level.is_some_and(|level| LEVELS.contains(&level)) { rest } else { text }
}

fn is_host(word: &str) -> bool {
    let plain = word.chars().all(|c| c.is_alphanumeric() || matches!(c, '.' | '-' | '_'));
    let is_address = || word.split('%').next().is_some_and(|address| address.parse::<Ipv6Addr>().is_ok());
    (1..=MAX_NAME_BYTES).contains(&word.len()) && (plain || word == "(none)" || is_address())
}

struct Tag<'a> {
    name: &'a str,
    proc_id: Option<&'a str>,
    text: &'a str,
}

impl<'a> Tag<'a> {
    /// `name: `, `name[pid]:` or `name[123] `.
    fn read(text: &'a str) -> Option<Self> {
        let (name, rest) = Self::name(text)?;
        let Some(inner) = rest.strip_prefix('[') else {
            let text = rest.strip_prefix(": ").or((rest == ":").then_some(""))?;
            return Some(Self { name, proc_id: None, text });
        };
        let (id, rest) = inner.split_once(']').filter(|(id, _)| id.len() <= MAX_NAME_BYTES && !id.contains(' '))?;
        let is_number = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit());
        let rest = rest.strip_prefix(':').or((is_number && word(rest).0.is_empty()).then_some(rest))?;
        Some(Self { name, proc_id: Some(id).filter(|id| !id.is_empty()), text: rest.strip_prefix(' ').unwrap_or(rest) })
    }

    /// After a host there may also be `name:text`, and Docker's `image:version[pid]:`. `CEF:0|` and URLs are text.
    fn read_unspaced(text: &'a str) -> Option<Self> {
        let (name, rest) = Self::name(text)?;
        let rest = rest.strip_prefix(':')?;
        if let Some(tag) = Self::read(rest).filter(|tag| tag.proc_id.is_some()) {
            return Some(Self { name: &text[..name.len() + 1 + tag.name.len()], ..tag });
        }
        let is_text = rest.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '/' | '\\' | ':'));
        (!is_text).then_some(Self { name, proc_id: None, text: rest })
    }

    fn name(text: &'a str) -> Option<(&'a str, &'a str)> {
        let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && !"._-/()@+#$~".contains(c))?);
        let reads_as_a_name = name.len() <= MAX_NAME_BYTES && name.contains(char::is_alphanumeric);
        (reads_as_a_name && !matches!(name, "CEF" | "LEEF")).then_some((name, rest))
    }

    fn give_to(self, message: &mut Message<'a>) {
        (message.app_name, message.proc_id, message.text) = (Some(self.name), self.proc_id, self.text);
        message.tag_may_be_text = self.proc_id.is_none();
    }
}

/// The `SYS-5-CONFIG_I` of a text that begins `%SYS-5-CONFIG_I:`.
fn cisco_mnemonic(text: &str) -> Option<&str> {
    let mnemonic = word(text.strip_prefix('%')?).0.split(':').next()?;
    let has_level = mnemonic.as_bytes().windows(3).any(|part| matches!(part, [b'-', b'0'..=b'7', b'-']));
    (has_level && mnemonic.len() <= MAX_NAME_BYTES).then_some(mnemonic)
}

/// FortiGate has no header. Its time and its name are among the pairs of its text, which stays whole.
fn fortigate(message: &mut Message, calendar: &Calendar) {
    let text = message.text;
    let value = |name| pairs::read(text).find(|pair| pair.name == name).map(|pair| pair.escaped);
    if let (Some(date), Some(time)) = (value("date"), value("time")) {
        message.timestamp = calendar.whole(&format!("{date}T{time}{}", value("tz").unwrap_or_default())).flatten();
    }
    message.hostname = value("devname").filter(|name| is_host(name));
}
