//! PAM's lines about authentication, and about sessions under another account.
//!
//! The account in such a line is the actor if somebody logs in to it. Under su and its relatives it
//! is the account acted on, and the actor is who asked.

mod attempt;
mod line;

use attempt::{Attempt, Outcome};
use line::{Line, Program};

use super::AMBIGUOUS;
use crate::{
    normalize::event::{Event, Field},
    syslog::Message,
};

/// Reads a failed authentication, whichever module reports it.
pub fn read_failure<'a>(message: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    read_attempt(message, text, event, |it| it.outcome != Outcome::Success)
}

/// Reads pam_unix's first line about a failure. Other modules follow it, and repeat it.
pub fn read_first_failure<'a>(
    message: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    read_attempt(message, text, event, |it| it.outcome == Outcome::FirstFailure)
}

/// Reads a failure to authenticate as somebody else.
pub fn read_failure_on_other_account<'a>(
    message: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    read_attempt(message, text, event, |it| {
        it.outcome != Outcome::Success && it.is_on_other_account()
    })
}

/// Reads a successful authentication, whichever program asked for it.
pub fn read_success<'a>(message: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    read_attempt(message, text, event, |it| it.outcome == Outcome::Success)
}

/// Reads a successful authentication for a program that is not known to report its own logins.
pub fn read_login<'a>(message: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    read_attempt(message, text, event, |it| {
        it.outcome == Outcome::Success && it.program == Program::Other
    })
}

fn read_attempt<'a>(
    message: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
    is_wanted: impl Fn(&Attempt) -> bool,
) -> Option<()> {
    let line = Line::parse(message.app_name, text)?;
    let attempt = Attempt::of(&line).filter(is_wanted)?;
    put_details([("service", line.service), ("more", attempt.more), ("tty", attempt.tty)], event);
    if attempt.is_on_other_account() {
        put_switch(attempt.caller(), attempt.account, event);
    } else {
        // FTP and mail servers put the name that was tried in `ruser`. pam_unix writes `user` only
        // if the account exists.
        let name = if attempt.account.is_empty() { attempt.requested_by } else { attempt.account };
        let _ = event.set(Field::ActorId, name.into());
        let _ = event.set(Field::ActorType, "user".into());
        let _ = event.set(Field::ResourceType, "host".into());
        let _ = event.set(Field::ResourceId, message.hostname.unwrap_or_default().into());
        put_details([("requestedBy", attempt.requested_by)], event);
    }
    if !attempt.remote_host.is_empty() {
        event.put("remoteHost", Some(Field::IpAddress), attempt.remote_host.into());
    }
    put_details([(AMBIGUOUS, attempt.ambiguous)], event);
    Some(())
}

/// Reads the start of a session that su, sudo or one of their relatives opens.
pub fn read_switch_opened<'a>(
    message: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    let (service, rest) = switch_session(message, text, "session opened for user ")?;
    let (account, opened_by) = rest.split_once(" by ")?;
    let (caller, uid) = opened_by.split_once("(uid=")?;
    let account = account.split_once("(uid=").map_or(account, |(name, _)| name);
    put_switch(caller, account, event);
    put_details([("service", service), ("openedByUid", uid.split(')').next()?)], event);
    Some(())
}

/// Reads the end of such a session. The line does not say who had opened it.
pub fn read_switch_closed<'a>(
    message: &Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    let (service, account) = switch_session(message, text, "session closed for user ")?;
    put_switch("", account, event);
    put_details([("service", service)], event);
    Some(())
}

/// Returns the service and the text after `opening`, if the program is one that switches accounts.
fn switch_session<'a>(
    message: &Message<'a>,
    text: &'a str,
    opening: &str,
) -> Option<(&'a str, &'a str)> {
    let line = Line::parse(message.app_name, text)?;
    let rest = line.text.strip_prefix(opening)?;
    let switches = matches!(line.program(), Program::Su | Program::Sudo | Program::Polkit);
    switches.then_some((line.service, rest))
}

fn put_switch<'a>(caller: &'a str, account: &'a str, event: &mut Event<'a>) {
    if !caller.is_empty() {
        let _ = event.set(Field::ActorId, caller.into());
        let _ = event.set(Field::ActorType, "user".into());
    }
    let _ = event.set(Field::ResourceType, "user".into());
    let _ = event.set(Field::ResourceId, account.into());
}

/// Adds the values that are not empty to the metadata.
fn put_details<'a, const N: usize>(details: [(&'static str, &'a str); N], event: &mut Event<'a>) {
    for (name, value) in details {
        if !value.is_empty() {
            event.put(name, None, value.into());
        }
    }
}
