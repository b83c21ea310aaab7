//! Erasure, and the holds that stop it.

use std::fs;

use super::{ask, events_by, log_with, run};
use crate::support::{Forger, corpus, files_that_hold, files_under, spoil};

#[test]
fn a_dry_run_and_a_missing_yes_change_nothing() {
    let site = log_with("");
    let before = files_under(&site.path("data/segments"));
    assert_eq!(
        ask(&site, "erase --text user-3 --dry-run")["erasedEntries"],
        events_by(&site, "user-3")
    );
    run(&site, "erase --text user-3 --reason asked").exits(2).says("--yes");
    run(&site, "erase --reason asked --yes").exits(2).says("without a filter");
    assert_eq!(files_under(&site.path("data/segments")), before);
}

#[test]
fn the_name_is_left_in_no_file_and_the_log_and_its_proofs_still_hold() {
    for with_daemon in [false, true] {
        let site = log_with("[backup]\ndestination = 'backup'");
        site.write("anchor.txt", run(&site, "checkpoint").stdout);
        let last = site.segments().pop().unwrap();
        let torn = zstd::encode_all(corpus(0..900).join("\n").as_bytes(), 1).unwrap();
        fs::write(&last, [&fs::read(&last).unwrap(), &torn[..torn.len() - 9]].concat()).unwrap();
        let daemon = Some(site.start()).filter(|_| with_daemon);
        run(&site, "export --actor user-3 --format csv").exits(0);
        run(&site, "export --actor user-34 --format csv").exits(0);
        run(&site, "backup").exits(0);
        let count = events_by(&site, "user-3");
        let others = events_by(&site, "user-4");

        let erased = site
            .run(&["erase", "--text", "user-3", "--reason", "request 7 of user-3", "--yes"])
            .exits(0);
        erased.says(&format!("Erased {} events", count + 2)).says("until its next run");
        assert_eq!(files_that_hold(&site.path("data"), "user-3"), Vec::<std::path::PathBuf>::new());
        run(&site, "backup").exits(0);
        assert!(files_that_hold(&site.path("backup"), "user-3").is_empty());
        assert_eq!(events_by(&site, "user-4"), others);
        assert_eq!(run(&site, "search --text user-3 --format jsonl").exits(0).stdout, "");

        let report = site.verify(&["--anchor", "anchor.txt", "--backup"], 0);
        assert_eq!(report["erasedEntries"], count + 2);
        run(&site, "verify --no-record").exits(0).says("request 7 of [withheld]");
        let block =
            site.lines().iter().find(|line| line["erased"].is_string()).unwrap()["blockNumber"]
                .to_string();
        site.run(&["prove", &block]).exits(0).says(&format!("index {block}"));
        daemon.map(|daemon| daemon.stop());
    }
}

#[test]
fn erasing_an_id_spares_the_recorded_export_of_a_longer_one() {
    let site = log_with("");
    run(&site, "export --actor user-3 --format csv").exits(0);
    run(&site, "export --actor user-34 --format csv").exits(0);
    assert_eq!(ask(&site, "erase --actor user-3 --reason asked --yes")["recordedQueries"], 1);
    assert_eq!(
        site.own("audit_exported")[0]["entry"]["metadata"]["filter"]["actorIds"][0],
        "user-34"
    );
}

#[test]
fn a_hold_keeps_what_it_matches_past_and_future_and_nothing_else_until_released() {
    let site = log_with("");
    run(&site, "hold add case-1 --actor user-3 --action login_failed --reason court").exits(0);
    run(&site, "hold add case-1 --reason court").exits(2).says("in force already");
    site.collect(&corpus(150..400));
    let is_held = |event: &&serde_json::Value| {
        event["actor"]["id"] == "user-3" && event["action"] == "login_failed"
    };
    let held = site.events().iter().filter(is_held).count();
    assert!(held > 5);
    assert_eq!(ask(&site, "hold list")[0]["name"], "case-1");

    // The hold's own filter names the person, and stays with it.
    assert_eq!(ask(&site, "erase --text user-3 --dry-run")["holds"]["case-1"], held + 1);
    run(&site, "erase --text user-3 --reason asked --yes").exits(0).says("The hold case-1 keeps");
    assert_eq!(events_by(&site, "user-3"), held);
    site.verify(&[], 0);

    run(&site, "hold release case-2 --reason over").exits(2).says("did you mean case-1");
    run(&site, "hold release case-1 --reason over").exits(0);
    run(&site, "erase --text user-3 --reason asked --yes").exits(0);
    assert!(files_that_hold(&site.path("data"), "user-3").is_empty());
    assert_eq!(site.verify(&[], 0)["verdict"], "lawfully_removed");
}

#[test]
fn an_erasure_under_a_hold_is_tampering_though_root_records_and_signs_it() {
    let site = log_with("");
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    let mut forger = Forger::open(&site);
    let block = forger.find(r#""id":"user-3""#);
    forger.erase(block);
    forger.append(
        "control",
        "entries_erased",
        serde_json::json!({"ranges": [[block, block]], "by": "root", "reason": "x"}),
    );
    forger.resign();
    forger.save();
    assert_eq!(site.verify(&[], 1)["findings"][0]["type"], "unlawful_erasure");
}

#[test]
fn holds_and_erasure_reach_into_a_retired_log() {
    let site = log_with("");
    run(&site, "hold add case --actor user-2 --reason court").exits(0);
    run(&site, "retire --reason cloned --yes").exits(0);
    run(&site, "acknowledge --reason cloned").exits(0);
    let erasure = ask(&site, "erase --actor user-2 --reason asked --yes");
    assert_eq!(
        erasure["erasedEntries"], erasure["recordedQueries"],
        "only the retired log's copy of the filter"
    );
    run(&site, "erase --text user-3 --reason asked --yes").exits(0);
    assert!(files_that_hold(&site.path("data"), "user-3").is_empty());
    assert!(!files_that_hold(&site.path("data/previous"), "user-2").is_empty());
    site.verify(&[], 0);
}

#[test]
fn what_is_unreadable_is_reported_by_an_erasure_and_covered_by_a_hold() {
    let site = log_with("[backup]\ndestination = 'backup'");
    run(&site, "backup").exits(0);
    spoil(&site.segments()[1]);
    run(&site, "erase --actor user-3 --dry-run").exits(1).says("the unreadable part of segments/");
    run(&site, "hold add case --actor user-3 --reason court").exits(0);
    run(&site, "restore").exits(0);
    assert_eq!(ask(&site, "erase --actor user-3 --reason asked --yes")["erasedEntries"], 0);
}
