//! The hour that is repeated at the end of daylight saving time, in a followed file.

use std::time::{Duration, UNIX_EPOCH};

use super::*;

/// 2024-10-27T00:00:00Z, when the clocks of central Europe first showed 02:00.
const FIRST_PASS: u64 = 1_729_987_200;

/// Appends lines with these times, as if so many minutes after `FIRST_PASS`.
fn write(site: &Site, clocks: &[&str], minutes: u64) {
    for clock in clocks {
        append(site, LOG, format!("Oct 27 {clock}:00 web1 shop: m\n"));
    }
    let time = UNIX_EPOCH + Duration::from_secs(FIRST_PASS + minutes * 60);
    File::open(site.path(LOG)).unwrap().set_modified(time).unwrap();
}

fn clocks_after(site: &Site, count: usize) -> Vec<String> {
    let daemon = site.start();
    let events = site.wait_for_events(count);
    daemon.stop();
    events.iter().map(|event| event["timestamp"].as_str().unwrap()[11..16].into()).collect()
}

#[test]
fn the_order_of_the_lines_decides_also_across_a_restart() {
    let site = site(&[LOG], "timezone = 'Europe/Berlin'");
    write(&site, &["02:10", "02:50", "02:10"], 70);
    assert_eq!(clocks_after(&site, 3), ["00:10", "00:50", "01:10"]);
    write(&site, &["02:55", "03:20"], 140);
    assert_eq!(clocks_after(&site, 5)[3..], ["01:55", "02:20"]);
}

#[test]
fn the_time_of_the_write_decides_for_an_hourly_line() {
    let site = site(&[LOG], "timezone = 'Europe/Berlin'");
    write(&site, &["02:17"], 17);
    assert_eq!(clocks_after(&site, 1), ["00:17"]);
    write(&site, &["02:17"], 77);
    assert_eq!(clocks_after(&site, 2), ["00:17", "01:17"]);
}
