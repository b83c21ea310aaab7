//! Exports as their readers meet them.

use std::{fs, io::Read, process::Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::site_with;
use crate::support::{Ran, Site, TCP, corpus, seq_of};

#[test]
fn every_format_holds_every_match_oldest_first() {
    let site = site_with(1200);
    let expected: Vec<_> = (0..1200).filter(|seq| seq % 3 == 1).collect();
    for (format, start) in
        [("jsonl", "{\"blockNumber\":"), ("syslog", "<"), ("cef", "CEF:0|"), ("leef", "LEEF:1.0|")]
    {
        let ran = site.run(&["export", "--format", format, "--host", "app-1.example.net"]).exits(0);
        assert!(ran.stdout.lines().all(|line| line.starts_with(start)), "{format}");
        assert_eq!(Vec::from_iter(ran.stdout.lines().filter_map(seq_of)), expected, "{format}");
    }
    let report = site.verify(&[], 0);
    let document =
        site.run(&["export", "--format", "json", "--host", "app-1.example.net"]).exits(0).json();
    let entries = document["entries"].as_array().unwrap().iter();
    assert_eq!(
        Vec::from_iter(entries.filter_map(|entry| seq_of(entry["raw"].as_str()?))),
        expected
    );
    for member in ["chainId", "totalEntries", "currentHash"] {
        assert_eq!(document["chainMetadata"][member], report["chainMetadata"][member]);
    }
    assert_eq!(
        site.run(&["export", "--format", "json", "--actor", "nobody"]).json()["entries"],
        json!([])
    );
    let newest = site.run(&["export", "--app", "chat", "--order", "desc", "--limit", "2"]).exits(0);
    assert_eq!(Vec::from_iter(newest.stdout.lines().filter_map(seq_of)), [1199, 1196]);
}

#[test]
fn csv_keeps_accents_and_runs_no_formula() {
    let site = Site::new(TCP);
    let event = json!({"action": "user_login", "actor": {"id": "=cmd|' /C calc'!A0"}, "description": "Zoë said \"a,b\"\nand left"});
    site.collect(&[format!("<110>1 2026-01-31T14:00:00.5+02:00 h chat - - - {event}")]);
    let usual = site.run(&["export", "--format", "csv"]).exits(0).stdout;
    let (head, row) = usual.split_once("\r\n").unwrap();
    assert_eq!(head, "\u{feff}Block,Timestamp,Action,Actor,Category,Severity,Success,Hash");
    assert!(
        row.contains(",2026-01-31 12:00:00,user_login,'=cmd|' /C calc'!A0,user,info,,sha256:"),
        "{row}"
    );

    site.run(&["export", "--app", "chat", "--columns", "description,App", "--output", "out.csv"])
        .exits(0);
    let rows: Vec<_> = csv::Reader::from_path(site.path("out.csv"))
        .unwrap()
        .records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(rows, [vec!["Zoë said \"a,b\"\nand left", "chat"]]);
}

#[test]
fn syslog_and_json_exports_import_again_with_the_same_audit_fields() {
    let site = Site::new(TCP);
    let awkward = json!({"action": "role_deleted", "category": "odd one", "severity": "critical", "success": false,
        "actor": {"id": "a\"b]\\ é"}, "resource": {"type": "role", "name": "x=y"}, "description": "one: two",
        "metadata": {"userAgent": "a\"]b", "kind": "control", "x\"] [y": 1}});
    let unprintable = json!({"action": "a\tb: 5%", "actor": {"id": "\t=1"}, "resource": {"id": "CEF:0|a %41"},
        "description": " one\r\ntwo \\n \u{1b}[0m\u{85}\u{2028} LEEF:1.0 \0", "metadata": {"userAgent": "a\nb"}});
    let percent = json!({"action": "logout", "description": "%41 stays", "metadata": {"valueEncoding": "percent"}});
    let odd = [awkward, unprintable, percent]
        .map(|body| format!("<110>1 2026-01-31T01:00:00.123456Z h app - - - {body}"));
    site.collect(&[corpus(0..22), odd.into()].concat());
    let audit_fields = |site: &Site| -> Vec<Value> {
        let names = [
            "timestamp",
            "action",
            "category",
            "severity",
            "success",
            "description",
            "actor",
            "resource",
        ];
        site.events()
            .iter()
            .map(|event| {
                json!([json!(names.map(|name| &event[name])), event["metadata"]["userAgent"]])
            })
            .collect()
    };
    for format in ["syslog", "json", "jsonl"] {
        let other = Site::new("");
        let file = site.path(format!("export.{format}")).display().to_string();
        site.run(&["export", "--format", format, "--until", "2026-01-31", "--output", &file])
            .exits(0);
        other.run(&["import", &file]).exits(0);
        assert!(!fs::read_to_string(&file).unwrap().contains("kind=\"control"));
        assert_eq!(audit_fields(&other), audit_fields(&site), "{format}");
    }
}

#[test]
fn an_export_is_recorded_with_who_which_filter_and_how_many() {
    let site = site_with(14);
    site.run(&["export", "--actor", "user-3", "--format", "cef"]).exits(0);
    let daemon = site.start();
    site.command(&["export", "--text", "Größe"]).env("SUDO_USER", "auditor").output().unwrap();
    daemon.stop();
    let [stopped, running] = &site.own("audit_exported")[..] else { panic!() };
    assert_eq!(
        stopped["entry"]["metadata"],
        json!({"format": "cef", "count": 2, "filter": {"actorIds": ["user-3"]}})
    );
    assert_eq!(
        (&running["kind"], &running["entry"]["metadata"]["count"]),
        (&json!("event"), &json!(9))
    );
    assert!(running["entry"]["actor"]["id"].as_str().unwrap().starts_with("auditor"));
    site.verify(&[], 0);
}

#[test]
fn a_failed_export_leaves_the_old_file_and_never_replaces_the_log() {
    let site = site_with(1200);
    site.write("out.jsonl", "old");
    site.run(&["export", "--output", "data/checkpoint"]).exits(2).says("data folder");
    site.run(&["export", "--output", "missing/out.jsonl"]).exits(74).says("check the path");
    let second = &site.segments()[1];
    fs::remove_file(second).and_then(|()| fs::create_dir(second)).unwrap();
    site.run(&["export", "--output", "out.jsonl"]).exits(74);
    assert_eq!(fs::read_to_string(site.path("out.jsonl")).unwrap(), "old");
    assert_eq!(fs::read_dir(site.path("")).unwrap().count(), 3);
}

#[test]
fn an_interrupted_export_fails_and_is_recorded_as_far_as_it_came() {
    let site = site_with(6000);
    let mut child =
        site.command(&["export"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 10]).unwrap();
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let written = Ran::from(child.wait_with_output().unwrap())
        .exits(74)
        .says("interrupted")
        .stdout
        .lines()
        .count();
    let record = &site.own("audit_exported")[0]["entry"];
    assert!(
        record["success"] == false
            && (written..6000).contains(&(record["metadata"]["count"].as_u64().unwrap() as usize))
    );
}
