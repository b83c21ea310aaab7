//! RFC 5424 records, and the syslog envelopes of the other formats.

use std::borrow::Cow;

use super::{
    common::{CHECKPOINT_KIND, CheckpointFields, Context, month_name, write_time_with_year},
    escape,
    message::{Message, Style},
    options::{Envelope, Options},
};
use crate::entry::{
    Entry, Micros, Severity, TIMESTAMP_IS_RECEIPT,
    catalogue::{CHECKPOINT_ACTION, PERCENT_ENCODING},
    json::{Scanner, push_number},
};

const STYLE: Style =
    Style { separator: " ", open: "=\"", close: "\"", escaper: &escape::SYSLOG_PARAMETER };

/// Appends the syslog header that precedes a CEF, LEEF or JSON message. It names the collector,
/// since receivers pick a log source by this host name, and in RFC 3164 it has no tag, which would
/// keep Sentinel from seeing CEF.
pub fn envelope(options: &Options, severity: Severity, time: Micros, out: &mut Vec<u8>) {
    match options.envelope {
        Envelope::None => {}
        Envelope::Rfc3164 => {
            priority(options, severity, out);
            let mut stored = time.stored();
            if stored[8] == b'0' {
                stored[8] = b' ';
            }
            stored[10] = b' ';
            for part in
                [month_name(&stored), b" ", &stored[8..19], b" ", options.hostname.as_bytes(), b" "]
            {
                out.extend_from_slice(part);
            }
        }
        Envelope::Rfc3164WithYear => {
            priority(options, severity, out);
            write_time_with_year(time, out);
            out.push(b' ');
            out.extend_from_slice(options.hostname.as_bytes());
            out.push(b' ');
        }
        Envelope::Rfc5424 => {
            start_5424(options, severity, time, out);
            out.extend_from_slice(options.hostname.as_bytes());
            out.extend_from_slice(b" sealspool - - - ");
        }
    }
}

fn priority(options: &Options, severity: Severity, out: &mut Vec<u8>) {
    let level = match severity {
        Severity::Info => 6,
        Severity::Warning => 4,
        Severity::Error => 3,
        Severity::Critical => 2,
    };
    out.push(b'<');
    push_number(out, u16::from(options.facility) * 8 + level);
    out.push(b'>');
}

fn start_5424(options: &Options, severity: Severity, time: Micros, out: &mut Vec<u8>) {
    priority(options, severity, out);
    out.extend_from_slice(b"1 ");
    time.write(out);
    out.push(b' ');
}

/// Appends an entry as an RFC 5424 record, with its fields as structured data.
pub fn entry(context: &Context, entry: &Entry<'_>, message: &mut Message<'_>) {
    let fields = &entry.fields;
    let options = &context.options;
    start_5424(options, fields.severity, entry.timestamp(), message.out);
    let hostname = fields.hostname.as_deref().unwrap_or(&options.hostname);
    escape::write_token(hostname, message.value_limit(255), message.out);
    message.put(" audit - ");
    escape::write_token(&fields.action, 32, message.out);
    message.put(" [audit@32473 blockNumber=\"").number(entry.block);
    message.put("\" entryHash=\"").put(entry.entry_hash);
    message.put("\" chainId=\"").put(&context.chain_id);
    message.put("\" kind=\"").put(entry.kind.name()).put("\"");
    message.whole_field(STYLE, "unsigned", context.unsigned_mark(entry));
    message.whole_field(STYLE, "listener", fields.listener.as_deref());
    let parameters = [
        ("action", Some(&*fields.action)),
        ("category", Some(&*fields.category)),
        ("severity", Some(fields.severity.name())),
        ("success", fields.success.map(|success| if success { "true" } else { "false" })),
        ("actorId", fields.actor_id.as_deref()),
        ("actorType", fields.actor_type.as_deref()),
        ("ipAddress", fields.ip_address.as_deref()),
        ("resourceType", fields.resource_type.as_deref()),
        ("resourceId", fields.resource_id.as_deref()),
        ("resourceName", fields.resource_name.as_deref()),
        ("appName", fields.app_name.as_deref()),
        ("id", Some(&*fields.id)),
        (
            TIMESTAMP_IS_RECEIPT,
            (options.is_export && entry.timestamp_is_receipt()).then_some("true"),
        ),
    ];
    let description = fields.description.as_deref().unwrap_or_default();
    if options.is_export {
        write_lossless(&parameters, fields.metadata, &fields.action, description, message);
        return;
    }
    for (name, value) in parameters {
        message.field(STYLE, name, value, usize::MAX);
    }
    text(&fields.action, description, message);
}

