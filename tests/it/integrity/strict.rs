//! `verify --strict`, the auditor's command: nothing that was acknowledged excuses a block that is
//! not proven.

use std::fs;

use serde_json::json;

use super::attacks::sound_log;
use crate::support::{Forger, Site, corpus};

const STRICT: [&str; 5] = ["--strict", "--trust", "trust.json", "--anchor", "anchor.txt"];

fn strict<'a>(more: &[&'a str]) -> Vec<&'a str> {
    [&STRICT, more].concat()
}

fn keep_outside(site: &Site) {
    site.write("trust.json", site.run(&["trust"]).exits(0).stdout);
    site.write("anchor.txt", site.run(&["checkpoint"]).exits(0).stdout);
}

#[test]
fn it_demands_a_trust_file_and_an_anchor() {
    let site = sound_log();
    site.run(&["verify", "--strict", "--anchor", "anchor.txt"]).exits(2).says("--trust");
    site.run(&["verify", "--strict", "--trust", "trust.json"]).exits(2).says("--anchor");
    site.run(&["verify", "--block", "3"]).exits(2).says("--strict");
    let report = site.verify(&STRICT, 0);
    assert_eq!(report["verifiedEntries"], report["totalEntries"]);
    assert_eq!(
        report["anchors"],
        json!({"matched": 1, "refuted": 0, "unchecked": 0, "superseded": 0})
    );
    site.run(&[&["verify"], &strict(&["--block", "100000"])[..]].concat())
        .exits(1)
        .says("the log ends after");
}

#[test]
fn a_loss_fails_for_ever_except_for_blocks_that_it_did_not_touch() {
    let site = sound_log();
    let lost = Forger::open(&site).files[1].0;
    fs::remove_file(&site.segments()[1]).unwrap();
    site.run(&["acknowledge", "--reason", "disk", "--anchor", "anchor.txt"]).exits(0);
    site.collect(&corpus(200..220));
    let later = Forger::open(&site).find("seq=200").to_string() + "-";
    keep_outside(&site);

    let report = site.verify(&STRICT[1..], 0);
    assert_eq!(report["verdict"], "damage_acknowledged");
    assert_eq!(report["unproven"][0]["ranges"][0][0], lost);
    assert_eq!(report["unproven"][0]["acknowledged"], true);
    site.verify(&STRICT, 1);
    site.verify(&strict(&["--block", &lost.to_string()]), 1);
    site.verify(&strict(&["--block", &later]), 0);
    site.verify(&strict(&["--since", "1d"]), 1);
    // Root could have made the loss in order to change what lies before it, so that needs an anchor
    // of its own.
    assert_eq!(site.verify(&strict(&["--block", "5"]), 1)["verdict"], "unconfirmed");
    let early = site.run(&["checkpoint", "--data-dir", "yesterday"]).exits(0).stdout;
    let first_seal =
        site.lines().into_iter().filter_map(|line| line["note"].as_str().map(String::from));
    let before_loss =
        first_seal.into_iter().find(|note| note.lines().nth(1) == Some(&lost.to_string())).unwrap();
    site.write("early.txt", format!("{before_loss}\n{early}"));
    site.verify(&strict(&["--block", "5", "--anchor", "early.txt"]), 0);
}

#[test]
fn an_acknowledged_break_that_lost_nothing_passes() {
    let site = sound_log();
    fs::rename(site.path("anchor.txt"), site.path("earlier.txt")).unwrap();
    site.run(&["retire", "--reason", "cloned", "--yes"]).exits(0);
    keep_outside(&site);
    site.verify(&STRICT, 1);
    site.run(&["acknowledge", "--reason", "cloned"]).exits(0);
    site.verify(&strict(&["--anchor", "earlier.txt"]), 0);

    fs::remove_dir_all(site.path("data/previous")).unwrap();
    site.run(&["acknowledge", "--reason", "gone"]).exits(0);
    assert!(site.verify(&[], 0)["unprovenEntries"].as_u64().unwrap() > 160);
    site.verify(&STRICT, 1);
}

#[test]
fn an_acknowledged_rollback_is_never_called_anchored() {
    let site = sound_log();
    site.copy_folder("yesterday", "data");
    site.run(&["acknowledge", "--reason", "restored", "--anchor", "anchor.txt"]).exits(0);
    site.collect(&corpus(200..300));
    site.write("later.txt", site.run(&["checkpoint"]).exits(0).stdout);
    let anchors = ["--anchor", "anchor.txt", "--anchor", "later.txt"];
    let said = site.run(&[&["verify", "--no-record"], &anchors[..]].concat()).exits(0).stdout;
    assert!(!said.contains("and anchored") && !said.contains("Nothing to do"), "{said}");
    assert_eq!(site.verify(&anchors, 0)["disputed"][0]["ranges"][0][0], 0);
    site.verify(&strict(&anchors[2..]), 1);
}

#[test]
fn the_archive_is_part_of_the_log() {
    let site = Site::new("");
    fs::create_dir(site.path("archive")).unwrap();
    site.collect_sealed(
        "[retention]\ndays = 0\narchive = 'archive'\n",
        &[corpus(0..40), corpus(40..80)],
    );
    keep_outside(&site);
    site.run(&["prune"]).exits(0);
    fs::remove_dir_all(site.path("data/state")).unwrap();
    site.verify(&STRICT, 0);

    site.configure("");
    site.run(&[&["verify"], &STRICT[..]].concat()).exits(2).says("--archive");
    site.verify(&strict(&["--archive", "archive"]), 0);

    let (copy, _) = crate::support::files_under(&site.path("archive")).pop_first().unwrap();
    fs::copy(&site.segments()[0], &copy).unwrap();
    assert_eq!(
        site.verify(&["--archive", "archive"], 1)["unproven"][0]["cause"],
        "missing_from_archive"
    );
    fs::remove_file(&copy).unwrap();
    assert_eq!(
        site.verify(&["--archive", "archive"], 1)["unproven"][0]["cause"],
        "missing_from_archive"
    );
}

