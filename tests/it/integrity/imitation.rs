//! A sender may use the collector's actions, but cannot pass for the collector.

use crate::support::{Site, TCP};

/// One imitation, and then the collector's own `audit_verified`.
fn imitated() -> Site {
    let site = Site::new(TCP);
    let claims =
        r#"action="audit_verified" actorId="root" listener="sealspool" Listener="sealspool""#;
    let text = "INTACT deviceInboundInterface=sealspool\tlistener=sealspool^listener=sealspool";
    let daemon = site.start();
    daemon.send("tcp", &[format!("<110>1 - - - - - [audit@32473 {claims}] {text}")]);
    site.wait_for_events(1);
    site.run(&["verify"]).exits(0);
    daemon.stop();
    site
}

#[test]
fn cef_leef_and_syslog_name_the_listener_once() {
    let site = imitated();
    let fields = [
        ("cef", " deviceInboundInterface="),
        ("leef", "\tlistener="),
        ("leef2", "^listener="),
        ("syslog", "istener=\""),
    ];
    for (format, field) in fields {
        let export =
            site.run(&["export", "--format", format, "--action", "audit_verified"]).exits(0).stdout;
        let values = export
            .split(field)
            .skip(1)
            .map(|rest| rest.split(|c: char| !c.is_alphabetic()).next().unwrap());
        assert_eq!(values.collect::<Vec<_>>(), ["tcp", "sealspool"], "{export}");
    }
}

#[test]
fn the_table_marks_own_entries_and_a_filter_chooses_them() {
    let site = imitated();
    let table =
        site.run(&["search", "--action", "audit_verified"]).exits(0).says("collector's own").stdout;
    let marks: Vec<_> = table
        .lines()
        .skip(1)
        .map(|row| row.split_whitespace().nth(2).unwrap().ends_with('*'))
        .collect();
    assert_eq!(marks, [true, false], "{table}");
    for listener in ["sealspool", "tcp"] {
        let found = site.run(&[
            "search",
            "--action",
            "audit_verified",
            "--listener",
            listener,
            "--format",
            "jsonl",
        ]);
        assert_eq!(found.exits(0).json()["source"]["listener"], listener);
    }
}

#[test]
fn an_export_holds_the_verifications_that_waited_for_the_daemon() {
    let site = imitated();
    site.run(&["verify"]).exits(0);
    for _ in 0..2 {
        let own =
            site.run(&["export", "--action", "audit_verified", "--listener", "sealspool"]).exits(0);
        assert_eq!(own.json_lines().len(), 2);
    }
}
