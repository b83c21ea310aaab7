//! What relays do to a record: they put their own header before it, and escape its line end.

use super::{
    devices,
    message::{Message, Relay},
    names::is_surely_host,
    payload,
};

/// Returns the part of a relay's message in which the sender's header would begin.
pub fn inner_record(text: &str) -> &str {
    text.strip_prefix("Kiwi_Syslog_Server ").unwrap_or(text).trim_ascii_start()
}

/// Whether `inner`, which was read from the text of `outer`, has a syslog header. A time alone is
/// none, since many applications begin their messages with one.
pub fn is_header(inner: &Message, outer: &Message, has_priority: bool) -> bool {
    let has_time = inner.timestamp.is_some();
    if has_priority {
        return has_time || inner.hostname.is_some() || inner.app_name.is_some();
    }
    let is_device = inner.msg_id.is_some() || devices::begins_with_pairs(inner.text);
    let has_sender = inner.hostname.is_some_and(|host| {
        inner.app_name.is_some()
            || payload::is_event(inner.text)
            || (outer.app_name.is_none() && is_surely_host(host))
    });
    if !has_time {
        return has_sender && inner.proc_id.is_some() && outer.app_name.is_none();
    }
    has_sender || is_device || inner.stream.is_some()
}

/// Makes the inner header that of the message. The relay's stands in for a time or a host that the
/// sender left out, and keeps its structured data.
pub fn replace_header<'a>(outer: &mut Message<'a>, mut inner: Message<'a>) {
    let relay =
        Relay { timestamp: outer.timestamp, hostname: outer.hostname, app_name: outer.app_name };
    if inner.timestamp.is_none() {
        inner.timestamp = outer.timestamp;
        inner.unknown_zone = outer.unknown_zone;
    }
    inner.hostname = inner.hostname.or(outer.hostname);
    inner.stream = inner.stream.or(outer.stream);
    inner.relay = Some(Box::new(relay));
    let mut params = std::mem::take(&mut outer.params);
    params.append(&mut inner.params);
    *outer = Message { params, ..inner };
}

/// Strips the CR that rsyslog has turned into `#015`. The same goes for the LF or NUL behind a CR
/// or a JSON object; elsewhere `#012` and `#000` may be what the sender wrote, as may `ticket
/// #015`.
#[inline]
pub fn without_escaped_line_end(text: &str) -> &str {
    if !matches!(text.as_bytes(), [.., b'#', b'0', _, _]) {
        return text;
    }
    let line = text.strip_suffix("#000").unwrap_or(text);
    let line = line.strip_suffix("#012").unwrap_or(line);
    let content = line.trim_end_matches("#015");
    let had_cr = content.len() < line.len() && !content.ends_with(' ');
    if had_cr || content.trim_ascii_end().ends_with('}') { content } else { text }
}
