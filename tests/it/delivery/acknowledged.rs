//! RELP and Splunk's HEC, whose receivers say what they took.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use serde_json::{Value, json};

use super::{
    blocks, distinct_seqs,
    receivers::{Kept, Request, serve, serve_http, speak_relp},
    seqs, site_for, status_of_siem, stored_blocks,
};
use crate::support::{Site, corpus, wait_until};

/// A RELP server that keeps what `judge` answers with 200.
fn relp_site(
    judge: impl Fn(usize, &str) -> Option<&'static str> + Send + Sync + 'static,
) -> (Site, Kept) {
    let (address, kept) = serve(move |life, stream, kept| {
        let keep = |message: &str| {
            judge(life, message).inspect(|it| kept.push(if *it == "200 OK" { message } else { "" }))
        };
        let _ = speak_relp(stream, keep);
    });
    (site_for("relp", &address, ""), kept)
}

#[test]
fn relp_sends_again_what_was_not_acknowledged_and_nothing_after_a_clean_stop() {
    let (site, kept) =
        relp_site(|life, message| (life > 1 || !message.ends_with("seq\\=70")).then_some("200 OK"));
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..100));
    kept.wait_until("every entry", |lines| distinct_seqs(lines) == 100);
    daemon.stop();
    let received = kept.lines().len();
    let stored = stored_blocks(&site).len();
    site.collect(&corpus(100..1500));
    assert_eq!(blocks(&kept.lines()[received..]), stored_blocks(&site)[stored..]);
}

fn check_that_only_entry_5_is_given_up(site: &Site, kept: &Kept) {
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..40));
    let lines = kept.wait_for("delivery_refused");
    assert!(distinct_seqs(&lines) == 39 && !seqs(&lines).contains(&5));
    assert!(daemon.stop().contains("for good"));
    assert_eq!(status_of_siem(site)["refused"], 1);
}

#[test]
fn an_entry_that_relp_refuses_for_good_is_reported_and_blocks_nothing() {
    let (site, kept) = relp_site(|_, message| {
        Some(if message.ends_with("seq\\=5") { "500 no" } else { "200 OK" })
    });
    check_that_only_entry_5_is_given_up(&site, &kept);
}

#[test]
fn a_receiver_that_refuses_everything_for_a_while_loses_nothing() {
    let is_full = AtomicBool::new(false);
    let (site, kept) = relp_site(move |life, message| {
        is_full.fetch_or(message.ends_with("seq\\=5"), Relaxed);
        Some(if life < 3 && is_full.load(Relaxed) { "500 disk full" } else { "200 OK" })
    });
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..40));
    kept.wait_until("every entry", |lines| distinct_seqs(lines) == 40);
    assert!(daemon.stop().contains("refuses everything: 500 disk full"));
    assert_eq!(status_of_siem(&site)["refused"], 0);
}

#[test]
fn a_long_entry_over_which_relp_ends_the_session_is_reported_and_blocks_nothing() {
    let (site, kept) = relp_site(|_, message| (message.len() < 4000).then_some("200 OK"));
    let mut lines = corpus(0..40);
    lines[5] = format!("<14>{} seq=5", "x".repeat(5000));
    let daemon = site.start();
    daemon.send("tcp", &lines);
    assert_eq!(distinct_seqs(&kept.wait_for("delivery_refused")), 39);
    assert!(daemon.stop().contains("set max_size"));
    assert_eq!(status_of_siem(&site)["refused"], 1);
}

#[test]
fn an_entry_that_is_refused_during_a_stop_is_recorded_after_the_next_start() {
    let (site, kept) = relp_site(|_, message| {
        Some(if message.ends_with("seq\\=5") { "500 no" } else { "200 OK" })
    });
    site.collect(&corpus(0..10));
    let daemon = site.start();
    kept.wait_for("delivery_refused");
    daemon.stop();
    assert_eq!(site.own("delivery_refused").len(), 1);
    assert_eq!(status_of_siem(&site)["refused"], 1);
}

const TOKEN: &str = "3f1c0de5-test-token";

fn hec_site(
    keys: &str,
    answer: impl Fn(&Request, &Kept) -> (u16, Value) + Send + Sync + 'static,
) -> (Site, Kept) {
    let (url, kept) = serve_http(move |request, kept| {
        let (status, reply) = match request.header("authorization") == format!("splunk {TOKEN}") {
            true => answer(request, kept),
            false => (403, json!({"text": "Invalid token", "code": 4})),
        };
        (status, reply.to_string())
    });
    let site = site_for("hec", &url, &format!("token_file = 'token'\n{keys}"));
    site.write("token", format!("{TOKEN}\r\n"));
    (site, kept)
}

