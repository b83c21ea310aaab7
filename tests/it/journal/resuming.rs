//! Each entry is stored once over stops, kills, reboots and rotation, or else the gap is chained.

use std::fs;

use super::{LISTENER, append, entry, losses, numbered, stored_up_to};
use crate::support::{Daemon, Site, wait_until};

const STATE: &str = "data/state/journal-host.json";

/// A site that has read the entries 1 to 3, and whose daemon is stopped.
fn after_three() -> Site {
    let site = Site::new(LISTENER);
    append(&site, "system.journal", &numbered(1, 1..=3));
    let daemon = site.start();
    stored_up_to(&site, 3);
    daemon.stop();
    site
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn what_is_written_during_a_stop_a_reboot_and_a_rotation_is_stored_once() {
    let site = after_three();
    append(&site, "system.journal", &[numbered(1, 4..=5), numbered(2, 6..=7)].concat());
    let daemon = site.start();
    stored_up_to(&site, 7);
    append(&site, "system.journal", &numbered(2, [8]));
    fs::rename(site.path("journal/system.journal"), site.path("journal/system@1.journal")).unwrap();
    append(&site, "system.journal", &numbered(2, 9..=10));
    assert_eq!(stored_up_to(&site, 10), Vec::from_iter(1..=10));
    daemon.stop();
    assert_eq!(losses(&site), []);
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_position_that_is_stale_lost_or_damaged_repeats_nothing() {
    let site = after_three();
    let stale = fs::read(site.path(STATE)).unwrap();
    let notice = "_TRANSPORT=driver\nMESSAGE=Suppressed 9 messages from a.service";
    append(&site, "system.journal", &entry(1, 3, notice));
    for (last, state) in (4..).zip([Some(&stale[..]), Some(&stale), None, Some(b"{"), None]) {
        append(&site, "system.journal", &numbered(1, [last]));
        match state {
            Some(bytes) => fs::write(site.path(STATE), bytes).unwrap(),
            None => fs::remove_file(site.path(STATE)).unwrap(),
        }
        let daemon = site.start();
        assert_eq!(stored_up_to(&site, last), Vec::from_iter(1..=last));
        daemon.kill();
    }
    assert_eq!(losses(&site), [("journald_rate_limit".into(), 9)]);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn kills_in_the_middle_of_a_backlog_lose_and_repeat_nothing() {
    let site = Site::new(LISTENER);
    append(&site, "system.journal", &numbered(1, (1..=3000).filter(|it| it % 3 != 0)));
    append(&site, "user-1000.journal", &numbered(1, (1..=3000).filter(|it| it % 3 == 0)));
    for count in [1, 800, 1600] {
        let daemon = site.start();
        site.wait_for_events(count);
        daemon.kill();
    }
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 3000), Vec::from_iter(1..=3000));
    assert_eq!(losses(&site), []);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_cursor_whose_entry_is_gone_is_one_gap_and_costs_no_other_entry() {
    // The second boot's clock is ahead of the first's, and then behind it.
    for second in [50, 0] {
        let site = after_three();
        fs::remove_file(site.path("journal/system.journal")).unwrap();
        append(&site, "system.journal", &entry(2, second + 1, "MESSAGE=50"));
        let daemon = site.start();
        assert_eq!(stored_up_to(&site, 50), [1, 2, 3, 50]);
        super::wait_for_problem(&site, "may have lost records");
        daemon.stop();
        append(&site, "system.journal", &numbered(2, [60]));
        let _daemon = site.start();
        assert_eq!(stored_up_to(&site, 60), [1, 2, 3, 50, 60]);
        assert_eq!(losses(&site), [("journal_gap".into(), 0)]);
    }
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_journal_that_was_put_back_and_uses_its_numbers_again_is_read_on() {
    let site = after_three();
    let early = fs::read(site.path("journal/system.journal")).unwrap();
    append(&site, "system.journal", &numbered(1, 4..=6));
    let daemon = site.start();
    stored_up_to(&site, 6);
    daemon.stop();
    site.write("journal/system.journal", early);
    append(&site, "system.journal", &numbered(2, 7..=11));
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 11), Vec::from_iter(1..=11));
    assert_eq!(losses(&site), [("journal_gap".into(), 0)]);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn entries_that_were_moved_to_another_file_are_neither_a_gap_nor_new() {
    let site = after_three();
    fs::remove_file(site.path("journal/system.journal")).unwrap();
    append(&site, "moved.journal", &numbered(1, 1..=5));
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 5), [1, 2, 3, 4, 5]);
    assert_eq!(losses(&site), []);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn a_boot_whose_clock_is_behind_is_read_although_journalctl_skips_it() {
    let site = Site::new(LISTENER);
    append(&site, "before.journal", &numbered(1, 100..=101));
    let _daemon = site.start();
    stored_up_to(&site, 101);
    append(&site, "system.journal", &numbered(2, 1..=2));
    stored_up_to(&site, 2);
    append(&site, "system.journal", &numbered(2, [3, 200]));
    assert_eq!(stored_up_to(&site, 200), [100, 101, 1, 2, 3, 200]);
    assert_eq!(losses(&site), []);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn now_is_the_first_start_and_what_keep_leaves_out_is_passed_for_good() {
    let site = Site::new(&format!("{LISTENER}start = 'now'\nkeep = 'app:app'\n"));
    append(&site, "system.journal", &numbered(1, 1..=3));
    let daemon = site.start();
    wait_until("the position", || site.path(STATE).exists());
    daemon.kill();
    let chatter = entry(1, 5, "SYSLOG_IDENTIFIER=other\nMESSAGE=5");
    append(&site, "system.journal", &[numbered(1, [4]), chatter].concat());
    let daemon = site.start();
    wait_until("the chatter", || {
        site.run(&["status", "--json"]).json()["listeners"][0]["leftOut"] == 1
    });
    daemon.stop();
    site.configure(&format!("{LISTENER}start = 'now'\n"));
    append(&site, "system.journal", &numbered(1, [6]));
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 6), [4, 6]);
}

