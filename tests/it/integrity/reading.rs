//! What is read is what was verified: a line that a reader would show is judged, or else it is a
//! finding.

use std::fs;

use serde_json::json;

use super::attacks::sound_log;
use crate::support::{Forger, Site, corpus, spoil};

/// A sound line for the log's next block, which takes no key to make.
fn invented_line(site: &Site) -> Vec<u8> {
    let mut forger = Forger::open(site);
    forger.append("event", "user_deleted", json!({"note": "framed"}));
    forger.rechain();
    let line = forger.lines().nth_back(1).unwrap();
    zstd::encode_all(format!("{line}\n").as_bytes(), 1).unwrap()
}

fn append(path: &std::path::Path, bytes: &[u8]) {
    fs::write(path, [&fs::read(path).unwrap(), bytes].concat()).unwrap();
}

fn finds_it(site: &Site, flags: &[&str]) -> bool {
    site.run(&[&["search", "--text", "framed", "--format", "jsonl"], flags].concat())
        .stdout
        .contains("framed")
}

#[test]
fn any_file_that_zstdcat_would_print_is_a_finding() {
    let sound = sound_log();
    for name in [
        "00000000000000000000.jsonl.zst~",
        "notes.txt",
        "7.jsonl.zst",
        "00000000000000000000.jsonl.ZST",
    ] {
        let site = sound.copy();
        site.write(&format!("data/segments/{name}"), invented_line(&site));
        site.run(&["verify", "--no-record"]).exits(1).says(name);
        assert!(!finds_it(&site, &[]), "{name}");
    }
}

#[test]
fn a_folder_that_no_successor_names_is_a_finding_and_is_not_searched() {
    let site = sound_log();
    fs::create_dir(site.path("data/previous")).unwrap();
    site.copy_folder("yesterday", "data/previous/old");
    append(
        &site.path("data/previous/old/segments/00000000000000000000.jsonl.zst"),
        &invented_line(&site),
    );
    site.run(&["verify", "--no-record"]).exits(1).says("previous/old");
    assert!(!finds_it(&site, &[]));
}

#[test]
fn the_unsigned_tail_of_a_retired_log_is_shown_only_on_request_and_marked() {
    let site = sound_log();
    let line = invented_line(&site);
    site.run(&["retire", "--reason", "cloned", "--yes"]).exits(0);
    site.run(&["acknowledge", "--reason", "cloned"]).exits(0);
    let retired = fs::read_dir(site.path("data/previous")).unwrap().next().unwrap().unwrap().path();
    append(&crate::support::files_under(&retired.join("segments")).pop_last().unwrap().0, &line);

    site.run(&["verify", "--no-record"]).says("search --unsigned");
    assert!(!finds_it(&site, &[]));
    assert_eq!(
        site.run(&["search", "--text", "framed", "--unsigned", "--format", "jsonl"]).json()["unsigned"],
        true
    );
    site.run(&["search", "--text", "framed", "--unsigned"]).says("[unsigned]");
}

#[test]
fn lines_behind_a_torn_write_are_not_searched_and_an_old_block_there_is_a_finding() {
    let sound = sound_log();
    let old_block = Forger::open(&sound)
        .lines()
        .find(|line| line.contains("seq=7"))
        .unwrap()
        .replace("seq=7", "framed");
    let frame = zstd::encode_all(format!("{old_block}\n").as_bytes(), 1).unwrap();
    for torn in [&b"\x50\x2a\x4d\x18\0\0\0\0"[..], b"\0\0\0\0", &frame[..20]] {
        let site = sound.copy();
        append(site.segments().last().unwrap(), &[torn, &frame].concat());
        site.verify(&[], 1);
        assert!(!finds_it(&site, &[]));
    }
    append(sound.segments().last().unwrap(), &frame[..20]);
    sound.verify(&[], 0);
}

#[test]
fn an_acknowledgement_excuses_no_later_loss_in_any_reader() {
    let site = Site::new("");
    site.collect_sealed("", &[corpus(0..60), corpus(60..120)]);
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=70");
    forger.replace(block, "seq=70", "seq=7X");
    forger.save();
    site.run(&["acknowledge", "--reason", "one entry"]).exits(0);
    let readers: [&[&str]; 4] = [
        &["verify", "--no-record"],
        &["export"],
        &["stats"],
        &["erase", "--actor", "user-1", "--reason", "asked", "--dry-run"],
    ];
    readers.iter().for_each(|words| drop(site.run(words).exits(0)));
    spoil(&site.segments()[1]);
    readers.iter().for_each(|words| drop(site.run(words).exits(1)));
}
