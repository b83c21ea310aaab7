use std::fs;

use super::{ENDED, QUICK, STARTED, fails_with, part, passes, wait_for_chained};
use crate::{
    service::{faults::inject, metric},
    support::{Receiver, Site, TCP, corpus, wait_until},
    web::client::{Http, WEB},
};

const BACKUP: &str = "[backup]\ndestination = 'backup'\n";

/// Moves the time in a record of `state/` into the year 2020.
fn backdate(site: &Site, file: &str, member: &str) {
    let text = fs::read_to_string(site.path(file)).unwrap();
    let time = regex::Regex::new(&format!(r#""{member}": ?"[^"]+""#)).unwrap();
    assert!(time.is_match(&text), "{text}");
    site.write(file, &*time.replace(&text, format!(r#""{member}": "2020-01-01T00:00:00Z""#)));
}

#[test]
fn a_new_idle_install_passes_and_status_and_the_metrics_list_the_same_parts() {
    let siem = Receiver::start();
    let alert = "[[alert]]\nname = 'bans'\nfilter = { actions = ['user_banned'] }\n\
                 program = ['/bin/true']\n";
    let retention = "[retention]\ndays = 30\n";
    let forward = siem.table("siem", "cef");
    let site = Site::new(&format!("{TCP}{forward}{alert}{BACKUP}{retention}{WEB}"));
    let daemon = site.start();
    let status = site.run(&["status", "--json", "--check"]).exits(0).json();
    let page = Http::to(&daemon).get("/metrics").text;
    let mut kinds = Vec::new();
    for part in status["parts"].as_array().unwrap() {
        let name = format!("sealspool_part_problem{{kind={},part={}", part["kind"], part["name"]);
        assert_eq!(metric(&page, &name), 0.0);
        kinds.push(part["kind"].as_str().unwrap());
    }
    kinds.dedup();
    assert_eq!(
        kinds.join(" "),
        "verification alarm daemon disk listener destination alert backup retention index"
    );
    assert_eq!(page.matches("# EOF").count(), 1);
    site.run(&["status"]).says("Backup       waits for the first backup");
}

#[test]
fn a_backup_that_is_never_made_overdue_or_unknown_needs_attention() {
    let site = Site::new(&format!("[integrity]\nmax_backup_age = '1ms'\n{TCP}{BACKUP}{WEB}"));
    let daemon = site.start();
    site.run(&["backup", "--destination", "elsewhere"]).exits(0);
    site.run(&["status", "--check"]).exits(1).says("overdue: it was never made");
    site.configure(&format!("{QUICK}{TCP}{BACKUP}{WEB}"));
    site.run(&["reload"]).exits(0);
    site.run(&["backup", "--destination", "elsewhere/../backup/"]).exits(0);
    site.run(&["status", "--check"]).exits(0);
    assert!(part(&site, "backup")["lastProgressAt"].is_string());

    fs::remove_file(site.path("data/state/backups.json")).unwrap();
    site.run(&["backup"]).exits(0);
    backdate(&site, "data/state/backups.json", "at");
    site.run(&["status", "--check"]).exits(1).says("days ago, and max_backup_age is 2 days");
    let page = Http::to(&daemon).get("/metrics").text;
    assert_eq!(metric(&page, r#"sealspool_part_problem{kind="backup""#), 1.0);
    wait_for_chained(&site, STARTED, "backup");
    site.write("data/state/backups.json", "[{");
    site.run(&["status", "--check"]).exits(1).says("last backup is unknown");
    fs::remove_file(site.path("data/state/backups.json")).unwrap();
    site.run(&["backup"]).exits(0);
    site.run(&["status", "--check"]).exits(0);
    wait_for_chained(&site, ENDED, "backup");
}

#[test]
fn a_verification_that_is_overdue_or_unknown_needs_attention() {
    let site = Site::new(TCP);
    let daemon = site.start();
    site.run(&["verify"]).exits(0);
    backdate(&site, "data/state/verification.json", "verifiedAt");
    site.run(&["status", "--check"]).exits(1).says("Verification is overdue: last");
    site.write("data/state/verification.json", "");
    site.run(&["status", "--check"]).exits(1).says("last verification is unknown");
    site.run(&["verify"]).exits(0);
    site.run(&["status", "--check"]).exits(0);

    daemon.stop();
    fs::remove_dir_all(site.path("data/state")).unwrap();
    site.run(&["status"]).says("last passed");
}

#[test]
fn restarts_do_not_hide_that_a_log_was_never_verified() {
    let site = Site::new(&format!("[integrity]\nmax_verification_age = '1ms'\n{TCP}"));
    site.start().stop();
    site.start().stop();
    site.run(&["status"]).says("Verification is overdue: never");
}

#[test]
fn an_index_that_cannot_be_written_needs_attention() {
    let site = Site::new(&format!("{QUICK}[store]\nsegment_size = '4KiB'\n{TCP}"));
    site.collect(&corpus(0..100));
    let _ = fs::remove_dir_all(site.path("data/index"));
    site.write("data/index", "in the way");
    let _daemon = site.start();
    fails_with(&site, "The index is not kept up").says("Not a directory");
    wait_for_chained(&site, STARTED, "index");
    fs::remove_file(site.path("data/index")).unwrap();
    passes(&site);
    assert!(part(&site, "index")["lastProgressAt"].is_string());
    wait_for_chained(&site, ENDED, "index");
}

#[test]
fn a_destination_that_a_reload_could_not_start_needs_attention() {
    let siem = Receiver::start();
    let site = Site::new(TCP);
    let _daemon = site.start();
    let obstacle = site.path("data/state/start-of-forward-siem.json");
    fs::create_dir_all(&obstacle).unwrap();
    site.configure(&format!("{TCP}{}", siem.table("siem", "cef")));
    site.run(&["reload"]).says("siem is configured, but could not be started");
    site.run(&["status", "--check"]).exits(1).says("siem is configured, but could not be started");
    fs::remove_dir(obstacle).unwrap();
    site.run(&["reload"]).exits(0);
    passes(&site);
}

#[test]
fn a_daemon_that_does_not_answer_needs_attention() {
    let site = Site::new(TCP);
    site.start().stop();
    let socket = std::os::unix::net::UnixListener::bind(site.path("data/control.sock")).unwrap();
    let hang_up = std::thread::spawn(move || drop(socket.accept()));
    site.run(&["status", "--check"]).exits(1).says("The daemon could not be asked");
    hang_up.join().unwrap();
    let _daemon = site.start();
    site.run(&["status", "--check"]).exits(0);
}

#[test]
#[ignore = "needs strace"]
fn an_fsync_that_does_not_return_needs_attention() {
    let site = Site::new(TCP);
    let daemon = site.start();
    let stall = inject(&daemon, "fdatasync", "delay_enter=600s");
    daemon.send("tcp", &corpus(0..1));
    fails_with(&site, "A write to the log has not returned");
    stall.kill();
    passes(&site);
    wait_until("the entry", || site.events().len() == 1);
}
