//! The records of MariaDB's `server_audit` plugin, from its file or through syslog.
//!
//! A record is `server,user,client,connection,query,OPERATION,database,object,code`. Only a
//! statement is quoted, so a client can put commas, and the likeness of later fields, into the user
//! and the database of a login.

use std::sync::LazyLock;

use regex::Regex;

use super::{
    STATEMENT_ACTION, fill, owned,
    sql::{self, Flavor},
};
use crate::{
    normalize::{
        event::{Event, Field},
        products::reading::{Reading, resource},
    },
    syslog::Message,
};

/// The codes of the errors that say that an account lacks a privilege.
const DENIALS: [u32; 6] = [1044, 1045, 1142, 1143, 1227, 1370];
/// The most places that are tried for the end of the user's name. An honest record has one.
const MAX_PLACES: usize = 64;
/// The plugin cuts a statement at about 1,024 bytes, so a longer one may end within a name.
const WHOLE_STATEMENT_BYTES: usize = 1000;

/// The fields between the user and the database. They begin and end with a comma.
static MIDDLE: LazyLock<Regex> = LazyLock::new(|| {
    let operations = "CONNECT|FAILED_CONNECT|DISCONNECT|CHANGEUSER|PROXY_CONNECT|QUERY(?:_D[DMC]L)?\
                      |READ|WRITE|CREATE|ALTER|DROP|RENAME";
    Regex::new(&format!(",([^, ]*),[0-9]+,[0-9]+,({operations}),")).expect("the pattern is tested")
});

/// One way to divide a record into its fields.
struct Record<'a> {
    user: &'a str,
    client: &'a str,
    operation: &'a str,
    /// The database, a comma, and the object.
    target: &'a str,
}

/// Reads a record. One with several readings gives no more than they agree on.
pub fn read<'a>(message: &mut Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    let (time, fields) = match message.app_name {
        Some("mysql-server_auditing") => (None, text),
        Some(_) => return None,
        None => split_time(text).map(|(time, fields)| (Some(time), fields))?,
    };
    let (server, fields) = fields.split_once(',')?;
    let (fields, code) = fields.rsplit_once(',')?;
    let code = if code.is_empty() { None } else { Some(code.parse::<u32>().ok()?) };
    let mut records = divisions(fields).take(MAX_PLACES);
    // Only an account that has logged in runs statements and opens tables, so there the user is no
    // client's text. The end of the line tells these records from those of a login.
    let mut reading = match code {
        None => table_event(&records.next()?)?,
        Some(code) if fields.ends_with('\'') => statement(&records.next()?, code)?,
        Some(code) => {
            let readings = records.map(|record| connection_event(&record, code)).collect();
            sole_reading(readings, code)?
        }
    };
    reading.details.push(("server", owned(server)));
    reading
        .details
        .push(("errorCode", code.filter(|code| *code != 0).map(|it| it.to_string().into())));
    fill(reading, event);
    if let Some(time) = time {
        let _ = event.set(Field::Timestamp, time.into());
    }
    Some(())
}

/// Splits off the `20260314 09:00:00,` of the file, and returns it with hyphens in its date.
fn split_time(text: &str) -> Option<(String, &str)> {
    let (time, fields) = text.split_at_checked(17)?;
    let fields = fields.strip_prefix(',')?;
    let (date, clock) = time.split_once(' ')?;
    if date.len() != 8 || !date.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some((format!("{}-{}-{} {clock}", &date[..4], &date[4..6], &date[6..]), fields))
}

/// Returns the ways to divide what lies between the server and the code, shortest user first.
fn divisions(fields: &str) -> impl Iterator<Item = Record<'_>> {
    let mut from = 0;
    std::iter::from_fn(move || {
        let found = MIDDLE.captures_at(fields, from)?;
        let whole = found.get(0)?;
        from = whole.start() + 1;
        let (_, [client, operation]) = found.extract();
        let user = &fields[..whole.start()];
        Some(Record { user, client, operation, target: &fields[whole.end()..] })
    })
}

fn sole_reading(readings: Vec<Option<Reading<'_>>>, code: u32) -> Option<Reading<'_>> {
    let has_tried_all = readings.len() < MAX_PLACES;
    let mut possible = readings.into_iter().flatten();
    let first = possible.next()?;
    if has_tried_all && possible.next().is_none() {
        return Some(first);
    }
    let failure = Reading { action: "login_failed", success: Some(false), ..Reading::default() };
    (code != 0).then_some(failure)
}

impl Record<'_> {
    fn reading(&self, action: &'static str, database: &str) -> Reading<'static> {
        Reading {
            action,
            actor: owned(self.user),
            address: owned(self.client),
            resource: resource("database", owned(database)),
            details: vec![("database", owned(database))],
            ..Reading::default()
        }
    }
}

fn connection_event(record: &Record, code: u32) -> Option<Reading<'static>> {
    let (action, success) = match (record.operation, code) {
        ("CONNECT", 0) => ("login_success", Some(true)),
        ("FAILED_CONNECT" | "CHANGEUSER", 1..) => ("login_failed", Some(false)),
        ("CHANGEUSER" | "PROXY_CONNECT", 0) => ("user_authenticated", Some(true)),
        // It also follows a failed login.
        ("DISCONNECT", 0) => ("connection_closed", None),
        _ => return None,
    };
    let (database, _) = record.target.rsplit_once(',')?;
    Some(Reading { success, ..record.reading(action, database) })
}

fn table_event(record: &Record) -> Option<Reading<'static>> {
    let (database, table) = record.target.split_once(',')?;
    let mut reading = record.reading(STATEMENT_ACTION, database);
    reading.resource = resource("table", Some(format!("{database}.{table}")));
    reading.details.push(("command", owned(record.operation)));
    Some(reading)
}

fn statement(record: &Record, code: u32) -> Option<Reading<'static>> {
    if !record.operation.starts_with("QUERY") {
        return None;
    }
    // The statement's own quotes are escaped, and those in the database's name are not.
    let (database, escaped) = record.target.strip_suffix('\'')?.rsplit_once(",'")?;
    let action = if DENIALS.contains(&code) { "access_denied" } else { STATEMENT_ACTION };
    let mut reading = Reading { success: Some(code == 0), ..record.reading(action, database) };
    if let Some(change) = sql::change_in(&unescaped(escaped), Flavor::Mariadb) {
        reading.action = change.action;
        let resource = change.resource.filter(|_| escaped.len() < WHOLE_STATEMENT_BYTES);
        reading.resource = resource.map(|(kind, name)| (kind, name.into()));
    }
    Some(reading)
}

/// Undoes the backslashes that the plugin puts into a statement.
fn unescaped(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut chars = text.chars();
    while let Some(next) = chars.next() {
        if next != '\\' {
            plain.push(next);
            continue;
        }
        match chars.next() {
            Some('n') => plain.push('\n'),
            Some('r' | 't' | 'f' | 'b') => plain.push(' '),
            other => plain.extend(other),
        }
    }
    plain
}
