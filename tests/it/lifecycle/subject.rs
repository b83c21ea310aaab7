//! Erasure hits just the person, finds them wherever bytes lie, and says what it could not clean.

use std::{
    fs,
    io::{Read, Write},
    process::Stdio,
};

use serde_json::{Value, json};

use super::{ask, log_with, retention::due_log, run};
use crate::support::{Site, TCP, corpus, files_that_hold, files_under, open_terminal, spoil};

const ERASE_USER_3: &str = "erase --subject user-3 --reason asked --yes";

fn login(actor: &str, text: &str) -> String {
    format!(r#"<110>1 - h app - - [audit@32473 action="user_login" actorId="{actor}"] {text}"#)
}

fn actors(entries: &[Value]) -> Vec<&str> {
    entries.iter().filter_map(|entry| entry["actor"]["id"].as_str()).collect()
}

fn site_with_namesakes() -> Site {
    let site = Site::new(TCP);
    let namesakes = ["diana@example.com", "ana@example.com.au", "maria.ana@example.com"];
    let mut lines: Vec<_> = namesakes.iter().map(|actor| login(actor, "hello")).collect();
    lines.push(login("ana@example.com", "hello"));
    lines.push(login("admin", "banned <Ana@Example.com>."));
    lines.push(
        r#"<14>app: {"action":"user_deleted","actor":{"id":"hr"},"resource":{"id":"ana@example.com"}}"#
            .into(),
    );
    site.collect(&lines);
    site
}

#[test]
fn an_access_request_and_an_erasure_by_subject_spare_those_with_longer_addresses() {
    let site = site_with_namesakes();
    let request = run(&site, "export --subject ana@example.com --format jsonl").exits(0);
    assert_eq!(actors(&request.json_lines()), ["ana@example.com", "admin", "hr"]);
    run(&site, "export --subject maria.ana@example.com --format jsonl").exits(0);

    let erasure = ask(&site, "erase --subject ANA@example.com --reason asked --yes");
    assert_eq!((&erasure["erasedEntries"], &erasure["nearMatches"]), (&json!(4), &json!(4)));
    assert!(!erasure.to_string().contains("example.com"));
    assert_eq!(
        actors(&site.events()),
        ["diana@example.com", "ana@example.com.au", "maria.ana@example.com"]
    );
    assert_eq!(site.own("audit_exported").len(), 1);
    site.verify(&[], 0);
}

#[test]
fn a_dry_run_shows_whom_a_text_would_hit() {
    let site = site_with_namesakes();
    run(&site, "hold add case --actor maria.ana@example.com --reason court").exits(0);
    let preview = ask(&site, "erase --text ana@example.com --dry-run")["preview"].take();
    let counts = |list: &str| {
        let values = preview[list]["values"].as_array().unwrap().iter();
        values
            .map(|it| format!("{} {}", it["count"], it["value"].as_str().unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        counts("matchedValues"),
        ["3 ana@example.com", "1 ana@example.com.au", "1 diana@example.com"]
    );
    assert_eq!(counts("actors").len(), 5);
    assert_eq!(counts("actions"), ["4 user_login", "1 user_deleted"]);
    run(&site, "erase --text ana@example.com --dry-run").says("1  diana@example.com").says("1  hr");
}

#[test]
fn a_record_that_is_not_utf8_is_found_with_and_without_the_index_and_erased() {
    let site = Site::new(TCP);
    let record = b"<110>1 - h app - - [audit@32473 action=\"a\" description=\"d\"] Jos\xe9 <ana@example.com>\n";
    site.run_with_input(&["import"], [record, corpus(0..2000).join("\n").as_bytes()].concat())
        .exits(0);
    assert!(site.events()[0]["rawBase64"].is_string());
    for has_index in [true, false] {
        assert_eq!(site.path("data/index").exists(), has_index);
        for filter in ["--text ana@example.com", "--subject josé"] {
            let found = run(&site, &format!("search {filter} --format jsonl")).exits(0);
            assert_eq!(found.json_lines().len(), 1, "{filter}");
        }
        let _ = fs::remove_dir_all(site.path("data/index"));
    }
    run(&site, "erase --subject ana@example.com --reason asked --yes").exits(0);
    assert_eq!(site.events().len(), 2000);
}

/// Appends a frame of these lines that lacks its last `cut` bytes, as a power cut leaves it.
pub(super) fn tear(site: &Site, lines: &str, cut: usize) {
    let last = site.segments().pop().unwrap();
    let mut compressor = zstd::bulk::Compressor::new(1).unwrap();
    compressor.include_checksum(true).unwrap();
    let frame = compressor.compress(lines.as_bytes()).unwrap();
    fs::write(&last, [&fs::read(&last).unwrap(), &frame[..frame.len() - cut]].concat()).unwrap();
}

#[test]
fn a_name_that_is_only_in_a_torn_write_goes_and_the_other_lines_stay() {
    for is_retired in [false, true] {
        let site = log_with("");
        tear(
            &site,
            "{\"blockNumber\":999,\"who\":\"zoe\"}\n{\"blockNumber\":1000,\"who\":\"yan\"}\n",
            2,
        );
        if is_retired {
            run(&site, "retire --reason cloned --yes").exits(0);
        }
        run(&site, "erase --subject zoe --reason asked --yes").exits(0).says("set-aside/");
        assert!(files_that_hold(&site.path("data"), "\"zoe\"").is_empty());
        assert_eq!(files_that_hold(&site.path("data"), "\"yan\"").len(), 1);
        assert_eq!(site.own("audit_evidence_cleaned").len(), 1);
    }
}

#[test]
fn unreadable_bytes_that_a_hold_may_cover_stay_and_are_named() {
    let site = log_with("");
    tear(&site, &(corpus(0..50).join("\n") + "\n"), 40);
    run(&site, "hold add case --actor user-5 --reason court").exits(0);
    let evidence = files_under(&site.path("data/set-aside"));
    run(&site, ERASE_USER_3).exits(1).says("set-aside/").says("a hold may cover them");
    assert_eq!(files_under(&site.path("data/set-aside")), evidence);
    run(&site, "hold release case --reason over").exits(0);
    run(&site, ERASE_USER_3).exits(0);
    assert_ne!(files_under(&site.path("data/set-aside")), evidence);
}

#[test]
fn the_archive_is_cleaned_although_the_stub_is_lost_and_another_copy_cannot_be_read() {
    let site = due_log("archive = 'archive'");
    run(&site, "prune").exits(0);
    fs::remove_file(&site.segments()[1]).unwrap();
    run(&site, "acknowledge --reason disk").exits(0);
    let first_copy = files_under(&site.path("archive")).into_keys().next().unwrap();
    fs::rename(&first_copy, site.path("away")).unwrap();
    std::os::unix::fs::symlink("/dev/null", &first_copy).unwrap();

    let name = first_copy.file_name().unwrap().to_str().unwrap();
    run(&site, ERASE_USER_3).exits(1).says(&format!("{name}, which was not searched"));
    assert_eq!(files_that_hold(&site.path(""), "user-3"), [site.path("away")]);

    fs::rename(site.path("away"), &first_copy).unwrap();
    run(&site, ERASE_USER_3).exits(0);
    assert!(files_that_hold(&site.path(""), "user-3").is_empty());
}

#[test]
fn an_archive_that_no_configuration_names_is_not_taken_for_clean() {
    let site = due_log("archive = 'archive'");
    run(&site, "prune").exits(0);
    site.configure("");
    run(&site, ERASE_USER_3).exits(1).says("no configuration names it");
    assert!(files_that_hold(&site.path("data"), "user-3").is_empty());
}

#[test]
fn other_files_that_name_the_person_are_named_and_caches_are_deleted() {
    let sound = due_log("archive = 'archive'");
    let segment = fs::read(&sound.segments()[0]).unwrap();
    run(&sound, "prune").exits(0);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(b"1,login,user-3\n").unwrap();
    let gzip = gzip.finish().unwrap();
    let foreign: [(&str, &[u8]); 6] = [
        ("data/segments/copy.bak", &segment),
        ("data/export.csv.gz", &gzip),
        ("data/state/notes.json", br#"{"who":"\u0075ser-3"}"#),
        ("data/export.jsonl", br#"{"rawBase64":"6SB1c2VyLTM="}"#),
        ("data/unknown.xz", b"\xfd7zXZ\0\x01\x02"),
        ("archive/older.zst", &segment),
    ];
    let site = sound.copy();
    for (name, content) in foreign {
        site.write(name, content);
    }
    site.write("data/readme.txt", "user-34 looks after this folder\n");
    let named = run(&site, &format!("{ERASE_USER_3} --json")).exits(1).json()["notCleaned"].take();
    assert_eq!(named.as_array().unwrap().len(), foreign.len(), "{named}");
    for (name, content) in foreign {
        assert!(named.to_string().contains(name.rsplit('/').next().unwrap()), "{name}: {named}");
        assert_eq!(fs::read(site.path(name)).unwrap(), content);
    }

    let copies = files_under(&sound.path("archive")).into_keys().next().unwrap();
    fs::write(copies.with_file_name(".tmp-1"), &segment).unwrap();
    sound.write("data/cache/leftover", &segment);
    run(&sound, ERASE_USER_3).exits(0);
    assert!(files_that_hold(&sound.path(""), "user-3").is_empty());
}

#[test]
fn the_index_of_a_lost_segment_does_not_keep_the_name() {
    let site = log_with("");
    site.run_with_input(&["import"], "<14>app: one more\n").exits(0);
    fs::remove_file(&site.segments()[1]).unwrap();
    run(&site, "acknowledge --reason disk").exits(0);
    assert!(!files_that_hold(&site.path("data/index"), "user-3").is_empty());
    run(&site, ERASE_USER_3).exits(0).says("which the log has lost");
    assert!(files_that_hold(&site.path("data"), "user-3").is_empty());
}

#[test]
fn a_reason_that_names_the_person_and_can_never_be_erased_is_named() {
    let site = log_with("");
    site.run(&["hold", "add", "case", "--host", "db", "--reason", "claim by User-3"]).exits(0);
    run(&site, ERASE_USER_3).exits(1).says("hold_placed is a control entry");
    run(&site, "erase --subject user-4 --reason asked --yes").exits(0);
}

#[test]
fn a_replaced_segment_loses_the_person_and_expires_with_its_segment() {
    let kept = "[backup]\ndestination = 'backup'\n[retention]\ndays = 1\nnotice_days = 0";
    let site = log_with(kept);
    run(&site, "backup").exits(0);
    spoil(&site.segments()[1]);
    run(&site, "restore").exits(0);
    run(&site, ERASE_USER_3).exits(0);
    assert!(files_that_hold(&site.path("data"), "user-3").is_empty());

    run(&site, "prune").exits(0);
    assert_eq!(files_under(&site.path("data/set-aside")).len(), 1);
    site.configure("[retention]\ndays = 0\nnotice_days = 0");
    assert_eq!(ask(&site, "prune --dry-run")["setAside"].as_array().unwrap().len(), 1);
    run(&site, "prune").exits(0).says("in set-aside/");
    assert!(files_under(&site.path("data/set-aside")).is_empty());
}

#[test]
fn a_user_is_not_found_in_the_record_of_an_export_of_that_category() {
    let site = log_with("");
    run(&site, "export --category admin").exits(0);
    assert_eq!(ask(&site, "erase --actor admin --dry-run")["erasedEntries"], 0);
}

#[test]
fn an_escaped_address_is_found_with_the_index_too() {
    let site = Site::new("");
    let lines = [vec!["<14>web: GET /reset?email=zoe%40example.com".into()], corpus(0..2000)];
    site.run_with_input(&["import"], lines.concat().join("\n")).exits(0);
    assert!(site.path("data/index").exists());
    let found = run(&site, "search --subject zoe@example.com --format jsonl").exits(0);
    assert_eq!(found.json_lines().len(), 1);
}

#[test]
fn the_prompt_shows_whom_it_hits_and_nobody_who_arrives_meanwhile_is_erased() {
    let site = Site::new(TCP);
    let daemon = site.start();
    daemon.send("tcp", &[login("ana@example.com", "hello")]);
    site.wait_for_events(1);
    let (mut screen, device) = open_terminal();
    let mut command = site.command(&["erase", "--text", "ana@example.com", "--reason", "asked"]);
    command.stdin(device.try_clone().unwrap()).stderr(device).stdout(Stdio::null());
    let mut erase = command.spawn().unwrap();
    drop(command);
    let mut shown = String::new();
    while !shown.contains("[y/N]") {
        let mut byte = [0];
        screen.read_exact(&mut byte).unwrap();
        shown.push(byte[0].into());
    }
    assert!(shown.contains("1  ana@example.com\n") && shown.contains("Erase 1 event?"), "{shown}");
    daemon.send("tcp", &[login("diana@example.com", "hello")]);
    site.wait_for_events(2);
    screen.write_all(b"y\n").unwrap();
    assert!(erase.wait().unwrap().success());
    assert_eq!(actors(&site.events()), ["diana@example.com"]);
}
