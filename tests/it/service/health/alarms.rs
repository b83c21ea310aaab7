use std::fs;

use super::{ENDED, QUICK, STARTED, chained, wait_for_chained};
use crate::{
    support::{Site, TCP, corpus, wait_until},
    web::client::edit_segment,
};

const ALARM: &str = "audit_integrity_compromised";
const STANDS: &str = "stands until `sealspool verify` passes";

fn lose_all_but_the_log(site: &Site) {
    for folder in ["data/state", "data/cursors", "data/cache"] {
        let _ = fs::remove_dir_all(site.path(folder));
    }
}

/// A stopped log with an altered entry, which its next start finds. Returns the segment's name and
/// its true bytes too.
fn altered_log() -> (Site, std::path::PathBuf, Vec<u8>) {
    let site = Site::new("");
    site.collect_sealed(QUICK, &[corpus(0..100)]);
    // This pass waits in state/, and is chained after the alarm that the start raises.
    site.run(&["verify"]).exits(0);
    let holds_entry = |path: &&std::path::PathBuf| {
        let lines = zstd::decode_all(fs::File::open(path).unwrap()).unwrap();
        String::from_utf8(lines).unwrap().contains("user-3")
    };
    let segment = site.segments().iter().find(holds_entry).unwrap().clone();
    let bytes = fs::read(&segment).unwrap();
    edit_segment(&segment, "user-3", "user-4");
    fs::remove_dir_all(site.path("data/cache")).unwrap();
    (site, segment, bytes)
}

#[test]
fn an_alarm_stands_through_a_crash_and_the_loss_of_state_until_a_later_verification_passes() {
    let (site, segment, bytes) = altered_log();
    let daemon = site.start();
    site.run(&["status", "--check"]).exits(1).says(STANDS).says("The log is damaged");
    wait_for_chained(&site, STARTED, "alarm");
    daemon.kill();
    fs::write(segment, bytes).unwrap();
    lose_all_but_the_log(&site);
    site.run(&["status"]).says(STANDS);

    let daemon = site.start();
    assert_eq!(site.own(ALARM).len(), 1);
    site.run(&["verify", "--no-record"]).exits(0);
    site.run(&["status", "--check"]).exits(1).says(STANDS);
    daemon.stop();
    site.run(&["status"]).says(STANDS);

    site.run(&["verify"]).exits(0);
    assert!(!site.run(&["status"]).stdout.contains(STANDS));
    let _daemon = site.start();
    site.run(&["status", "--check"]).exits(0);
    wait_for_chained(&site, ENDED, "alarm");
    assert_eq!(chained(&site, STARTED, "alarm").len(), 1);
}

#[test]
fn an_acknowledgement_answers_an_alarm_about_the_files() {
    let (site, ..) = altered_log();
    let _daemon = site.start();
    site.run(&["status", "--check"]).exits(1).says(STANDS);
    site.run(&["acknowledge", "--reason", "a bad disk"]).exits(0);
    site.run(&["status", "--check"]).exits(0);
}

#[test]
fn a_check_of_the_log_alone_does_not_answer_an_alarm_about_the_backup() {
    let site = Site::new(&format!("{TCP}[backup]\ndestination = 'backup'\n"));
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..20));
    site.wait_for_events(20);
    site.run(&["backup"]).exits(0);
    edit_segment(&site.path("backup/segments/00000000000000000000.jsonl.zst"), "user-3", "user-4");
    site.run(&["verify", "--backup"]).exits(1);
    site.run(&["verify"]).exits(0);
    site.run(&["status", "--check"]).exits(1).says("until `sealspool verify --backup` passes");
    site.run(&["backup", "--full"]).exits(0);
    site.run(&["verify", "--backup"]).exits(0);
    site.run(&["status", "--check"]).exits(0);
}

#[test]
fn a_sender_can_neither_raise_nor_answer_an_alarm() {
    let (alarmed, ..) = altered_log();
    let calm = Site::new(TCP);
    let daemons = [alarmed.start(), calm.start()];
    calm.run(&["verify"]).exits(0);
    let mut pass = calm.own("audit_verified")[0]["entry"].take();
    pass["metadata"]["totalEntries"] = 1_000_000.into();
    let alarm = alarmed.own(ALARM)[0]["entry"].take();
    for ((site, daemon), body) in [&alarmed, &calm].into_iter().zip(&daemons).zip([pass, alarm]) {
        let before = site.events().len();
        let line = format!("<110>1 - h app - - - {body}");
        daemon.send("tcp", std::slice::from_ref(&line));
        site.run_with_input(&["import", "-"], format!("{line}\n")).exits(0);
        wait_until("the imitations", || site.events().len() == before + 2);
        assert_eq!(site.events()[before]["action"], body["action"]);
    }
    alarmed.run(&["status", "--check"]).exits(1).says(STANDS);
    calm.run(&["status", "--check"]).exits(0);

    drop(daemons);
    [&alarmed, &calm].into_iter().for_each(lose_all_but_the_log);
    alarmed.run(&["status"]).says(STANDS);
    calm.run(&["status"]).says("none unanswered");
}
