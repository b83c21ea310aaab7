//! The file that sudo writes with its option `logfile`, usually /var/log/sudo.log.
//!
//! A record is `Mar 14 09:26:53 : mira : TTY=...`, with the year behind the time under `log_year`.
//! It is wrapped at spaces, and each further line is indented by four.

use super::{message::Message, names::is_host};

const INDENT: &str = "    ";
/// The lengths of the time, without and with its year.
const TIME_BYTES: [usize; 2] = ["Mar 14 09:26:53".len(), "Mar 14 09:26:53 2026".len()];

/// Whether `line` is the first of a record.
#[inline]
pub fn is_first_line(line: &[u8]) -> bool {
    let [b'A'..=b'Z', _, _, b' ', _, _, b' ', _, _, b':', _, _, b':', ..] = line else {
        return false;
    };
    let after_time = TIME_BYTES.iter().find_map(|at| line.get(*at..)?.strip_prefix(b" : "));
    // The user's name has no colon, and a space before the one that ends it.
    after_time.is_some_and(|rest| {
        memchr::memchr(b':', rest).is_some_and(|colon| rest[..colon].ends_with(b" "))
    })
}

/// Whether `line` has the form of a record's further lines.
#[inline]
pub fn is_indented(line: &[u8]) -> bool {
    line.starts_with(INDENT.as_bytes())
}

/// Returns a record of several lines as the one line that sudo wrapped.
pub fn unwrap(record: &[u8]) -> Option<Vec<u8>> {
    if !is_first_line(record) || !record.contains(&b'\n') {
        return None;
    }
    let mut lines = record.split(|byte| *byte == b'\n');
    let mut whole = lines.next()?.to_vec();
    for line in lines {
        whole.push(b' ');
        whole.extend_from_slice(line.strip_prefix(INDENT.as_bytes())?);
    }
    Some(whole)
}

/// Reads what follows the time as sudo's message to syslog, or returns false with the message
/// untouched.
pub fn read(message: &mut Message) -> bool {
    let Some(text) = message.text.strip_prefix(": ") else { return false };
    let Some((user, fields)) = text.split_once(" : ") else { return false };
    if message.priority.is_some() || user.contains(':') || !fields.contains("COMMAND=") {
        return false;
    }
    // With `log_host`, the host is the first field that has a name. The user chooses later ones.
    let first_named = fields.split(" ; ").find(|field| field.contains('='));
    let host = first_named.and_then(|field| field.strip_prefix("HOST=")?.split(' ').next());
    // These reasons quote the user, who can make them end in a field.
    let quoting = ["unknown ", "user not allowed to change ", "sorry, ", "invalid "];
    let may_be_chosen = quoting.iter().any(|reason| fields.starts_with(reason));
    message.hostname = host.filter(|host| is_host(host) && !may_be_chosen);
    message.app_name = Some("sudo");
    message.text = text;
    true
}
