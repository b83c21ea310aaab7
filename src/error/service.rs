//! Whether this process is a systemd service, and the cures that differ if it is. No cure suggests
//! changing a mode, since the file may be part of the log, or a key.

use std::{io, path::Path, sync::OnceLock};

/// The unit that the package runs the daemon in.
pub const DAEMON_UNIT: &str = "sealspool.service";
/// The folders that `ProtectHome=` and `PrivateTmp=` hide from the packaged units.
pub const HIDDEN_FOLDERS: [(&str, &str); 5] = [
    ("/home", "ProtectHome"),
    ("/root", "ProtectHome"),
    ("/run/user", "ProtectHome"),
    ("/tmp", "PrivateTmp"),
    ("/var/tmp", "PrivateTmp"),
];

static STAND_IN_FOR: OnceLock<&'static str> = OnceLock::new();

/// Words all later errors as this unit's, for a command that has taken on the unit's account.
pub fn stand_in_for(unit: &'static str) {
    STAND_IN_FOR.get_or_init(|| unit);
}

/// Returns the systemd unit that this process is the program of, or stands in for.
pub fn service_unit() -> Option<String> {
    STAND_IN_FOR.get().map(|unit| (*unit).into()).or_else(own_unit)
}

/// Returns the id that systemd gave this run of the service, if this process is its program.
pub fn own_invocation_id() -> Option<String> {
    own_unit().and(std::env::var("INVOCATION_ID").ok())
}

fn own_unit() -> Option<String> {
    std::env::var_os("INVOCATION_ID")?;
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let main_pid = std::env::var("SYSTEMD_EXEC_PID").ok();
    unit_in(&groups, main_pid == Some(std::process::id().to_string()))
}

/// A shell inherits systemd's variables from the service that it runs in, so a unit that is not one
/// of ours counts only for its main process.
fn unit_in(control_groups: &str, is_main_process: bool) -> Option<String> {
    let is_unit = |name: &&str| name.ends_with(".service") || name.ends_with(".scope");
    match control_groups.split(['/', '\n']).rfind(is_unit) {
        Some(unit) => (is_main_process || unit.starts_with("sealspool")).then(|| unit.into()),
        None => Some(DAEMON_UNIT.into()),
    }
}

/// Returns `cure`, with a word on the sandbox if this is a service that may not see the path.
pub fn with_sandbox_hint(path: &Path, cure: String) -> String {
    let hidden = HIDDEN_FOLDERS.iter().find(|(folder, _)| path.starts_with(folder));
    match (hidden, own_unit()) {
        (Some((folder, setting)), Some(unit)) => {
            format!("{cure}. With {setting}=yes, {unit} sees nothing in {folder}")
        }
        _ => cure,
    }
}

/// Says what to do about a failed file operation, if there is anything to say.
pub fn cure(path: &Path, cause: io::ErrorKind) -> Option<String> {
    let cure = match (cause, service_unit()) {
        (io::ErrorKind::PermissionDenied, Some(unit)) => format!(
            "{unit} runs as {}. The log's files must belong to that account. For any other file, \
             add its group with SupplementaryGroups=, or pass a secret with LoadCredential=, in \
             `systemctl edit {unit}`",
            account_name()
        ),
        (io::ErrorKind::PermissionDenied, None) if rustix::process::geteuid().is_root() => {
            "even root is refused, so check the file's attributes and any security module".into()
        }
        (io::ErrorKind::PermissionDenied, None) => "run this with sudo".into(),
        (io::ErrorKind::NotFound, _) => "check the path".into(),
        (io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded, _) => {
            return Some("free some space on that disk".into());
        }
        (io::ErrorKind::ReadOnlyFilesystem, Some(unit)) => format!(
            "{unit} may write only to its own folders, so add this one with ReadWritePaths= in \
             `systemctl edit {unit}`, and check that the disk is mounted writable"
        ),
        (io::ErrorKind::ReadOnlyFilesystem, None) => {
            "mount it writable or choose another place".into()
        }
        _ => return None,
    };
    Some(with_sandbox_hint(path, cure))
}

/// Returns the name of the account that this process runs as, or else its number.
pub fn account_name() -> String {
    let uid = nix::unistd::geteuid();
    let user = nix::unistd::User::from_uid(uid).ok().flatten();
    user.map_or_else(|| format!("uid {uid}"), |user| user.name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_inside_another_service_is_no_service() {
        let verify = "0::/system.slice/sealspool-verify.service\n";
        assert_eq!(unit_in(verify, false).as_deref(), Some("sealspool-verify.service"));
        let terminal = "0::/user.slice/user@1000.service/app.slice/terminal.service\n";
        assert_eq!(unit_in(terminal, false), None);
        assert_eq!(unit_in(terminal, true).as_deref(), Some("terminal.service"));
    }
}
