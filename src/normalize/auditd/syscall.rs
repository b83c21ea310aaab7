//! What an event means that consists of a system call and its details.

use std::borrow::Cow;

use super::{
    meaning::{Meaning, outcome},
    records::{Parsed, Records},
};
use crate::syslog::auditd::Origin;

/// The values of `arch` whose calls are named here.
const X86_64: &str = "c000003e";
const AARCH64: &str = "c00000b7";
/// The low bits of `AT_FDCWD`, by which a call says that a path starts at the working directory.
const WORKING_DIRECTORY: &str = "ffffff9c";

/// The calls that have an action of their own, with their numbers on x86-64 and on AArch64.
const CALLS: [(&str, u16, Option<u16>); 36] = [
    ("execve", 59, Some(221)),
    ("execveat", 322, Some(281)),
    ("open", 2, None),
    ("creat", 85, None),
    ("openat", 257, Some(56)),
    ("openat2", 437, Some(437)),
    ("truncate", 76, Some(45)),
    ("ftruncate", 77, Some(46)),
    ("mkdir", 83, None),
    ("mkdirat", 258, Some(34)),
    ("rmdir", 84, None),
    ("unlink", 87, None),
    ("unlinkat", 263, Some(35)),
    ("rename", 82, None),
    ("renameat", 264, Some(38)),
    ("renameat2", 316, Some(276)),
    ("chmod", 90, None),
    ("fchmod", 91, Some(52)),
    ("fchmodat", 268, Some(53)),
    ("chown", 92, None),
    ("fchown", 93, Some(55)),
    ("lchown", 94, None),
    ("fchownat", 260, Some(54)),
    ("setxattr", 188, Some(5)),
    ("lsetxattr", 189, Some(6)),
    ("fsetxattr", 190, Some(7)),
    ("removexattr", 197, Some(14)),
    ("lremovexattr", 198, Some(15)),
    ("fremovexattr", 199, Some(16)),
    ("connect", 42, Some(203)),
    ("accept", 43, Some(202)),
    ("accept4", 288, Some(242)),
    ("bind", 49, Some(200)),
    ("init_module", 175, Some(105)),
    ("finit_module", 313, Some(273)),
    ("delete_module", 176, Some(106)),
];

/// The `SYSCALL` record of an event.
pub struct Call<'event, 'a> {
    records: &'event Records<'a>,
    pub record: &'event Parsed<'a>,
    /// Its name, or its number if the name is unknown.
    pub name: Cow<'a, str>,
}

impl<'event, 'a> Call<'event, 'a> {
    /// Finds the system call of an event.
    pub fn of(records: &'event Records<'a>) -> Option<Self> {
        let record = records.of_kind("SYSCALL").next()?;
        let name = record
            .value_from(Origin::Enriched, "SYSCALL")
            .or_else(|| name_by_number(record).map(Cow::Borrowed))
            .or_else(|| record.value("syscall"));
        Some(Self { records, record, name: name.unwrap_or_default() })
    }

    /// Returns the outcome of the call. One that never returns has none.
    pub fn success(&self) -> Option<bool> {
        outcome(self.record)
    }

