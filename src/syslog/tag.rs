//! The tag of RFC 3164, which names the program, and the facility and level that may precede it.

use super::{message::Message, names::MAX_NAME_BYTES, payload, scan::word};

/// Whether `word` is syslog's name for a level.
pub fn is_level(word: &str) -> bool {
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
pub fn without_selector(text: &str) -> &str {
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

/// Returns what follows Kiwi Syslog's facility and level, such as `Local7.Info`.
pub fn after_kiwi_selector(text: &str) -> Option<&str> {
    const FACILITIES: [&str; 14] = [
        "Kernel", "User", "Mail", "Daemon", "Auth", "Syslog", "Lpr", "News", "UUCP", "Cron",
        "Authpriv", "FTP", "System", "Local",
    ];
    const LEVELS: [&str; 9] =
        ["Emerg", "Emergency", "Alert", "Critical", "Error", "Warning", "Notice", "Info", "Debug"];
    if !text.starts_with(|c: char| c.is_ascii_uppercase()) {
        return None;
    }
    let (selector, rest) = text.split_once([' ', '\t'])?;
    let (facility, level) = selector.split_once('.')?;
    let facility = facility.trim_end_matches(|c: char| c.is_ascii_digit());
    (FACILITIES.contains(&facility) && LEVELS.contains(&level)).then(|| rest.trim_ascii_start())
}

/// A program's name and process id, and the text behind them.
pub struct Tag<'a> {
    pub name: &'a str,
    pub proc_id: Option<&'a str>,
    pub text: &'a str,
}

impl<'a> Tag<'a> {
    /// `name: `, `name[pid]:` or `name[123] `.
    pub fn read(text: &'a str) -> Option<Self> {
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
    pub fn read_after_host(text: &'a str) -> Option<Self> {
        let tagged = without_selector(text.trim_start_matches(' '));
        Self::read(tagged)
            .or_else(|| Self::read_unspaced(text))
            .or_else(|| Self::read_spaced(tagged))
            .or_else(|| Self::read_before_event(tagged))
    }

    /// A name without a colon, which only the event behind it tells from text.
    fn read_before_event(text: &'a str) -> Option<Self> {
        let (name, rest) = Self::name(text)?;
        let text = rest.strip_prefix(' ').filter(|text| payload::is_event(text))?;
        Some(Self { name, proc_id: None, text })
    }

    /// macOS has `Google Chrome Helper[44]: `, and F5 puts a level first. Only a process id tells
    /// either from text.
    fn read_spaced(text: &'a str) -> Option<Self> {
        // `web1 sshd[7]:` is another host's name and a tag.
        let first = word(text).0;
        if !first.contains(char::is_uppercase) && !is_level(first) {
            return None;
        }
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

    /// Makes this the tag of the message, and what follows it the text.
    pub fn apply_to(self, message: &mut Message<'a>) {
        message.app_name = Some(self.name);
        message.proc_id = self.proc_id;
        message.text = self.text;
        message.tag_may_be_text = self.proc_id.is_none();
    }
}
