//! The logs of PostgreSQL, with pgaudit, and of MariaDB's audit plugin.

pub mod mariadb;
pub mod postgresql;
mod postgresql_messages;
mod postgresql_prefix;
mod sql;
#[cfg(test)]
mod tests;

use super::reading::{Reading, Text};
use crate::{
    entry::catalogue::{FALLBACK_ACTION, FALLBACK_CATEGORY},
    normalize::event::{Event, Field},
};

/// The action of a statement that changes neither an account, nor a privilege, nor a setting.
const STATEMENT_ACTION: &str = "database_statement";

/// Copies a value, unless it is empty.
fn owned(text: &str) -> Text<'static> {
    (!text.is_empty()).then(|| text.to_owned().into())
}

/// Fills the event's open fields, with the categories of the actions that are not about security.
fn fill<'a>(reading: Reading<'a>, event: &mut Event<'a>) {
    let category = match reading.action {
        STATEMENT_ACTION => "database",
        "config_reloaded" => "admin",
        FALLBACK_ACTION => FALLBACK_CATEGORY,
        _ => "",
    };
    let _ = event.set(Field::Category, category.into());
    reading.fill(event);
}
