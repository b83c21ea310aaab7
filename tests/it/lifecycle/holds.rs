//! Holds apply at the moment of every removal, however they were placed and however wide they are.

use std::fs;

use serde_json::json;

use super::{ask, events_by, log_with, retention::due_log, run, subject::tear};
use crate::support::{
    Daemon, Site, TCP, at_offset, corpus, files_that_hold, files_under, spoil, wait_for, wait_until,
};

const ARCHIVED: &str = "archive = 'archive'\narchive_days = 1";
const EXPIRING: &str =
    "[retention]\ndays = 0\nnotice_days = 0\narchive = 'archive'\narchive_days = 0";

fn site_with_an_archive() -> Site {
    let site = due_log(ARCHIVED);
    run(&site, "prune").exits(0).says("after archiving them");
    site
}

fn is_in(site: &Site, folder: &str, words: &str) -> bool {
    !files_that_hold(&site.path(folder), words).is_empty()
}

#[test]
fn a_hold_that_was_placed_without_the_configuration_keeps_its_events_in_the_archive() {
    let sound = site_with_an_archive();
    sound.configure("");
    run(&sound, "hold add case --actor user-3 --reason court").exits(0).says("was not searched");
    sound.configure(EXPIRING);
    for loses_state in [false, true] {
        let site = sound.copy();
        if loses_state {
            fs::remove_dir_all(site.path("data/state")).unwrap();
        }
        run(&site, "prune").exits(0).says("from the archive");
        assert!(is_in(&site, "archive", "seq=3\"") && !is_in(&site, "archive", "seq=4\""));
        site.verify(&["--archive"], 0);
        run(&site, "hold release case --reason over").exits(0);
        run(&site, "prune").exits(0);
        assert!(files_under(&site.path("archive")).is_empty());
    }
}

#[test]
fn a_copy_on_which_a_hold_cannot_be_tried_does_not_expire() {
    let site = site_with_an_archive();
    run(&site, "hold add case --actor nobody --reason court").exits(0);
    let copy = files_under(&site.path("archive")).into_keys().next().unwrap();
    spoil(&copy);
    site.configure(EXPIRING);
    run(&site, "prune").exits(1).says("the holds cannot be tried on it");
    assert_eq!(Vec::from_iter(files_under(&site.path("archive")).into_keys()), [copy]);
}

#[test]
fn a_removal_that_was_recorded_before_a_hold_waits_for_its_release() {
    let site = due_log("archive = 'archive'");
    run(&site, "hold add first --actor user-3 --reason court").exits(0);
    run(&site, "prune").exits(0);
    run(&site, "hold release first --reason over").exits(0);
    // The copies have these events too, and are out of reach when they are erased.
    fs::rename(site.path("archive"), site.path("unmounted")).unwrap();
    run(&site, "erase --actor user-3 --reason asked --yes").exits(1);
    run(&site, "hold add second --subject user-3 --reason court").exits(0);
    fs::rename(site.path("unmounted"), site.path("archive")).unwrap();
    run(&site, "prune").exits(0);
    assert!(is_in(&site, "archive", "seq=3\""));
    run(&site, "hold release second --reason over").exits(0);
    run(&site, "prune").exits(0);
    assert!(!is_in(&site, "", "seq=3\""));
}

#[test]
fn nothing_is_removed_while_a_hold_may_be_lost_or_a_state_file_is_damaged() {
    let sound = log_with("[retention]\ndays = 1\nnotice_days = 0");
    run(&sound, "hold add case --actor user-3 --reason court").exits(0);
    sound.collect_sealed(
        "[retention]\ndays = 1\nnotice_days = 0",
        &[corpus(150..200), corpus(200..250)],
    );
    sound.collect(&corpus(250..260));
    sound.configure("[retention]\ndays = 0\nnotice_days = 0");
    for damaged in ["", "holds", "lifecycle"] {
        let site = sound.copy();
        let mut cause = format!("{damaged}.json is damaged");
        if damaged.is_empty() {
            fs::remove_file(files_that_hold(&site.path("data/segments"), "hold_placed").remove(0))
                .unwrap();
            fs::remove_dir_all(site.path("data/cache")).unwrap();
            site.write("data/state/holds.json", "{}");
            cause = "a hold may have been recorded there".into();
        } else {
            site.write(&format!("data/state/{damaged}.json"), "{\"");
        }
        let events = site.events().len();
        run(&site, "erase --subject user-3 --reason asked --yes").exits(1).says(&cause);
        run(&site, "prune").exits(1).says(&cause);
        assert_eq!(site.events().len(), events);
    }
}

