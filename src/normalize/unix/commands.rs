//! The lines in which pkexec and doas report a command. The user chooses both the command and the
//! directory, and neither is quoted.

use super::request::{Request, only_root_can_extend};
use crate::{normalize::event::Event, syslog::Message};

/// What pkexec writes in the place of a reason when it allows a command.
const PKEXEC_ALLOWED: &str = "Executing command";

/// Reads a command that pkexec allowed.
pub fn read_pkexec_allowed<'a>(
    _: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    let request = parse_pkexec(text).filter(|it| it.reason == PKEXEC_ALLOWED)?;
    Request { reason: "", ..request }.fill(event);
    Some(())
}

/// Reads a command that pkexec refused.
pub fn read_pkexec_refused<'a>(
    _: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    parse_pkexec(text).filter(|it| it.reason != PKEXEC_ALLOWED)?.fill(event);
    Some(())
}

/// Parses `CALLER: REASON [USER=…] [TTY=…] [CWD=…] [COMMAND=…]`.
fn parse_pkexec(text: &str) -> Option<Request<'_>> {
    const COMMAND: &str = "] [COMMAND=";
    let (caller, rest) = text.split_once(": ").filter(|(caller, _)| !caller.contains(':'))?;
    let (reason, rest) = rest.split_once(" [USER=")?;
    let (run_as, rest) = rest.split_once("] [TTY=")?;
    let (tty, rest) = rest.split_once("] [CWD=")?;
    let mut request = Request { caller, reason, run_as, tty, ..Request::default() };
    let rest = rest.strip_suffix(']').unwrap_or(rest);
    let Some((directory, command)) = rest.split_once(COMMAND) else { return Some(request) };
    if command.contains(COMMAND) && !only_root_can_extend(directory) {
        request.ambiguous = rest;
    } else {
        request.directory = directory;
        request.set_command(command);
    }
    Some(request)
}

/// Reads `CALLER ran command COMMAND as ACCOUNT from DIRECTORY`, or the older
/// `CALLER ran command as ACCOUNT: COMMAND`.
pub fn read_doas_allowed<'a>(_: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    let (caller, rest) = text.split_once(" ran command ")?;
    // A refusal quotes its command after a colon.
    if caller.contains(':') {
        return None;
    }
    let mut request = Request { caller, ..Request::default() };
    let older_form = rest.strip_prefix("as ").and_then(|it| it.split_once(": "));
    let mut directories = rest.match_indices(" from ").filter_map(|(at, word)| {
        let directory = &rest[at + word.len()..];
        let is_directory = directory.starts_with('/') || directory == "(failed)";
        is_directory.then_some((&rest[..at], directory))
    });
    let first_as = rest.find(" as ").unwrap_or(rest.len());
    let newer_form = directories.find(|(before, _)| before.len() > first_as);
    match (older_form, newer_form, directories.next()) {
        (Some((run_as, command)), None, _) => {
            request.run_as = run_as;
            request.set_command(command);
        }
        (None, Some((before, directory)), None) => {
            let (command, run_as) = before.rsplit_once(" as ")?;
            request.run_as = run_as;
            request.directory = directory;
            request.set_command(command);
        }
        _ => {
            request.ambiguous = rest;
            // In the newer form the program comes first, so nothing can move it.
            if older_form.is_none() {
                request.program = rest.split(' ').next().unwrap_or_default();
            }
        }
    }
    request.fill(event);
    Some(())
}
