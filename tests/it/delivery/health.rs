//! What destinations and alerts say about themselves.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use serde_json::{Value, json};

use super::{
    receivers::{Switch, keep_all, serve, serve_at, serve_http, speak_relp, stall},
    site_for, status_of_siem, wait_for_confirmation,
};
use crate::support::{Site, TCP, corpus, free_port, wait_for, wait_until};

/// Waits until `status --check` fails with these words.
fn wait_for_problem(site: &Site, words: &str) {
    let check = || Some(site.run(&["status", "--check"])).filter(|ran| ran.stdout.contains(words));
    wait_for(words, check).exits(1);
}

fn wait_for_health(site: &Site) {
    wait_until("all to be well", || site.run(&["status", "--check"]).code == 0);
}

fn status_of_alert(site: &Site) -> Value {
    site.run(&["status", "--json"]).json()["alerts"][0].take()
}

#[test]
fn a_siem_that_never_reads_is_one_problem_through_reconnects_and_restarts_until_it_confirms() {
    let is_mended = Switch::default();
    let switch = is_mended.clone();
    let (address, _) =
        serve(
            move |life, stream, kept| {
                if switch.is_on() { keep_all(life, stream, kept) } else { stall(stream) }
            },
        );
    let site = site_for("tcp", &address, "timeout = '500ms'\nmax_connection_age = '200ms'");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    wait_for_problem(&site, "read everything: timed out");
    let since = status_of_siem(&site)["failingSince"].take();
    let check_status = || {
        let status = status_of_siem(&site);
        assert_eq!(status["failingSince"], since);
        assert!(status["connected"] == false && status["lastProgressAt"].is_null(), "{status}");
        assert_eq!(status["lagEntries"], status["unconfirmedEntries"]);
        status
    };
    wait_until("a reconnect", || check_status()["errors"].as_u64() >= Some(2));
    daemon.kill();
    check_status();
    site.run(&["status", "--check"]).exits(1).says("siem is down");
    let _daemon = site.start();
    check_status();
    is_mended.set(true);
    wait_for_health(&site);
    assert!(status_of_siem(&site)["lastProgressAt"].is_string());
}

#[test]
fn a_destination_that_was_down_with_a_filter_is_well_again_when_it_is_back() {
    let address = format!("127.0.0.1:{}", free_port());
    let site = site_for("relp", &address, "filter = { actions = ['none'] }");
    let daemon = site.start();
    wait_for_problem(&site, "Connection refused");
    daemon.send("tcp", &corpus(0..10));
    serve_at(&address, |_, stream, _| drop(speak_relp(stream, |_| Some("200 OK"))));
    wait_for_confirmation(&site);
    wait_for_health(&site);
}

#[test]
fn a_busy_splunk_is_a_problem_while_its_channel_is_kept() {
    let is_mended = Switch::default();
    let switch = is_mended.clone();
    let (url, _) = serve_http(move |_, _| match switch.is_on() {
        true => (200, r#"{"code":0}"#.into()),
        false => (503, r#"{"code":9,"text":"Server is busy"}"#.into()),
    });
    let site = site_for("hec", &url, "token_file = 'token'");
    site.write("token", "test-token");
    let _daemon = site.start();
    wait_for_problem(&site, "Server is busy");
    is_mended.set(true);
    wait_for_health(&site);
}

/// A site whose alert calls a webhook that answers `status` until the switch is on.
fn site_with_failing_alert(status: u16) -> (Site, Switch) {
    let is_mended = Switch::default();
    let switch = is_mended.clone();
    let (url, _) =
        serve_http(move |_, _| (if switch.is_on() { 200 } else { status }, "not now".into()));
    let alert = format!("name = 'watch'\nfilter = {{ text = 'seq=1' }}\nwebhook = '{url}'");
    (Site::new(&format!("{TCP}[[alert]]\n{alert}")), is_mended)
}

#[test]
fn a_failing_webhook_is_one_problem_through_a_restart_until_it_takes_the_notice() {
    let (site, is_mended) = site_with_failing_alert(503);
    let daemon = site.start();
    site.run(&["status", "--check"]).exits(0);
    daemon.send("tcp", &corpus(0..3));
    wait_for_problem(
        &site,
        "watch is failing: the webhook answered 503 Service Unavailable: not now",
    );
    let failing = status_of_alert(&site);
    assert!(failing["pendingNotice"].is_string());
    daemon.stop();
    site.run(&["status", "--check"]).exits(1).says("watch is failing");
    let _daemon = site.start();
    assert_eq!(status_of_alert(&site)["failingSince"], failing["failingSince"]);
    is_mended.set(true);
    wait_for_health(&site);
    assert_eq!(status_of_alert(&site)["fired"], 1);
}

#[test]
fn a_test_notice_ends_the_problem_of_a_notice_that_was_given_up() {
    let (site, is_mended) = site_with_failing_alert(400);
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..3));
    wait_for_problem(&site, "it gave up");
    daemon.stop();
    let _daemon = site.start();
    site.run(&["send-test", "--alert", "watch"]).exits(74);
    site.run(&["status", "--check"]).exits(1).says("it gave up");
    is_mended.set(true);
    site.run(&["send-test", "--alert", "watch"]).exits(0);
    wait_for_health(&site);
}