#[test]
fn a_state_file_of_any_size_that_the_first_release_wrote_is_read() {
    let site = due_log("");
    let padding = " ".repeat(65 << 20);
    site.write("data/state/lifecycle.json", format!("{{{padding}}}"));
    run(&site, "prune").exits(0).says("Pruned 100 events");
}

#[test]
fn retention_leaves_only_held_lines_in_a_torn_write() {
    let site = log_with("[retention]\ndays = 1\nnotice_days = 0");
    tear(
        &site,
        "{\"blockNumber\":999,\"who\":\"zoe\"}\n{\"blockNumber\":1000,\"who\":\"yan\"}\n",
        2,
    );
    run(&site, "hold add case --subject zoe --reason court").exits(0).says("covers no event");
    run(&site, "erase --text seq=149 --reason seals --yes").exits(0);
    run(&site, "erase --subject zoe --reason asked --yes").exits(0).says("Holds keep 1 line");
    site.configure("[retention]\ndays = 0\nnotice_days = 0");
    run(&site, "prune").exits(0);
    assert!(is_in(&site, "data/set-aside", "zoe") && !is_in(&site, "data/set-aside", "yan"));
}

#[test]
fn the_daemon_records_the_matches_of_each_epoch_without_being_asked() {
    let site = Site::new(&format!("[integrity]\nkey_epoch = '200ms'\n{TCP}"));
    let daemon = site.start();
    run(&site, "hold add case --subject user-3 --reason court").exits(0);
    daemon.send("tcp", &corpus(0..70));
    wait_until("the matches", || ask(&site, "hold list")[0]["recordedBlocks"] == 11);
    daemon.stop();

    // No follower runs during an import, so the next start makes up for it.
    site.run_with_input(&["import"], corpus(70..140).join("\n")).exits(0);
    site.configure(TCP);
    let _daemon = site.start();
    wait_until("the matches", || ask(&site, "hold list")[0]["recordedBlocks"] == 21);
}

