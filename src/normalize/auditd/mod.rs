//! Audit fields from an event of the Linux audit system, whose records the joiner has brought
//! together.

mod details;
pub mod mask;
mod meaning;
mod records;
mod syscall;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use meaning::{Actor, Meaning};
use records::{Parsed, Records};
use syscall::Call;

use super::event::{Event, Field, Value};
use crate::syslog::{
    Dialect, Message,
    auditd::{Origin, Record, command_line},
};

/// The name by which `skip_rules` and `sealspool parse` refer to this reader.
pub const RULE_NAME: &str = "auditd";
/// The application of an event that came without a syslog header.
const APP_NAME: &str = "auditd";

/// Completes the header from the record. The node wins over the header's host, which may be a
/// server that collects the events of many.
pub fn complete_header<'a>(message: &mut Message<'a>, record: &Record<'a>) {
    message.hostname = record.node.or(message.hostname);
    message.app_name = message.app_name.or(Some(APP_NAME));
}

/// Fills the fields that are still open, and adds the event's metadata. `first` is the record with
/// which MSG begins.
pub fn read<'a>(
    first: Record<'a>,
    message: &Message<'a>,
    dialect: &Dialect,
    event: &mut Event<'a>,
) {
    let records = Records::read(first, dialect);
    let call = Call::of(&records);
    let (main, meaning) = find_meaning(&records, call.as_ref(), message.hostname);
    let view = View { records: &records, main, call };
    event.timestamp = event.timestamp.or(Some(first.time));
    event.success = event.success.or(meaning.success);
    if !event.has_action() {
        let _ = event.set(Field::Action, meaning.action.into());
        let _ = event.set(Field::Category, meaning.category.into());
    }
    if let Some((kind, id)) = view.actor(meaning.actor) {
        let _ = event.set(Field::ActorId, id);
        let _ = event.set(Field::ActorType, kind.into());
    }
    // A value that is no address is refused, and stays in the details.
    for address in view.addresses() {
        let _ = event.set(Field::IpAddress, address);
    }
    let command = view.command();
    let object = meaning.resource.as_ref().map(|(_, id)| id);
    let runs_command = matches!(meaning.action, "command_executed" | "sudo_command");
    let object = command.as_ref().filter(|_| runs_command && view.has_arguments()).or(object);
    let _ = event.set(Field::Description, view.description(object).into());
    if let Some((kind, id)) = meaning.resource {
        let _ = event.set(Field::ResourceType, kind.into());
        let _ = event.set(Field::ResourceId, id);
    }
    event.metadata.push(("auditType".into(), Value::Text(main.kind.into())));
    event.metadata.push(("serial".into(), Value::Json(first.serial.to_string().into())));
    view.add_metadata(command, event);
    event.metadata.push(("audit".into(), Value::Json(details::as_json(&records).into())));
}

/// Returns the main record and its meaning: the first whose type has one, or else the system call.
fn find_meaning<'event, 'a>(
    records: &'event Records<'a>,
    call: Option<&Call<'event, 'a>>,
    host: Option<&'a str>,
) -> (&'event Parsed<'a>, Meaning<'a>) {
    let call_success = call.and_then(Call::success);
    for record in &records.all {
        if let Some(meaning) = meaning::of_record(record, call_success, host) {
            return (record, meaning);
        }
    }
    if let Some(call) = call {
        return (call.record, call.meaning());
    }
    let first = &records.all[0];
    (first, Meaning::new("auditd_event", "system", meaning::outcome(first)))
}

/// An event as seen from its main record.
struct View<'event, 'a> {
    records: &'event Records<'a>,
    main: &'event Parsed<'a>,
    call: Option<Call<'event, 'a>>,
}

