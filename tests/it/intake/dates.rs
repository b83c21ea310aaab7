//! The years and the repeated hours of imported files.

use crate::support::{Ran, Site};

/// Imports files whose lines have these times, with the clocks of central Europe.
fn import(files: &[&[&str]]) -> (Ran, Vec<String>) {
    let site = Site::new("");
    let mut command = site.command(&["import", "--year", "2024"]);
    for (number, times) in files.iter().enumerate() {
        let lines: Vec<_> = times.iter().map(|time| format!("{time} h a[1]: m\n")).collect();
        command.arg(site.write(&format!("{number}.log"), lines.concat()));
    }
    let ran: Ran = command.env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3").output().unwrap().into();
    let times = site.events().into_iter().map(|it| it["timestamp"].as_str().unwrap()[..16].into());
    (ran.exits(0), times.collect())
}

#[test]
fn a_stray_date_moves_no_other_line_and_is_reported() {
    let (ran, times) = import(&[&["Sep 14 09:00:00", "Mar  1 00:00:07", "Sep 14 09:01:00"]]);
    assert_eq!([&times[0], &times[2]], ["2024-09-14T07:00", "2024-09-14T07:01"]);
    ran.says("jump by more than a month");
    let (ran, times) = import(&[&["Jan  1 00:00:01", "Jan  9 01:00:00"]]);
    assert_eq!(times, ["2023-12-31T23:00", "2024-01-09T00:00"]);
    assert_eq!(ran.stderr, "");
}

#[test]
fn the_repeated_hour_goes_on_in_a_rotated_file_and_starts_again_in_another_log() {
    let (ran, times) = import(&[
        &["Oct 27 02:10:00", "Oct 27 02:50:00", "Oct 27 02:05:00"],
        &["Oct 27 02:40:00", "Oct 27 03:00:00"],
        &["Oct 27 01:59:00", "Oct 27 02:20:00"],
    ]);
    let clocks: Vec<_> = times.iter().map(|time| &time[11..]).collect();
    assert_eq!(clocks, ["00:10", "00:50", "01:05", "01:40", "02:00", "23:59", "00:20"]);
    ran.says("5 records were written in an hour that the clocks repeated");
}
