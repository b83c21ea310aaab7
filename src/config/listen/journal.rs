//! The keys of a listener of type `journal`, and the files that it reads.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::{Kind, Listen, Start};
use crate::{
    config::section::{ValidationError, invalid},
    disk,
    error::service::{service_unit, with_sandbox_hint},
};

/// Where journald keeps its files: on disk, and until that is mounted.
const SYSTEM_FOLDERS: [&str; 2] = ["/var/log/journal", "/run/log/journal"];

/// A journal file, or a folder and why it cannot be listed.
type Listed = Result<PathBuf, (PathBuf, io::Error)>;

/// Checks the values of the table.
pub(super) fn check(table: &Listen) -> Result<(), ValidationError> {
    if table.directory.as_deref().is_some_and(Path::is_file) {
        return Err(invalid("directory", "this is a file; name the folder that holds the journal"));
    }
    Ok(())
}

/// Makes a journal listener of one for journald's forwarding, if another syslog daemon has that
/// socket. `sealspool-journal.socket` yields on the same condition.
pub(super) fn replace_forwarding(table: &mut Listen) {
    let is_forwarding = table.kind == Kind::Unix
        && table.path.as_deref() == Some(Path::new("/run/systemd/journal/syslog"));
    let passed = std::env::var("LISTEN_FDNAMES").unwrap_or_default();
    let is_passed = passed.split(':').any(|name| name == table.name);
    if is_forwarding && !is_passed && Path::new("/etc/systemd/system/syslog.service").exists() {
        table.kind = Kind::Journal;
        table.path = None;
        table.start = Some(Start::Now);
    }
}

/// Says what the listener reads, for `status`.
pub(super) fn describe(table: &Listen) -> String {
    table.directory.as_ref().map_or("the system's journal".into(), |it| it.display().to_string())
}

impl Listen {
    /// Returns the id that journald gives this machine's entries.
    pub fn own_machine_id(&self) -> Option<String> {
        Some(fs::read_to_string("/etc/machine-id").ok()?.trim().into())
    }

    /// Lists the files of the listener's journal, as `journalctl` finds them. This blocks the
    /// thread.
    pub fn journal_files(&self) -> Vec<Listed> {
        let mut listed = Vec::new();
        if let Some(directory) = &self.directory {
            let is_machine_id =
                |name: &str| name.len() == 32 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
            if let Err(cause) = fs::metadata(directory) {
                return vec![Err((directory.clone(), cause))];
            }
            list(directory, &is_machine_id, &mut listed);
            return listed;
        }
        let machine = self.own_machine_id();
        for folder in SYSTEM_FOLDERS {
            list(Path::new(folder), &|name| Some(name) == machine.as_deref(), &mut listed);
        }
        listed
    }

    /// Says that a part of the journal cannot be read, as the end of the sentence "The listener
    /// NAME ...".
    pub fn journal_problem(&self, path: &Path, cause: &io::Error) -> String {
        let cure = match (cause.kind(), service_unit()) {
            (io::ErrorKind::PermissionDenied, Some(unit)) => format!(
                "Give the service the group of the journal's files, with \
                 SupplementaryGroups=systemd-journal in `systemctl edit {unit}`, and restart it"
            ),
            (io::ErrorKind::PermissionDenied, None) => {
                "Add the daemon's account to the group of the journal's files, which is usually \
                 systemd-journal, and restart it"
                    .into()
            }
            (io::ErrorKind::InvalidData, _) => "Move that file out of the journal's folder".into(),
            _ => "Check the path and its disk".into(),
        };
        let cure = with_sandbox_hint(path, cure);
        format!("cannot read {} of the journal: {cause}. {cure}.", path.display())
    }

    /// Says in the same way that the journal has no file.
    pub fn empty_journal_problem(&self) -> String {
        match &self.directory {
            Some(directory) => {
                format!("finds no journal file in {}. Check its directory.", directory.display())
            }
            None => "finds no journal on this machine. Start systemd-journald, with a Storage= \
                     other than none."
                .into(),
        }
    }
}

/// Adds the journal files of a folder, and those of the subfolders whose names `is_wanted`.
fn list(folder: &Path, is_wanted: &dyn Fn(&str) -> bool, listed: &mut Vec<Listed>) {
    let names = match disk::names_in(folder) {
        Ok(names) => names,
        Err(cause) => return listed.push(Err((folder.into(), cause))),
    };
    for name in names {
        if name.ends_with(".journal") || name.ends_with(".journal~") {
            listed.push(Ok(folder.join(name)));
        } else if is_wanted(&name) {
            list(&folder.join(name), &|_| false, listed);
        }
    }
}
