//! The one error type. An error names the cause and the cure, and carries its exit code.

use std::{fmt, io, path::Path};

use serde::{Deserialize, Serialize};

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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    pub exit: Exit,
    pub message: String,
}

impl Error {
    /// A check ran and found something wrong.
    pub fn problem(message: impl Into<String>) -> Self {
        Self { exit: Exit::Problem, message: message.into() }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self { exit: Exit::Usage, message: message.into() }
    }

    pub fn config(message: impl Into<String>) -> Self {
        Self { exit: Exit::Config, message: message.into() }
    }

    /// Something could not be read, written or reached.
    pub fn io(message: impl Into<String>) -> Self {
        Self { exit: Exit::Io, message: message.into() }
    }

    /// A failed file operation, as "cannot `action` `path`: cause; cure".
    pub fn file(action: &str, path: &Path, cause: &io::Error) -> Self {
        let cure = match cause.kind() {
            io::ErrorKind::PermissionDenied => "; run this as the file's owner or correct its mode",
            io::ErrorKind::NotFound => "; check the path",
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                "; free some space on that disk"
            }
            io::ErrorKind::ReadOnlyFilesystem => "; mount it writable or choose another place",
            _ => "",
        };
        Self::io(format!("cannot {action} {}: {cause}{cure}", path.display()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

pub trait FileContext<T> {
    /// Names the action and the path that an I/O error belongs to.
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> FileContext<T> for io::Result<T> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::file(action, path, &cause))
    }
}
