//! Words the problems of a path. Each text continues the sentence "The listener NAME ...".

use std::{io, os::unix::fs::MetadataExt, path::Path};

use nix::unistd::{Gid, Group};

const DROP_IN: &str = "run `sudo systemctl edit sealspool`, add under [Service]";

/// Says that a path leads to no file.
pub fn missing(path: &Path) -> String {
    let cure = sandbox_cure(path).map(|cure| format!(" {cure}")).unwrap_or_default();
    format!(
        "finds no file at {}. Correct the path, or start the program that writes it.{cure}",
        path.display()
    )
}

/// Says that a file or a folder cannot be read.
pub fn unreadable(path: &Path, error: &io::Error) -> String {
    let shown = path.display();
    match error.kind() {
        io::ErrorKind::PermissionDenied => {
            let cure = sandbox_cure(path).unwrap_or_else(|| group_cure(path));
            format!("may not read {shown}. {cure}")
        }
        io::ErrorKind::Unsupported => format!(
            "cannot read {shown}, which is compressed, but not with gzip or zstd. Decompress it \
             where it is, and rotate with one of those two."
        ),
        _ => format!("cannot read {shown}: {error}. Check that file and its disk."),
    }
}

/// Says that a file will not be read. `reason` ends with the cure.
pub fn refused(path: &Path, reason: &str) -> String {
    format!("refuses {}, since {reason}.", path.display())
}

/// Returns the cure for a path that the packaged unit hides from the daemon.
fn sandbox_cure(path: &Path) -> Option<String> {
    // systemd sets this for the processes of a unit.
    std::env::var_os("INVOCATION_ID")?;
    let is_under = |folders: &[&str]| folders.iter().any(|folder| path.starts_with(folder));
    if is_under(&["/home", "/root", "/run/user"]) {
        return Some(format!(
            "The unit hides home folders: {DROP_IN} ProtectHome=read-only, and restart it. The \
             account sealspool must also be allowed to read the file."
        ));
    }
    let folder = path.parent()?.display();
    is_under(&["/tmp", "/var/tmp"]).then(|| {
        format!(
            "The unit has temporary folders of its own: {DROP_IN} BindReadOnlyPaths={folder}, and \
             restart it."
        )
    })
}

/// Names the group that may read the path, or else the nearest folder on the way to it.
fn group_cure(path: &Path) -> String {
    let metadata = path.ancestors().find_map(|path| path.metadata().ok());
    let gid = metadata.filter(|it| it.gid() != 0 && it.mode() & 0o040 != 0).map(|it| it.gid());
    let Some(gid) = gid else {
        return format!(
            "Have its writer give it a group that may read it, such as adm (log_group in \
             auditd.conf, create in logrotate). Then {DROP_IN} SupplementaryGroups=adm, and \
             restart the unit."
        );
    };
    let group = Group::from_gid(Gid::from_raw(gid)).ok().flatten();
    let group = group.map_or_else(|| gid.to_string(), |group| group.name);
    format!(
        "The daemon needs the group {group}: under systemd, {DROP_IN} SupplementaryGroups={group}, \
         and restart the unit."
    )
}
