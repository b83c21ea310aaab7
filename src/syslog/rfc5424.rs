//! RFC 5424, without its limits on length. A record that follows the grammar is read by it. Only
//! one that does not may have a header that ends early.

use super::{
    header::without_kiwi_address,
    message::{Message, Param},
    names::is_host,
    payload,
    scan::{closing_quote, word},
    timestamp::TimeParser,
};
use crate::entry::Micros;

/// HOSTNAME, APP-NAME, PROCID and MSGID, as written.
type Names<'a> = [&'a str; 4];

/// Parses what follows the PRI. Returns false, with the message untouched, if that is not RFC 5424.
#[inline]
pub fn read<'a>(message: &mut Message<'a>, text: &'a str, time_parser: &TimeParser) -> bool {
    let text = without_kiwi_address(text.trim_ascii_start());
    let Some(text) = text.strip_prefix("1 ") else { return false };
    let Some(rest) = take_time(message, text.trim_ascii_start(), time_parser) else { return false };
    if !read_strictly(message, rest) {
        read_leniently(message, rest);
    }
    true
}

/// Reads the fields with which the text of `message` begins, in the files of sysklogd, which leaves
/// out the PRI and the version. Returns false, with the message untouched, if they are not there.
pub fn read_after_time(message: &mut Message) -> bool {
    let (host, rest) = word(message.text);
    let (app_name, rest) = word(rest);
    if app_name.ends_with(':') {
        return false;
    }
    let (proc_id, rest) = word(rest);
    let (msg_id, rest) = word(rest);
    let is_process = proc_id == "-" || proc_id.parse::<u32>().is_ok();
    // Any line can have a number as its third word and a dash as its fifth.
    let is_id = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
    let has_layout = msg_id == "-"
        || (msg_id.starts_with(char::is_alphabetic) && msg_id.chars().all(is_id))
        || has_parameters(rest);
    is_host(host) && is_process && has_layout && read_strictly(message, message.text)
}

#[inline]
fn take_time<'a>(
    message: &mut Message<'a>,
    text: &'a str,
    time_parser: &TimeParser,
) -> Option<&'a str> {
    let (field, rest) = word(text);
    if let Some(instant) = Micros::parse_utc(field.as_bytes()) {
        message.timestamp = Some(instant);
        return Some(rest);
    }
    let alone = time_parser.read_prefix(field).filter(|(_, after)| after.is_empty());
    let alone = alone.map(|(time, _)| (time, rest));
    // A time that lacks its zone may go on behind a space.
    let spaced = || {
        let (time, after) = time_parser.read_prefix(text)?;
        Some((time, after.strip_prefix(' ')?))
    };
    let Some((time, rest)) = alone.filter(|(time, _)| time.has_zone).or_else(spaced).or(alone)
    else {
        let has_layout =
            field == "-" || rest.split(' ').nth(4).is_some_and(|data| data.starts_with(['-', '[']));
        return (message.priority.is_some() && has_layout).then_some(rest);
    };
    message.timestamp = time.instant;
    message.unknown_zone = time.unknown_zone;
    Some(rest)
}

/// Reads all that follows the time by the grammar, or returns false with the message untouched.
#[inline]
fn read_strictly<'a>(message: &mut Message<'a>, mut rest: &'a str) -> bool {
    let mut names: Names = [""; 4];
    let mut first_of_event = None;
    for (at, name) in names.iter_mut().enumerate() {
        if first_of_event.is_none() && payload::has_whole_cef_header(rest) {
            first_of_event = Some(at);
        }
        (*name, rest) = word(rest);
    }
    // The fifth word of a header that ends early, before CEF, can be a dash by chance.
    let is_event = first_of_event.is_some_and(|at| !names[at..].contains(&"-"));
    if names.iter().any(|name| name.is_empty()) {
        return false;
    }
    let text = match rest.as_bytes() {
        [b'-'] | [b'-', b' ', ..] if !is_event => word(rest).1,
        [b'[', ..] => {
            let after = elements(rest, &mut message.params);
            if !after.is_empty() && !after.starts_with(' ') {
                message.params.clear();
                return false;
            }
            word(after).1
        }
        _ => return false,
    };
    set_names(message, names);
    message.text = text;
    true
}

/// Reads as many fields as there are before something that can only be structured data or MSG.
fn read_leniently<'a>(message: &mut Message<'a>, mut rest: &'a str) {
    let mut names: Names = [""; 4];
    for name in &mut names {
        if has_parameters(rest) || begins_message(rest) {
            break;
        }
        (*name, rest) = word(rest);
    }
    set_names(message, names);
    if matches!(rest.as_bytes(), [b'-'] | [b'-', b' ', ..]) {
        message.text = word(rest).1;
        return;
    }
    let text = elements(rest, &mut message.params);
    message.text =
        if text.len() < rest.len() { text.strip_prefix(' ').unwrap_or(text) } else { text };
    if message.app_name.is_none() && payload::is_snare(message.text) {
        message.app_name = Some(payload::SNARE_TAG);
    }
}

/// Whether `text` begins with structured data, and not merely with a name in brackets.
fn has_parameters(text: &str) -> bool {
    let mut params = Vec::new();
    elements(text, &mut params);
    params.iter().any(|param| !param.name.is_empty())
}

/// Whether `text` begins with an event, a JSON object, or the PRI of a relayed record.
fn begins_message(text: &str) -> bool {
    let is_relayed =
        matches!(text.as_bytes(), [b'<', b'0'..=b'9', ..]) && word(text).0.contains('>');
    payload::is_event(text) || text.starts_with("{\"") || is_relayed
}

#[inline]
fn set_names<'a>(message: &mut Message<'a>, names: Names<'a>) {
    let stated = |name: &'a str| Some(name).filter(|name| !matches!(*name, "" | "-"));
    [message.hostname, message.app_name, message.proc_id, message.msg_id] = names.map(stated);
}

/// Reads the well-formed elements and returns the rest. From a malformed element on, all is text.
fn elements<'a>(mut text: &'a str, params: &mut Vec<Param<'a>>) -> &'a str {
    loop {
        let valid_count = params.len();
        let Some(rest) = element(text, params) else {
            params.truncate(valid_count);
            return text;
        };
        text = rest;
    }
}

fn element<'a>(text: &'a str, params: &mut Vec<Param<'a>>) -> Option<&'a str> {
    let (element, mut rest) = name(text.strip_prefix('[')?)?;
    let before = params.len();
    loop {
        rest = rest.trim_ascii_start();
        if let Some(rest) = rest.strip_prefix(']') {
            if params.len() == before {
                params.push(Param { element, name: "", escaped: "" });
            }
            return Some(rest);
        }
        let (name, value) = name(rest)?;
        let value = value.strip_prefix("=\"")?;
        let end = closing_quote(value.as_bytes())?;
        params.push(Param { element, name, escaped: &value[..end] });
        rest = &value[end + 1..];
    }
}

#[inline]
fn name(text: &str) -> Option<(&str, &str)> {
    let length = text.bytes().position(|byte| matches!(byte, 0..=b' ' | b'=' | b']' | b'"'))?;
    (length > 0).then(|| text.split_at(length))
}
