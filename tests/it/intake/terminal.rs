//! No sender's control characters reach a terminal, and files and pipes get them unchanged.

use std::{fs::File, io::Read, process::Command};

use serde_json::{Value, json};

use crate::support::{Site, TCP, open_terminal};

const HOSTILE: &str = "x\x1b[1;31m\u{9b}2J\x07\x7f\u{202e}\u{2066}\u{61c}\r\tz\nFORGED";

/// What a command shows on a terminal, until it ends or has shown `last_words`. Progress bars are
/// off, since they have control characters of their own.
fn shown_until(mut command: Command, last_words: Option<&str>) -> String {
    let (mut screen, device) = open_terminal();
    command.env("TERM", "dumb").stdout(device.try_clone().unwrap()).stderr(device);
    let mut child = command.spawn().unwrap();
    drop(command);
    let mut shown = Vec::new();
    let mut buffer = [0; 4096];
    while let Ok(count @ 1..) = screen.read(&mut buffer) {
        shown.extend_from_slice(&buffer[..count]);
        if last_words.is_some_and(|words| String::from_utf8_lossy(&shown).contains(words)) {
            child.kill().unwrap();
        }
    }
    child.wait().unwrap();
    String::from_utf8(shown).unwrap()
}

fn shown(site: &Site, line: &str) -> String {
    let mut command = site.command(&line.split(' ').collect::<Vec<_>>());
    command.env("NO_COLOR", "1").stdin(File::open(site.path("record")).unwrap());
    shown_until(command, line.starts_with("tail").then_some("FORGED"))
}

fn site_with_a_hostile_record() -> Site {
    let site = Site::new(TCP);
    let event = json!({
        "action": "login_failed", "success": false, "severity": "critical", "actor": HOSTILE,
        "description": HOSTILE, "category": HOSTILE, HOSTILE: HOSTILE,
    });
    site.write("record", format!("<14>app: {event}\n"));
    site.run(&["import", "record"]).exits(0);
    site
}

#[test]
fn no_command_shows_a_senders_control_characters_in_any_format() {
    let site = site_with_a_hostile_record();
    let exports = ["json", "jsonl", "csv", "syslog", "cef", "leef", "leef2", "bundle"]
        .map(|format| format!("export --format {format}"));
    let day = site.events()[0]["timestamp"].as_str().unwrap()[..10].to_owned();
    let reports = ["text", "html", "json"]
        .map(|format| format!("report --period daily --date {day} --format {format}"));
    let others = [
        "export --format csv --output /dev/stdout",
        "search",
        "search --format jsonl",
        "tail -n 99",
        "tail -n 99 --format jsonl",
        "stats",
        "stats --json",
        "parse",
    ];
    for line in exports.iter().chain(&reports).map(String::as_str).chain(others) {
        let mut text = shown(&site, line);
        assert!(text.contains("[1;31m") && !text.contains("\nFORGED"), "{line}: {text:?}");
        if line.contains("csv") {
            text = text.replace("\r\n", "\n");
        }
        if line.contains("leef") {
            assert!(!text.contains("\tz"), "{line}: {text:?}");
            text = text.replace('\t', " ");
        }
        let is_harmful = |it: char| {
            (it.is_control() && it != '\n') || matches!(it, '\u{202e}' | '\u{2066}' | '\u{61c}')
        };
        assert!(!text.contains(is_harmful), "{line}: {text:?}");
    }
}

#[test]
fn json_on_a_terminal_has_the_same_values_and_a_pipe_gets_the_bytes() {
    let site = site_with_a_hostile_record();
    let on_terminal = |line| serde_json::from_str::<Value>(&shown(&site, line)).unwrap();
    assert_eq!(on_terminal("parse")["metadata"][HOSTILE], HOSTILE);
    assert_eq!(on_terminal("stats --json"), site.run(&["stats", "--json"]).json());
    let piped = site.run(&["search", "--format", "jsonl"]).says("\u{9b}2J");
    assert_eq!(on_terminal("search --format jsonl"), piped.json());
    site.run(&["export", "--format", "csv"]).says(HOSTILE);
}

#[test]
fn the_programs_own_colours_still_reach_a_terminal() {
    let site = site_with_a_hostile_record();
    let mut command = site.command(&["search"]);
    command.env_remove("NO_COLOR");
    let text = shown_until(command, None);
    assert!(text.contains("\x1b[1;31mfailed\x1b[0m") && !text.contains("x\x1b"), "{text:?}");
}
