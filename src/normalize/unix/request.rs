//! A request to run a command as another account, whichever program logged it.

use std::borrow::Cow;

use super::AMBIGUOUS;
use crate::normalize::event::{Event, Field, Value};

/// What a line says about one request. A part that it does not state is empty.
#[derive(Default)]
pub struct Request<'t> {
    pub caller: &'t str,
    /// Why the request was refused.
    pub reason: &'t str,
    /// The machine on which it was made, if another one logs it.
    pub submit_host: &'t str,
    pub tty: &'t str,
    pub directory: &'t str,
    pub run_as: &'t str,
    pub run_as_group: &'t str,
    pub program: &'t str,
    /// The program with its arguments.
    pub command: &'t str,
    /// The signal that ended the command.
    pub signal: &'t str,
    pub exit_status: Option<u8>,
    /// The part of the line that has several readings.
    pub ambiguous: &'t str,
}

impl<'t> Request<'t> {
    /// Sets the command, and the program to its first word.
    pub fn set_command(&mut self, command: &'t str) {
        self.command = command;
        self.program = command.split(' ').next().unwrap_or_default();
    }

    /// Fills the event with texts that it borrows.
    pub fn fill(&self, event: &mut Event<'t>) {
        self.fill_with(event, Cow::Borrowed);
    }

    /// Fills the event with copies, for texts that are not part of the record.
    pub fn fill_with_copies(&self, event: &mut Event) {
        self.fill_with(event, |text| text.to_owned().into());
    }

    fn fill_with<'a>(&self, event: &mut Event<'a>, keep: impl Fn(&'t str) -> Cow<'a, str>) {
        if !self.caller.is_empty() {
            let _ = event.set(Field::ActorId, keep(self.caller));
            let _ = event.set(Field::ActorType, "user".into());
        }
        let _ = event.set(Field::ResourceId, keep(self.program));
        for (name, text) in [
            ("reason", self.reason),
            ("submitHost", self.submit_host),
            ("tty", self.tty),
            ("directory", self.directory),
            ("runAs", self.run_as),
            ("runAsGroup", self.run_as_group),
            ("command", self.command),
            ("signal", self.signal),
            (AMBIGUOUS, self.ambiguous),
        ] {
            if !text.is_empty() {
                event.metadata.push((name.into(), Value::Text(keep(text))));
            }
        }
        if let Some(status) = self.exit_status {
            event.metadata.push(("exitStatus".into(), Value::Json(status.to_string().into())));
        }
    }
}

/// Whether only root could have made a directory whose path goes on from this text.
///
/// A user can name a directory `x ; USER=nobody ; COMMAND=`, and so end its field early. What then
/// seems to be the directory is the start of that path. If it lies directly in `/` or `/home`, so
/// does the odd name, and a user cannot have created it.
pub fn only_root_can_extend(directory: &str) -> bool {
    let name = directory.strip_prefix("/home/").or_else(|| directory.strip_prefix('/'));
    name.is_some_and(|name| !name.contains('/'))
}
