//! What a PAM module says about one attempt to authenticate.

use super::line::{Line, Program};
use crate::normalize::unix::is_number;

/// A line with more readings than this counts as ambiguous, so that comparing them stays cheap.
const MAX_READINGS: usize = 16;

/// How an attempt ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Success,
    /// The line that pam_unix writes first about a failure.
    FirstFailure,
    /// Any other line about a failure.
    Failure,
}

/// One attempt. A part that the line does not state is empty.
pub struct Attempt<'a> {
    pub outcome: Outcome,
    pub program: Program,
    /// The number of further failures that the line sums up.
    pub more: &'a str,
    /// Who logged in to the session in which the program runs.
    login_name: &'a str,
    pub tty: &'a str,
    /// PAM's `ruser`.
    pub requested_by: &'a str,
    pub remote_host: &'a str,
    /// The account whose password was checked.
    pub account: &'a str,
    /// The part of the line that has several readings.
    pub ambiguous: &'a str,
}

/// One way to divide `RUSER rhost=HOST[ user=ACCOUNT]`.
#[derive(Clone, Copy)]
struct Reading<'a> {
    requested_by: &'a str,
    remote_host: &'a str,
    /// What follows the host and one space.
    rest: &'a str,
}

impl<'a> Attempt<'a> {
    /// Returns the attempt that a line reports, if it reports one.
    pub fn of(line: &Line<'a>) -> Option<Self> {
        if !matches!(line.task, "auth" | "") {
            return None;
        }
        Self::with_details(line).or_else(|| Self::with_name_alone(line))
    }

    /// Whether the account is one that the caller wants to act as, and not their own.
    pub fn is_on_other_account(&self) -> bool {
        match self.program {
            Program::Su | Program::Polkit => true,
            // With `rootpw` or `targetpw`.
            Program::Sudo => {
                let has_both = !self.requested_by.is_empty() && !self.account.is_empty();
                has_both && self.requested_by != self.account
            }
            Program::Login | Program::Other => false,
        }
    }