#[test]
fn many_wide_holds_make_only_small_records_and_keep_exactly_their_events() {
    let site = Site::new(&format!("[store]\nsegment_size = '200KiB'\n{TCP}"));
    let daemon = site.start();
    for number in 0..30 {
        run(&site, &format!("hold add case-{number} --actor even --reason court")).exits(0);
    }
    let line = |seq: usize| {
        format!(r#"<14>app: {{"action":"a","actor":{{"id":"{}"}}}}"#, ["even", "odd"][seq % 2])
    };
    daemon.send("tcp", &(0..8000).map(line).collect::<Vec<_>>());
    daemon.stop();
    site.start().stop();
    let erasure = ask(&site, "erase --action a --reason asked --yes");
    assert_eq!((&erasure["erasedEntries"], &erasure["heldEntries"]), (&json!(4000), &json!(4000)));
    let ranges = |record: &serde_json::Value| -> usize {
        let held = record["entry"]["metadata"]["held"].as_object().unwrap().values();
        held.map(|ranges| ranges.as_array().unwrap().len()).sum()
    };
    assert!(site.own("holds_matched").iter().map(ranges).max().unwrap() <= 20_030);
    run(&site, "hold release case-0 --reason over").exits(0);
    site.verify(&[], 0);
}

#[test]
fn a_second_daemon_is_refused_although_the_lock_and_the_socket_are_deleted() {
    let site = Site::new(TCP);
    let daemon = site.start();
    fs::remove_file(site.path("data/lock")).unwrap();
    fs::remove_file(site.path("data/control.sock")).unwrap();
    let mut second = Daemon::spawn(site.command(&["run"]));
    assert!(!second.becomes_ready() && second.output().contains("is locked"));
    daemon.send("tcp", &corpus(0..10));
    daemon.stop();
    site.verify(&[], 0);
}

#[test]
fn an_archive_that_is_gone_needs_attention_until_it_is_back() {
    let site = site_with_an_archive();
    site.configure(&format!(
        "[retention]\ndays = 0\nnotice_days = 0\n{ARCHIVED}\n[store]\nsegment_size = '4KiB'\n{TCP}"
    ));
    fs::rename(site.path("archive"), site.path("unmounted")).unwrap();
    let daemon = site.start();
    daemon.send("tcp", &corpus(150..200));
    let status = || run(&site, "status --check");
    wait_for("the problem", || Some(status()).filter(|ran| ran.code == 1)).says("mount it");
    fs::rename(site.path("unmounted"), site.path("archive")).unwrap();
    run(&site, "prune").exits(0);
    status().exits(0);
}

#[test]
#[ignore = "needs faketime"]
fn events_that_a_clock_years_behind_has_sealed_are_aged_from_when_it_was_right_again() {
    let site = Site::new(TCP);
    let retention = "[retention]\ndays = 365";
    site.collect_sealed(retention, &[corpus(0..100)]);
    site.configure(&format!("[store]\nsegment_size = '4KiB'\n{retention}\n{TCP}"));
    // The machine was off for longer than events are kept, and starts with a wrong clock.
    let daemon = site.start_at("-3650d");
    let seals = site.own("segment_sealed").len();
    daemon.send("tcp", &corpus(100..200));
    wait_until("the seal", || site.own("segment_sealed").len() > seals);
    daemon.stop();
    let daemon = site.start_at("+400d");
    let status = || site.run_at("+400d", &["status", "--check"]);
    wait_until("the pause", || status().stdout.contains("is paused"));
    site.run_at("+400d", &["prune"]).exits(0).says("The clock was wrong");
    assert!(!status().stdout.contains("is paused"));
    daemon.stop();
    assert!(is_in(&site, "data/segments", "seq=101\""));
    assert!(!is_in(&site, "data/segments", "seq=1\""));
    site.run_at("+764d", &["prune"]).exits(0);
    assert!(is_in(&site, "data/segments", "seq=101\""));
    site.run_at("+766d", &["prune"]).exits(0);
    assert!(!is_in(&site, "data/segments", "seq=101\""));
    site.run_at("+766d", &["verify", "--no-record"]).exits(0);
}

#[test]
#[ignore = "needs faketime"]
fn a_log_that_began_under_a_wrong_clock_is_aged_from_the_step_that_put_it_right() {
    let site =
        Site::new(&format!("[store]\nsegment_size = '4KiB'\n[retention]\ndays = 365\n{TCP}"));
    let mut command =
        site.command_under(&at_offset("").each_ref().map(String::as_str)[..3], &["run"]);
    command
        .env("FAKETIME_TIMESTAMP_FILE", site.write("clock", "-3650d"))
        .env("FAKETIME_NO_CACHE", "1");
    let daemon = Daemon::start(command);
    daemon.send("tcp", &corpus(0..100));
    wait_until("a seal", || !site.own("segment_sealed").is_empty());
    fs::rename(site.write("next", "+0"), site.path("clock")).unwrap();
    run(&site, "prune").exits(0).says("Nothing to prune");
    daemon.stop();
    assert_eq!(events_by(&site, "user-"), 100);
}

#[test]
fn a_restore_keeps_a_held_event_whose_erasure_was_never_carried_out_and_no_other() {
    for was_carried_out in [false, true] {
        let site = log_with("[backup]\ndestination = 'backup'");
        run(&site, "backup").exits(0);
        let segment = site.segments().remove(1);
        let before = fs::read(&segment).unwrap();
        run(&site, "erase --subject user-3 --reason asked --yes").exits(0);
        if !was_carried_out {
            fs::write(&segment, before).unwrap();
        }
        run(&site, "hold add case --subject user-3 --reason court").exits(0);
        fs::remove_file(&segment).unwrap();
        run(&site, "restore").exits(0);
        assert_eq!(is_in(&site, "data/segments", "seq=52\""), !was_carried_out);
    }
}

#[test]
fn a_mistyped_hold_warns_although_an_export_has_recorded_the_same_mistake() {
    let site = log_with("");
    run(&site, "export --subject usr-3").exits(0);
    run(&site, "hold add case --subject usr-3 --reason court").exits(0).says("covers no event");
    let placed = run(&site, "hold add other --subject user-3 --reason court").exits(0);
    assert_eq!(placed.stderr, "");
}
