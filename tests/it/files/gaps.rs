//! Whatever may have lost or repeated a line is chained, once.

use std::{fs, os::unix::fs::FileExt};

use super::*;

/// A running daemon that has stored the first `count` lines of the log.
fn following(count: usize) -> (Site, Daemon) {
    let site = site(&[LOG], "");
    append(&site, LOG, text(0..count));
    let daemon = site.start();
    expect_lines(&site, 0..count);
    (site, daemon)
}

#[test]
fn a_file_that_shrinks_is_a_gap_and_a_problem_and_is_followed_on() {
    let (site, daemon) = following(3);
    truncate(&site, LOG);
    let gap = wait_for_gap(&site, 1);
    assert_eq!(gap["reason"], "truncated");
    assert_eq!(gap["offset"], text(0..3).len());
    assert_eq!(gap["file"], site.path(LOG).to_str().unwrap());
    wait_until("the problem", || site.run(&["status", "--check"]).stdout.contains("was truncated"));
    daemon.kill();

    append(&site, LOG, text(3..4));
    let _daemon = site.start();
    expect_lines(&site, 0..4);
    assert_eq!(gaps(&site).len(), 1);
}

#[test]
fn a_byte_that_changes_anywhere_behind_the_offset_is_a_gap_and_repeats_nothing() {
    let (site, _daemon) = following(600);
    let len = text(0..600).len() as u64;
    let file = File::options().write(true).open(site.path(LOG)).unwrap();
    for (turn, offset) in [len / 2, 3, len - 3].into_iter().enumerate() {
        file.write_all_at(b"#", offset).unwrap();
        append(&site, LOG, text(600 + turn..601 + turn));
        assert_eq!(wait_for_gap(&site, turn + 1)["reason"], "changed");
        expect_lines(&site, 0..601 + turn);
    }
}

#[test]
fn a_line_removed_by_an_editor_is_a_gap_whether_or_not_the_daemon_runs() {
    let (site, daemon) = following(20);
    let edit = |kept: String| {
        site.write("logs/sedX1", kept);
        rename(&site, "logs/sedX1", LOG);
    };
    edit(text(1..21));
    assert_eq!(wait_for_gap(&site, 1)["reason"], "changed");
    expect_lines(&site, 0..21);
    daemon.stop();

    edit(text(1..15) + &text(16..22));
    let _daemon = site.start();
    assert_eq!(wait_for_gap(&site, 2)["reason"], "changed");
    expect_lines(&site, 0..22);
}

#[test]
fn a_deleted_file_is_a_gap_only_if_it_could_not_be_read_to_its_end() {
    let (site, daemon) = following(2);
    append(&site, LOG, text(2..3));
    fs::remove_file(site.path(LOG)).unwrap();
    append(&site, LOG, text(3..4));
    expect_lines(&site, 0..4);
    daemon.stop();
    assert_no_gap(&site);

    // The new file is likely to get the inode number of the old one.
    append(&site, LOG, "never read\n");
    fs::remove_file(site.path(LOG)).unwrap();
    append(&site, LOG, text(4..9));
    let _daemon = site.start();
    expect_lines(&site, 0..9);
    assert_eq!(wait_for_gap(&site, 1)["offset"], text(3..4).len());
}

#[test]
fn rotated_files_that_were_removed_or_damaged_unread_are_gaps() {
    let (site, daemon) = following(2);
    daemon.stop();
    rename(&site, LOG, "logs/app.log.3");
    append(&site, "logs/app.log.1", text(2..3));
    append(&site, LOG, "");
    let daemon = site.start();
    assert_eq!(wait_for_gap(&site, 1)["reason"], "rotated_away");
    expect_lines(&site, 0..3);
    daemon.stop();

    // The live file was empty, so only the absence of all known files shows the loss.
    fs::remove_file(site.path("logs/app.log.3")).unwrap();
    fs::remove_file(site.path("logs/app.log.1")).unwrap();
    append(&site, "logs/app.log.1", text(3..5));
    compress(&site, "logs/app.log.1", "gz");
    let packed = fs::read(site.path("logs/app.log.1.gz")).unwrap();
    site.write("logs/app.log.1.gz", &packed[..packed.len() - 4]);
    let _daemon = site.start();
    wait_until("both gaps", || gaps(&site).len() >= 3);
    let reasons: Vec<_> = gaps(&site).into_iter().map(|mut gap| gap["reason"].take()).collect();
    assert_eq!(reasons, ["rotated_away", "rotated_away", "damaged"]);
    expect_lines(&site, 0..5);
}

#[test]
fn a_damaged_state_stops_the_listener_and_a_lost_one_is_a_gap() {
    let (site, daemon) = following(2);
    daemon.stop();
    site.write(STATE, "{");
    let _daemon = site.start();
    wait_until("the problem", || site.run(&["status", "--check"]).stdout.contains("is damaged"));
    assert_eq!(site.events().len(), 2);
    fs::remove_file(site.path(STATE)).unwrap();
    assert_eq!(wait_for_gap(&site, 1)["reason"], "position_lost");
    assert_eq!(raws(&site.wait_for_events(4)), [0, 1, 0, 1].map(line));
}
