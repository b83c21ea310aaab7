//! Each check fails until its fact is true, and fails again when it no longer is.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::support::{Ran, Receiver, Site, TCP, corpus, wait_until};

const ALERT: &str = "[[alert]]\nname = 'tampering'\nfilter = { actions = ['audit_integrity_compromised'] \
     }\nprogram = ['/bin/true']\n";

#[track_caller]
fn failing_in(ran: Ran) -> Vec<String> {
    let assessment = ran.json();
    let failed: Vec<_> = assessment["checks"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|check| check["passed"] == false)
        .collect();
    assert!(failed.iter().all(|check| check["cure"].is_string()));
    ran.exits(i32::from(!failed.is_empty()));
    // The clock is the machine's, and has a test of its own.
    let names = failed.iter().map(|check| check["name"].as_str().unwrap().to_owned());
    names.filter(|name| name != "clock").collect()
}

#[track_caller]
fn failing(site: &Site) -> Vec<String> {
    failing_in(site.run(&["compliance", "--json"]))
}

/// A pci-dss site that passes, brought there one fact at a time.
fn compliant_site() -> Site {
    let site = Site::new(&format!("[retention]\nprofile = 'pci-dss'\n{TCP}"));
    site.collect(&corpus(0..10));
    assert_eq!(
        failing(&site),
        ["verification", "anchoring", "backup", "review", "alert-on-failure"]
    );

    let siem = Receiver::start();
    let forward = siem.table("siem", "cef");
    site.configure(&format!("[retention]\nprofile = 'pci-dss'\n{TCP}{ALERT}{forward}"));
    assert_eq!(failing(&site), ["verification", "anchoring", "backup", "review"]);
    site.collect(&corpus(10..11));
    wait_until("an anchor", || !failing(&site).contains(&"anchoring".into()));
    site.run(&["verify"]).exits(0);
    site.run(&["backup", "--destination", "backup"]).exits(0);
    site.run(&["review", "--by", "Reviewer", "--period", "month"]).exits(0);
    site.run(&["review", "--by", "Reviewer", "--date", "2026-01-01"]).exits(0);
    assert_eq!(failing(&site), ["review"]);
    site.run(&["review", "--by", "Reviewer"]).exits(0);
    assert!(failing(&site).is_empty());
    site.run(&["compliance"]).says(" of 9 checks pass").says("no certification");
    site
}

#[test]
fn a_set_up_passes_on_facts_and_each_lapse_fails_its_own_line() {
    let site = compliant_site();
    assert_eq!(
        failing_in(site.run(&["compliance", "--json", "--profile", "hipaa"])),
        ["retention"]
    );

    let chmod = |path, mode| {
        fs::set_permissions(site.path(path), fs::Permissions::from_mode(mode)).unwrap()
    };
    chmod("data/keys", 0o750);
    site.run(&["compliance"]).exits(1).says("chmod 700");
    chmod("data/keys", 0o700);

    site.run_with_input(&["user", "add", "officer"], "a long enough passphrase\n").exits(0);
    assert_eq!(failing(&site), ["second-factors"]);
    chmod("data/accounts/accounts.json", 0o640);
    site.run(&["compliance"]).exits(1).says("accounts.json has mode 640").says("chmod 600");
    chmod("data/accounts/accounts.json", 0o600);
    chmod("data/accounts", 0o750);
    assert_eq!(failing(&site), ["file-modes", "second-factors"]);
    chmod("data/accounts", 0o700);
    site.run(&["user", "remove", "officer"]).exits(0);

    site.write("data/segments/stray.zst", "");
    chmod("data/segments/stray.zst", 0o644);
    site.run(&["verify"]).exits(1);
    assert_eq!(failing(&site), ["verification", "file-modes"]);
}

#[test]
#[ignore = "needs strace"]
fn where_the_kernel_refuses_to_say_systemd_decides_and_unknown_is_no_pass() {
    let site = compliant_site();
    let check_with = |script: &str| {
        let program = site.write("timedatectl", format!("#!/bin/sh\n{script}\n"));
        fs::set_permissions(program, fs::Permissions::from_mode(0o755)).unwrap();
        let path = format!("PATH={}", site.path("").display());
        let refusal = "inject=adjtimex,clock_adjtime:error=EPERM";
        let wrapper = ["strace", "-o", "/dev/null", "-e", refusal, "-E", &path];
        Ran::from(site.command_under(&wrapper, &["compliance"]).output().unwrap())
    };
    check_with("echo yes").exits(0).says("9 of 9").says("by systemd's account");
    check_with("echo no").exits(1).says("8 of 9").says("The clock is not synchronised");
    check_with("exit 1").exits(1).says("8 of 9").says("unknown whether the clock");
}

#[test]
#[ignore = "needs faketime"]
fn what_was_done_two_days_ago_no_longer_counts() {
    let site = compliant_site();
    let later = |args: &[&str]| {
        Ran::from(site.command_under(&["faketime", "-f", "+2d"], args).output().unwrap())
    };
    assert_eq!(
        failing_in(later(&["compliance", "--json"])),
        ["verification", "anchoring", "backup", "review"]
    );
    let reviews = later(&["review", "--list", "--json"]).exits(0).json();
    assert!(
        reviews[0]["isRequired"] == true && reviews[0]["due"]["label"].is_string(),
        "{reviews}"
    );
    later(&["review", "--by", "Reviewer", "--previous"]).exits(0);
    assert!(later(&["review", "--list", "--json"]).json()[0]["due"].is_null());
}

#[test]
fn retention_is_judged_by_the_log_and_not_by_the_configuration_alone() {
    let site = Site::new(&format!("[retention]\ndays = 30\n{TCP}"));
    site.collect(&corpus(0..1));
    site.configure(&format!("[retention]\nprofile = 'soc2'\n{TCP}"));
    site.run(&["compliance"]).says("FAIL  retention         Events are kept for 30 days");
    site.collect(&corpus(1..2));
    site.run(&["compliance"]).says("PASS  retention         Events are kept for 365 days");
    site.configure(&format!("[retention]\nprofile = 'soc2'\ndays = 100\n{TCP}"));
    site.collect(&corpus(2..3));
    site.run(&["compliance"])
        .says("FAIL  retention         Events are kept for 365 days, and for 100 days from");
}

#[test]
fn a_sender_cannot_sign_off() {
    let site = Site::new(TCP);
    let victim = Site::new(TCP);
    site.collect(&corpus(0..1));
    site.run(&["review", "--by", "Reviewer", "--period", "quarter"]).exits(0);
    assert!(!failing(&site).contains(&"review".into()));
    victim.collect(&[format!("<110>1 - h app - - - {}", site.own("audit_reviewed")[0]["entry"])]);
    assert!(failing(&victim).contains(&"review".into()));
}
