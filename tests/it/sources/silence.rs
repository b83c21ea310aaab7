//! `expect_every`.

use serde_json::{Value, json};

use super::record;
use crate::{
    support::{Site, TCP, wait_for, wait_until},
    web::client::{Http, WEB},
};

const SILENT: &str = "source_silent";
const RESUMED: &str = "source_resumed";
/// Under this, a problem that was also chained as `health_problem_started` would show at once.
const QUICK: &str = "[integrity]\nrecord_problems_after = '100ms'\n";

fn source(keys: &str, every: &str) -> String {
    format!("[[source]]\n{keys}\nexpect_every = '{every}'\n")
}

fn chained(site: &Site, action: &str) -> Vec<Value> {
    site.own(action).into_iter().map(|mut line| line["entry"]["metadata"].take()).collect()
}

#[track_caller]
fn wait_for_chained(site: &Site, action: &str, count: usize) -> Vec<Value> {
    wait_for(action, || Some(chained(site, action)).filter(|events| events.len() >= count))
}

fn expected(site: &Site) -> Value {
    site.run(&["status", "--json"]).json()["expectedSources"].take()
}

fn unheard_seconds(site: &Site) -> f64 {
    expected(site)[0]["unheardSeconds"].as_f64().unwrap()
}

#[test]
fn a_silence_is_chained_once_over_restarts_and_fails_the_check_until_the_source_is_heard() {
    let config =
        |every| format!("{QUICK}{TCP}{WEB}{}", source("host = 'web1'\napp = 'vault'", every));
    let site = Site::new(&config("300ms"));
    let daemon = site.start();
    let silence = wait_for_chained(&site, SILENT, 1).remove(0);
    assert_eq!([&silence["host"], &silence["lastHeardAt"]], [&json!("web1"), &Value::Null]);
    site.run(&["status", "--check"]).exits(1).says("host:web1 app:vault is silent: it was never");
    Http::to(&daemon)
        .get("/metrics")
        .says("problem{kind=\"source\",part=\"host:web1 app:vault\"} 1");
    let later = unheard_seconds(&site) + 0.5;
    wait_until("the time in which a problem is chained", || unheard_seconds(&site) > later);
    daemon.kill();
    site.run(&["sources"]).says("SILENT");

    let daemon = site.start();
    site.run(&["status", "--check"]).exits(1).says("is silent");
    daemon.send("tcp", &[record("web1", "cron", "other"), record("web2", "vault", "other")]);
    daemon.stop();
    std::fs::remove_dir_all(site.path("data/cursors")).unwrap();
    site.run(&["status"]).says("is silent");
    site.run_with_input(&["import", "-"], record("web1", "vault", "old")).exits(0);
    site.start().stop();
    assert_eq!([SILENT, RESUMED].map(|action| chained(&site, action).len()), [1, 0]);

    site.configure(&config("1h"));
    let daemon = site.start();
    daemon.send("tcp", &[record("web1", "vault", "back")]);
    let end = wait_for_chained(&site, RESUMED, 1).remove(0);
    assert_eq!(end["since"], silence["since"]);
    assert!(end["until"].as_str() > end["since"].as_str());
    site.run(&["status", "--check"]).exits(0);
    daemon.kill();
    site.start().stop();
    assert_eq!([SILENT, RESUMED].map(|action| chained(&site, action).len()), [1, 1]);
    assert_eq!(chained(&site, "health_problem_started"), [] as [Value; 0]);
    site.verify(&[], 0);
}

#[test]
fn a_restart_keeps_the_time_unheard_and_adds_none_for_the_stop() {
    let site = Site::new(&format!("{TCP}expect_every = '1h'\n"));
    let daemon = site.start();
    wait_until("a second without a record", || unheard_seconds(&site) >= 1.0);
    let before = expected(&site);
    daemon.stop();
    let at_stop = unheard_seconds(&site);
    assert!(at_stop >= 1.0);
    std::thread::sleep(std::time::Duration::from_millis(1500));

    let began = std::time::Instant::now();
    site.start().stop();
    let listened = unheard_seconds(&site) - at_stop;
    assert!(listened > 0.0 && listened < began.elapsed().as_secs_f64(), "{listened}");
    assert_eq!(expected(&site)[0]["expectedSince"], before[0]["expectedSince"]);
}

