//! Backups in a folder, and restoring from them.

use std::fs;

use super::{ask, exported, log_with, run};
use crate::support::{Forger, Site, corpus, files_that_hold, files_under, spoil};

fn backed_up_log() -> Site {
    let site = log_with("[backup]\ndestination = 'backup'");
    run(&site, "backup").exits(0);
    site
}

#[test]
fn a_backup_is_incremental_holds_no_key_and_anchors_the_log() {
    let site = backed_up_log();
    assert_eq!(ask(&site, "backup")["copiedSegments"], 0);
    site.copy_folder("data", "yesterday");
    let daemon = site.start();
    daemon.send("tcp", &corpus(150..160));
    site.wait_for_events(160);
    assert_eq!(ask(&site, "backup")["copiedSegments"], 1);
    daemon.stop();
    for key in files_under(&site.path("data/keys")).into_values() {
        assert!(
            files_that_hold(&site.path("backup"), str::from_utf8(&key).unwrap().trim()).is_empty()
        );
    }
    assert!(site.verify(&["--backup"], 0)["anchoredEntries"].as_u64().unwrap() > 150);

    site.copy_folder("yesterday", "data");
    site.verify(&[], 0);
    assert_eq!(site.verify(&["--backup"], 1)["verdict"], "tampered");
}

#[test]
fn a_good_copy_is_not_replaced_by_a_damaged_forked_or_foreign_log() {
    let sound = backed_up_log();
    type Spoiler = fn(&Site);
    let spoilers: [(Spoiler, &str); 3] = [
        (|site| spoil(&site.segments()[1]), "the log is damaged"),
        (
            |site| {
                let mut forger = Forger::open(site);
                let block = forger.find("seq=140");
                forger.replace(block, "user-", "resu-");
                forger.resign();
                forger.save();
            },
            "contradicts its backup",
        ),
        (
            |site| {
                fs::remove_dir_all(site.path("data")).unwrap();
                site.collect(&corpus(0..5));
            },
            "another log",
        ),
    ];
    for (spoil_it, refusal) in spoilers {
        let site = sound.copy();
        let before = files_under(&site.path("backup"));
        spoil_it(&site);
        run(&site, "backup --full").exits(1).says(refusal);
        assert_eq!(files_under(&site.path("backup")), before);
    }
}

#[test]
fn a_damaged_backup_is_found_refused_for_a_rebuild_and_mended_by_a_full_run() {
    let site = backed_up_log();
    spoil(files_under(&site.path("backup/segments")).keys().nth(1).unwrap());
    run(&site, "verify --backup").exits(1).says("The log here is sound and its backup is not");
    run(&site, "restore --data-dir rebuilt").exits(1).says("--allow-damaged");
    run(&site, "backup --full").exits(0);
    site.verify(&["--backup"], 0);
}

#[test]
fn a_lost_machine_is_rebuilt_and_goes_on_in_a_successor() {
    let site = backed_up_log();
    site.write("trust.json", run(&site, "trust").stdout);
    let lines = site.lines();
    fs::remove_dir_all(site.path("data")).unwrap();
    run(&site, "restore --dry-run").exits(0).says("Would restore");
    assert!(site.segments().is_empty());
    run(&site, "restore --trust trust.json").exits(0).says("successor");
    assert_eq!(site.lines(), lines);

    site.collect(&corpus(150..160));
    site.verify(&[], 1);
    run(&site, "acknowledge --reason rebuilt").exits(0);
    assert_eq!(exported(&site, ""), corpus(0..160));
    run(&site, "backup").exits(0);
    site.verify(&["--backup"], 0);
    run(&site, "restore --data-dir again").exits(0);
    assert_eq!(exported(&site, "--data-dir again"), corpus(0..160));
}

#[test]
fn damage_is_mended_with_the_evidence_kept_and_without_bringing_back_what_was_erased() {
    for with_daemon in [false, true] {
        let site = backed_up_log();
        run(&site, "erase --text user-3 --reason asked --yes").exits(0);
        let daemon = Some(site.start()).filter(|_| with_daemon);
        let damaged = site.segments().remove(1);
        assert!(files_that_hold(&site.path("data"), "user-3").is_empty());
        assert!(!files_that_hold(&site.path("backup"), "user-3").is_empty());
        spoil(&damaged);
        let spoiled = fs::read(&damaged).unwrap();
        site.verify(&[], 1);

        run(&site, "restore").exits(0).says("set-aside/");
        let set_aside = files_under(&site.path("data/set-aside"));
        let (evidence, kept) =
            set_aside.iter().find(|(path, _)| path.extension().unwrap() == "damaged").unwrap();
        assert_eq!(*kept, spoiled);
        // The evidence is known by its bytes: a spoiled frame scrambles other users' names, at
        // times into this one.
        let holders = files_that_hold(&site.path("data"), "user-3");
        assert!(holders.iter().all(|path| path == evidence), "{holders:?}");
        site.verify(&[], 0);
        drop(daemon);
    }
}