#[test]
#[ignore = "needs root, journalctl and systemd-journal-remote"]
fn the_machines_journal_is_read_over_boots_and_without_what_others_sent_to_it() {
    let site = Site::new("[[listen]]\nname = 'host'\ntype = 'journal'\n");
    let machine = fs::read_to_string("/etc/machine-id").unwrap();
    let own = format!("{}/system.journal", machine.trim());
    append(&site, &own, &[numbered(1, [1]), numbered(2, [2])].concat());
    // Its clock is ahead, which makes journalctl skip this machine's later entries.
    let foreign = format!("_MACHINE_ID={:032x}\nMESSAGE=666", 9);
    append(&site, "remote/other.journal", &entry(9, 500, &foreign));
    let mount = r#"mount --bind journal /var/log/journal && mount -t tmpfs none /run && exec "$@""#;
    let wrapper = ["unshare", "--mount", "sh", "-c", mount, "sh"];
    let _daemon = Daemon::start(site.command_under(&wrapper, &["run"]));
    stored_up_to(&site, 2);
    append(&site, &own, &numbered(2, [3]));
    assert_eq!(stored_up_to(&site, 3), [1, 2, 3]);
    assert_eq!(losses(&site), []);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn an_entry_that_is_erased_after_a_kill_is_not_stored_again() {
    let site = after_three();
    let stale = fs::read(site.path(STATE)).unwrap();
    append(&site, "system.journal", &entry(1, 4, "MESSAGE=order of ana"));
    let daemon = site.start();
    site.wait_for_events(4);
    daemon.kill();
    fs::write(site.path(STATE), stale).unwrap();
    site.run(&["erase", "--subject", "ana", "--reason", "request", "--yes"]).exits(0);
    append(&site, "system.journal", &numbered(1, [5]));
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 5), [1, 2, 3, 5]);
    assert!(!site.run(&["search", "--listener", "host"]).stdout.contains("ana"));
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn after_a_restore_the_journal_goes_on_behind_the_backups_last_entry() {
    let site = after_three();
    site.configure(&format!("{LISTENER}\nstart = 'now'"));
    site.run(&["backup", "--destination", "backup"]).exits(0);
    site.write("trust.json", &site.run(&["trust"]).stdout);
    fs::remove_dir_all(site.path("data")).unwrap();
    append(&site, "system.journal", &numbered(1, [4]));
    site.run(&["restore", "--source", "backup", "--trust", "trust.json"]).exits(0);
    let _daemon = site.start();
    let found = || site.run(&["search", "--listener", "host", "--format", "jsonl"]).stdout;
    wait_until("the entry since the backup", || found().lines().count() >= 4);
    assert_eq!(found().lines().count(), 4);
}

#[test]
#[ignore = "needs journalctl and systemd-journal-remote"]
fn another_directory_is_no_gap_and_a_moved_journal_repeats_nothing() {
    let site = after_three();
    fs::rename(site.path("journal"), site.path("moved")).unwrap();
    site.configure(&LISTENER.replace("directory = 'journal'", "directory = 'moved'"));
    site.start().stop();
    append(&site, "system.journal", &numbered(2, 4..=5));
    site.configure(LISTENER);
    let _daemon = site.start();
    assert_eq!(stored_up_to(&site, 5), Vec::from_iter(1..=5));
    assert_eq!(losses(&site), []);
}
