//! Removals and backups, where a log has lost a part of its history.

use std::fs;

use super::{damage::BACKUP, exported, log_with, run};
use crate::support::{Forger, Site, corpus, files_that_hold};

/// A log that went on after a rollback. Its backup and `anchor.txt` are of the branch that was
/// lost.
fn rolled_back_log(config: &str) -> Site {
    let site = log_with(&format!("{BACKUP}\n{config}"));
    site.copy_folder("data", "yesterday");
    site.collect_sealed(&format!("{BACKUP}\n{config}"), &[corpus(150..190), corpus(190..230)]);
    run(&site, "backup").exits(0);
    site.write("anchor.txt", run(&site, "checkpoint").exits(0).stdout);
    site.copy_folder("yesterday", "data");
    site.collect_sealed(&format!("{BACKUP}\n{config}"), &[corpus(300..355), corpus(355..420)]);
    site
}

#[test]
fn an_acknowledged_rollback_hides_no_other_earlier_log() {
    let site = rolled_back_log("");
    run(&site, "acknowledge --reason rollback --anchor anchor.txt").exits(0);
    let other = site.copy();
    other.collect(&corpus(500..510));
    site.collect(&corpus(600..610));
    run(&site, "retire --reason cloned --yes").exits(0);
    run(&site, "acknowledge --reason cloned --anchor anchor.txt").exits(0);
    site.verify(&["--anchor", "anchor.txt"], 0);

    let earlier = fs::read_dir(site.path("data/previous")).unwrap().next().unwrap().unwrap().path();
    fs::remove_dir_all(&earlier).unwrap();
    fs::rename(other.path("data"), &earlier).unwrap();
    assert_eq!(site.verify(&["--anchor", "anchor.txt"], 1)["verdict"], "tampered");
}

#[test]
fn an_acknowledged_rollback_lets_no_pruning_wipe_out_a_later_forgery() {
    let site = rolled_back_log("[retention]\ndays = 1\nnotice_days = 0");
    run(&site, "acknowledge --reason rollback --anchor anchor.txt").exits(0);
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=75");
    forger.erase(block);
    forger.save();
    site.configure("[retention]\ndays = 0\nnotice_days = 0");
    run(&site, "prune").exits(1).says("it is damaged");
    assert_eq!(site.verify(&[], 1)["compromisedBlocks"], serde_json::json!([block]));
    run(&site, "acknowledge --reason seen").exits(0);
    run(&site, "prune").exits(0);
}

#[test]
fn a_backup_of_another_branch_loses_what_is_erased_and_is_never_mixed_in() {
    let site = rolled_back_log("");
    run(&site, "retire --reason rollback --yes").exits(0);
    run(&site, "acknowledge --reason rollback").exits(0);
    run(&site, "erase --text seq=75 --text seq=310 --reason asked --yes").exits(0);
    let kept = exported(&site, "--data-dir backup").len();
    run(&site, "backup").exits(0);
    assert_eq!(exported(&site, "--data-dir backup").len(), kept - 1);
    assert!(files_that_hold(&site.path("backup"), "seq=75").is_empty());
    run(&site, "restore");
    site.verify(&[], 0);
}

#[test]
fn a_backup_that_holds_more_of_an_earlier_log_loses_what_is_erased() {
    let site = log_with(BACKUP);
    run(&site, "backup --destination older").exits(0);
    site.collect(&corpus(150..160));
    run(&site, "backup").exits(0);
    fs::remove_dir_all(site.path("data")).unwrap();
    run(&site, "restore --source older").exits(0);
    site.start().stop();
    run(&site, "acknowledge --reason rebuilt").exits(0);
    run(&site, "erase --text seq=75 --reason asked --yes").exits(0);
    run(&site, "backup").exits(0).says("which this folder lacks");
    assert!(files_that_hold(&site.path("backup"), "seq=75").is_empty());
    assert!(!files_that_hold(&site.path("backup"), "seq=159").is_empty());
}
