//! RFC 3164 and its dialects. Each part of the header is taken only if it has the expected form.

use std::net::Ipv6Addr;

use super::{
    devices,
    header::{MAX_NAME_BYTES, is_host, take_timestamp},
    message::Message,
    scan::word,
    timestamp::TimeParser,
};

/// Reads what follows the PRI, or the whole record if it has none.
pub fn read<'a>(message: &mut Message<'a>, text: &'a str, time_parser: &TimeParser, local: bool) {
    message.text = text;
    let header = text.trim_start_matches(' ');
    // Kiwi Syslog relays with `Original Address=192.0.2.1 `.
    let header = header.strip_prefix("Original Address=").map_or(header, |rest| word(rest).1);
    if let Some(rest) = take_timestamp(message, header, time_parser) {
        message.text = rest;
        host_and_tag(message, local);
        devices::read_relayed_cisco(message, rest, time_parser);
    } else if message.priority.is_some()
        && devices::read_cisco(message, header, time_parser).is_some()
    {
        host_and_tag(message, true);
    } else if devices::begins_with_pairs(header) {
        devices::read_pairs(message, time_parser);
    } else if let Some(tag) =
        Tag::read(header).filter(|tag| message.priority.is_some() || tag.proc_id.is_some())
    {
        tag.apply_to(message);
    } else if message.priority.is_some() {
        // Docker and some appliances: a host and a tag with its process, but no time.
        let (host, rest) = word(header);
        if let Some(tag) = Tag::read(rest).filter(|tag| tag.proc_id.is_some() && is_host(host)) {
            message.hostname = Some(host);
            tag.apply_to(message);
        }
    }
    message.msg_id = message.msg_id.or_else(|| devices::mnemonic(message.text));
}

/// Reads `host tag[pid]: `, of which any part may be missing. If `host_is_optional`, a short
/// name counts as a host only when a tag follows it.
fn host_and_tag(message: &mut Message, host_is_optional: bool) {
    // AIX puts one of these before the host of a relayed record.
    let relay_prefixes = ["Message forwarded from ", "Forwarded from "];
    if let Some(rest) = relay_prefixes.iter().find_map(|prefix| message.text.strip_prefix(prefix)) {
        let (host, rest) = word(rest);
        message.hostname = Some(host.trim_end_matches(':'));
        message.text = rest;
    }
    let header = without_selector(message.text);
    let (first, rest) = word(header);
    let is_address = first.ends_with("::") && first.parse::<Ipv6Addr>().is_ok();
    if !is_address && let Some(tag) = Tag::read(header) {
        // An ASA writes `fw1: %ASA-6-...`.
        if tag.proc_id.is_none()
            && message.hostname.is_none()
            && devices::mnemonic(tag.text).is_some()
        {
            message.hostname = Some(tag.name);
            message.text = tag.text;
            return;
        }
        tag.apply_to(message);
        return;
    }
    let tag = Tag::read_after_host(rest);
    let is_doubtful = || rest.is_empty() || (host_is_optional && first.matches('.').count() < 2);
    let is_text = header.starts_with("last message repeated ") || (tag.is_none() && is_doubtful());
    // syslog-ng chains names, as in `src@web1` and `web1/192.0.2.1`.
    let is_chain =
        || tag.is_some() && first.len() <= MAX_NAME_BYTES && first.split(['@', '/']).all(is_host);
    if message.hostname.is_some() || is_text || !(is_host(first) || is_chain()) {
        return;
    }
    message.hostname = Some(first).filter(|host| *host != "-");
    match tag {
        Some(tag) => tag.apply_to(message),
        None => message.text = rest.strip_prefix(": ").unwrap_or(rest),
    }
}

fn is_level(word: &str) -> bool {
    matches!(
        word,
        "emerg"
            | "panic"
            | "alert"
            | "crit"
            | "err"
            | "error"
            | "warn"
            | "warning"
            | "notice"
            | "info"
            | "debug"
    )
}