impl<'a> View<'_, 'a> {
    /// Looks in the main record, and then in the system call.
    fn find<T>(&self, look: impl Fn(&Parsed<'a>) -> Option<T>) -> Option<T> {
        look(self.main).or_else(|| look(self.call.as_ref()?.record))
    }

    /// Returns the actor's type and id. Only the kernel's word counts for who logged in.
    fn actor(&self, actor: Actor) -> Option<(&'static str, Cow<'a, str>)> {
        let login = self.find(|record| record.account(Origin::Kernel, "auid"));
        let person = match actor {
            Actor::Login | Actor::LoginOrProgram => login,
            Actor::Account => {
                let id = self.main.id(Origin::Program, "id");
                let is_login = id.is_some() && id == self.main.id(Origin::Kernel, "auid");
                let named = meaning::named_account(self.main);
                // A failed login is never the act of whoever started the server.
                let has_failed = meaning::outcome(self.main) == Some(false);
                let is_unnamed = named.is_none() && !has_failed;
                if is_unnamed || (is_login && named == id) { login } else { named }
            }
            Actor::LoginOrAccount => login.or_else(|| meaning::named_account(self.main)),
            Actor::LoginOrUser => login.or_else(|| self.main.account(Origin::Kernel, "uid")),
        };
        if person.is_none() && actor == Actor::LoginOrProgram {
            let program = self.main.value("exe")?.rsplit('/').next()?.to_owned();
            return Some(("program", program.into()));
        }
        Some(("user", person?))
    }

    fn addresses(&self) -> impl Iterator<Item = Cow<'a, str>> {
        let peer = self.call.as_ref().and_then(Call::accepted_peer);
        let host = self.main.value_from(Origin::Program, "hostname");
        [self.main.value("addr"), host, peer].into_iter().flatten()
    }

    /// Whether the event states a command of its own, and not only the title of its process.
    fn has_arguments(&self) -> bool {
        !self.records.arguments.is_empty() || self.main.value("cmd").is_some()
    }

    fn command(&self) -> Option<Cow<'a, str>> {
        if !self.records.arguments.is_empty() {
            return Some(command_line(&self.records.arguments.bytes).into());
        }
        self.main.value("cmd").or_else(|| self.records.value("PROCTITLE", "proctitle"))
    }

    /// Sums the event up, as in `SYSCALL openat: /etc/shadow`.
    fn description(&self, object: Option<&Cow<'a, str>>) -> String {
        let mut text = self.main.kind.to_owned();
        let call = self.call.as_ref().filter(|_| self.main.kind == "SYSCALL");
        let call = call.map(|call| call.name.clone());
        if let Some(operation) = self.main.value("op").or(call).filter(|it| !it.is_empty()) {
            text.extend([" ", &operation]);
        }
        if let Some(object) = object {
            text.extend([": ", object]);
        }
        text
    }

    /// Adds the values that people search for most, under the names that the rules use.
    fn add_metadata(&self, command: Option<Cow<'a, str>>, event: &mut Event<'a>) {
        // sudo reports a command before it changes to the other user.
        let run_as = self.find(|record| record.account(Origin::Kernel, "uid"));
        let run_as = run_as.filter(|_| self.main.kind != "USER_CMD");
        let call = self.call.as_ref();
        let values = [
            ("loginUid", self.find(|record| record.id(Origin::Kernel, "auid"))),
            ("session", self.find(|record| record.id(Origin::Kernel, "ses"))),
            ("runAs", run_as),
            ("program", self.find(|record| record.value("exe"))),
            ("command", command),
            ("directory", self.main.value("cwd").or_else(|| self.records.value("CWD", "cwd"))),
            ("tty", self.find(|record| record.value("tty").or_else(|| record.value("terminal")))),
            ("syscall", call.map(|call| call.name.clone()).filter(|name| !name.is_empty())),
            ("to", call.and_then(Call::new_name)),
            ("group", self.main.value("grp")),
        ];
        for (name, value) in values {
            event.metadata.extend(value.map(|value| (name.into(), Value::Text(value))));
        }
        let keys = self.find(|record| record.value("key"));
        for key in keys.iter().flat_map(|keys| keys.split('\x01')) {
            event.metadata.push(("key".into(), Value::Text(key.to_owned().into())));
        }
    }
}
