//! RFC 5424, without its limits on length, and with room for a header that ends early.

use super::{
    message::{Message, Param},
    scan::{closing_quote, word},
    timestamp::TimeParser,
};

/// Parses what follows the PRI. Returns false, with the message untouched, if that is not RFC 5424.
#[inline]
pub fn read<'a>(message: &mut Message<'a>, text: &'a str, time_parser: &TimeParser) -> bool {
    let Some(text) = text.trim_ascii_start().strip_prefix("1 ") else { return false };
    let text = text.trim_ascii_start();
    let (time_field, mut rest) = word(text);
    let mut timestamp = time_parser.parse(time_field);
    // The time may have spaces in it.
    if timestamp.is_none()
        && let Some((time, after)) = time_parser.parse_prefix(text)
        && let Some(after) = after.strip_prefix(' ')
    {
        timestamp = Some(time);
        rest = after;
    }
    let has_the_layout = || {
        time_field == "-" || rest.split(' ').nth(4).is_some_and(|data| data.starts_with(['-', '[']))
    };
    let is_rfc5424 = timestamp.is_some() || (message.priority.is_some() && has_the_layout());
    if !is_rfc5424 {
        return false;
    }
    message.timestamp = timestamp.flatten();
    for field in
        [&mut message.hostname, &mut message.app_name, &mut message.proc_id, &mut message.msg_id]
    {
        if rest.starts_with('[')
            && element(rest, &mut Vec::new()).is_some()
            && word(rest).1.contains("=\"")
        {
            // Structured data where a header field should be: the sender left fields out.
            break;
        }
        let (value, after) = word(rest);
        rest = after;
        *field = Some(value).filter(|value| !matches!(*value, "" | "-"));
    }
    message.text = match rest.as_bytes() {
        [b'-'] | [b'-', b' ', ..] => word(rest).1,
        _ => structured_data(rest, &mut message.params),
    };
    true
}

/// Reads the well-formed elements and returns MSG. From a malformed element on, all is text.
fn structured_data<'a>(mut text: &'a str, params: &mut Vec<Param<'a>>) -> &'a str {
    loop {
        let valid_count = params.len();
        let Some(rest) = element(text, params) else {
            params.truncate(valid_count);
            return if valid_count == 0 { text } else { text.strip_prefix(' ').unwrap_or(text) };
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
