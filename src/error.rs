//! The one error type. An error says what went wrong and what to do, and carries its exit code.

pub mod service;

use std::{fmt, io, path::Path};

use serde::{Deserialize, Serialize};

/// A result whose error is this crate's `Error` unless another is named.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The exit codes that scripts rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Exit {
    Fine = 0,
    Problem = 1,
    Usage = 2,
    Io = 74,
    Config = 78,
}

/// A failure as the operator sees it: a message, and the exit code of the command.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    pub exit: Exit,
    pub message: String,
}

impl Error {
    /// Reports that a check ran and found something wrong.
    pub fn problem(message: impl Into<String>) -> Self {
        Self { exit: Exit::Problem, message: message.into() }
    }

    /// Reports a mistake in a command's arguments or in a request.
    pub fn usage(message: impl Into<String>) -> Self {
        Self { exit: Exit::Usage, message: message.into() }
    }

    /// Reports a mistake in the configuration.
    pub fn config(message: impl Into<String>) -> Self {
        Self { exit: Exit::Config, message: message.into() }
    }

    /// Reports that something could not be read, written or reached.
    pub fn io(message: impl Into<String>) -> Self {
        Self { exit: Exit::Io, message: message.into() }
    }

    /// Reports a failed file operation as "cannot `action` `path`: cause", with advice where there
    /// is any.
    pub fn file(action: &str, path: &Path, cause: &io::Error) -> Self {
        let cure = service::cure(path, cause.kind());
        let cure = cure.map(|cure| format!("; {cure}")).unwrap_or_default();
        Self::io(format!("cannot {action} {}: {cause}{cure}", path.display()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Converts an I/O result into one whose error names the file.
pub trait FileContext<T> {
    /// Names the action and the path that an I/O error belongs to.
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> FileContext<T> for io::Result<T> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::file(action, path, &cause))
    }
}
