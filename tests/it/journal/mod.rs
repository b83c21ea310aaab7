//! The systemd journal as a source.

mod booted;
mod entries;
mod problems;
mod resuming;

use std::{
    fs,
    io::Write,
    process::{Command, Stdio},
};

use serde_json::Value;

use crate::support::{Site, peer, wait_for};

/// A listener named `host` that reads the folder `journal`.
const LISTENER: &str = "[[listen]]\nname = 'host'\ntype = 'journal'\ndirectory = 'journal'\n";

/// One entry in the export format. `second` gives both its times, and `fields` are whole lines.
fn entry(boot: u8, second: u64, fields: &str) -> Vec<u8> {
    let monotonic = second * 1_000_000;
    let realtime = 1_769_860_800_000_000 + monotonic;
    format!(
        "__REALTIME_TIMESTAMP={realtime}\n__MONOTONIC_TIMESTAMP={monotonic}\n_BOOT_ID={boot:032x}\n\
         _HOSTNAME=web1\n{fields}\n\n"
    )
    .into()
}

/// Entries whose messages are their seconds.
fn numbered(boot: u8, seconds: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let one = |second| entry(boot, second, &format!("SYSLOG_IDENTIFIER=app\nMESSAGE={second}"));
    seconds.into_iter().flat_map(one).collect()
}

/// Appends entries to a real journal file in the site's folder `journal`.
fn append(site: &Site, file: &str, export: &[u8]) {
    let path = site.path("journal").join(file);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let libraries = format!("journal-remote/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    let mut writer = Command::new(peer("journal-remote/lib/systemd/systemd-journal-remote"))
        .env("LD_LIBRARY_PATH", peer(&libraries))
        .env("SYSTEMD_LOG_LEVEL", "warning")
        .arg("--output")
        .arg(path)
        .arg("-")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    writer.stdin.take().unwrap().write_all(export).unwrap();
    assert!(writer.wait().unwrap().success());
}

/// The messages of `numbered` entries in the log, once `last` is among them.
#[track_caller]
fn stored_up_to(site: &Site, last: u64) -> Vec<u64> {
    let number = |event: &Value| event["description"].as_str()?.parse().ok();
    wait_for(&format!("the entry {last}"), || {
        Some(Vec::from_iter(site.events().iter().filter_map(number)))
            .filter(|numbers| numbers.contains(&last))
    })
}

/// The reason and the count of each chained loss.
fn losses(site: &Site) -> Vec<(String, u64)> {
    let loss = |line: Value| {
        let members = &line["entry"]["metadata"];
        (members["reason"].as_str().unwrap().into(), members["count"].as_u64().unwrap())
    };
    site.own("messages_dropped").into_iter().map(loss).collect()
}

/// Waits until `status --check` fails with these words.
#[track_caller]
fn wait_for_problem(site: &Site, words: &str) -> String {
    wait_for(&format!("the problem {words:?}"), || {
        let ran = site.run(&["status", "--check", "--json"]);
        (ran.code == 1 && ran.stdout.contains(words)).then_some(ran.stdout)
    })
}
