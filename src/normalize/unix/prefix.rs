//! What SSH servers write before their message when they do not log through syslog.

use super::is_number;

/// Removes the `sshd: ` of Windows' event log and the `sshd-session: PID 812: ` of Cygwin's. A
/// forwarder may already have taken the program's name for the tag.
pub fn strip_sshd(text: &str) -> &str {
    let after_program = text.strip_prefix("sshd").and_then(|rest| {
        [": ", "-session: ", "-auth: "].iter().find_map(|ending| rest.strip_prefix(ending))
    });
    let text = after_program.unwrap_or(text);
    match text.strip_prefix("PID ").and_then(|rest| rest.split_once(": ")) {
        Some((pid, rest)) if is_number(pid) => rest,
        _ => text,
    }
}

/// Removes the `[825] Mar 14 09:26:53 ` that Dropbear writes to standard error, and so to the
/// journal.
pub fn strip_dropbear(text: &str) -> &str {
    match text.strip_prefix('[').and_then(|rest| rest.split_once("] ")) {
        Some((pid, rest)) if is_number(pid) => rest.get("Mar 14 09:26:53 ".len()..).unwrap_or(text),
        _ => text,
    }
}
