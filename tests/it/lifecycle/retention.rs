//! Pruning and the archive. With `days = 0` a segment is due once it is sealed, so no clock has to
//! be faked.

use std::fs;

use serde_json::json;

use super::{SMALL_SEGMENTS, ask, events_by, exported, log_with, run};
use crate::support::{
    Forger, Site, TCP, corpus, files_that_hold, files_under, free_port, spoil, wait_until,
};

/// A log that was kept for a day without notice, and whose configuration now says `days = 0` and
/// `more`.
pub(super) fn due_log(more: &str) -> Site {
    let site = log_with("[retention]\ndays = 1\nnotice_days = 0");
    site.configure(&format!("[retention]\ndays = 0\nnotice_days = 0\n{more}\n{TCP}"));
    site
}

#[test]
fn pruning_leaves_stubs_that_verify_and_prove_and_keeps_what_is_held() {
    let site = due_log("");
    site.write("anchor.txt", run(&site, "checkpoint").stdout);
    run(&site, "hold add case --text user-3 --reason court").exits(0);
    let before = files_under(&site.path("data/segments"));
    let held = events_by(&site, "user-3");
    let planned = ask(&site, "prune --dry-run");
    assert_eq!(files_under(&site.path("data/segments")), before);

    assert_eq!(ask(&site, "prune")["pruned"], planned["pruned"]);
    assert_eq!((events_by(&site, "user-3"), events_by(&site, "user-4")), (held, 7));
    let report = site.verify(&["--anchor", "anchor.txt"], 0);
    assert_eq!(
        (&report["verdict"], &report["prunedEntries"]),
        (&json!("lawfully_removed"), &json!(86))
    );
    let block = Forger::open(&site).find("seq=3\"").to_string();
    site.run(&["prove", &block]).exits(0);
    assert_eq!(run(&site, "search --text user-3 --format jsonl").json_lines().len(), held + 1);

    run(&site, "hold release case --reason over").exits(0);
    run(&site, "prune").exits(0).says("Pruned 14 events");
    run(&site, "prune").exits(0).says("Nothing to prune");
    site.collect(&corpus(150..160));
    site.verify(&["--anchor", "anchor.txt"], 0);
}

#[test]
fn the_daemon_prunes_by_itself() {
    let site = Site::new(&format!("[retention]\ndays = 0\n{SMALL_SEGMENTS}{TCP}"));
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..100));
    wait_until("a stub", || site.lines().iter().any(|line| line["kind"] == "pruned"));
    daemon.stop();
    assert_eq!(site.own("segments_pruned")[0]["entry"]["metadata"]["by"], "sealspool");
    site.verify(&[], 0);
}

#[test]
fn a_shorter_policy_waits_out_the_old_notice() {
    let site = log_with("[retention]\ndays = 365");
    site.configure("[retention]\ndays = 0\nnotice_days = 0");
    run(&site, "prune").exits(0).says("Nothing to prune").says("waits out its notice");
    assert_eq!(site.events().len(), 150);
}

#[test]
fn pruning_early_or_under_a_hold_is_tampering_though_root_records_and_signs_it() {
    let early = log_with("[retention]\ndays = 365");
    let held = due_log("");
    run(&held, "hold add all --reason court").exits(0);
    run(&held, "prune").exits(0).says("Holds keep");
    for (site, cause) in [(early, "retention period"), (held, "hold")] {
        let mut forger = Forger::open(&site);
        let record =
            json!({"ranges": [[0, forger.files[1].0 - 1]], "by": "root", "reason": "none"});
        // Nothing is lost, so this has no say in what is in force.
        let in_force = json!({"policy": {"days": 0, "noticeDays": 0}, "holds": []});
        forger.append(
            "control",
            "damage_acknowledged",
            json!({"ranges": [], "by": "root", "reason": "none", "inForce": in_force}),
        );
        forger.append("control", "segments_pruned", record);
        forger.resign();
        forger.prune(0);
        forger.save();
        let finding = site.verify(&[], 1)["findings"][0].take();
        assert!(
            finding["type"] == "unlawful_pruning"
                && finding["detail"].as_str().unwrap().contains(cause),
            "{finding}"
        );
    }
}

#[test]
fn what_a_destination_still_needs_goes_only_by_a_recorded_override() {
    let siem = format!(
        "[[forward]]\nname = 'siem'\ntype = 'tcp'\naddress = '127.0.0.1:{}'\nformat = 'cef'",
        free_port()
    );
    let site = due_log(&siem);
    run(&site, "prune").exits(1).says("the destination siem has not received");
    assert_eq!(site.events().len(), 150);
    run(&site, "prune --ignore-destinations").exits(0).says("OVERRIDE");
    run(&site, "verify").exits(0).says("OVERRIDE: without waiting for destinations");
    assert_eq!(site.events().len(), 50);
}

#[test]
fn a_damaged_segment_is_never_pruned() {
    let site = due_log("");
    let damaged = site.segments().remove(1);
    spoil(&damaged);
    let evidence = fs::read(&damaged).unwrap();
    run(&site, "prune").exits(1).says("because it is damaged");
    assert_eq!(fs::read(&damaged).unwrap(), evidence);
}

#[test]
fn nothing_goes_without_its_archive_copy_which_can_be_searched_verified_and_erased_in() {
    let site = due_log("archive = 'archive'");
    let blocker = site.write("archive", "a file where the folder should be");
    assert_ne!(run(&site, "prune").code, 0);
    assert_eq!(site.events().len(), 150);

    fs::remove_file(blocker).unwrap();
    run(&site, "prune").exits(0).says("after archiving them");
    assert_eq!(site.events().len(), 50);
    assert_eq!(exported(&site, "--archive"), corpus(0..150));
    assert_eq!(site.verify(&["--archive"], 0)["prunedEntries"], 0);

    run(&site, "erase --text user-3 --reason asked --yes").exits(0);
    assert!(files_that_hold(&site.path(""), "user-3").is_empty());
    site.verify(&["--archive"], 0);

    let copy = files_under(&site.path("archive")).into_keys().next().unwrap();
    spoil(&copy);
    site.verify(&["--archive"], 1);
    fs::remove_file(copy).unwrap();
    assert_eq!(site.verify(&["--archive"], 1)["findings"][0]["type"], "segment_missing");
    site.verify(&[], 0);
}

#[test]
fn a_longer_policy_does_not_condemn_earlier_pruning_in_this_log_or_a_retired_one() {
    for is_retired in [false, true] {
        let site = due_log("");
        if is_retired {
            run(&site, "retire --reason cloned --yes").exits(0);
            run(&site, "acknowledge --reason cloned").exits(0);
        }
        run(&site, "prune").exits(0).says("Pruned 100 events");
        site.configure("[retention]\ndays = 365");
        site.start().stop();
        site.verify(&[], 0);
    }
}