#[test]
fn a_record_that_was_stored_after_the_last_save_counts_after_a_crash() {
    let site = Site::new(&format!("{TCP}expect_every = '1h'\n{}", source("app = 'vault'", "1h")));
    site.start().stop();
    site.copy_folder("data/cursors", "before");
    let daemon = site.start();
    daemon.send("tcp", &[record("web1", "vault", "hello")]);
    site.wait_for_events(1);
    daemon.kill();
    site.copy_folder("before", "data/cursors");
    site.start().stop();
    let stored = site.lines().into_iter().find(|line| line["entry"]["description"] == "hello");
    let received_at = &stored.unwrap()["receivedAt"];
    let sources = expected(&site);
    assert_eq!([&sources[0]["lastHeardAt"], &sources[1]["lastHeardAt"]], [received_at; 2]);
}

#[test]
fn a_dropped_or_posted_record_is_a_sign_of_life_and_a_removed_source_is_not_called_resumed() {
    let kept = [source("host = 'web1'", "200ms"), source("app = 'billing'", "200ms")].concat();
    let listener = format!("{WEB}{TCP}drop = 'MARK'\nexpect_every = '200ms'\n");
    let site = Site::new(&format!("{listener}{kept}{}", source("host = 'gone'", "200ms")));
    let daemon = site.start();
    wait_for_chained(&site, SILENT, 4);
    daemon.send("tcp", &[record("web1", "rsyslogd", "-- MARK --")]);
    let ends = wait_for_chained(&site, RESUMED, 2);
    assert!(ends.iter().any(|end| end["listener"] == "tcp"));
    assert!(ends.iter().any(|end| end["host"] == "web1"));
    assert_eq!(site.events(), [] as [Value; 0]);

    let event = json!({"action": "paid", "syslog": {"appName": "billing"}});
    Http::to(&daemon).as_role(&site, "writer").post("/api/v1/events", event).is(200);
    assert_eq!(wait_for_chained(&site, RESUMED, 3)[2]["app"], "billing");

    site.configure(&format!("{WEB}{TCP}"));
    site.run(&["reload"]).exits(0);
    wait_until("the end of the silence", || {
        chained(&site, "source_no_longer_expected").iter().any(|end| end["host"] == "gone")
    });
    site.run(&["status", "--check"]).exits(0);
    assert_eq!(chained(&site, RESUMED).len(), 3);
}

#[test]
fn a_sender_can_neither_start_nor_end_a_silence_by_using_its_action() {
    let site = Site::new(&format!("{TCP}{}", source("host = 'web1'", "200ms")));
    let daemon = site.start();
    wait_for_chained(&site, SILENT, 1);
    let mut copy = site.own(SILENT)[0]["entry"].take();
    let imitations = [SILENT, "Source_Resumed", "source_no_longer_expected"].map(|action| {
        copy["action"] = action.into();
        copy.to_string()
    });
    daemon.send("tcp", &imitations);
    assert!(site.wait_for_events(3).iter().all(|event| event["action"] == "log_message"));
    site.run(&["status", "--check"]).exits(1).says("is silent");
}

#[test]
fn a_source_table_that_could_not_work_is_refused_with_its_line() {
    let check = |config: &str, words: &str| Site::new(config).run(&["check"]).exits(78).says(words);
    check(&source("", "1h"), "line 2: this source names no sender");
    check(&source("host = 'web*'", "1h"), "line 3: host takes no *");
    check(&source("app = ' sshd'", "1h"), "line 3: write app as");
    check(&source("host = 'a'", "1h").repeat(2), "line 6: an earlier [[source]] table");
    check("[[source]]\nhost = 'a'\n", "lacks the key `expect_every`");
    check(&source("hosts = 'a'", "1h"), "did you mean `host`?");
}
