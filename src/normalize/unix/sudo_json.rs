//! The JSON form of sudo and sudo_logsrvd: `@cee:{"sudo":{"accept":{…}}}` in syslog, and
//! `{"accept":{…}}` in their own files.

use std::borrow::Cow;

use super::request::Request;
use crate::{
    entry::json::Scanner,
    normalize::{
        event::{Event, Field},
        explicit, json,
    },
    syslog::Message,
};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Allowed,
    /// A rejection, or an error that kept the command from running.
    Refused,
    Ended,
}

/// One event. It holds the user's environment, so a relay often cuts it short; the members that
/// arrived whole still count.
#[derive(Default)]
struct Record<'a> {
    kind: Option<Kind>,
    /// The members whose value is a text or a number.
    scalars: Vec<(Cow<'a, str>, Cow<'a, str>)>,
    /// The program's name as it was typed, and its arguments.
    words: Vec<Cow<'a, str>>,
    /// The object that holds the event's time.
    time: Option<&'a str>,
    /// The text has further events, so the fields of one would misstate it.
    has_several: bool,
}

/// Reads one event of any kind.
pub fn read<'a>(message: &Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    let record = Record::parse(text)?;
    let kind = record.kind.filter(|_| !record.has_several)?;
    // The end of a command may have nothing but the `uuid` of its start.
    let identifying_member = if kind == Kind::Ended { "exit_value" } else { "submituser" };
    if record.get(identifying_member).is_empty() {
        return None;
    }
    let _ = match kind {
        Kind::Allowed => event.set(Field::Success, "true".into()),
        Kind::Refused => event.set(Field::Success, "false".into()),
        Kind::Ended => event.set(Field::Action, "sudo_command_ended".into()),
    };
    if message.timestamp.is_none()
        && let Some(time) = record.seconds_since_1970()
    {
        let _ = event.set(Field::Timestamp, time.into());
    }
    record.request(&record.command()).fill_with_copies(event);
    if !record.get("uuid").is_empty() {
        event.put("uuid", None, record.get("uuid").to_owned().into());
    }
    Some(())
}

/// Returns who an event names as the caller of sudo. `None` if the message is no such event.
pub fn caller_in_sudo_json(message: &str) -> Option<String> {
    let record = Record::parse(explicit::strip_wrapper(message).0)?;
    Some(record.get("submituser").to_owned()).filter(|caller| !caller.is_empty())
}

impl<'a> Record<'a> {
    /// Takes what it can of a text that begins like a JSON object.
    fn parse(text: &'a str) -> Option<Self> {
        let mut record = Self::default();
        let _ = Scanner::new(json::object_in(text)?).object(|name, value| match &*name {
            "sudo" => value.object(|name, value| record.take_event(&name, value)),
            other => record.take_event(other, value),
        });
        Some(record)
    }

    fn take_event(&mut self, name: &str, value: &mut Scanner<'a>) -> Option<()> {
        if self.kind.is_some() {
            self.has_several = true;
            return None;
        }
        self.kind = Some(match name {
            "accept" => Kind::Allowed,
            "reject" | "alert" => Kind::Refused,
            "exit" => Kind::Ended,
            _ => return None,
        });
        value.object(|name, value| self.take_member(name, value))
    }

    fn take_member(&mut self, name: Cow<'a, str>, value: &mut Scanner<'a>) -> Option<()> {
        match &*name {
            "runargv" if self.words.is_empty() => value.list(|word| {
                self.words.push(json::scalar(word.skip()?)?);
                Some(())
            }),
            "submit_time" | "alert_time" | "exit_time" => {
                self.time = self.time.or(Some(value.skip()?));
                Some(())
            }
            _ => {
                self.scalars.extend(json::scalar(value.skip()?).map(|text| (name, text)));
                Some(())
            }
        }
    }

    /// Returns the first value of a member, which is empty if there is none.
    fn get(&self, wanted: &str) -> &str {
        self.scalars.iter().find(|(name, _)| name == wanted).map_or("", |(_, value)| value)
    }

    /// Returns the program's path and its arguments, as the text form has them.
    fn command(&self) -> String {
        let mut command = self.get("command").to_owned();
        for argument in self.words.iter().skip(1) {
            command.push(' ');
            command.push_str(argument);
        }
        command
    }

    fn seconds_since_1970(&self) -> Option<String> {
        let seconds = json::find(self.time?, "seconds")?;
        let nanoseconds = json::find(self.time?, "nanoseconds").unwrap_or_default();
        Some(format!("{seconds}.{nanoseconds:0>9}"))
    }

    fn request<'t>(&'t self, command: &'t str) -> Request<'t> {
        let directory = Some(self.get("runcwd")).filter(|it| !it.is_empty());
        Request {
            caller: self.get("submituser"),
            reason: self.get("reason"),
            submit_host: self.get("submithost"),
            tty: self.get("ttyname").trim_start_matches("/dev/"),
            directory: directory.unwrap_or_else(|| self.get("submitcwd")),
            run_as: self.get("runuser"),
            run_as_group: self.get("rungroup"),
            program: self.get("command"),
            command,
            signal: self.get("signal"),
            exit_status: self.get("exit_value").parse().ok(),
            ambiguous: "",
        }
    }
}
