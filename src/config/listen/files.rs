//! The keys of listeners of the types `file` and `auditd`.

use std::path::{Path, PathBuf};

use super::{Kind, Listen};
use crate::config::{
    section::{ValidationError, invalid},
    values::resolve,
};

const AUDITD_LOG: &str = "/var/log/audit/audit.log";
const MAX_PATHS: usize = 256;

impl Listen {
    /// Returns the paths that the listener follows, which may have wildcards. Only the types `file`
    /// and `auditd` have any.
    pub fn followed_paths(&self) -> &[PathBuf] {
        match self.kind {
            Kind::File => self.paths.as_deref().unwrap_or_default(),
            Kind::Auditd => self.path.as_slice(),
            _ => &[],
        }
    }

    /// Refuses a followed path that lies in `data_folder`.
    pub fn check_paths_are_outside(&self, data_folder: &Path) -> Result<(), ValidationError> {
        let data_folder = std::path::absolute(data_folder).unwrap_or_else(|_| data_folder.into());
        let Some(path) = self.followed_paths().iter().find(|it| it.starts_with(&data_folder))
        else {
            return Ok(());
        };
        let key = if self.kind == Kind::File { "paths" } else { "path" };
        let cure = "name a file elsewhere";
        Err(invalid(key, format!("{} is in the daemon's own data folder; {cure}", path.display())))
    }

    /// Returns a warning for each followed path that leads to something else than a regular file.
    pub fn path_warnings(&self) -> Vec<String> {
        let is_refused = |path: &&PathBuf| path.metadata().is_ok_and(|found| !found.is_file());
        let warning = |path: &PathBuf| {
            format!(
                "the listener {} refuses {}, which is a folder, a pipe, a socket or a device; name \
                 a regular file",
                self.name,
                path.display()
            )
        };
        self.followed_paths().iter().filter(is_refused).map(warning).collect()
    }
}

/// Checks the values of the table, and makes its relative paths start at `base`.
pub(super) fn check(table: &mut Listen, base: &Path) -> Result<(), ValidationError> {
    if table.kind == Kind::Auditd {
        return check_path("path", table.path.get_or_insert_with(|| AUDITD_LOG.into()));
    }
    let example = r#"paths = ["/var/log/shop/audit.log"]"#;
    let Some(paths) = &mut table.paths else {
        return Err(invalid("type", format!("this listener lacks its files; add {example}")));
    };
    if paths.is_empty() {
        return Err(invalid("paths", format!("the list is empty; name a file, as in {example}")));
    }
    if paths.len() > MAX_PATHS {
        let cure = "use wildcards, or spread them over several listeners";
        return Err(invalid("paths", format!("a listener takes {MAX_PATHS} paths; {cure}")));
    }
    for path in paths {
        check_path("paths", path)?;
        resolve(base, path);
    }
    Ok(())
}

fn check_path(key: &'static str, path: &Path) -> Result<(), ValidationError> {
    let text = path.to_string_lossy();
    let fault = if path.file_name().is_none() || text.ends_with('/') {
        "names no file; end it with a file's name or a wildcard, such as *.log"
    } else if text.contains("**") {
        "has **, which is not supported; write one * for each level of folders"
    } else if text.starts_with("~/") {
        "begins with ~, which only a shell expands; write the whole path"
    } else if text.contains('\0') {
        "has a NUL character, which no path can have; remove it"
    } else {
        return Ok(());
    };
    Err(invalid(key, format!("{text:?} {fault}")))
}

/// Says what the listener reads, for `status`.
pub(super) fn describe(table: &Listen) -> String {
    let paths = table.followed_paths().iter().map(|path| path.display().to_string());
    paths.collect::<Vec<_>>().join(", ")
}
