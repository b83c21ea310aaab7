//! The keys of a listener of type `journal`.

use super::Listen;
use crate::config::section::ValidationError;

/// Checks the values of the table.
pub(super) fn check(_table: &Listen) -> Result<(), ValidationError> {
    Ok(())
}

/// Says what the listener reads, for `status`.
pub(super) fn describe(table: &Listen) -> String {
    table.directory.as_ref().map_or("the system's journal".into(), |it| it.display().to_string())
}
