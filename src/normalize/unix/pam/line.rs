//! The start of a line from PAM, which names the module and the program.

use crate::normalize::values::in_lower_case;

/// The kinds of program that use PAM, by what the account in their lines means.
#[derive(Clone, Copy, PartialEq)]
pub enum Program {
    /// Somebody logs in to the account, and the program reports that in a line of its own.
    Login,
    /// The account is the one that the caller switches to.
    Su,
    /// The caller usually gives their own password, and then gets a session as another account.
    Sudo,
    /// The account is an administrator's, and may be the caller's. `ruser` repeats it.
    Polkit,
    /// Somebody logs in to the account, and `ruser` may be whatever name they typed.
    Other,
}

/// A line such as `pam_unix(sshd:auth): text`. The parts that an older form lacks are empty.
pub struct Line<'a> {
    /// The module's name without `pam_`.
    pub module: &'a str,
    pub service: &'a str,
    /// The module's task, such as `auth` or `session`.
    pub task: &'a str,
    pub text: &'a str,
    app_name: &'a str,
}

impl<'a> Line<'a> {
    /// Parses a line. One that names no module is pam_unix's, since that was once part of the tag.
    pub fn parse(app_name: Option<&'a str>, text: &'a str) -> Option<Self> {
        let app_name = app_name.unwrap_or_default();
        let Some(rest) = text.strip_prefix("pam_") else {
            let rest = text.strip_prefix("(pam_unix) ").or_else(|| text.strip_prefix("PAM "));
            let text = rest.unwrap_or(text);
            return Some(Self { module: "unix", service: "", task: "", text, app_name });
        };
        let (origin, text) = rest.split_once(' ')?;
        let origin = origin.strip_suffix(':')?;
        let (module, place) = origin.trim_end_matches(')').split_once('(').unwrap_or((origin, ""));
        let (service, task) = place.rsplit_once(':').unwrap_or(("", place));
        Some(Self { module, service, task, text, app_name })
    }

    /// Returns the kind of program, by the name of its PAM service or else by its tag.
    pub fn program(&self) -> Program {
        let tag = self.app_name.split(['(', '[', ':']).next().unwrap_or_default();
        let file_name = tag.rsplit('/').next().unwrap_or_default();
        let known = |name| in_lower_case(name, program_named);
        known(self.service).or_else(|| known(file_name)).unwrap_or(Program::Other)
    }
}

fn program_named(name: &str) -> Option<Program> {
    Some(match name {
        "sshd" | "sshd-session" | "sshd-auth" | "dropbear" | "login" | "remote" => Program::Login,
        "su" | "su-l" | "ksu" | "runuser" | "runuser-l" | "systemd-run0" => Program::Su,
        "sudo" | "sudo-i" | "sudo-rs" | "sudoedit" | "doas" => Program::Sudo,
        "polkit-1" | "pkexec" => Program::Polkit,
        _ => return None,
    })
}
