//! Many, slow and stalled clients, with and without a login.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
};

use serde_json::json;

use super::{
    add_user,
    client::{PASSWORD, read_status},
    recorded, serve,
};
use crate::support::wait_until;

const CHUNKED: &str = "Transfer-Encoding: chunked\r\n";

/// Whether the server has neither answered nor hung up.
fn is_waiting(stream: &TcpStream) -> bool {
    stream.set_nonblocking(true).unwrap();
    let peeked = stream.peek(&mut [0]);
    stream.set_nonblocking(false).unwrap();
    peeked.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

#[test]
fn connections_without_a_login_shut_out_no_probe_login_or_live_tail() {
    let (site, daemon, http) = serve("");
    add_user(&site, "ana", "viewer");
    let mut tail = http.as_role(&site, "viewer").request("GET", "/api/v1/stream").send().unwrap();
    let stall = |number: usize| match number % 4 {
        0 => http.connect(),
        1 => http.begin("GET", "/readyz", ""),
        2 => http.as_page().begin("POST", "/api/v1/session", CHUNKED),
        _ => {
            let mut stream = http.connect();
            stream.write_all(b"GET /healthz HTTP/1.1\r\nHo").unwrap();
            stream
        }
    };
    let held: Vec<_> = (0..300).map(stall).collect();
    assert_eq!(read_status(&mut http.begin("GET", "/healthz", "")), 200);
    assert_eq!(read_status(&mut http.begin("GET", "/readyz", "")), 200);
    daemon.wait_for_output("closes those that serve no account or token");
    assert!(!is_waiting(&held[0]), "the oldest has made room");
    http.sign_in("ana", PASSWORD).is(204);

    let mut seen = String::new();
    while !seen.contains("login_success") {
        let mut bytes = [0; 4096];
        let length = tail.read(&mut bytes).unwrap();
        assert!(length > 0, "the tail has ended");
        seen += &String::from_utf8_lossy(&bytes[..length]);
    }
}

#[test]
fn one_tokens_stalled_posts_hold_up_no_other_token_and_no_probe() {
    let (site, _daemon, http) = serve("");
    let token = site.run(&["token", "create", "slow", "--role", "writer"]).exits(0).stdout;
    let slow = http.with("authorization", &format!("Bearer {}", token.trim()));
    let other = http.as_role(&site, "writer");
    let stall = |bytes: usize| {
        let mut stream = slow.begin("POST", "/api/v1/events", CHUNKED);
        // A refused post may be closed already.
        let _ = stream.write_all(format!("{bytes:x}\r\n{}\r\n", " ".repeat(bytes)).as_bytes());
        stream
    };
    let large: Vec<_> = (0..8).map(|_| stall(40_000)).collect();
    let small: Vec<_> = (0..130).map(|_| stall(5)).collect();
    wait_until("the posts beyond the token's share to be refused", || {
        small.iter().chain(&large).filter(|stream| !is_waiting(stream)).count() >= 10
    });

    other.post("/api/v1/events", json!({"action": "small"})).is(200);
    other.post("/api/v1/events", json!({"action": "large", "x": "x".repeat(100_000)})).is(200);
    http.get("/healthz").is(200);
    assert!(small.iter().any(is_waiting), "they did not have to time out first");
}

#[test]
fn a_body_that_is_held_back_until_its_token_is_revoked_changes_nothing() {
    let (site, _daemon, http) = serve("");
    let cases = [
        ("admin", "/api/v1/tokens", r#"{"name": "late", "role": "admin"}"#),
        ("writer", "/api/v1/events", r#"{"action": "late"}"#),
    ];
    for (role, path, body) in cases {
        let more = format!("Expect: 100-continue\r\nContent-Length: {}\r\n", body.len());
        let mut stream = http.as_role(&site, role).begin("POST", path, &more);
        // The server asks for the body once it has admitted the request.
        assert_eq!(read_status(&mut stream), 100);
        stream.read_exact(&mut [0; " Continue\r\n\r\n".len()]).unwrap();
        site.run(&["token", "revoke", role]).exits(0);
        stream.write_all(body.as_bytes()).unwrap();
        assert_eq!(read_status(&mut stream), 401, "{path}");
    }
    assert_eq!(site.run(&["token", "list", "--json"]).json(), json!([]));
    assert!(site.events().is_empty());
}

#[test]
fn a_flood_of_refusals_is_counted_and_the_count_is_recorded_by_the_stop() {
    let (site, daemon, http) = serve("[web.proxy]\naddresses = ['127.0.0.1']\n");
    let viewer = http.as_role(&site, "viewer");
    let stale = http.with("authorization", "Bearer stale");
    for number in 0..250 {
        viewer.get("/api/v1/users").is(403);
        let from = format!("192.0.2.{number}:4711");
        stale.with("x-forwarded-for", &from).get("/api/v1/status").is(401);
    }
    daemon.stop();
    for action in ["access_denied", "login_failed"] {
        let events = recorded(&site, action);
        let counts = events.iter().map(|event| event["metadata"]["repeated"].as_u64().unwrap_or(1));
        assert_eq!(counts.sum::<u64>(), 250, "{action}");
        assert!(events.len() < 250, "{action}");
    }
    assert_eq!(recorded(&site, "login_failed")[7]["actor"]["ipAddress"], "192.0.2.7");
}

#[test]
fn long_filters_use_up_a_callers_share_sooner() {
    let (site, _daemon, http) = serve("");
    let viewer = http.as_role(&site, "viewer");
    let path = format!("/api/v1/stream?searchText={}", "x".repeat(60_000));
    let tails = [(); 6].map(|()| viewer.request("GET", &path).send().unwrap());
    assert_eq!(tails.each_ref().map(|tail| tail.status().as_u16()), [200, 200, 200, 200, 429, 429]);
    http.as_role(&site, "admin").get("/api/v1/entries").is(200);
}
