//! Other readers of audit logs find what sealspool finds. They read a file, and need no kernel.

use std::{collections::HashMap, fs::File, process::Command};

use serde_json::{Value, json};

use super::{SAMPLE_EVENTS, parse, sample};
use crate::support::{Ran, Site, peer};

fn entry_with_serial<'a>(entries: &'a [Value], serial: &str) -> &'a Value {
    let serial: u64 = serial.parse().unwrap();
    entries.iter().find(|entry| entry["metadata"]["serial"] == serial).unwrap()
}

/// The events that `ausearch` finds in a log, each as its columns by name.
fn ausearch(site: &Site, log: &str) -> Vec<HashMap<String, String>> {
    let libraries = peer(&format!("auditd/lib/{}-linux-gnu", std::env::consts::ARCH));
    let mut command = Command::new(peer("auditd/sbin/ausearch"));
    command.arg("-if").arg(site.write("audit.log", log)).args(["--format", "csv"]);
    command.env("LD_LIBRARY_PATH", libraries).env("TZ", "UTC").env("LC_ALL", "C");
    let table = Ran::from(command.output().unwrap()).exits(0).stdout;
    let mut rows: Vec<HashMap<String, String>> =
        csv::Reader::from_reader(table.as_bytes()).deserialize().map(Result::unwrap).collect();
    // It shows the system call that belongs to a LOGIN record as a second event with that serial.
    rows.dedup_by_key(|row| row["SERIAL_NUM"].clone());
    rows
}

#[test]
#[ignore = "needs ausearch"]
fn ausearch_finds_the_same_events_times_actors_outcomes_and_objects() {
    let site = Site::new("");
    let entries = parse(&site, &[], &sample());
    let rows = ausearch(&site, &sample());
    assert_eq!((rows.len(), entries.len()), (SAMPLE_EVENTS, SAMPLE_EVENTS));
    for row in &rows {
        let entry = entry_with_serial(&entries, &row["SERIAL_NUM"]);
        let text = |pointer| entry.pointer(pointer).and_then(Value::as_str);
        let time: jiff::Timestamp = text("/timestamp").unwrap().parse().unwrap();
        assert_eq!(
            time.strftime("%m/%d/%y %T").to_string(),
            [&*row["DATE"], &row["TIME"]].join(" ")
        );
        assert_eq!(text("/metadata/auditType").unwrap(), row["EVENT"]);
        assert_eq!(text("/metadata/session").unwrap_or("unset"), row["SESSION"]);
        assert_eq!(entry["success"], row["RESULT"] == "success", "{row:?}");
        // Before a login it has "system" act on the account, where here the account is the actor.
        let actor = match &*row["EVENT"] {
            "USER_AUTH" | "USER_ACCT" | "LOGIN" => &row["OBJ_PRIME"],
            _ => &row["SUBJ_PRIME"],
        };
        assert_eq!(text("/actor/id").unwrap_or("system"), actor, "{row:?}");
        let object = match &*row["EVENT"] {
            // Its object is the terminal or the person, and ours the host or the session.
            "USER_LOGIN" | "USER_LOGOUT" | "USER_START" | "LOGIN" => continue,
            "USER_CMD" => text("/metadata/command").unwrap().to_owned(),
            _ if row["OBJ_KIND"] == "socket" => {
                let (address, port) = text("/resource/id").unwrap().split_once(':').unwrap();
                format!("{{ saddr_fam=inet laddr={address} lport={port} }}")
            }
            _ => text("/resource/id").unwrap().to_owned(),
        };
        assert_eq!(object, row["OBJ_PRIME"]);
    }
}

#[test]
#[ignore = "needs ausearch"]
fn a_masked_raw_is_still_an_audit_log_and_decodes_without_the_secret() {
    let site = Site::new("[[mask]]\npattern = 'useradd -m (\\S+)'");
    let entries = parse(&site, &[], &sample());
    let rows = ausearch(&site, &(super::texts(&entries, "/raw").join("\n") + "\n"));
    assert_eq!(rows.len(), SAMPLE_EVENTS);
    assert_eq!(rows[7]["OBJ_PRIME"], "/usr/sbin/useradd -m ***");
}

#[test]
#[ignore = "needs Laurel"]
fn laurel_joins_the_same_records_and_decodes_the_same_values() {
    let site = Site::new("");
    let entries = parse(&site, &[], &sample());
    // It would otherwise look for the sample's processes on this machine.
    let enrich = "[enrich]\npid = false\ncontainer = false\nscript = false\nexecve-env = []";
    site.write("laurel.toml", format!("directory = '.'\n[auditlog]\nfile = '-'\n{enrich}"));
    let mut command = Command::new(peer("auditd/usr/sbin/laurel"));
    command.args(["-c", "laurel.toml"]).current_dir(site.path(""));
    command.stdin(File::open(site.write("input.log", sample())).unwrap());
    let events = Ran::from(command.output().unwrap()).exits(0).json_lines();
    assert_eq!(events.len(), SAMPLE_EVENTS);
    for event in &events {
        let serial = event["ID"].as_str().unwrap().split_once(':').unwrap().1;
        let ours = &entry_with_serial(&entries, serial)["metadata"]["audit"];
        let kinds = |event: &Value| {
            let names = event.as_object().unwrap().keys().filter(|name| *name != "ID");
            names.cloned().collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(kinds(ours), kinds(event), "{serial}");
        assert_eq!(ours["EXECVE"]["argv"], event["EXECVE"]["ARGV"]);
        if let Some(words) = event["PROCTITLE"]["ARGV"].as_array() {
            let words: Vec<_> = words.iter().map(|word| word.as_str().unwrap()).collect();
            assert_eq!(ours["PROCTITLE"]["proctitle"], json!(words.join(" ")));
        }
        let pointers = ["/CWD/cwd", "/PATH/0/name", "/PATH/1/name", "/PATH/2", "/SYSCALL/exe"];
        for pointer in pointers.into_iter().chain(["/SYSCALL/success", "/SYSCALL/AUID"]) {
            assert_eq!(ours.pointer(pointer), event.pointer(pointer), "{pointer} of {serial}");
        }
    }
}
