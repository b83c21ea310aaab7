//! A journal that cannot be read is a problem in `status`, and a failure of `check`.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, chown},
    process::Command,
};

use rustix::process::{Pid, Signal, kill_process};

use super::{LISTENER, append, entry, losses, numbered, stored_up_to, wait_for_problem};
use crate::support::{BINARY, Daemon, Ran, Site, wait_for, wait_until};

const NOBODY: u32 = 65534;

fn set_mode(site: &Site, name: &str, mode: u32) {
    fs::set_permissions(site.path(name), fs::Permissions::from_mode(mode)).unwrap();
}

fn wait_until_healthy(site: &Site) {
    wait_until("a clean status", || site.run(&["status", "--check"]).code == 0);
}

/// A site whose data folder belongs to an account without privileges.
fn site_of_nobody(config: &str) -> Site {
    let site = Site::new(config);
    set_mode(&site, "", 0o755);
    fs::create_dir(site.path("data")).unwrap();
    chown(site.path("data"), Some(NOBODY), Some(NOBODY)).unwrap();
    site
}

/// The binary may lie where that account cannot reach it, so it runs from a copy.
fn as_nobody(site: &Site, args: &[&str]) -> Command {
    if !site.path("sealspool").exists() {
        assert!(Command::new("cp").arg(BINARY).arg(site.path("")).status().unwrap().success());
    }
    let mut command = Command::new("setpriv");
    command.args(["--reuid=65534", "--regid=65534", "--clear-groups", "./sealspool"]).args(args);
    command.args(["--config", "sealspool.toml"]).current_dir(site.path(""));
    command.env_remove("INVOCATION_ID");
    command
}

#[test]
fn a_journalctl_that_is_missing_fails_or_prints_nonsense_is_a_problem() {
    let cases = [
        (None, "cannot run journalctl"),
        (Some("echo Out of order >&2; exit 3"), "exit status: 3. Out of order"),
        (Some("exit 0"), "journalctl has ended"),
        (Some("echo -- No entries --"), "does not print the export format"),
        (Some("printf 'MESSAGE=a\\n\\n'"), "without a valid cursor"),
    ];
    for (script, words) in cases {
        let site = Site::new(LISTENER);
        fs::create_dir(site.path("journal")).unwrap();
        if let Some(script) = script {
            site.write("journalctl", format!("#!/bin/sh\n{script}\n"));
            set_mode(&site, "journalctl", 0o755);
        }
        let mut command = site.command(&["run"]);
        command.env("PATH", site.path(""));
        let daemon = Daemon::start(command);
        assert!(wait_for_problem(&site, words).contains("finds no journal file"));
        daemon.stop();
    }
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_missing_folder_and_a_killed_journalctl_are_overcome_and_its_own_log_is_left_out() {
    let site = Site::new(LISTENER);
    let daemon = site.start();
    wait_for_problem(&site, "No such file or directory");
    append(&site, "system.journal", &numbered(1, [1]));
    stored_up_to(&site, 1);
    wait_until_healthy(&site);

    let child = wait_for("journalctl", || {
        let tasks = fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap();
        let children = tasks.flat_map(|task| fs::read_to_string(task?.path().join("children")));
        Pid::from_raw(children.collect::<String>().split(' ').next()?.parse().ok()?)
    });
    kill_process(child, Signal::KILL).unwrap();
    let uid = rustix::process::getuid().as_raw();
    let own = format!("_PID={}\n_UID={uid}\n_COMM=sealspool\nMESSAGE=666", daemon.pid());
    let in_a_century = 100 * 365 * 86_400;
    append(&site, "system.journal", &entry(1, in_a_century, &own));
    append(&site, "system.journal", &entry(1, in_a_century + 1, "MESSAGE=2"));
    assert_eq!(stored_up_to(&site, 2), [1, 2]);
    wait_until_healthy(&site);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_damaged_file_is_a_problem_and_holds_up_no_other() {
    let site = Site::new(LISTENER);
    append(&site, "cut.journal", &numbered(1, 1..=2));
    append(&site, "system.journal", &numbered(2, 3..=4));
    let whole = fs::read(site.path("journal/cut.journal")).unwrap();
    site.write("journal/cut.journal", &whole[..4096]);
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 4), [3, 4]);
    wait_for_problem(&site, "cut.journal");
    fs::remove_file(site.path("journal/cut.journal")).unwrap();
    site.write("journal/junk.journal", "junk");
    wait_for_problem(&site, "junk.journal");
    fs::remove_file(site.path("journal/junk.journal")).unwrap();
    wait_until_healthy(&site);
}

#[test]
#[ignore = "needs root, journalctl and systemd-journal-remote"]
fn a_file_that_may_not_be_read_is_a_problem_until_it_is_read_from_its_start() {
    let site = site_of_nobody(LISTENER);
    append(&site, "system.journal", &numbered(1, [1, 3]));
    append(&site, "user-1000.journal", &numbered(1, [2]));
    set_mode(&site, "journal", 0o755);
    set_mode(&site, "journal/system.journal", 0o644);
    site.run(&["check"]).exits(78).says("user-1000.journal").says("SupplementaryGroups=");
    let daemon = Daemon::start(as_nobody(&site, &["run"]));
    assert_eq!(stored_up_to(&site, 3), [1, 3]);
    wait_for_problem(&site, "user-1000.journal");
    daemon.stop();

    append(&site, "user-1000.journal", &numbered(1, [4]));
    set_mode(&site, "journal/user-1000.journal", 0o644);
    site.run(&["check"]).exits(0).says("opened as nobody");
    let _daemon = Daemon::start(as_nobody(&site, &["run"]));
    assert_eq!(stored_up_to(&site, 4), [1, 3, 2, 4]);
    wait_until_healthy(&site);
    assert_eq!(losses(&site), []);
}

#[test]
#[ignore = "needs root"]
fn check_opens_files_as_the_daemons_account_and_no_error_invites_a_chmod() {
    let tables = [
        "[[forward]]\nname = 'a'\ntype = 'hec'\naddress = 'http://127.0.0.1:9'\n\
         token_file = 'secret'",
        "[[listen]]\nname = 'a'\ntype = 'file'\npaths = ['secret']",
        "[[listen]]\nname = 'a'\ntype = 'auditd'\npath = 'secret'",
        "[[alert]]\nname = 'a'\nfilter = { actions = ['logout'] }\nprogram = ['SECRET']",
    ];
    let site = site_of_nobody("");
    let secret = site.write("secret", "hush");
    let mut errors = Vec::new();
    for table in tables {
        site.configure(&table.replace("SECRET", secret.to_str().unwrap()));
        set_mode(&site, "secret", 0o700);
        errors.push(site.run(&["check"]).exits(78).says("sealspool.service runs as nobody").stderr);
        set_mode(&site, "secret", 0o755);
        site.run(&["check"]).exits(0);
    }
    site.configure("");
    site.run_with_input(&["import"], "<13>app: a\n").exits(0);
    chown(site.path("data/segments"), Some(0), Some(0)).unwrap();
    errors.push(site.run(&["check"]).exits(78).says("data/segments").stderr);
    let search = Ran::from(as_nobody(&site, &["search"]).output().unwrap());
    errors.push(search.exits(74).says("run this with sudo").stderr);
    assert!(errors.iter().all(|error| !error.contains("mode") && !error.contains("chmod")));
}
