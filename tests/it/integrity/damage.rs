//! Going on after damage: the alarm, successors, and acknowledgements.

use std::fs;

use serde_json::Value;

use super::attacks::sound_log;
use crate::support::{Forger, Site, TCP, corpus, files_under, spoil};

const ALARM: &str = "audit_integrity_compromised";

fn open_findings(report: &Value) -> Vec<&str> {
    let findings = report["findings"].as_array().unwrap().iter();
    findings
        .filter(|it| it["acknowledged"] == false)
        .map(|it| it["type"].as_str().unwrap())
        .collect()
}

fn edit(site: &Site, seq: usize, to: &str) {
    let mut forger = Forger::open(site);
    let block = forger.find(&format!("seq={seq}"));
    forger.replace(block, r#""id":""#, &format!(r#""id":"{to}"#));
    forger.save();
}

#[test]
fn a_start_on_a_damaged_log_raises_the_alarm_leaves_the_evidence_and_collects() {
    let site = sound_log();
    spoil(&site.segments()[1]);
    let evidence = fs::read(&site.segments()[1]).unwrap();
    site.collect(&corpus(160..170));
    assert_eq!(fs::read(&site.segments()[1]).unwrap(), evidence);
    assert_eq!(site.own(ALARM).len(), 1);
    assert_eq!(site.events().last().unwrap()["raw"], corpus(169..170)[0]);
    assert_eq!(site.verify(&[], 1)["verdict"], "damaged");
}

#[test]
fn acknowledged_damage_stays_visible_and_hides_nothing_new() {
    let site = sound_log();
    edit(&site, 50, "x");
    site.run(&["acknowledge", "--dry-run"]).exits(0).says("Would acknowledge 1 finding");
    site.verify(&[], 1);
    site.run(&["acknowledge", "--reason", "ticket 7"]).exits(0).says("entry_modified");
    assert_eq!(site.verify(&[], 0)["verdict"], "damage_acknowledged");
    site.run(&["verify"]).exits(0).says("Acknowledged findings").says("ticket 7");
    site.collect(&corpus(160..170));
    site.verify(&[], 0);

    for seq in [50, 51] {
        let again = site.copy();
        edit(&again, seq, "y");
        assert_eq!(open_findings(&again.verify(&[], 1)), ["entry_modified"]);
    }
}

#[test]
fn a_lost_segment_can_be_acknowledged_while_the_daemon_runs() {
    let site = sound_log();
    let daemon = site.start();
    fs::remove_file(&site.segments()[2]).unwrap();
    site.verify(&[], 1);
    site.run(&["acknowledge", "--reason", "disk failure"]).exits(0);
    daemon.send("tcp", &corpus(160..170));
    daemon.stop();
    site.verify(&[], 0);
    site.collect(&corpus(170..180));
    site.verify(&[], 0);
    assert!(!site.path("data/previous").exists());
}

#[test]
fn a_log_that_cannot_be_continued_is_kept_and_gets_a_successor() {
    let breaks: [fn(&Site); 4] = [
        |site| fs::remove_dir_all(site.path("data/keys")).unwrap(),
        |site| fs::remove_file(site.segments().last().unwrap()).unwrap(),
        |site| site.copy_folder("yesterday/segments", "data/segments"),
        |site| fs::remove_file(&site.segments()[0]).unwrap(),
    ];
    let sound = sound_log();
    for break_it in breaks {
        let site = sound.copy();
        break_it(&site);
        let evidence: Vec<_> = files_under(&site.path("data/segments")).into_values().collect();
        site.collect(&corpus(160..170));

        let old = site.own("log_created")[0]["entry"]["metadata"]["predecessor"]["chainId"].take();
        let kept =
            files_under(&site.path(format!("data/previous/{}/segments", old.as_str().unwrap())));
        assert!(kept.into_values().eq(evidence));
        assert_eq!((site.events().len(), site.own(ALARM).len()), (10, 1));
        assert!(open_findings(&site.verify(&[], 1)).contains(&"log_break"));
        site.run(&["search", "--text", "seq=90"]).says("seq=90");
        site.run(&["acknowledge", "--reason", "understood"]).exits(0);
        site.verify(&[], 0);
        site.verify(&["--trust", "trust.json"], 1);
    }
}

#[test]
fn a_retired_log_is_still_checked_against_its_successor() {
    let site = sound_log();
    site.run(&["retire", "--reason", "cloned"]).exits(2).says("--yes");
    site.run(&["retire", "--reason", "cloned", "--yes"]).exits(0);
    site.run(&["acknowledge", "--reason", "cloned"]).exits(0);
    site.verify(&["--anchor", "anchor.txt"], 0);
    let old = fs::read_dir(site.path("data/previous")).unwrap().next().unwrap().unwrap().path();
    assert!(files_under(&old.join("keys")).values().all(Vec::is_empty));
    fs::remove_file(files_under(&old.join("segments")).into_keys().next_back().unwrap()).unwrap();
    assert!(open_findings(&site.verify(&[], 1)).contains(&"tail_missing"));
}

#[test]
fn entries_are_not_written_into_a_segment_that_was_deleted_under_the_daemon() {
    let site = Site::new(TCP);
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    site.wait_for_events(10);
    fs::remove_file(&site.segments()[0]).unwrap();
    daemon.send("tcp", &corpus(10..20));
    daemon.stop();
    assert_eq!((site.events().len(), site.own(ALARM).len()), (10, 1));
    site.verify(&[], 1);
}

#[test]
fn a_torn_write_is_set_aside_and_recorded() {
    let site = Site::new(TCP);
    site.collect(&corpus(0..10));
    let segment = &site.segments()[0];
    let frame = zstd::encode_all(corpus(0..9).join("\n").as_bytes(), 1).unwrap();
    fs::write(segment, [&fs::read(segment).unwrap(), &frame[..100]].concat()).unwrap();
    site.run(&["verify"]).exits(0).says("unfinished write");
    site.collect(&corpus(10..20));
    assert_eq!(site.own("log_recovered")[0]["entry"]["metadata"]["bytesSetAside"], 100);
    assert!(files_under(&site.path("data/set-aside")).into_values().eq([&frame[..100]]));
    assert_eq!((site.events().len(), site.own(ALARM).len()), (20, 0));
    site.verify(&[], 0);
}
