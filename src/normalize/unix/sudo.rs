//! The text form of sudo, sudo-rs and sudo_logsrvd.
//!
//! A line is `CALLER : [REASON ; ][HOST=… ; ][TTY=… ; ][CHROOT=… ; ][PWD=… ; ]USER=… ; ` and then
//! `[GROUP=… ; ][TSID=… ; ][ENV=… ; ]COMMAND=…[ ; SIGNAL=…][ ; EXIT=…]`. The caller and the outcome
//! come before all that a user chooses. The directories, the environment, the command and some
//! reasons can each hold text that looks like further fields.

use super::{
    is_number,
    request::{Request, only_root_can_extend},
};
use crate::{normalize::event::Event, syslog::Message};

const USER: &str = " ; USER=";
const COMMAND: &str = " ; COMMAND=";

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Allowed,
    Refused,
    /// A further part of a line that was too long for syslog.
    Continuation,
}

/// Reads a command that was allowed, or its end.
pub fn read_allowed<'a>(_: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    read(Kind::Allowed, text, event)
}

/// Reads a command that was refused.
pub fn read_refused<'a>(_: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    read(Kind::Refused, text, event)
}

/// Reads a further part of a long command.
pub fn read_continuation<'a>(_: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    read(Kind::Continuation, text, event)
}

fn read<'a>(wanted: Kind, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    parse(wanted, text)?.fill(event);
    Some(())
}

/// Parses a line, if it is of the wanted kind.
fn parse(wanted: Kind, text: &str) -> Option<Request<'_>> {
    let (kind, caller, rest) = classify(text)?;
    if kind != wanted {
        return None;
    }
    let mut request = Request { caller, ..Request::default() };
    match kind {
        Kind::Allowed => {
            let fields = take_ending(rest, &mut request);
            take_fields(fields, &mut request);
        }
        Kind::Refused => {
            let (reason, fields) = split_reason(rest)?;
            request.reason = reason;
            take_fields(fields, &mut request);
        }
        Kind::Continuation => request.command = take_ending(rest, &mut request),
    }
    Some(request)
}

/// Returns the kind of a line, its caller, and the text after these.
fn classify(text: &str) -> Option<(Kind, &str, &str)> {
    // sudo-rs does not repeat the caller.
    if let Some(rest) = text.strip_prefix("[...]") {
        return Some((Kind::Continuation, "", rest.trim_ascii_start()));
    }
    let (caller, rest) = text.split_once(':')?;
    let caller = caller.strip_suffix(' ')?;
    let rest = rest.strip_prefix(' ')?.trim_ascii_start();
    if let Some(rest) = rest.strip_prefix("(command continued) ") {
        return Some((Kind::Continuation, caller, rest));
    }
    let kind = if starts_with_field(rest) { Kind::Allowed } else { Kind::Refused };
    Some((kind, caller, rest))
}

fn starts_with_field(text: &str) -> bool {
    ["TTY=", "PWD=", "HOST=", "CHROOT=", "USER="].iter().any(|name| text.starts_with(name))
}

/// Splits a refusal into its reason and its fields, which are empty if the line was cut there.
fn split_reason(text: &str) -> Option<(&str, &str)> {
    text.match_indices(" ;").find_map(|(at, separator)| {
        let fields = text[at + separator.len()..].trim_ascii_start();
        (fields.is_empty() || starts_with_field(fields)).then_some((&text[..at], fields))
    })
}

/// Whether a reason may quote the user, as `unknown user NAME` does.
fn may_quote_user(reason: &str) -> bool {
    let is_wrong_password = reason
        .split_once(" incorrect password attempt")
        .is_some_and(|(count, plural)| is_number(count) && matches!(plural, "" | "s"));
    let is_fixed = matches!(
        reason,
        "" | "command not allowed"
            | "user NOT in sudoers"
            | "user NOT authorized on host"
            | "a password is required"
    );
    !is_fixed && !is_wrong_password
}

/// Takes what `log_exit_status` appends, and returns the text before it.
fn take_ending<'t>(mut text: &'t str, request: &mut Request<'t>) -> &'t str {
    let before_digits = text.trim_end_matches(|it: char| it.is_ascii_digit());
    if let Some(rest) = before_digits.strip_suffix(" ; EXIT=")
        && let Ok(status) = text[before_digits.len()..].parse()
    {
        request.exit_status = Some(status);
        text = rest;
    }
    let before_name =
        text.trim_end_matches(|it: char| it.is_ascii_uppercase() || it.is_ascii_digit());
    if let Some(rest) = before_name.strip_suffix(" ; SIGNAL=")
        && before_name.len() < text.len()
    {
        request.signal = &text[before_name.len()..];
        text = rest;
    }
    text
}

/// Takes the field `name` from the start of `text`. The value is empty if the field is not there,
/// or was cut short.
fn take<'t>(name: &str, text: &mut &'t str) -> &'t str {
    let Some((value, rest)) = text.strip_prefix(name).and_then(|rest| rest.split_once(';')) else {
        return "";
    };
    *text = rest.trim_ascii_start();
    value.strip_suffix(' ').unwrap_or(value)
}

fn take_fields<'t>(all_fields: &'t str, request: &mut Request<'t>) {
    let mut fields = all_fields;
    request.submit_host = take("HOST=", &mut fields);
    request.tty = take("TTY=", &mut fields);
    let (place, mut rest) = match fields.find(USER) {
        _ if fields.starts_with("USER=") => ("", fields),
        Some(at) => (&fields[..at], &fields[at + " ; ".len()..]),
        // The rest is in the next record.
        None => return,
    };
    let after_second_user = rest.split_once(USER).map(|(_, after)| after);
    let run_as = take("USER=", &mut rest);
    let run_as_group = take("GROUP=", &mut rest);
    take("TSID=", &mut rest);

    let quotes_user = may_quote_user(request.reason);
    let is_sure = if quotes_user {
        // An unknown name is in the reason, and again in its field.
        let is_regular =
            rest.is_empty() || rest.starts_with("COMMAND=") || rest.starts_with("ENV=");
        is_regular && after_second_user.is_none() && !request.reason.contains(';')
    } else {
        !after_second_user.is_some_and(|after| after.contains(COMMAND))
            || place.is_empty()
            || place.strip_prefix("PWD=").is_some_and(only_root_can_extend)
    };
    if !is_sure {
        request.ambiguous = fields;
        if quotes_user {
            // Even the first fields may be part of the reason.
            *request = Request { submit_host: "", tty: "", ambiguous: all_fields, ..*request };
        }
        return;
    }
    let after_root = || Some(place.split_once(" ; PWD=")?.1);
    request.directory = place.strip_prefix("PWD=").or_else(after_root).unwrap_or_default();
    request.run_as = run_as;
    request.run_as_group = run_as_group;
    take_command(rest, request);
}

/// Takes the command from the text that follows the target account.
fn take_command<'t>(text: &'t str, request: &mut Request<'t>) {
    if let Some(command) = text.strip_prefix("COMMAND=") {
        request.set_command(command);
    } else if let Some((_environment, command)) = text.split_once(COMMAND) {
        if command.contains(COMMAND) {
            request.ambiguous = text;
        } else {
            request.set_command(command);
        }
    }
}
