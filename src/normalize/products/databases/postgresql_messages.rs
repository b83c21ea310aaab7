//! What the messages of PostgreSQL and pgaudit mean, whichever format they came in.

use std::sync::LazyLock;

use csv::StringRecord;
use regex::{Captures, Regex};

use super::{
    STATEMENT_ACTION, owned,
    sql::{self, Change, Flavor},
};
use crate::{
    entry::catalogue::FALLBACK_ACTION,
    normalize::products::reading::{Reading, resource},
};

/// Whose session wrote a line. A part that the log does not give is empty.
#[derive(Clone, Copy, Default)]
pub struct Session<'a> {
    user: &'a str,
    database: &'a str,
    client: &'a str,
    port: &'a str,
}

/// One message of the server.
pub struct Line<'a> {
    pub session: Session<'a>,
    pub severity: &'a str,
    pub message: &'a str,
}

/// A message of a fixed form.
struct Known {
    severity: &'static str,
    /// Its groups `user`, `database`, `client` and `port` describe the session.
    pattern: Regex,
    action: &'static str,
    success: Option<bool>,
}

static KNOWN: LazyLock<Vec<Known>> = LazyLock::new(|| {
    let client = "host=(?<client>[^ ]+)(?: port=(?<port>[0-9]+))?$";
    let failure = |pattern: &str| ("FATAL", pattern.to_owned(), "login_failed", Some(false));
    let log = |pattern: &str, action, success| ("LOG", pattern.to_owned(), action, success);
    let messages = [
        log(&format!("connection received: {client}"), "connection_opened", None),
        log(
            "(?:replication )?connection authorized: user=(?<user>.*?)\
             (?: database=(?<database>.*?))?(?: application_name=| SSL enabled| GSS \\(|$)",
            "login_success",
            Some(true),
        ),
        log(
            &format!(
                "disconnection: session time: [^ ]+ user=(?<user>.*?) database=(?<database>.*) \
                 {client}"
            ),
            "logout",
            Some(true),
        ),
        log("received SIGHUP, reloading configuration files$", "config_reloaded", None),
        log(
            r#"parameter "(?<name>[^"]+)" (?:changed to "|removed from configuration file)"#,
            "settings_updated",
            Some(true),
        ),
        failure(
            "(?<method>[^ \"]+|OAuth bearer) authentication failed for user \"(?<user>.*)\"\
             (?:: host rejected)?$",
        ),
        failure(
            "(?<reason>no pg_hba.conf entry|pg_hba.conf rejects (?:replication )?connection) for \
             (?:replication connection from )?host \"(?<client>[^\"]*)\", user \"(?<user>.*?)\"\
             (?:, database \"(?<database>.*)\")?(?:, [A-Za-z ]+)?$",
        ),
        failure(r#"role "(?<user>.*)" (?<reason>does not exist|is not permitted to log in)$"#),
        failure(r#"(?<reason>too many connections) for role "(?<user>.*)"$"#),
        failure(r#"database "(?<database>.*)" (?<reason>does not exist)$"#),
        failure(r#"(?<reason>permission denied) for database "(?<database>.*)"$"#),
        (
            "ERROR",
            "(?:permission denied for (?<kind>(?:foreign |materialized )?[a-z]+) (?<name>.+)$\
             |permission denied|must be (?:owner|superuser|a superuser|member) )"
                .to_owned(),
            "access_denied",
            Some(false),
        ),
    ];
    let compile = |(severity, pattern, action, success)| {
        let pattern = Regex::new(&format!("(?s)^{pattern}")).expect("the patterns are tested");
        Known { severity, pattern, action, success }
    };
    messages.into_iter().map(compile).collect()
});

impl<'a> Session<'a> {
    /// Creates a session, without the words that PostgreSQL writes for what it does not know.
    pub fn new(user: &'a str, database: &'a str, client: &'a str, port: &'a str) -> Self {
        let known = |part| if matches!(part, "[unknown]" | "[local]") { "" } else { part };
        Self { user: known(user), database: known(database), client: known(client), port }
    }

    /// Takes the parts that it lacks from `other`.
    fn completed_by(self, other: Self) -> Self {
        let either = |own: &'a str, other| if own.is_empty() { other } else { own };
        let (client, port) = if self.client.is_empty() || self.client == other.client {
            (other.client, either(other.port, self.port))
        } else {
            (self.client, self.port)
        };
        let database = either(self.database, other.database);
        Self { user: either(self.user, other.user), database, client, port }
    }

    fn reading(&self, action: &'static str) -> Reading<'static> {
        Reading {
            action,
            actor: owned(self.user),
            address: owned(self.client),
            port: owned(self.port),
            resource: resource("database", owned(self.database)),
            details: vec![("database", owned(self.database))],
            ..Reading::default()
        }
    }
}

impl Line<'_> {
    /// Returns the line's audit fields. Any other message of a session still names its user.
    pub fn reading(&self) -> Option<Reading<'static>> {
        if !matches!(self.severity, "LOG" | "WARNING" | "ERROR" | "FATAL") {
            return None;
        }
        self.statement().or_else(|| self.known_message()).or_else(|| {
            let names_somebody = !self.session.user.is_empty() || !self.session.client.is_empty();
            names_somebody
                .then(|| Reading { resource: None, ..self.session.reading(FALLBACK_ACTION) })
        })
    }

    fn known_message(&self) -> Option<Reading<'static>> {
        let mut candidates = KNOWN.iter().filter(|known| known.severity == self.severity);
        let (known, found) =
            candidates.find_map(|known| Some((known, known.pattern.captures(self.message)?)))?;
        let part = |name| found.name(name).map_or("", |part| part.as_str());
        let session = self.session_beside(&found)?;
        let mut reading = Reading { success: known.success, ..session.reading(known.action) };
        if let Some(name) = owned(part("name")) {
            let kind = match part("kind") {
                "" => "setting",
                "table" | "relation" => "table",
                _ => "database_object",
            };
            reading.resource = Some((kind, name));
        }
        reading.details.extend(["method", "reason"].map(|name| (name, owned(part(name)))));
        Some(reading)
    }

    /// Joins the session with what a message says about it. `None` if the message is an imitation.
    fn session_beside<'b>(&'b self, found: &Captures<'b>) -> Option<Session<'b>> {
        let part = |name| found.name(name).map_or("", |part| part.as_str());
        let stated = Session::new(part("user"), part("database"), part("client"), part("port"));
        if self.session.user == stated.user {
            return Some(self.session.completed_by(stated));
        }
        match self.severity {
            // A user can RAISE a LOG with any text. The true ones name the session's user, or come
            // from no user's session.
            "LOG" if !self.session.user.is_empty() => None,
            // The client's names have made the prefix look like another.
            "FATAL" if !self.session.user.is_empty() && found.name("user").is_some() => {
                Some(stated)
            }
            _ => Some(self.session.completed_by(stated)),
        }
    }

    /// Reads a record of pgaudit, or a line of `log_statement`.
    fn statement(&self) -> Option<Reading<'static>> {
        if self.severity != "LOG" {
            return None;
        }
        if let Some(record) = self.message.strip_prefix("AUDIT: ") {
            return self.audit_record(&csv_fields(record)?);
        }
        // It is logged before it runs, so it has no outcome.
        let statement = match self.message.strip_prefix("execute ") {
            Some(rest) => rest.split_once(": ")?.1,
            None => self.message.strip_prefix("statement: ")?,
        };
        Some(self.reading_of(sql::change_in(statement, Flavor::Postgresql)))
    }

    /// The fields are the kind of audit, two numbers, the class, the command, the object's type and
    /// name, the statement and its parameters.
    fn audit_record(&self, fields: &StringRecord) -> Option<Reading<'static>> {
        let field = |at| fields.get(at).unwrap_or_default();
        let command = fields.get(4).filter(|_| matches!(field(0), "SESSION" | "OBJECT"))?;
        // Without the field behind it, the statement may end in the middle of a name.
        let statement = fields.get(8).and(fields.get(7)).unwrap_or_default();
        let change = change_by(command, statement);
        // pgaudit logs these commands after they have run, and the others before.
        let success = change.as_ref().map(|_| true);
        let mut reading = Reading { success, ..self.reading_of(change) };
        if let Some(name) = owned(field(6)).filter(|_| success.is_none()) {
            let kind = if field(5) == "TABLE" { "table" } else { "database_object" };
            reading.resource = Some((kind, name));
        }
        reading.details.extend([("class", owned(field(3))), ("command", owned(command))]);
        Some(reading)
    }

    fn reading_of(&self, change: Option<Change>) -> Reading<'static> {
        let Some(change) = change else { return self.session.reading(STATEMENT_ACTION) };
        let resource = change.resource.map(|(kind, name)| (kind, name.into()));
        Reading { resource, ..self.session.reading(change.action) }
    }
}

