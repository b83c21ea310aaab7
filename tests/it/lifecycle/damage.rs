//! Removals and holds, where a disk has also failed.

use std::fs;

use super::{ask, exported, log_with, retention::due_log, run};
use crate::support::{Forger, Site, corpus, files_that_hold, files_under, spoil};

/// The first segments have lost user-3's events, and a later sealed one holds that record.
fn log_with_an_erasure() -> Site {
    let site = log_with("[backup]\ndestination = 'backup'");
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    run(&site, "hold release case --reason over").exits(0);
    run(&site, "erase --text user-3 --reason asked --yes").exits(0);
    site.collect_sealed("[backup]\ndestination = 'backup'", &[corpus(150..200)]);
    site.collect(&corpus(200..210));
    run(&site, "backup").exits(0);
    site
}

#[test]
fn damage_that_takes_a_record_makes_no_lawful_erasure_tampering_and_costs_one_file_to_mend() {
    let sound = log_with_an_erasure();
    let harms: [fn(&std::path::Path); 2] = [spoil, |path| fs::remove_file(path).unwrap()];
    for (number, harm) in (0..sound.segments().len() - 1).flat_map(|number| harms.map(|harm| (number, harm))) {
        let site = sound.copy();
        harm(&site.segments()[number]);
        let report = site.verify(&[], 1);
        assert_eq!(report["verdict"], "damaged", "segment {number}: {}", report["findings"]);
        assert!(!report["notices"].to_string().contains("by hand"));
        run(&site, "restore").exits(0).says("Restored 1 file ");
        site.verify(&[], 0);
    }
}

#[test]
fn damage_excuses_no_erasure_whose_record_it_cannot_have_taken() {
    let site = log_with_an_erasure();
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=205");
    forger.erase(block);
    forger.save();
    spoil(&site.segments()[1]);
    let report = site.verify(&[], 1);
    assert_eq!(report["verdict"], "tampered");
    assert_eq!(report["compromisedBlocks"], serde_json::json!([block]));
}

#[test]
fn the_log_and_its_holds_go_on_after_the_loss_of_the_newest_seal() {
    let site = log_with("[backup]\ndestination = 'backup'");
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    site.collect_sealed("[backup]\ndestination = 'backup'", &[corpus(150..200)]);
    site.collect(&corpus(200..210));
    run(&site, "backup").exits(0);
    let segments = site.segments();
    fs::write(&segments[segments.len() - 2], "nothing that can be read").unwrap();

    site.collect(&corpus(210..220));
    assert!(!site.path("data/previous").exists());
    assert_eq!(site.own("audit_integrity_compromised").len(), 1);
    assert_eq!(ask(&site, "erase --actor user-3 --dry-run")["erasedEntries"], 0);

    let accepting = site.copy();
    run(&accepting, "acknowledge --reason disk").exits(0);
    accepting.collect(&corpus(220..230));
    accepting.verify(&[], 0);

    run(&site, "restore").exits(0);
    assert_eq!(site.verify(&[], 0)["verdict"], "intact_not_anchored");
    assert_eq!(exported(&site, ""), corpus(0..220));
}

#[test]
fn a_missing_segment_is_named_by_an_erasure_and_covered_by_a_hold() {
    let site = log_with("[backup]\ndestination = 'backup'");
    run(&site, "backup").exits(0);
    let _daemon = site.start();
    fs::remove_file(&site.segments()[1]).unwrap();
    run(&site, "erase --text seq=75 --reason asked --yes").exits(1).says("restore them, then erase again");
    run(&site, "hold add case --text seq=75 --reason court").exits(0);
    run(&site, "restore").exits(0);
    assert_eq!(ask(&site, "erase --text seq=75 --reason asked --yes")["heldEntries"], 2);
}

#[test]
fn an_archive_that_is_not_mounted_is_neither_passed_over_nor_written_to() {
    let site = due_log("archive = 'archive'");
    run(&site, "prune").exits(0);
    fs::rename(site.path("archive"), site.path("unmounted")).unwrap();
    run(&site, "erase --text user-3 --reason asked --yes").exits(1).says("mount or restore them");
    run(&site, "prune").exits(1).says("mount it");
    run(&site, "verify --archive --no-record").exits(1).says("is mounted");
    assert!(files_under(&site.path("archive")).is_empty());

    fs::rename(site.path("unmounted"), site.path("archive")).unwrap();
    run(&site, "erase --text user-3 --reason asked --yes").exits(0);
    assert!(files_that_hold(&site.path(""), "user-3").is_empty());
}

#[test]
fn an_anchor_among_pruned_entries_confirms_nothing_and_raises_no_alarm() {
    let site = Site::new("[retention]\ndays = 0\nnotice_days = 0\narchive = 'archive'");
    for (file, numbers) in [("first.log", 0..23), ("second.log", 23..60)] {
        site.write(file, corpus(numbers).join("\n"));
    }
    run(&site, "import first.log").exits(0);
    run(&site, "export").exits(0);
    site.write("anchor.txt", run(&site, "checkpoint").exits(0).stdout);
    run(&site, "export").exits(0);
    run(&site, "export").exits(0);
    run(&site, "import second.log").exits(0);
    run(&site, "erase --text seq=59 --reason seals --yes").exits(0);
    run(&site, "prune").exits(0);

    run(&site, "verify --anchor anchor.txt").exits(1).says("UNCONFIRMED").says("--archive");
    site.start().stop();
    assert!(site.own("audit_integrity_compromised").is_empty());
    assert!(site.verify(&["--anchor", "anchor.txt", "--archive"], 0)["anchoredEntries"].as_u64().unwrap() > 23);
}
