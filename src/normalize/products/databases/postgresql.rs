//! PostgreSQL's log as text, as `jsonlog` and as `csvlog`.

use super::{
    fill,
    postgresql_messages::{Line, Session, csv_fields},
    postgresql_prefix,
};
use crate::{
    normalize::{
        event::{Event, Field},
        products::object::Object,
    },
    syslog::Message,
};

/// Reads a line in any of the three formats.
pub fn read<'a>(message: &mut Message<'a>, text: &'a str, event: &mut Event<'a>) -> Option<()> {
    if text.starts_with('{') {
        return read_json(text, event);
    }
    if message.app_name.is_none() && message.timestamp.is_some() && begins_as_csv(text) {
        return read_csv(text, event);
    }
    fill(postgresql_prefix::split(message, text)?.reading()?, event);
    Some(())
}

fn read_json<'a>(text: &'a str, event: &mut Event<'a>) -> Option<()> {
    let record = Object::with_marker(text, "\"error_severity\"")?;
    record.written("session_id")?;
    let names = ["user", "dbname", "remote_host", "remote_port", "error_severity", "message"];
    let [user, database, client, port, severity, message] =
        names.map(|name| record.text(name).unwrap_or_default());
    let session = Session::new(&user, &database, &client, &port);
    fill(Line { session, severity: &severity, message: &message }.reading()?, event);
    let _ = event.set(Field::Description, message);
    if let Some(time) = record.text("timestamp") {
        let _ = event.set(Field::Timestamp, time);
    }
    record.into_metadata(&["message"], event);
    Some(())
}

/// Whether the text begins with the end of the time, which is at most its zone, and a quoted user.
fn begins_as_csv(text: &str) -> bool {
    let is_in_zone = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || "+-".contains(c);
    text.trim_start_matches(is_in_zone).starts_with(",\"")
}

fn read_csv(text: &str, event: &mut Event) -> Option<()> {
    let fields = csv_fields(text)?;
    let client = fields.get(4)?;
    let (client, port) = client.rsplit_once(':').unwrap_or((client, ""));
    let session = Session::new(fields.get(1)?, fields.get(2)?, client, port);
    fill(Line { session, severity: fields.get(11)?, message: fields.get(13)? }.reading()?, event);
    Some(())
}
