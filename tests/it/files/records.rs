//! How a followed file's lines become entries, also across a kill.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::json;

use super::*;

const AUDIT_LOG: &str = "logs/audit.log";

fn audit_record(kind: &str, serial: u32) -> String {
    format!("type={kind} msg=audit(1769817600.000:{serial}): pid=7 auid=1000 res=success")
}

fn audit_event(kinds: &[&str], serial: u32) -> String {
    kinds.iter().map(|kind| audit_record(kind, serial)).collect::<Vec<_>>().join("\n")
}

fn append_audit(site: &Site, records: &[(&str, u32)]) {
    let lines = records.iter().map(|(kind, serial)| audit_record(kind, *serial) + "\n");
    append(site, AUDIT_LOG, lines.collect::<String>());
}

fn auditd_site() -> Site {
    let site = site(&[LOG], "");
    site.configure(&format!("[[listen]]\nname = 'app'\ntype = 'auditd'\npath = '{AUDIT_LOG}'"));
    site
}

#[test]
fn a_line_without_its_end_is_held_back_until_it_has_one_or_its_file_is_finished() {
    let site = site(&[LOG], "max_size = 64");
    append(&site, LOG, format!("\u{feff}first\r\n\n{}\nhalf of", "x".repeat(200_000)));
    let daemon = site.start();
    site.wait_for_events(2);
    daemon.stop();
    assert_eq!(site.events().len(), 2);

    let _daemon = site.start();
    append(&site, LOG, " a line\nnever ended");
    site.wait_for_events(3);
    copy_and_truncate(&site, LOG, "logs/app.log.1");
    let events = site.wait_for_events(4);
    assert_eq!(raws(&events), ["first", &"x".repeat(64), "half of a line", "never ended"]);
    let truncated: Vec<_> = events.iter().map(|event| event["truncated"] == true).collect();
    assert_eq!(truncated, [false, true, false, true]);
    let source = &events[2]["source"];
    assert_eq!([&source["offset"], &source["end"]], [200_012, 200_027]);
}

#[test]
fn dates_without_a_year_lie_before_the_last_change_and_utf16_is_read() {
    let site = site(&[LOG], "timezone = 'UTC'");
    let lines = "\u{feff}Feb  3 10:00:00 web1 shop: für\nJan  9 10:00:00 web1 shop: later\n";
    append(&site, LOG, Vec::from_iter(lines.encode_utf16().flat_map(u16::to_le_bytes)));
    let tenth_of_january_2020 = UNIX_EPOCH + Duration::from_secs(1_578_614_400);
    File::open(site.path(LOG)).unwrap().set_modified(tenth_of_january_2020).unwrap();
    let _daemon = site.start();
    let events = site.wait_for_events(2);
    let read = Vec::from_iter(events.iter().map(|it| json!([it["timestamp"], it["description"]])));
    let expected = [["2019-02-03T10:00:00Z", "für"], ["2020-01-09T10:00:00Z", "later"]];
    assert_eq!(json!(read), json!(expected));
}

#[test]
fn entries_that_were_stored_after_the_last_save_are_not_repeated() {
    let site = site(&[LOG], "multiline = '^\\s'\ndrop = 'chatter'");
    append(&site, LOG, text(0..200));
    let daemon = site.start();
    site.wait_for_events(200);
    let mut earlier: Value = serde_json::from_slice(&fs::read(site.path(STATE)).unwrap()).unwrap();
    append(&site, LOG, "failure\n  at one\n\n  at two\nchatter\nlast\n");
    wait_for_record(&site, "last");
    daemon.kill();

    // As if the kill had come before any save of what was stored.
    earlier["files"][0]["stored"] = json!([]);
    earlier["unsavedFrom"] = json!(0);
    site.write(STATE, earlier.to_string());
    append(&site, LOG, "new\n");
    let _daemon = site.start();
    let events = wait_for_record(&site, "new");
    assert_eq!(raws(&events)[199..], [&line(199), "failure\n  at one\n  at two", "last", "new"]);
}

#[test]
fn an_audit_event_is_one_entry_across_other_events_a_rotation_and_a_kill() {
    let site = auditd_site();
    append_audit(&site, &[("USER_LOGIN", 1), ("SYSCALL", 2), ("SYSCALL", 3), ("PROCTITLE", 2)]);
    rename(&site, AUDIT_LOG, "logs/audit.log.1");
    append_audit(&site, &[("PROCTITLE", 3), ("USER_END", 4)]);
    let daemon = site.start();
    site.wait_for_events(4);
    daemon.kill();

    let path = "data/state/auditd-app.json";
    let mut state: Value = serde_json::from_slice(&fs::read(site.path(path)).unwrap()).unwrap();
    for file in state["files"].as_array_mut().unwrap() {
        file["stored"] = json!([]);
        file["isComplete"] = json!(false);
    }
    state["unsavedFrom"] = json!(0);
    site.write(path, state.to_string());
    append_audit(&site, &[("USER_END", 5)]);
    let _daemon = site.start();
    let events = wait_for_record(&site, &audit_record("USER_END", 5));
    let whole = ["SYSCALL", "PROCTITLE"];
    let expected = [
        audit_record("USER_LOGIN", 1),
        audit_event(&whole, 2),
        audit_event(&whole, 3),
        audit_record("USER_END", 4),
        audit_record("USER_END", 5),
    ];
    assert_eq!(raws(&events), expected);
    assert_ne!(events[2]["source"]["continued"][0]["fileId"], events[2]["source"]["fileId"]);
    assert_no_gap(&site);
}

#[test]
fn a_stop_leaves_an_open_audit_event_for_the_next_start() {
    let site = auditd_site();
    append_audit(&site, &[("USER_LOGIN", 1)]);
    let daemon = site.start();
    site.wait_for_events(1);
    // The daemon sees the two records only together with the signal.
    daemon.signal(rustix::process::Signal::STOP);
    append_audit(&site, &[("SYSCALL", 2), ("USER_END", 3)]);
    daemon.signal(rustix::process::Signal::TERM);
    daemon.signal(rustix::process::Signal::CONT);
    daemon.stop();

    append_audit(&site, &[("PROCTITLE", 2), ("USER_END", 4)]);
    let _daemon = site.start();
    let events = wait_for_record(&site, &audit_record("USER_END", 4));
    let expected = [
        audit_record("USER_LOGIN", 1),
        audit_event(&["SYSCALL", "PROCTITLE"], 2),
        audit_record("USER_END", 3),
        audit_record("USER_END", 4),
    ];
    assert_eq!(raws(&events), expected);
}
