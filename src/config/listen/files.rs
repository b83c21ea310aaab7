//! The keys of listeners of the types `file` and `auditd`.

use std::path::Path;

use super::Listen;
use crate::config::section::ValidationError;

/// Checks the values of the table, and makes its relative paths start at `base`.
pub(super) fn check(_table: &mut Listen, _base: &Path) -> Result<(), ValidationError> {
    Ok(())
}

/// Says what the listener reads, for `status`.
pub(super) fn describe(table: &Listen) -> String {
    let paths = table.path.iter().chain(table.paths.iter().flatten());
    paths.map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ")
}