/// Returns what a command changed. The server names the command, and the client wrote the
/// statement, so the statement counts only where the two agree.
fn change_by(command: &str, statement: &str) -> Option<Change> {
    let actions: &[&'static str] = match command {
        "CREATE ROLE" => &["role_created", "user_created"],
        "ALTER ROLE" => &["role_updated", "user_updated", "user_password_changed"],
        "DROP ROLE" => &["role_deleted", "user_deleted"],
        "GRANT ROLE" => &["role_assigned"],
        "GRANT" => &["permission_granted"],
        "REVOKE" | "REVOKE ROLE" => &["permission_revoked"],
        "ALTER DEFAULT PRIVILEGES" => &["role_updated", "permission_granted", "permission_revoked"],
        "ALTER SYSTEM" => &["settings_updated"],
        "SET" => &["user_switched"],
        _ => return None,
    };
    let stated = sql::change_in(statement, Flavor::Postgresql);
    let by_command = (command != "SET").then_some(Change { action: actions[0], resource: None });
    stated.filter(|change| actions.contains(&change.action)).or(by_command)
}

/// Returns the fields of one CSV record. The last may lack its closing quote.
pub fn csv_fields(record: &str) -> Option<StringRecord> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(record.as_bytes());
    reader.records().next()?.ok()
}