    /// Returns the action and the resource of the call.
    pub fn meaning(&self) -> Meaning<'a> {
        let success = self.success();
        let system = |action| Meaning::new(action, "system", success);
        let socket = || self.records.value("SOCKADDR", "saddr");
        match &*self.name {
            name if name.starts_with("execve") || !self.records.arguments.is_empty() => {
                // After a failure, `exe` is still the program that made the attempt.
                let started = self.record.value("exe").filter(|_| success != Some(false));
                system("command_executed").on("command", started.or_else(|| self.path(None)))
            }
            "connect" => system("socket_connected").on("address", socket()),
            "accept" | "accept4" => system("connection_accepted").on("address", socket()),
            "bind" => system("socket_bound").on("address", socket()),
            name if name.ends_with("_module") => {
                Meaning::new("kernel_module_changed", "admin", success)
            }
            _ => match self.file_action() {
                Some((action, role)) => {
                    system(action).on("file", self.path(Some(role)).or_else(|| self.path(None)))
                }
                None => system("system_call"),
            },
        }
    }

    /// Returns the address of the peer whose connection the call accepted.
    pub fn accepted_peer(&self) -> Option<Cow<'a, str>> {
        self.records.value("SOCKADDR", "saddr").filter(|_| self.name.starts_with("accept"))
    }

    /// Returns the new name of a file that the call renamed.
    pub fn new_name(&self) -> Option<Cow<'a, str>> {
        let name = self
            .path_record(Some("DELETE"))
            .and(self.path_record(Some("CREATE")))?
            .value("name")?;
        Some(self.absolute(name, "a2"))
    }

    /// Returns the action of a call on a file, and the `nametype` of the path that it is about.
    fn file_action(&self) -> Option<(&'static str, &'static str)> {
        let name = &*self.name;
        let creates = self.path_record(Some("CREATE")).is_some();
        let deletes = self.path_record(Some("DELETE")).is_some();
        let sets_attributes =
            ["chmod", "chown", "setxattr", "removexattr"].iter().any(|part| name.contains(part));
        Some(if name.starts_with("rename") || (creates && deletes) {
            ("file_renamed", "DELETE")
        } else if deletes || name.starts_with("unlink") || name == "rmdir" {
            ("file_deleted", "DELETE")
        } else if creates || name.starts_with("mkdir") {
            ("file_created", "CREATE")
        } else if sets_attributes {
            ("file_attributes_changed", "NORMAL")
        } else if name.starts_with("open") || name == "creat" {
            ("file_opened", "NORMAL")
        } else if name.contains("truncate") {
            ("file_truncated", "NORMAL")
        } else {
            self.path_record(None)?;
            ("file_accessed", "NORMAL")
        })
    }

    /// Finds the first path that has this role. Without a role, a parent folder comes last.
    fn path_record(&self, role: Option<&str>) -> Option<&'event Parsed<'a>> {
        let role_of = |path: &Parsed<'a>| path.value("nametype").or_else(|| path.value("objtype"));
        let paths = || self.records.all.iter().filter(|record| record.kind == "PATH");
        if role.is_some() {
            return paths().find(|path| role_of(path).as_deref() == role);
        }
        paths().find(|path| role_of(path).as_deref() != Some("PARENT")).or_else(|| paths().next())
    }

    fn path(&self, role: Option<&str>) -> Option<Cow<'a, str>> {
        Some(self.absolute(self.path_record(role)?.value("name")?, "a0"))
    }

    /// Puts the working directory before a relative path, if it is certain to start there. Calls
    /// such as `openat` have the folder's descriptor in the argument `folder`.
    fn absolute(&self, path: Cow<'a, str>, folder: &str) -> Cow<'a, str> {
        let takes_folder = self.name != "creat" && self.name.trim_end_matches('2').ends_with("at");
        let starts_there = if takes_folder {
            self.record.value(folder).is_some_and(|it| it.ends_with(WORKING_DIRECTORY))
        } else {
            CALLS.iter().any(|(name, ..)| *name == self.name)
        };
        match self.records.value("CWD", "cwd") {
            Some(directory) if starts_there && !path.starts_with('/') => {
                let relative = path.trim_start_matches("./");
                format!("{}/{relative}", directory.trim_end_matches('/')).into()
            }
            _ => path,
        }
    }
}

fn name_by_number(record: &Parsed) -> Option<&'static str> {
    let number = record.value("syscall")?.parse().ok()?;
    let call = match &*record.value("arch")? {
        X86_64 => CALLS.iter().find(|(_, on_x86, _)| *on_x86 == number),
        AARCH64 => CALLS.iter().find(|(_, _, on_arm)| *on_arm == Some(number)),
        _ => None,
    };
    Some(call?.0)
}
