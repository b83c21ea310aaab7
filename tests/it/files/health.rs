//! A path that cannot be followed fails `status --check` with the cure.

use std::{
    fs::Permissions,
    os::unix::fs::{PermissionsExt, chown, symlink},
};

use rustix::fs::{CWD, Mode, mkfifoat};

use super::*;

#[track_caller]
fn wait_for_problem(site: &Site, words: &str) {
    wait_until(words, || {
        let check = site.run(&["status", "--check"]);
        check.code == 1
            && check.stdout.split_whitespace().collect::<Vec<_>>().join(" ").contains(words)
    });
}

#[test]
fn a_missing_path_is_a_problem_until_its_file_comes_and_names_the_sandbox() {
    let site = site(&[LOG], "");
    let mut command = site.command(&["run"]);
    command.env("INVOCATION_ID", "1");
    let _daemon = Daemon::start(command);
    wait_for_problem(&site, "finds no file at");
    if site.path("").starts_with("/tmp") {
        wait_for_problem(&site, "BindReadOnlyPaths=");
    }
    append(&site, LOG, text(0..1));
    expect_lines(&site, 0..1);
    wait_until("status --check to pass", || site.run(&["status", "--check"]).code == 0);
}

#[test]
fn pipes_devices_folders_binary_files_and_the_data_folder_are_not_read() {
    let site = site(&[LOG], "");
    let cases = [
        ("logs/pipe", "pipe, a socket or a device"),
        ("/dev/null", "pipe, a socket or a device"),
        ("logs", "it is a folder"),
        ("logs/wtmp", "it is not text"),
        ("logs/link", "own data folder"),
        ("*/keys/*", "own data folder"),
    ];
    mkfifoat(CWD, site.path("logs/pipe"), Mode::RWXU).unwrap();
    site.write("logs/wtmp", b"\x07\0\0\0\x01\x02root\0\0\0\0\n".repeat(20));
    symlink("../data/checkpoint", site.path("logs/link")).unwrap();
    let tables = cases
        .iter()
        .enumerate()
        .map(|(at, (path, _))| table(&[path], "").replace("'app'", &format!("'case{at}'")));
    site.configure(&tables.collect::<String>());
    let _daemon = site.start();
    for (at, (_, words)) in cases.iter().enumerate() {
        wait_until(words, || {
            let status = site.run(&["status", "--json"]).json();
            status["listeners"][at]["problem"].as_str().is_some_and(|it| it.contains(words))
        });
    }
    assert_eq!(site.events().len(), 0);
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_file_that_may_not_be_read_names_its_group_and_is_read_once_it_may() {
    let site = site(&[LOG], "");
    append(&site, LOG, text(0..2));
    chown(site.path(LOG), Some(1), Some(4)).unwrap();
    fs::set_permissions(site.path(LOG), Permissions::from_mode(0o640)).unwrap();
    let without_override = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"];
    let _daemon = Daemon::start(site.command_under(&without_override, &["run"]));
    wait_for_problem(&site, "SupplementaryGroups=adm");
    chown(site.path(LOG), Some(1), Some(0)).unwrap();
    expect_lines(&site, 0..2);
    assert_no_gap(&site);
}

#[test]
#[ignore = "needs root"]
fn check_fails_for_whatever_the_daemons_account_could_not_list_or_read() {
    let set_mode = |site: &Site, name, mode| {
        fs::set_permissions(site.path(name), Permissions::from_mode(mode)).unwrap();
    };
    for (path, closed, mode, code) in [
        ("logs/*.log", LOG, 0o600, 78),
        ("*s/app.log", LOG, 0o600, 78),
        (LOG, "logs", 0o711, 78),
        ("logs/app.log*", "logs/app.log.1", 0o600, 78),
        (LOG, "logs/app.log.1", 0o600, 0),
    ] {
        let site = site(&[path], "");
        append(&site, LOG, text(0..1));
        append(&site, "logs/app.log.1", text(1..2));
        set_mode(&site, "", 0o755);
        fs::create_dir(site.path("data")).unwrap();
        chown(site.path("data"), Some(65534), Some(65534)).unwrap();
        site.run(&["check"]).exits(0);
        set_mode(&site, closed, mode);
        let check = site.run(&["check"]).exits(code);
        assert_eq!(check.stderr.contains(closed), code != 0, "{path}: {}", check.stderr);
    }
}

#[test]
fn check_warns_of_a_file_under_a_wildcard_that_would_be_refused() {
    let site = site(&["logs/*"], "");
    site.write("logs/wtmp", b"\x07\0\0\0\x01\x02root\0\0\0\0\n".repeat(20));
    site.run(&["check"]).exits(0).says("logs/wtmp, since it is not text");
}

#[test]
fn a_table_that_cannot_work_is_refused_with_the_cure() {
    for (config, words) in [
        (table(&["data/keys/*"], ""), "own data folder"),
        (table(&[], ""), "the list is empty"),
        (table(&["/var/log/"], ""), "names no file"),
        (table(&["/var/log/**/a.log"], ""), "one * for each level"),
        ("[[listen]]\nname = 'app'\ntype = 'file'".into(), "lacks its files"),
    ] {
        Site::new(&config).run(&["check"]).exits(78).says(words);
    }
    Site::new(&table(&["/dev/null"], "")).run(&["check"]).says("name a regular file");
}
