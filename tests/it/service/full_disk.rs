//! Commands and signals on a full disk.

use std::{
    io::Write,
    net::TcpStream,
    process::{Child, Stdio},
};

use rustix::process::Signal;

use super::{
    faults::{SmallDisk, inject},
    health::{ENDED, QUICK, STARTED, chained, fails_with, passes, wait_for_chained},
};
use crate::support::{Daemon, Ran, Receiver, Site, TCP, corpus, free_port, wait_for};

const HOLD: &[&str] = &["hold", "add", "late", "--actor", "ana", "--reason", "a dispute"];

/// Runs the commands side by side, and fails instead of hanging if one does not end.
fn run_all(site: &Site, commands: &[&[&str]]) -> Vec<Ran> {
    let spawn = |args: &&[&str]| {
        site.command(args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    };
    let finish = |mut child: Child| {
        wait_for("the command to answer", || child.try_wait().unwrap());
        Ran::from(child.wait_with_output().unwrap())
    };
    Vec::from_iter(commands.iter().map(spawn)).into_iter().map(finish).collect()
}

/// Sends more than fits into the last block of the open segment.
fn hold_up_the_writer(daemon: &Daemon) {
    let mut stream = TcpStream::connect(daemon.address("tcp")).unwrap();
    stream.write_all((corpus(0..300).join("\n") + "\n").as_bytes()).unwrap();
    daemon.wait_for_output("is full");
}

#[test]
#[ignore = "needs the right to mount"]
fn with_no_byte_left_every_command_answers_and_what_was_refused_is_never_done() {
    let siem = Receiver::start();
    let config = format!("{QUICK}[retention]\ndays = 30\n{}{TCP}", siem.table("siem", "cef"));
    let site = Site::new(&config);
    let disk = SmallDisk::mount(&site);
    let daemon = site.start();
    site.write("old.log", "<14>app: imported\n");
    disk.leave(0);
    hold_up_the_writer(&daemon);

    site.configure(&format!("{config}{}", TCP.replace("name = 'tcp'", "name = 'new'")));
    let refused: [&[&str]; 8] = [
        HOLD,
        &["prune"],
        &["erase", "--actor", "user-3", "--reason", "a request", "--yes"],
        &["replay", "siem", "--from-block", "0"],
        &["review", "--by", "Reviewer"],
        &["token", "create", "late", "--role", "viewer"],
        &["import", "old.log"],
        &["reload"],
    ];
    for ran in run_all(&site, &refused) {
        ran.exits(74).says("free some space");
    }
    for ran in run_all(&site, &[&["verify"], &["export", "--action", "logout"]]) {
        ran.exits(0).says("not recorded").says("free some space");
    }
    for ran in run_all(&site, &[&["prune", "--dry-run"], &["hold", "list"]]) {
        ran.exits(0);
    }
    fails_with(&site, "The disk is full");
    daemon.wait_for_output("Problem with disk writes");

    disk.free();
    site.wait_for_events(300);
    passes(&site);
    wait_for_chained(&site, ENDED, "disk");
    assert!(!site.run(&["status"]).stdout.contains("new (tcp"));
    daemon.stop();
    assert_eq!(chained(&site, STARTED, "disk").len(), 1);
    assert_eq!(site.events().len(), 300);
    for action in ["hold_placed", "entries_erased", "delivery_replayed", "config_changed"] {
        assert!(site.own(action).is_empty(), "{action}");
    }
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs the right to mount"]
fn signals_work_with_no_byte_left_and_the_outage_is_chained_by_a_later_run() {
    let site = Site::new(&format!("{QUICK}{TCP}"));
    let disk = SmallDisk::mount(&site);
    let mut daemon = site.start();
    wait_for("the file for unchained events", || {
        site.path("data/state/health-unchained.json").metadata().ok().filter(|it| it.len() > 0)
    });
    disk.leave(0);
    hold_up_the_writer(&daemon);
    daemon.wait_for_output("Problem with disk writes");
    daemon.signal(Signal::HUP);
    daemon.wait_for_output("the old one stays in force: the disk of");
    daemon.signal(Signal::TERM);
    assert_eq!(daemon.wait_for_exit(), 74);

    site.write("old.log", "<14>app: imported\n");
    for ran in run_all(&site, &[HOLD, &["prune"], &["import", "old.log"]]) {
        ran.exits(74).says("is full");
    }
    let mut waiting = Daemon::spawn(site.command(&["run"]));
    waiting.wait_for_output("starts when space is freed");
    run_all(&site, &[HOLD]).remove(0).exits(74).says("is full");
    waiting.signal(Signal::TERM);
    assert_eq!(waiting.wait_for_exit(), 74);

    let mut daemon = Daemon::spawn(site.command(&["run"]));
    daemon.wait_for_output("starts when space is freed");
    disk.free();
    assert!(daemon.becomes_ready());
    let end = wait_for_chained(&site, ENDED, "disk");
    assert!(end["metadata"]["durationSeconds"].as_u64().unwrap() >= 5, "{end}");
    assert_eq!(chained(&site, STARTED, "disk").len(), 1);
    daemon.stop();
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs the right to mount"]
fn prune_and_the_problems_own_event_use_the_reserve_and_an_import_does_not() {
    let siem = Receiver::start();
    // A destination that is down keeps automatic pruning from getting there first.
    let dead = format!(
        "[[forward]]\nname = 'dead'\ntype = 'tcp'\naddress = '127.0.0.1:{}'\n",
        free_port()
    );
    let site = Site::new(&format!(
        "{QUICK}[store]\nsegment_size = '4KiB'\n[retention]\ndays = 0\n{dead}{}{TCP}",
        siem.table("siem", "cef")
    ));
    let disk = SmallDisk::mount(&site);
    site.write("old.log", "<14>app: imported\n");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..100));
    site.wait_for_events(100);
    wait_for("a seal", || site.own("segment_sealed").pop());
    disk.leave(8);
    fails_with(&site, "The disk is nearly full");
    siem.wait_for("Problem with disk space");
    disk.leave(4);
    siem.wait_for("Problem with disk writes");
    daemon.wait_for_output("is full; intake waits");
    run_all(&site, &[&["import", "old.log"]]).remove(0).exits(74).says("is full");
    assert!(chained(&site, ENDED, "disk").is_empty(), "a full disk has not become less than low");

    site.run(&["prune", "--ignore-destinations"]).exits(0).says("Pruned");
    assert!(site.events().len() < 100);
    site.run(&["reload"]).exits(0);
    site.run(HOLD).exits(0);
    daemon.stop();
    run_all(&site, &[&["import", "old.log"]]).remove(0).exits(74).says("is full");
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_verification_that_fails_with_no_byte_left_raises_its_alarm_when_there_is_room() {
    let site = Site::new(TCP);
    let disk = SmallDisk::mount(&site);
    let _daemon = site.start();
    site.write("data/segments/stray.zst", "");
    disk.leave(0);
    run_all(&site, &[&["verify"]]).remove(0).exits(1).says("free some space");
    disk.free();
    fails_with(&site, "An integrity alarm");
}

/// A quota shows only in refused writes, and not in the file system's figures.
#[test]
#[ignore = "needs strace"]
fn under_a_quota_a_request_is_withdrawn_or_says_that_it_has_begun() {
    let site = Site::new(TCP);
    let daemon = site.start();
    let quota = inject(&daemon, "pwrite64", "error=EDQUOT");
    let review: &[&str] = &["review", "--by", "First"];
    run_all(&site, &[review]).remove(0).exits(74).says("completed as soon as there is room");
    for ran in run_all(&site, &[&["review", "--by", "Second"], HOLD, &["reload"]]) {
        ran.exits(74).says("is full, so the log takes nothing more");
    }
    fails_with(&site, "The disk is full");
    quota.kill();
    passes(&site);
    daemon.stop();
    let reviews = site.own("audit_reviewed");
    assert_eq!(reviews.len(), 1);
    assert_eq!(reviews[0]["entry"]["metadata"]["reviewer"], "First");
    assert!(site.own("hold_placed").is_empty());
}