fn index(body: &str, kept: &Kept) -> (u16, Value) {
    body.lines().for_each(|line| kept.push(line));
    (200, json!({"text": "Success", "code": 0}))
}

#[test]
fn hec_waits_out_a_wrong_token_and_a_busy_server_and_prints_no_token() {
    let requests = AtomicUsize::new(0);
    let (site, kept) = hec_site("index = 'audit'", move |request, kept| {
        assert!(request.head.starts_with("post /services/collector/event "));
        if requests.fetch_add(1, Relaxed) == 0 {
            (503, json!({"code": 9}))
        } else {
            index(&request.body, kept)
        }
    });
    site.write("token", "wrong-secret");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..30));
    daemon.wait_for_output("Invalid token; check token_file");
    site.write("token", TOKEN);
    let lines = kept.wait_for("seq=29");
    assert_eq!(seqs(&lines), Vec::from_iter(0..30));
    let last: Value = serde_json::from_str(lines.last().unwrap()).unwrap();
    assert_eq!((&last["index"], &last["time"]), (&json!("audit"), &json!(1_769_817_629.0)));
    assert!(last["event"]["blockNumber"].is_u64() && last["event"]["chainId"].is_string());
    let output = daemon.stop();
    assert!(!output.contains(TOKEN) && !output.contains("wrong-secret"));
}

#[test]
fn an_event_that_hec_calls_invalid_is_reported_and_blocks_nothing() {
    let (site, kept) =
        hec_site("format = 'cef'", |request, kept| match request.body.contains("seq\\\\=5\"") {
            true => (400, json!({"text": "Invalid data format", "code": 6})),
            false => index(&request.body, kept),
        });
    check_that_only_entry_5_is_given_up(&site, &kept);
}

#[test]
fn with_indexer_acknowledgement_a_200_is_not_enough() {
    let accepted = Mutex::new(Vec::new());
    let is_indexing = Arc::new(AtomicBool::new(false));
    let indexes = is_indexing.clone();
    let (site, kept) =
        hec_site("indexer_ack = true\nack_timeout = '700ms'", move |request, kept| {
            assert_eq!(request.header("x-splunk-request-channel").len(), 36);
            let mut accepted = accepted.lock().unwrap();
            if !request.head.starts_with("post /services/collector/ack ") {
                accepted.push(Some(request.body.clone()).filter(|_| indexes.load(Relaxed)));
                return (200, json!({"code": 0, "ackId": accepted.len() - 1}));
            }
            let asked: Vec<usize> = serde_json::from_value(
                serde_json::from_str::<Value>(&request.body).unwrap()["acks"].take(),
            )
            .unwrap();
            let acks = asked.iter().map(|id| {
                (
                    id.to_string(),
                    json!(accepted[*id].take().map(|body| index(&body, kept)).is_some()),
                )
            });
            (200, json!({"acks": acks.collect::<serde_json::Map<_, _>>()}))
        });
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..30));
    daemon.wait_for_output("did not report events as indexed");
    assert_eq!(status_of_siem(&site)["nextBlock"], 0);
    is_indexing.store(true, Relaxed);
    kept.wait_until("every entry", |lines| distinct_seqs(lines) == 30);
    wait_until("the cursor to move", || status_of_siem(&site)["lagEntries"] == 0);
}

#[test]
fn an_ack_id_that_is_used_again_does_not_confirm_the_request_that_had_it_first() {
    let requests = AtomicUsize::new(0);
    let (site, kept) = hec_site("indexer_ack = true", move |request, kept| {
        if request.head.starts_with("post /services/collector/ack ") {
            return (200, json!({"acks": {"0": requests.load(Relaxed) > 1}}));
        }
        // Every request finds the receiver newly started, and the first is lost with it.
        if requests.fetch_add(1, Relaxed) == 0 {
            kept.push("lost")
        } else {
            drop(index(&request.body, kept))
        }
        (200, json!({"code": 0, "ackId": 0}))
    });
    let daemon = site.start();
    kept.wait_for("lost");
    daemon.send("tcp", &corpus(0..5));
    daemon.wait_for_output("ackId went back");
    kept.wait_for(r#""blockNumber":0,"#);
}