/// Passes a facility and level before or after the host: BusyBox's and OpenWrt's `auth.info`, the
/// BSDs' `<auth.info>` and `<4.6>`, AIX's `auth|security:info`, and ESXi's `In(166)`.
fn without_selector(text: &str) -> &str {
    const FACILITIES: [&str; 13] = [
        "kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron",
        "authpriv", "ftp", "local",
    ];
    let (first, rest) = word(text);
    let is_number = |text: &str| text.parse::<u8>().is_ok();
    let in_brackets = first.strip_prefix('<').and_then(|inner| inner.strip_suffix('>'));
    let is_selector = match in_brackets.unwrap_or(first).split_once(['.', ':']) {
        Some((facility, level)) if in_brackets.is_some() && is_number(facility) => is_number(level),
        Some((facility, level)) => {
            let facility = facility
                .split('|')
                .next()
                .unwrap_or(facility)
                .trim_end_matches(|c: char| c.is_ascii_digit());
            FACILITIES.contains(&facility) && level.split('|').all(is_level)
        }
        None => first
            .get(2..)
            .and_then(|it| it.strip_prefix('(')?.strip_suffix(')'))
            .is_some_and(is_number),
    };
    if is_selector { rest } else { text }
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
        // journald makes `gdm-password]` of the title `gdm-session-worker [pam/gdm-password]`.
        let rest = rest.strip_prefix(']').unwrap_or(rest);
        let Some(inner) = rest.strip_prefix('[') else {
            let text = if rest == ":" { "" } else { rest.strip_prefix(": ")? };
            return Some(Self { name, proc_id: None, text });
        };
        let (id, rest) = inner
            .split_once(']')
            .filter(|(id, _)| id.len() <= MAX_NAME_BYTES && !id.contains(' '))?;
        let is_number = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit());
        let rest = match rest.strip_prefix(':') {
            Some(rest) => rest,
            None if is_number && word(rest).0.is_empty() => rest,
            None => return None,
        };
        Some(Self {
            name,
            proc_id: Some(id).filter(|id| !id.is_empty()),
            text: rest.strip_prefix(' ').unwrap_or(rest),
        })
    }

    /// Behind a host a tag is likely, so more forms count as one.
    fn read_after_host(text: &'a str) -> Option<Self> {
        let tagged = without_selector(text.trim_start_matches(' '));
        Self::read(tagged)
            .or_else(|| Self::read_unspaced(text))
            .or_else(|| Self::read_spaced(tagged))
    }

    /// macOS has `Google Chrome Helper[44]: `, and F5 puts a level first. Only a process id tells
    /// either from text.
    fn read_spaced(text: &'a str) -> Option<Self> {
        let mut rest = text;
        for _ in 0..3 {
            let (before, after) = word(rest);
            rest = after;
            if !before.chars().all(char::is_alphanumeric) {
                return None;
            }
            let is_process = |tag: &Self| tag.proc_id.is_some_and(|id| id.parse::<u32>().is_ok());
            if let Some(tag) =
                Self::read(rest).filter(|tag| is_process(tag) && word(rest).0.ends_with(':'))
            {
                let name = if is_level(before) {
                    tag.name
                } else {
                    &text[..text.len() - rest.len() + tag.name.len()]
                };
                return (name.len() <= MAX_NAME_BYTES).then_some(Self { name, ..tag });
            }
        }
        None
    }

    /// `name:text`, and Docker's `image:version[pid]:`. `CEF:0|` and URLs are text.
    fn read_unspaced(text: &'a str) -> Option<Self> {
        let (name, rest) = Self::name(text)?;
        let rest = rest.strip_prefix(':')?;
        if let Some(tag) = Self::read(rest).filter(|tag| tag.proc_id.is_some()) {
            return Some(Self { name: &text[..name.len() + 1 + tag.name.len()], ..tag });
        }
        let is_text =
            rest.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '/' | '\\' | ':'));
        (!is_text).then_some(Self { name, proc_id: None, text: rest })
    }

    fn name(text: &'a str) -> Option<(&'a str, &'a str)> {
        let end = text.find(|c: char| !c.is_alphanumeric() && !"._-/()@+#$~".contains(c))?;
        // `polkitd(authority=local)`.
        let has_argument = text[end..].starts_with('=') && text[..end].contains('(');
        let end =
            if has_argument { word(text).0.find(')').filter(|at| *at > end)? + 1 } else { end };
        let (name, rest) = text.split_at(end);
        let reads_as_a_name = name.len() <= MAX_NAME_BYTES && name.contains(char::is_alphanumeric);
        (reads_as_a_name && !matches!(name, "CEF" | "LEEF")).then_some((name, rest))
    }

    fn apply_to(self, message: &mut Message<'a>) {
        message.app_name = Some(self.name);
        message.proc_id = self.proc_id;
        message.text = self.text;
        message.tag_may_be_text = self.proc_id.is_none();
    }
}
