//! Splunk's HEC behind balancers and proxies, and under load.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use serde_json::{Map, json};

use super::{
    distinct_seqs,
    receivers::{Kept, Request, http_reply, serve_http_replies},
    seqs, site_for, status_of_siem, wait_for_confirmation,
};
use crate::support::{Site, corpus, free_port, wait_until};

fn hec_site(url: &str, keys: &str) -> Site {
    let site = site_for("hec", url, &format!("token_file = 'token'\n{keys}"));
    site.write("token", "test-token");
    site
}

fn keep(request: &Request, kept: &Kept) {
    request.body.lines().for_each(|line| kept.push(line));
}

fn acks(ids: &[usize], is_indexed: impl Fn(usize) -> bool) -> String {
    let acks: Map<_, _> = ids.iter().map(|id| (id.to_string(), is_indexed(*id).into())).collect();
    json!({"acks": acks}).to_string()
}

/// Sends entries in several requests, and checks that each arrives once.
fn check_that_nothing_is_repeated(site: &Site, kept: &Kept) {
    let daemon = site.start();
    for round in 0..4 {
        daemon.send("tcp", &corpus(round * 10..round * 10 + 10));
        kept.wait_until("the entries", |lines| distinct_seqs(lines) == round * 10 + 10);
    }
    wait_for_confirmation(site);
    assert_eq!(seqs(&kept.lines()), Vec::from_iter(0..40));
}

#[test]
fn a_200_that_is_not_splunks_success_delivers_nothing() {
    for body in ["<html>Sign in</html>", "", "{}", r#"{"text":"HEC is healthy","code":17}"#] {
        let site = hec_site(&serve_http_replies(move |_, _| http_reply(200, "", body)).0, "");
        site.run(&["send-test", "--destination", "siem"]).exits(74).says("200 OK");
        site.collect(&corpus(0..5));
        assert_eq!(status_of_siem(&site)["nextBlock"], 0, "{body}");
    }
}

#[test]
fn taken_and_nearly_full_is_a_success() {
    let requests = AtomicUsize::new(0);
    let (url, kept) = serve_http_replies(move |request, kept| {
        keep(request, kept);
        http_reply(200, "", json!({"code": 24 + requests.fetch_add(1, Relaxed) % 2}))
    });
    check_that_nothing_is_repeated(&hec_site(&url, ""), &kept);
}

#[test]
fn a_channel_returns_its_cookie_outlasts_busy_answers_and_takes_ack_ids_in_any_order() {
    let requests = AtomicUsize::new(0);
    let channels = Mutex::new(BTreeSet::new());
    let ids_by_indexer = Mutex::new(HashMap::<String, Vec<usize>>::new());
    let (url, kept) = serve_http_replies(move |request, kept| {
        let number = requests.fetch_add(1, Relaxed);
        let mut channels = channels.lock().unwrap();
        channels.insert(request.header("x-splunk-request-channel").to_owned());
        if channels.len() > 1 {
            return http_reply(400, "", json!({"code": 11}));
        }
        if number % 3 == 1 {
            return http_reply(503, "", json!({"code": 9}));
        }
        let indexer = match request.header("cookie") {
            "" => format!("indexer={number}"),
            cookie => cookie.into(),
        };
        let headers = format!("set-cookie: {indexer}; Path=/\r\n");
        let mut ids_by_indexer = ids_by_indexer.lock().unwrap();
        let ids = ids_by_indexer.entry(indexer).or_default();
        if let Some(asked) = request.asked_acks() {
            return http_reply(200, &headers, acks(&asked, |id| ids.contains(&id)));
        }
        keep(request, kept);
        ids.push(10_000 - number);
        http_reply(200, &headers, json!({"code": 0, "ackId": ids.last()}))
    });
    check_that_nothing_is_repeated(&hec_site(&url, "indexer_ack = true"), &kept);
}

#[test]
fn the_event_that_splunk_names_is_set_apart_and_those_before_it_are_repeated_only_once() {
    let (url, kept) = serve_http_replies(|request, kept| {
        for (number, line) in request.body.lines().enumerate() {
            if line.contains("seq=77\"") {
                return http_reply(400, "", json!({"code": 6, "invalid-event-number": number}));
            }
            kept.push(line);
        }
        http_reply(200, "", json!({"code": 0}))
    });
    let site = Site::new(crate::support::TCP);
    site.collect(&corpus(0..100));
    site.configure(&super::config_for("hec", &url, "token_file = 'token'"));
    site.write("token", "test-token");
    let _daemon = site.start();
    let mut received = seqs(&kept.wait_for("delivery_refused"));
    received.sort();
    let expected = (0..77).flat_map(|seq| [seq, seq]).chain(78..100);
    assert_eq!(received, Vec::from_iter(expected));
}

#[test]
fn a_busy_collector_is_left_for_the_failover_address() {
    let (busy, _) = serve_http_replies(|_, _| http_reply(503, "retry-after: 600\r\n", ""));
    let (spare, kept) = serve_http_replies(|request, kept| {
        keep(request, kept);
        http_reply(200, "", json!({"code": 0}))
    });
    check_that_nothing_is_repeated(&hec_site(&busy, &format!("failover = ['{spare}']")), &kept);
}

#[test]
fn requests_go_through_the_proxy_whose_password_is_never_shown() {
    let url = format!("http://127.0.0.1:{}", free_port());
    let request_line = format!("post {url}/services/collector/event ");
    let (proxy, kept) = serve_http_replies(move |request, kept| {
        assert!(request.head.starts_with(&request_line), "{}", request.head);
        kept.push(request.header("proxy-authorization"));
        http_reply(407, "", "")
    });
    let site = hec_site(&url, &format!("proxy = '{}'", proxy.replace("//", "//ana:open-sesame@")));
    let daemon = site.start();
    wait_until("the problem", || !status_of_siem(&site)["failingSince"].is_null());
    assert!(kept.lines()[0].starts_with("basic "));
    let status = site.run(&["status"]).says("the password in proxy").stdout;
    assert!(!(status + &daemon.stop()).contains("open-sesame"));
}