    /// Returns who asked to act as another account.
    pub fn caller(&self) -> &'a str {
        if self.program == Program::Polkit || self.requested_by.is_empty() {
            return self.login_name;
        }
        self.requested_by
    }

    fn new(outcome: Outcome, line: &Line) -> Self {
        Self {
            outcome,
            program: line.program(),
            more: "",
            login_name: "",
            tty: "",
            requested_by: "",
            remote_host: "",
            account: "",
            ambiguous: "",
        }
    }

    fn with_name_alone(line: &Line<'a>) -> Option<Self> {
        let text = line.text;
        let between = |start, end| text.strip_prefix(start)?.strip_suffix(end);
        let accepted = match line.module {
            "winbind" => between("user '", "' granted access"),
            "krb5" => {
                between("user ", "").and_then(|it| Some(it.split_once(" authenticated as ")?.0))
            }
            _ => None,
        };
        if let Some(account) = accepted {
            return Some(Self { account, ..Self::new(Outcome::Success, line) });
        }
        let account = match line.module {
            "unix" => between("check pass; user (", ") unknown")?,
            "sss" => between("received for user ", ")")?.rsplit_once(": ")?.0,
            "ldap" => between("Authentication failure; user=", "")?,
            "faillock" => between("User unknown: ", "")?,
            "winbind" => {
                between("user '", "' denied access (incorrect password or invalid membership)")?
            }
            _ => return None,
        };
        Some(Self { account, ..Self::new(Outcome::Failure, line) })
    }

    /// Parses `authentication failure; logname=… uid=… euid=… tty=… ruser=… rhost=… user=…`.
    fn with_details(line: &Line<'a>) -> Option<Self> {
        let after_count = line.text.trim_start_matches(|it: char| it.is_ascii_digit());
        let more = &line.text[..line.text.len() - after_count.len()];
        let text = if more.is_empty() { line.text } else { after_count.strip_prefix(" more ")? };
        let (outcome, details) = [
            (Outcome::Failure, "authentication failure; logname="),
            (Outcome::Failure, "authentication failures; logname="),
            (Outcome::Failure, "failed authorization check; logname="),
            (Outcome::Success, "authentication success; logname="),
        ]
        .into_iter()
        .find_map(|(outcome, opening)| Some((outcome, text.strip_prefix(opening)?)))?;
        let outcome = match (outcome, line.module, more) {
            (Outcome::Failure, "unix", "") => Outcome::FirstFailure,
            _ => outcome,
        };
        let mut attempt = Self { more, ..Self::new(outcome, line) };
        if line.module == "krb5" {
            attempt.take_kerberos_details(details)?;
        } else {
            let (login_name, tty, remote) = split_details(details)?;
            attempt.login_name = login_name;
            attempt.tty = tty;
            attempt.take_remote(remote, line.module)?;
        }
        Some(attempt)
    }

    /// pam_krb5 writes the name that was tried as `logname`, and ends with the host.
    fn take_kerberos_details(&mut self, details: &'a str) -> Option<()> {
        let (names, remote_host) = details.rsplit_once(" rhost=")?;
        self.remote_host = remote_host;
        if names.matches(" uid=").count() > 1 {
            self.ambiguous = names;
        } else {
            (self.account, self.tty, self.requested_by) = split_details(names)?;
        }
        Some(())
    }

    /// Takes the text after `ruser=`. A client may have chosen the names on both sides of the host.
    fn take_remote(&mut self, text: &'a str, module: &str) -> Option<()> {
        let mut readings: Vec<_> = Reading::all(text).take(MAX_READINGS + 1).collect();
        let last = readings.pop()?;
        if self.program != Program::Other || readings.is_empty() {
            // No client chose `ruser`.
            readings = vec![readings.first().copied().unwrap_or(last)];
        } else if readings.len() == MAX_READINGS {
            readings.clear();
        } else if module == "unix" {
            // It writes only an account that exists, unless it has the option `audit`.
            readings.retain(|it| it.rest.starts_with(" user=") && it.has_one_name());
            readings.push(last);
        } else {
            readings.push(last);
            readings.retain(Reading::has_one_name);
        }
        if let [reading] = readings[..] {
            self.requested_by = reading.requested_by;
            self.remote_host = reading.remote_host;
            self.account = reading.account().unwrap_or_default();
        } else {
            self.ambiguous = text;
        }
        Some(())
    }
}

/// Splits `LOGNAME uid=… euid=… tty=TTY ruser=REST` into those three parts.
fn split_details(details: &str) -> Option<(&str, &str, &str)> {
    let (login_name, rest) = details.split_once(" uid=")?;
    let (_, rest) = rest.split_once(" euid=").filter(|(uid, _)| is_number(uid))?;
    let (_, rest) = rest.split_once(" tty=")?;
    let (tty, rest) = rest.split_once(" ruser=")?;
    Some((login_name, tty, rest))
}

impl<'a> Reading<'a> {
    fn all(text: &'a str) -> impl Iterator<Item = Self> {
        text.match_indices(" rhost=").map(|(at, label)| {
            let after = &text[at + label.len()..];
            let (remote_host, rest) = after.split_once(' ').unwrap_or((after, ""));
            Self { requested_by: &text[..at], remote_host, rest }
        })
    }

    fn account(&self) -> Option<&'a str> {
        self.rest.trim_ascii_start().strip_prefix("user=")
    }

    /// Whether it has an account, and `ruser` is empty or repeats that, as a server would have it.
    /// The account ends the record, and may have lost its own end.
    fn has_one_name(&self) -> bool {
        let is_same = |account| self.requested_by.starts_with(account);
        self.account().is_some_and(|account| self.requested_by.is_empty() || is_same(account))
    }
}
