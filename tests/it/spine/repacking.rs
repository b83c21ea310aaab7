//! What becomes of a quiet segment once it is sealed.

use std::fs;

use serde_json::Value;

use crate::support::{Forger, Site, TCP, corpus, wait_until};

/// One open segment that ends in 40 events, each in a frame and under a checkpoint of its own.
fn quiet_log() -> Site {
    let site = Site::new(TCP);
    site.collect(&corpus(0..3));
    for round in 0..40 {
        // An export is recorded and signed at once.
        site.run(&["export", "--format", "jsonl", "--actor", "nobody"]).exits(0);
        if round == 5 {
            site.write("anchor.txt", site.run(&["checkpoint"]).exits(0).stdout);
        }
    }
    site
}

fn seal_and_repack(site: &Site) {
    let segment = &site.segments()[0];
    let frames = || {
        memchr::memmem::find_iter(&fs::read(segment).unwrap(), &[0x28, 0xb5, 0x2f, 0xfd]).count()
    };
    assert!(frames() >= 40);
    site.configure("[store]\nsegment_age = '100ms'");
    let daemon = site.start();
    wait_until("the repack", || frames() == 2);
    daemon.stop();
}

fn is_checkpoint(line: &Value) -> bool {
    line["kind"] == "checkpoint"
}

#[test]
fn every_entry_stays_with_one_checkpoint_in_sixteen_and_earlier_anchors_hold() {
    let site = quiet_log();
    let entries = |site: &Site| {
        site.lines().into_iter().filter(|line| !is_checkpoint(line)).collect::<Vec<_>>()
    };
    let before = entries(&site);
    seal_and_repack(&site);
    assert!(entries(&site).starts_with(&before));

    let lines = site.lines();
    let exports = |run: &[Value]| {
        run.iter().filter(|line| line["entry"]["action"] == "audit_exported").count()
    };
    let runs: Vec<_> = lines.split(is_checkpoint).map(exports).filter(|count| *count > 0).collect();
    assert_eq!(runs, [16, 16, 8]);
    let anchored = site.verify(&["--anchor", "anchor.txt"], 0)["anchoredEntries"].as_u64().unwrap();
    assert_eq!(anchored, before.len() as u64 - 34);
}

#[test]
fn a_segment_with_a_forged_checkpoint_keeps_every_line() {
    let site = quiet_log();
    let mut lines = Forger::open(&site).files.remove(0).1;
    // A digit of the last signature, which is the epoch key's.
    let forged = lines
        .iter_mut()
        .rev()
        .filter(|line| line.contains(r#""kind":"checkpoint""#))
        .nth(3)
        .unwrap();
    let at = forged.len() - 20;
    forged.replace_range(at..=at, if &forged[at..=at] == "A" { "B" } else { "A" });
    let frames =
        lines.iter().map(|line| zstd::bulk::compress(format!("{line}\n").as_bytes(), 1).unwrap());
    fs::write(&site.segments()[0], frames.collect::<Vec<_>>().concat()).unwrap();
    let findings = site.verify(&[], 1)["findings"].clone();
    assert_eq!(findings[0]["type"], "bad_signature");

    seal_and_repack(&site);
    assert!(Forger::open(&site).files[0].1.starts_with(&lines));
    assert_eq!(site.verify(&[], 1)["findings"], findings);
}
