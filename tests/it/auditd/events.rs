//! An audit event becomes one entry, whichever way it comes in.

use std::{
    io::{BufRead, BufReader, Write},
    process::Stdio,
};

use serde_json::{Value, json};

use super::{SAMPLE_EVENTS, parse, sample, texts};
use crate::support::{Site, files_that_hold};

#[test]
fn an_import_keeps_every_line_and_joins_an_event_that_rotation_split() {
    let site = Site::new("");
    let sample = sample();
    let (older, newer) = sample.split_at(sample.find("type=EXECVE").unwrap());
    site.write("audit.log.1", older);
    site.write("audit.log", newer);
    site.run(&["import", "audit.log.1", "audit.log"]).exits(0).says("Imported 21 records");

    let events = site.events();
    let mut stored: Vec<_> = texts(&events, "/raw").into_iter().flat_map(str::lines).collect();
    let mut written: Vec<_> = sample.lines().collect();
    stored.sort();
    written.sort();
    assert_eq!(stored, written);
    let mut command = events[8].clone();
    command["metadata"].as_object_mut().unwrap().remove("audit");
    let expected = json!({
        "timestamp": "2026-03-14T09:26:59.763Z",
        "action": "command_executed",
        "success": true,
        "description": "SYSCALL execve: useradd -c Kim Ødegård kim",
        "actor": {"id": "ana", "type": "user"},
        "resource": {"type": "command", "id": "/usr/sbin/useradd"},
        "metadata": {
            "auditType": "SYSCALL", "serial": 109, "loginUid": "1000", "session": "4",
            "runAs": "root", "program": "/usr/sbin/useradd", "syscall": "execve", "key": "exec",
            "command": "useradd -c Kim Ødegård kim", "directory": "/home/ana", "tty": "pts0",
        },
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&command[name], value, "{name}");
    }
    assert_eq!(events[9]["metadata"]["key"], json!(["hr", "access"]));
    site.verify(&[], 0);
}

#[test]
fn relayed_events_give_the_fields_of_bare_ones_and_keep_their_place_among_other_lines() {
    let site = Site::new("");
    let mut relayed = String::new();
    for line in sample().lines() {
        for host in ["web1", "web2"] {
            relayed += &format!("<14>Jan  1 00:00:00 {host} audisp-syslog[9]: {line}\n");
        }
    }
    let entries = parse(&site, &[], &(relayed + "<14>Jan  1 00:00:00 web3 cron[1]: last\n"));
    assert_eq!(entries.last().unwrap()["description"], "last");
    let bare = parse(&site, &[], &sample());
    assert_eq!(bare.len(), SAMPLE_EVENTS);
    let fields = |entry: &Value| {
        ["timestamp", "action", "success", "actor", "metadata"].map(|name| entry[name].clone())
    };
    for host in ["web1", "web2"] {
        let own = entries.iter().filter(|entry| entry["syslog"]["hostname"] == host);
        assert_eq!(Vec::from_iter(own.map(fields)), Vec::from_iter(bare.iter().map(fields)));
    }
}

#[test]
fn a_masked_argument_reaches_the_disk_in_no_encoding() {
    let site = Site::new("[[mask]]\npattern = 'Kim (\\S+)'");
    site.run_with_input(&["import"], sample()).exits(0);
    let stored = Value::from(site.lines()).to_string();
    assert!(stored.contains("useradd -c Kim *** kim"));
    for secret in ["deg".to_owned(), faster_hex::hex_string_upper(b"deg")] {
        assert!(!stored.contains(&secret), "{secret}");
    }
    assert!(files_that_hold(&site.path("data"), "Ødegård").is_empty());
}

#[test]
fn skip_rules_leaves_an_event_as_joined_text() {
    let entries = parse(&Site::new("[normalize]\nskip_rules = 'auditd'"), &[], &sample());
    assert_eq!(texts(&entries, "/action"), ["log_message"; SAMPLE_EVENTS]);
}

#[test]
fn parse_shows_an_event_without_an_end_while_its_input_stays_open() {
    let site = Site::new("");
    let mut command = site.command(&["parse"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let record = "type=PROCTITLE msg=audit(1.000:2): proctitle=6C73";
    writeln!(child.stdin.as_mut().unwrap(), "{record}").unwrap();
    let output = BufReader::new(child.stdout.take().unwrap());
    let reader = std::thread::spawn(move || output.lines().next());
    crate::support::wait_until("the entry", || reader.is_finished());
    assert!(reader.join().unwrap().unwrap().unwrap().contains(record));
    // This closes its input first.
    assert!(child.wait().unwrap().success());
}

#[test]
fn only_local_records_without_a_host_get_this_machines_name() {
    let site = Site::new("[[listen]]\nname = 'local'\ntype = 'unix'\npath = 'log.sock'");
    let machine = rustix::system::uname().nodename().to_str().unwrap().to_owned();
    let input = "<38>Mar 14 09:00:00 sshd[7]: Failed password for root from ::1 port 2\n\
                 <38>Mar 14 09:00:00 web1 sshd[7]: text\n\
                 type=USER_AUTH msg=audit(1.000:2): msg='res=failed'\n\
                 node=web2 type=USER_AUTH msg=audit(1.000:2): msg='res=failed'\n\
                 {\"action\":\"logout\",\"syslog\":{\"hostname\":\"web3\"}}\n";
    let local = parse(&site, &["--listener", "local"], input);
    assert_eq!(texts(&local, "/syslog/hostname"), [&machine, "web1", &machine, "web2", "web3"]);
    assert_eq!(local[0]["resource"]["id"], machine);
    let remote = parse(&site, &[], input);
    assert_eq!(texts(&remote, "/syslog/hostname"), ["", "web1", "", "web2", "web3"]);
}
