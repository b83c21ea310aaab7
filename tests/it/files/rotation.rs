//! Ordinary rotations lose nothing, repeat nothing and raise no alarm.

use std::{
    fs::{self, File},
    io::Write,
};

use rustix::process::Signal;

use super::*;

#[test]
fn a_renamed_file_is_read_for_as_long_as_its_writer_uses_it() {
    let site = site(&[LOG], "");
    append(&site, "logs/app.log.1", "from before the listener\n");
    append(&site, LOG, text(0..2));
    let daemon = site.start();
    expect_lines(&site, 0..2);

    rename(&site, "logs/app.log.1", "logs/app.log.2");
    append(&site, LOG, text(2..3));
    rename(&site, LOG, "logs/app.log.1");
    append(&site, LOG, text(3..4));
    expect_lines(&site, 0..4);
    let mut writer = File::options().append(true).open(site.path("logs/app.log.1")).unwrap();
    writer.write_all(text(4..5).as_bytes()).unwrap();
    expect_lines(&site, 0..5);

    compress(&site, "logs/app.log.1", "gz");
    compress(&site, "logs/app.log.2", "zst");
    append(&site, LOG, text(5..6));
    expect_lines(&site, 0..6);
    daemon.stop();
    append(&site, LOG, text(6..7));
    let _daemon = site.start();
    expect_lines(&site, 0..7);
    assert_no_gap(&site);
    site.run(&["status", "--check"]).exits(0);
}

#[test]
fn rotations_during_downtime_are_read_oldest_first_and_a_wildcard_reads_none_twice() {
    let numbered = ["app.log.3", "app.log.2", "app.log.1"];
    let dated = ["app.log-20260129", "app.log-20260130", "app.log-20260131"];
    let elsewhere = ["old/app.log.3", "old/app.log.2", "old/app.log.1"];
    for (paths, names, copies) in [
        (&[LOG][..], numbered, false),
        (&["logs/*"], dated, true),
        (&[LOG, "logs/old/*"], elsewhere, true),
    ] {
        let site = site(paths, "");
        fs::create_dir(site.path("logs/old")).unwrap();
        append(&site, LOG, text(0..2));
        let daemon = site.start();
        expect_lines(&site, 0..2);
        daemon.kill();

        let names = names.map(|name| format!("logs/{name}"));
        for (turn, name) in names.iter().enumerate() {
            append(&site, LOG, text(2 + turn * 200..202 + turn * 200));
            if copies { copy_and_truncate(&site, LOG, name) } else { rename(&site, LOG, name) }
        }
        compress(&site, &names[0], "gz");
        compress(&site, &names[1], "zst");
        append(&site, LOG, text(602..603));
        let daemon = site.start();
        expect_lines(&site, 0..603);

        compress(&site, &names[2], "gz");
        append(&site, LOG, text(603..604));
        expect_lines(&site, 0..604);
        daemon.stop();
        assert_no_gap(&site);
    }
}

#[test]
fn copytruncate_is_noticed_when_the_file_has_grown_again_and_when_its_copy_is_shorter() {
    let site = site(&[LOG], "");
    append(&site, LOG, text(0..2));
    let daemon = site.start();
    expect_lines(&site, 0..2);

    // The two lines come between the copy and the truncation.
    fs::copy(site.path(LOG), site.path("logs/app.log-20260101")).unwrap();
    append(&site, LOG, text(2..4));
    expect_lines(&site, 0..4);
    truncate(&site, LOG);
    append(&site, LOG, text(4..6));
    expect_lines(&site, 0..6);

    daemon.signal(Signal::STOP);
    append(&site, LOG, text(6..8));
    copy_and_truncate(&site, LOG, "logs/app.log-20260102");
    append(&site, LOG, text(8..20));
    daemon.signal(Signal::CONT);
    expect_lines(&site, 0..20);

    // A writer without O_APPEND keeps its offset, which leaves a hole.
    copy_and_truncate(&site, LOG, "logs/app.log-20260103");
    append(&site, LOG, "\0".repeat(9000) + &text(20..22));
    expect_lines(&site, 0..22);

    // This line takes the place of one that the shorter copy lacks.
    append(&site, "logs/app.log-20260101", text(22..23));
    expect_lines(&site, 0..23);
    assert_no_gap(&site);
}

#[test]
fn a_new_file_with_the_same_lines_is_read_and_the_same_file_written_anew_is_not() {
    let site = site(&[LOG], "");
    append(&site, LOG, text(0..2));
    let daemon = site.start();
    expect_lines(&site, 0..2);

    site.write("logs/.new", text(0..3));
    rename(&site, "logs/.new", LOG);
    expect_lines(&site, 0..3);
    daemon.stop();

    rename(&site, LOG, "logs/app.log.1");
    compress(&site, "logs/app.log.1", "gz");
    append(&site, LOG, text(0..4));
    let _daemon = site.start();
    let events = wait_for_record(&site, &line(3));
    assert_eq!(raws(&events), [0, 1, 2, 0, 1, 2, 3].map(line));
    assert_no_gap(&site);
}

#[test]
fn now_skips_what_is_there_once_and_later_files_are_read_from_their_start() {
    let site = site(&["logs/*.log*"], "start = 'now'");
    append(&site, "logs/app.log.1", "rotated before\n");
    append(&site, LOG, "written before\nthis is line");
    let daemon = site.start();
    append(&site, LOG, " 000000 of the log\n");
    expect_lines(&site, 0..1);
    daemon.stop();

    append(&site, "logs/other.log", text(1..3));
    // This file came while a path matched it, so naming it is no new start.
    append(&site, "logs/third.log", text(3..4));
    site.configure(&table(&["logs/third.log", "logs/*.log*"], "start = 'now'"));
    let _daemon = site.start();
    expect_lines(&site, 0..4);
    assert_eq!(site.events()[2]["source"]["file"], site.path("logs/other.log").to_str().unwrap());
}

#[test]
fn a_reload_adds_a_path_and_one_that_comes_back_goes_on_where_it_was() {
    let site = site(&[LOG], "");
    append(&site, LOG, text(0..2));
    append(&site, "logs/other.log", text(2..3));
    let _daemon = site.start();
    expect_lines(&site, 0..2);
    site.configure(&table(&["logs/other.log"], ""));
    site.run(&["reload"]).exits(0);
    expect_lines(&site, 0..3);
    append(&site, LOG, text(3..4));
    site.configure(&table(&["logs/*.log"], ""));
    site.run(&["reload"]).exits(0);
    expect_lines(&site, 0..4);
    assert_no_gap(&site);
}

#[test]
fn more_files_than_may_stay_open_are_all_followed() {
    let site = site(&["logs/*.log"], "");
    let write_all = |first: usize| {
        for at in 0..300 {
            append(&site, &format!("logs/{at}.log"), text(first + at..first + at + 1));
        }
    };
    write_all(0);
    let daemon = site.start();
    site.wait_for_events(300);
    write_all(300);
    let events = site.wait_for_events(600);
    let mut stored = raws(&events);
    stored.sort_unstable();
    assert_eq!(stored, Vec::from_iter((0..600).map(line)));
    let descriptors = fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap().flatten();
    let targets = descriptors.filter_map(|descriptor| fs::read_link(descriptor.path()).ok());
    // One more is open for a moment while it is checked.
    assert!(targets.filter(|it| it.extension().is_some_and(|it| it == "log")).count() <= 257);
}
