//! What every table of the file has in common: how it is validated, and how it reports a mistake.

use std::path::{Path, PathBuf};

/// A value that is well formed and still wrong. The loader finds its line from the key.
pub struct ValidationError {
    pub key: &'static str,
    /// What is wrong, and how to correct it.
    pub message: String,
}

/// Reports that the value of `key` is wrong. The message should say how to correct it.
pub fn invalid(key: &'static str, message: impl Into<String>) -> ValidationError {
    ValidationError { key, message: message.into() }
}

/// Identifies one table of the file.
#[derive(Clone, Copy)]
pub struct TableId {
    pub key: &'static str,
    /// The position among the tables of this key, if the table may repeat.
    pub index: Option<usize>,
}

/// One table of the file.
pub trait Section {
    /// Checks the values, and makes paths start at `base`. Every command runs this.
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError>;

    /// Reads the files that the table names. Only `check` and the daemon need them.
    fn check_files(&self) -> Result<(), ValidationError> {
        Ok(())
    }

    /// For a table that may repeat: its name, which must differ from its siblings'.
    fn name(&self) -> Option<&str> {
        None
    }

    /// Named files whose content counts as configuration, so that a change to one is recorded.
    fn included_files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}
