//! The parts of the built-in rules for Unix programs that no pattern can do safely.
//!
//! These programs write text that a user chose in the middle of a line, without quoting it. The
//! readers here find out whether such a line has one reading or several, and give a field only if
//! no reading disputes it.

mod commands;
mod pam;
mod prefix;
mod request;
mod sudo;
mod sudo_json;
#[cfg(test)]
mod tests;

pub use sudo_json::caller_in_sudo_json;

use super::event::Event;
use crate::syslog::Message;

/// The member of `metadata` that holds the part of a line that has several readings.
const AMBIGUOUS: &str = "ambiguous";

/// Fills an event from a message and its text, or returns `None` and leaves the event untouched.
type Reader = for<'a> fn(&Message<'a>, &'a str, &mut Event<'a>) -> Option<()>;

/// The code that belongs to a built-in rule.
#[derive(Clone, Copy)]
pub enum RuleCode {
    /// It takes the place of a pattern.
    Reader(Reader),
    /// It removes what the program may write before the text that the pattern is for.
    PrefixRemover(fn(&str) -> &str),
}

impl RuleCode {
    /// Returns the code of the built-in rule with this name, if it has any.
    pub fn of_rule(name: &str) -> Option<Self> {
        let reader: Reader = match name {
            "sudo-continued" => sudo::read_continuation,
            "sudo-command" => sudo::read_allowed,
            "sudo-refused" => sudo::read_refused,
            "sudo-json" | "sudo-json-file" => sudo_json::read,
            "pkexec-command" => commands::read_pkexec_allowed,
            "pkexec-refused" => commands::read_pkexec_refused,
            "doas-command" => commands::read_doas_allowed,
            "pam-failure-su" => pam::read_failure_on_other_account,
            "pam-failure" => pam::read_first_failure,
            "pam-failure-old" | "pam-failure-detail" | "pam-failure-module" => pam::read_failure,
            "pam-success" => pam::read_login,
            "pam-success-detail" => pam::read_success,
            "pam-session-as-other" => pam::read_switch_opened,
            "pam-session-as-other-closed" => pam::read_switch_closed,
            _ if name.starts_with("sshd-") => return Some(Self::PrefixRemover(prefix::strip_sshd)),
            _ if name.starts_with("dropbear-") => {
                return Some(Self::PrefixRemover(prefix::strip_dropbear));
            }
            _ => return None,
        };
        Some(Self::Reader(reader))
    }

    /// Runs the code. Returns the text for the rule's pattern, or `None` if the rule does not take
    /// the record.
    #[inline]
    pub fn run<'a>(
        self,
        message: &Message<'a>,
        text: &'a str,
        event: &mut Event<'a>,
    ) -> Option<&'a str> {
        match self {
            Self::Reader(read) => read(message, text, event).map(|()| text),
            Self::PrefixRemover(remove) => Some(remove(text)),
        }
    }
}

/// Whether `text` is one or more decimal digits.
fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
