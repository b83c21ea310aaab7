//! Removals and holds, where a disk has also failed.

use std::fs;

use super::{ask, exported, log_with, retention::due_log, run};
use crate::support::{
    Forger, Receiver, Site, corpus, files_that_hold, files_under, free_port, spoil,
};

pub(super) const BACKUP: &str = "[backup]\ndestination = 'backup'";

/// The first segments have lost user-3's events, and a later sealed one holds that record.
fn log_with_an_erasure() -> Site {
    let site = log_with(BACKUP);
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    run(&site, "hold release case --reason over").exits(0);
    run(&site, "erase --text user-3 --reason asked --yes").exits(0);
    site.collect_sealed(BACKUP, &[corpus(150..200)]);
    site.collect(&corpus(200..210));
    run(&site, "backup").exits(0);
    site
}

#[test]
fn damage_that_takes_a_record_makes_no_lawful_erasure_tampering_and_costs_one_file_to_mend() {
    let sound = log_with_an_erasure();
    let harms: [fn(&std::path::Path); 2] = [spoil, |path| fs::remove_file(path).unwrap()];
    for (number, harm) in
        (0..sound.segments().len() - 1).flat_map(|number| harms.map(|harm| (number, harm)))
    {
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
    let site = log_with(BACKUP);
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    site.collect_sealed(BACKUP, &[corpus(150..200)]);
    site.collect(&corpus(200..210));
    run(&site, "backup").exits(0);
    let segments = site.segments();
    fs::write(&segments[segments.len() - 2], "nothing that can be read").unwrap();

    site.collect(&corpus(210..220));
    assert!(!site.path("data/previous").exists());
    assert_eq!(site.own("audit_integrity_compromised").len(), 1);
    assert_eq!(
        run(&site, "erase --actor user-3 --dry-run --json").exits(1).json()["erasedEntries"],
        0
    );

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
    let site = log_with(BACKUP);
    run(&site, "backup").exits(0);
    let _daemon = site.start();
    fs::remove_file(&site.segments()[1]).unwrap();
    run(&site, "erase --text seq=75 --reason asked --yes")
        .exits(1)
        .says("restore them, then erase again");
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
    assert!(
        site.verify(&["--anchor", "anchor.txt", "--archive"], 0)["anchoredEntries"]
            .as_u64()
            .unwrap()
            > 23
    );
}

/// The hold `case` on user-3 is recorded in a sealed segment, with an open one after it.
fn log_with_a_hold(config: &str) -> Site {
    let site = log_with(config);
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    site.collect_sealed(config, &[corpus(150..200)]);
    site.collect(&corpus(200..210));
    site
}

fn segment_with(site: &Site, words: &str) -> std::path::PathBuf {
    files_that_hold(&site.path("data/segments"), words).remove(0)
}

#[test]
fn no_damage_and_no_successor_releases_a_hold() {
    let sound = log_with_a_hold(BACKUP);
    run(&sound, "backup").exits(0);
    for (words, also_lost) in
        [("log_created", "index"), ("hold_placed", "cache"), ("hold_placed", "keys")]
    {
        let site = sound.copy();
        fs::remove_file(segment_with(&site, words)).unwrap();
        fs::remove_dir_all(site.path("data").join(also_lost)).unwrap();
        site.collect(&corpus(210..230));
        run(&site, "acknowledge --reason disk").exits(0);
        run(&site, "hold list").says("user-3");
        run(&site, "restore").exits(0);
        let erasure = run(&site, "erase --actor user-3 --reason asked --yes --json").json();
        // In an earlier log, the hold's first filter may go: the successor has its own.
        assert_eq!(erasure["erasedEntries"], erasure["recordedQueries"], "{words} and {also_lost}");
        assert_eq!(
            exported(&site, "--actor user-3").len(),
            (0..230).filter(|seq| seq % 7 == 3).count()
        );
        assert_ne!(ask(&site, "erase --actor user-4 --reason asked --yes")["erasedEntries"], 0);

        run(&site, "hold release case --reason over").exits(0);
        run(&site, "erase --text user-3 --reason asked --yes").exits(0);
        site.start().stop();
        assert!(
            files_that_hold(&site.path("data"), "user-3").is_empty(),
            "{words} and {also_lost}"
        );
        site.verify(&[], 0);
    }
}

#[test]
fn after_an_acknowledgement_lost_records_condemn_no_later_pruning_and_block_none() {
    let longer = "[retention]\ndays = 9\nnotice_days = 0";
    let shorter = "[retention]\ndays = 0\nnotice_days = 0";
    let sound = log_with_a_hold(longer);
    run(&sound, "hold release case --reason over").exits(0);
    run(&sound, "erase --actor user-5 --until 2026-01-31T00:00:30Z --reason asked --yes").exits(0);
    // A destination that is down keeps the daemon from pruning by itself.
    let waiting = format!(
        "{shorter}\n[[forward]]\nname = 'siem'\ntype = 'tcp'\naddress = '127.0.0.1:{}'\n",
        free_port()
    );
    sound.collect_sealed(&waiting, &[corpus(210..260), corpus(260..310)]);
    sound.collect(&corpus(310..320));
    sound.configure(shorter);
    for loses_cache in [false, true] {
        let site = sound.copy();
        fs::remove_file(segment_with(&site, "hold_released")).unwrap();
        if loses_cache {
            fs::remove_dir_all(site.path("data/cache")).unwrap();
        }
        run(&site, "acknowledge --reason disk").exits(0);
        run(&site, "prune").says("Pruned");
        assert!(files_that_hold(&site.path("data/segments"), "seq=20\"").is_empty());
        site.verify(&[], 0);
    }
}

#[test]
fn entries_after_a_lost_segment_can_be_proved() {
    let site = log_with_a_hold("");
    fs::remove_file(&site.segments()[1]).unwrap();
    site.write("trust.json", run(&site, "trust").exits(0).stdout);
    let block = Forger::open(&site).find("seq=205");
    run(&site, &format!("prove {block}")).exits(0);
    run(
        &site,
        "export --text seq=20 --since 2026-01-31T00:03:20Z --format bundle --output evidence",
    );
    assert_eq!(
        site.verify(&["--bundle", "evidence", "--trust", "trust.json"], 0)["verifiedEntries"],
        10
    );
}

#[test]
fn a_destination_that_has_to_pass_over_lost_blocks_says_which() {
    let site = log_with("");
    let siem = Receiver::start();
    let forger = Forger::open(&site);
    let first = forger.files[1].0;
    let last = forger.files[2].0 - 1;
    fs::remove_file(&site.segments()[1]).unwrap();
    site.configure(&siem.table("siem", "json"));
    let daemon = site.start();
    siem.wait_for("seq=149");
    daemon.wait_for_output(&format!("blocks {first}-{last} of the log"));
}

#[test]
fn nothing_is_acknowledged_into_a_log_that_has_lost_block_0() {
    let site = log_with("");
    let _daemon = site.start();
    fs::remove_file(&site.segments()[0]).unwrap();
    run(&site, "acknowledge --reason disk").exits(1).says("restart the daemon");
    run(&site, "erase --actor user-3 --reason asked --yes").exits(1).says("block 0");
}

#[test]
fn a_hold_keeps_the_matches_that_a_lost_seal_had_listed() {
    let longer = "[retention]\ndays = 1\nnotice_days = 0";
    let site = log_with_a_hold(longer);
    site.collect_sealed(longer, &[corpus(210..260), corpus(260..310)]);
    site.collect(&corpus(310..320));
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=250");
    let (lines, _) = forger.at(block);
    lines.truncate(lines.iter().rposition(|line| line.contains("segment_sealed")).unwrap());
    forger.save();
    fs::remove_dir_all(site.path("data/cache")).unwrap();
    run(&site, "acknowledge --reason disk").exits(0);
    let held = exported(&site, "--actor user-3");
    assert!(held.iter().any(|line| line.contains("seq=248")));
    run(&site, "erase --actor user-3 --reason asked --yes").says("The hold case keeps");
    assert_eq!(exported(&site, "--actor user-3"), held);
}

#[test]
fn a_hold_that_a_successor_has_released_is_not_inherited_again() {
    let site = log_with_a_hold("");
    run(&site, "retire --reason cloned --yes").exits(0);
    run(&site, "hold release case --reason over").exits(0);
    fs::remove_dir_all(site.path("data/state")).unwrap();
    assert_eq!(ask(&site, "erase --text seq=75 --reason asked --yes")["heldEntries"], 0);
    run(&site, "hold list").says("No hold");
}
