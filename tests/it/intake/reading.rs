//! What records become on their way through the daemon.

use std::{net::UdpSocket, os::unix::net::UnixDatagram};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::{connect, descriptions, send_and_close, table};
use crate::support::{Site, TCP, in_repo};

fn cases(file: &str) -> Vec<Value> {
    let text = std::fs::read_to_string(in_repo("tests/cases").join(file)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The bytes of a member that holds text, or of its twin that holds base64.
fn bytes(value: &Value, text: &str, encoded: &str) -> Vec<u8> {
    value[text]
        .as_str()
        .map_or_else(|| STANDARD.decode(value[encoded].as_str().unwrap()).unwrap(), Into::into)
}

#[test]
fn every_syslog_case_holds_as_a_datagram_and_as_a_counted_frame() {
    let site = Site::new(
        &[table("udp", ""), table("unix", ""), table("tcp", "framing = 'octet-counted'")].concat(),
    );
    let daemon = site.start();
    let cases = cases("syslog.jsonl");
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let unix = UnixDatagram::unbound().unwrap();
    let mut counted = Vec::new();
    for wire in cases.iter().map(|case| bytes(case, "wire", "wire_b64")) {
        udp.send_to(&wire, daemon.address("udp")).unwrap();
        unix.send_to(&wire, site.path("unix.sock")).unwrap();
        counted.extend([format!("{} ", wire.len()).into_bytes(), wire].concat());
    }
    send_and_close(connect(&daemon, "tcp"), &counted);
    daemon.stop();

    let events = site.events();
    assert_eq!(events.len(), 3 * cases.len());
    for listener in ["udp", "unix", "tcp"] {
        for (case, event) in
            cases.iter().zip(events.iter().filter(|event| event["source"]["listener"] == listener))
        {
            assert_eq!(bytes(event, "raw", "rawBase64"), bytes(case, "wire", "wire_b64"));
            for (name, expected) in case["expect"].as_object().unwrap() {
                let found = match name.as_str() {
                    "message" => &event["description"],
                    "timestamp" => &event["timestamp"],
                    _ => &event["syslog"][name],
                };
                let machine = json!(rustix::system::uname().nodename().to_str().unwrap());
                let is_local_host = listener == "unix" && name == "hostname" && expected.is_null();
                let expected = if is_local_host { &machine } else { expected };
                assert_eq!(found, expected, "{name} of {} on {listener}", case["name"]);
            }
        }
    }
    site.verify(&[], 0);
}

#[test]
fn every_framing_case_holds_on_one_port() {
    let site = Site::new(TCP);
    let cases = cases("framing.jsonl");
    let daemon = site.start();
    cases.iter().for_each(|case| {
        send_and_close(connect(&daemon, "tcp"), case["stream"].as_str().unwrap().as_bytes())
    });
    daemon.stop();
    let expected: Vec<_> =
        cases.iter().flat_map(|case| case["frames"].as_array().unwrap()).collect();
    assert_eq!(site.events().iter().map(|event| &event["raw"]).collect::<Vec<_>>(), expected);
}

#[test]
fn a_listener_has_its_own_zone_encoding_and_framing() {
    let site =
        Site::new(&table("tcp", "timezone = '+02:00'\nencoding = 'Shift_JIS'\nframing = 'nul'"));
    let daemon = site.start();
    send_and_close(
        connect(&daemon, "tcp"),
        b"<14>Mar 14 2026 09:00:00 h a: \x88\xf3\x8d\xfc\ndone\0",
    );
    daemon.stop();
    let events = site.events();
    assert_eq!(descriptions(&events), ["印刷\ndone"]);
    assert_eq!(events[0]["timestamp"], "2026-03-14T07:00:00Z");
}

#[test]
fn parse_names_the_rule_and_stores_nothing() {
    let site = Site::new(
        "[[rule]]\nname = 'pay'\npattern = '^paid by (?<actor_id>.+)'\naction = \
         'paid'\n[normalize]\nskip_rules = ['su-*']",
    );
    let input = "paid by ana\r\nsshd[1]: Failed password for a from ::1 port 2\nsu[1]: (to root) ana \
         on pts/0\nlogout: bye";
    let entries = site.run_with_input(&["parse"], input).exits(0).json_lines();
    let rules: Value = entries.iter().map(|entry| entry["rule"].clone()).collect();
    assert_eq!(rules, json!(["pay", "sshd-failed", null, "action-prefix"]));
    assert_eq!(entries[0]["actor"]["id"], "ana");
    assert!(!site.path("data").exists());
}

#[test]
fn mistakes_in_these_tables_name_their_line_and_cure() {
    for (config, line, cure) in [
        (table("tcp", "timezone = 'Mars/Base'"), 6, "Europe/Berlin"),
        (table("tcp", "encoding = 'utf-16'"), 6, "windows-1252"),
        (table("tcp", "cert = 'a.pem'"), 6, "change the type"),
        (table("tcp", "allow = ['192.0.2.0/40']"), 6, "192.0.2.0/24"),
        (table("unix", "mode = 660"), 6, "\"0660\""),
        (table("unix", "group = 'no-such-group'"), 6, "give its number"),
        (table("tls", ""), 4, "cert and key"),
        (table("tls", "cert = 'a.pem'\nkey = 'a.key'"), 6, "check the path"),
        (TCP.replace("name = 'tcp'", "name = 'sealspool'"), 3, "choose another"),
        (TCP.replace(":0", ""), 5, "a host and a port"),
        ("[[rule]]\nname = 'r'\npattern = '(a'\naction = 'a'".into(), 4, "unclosed group"),
        ("[[rule]]\nname = 'r'\naction = '${verb}'".into(), 4, "(?<verb>...)"),
        ("[[rule]]\nname = 'r'\nmap = { actorid = 'user' }".into(), 4, "actor_id"),
        ("[[mask]]\nname = 'm'".into(), 2, "a pattern or fields"),
        ("[normalize]\nskip_rules = ['shd']".into(), 3, "sealspool parse"),
    ] {
        Site::new(&config).run(&["check"]).exits(78).says(&format!("line {line}:")).says(cure);
    }
}

#[test]
fn a_configuration_saved_on_windows_works() {
    let site = Site::new("");
    let text = format!("\u{feff}data_dir = 'data'\n{TCP}[[mask]]\npattern = 'gehéim'\n")
        .replace('\n', "\r\n");
    site.write(
        "sealspool.toml",
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    site.collect(&["<14>ist gehéim".into()]);
    assert_eq!(site.events()[0]["raw"], "<14>ist ***");
}