/// An instant between two runs of the daemon, as `--since` and `--until` take it.
fn instant() -> String {
    jiff::Timestamp::now().to_string()
}

#[test]
fn forged_lines_cannot_move_a_period_away_from_a_changed_event() {
    let site = Site::new(crate::support::TCP);
    site.collect(&corpus(0..10));
    let since = instant();
    site.collect(&corpus(10..20));
    let until = instant();
    std::thread::sleep(std::time::Duration::from_millis(1100));
    site.collect(&corpus(20..30));
    keep_outside(&site);
    let period = strict(&["--since", &since, "--until", &until]);
    site.verify(&period, 0);

    // Sound lines for an early block, from the period's start and from after its end.
    let mut forger = Forger::open(&site);
    let mut twins = Vec::new();
    for words in ["seq=10", "seq=25"] {
        let mut other = Forger::open(&site);
        let line = other.lines().find(|line| line.contains(words)).unwrap().clone();
        let block = other.find(words);
        let (lines, at) = other.at(3);
        lines[at] = line.replacen(&format!(":{block},"), ":3,", 1);
        other.rechain();
        let (lines, at) = other.at(3);
        twins.push(lines[at].clone());
    }
    let block = forger.find("seq=15");
    forger.erase(block);
    let (lines, at) = forger.at(4);
    lines.splice(at..at, twins);
    forger.save();
    site.verify(&period, 1);
}

#[test]
fn a_hold_that_is_hidden_outside_the_blocks_asked_for_frees_nothing_inside() {
    let site = Site::new(crate::support::TCP);
    site.collect(&corpus(0..10));
    site.run(&["hold", "add", "case", "--reason", "court"]).exits(0);
    site.collect(&corpus(10..30));
    keep_outside(&site);
    let mut forger = Forger::open(&site);
    let held = forger.find("seq=20");
    forger.erase(held);
    forger.append(
        "control",
        "entries_erased",
        json!({"ranges": [[held, held]], "by": "root", "reason": "asked"}),
    );
    forger.resign();
    let hold = forger.find("hold_placed");
    let (lines, at) = forger.at(hold);
    let hash = serde_json::from_str::<serde_json::Value>(&lines[at]).unwrap()["entryHash"].take();
    let stub =
        json!({"kind": "pruned", "from": hold, "to": hold, "lastHash": hash, "subtrees": [hash]});
    lines.splice(at..at + 2, [stub.to_string()]);
    forger.save();
    let report = site.verify(&strict(&["--block", &held.to_string()]), 1);
    let mut unproven = report["unproven"].as_array().unwrap().iter();
    assert!(unproven.any(|it| it["ranges"] == json!([[held, held]])), "{report}");
}

#[test]
fn an_unsigned_block_is_not_proven() {
    let site = sound_log();
    let mut forger = Forger::open(&site);
    let block = forger.append("event", "user_deleted", json!({}));
    forger.rechain();
    forger.files.last_mut().unwrap().1.pop();
    forger.save();
    assert_eq!(site.verify(&strict(&["--block", &block.to_string()]), 1)["verdict"], "unconfirmed");
    assert!(site.verify(&[], 0)["advice"].as_str().unwrap().contains("Find out who added"));
}

#[test]
fn an_archived_copy_does_not_answer_for_other_lines_in_the_folder() {
    let site = sound_log();
    let chain_id = site.lines()[0]["entry"]["metadata"]["chainId"].as_str().unwrap().to_owned();
    fs::create_dir_all(site.path("archive").join(&chain_id)).unwrap();
    site.copy_folder("data/segments", &format!("archive/{chain_id}/segments"));
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=150");
    forger.replace(block, "user-", "resu-");
    forger.resign();
    forger.save();
    let report = site.verify(&["--archive", "archive"], 1);
    assert!(report["findings"].to_string().contains("other entries for these blocks"), "{report}");
}

#[test]
fn a_pruning_that_passes_over_the_archive_and_an_event_that_outlives_its_anchor_are_named() {
    let site = Site::new("");
    let retention = "[retention]\ndays = 0\narchive_days = 1000\narchive = 'archive'\n";
    site.configure(&format!(
        "{}{}",
        retention.replace("days = 0", "days = 1\nnotice_days = 0"),
        crate::support::TCP
    ));
    let daemon = site.start();
    site.run(&["hold", "add", "case", "--text", "seq=0", "--reason", "court"]).exits(0);
    let mut anchors = String::new();
    for round in 0..4 {
        daemon.send("tcp", &corpus(round * 21..round * 21 + 21));
        site.wait_for_events(round * 21 + 21);
        crate::support::wait_until("a checkpoint", || {
            site.lines().last().unwrap()["kind"] == "checkpoint"
        });
        anchors += &(site.run(&["checkpoint"]).stdout + "\n");
    }
    site.run(&["erase", "--text", "seq=83", "--reason", "seals the segment", "--yes"]).exits(0);
    daemon.stop();
    site.configure(retention);
    site.run(&["prune", "--ignore-archive"]).exits(0);
    keep_outside(&site);
    site.write("earlier.txt", anchors);
    let report = site.verify(&["--anchor", "anchor.txt", "--anchor", "earlier.txt"], 0);
    assert_eq!(report["actCounts"]["pruned_without_archive"], 1);
    assert!(report["notices"].to_string().contains("can no longer be checked"), "{report}");
}