#[test]
fn a_mended_log_verifies_and_says_that_it_was_mended() {
    for with_daemon in [false, true] {
        let site = backed_up_log();
        site.collect(&corpus(150..160));
        let daemon = Some(site.start()).filter(|_| with_daemon);
        spoil(&site.segments()[1]);
        spoil(site.segments().last().unwrap());
        fs::remove_file(&site.segments()[0]).unwrap();
        run(&site, "restore").exits(0);
        daemon.map(|daemon| daemon.stop());
        site.collect(&corpus(160..170));
        assert_eq!((site.events().len(), site.own("audit_restored").len()), (170, 1));
        site.verify(&["--backup"], 0);
    }
}

/// Appends an event to the backup that has the right hashes and no signature, as anybody can who
/// may write there.
fn forge_unsigned_line(site: &Site) -> u64 {
    let copy = site.copy();
    copy.copy_folder("backup", "data");
    let mut forger = Forger::open(&copy);
    let block = forger.append("event", "forged_login", serde_json::json!({}));
    forger.files.last_mut().unwrap().1.pop();
    forger.rechain();
    forger.save();
    fs::remove_dir_all(site.path("backup/segments")).unwrap();
    fs::rename(copy.path("data/segments"), site.path("backup/segments")).unwrap();
    assert_eq!(site.verify(&["--data-dir", "backup"], 0)["unsignedEntries"], 1);
    block
}

#[test]
fn a_forged_unsigned_line_in_a_backup_never_enters_the_log() {
    let sound = backed_up_log();
    let block = forge_unsigned_line(&sound);
    type Loss = fn(&Site) -> usize;
    let losses: [Loss; 4] = [
        |site| fs::remove_dir_all(site.path("data")).map(|()| 150).unwrap(),
        |site| fs::remove_dir_all(site.path("data/segments")).map(|()| 150).unwrap(),
        |site| {
            spoil(site.segments().last().unwrap());
            150
        },
        // The log has since signed another entry with that block number.
        |site| {
            site.collect(&corpus(150..152));
            spoil(site.segments().last().unwrap());
            152
        },
    ];
    for lose in losses {
        let site = sound.copy();
        let events = lose(&site);
        run(&site, "restore").exits(0).says(&format!("blocks {block} of segments/"));
        assert_eq!(files_that_hold(&site.path("data/set-aside"), "forged_login").len(), 1);
        site.start().stop();
        assert_eq!(exported(&site, ""), corpus(0..events));
        assert!(!run(&site, "search --unsigned").exits(0).stdout.contains("forged_login"));
    }
}

#[test]
fn unsigned_lines_of_a_backup_are_restored_if_the_log_has_signed_them_since() {
    let site = backed_up_log();
    site.collect(&corpus(150..160));
    // The backup as a run beside the daemon leaves it: some entries are not signed yet.
    let copy = site.copy();
    let mut forger = Forger::open(&copy);
    let block = forger.find("seq=150");
    let (lines, at) = forger.at(block);
    lines.truncate(at + 1);
    forger.save();
    fs::remove_dir_all(site.path("backup/segments")).unwrap();
    fs::rename(copy.path("data/segments"), site.path("backup/segments")).unwrap();
    assert_ne!(site.verify(&["--data-dir", "backup"], 0)["unsignedEntries"], 0);

    let lines = site.lines();
    spoil(site.segments().last().unwrap());
    assert!(!run(&site, "restore").exits(0).stdout.contains("nothing signed them"));
    assert_eq!(site.lines()[..lines.len()], lines);
}

#[test]
fn only_a_bucket_can_be_read_as_of_a_time() {
    let site = backed_up_log();
    run(&site, "restore --as-of 1h").exits(2).says("only a bucket keeps earlier versions");
    run(&site, "verify --backup --as-of soon").exits(2).says("is not a time");
    run(&site, "verify --as-of 1h").exits(2).says("--backup");
}