/// The rest of a record. If any value holds what syslog's escapes would lose, all are
/// percent-encoded.
fn write_lossless(
    fields: &[(&str, Option<&str>)],
    members: Option<&str>,
    action: &str,
    description: &str,
    message: &mut Message<'_>,
) {
    let members = members.map(|members| metadata(members, fields)).unwrap_or_default();
    let stated = fields.iter().filter_map(|(name, value)| Some((*name, (*value)?)));
    let parameters = stated.chain(members.iter().map(|(name, value)| (&**name, &**value)));
    let is_encoded = parameters
        .clone()
        .map(|(_, value)| value)
        .chain([description])
        .any(escape::is_changed_in_syslog);
    let written = |value| {
        if is_encoded { Cow::Owned(escape::percent_encoded(value)) } else { Cow::Borrowed(value) }
    };
    if is_encoded {
        let (name, value) = PERCENT_ENCODING;
        message.field(STYLE, name, Some(value), usize::MAX);
    }
    for (name, value) in parameters {
        message.field(STYLE, name, Some(&written(value)), usize::MAX);
    }
    text(&written(action), &written(description), message);
}

/// Each member as a parameter, a nested one as JSON. One is left out if its name is too long or
/// odd, or if a reader could take it for one of the collector's.
fn metadata<'a>(
    members: &'a str,
    fields: &[(&str, Option<&str>)],
) -> Vec<(Cow<'a, str>, Cow<'a, str>)> {
    const OWN: [&str; 10] = [
        "blockNumber",
        "entryHash",
        "chainId",
        "kind",
        "listener",
        "treeSize",
        "checkpoint",
        "description",
        "timestamp",
        PERCENT_ENCODING.0,
    ];
    let mut parameters = Vec::new();
    Scanner::new(members).object(|name, value| {
        let text = if value.peek()? == b'"' { value.string()? } else { value.skip()?.into() };
        let is_legal =
            |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | b'@');
        let bare = name.replace('_', "");
        let is_taken = OWN
            .iter()
            .chain(fields.iter().map(|(own, _)| own))
            .any(|own| own.eq_ignore_ascii_case(&bare));
        if (1..=32).contains(&name.len()) && name.bytes().all(is_legal) && !is_taken {
            parameters.push((name, text));
        }
        Some(())
    });
    parameters
}

/// Appends a checkpoint as an RFC 5424 record, with its signed note as a parameter.
pub fn checkpoint(context: &Context, checkpoint: &CheckpointFields, message: &mut Message<'_>) {
    start_5424(&context.options, Severity::Info, checkpoint.time, message.out);
    message.put(&context.options.hostname).put(" audit - ").put(CHECKPOINT_ACTION);
    message.put(" [audit@32473 treeSize=\"").number(checkpoint.size);
    message.put("\" chainId=\"").put(&context.chain_id);
    message.put("\" kind=\"").put(CHECKPOINT_KIND).put("\" action=\"").put(CHECKPOINT_ACTION);
    message.put("\" checkpoint=\"").put(&checkpoint.note).put("\"");
    text(CHECKPOINT_ACTION, &checkpoint.description, message);
}

/// Closes the element, and adds `action: description`.
fn text(action: &str, description: &str, message: &mut Message<'_>) {
    message.put("]").fill(" ", &escape::SYSLOG_TEXT, action, usize::MAX, "");
    let start = if escape::ends_in_marker(message.out) { "%3A " } else { ": " };
    message.fill(start, &escape::SYSLOG_TEXT, description, usize::MAX, "");
}