/// Has the daemon chain the end of a problem, as it does itself when a part recovers.
fn chain_end_of_problem(site: &Site) {
    let event = json!({
        "action": "health_problem_ended", "category": "system", "severity": "info",
        "description": "A part works again", "metadata": {},
    });
    let mut socket = UnixStream::connect(site.path("data/control.sock")).unwrap();
    socket.write_all(format!("{}\n", json!({"record": event})).as_bytes()).unwrap();
    let reply = BufReader::new(socket).lines().next().unwrap().unwrap();
    assert!(reply.contains("Ok"), "{reply}");
}

#[test]
fn failing_to_deliver_the_end_of_one_problem_does_not_start_the_next() {
    let (url, kept) = serve_http(|request, kept| {
        if !request.body.contains("health_problem_ended") {
            return (200, r#"{"code":0}"#.into());
        }
        let is_hec = request.head.contains("/collector/");
        kept.push(if is_hec { "hec" } else { "webhook" });
        (if is_hec { 500 } else { 400 }, String::new())
    });
    let alert = format!("name = 'a'\nfilter = {{ listeners = ['sealspool'] }}\nwebhook = '{url}'");
    let site = site_for("hec", &url, &format!("token_file = 'token'\n[[alert]]\n{alert}"));
    site.write("token", "test-token");
    let daemon = site.start();
    wait_for_confirmation(&site);
    chain_end_of_problem(&site);
    kept.wait_until("four tries of each", |tries| {
        ["hec", "webhook"].iter().all(|kind| tries.iter().filter(|it| it == kind).count() >= 4)
    });
    site.run(&["status", "--check"]).exits(0);
    daemon.send("tcp", &corpus(0..1));
    wait_for_problem(&site, "siem is down");
}

#[test]
fn a_receiver_that_takes_checkpoints_and_refuses_events_is_a_problem_until_it_takes_one() {
    let (address, _) = serve(|_, stream, _| {
        let judge = |message: &str| Some(if message.ends_with("=0") { "500 no" } else { "200 OK" });
        let _ = speak_relp(stream, judge);
    });
    let site = site_for("relp", &address, "");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..1));
    wait_for_problem(&site, "refused the newest event");
    daemon.stop();
    let daemon = site.start();
    site.run(&["status", "--check"]).exits(1).says("refused the newest event");
    daemon.send("tcp", &corpus(1..2));
    wait_for_health(&site);
}

#[test]
fn a_notice_about_a_problem_that_is_given_up_is_a_problem() {
    let (url, _) = serve_http(|_, _| (400, String::new()));
    let filter = "filter = { actions = ['health_problem_ended'] }";
    let site = Site::new(&format!("{TCP}[[alert]]\nname = 'a'\n{filter}\nwebhook = '{url}'"));
    let _daemon = site.start();
    chain_end_of_problem(&site);
    wait_for_problem(&site, "it gave up");
}
