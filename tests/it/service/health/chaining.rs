use std::fs;

use super::{ENDED, QUICK, STARTED, chained, fails_with, passes, wait_for_chained};
use crate::{
    delivery::receivers::{keep_all, serve_at, serve_http},
    support::{Receiver, Site, TCP, corpus, free_port},
};

const OVERDUE_BACKUP: &str = "max_backup_age = '1ms'\n[backup]\ndestination = 'backup'\n";

#[test]
fn an_outage_reaches_alerts_and_the_other_siem_with_its_duration() {
    let address = format!("127.0.0.1:{}", free_port());
    let other = Receiver::start();
    let (webhook, notices) = serve_http(|request, kept| {
        kept.push(&request.body);
        (200, String::new())
    });
    let site = Site::new(&format!(
        "{QUICK}{TCP}{}[[forward]]\nname = 'siem'\ntype = 'tcp'\naddress = '{address}'\n\
         [[alert]]\nname = 'health'\nwebhook = '{webhook}'\n\
         filter = {{ actions = ['{STARTED}'], listeners = ['sealspool'] }}\n",
        other.table("other", "cef")
    ));
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..5));
    fails_with(&site, "The destination siem");
    notices.wait_for("Problem with destination siem");
    other.wait_for(STARTED);

    let (_, received) = serve_at(&address, keep_all);
    passes(&site);
    received.wait_for(ENDED);
    let about_siem = |action| {
        let mut events = chained(&site, action, "destination");
        events.retain(|event| event["metadata"]["part"] == "siem");
        assert_eq!(events.len(), 1, "{events:?}");
        events.remove(0)
    };
    let start = about_siem(STARTED);
    let end = about_siem(ENDED);
    assert_eq!((&start["severity"], &start["success"]), (&"error".into(), &false.into()));
    assert_eq!(start["metadata"]["since"], end["metadata"]["since"]);
    let time = |member: &str| {
        end["metadata"][member].as_str().unwrap().parse::<jiff::Timestamp>().unwrap()
    };
    let seconds = time("until").duration_since(time("since")).as_secs_f64();
    assert!(seconds >= 0.2);
    assert_eq!(end["metadata"]["durationSeconds"].as_f64(), Some(seconds.ceil()));
}

#[test]
fn a_problem_starts_once_through_stops_crashes_and_lost_files() {
    let site = Site::new(&format!("{QUICK}{OVERDUE_BACKUP}{TCP}"));
    let daemon = site.start();
    let start = wait_for_chained(&site, STARTED, "backup");
    daemon.kill();
    site.start().stop();
    for folder in ["data/state", "data/cursors"] {
        fs::remove_dir_all(site.path(folder)).unwrap();
    }
    // Once a second problem has started, the first has had as long to start again.
    site.configure(&format!("{QUICK}max_verification_age = '1ms'\n{OVERDUE_BACKUP}{TCP}"));
    let daemon = site.start();
    wait_for_chained(&site, STARTED, "verification");
    assert_eq!(chained(&site, STARTED, "backup").len(), 1);
    assert!(site.own(ENDED).is_empty());

    // The end is due only in an hour, and a stop does not wait for that.
    site.configure(&format!("[integrity]\nrecord_problems_after = '1h'\n{TCP}"));
    site.run(&["reload"]).exits(0);
    daemon.stop();
    site.start().stop();
    let ends = chained(&site, ENDED, "backup");
    assert_eq!(ends.len(), 1);
    assert_eq!(ends[0]["metadata"]["since"], start["metadata"]["since"]);
    assert_eq!(ends[0]["metadata"]["isRemoved"], true);
    site.verify(&[], 0);
}

#[test]
fn a_problem_that_is_over_before_the_threshold_is_shown_and_not_chained() {
    let site =
        Site::new(&format!("[integrity]\nrecord_problems_after = '1h'\n{OVERDUE_BACKUP}{TCP}"));
    let daemon = site.start();
    fails_with(&site, "backup");
    daemon.stop();
    assert!(site.own(STARTED).is_empty() && site.own(ENDED).is_empty());
}
