//! The wall clock decides nothing but retention.

use crate::support::{Daemon, Site, TCP, at_offset, corpus, files_that_hold, wait_until};

#[test]
#[ignore = "needs faketime"]
fn steps_of_a_running_clock_are_recorded_change_no_verdict_and_prune_nothing() {
    let site = Site::new(&format!(
        "[store]\nsegment_size = '4KiB'\n[integrity]\nkey_epoch = '200ms'\n[retention]\ndays \
         = 30\n{TCP}"
    ));
    // The offset comes from a file instead, so that it can change.
    let mut command =
        site.command_under(&at_offset("").each_ref().map(String::as_str)[..3], &["run"]);
    command.env("FAKETIME_TIMESTAMP_FILE", site.write("clock", "+0")).env("FAKETIME_NO_CACHE", "1");
    let daemon = Daemon::start(command);
    for (step, offset) in ["-2h", "+3650d", "-400d", "+0"].into_iter().enumerate() {
        daemon.send("tcp", &corpus(step * 50..step * 50 + 50));
        site.wait_for_events(step * 50 + 50);
        std::fs::rename(site.write("next", offset), site.path("clock")).unwrap();
        wait_until("the step to be recorded", || site.own("clock_stepped").len() > step);
        site.verify(&[], 0);
        if offset == "+3650d" {
            daemon.signal(rustix::process::Signal::HUP);
            daemon.wait_for_output("automatic pruning waits");
        }
    }
    daemon.stop();
    assert_eq!((site.events().len(), site.own("audit_integrity_compromised").len()), (200, 0));
    for offset in ["-3650d", "+3650d"] {
        site.run_at(offset, &["verify", "--no-record"]).exits(0);
    }
}

#[test]
#[ignore = "needs faketime"]
fn a_start_years_ahead_does_not_empty_the_log() {
    let site = Site::new(&format!("[store]\nsegment_size = '4KiB'\n[retention]\ndays = 30\n{TCP}"));
    site.collect(&corpus(0..100));
    let daemon = site.start_at("+3650d");
    daemon.wait_for_output("automatic pruning waits");
    daemon.stop();
    site.start().stop();
    assert!(
        site.own("segments_pruned").is_empty()
            && !files_that_hold(&site.path("data/segments"), "seq=1\"").is_empty()
    );
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs faketime"]
fn a_time_far_ahead_blocks_retention_only_until_a_correction_has_waited_out_the_notice() {
    let site = Site::new(&format!("[store]\nsegment_size = '4KiB'\n[retention]\ndays = 30\n{TCP}"));
    site.collect(&[]);
    site.start_at("+3650d").stop();
    site.collect(&corpus(0..100));
    let is_kept = || !files_that_hold(&site.path("data/segments"), "seq=1\"").is_empty();
    site.run_at("+40d", &["prune", "--correct-clock"]).exits(0);
    assert!(is_kept() && site.own("clock_corrected").len() == 1);
    site.run_at("+80d", &["prune"]).exits(0);
    assert!(!is_kept());
    let report = site.run_at("+80d", &["verify", "--no-record", "--json"]).exits(0).json();
    assert_eq!(report["relaxations"][0]["action"], "clock_corrected");
    site.run_at("+41d", &["verify", "--no-record"]).exits(1).says("UNCONFIRMED").says("clock");
}
