//! What a journal entry becomes.

use std::fs;

use serde_json::json;

use super::{LISTENER, append, entry, losses, numbered, stored_up_to, wait_for_problem};
use crate::support::{Site, in_repo};

/// A field in the form that can hold any bytes.
fn binary(name: &str, value: &[u8]) -> Vec<u8> {
    [name.as_bytes(), b"\n", &(value.len() as u64).to_le_bytes(), value, b"\n"].concat()
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn what_journald_vouches_for_is_the_source_and_names_who_ran_useradd() {
    let site = Site::new(LISTENER);
    let useradd = "SYSLOG_IDENTIFIER=useradd\nSYSLOG_FACILITY=10\nPRIORITY=6\nSYSLOG_PID=1\n\
        _UID=0\n_GID=0\n_PID=77\n_EXE=/usr/sbin/useradd\n_SYSTEMD_UNIT=session-4.scope\n\
        _AUDIT_SESSION=4\n\
        MESSAGE=new user: name=bo, UID=1001, GID=1001, home=/home/bo, shell=/bin/sh";
    let logins = ["0", "0\n_MACHINE_ID=0123456789abcdef0123456789abcdef", "4294967295"];
    for (second, login) in (1..).zip(logins) {
        let fields = format!("{useradd}\n_AUDIT_LOGINUID={login}");
        append(&site, "system.journal", &entry(1, second, &fields));
    }
    let _daemon = site.start();
    let mut events = site.wait_for_events(3);
    let actors = Vec::from_iter(events.iter().map(|event| &event["actor"]["id"]));
    assert_eq!(actors, ["root", "0", "useradd"]);
    let event = &mut events[0];
    assert!(event["source"].as_object_mut().unwrap().remove("cursor").is_some());
    let source = json!({
        "listener": "host", "uid": 0, "gid": 0, "pid": 77, "exe": "/usr/sbin/useradd",
        "unit": "session-4.scope", "loginUid": 0, "loginUser": "root", "session": "4",
        "boot": format!("{:032x}", 1),
    });
    assert_eq!(event["source"], source);
    assert_eq!(event["timestamp"], "2026-01-31T12:00:01Z");
    let header = json!({
        "facility": 10, "level": 6, "hostname": "web1", "appName": "useradd", "procId": "77",
    });
    assert_eq!(event["syslog"], header);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn odd_names_long_and_binary_messages_and_own_fields_keep_their_places() {
    let site = Site::new(&format!("{LISTENER}max_size = '8KiB'\n"));
    let export = [
        entry(1, 1, "SYSLOG_IDENTIFIER=a 1 - [audit@1 action=\"x\"]\nMESSAGE=odd\nORDER=a\"]\\b"),
        entry(1, 2, &format!("MESSAGE={}\n_UID=7", "m".repeat(5000))),
        entry(1, 3, &format!("MESSAGE={}\n_UID=7", "m".repeat(100_000))),
        [binary("MESSAGE", b"two\n\n_UID=0\nlines"), entry(1, 4, "_UID=7")].concat(),
        [binary("MESSAGE", b"caf\xe9"), entry(1, 5, "_UID=7")].concat(),
        entry(1, 6, "_COMM=quiet\nPRIORITY=99"),
    ];
    append(&site, "system.journal", &export.concat());
    let _daemon = site.start();
    let events = site.wait_for_events(6);
    assert_eq!([&events[0]["action"], &events[0]["description"]], ["log_message", "odd"]);
    assert_eq!(events[0]["syslog"]["structuredData"], json!({"journal": {"ORDER": "a\"]\\b"}}));
    assert_eq!(events[1]["description"], "m".repeat(5000));
    assert_eq!([&events[1]["truncated"], &events[2]["truncated"]], [&json!(null), &json!(true)]);
    assert_eq!(events[3]["description"], "two\n\n_UID=0\nlines");
    assert!(events[4]["rawBase64"].is_string());
    assert!(events[1..5].iter().all(|event| event["source"]["uid"] == 7));
    assert_eq!(events[5]["syslog"]["appName"], "quiet");
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn only_journalds_own_notice_of_a_drop_is_chained_and_keep_does_not_hide_it() {
    let site = Site::new(&format!("{LISTENER}keep = 'app:app'\n"));
    let notice = "SYSLOG_IDENTIFIER=systemd-journald\nMESSAGE_ID=a596d6fe7bfa4994828e72309e95d61e";
    let suppressed =
        |count| format!("{notice}\nN_DROPPED={count}\nMESSAGE=Suppressed {count} messages from a");
    let export = [
        entry(1, 1, &format!("_TRANSPORT=journal\n_UID=1000\n{}", suppressed(666))),
        entry(1, 2, &format!("_TRANSPORT=driver\n_UID=0\n{}", suppressed(1288))),
        entry(1, 3, "_TRANSPORT=driver\nMESSAGE=Missed 12 kernel messages"),
        numbered(1, [4]),
    ];
    append(&site, "system.journal", &export.concat());
    let _daemon = site.start();
    stored_up_to(&site, 4);
    let expected = [("journald_rate_limit".into(), 1288), ("journald_kernel".into(), 12)];
    assert_eq!(losses(&site), expected);
    wait_for_problem(&site, "lost 1,288 records");
    assert_eq!(site.run(&["status", "--json"]).json()["listeners"][0]["dropped"], 1300);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_stack_trace_is_one_entry_also_between_another_processs_lines() {
    let site = Site::new(&format!("{LISTENER}multiline = '^\\s*at '\n"));
    let lines = [(7, "Failure"), (8, "Other"), (7, "at a()"), (7, "at b()"), (7, "Next")];
    let line = |(second, (pid, text))| {
        entry(1, second, &format!("SYSLOG_IDENTIFIER=java\n_PID={pid}\nMESSAGE={text}"))
    };
    append(&site, "system.journal", &Vec::from_iter((1..).zip(lines).flat_map(line)));
    let daemon = site.start();
    site.wait_for_events(3);
    daemon.kill();
    append(&site, "system.journal", &numbered(1, [9]));
    let _daemon = site.start();
    stored_up_to(&site, 9);
    let texts = Vec::from_iter(site.events().iter().map(|event| event["description"].clone()));
    assert_eq!(texts, ["Failure\nat a()\nat b()", "Other", "Next", "9"]);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn the_packaged_configuration_keeps_the_audit_trail_and_believes_no_imitation() {
    let packaged = fs::read_to_string(in_repo("packaging/sealspool.toml")).unwrap();
    let tables = packaged.split_once("start = \"now\"").unwrap().1;
    let site =
        Site::new(&format!("{LISTENER}{}", tables.split_once("# Local programs").unwrap().0));
    let login = "Accepted password for root from 192.0.2.9 port 4022 ssh2";
    let sudo = |user| format!("{user} : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/id");
    let cron = "pam_unix(cron:session): session opened for user root(uid=0) by (uid=0)";
    let stated = r#"{"action":"sudo_command","actor":{"id":"bo"}}"#;
    let polkit = "Operator of unix-session:2 FAILED to authenticate to gain authorization for \
        action a.b for unix-process:7:9 [run0 id] (owned by unix-user:bo)";
    let sudo_json = |user| {
        format!("@cee:{}", json!({"sudo": {"accept": {"submituser": user, "runargv": ["a : b"]}}}))
    };
    let unverified = Some("unverified_message");
    let cases = [
        ("sshd", 0, "/usr/sbin/sshd", login.into(), Some("login_success")),
        ("sshd", 0, "", login.into(), Some("login_success")),
        ("sshd", 0, "/usr/sbin/sshd", "Server listening on :: port 22.".into(), None),
        ("sshd", 65534, "/usr/sbin/sshd", login.into(), None),
        ("sshd", 65534, "", login.into(), None),
        ("sudo", 65534, "/usr/bin/sudo", sudo("nobody"), Some("sudo_command")),
        ("sudo", 65534, "", sudo("nobody"), Some("sudo_command")),
        ("sudo", 65534, "", sudo("bo"), unverified),
        ("sudo", 65534, "", stated.replace("sudo_command", "unverified_message"), None),
        ("sudo", 65534, "/usr/bin/sudo", sudo("bo"), unverified),
        ("sudo", 65534, "/usr/bin/sudo", sudo_json("nobody"), Some("sudo_command")),
        ("sudo", 65534, "/usr/bin/sudo", sudo_json("bo").replace(" : ", ""), unverified),
        ("sudo", 65534, "/usr/bin/logger", sudo("nobody"), None),
        ("sudo", 65534, "/home/eve/sudo", sudo("nobody"), None),
        ("SUDO", 65534, "", sudo("nobody"), None),
        ("sudo", 65534, "", stated.into(), None),
        ("useradd", 65534, "", "new group: name=x, GID=7".into(), None),
        ("polkitd", 65534, "", polkit.into(), None),
        (
            "polkitd",
            65534,
            "",
            format!("{polkit}\n_SYSTEMD_UNIT=polkit.service"),
            Some("access_denied"),
        ),
        ("CRON", 0, "/usr/sbin/cron", cron.into(), None),
        ("userdel", 0, "", "removed shadow group 'x' owned by 'x'".into(), Some("log_message")),
    ];
    let mut export = Vec::new();
    let mut expected = Vec::new();
    for (pid, (app, uid, exe, message, action)) in (1..).zip(cases) {
        let exe = if exe.is_empty() { String::new() } else { format!("_EXE={exe}\n") };
        let fields = format!("SYSLOG_IDENTIFIER={app}\nSYSLOG_FACILITY=10\n_UID={uid}\n_PID={pid}");
        export.extend(entry(1, pid, &format!("{fields}\n{exe}MESSAGE={message}")));
        expected.extend(action.map(|action| json!([pid, action])));
    }
    append(&site, "system.journal", &export);
    let _daemon = site.start();
    let events = site.wait_for_events(expected.len());
    let found = events.iter().map(|event| json!([event["source"]["pid"], event["action"]]));
    assert_eq!(Vec::from_iter(found), expected);
}
