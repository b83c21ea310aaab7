//! Pages, exports and live tails of large entries, and how they end early.

use std::{
    io::{BufRead, BufReader, Read},
    net::TcpStream,
};

use serde_json::{Value, json};

use super::{
    add_user,
    client::{Http, PASSWORD, WEB, read_status},
    recorded,
};
use crate::support::{Daemon, Site, TCP, wait_for};

const ENTRIES: usize = 12;
const RECORD_BYTES: usize = 1_000_000;

fn large_records(count: usize) -> Vec<String> {
    (0..count).map(|seq| format!("<14>app: {seq:02} {}", "x".repeat(RECORD_BYTES))).collect()
}

/// A daemon whose log holds far more than a connection's buffers can.
fn serve_large() -> (Site, Daemon, Http) {
    let site = Site::new(&format!("{TCP}max_size = '1MiB'\n{WEB}"));
    site.collect(&large_records(ENTRIES));
    let daemon = site.start();
    let http = Http::to(&daemon);
    (site, daemon, http)
}

/// Begins a download, and reads no more than its status.
fn stall(http: &Http, path: &str) -> TcpStream {
    let mut stream = http.begin("GET", path, "");
    assert_eq!(read_status(&mut stream), 200, "{path}");
    stream
}

/// Reads what is left of a download, which must lack the end that marks it as complete.
#[track_caller]
fn assert_broken_off(mut stream: TcpStream) -> Vec<u8> {
    let mut rest = Vec::new();
    // A reset is as good as a close.
    let _ = stream.read_to_end(&mut rest);
    assert!(rest.len() < ENTRIES * RECORD_BYTES && !rest.ends_with(b"\r\n0\r\n\r\n"));
    rest
}

fn number_of(entry: &Value) -> usize {
    let description = entry["description"].as_str().unwrap();
    assert_eq!(description.len(), RECORD_BYTES + 3);
    description[..2].parse().unwrap()
}

#[test]
fn stalled_readers_of_large_entries_hold_up_no_other_and_lose_nothing() {
    let (site, daemon, http) = serve_large();
    let officer = http.as_role(&site, "compliance-officer");
    let tail = officer.request("GET", "/api/v1/stream?apps=app").send().unwrap();
    let page = officer.request("GET", "/api/v1/entries?apps=app&sortOrder=asc").send().unwrap();
    let _stalled =
        ["entries", "entries", "export"].map(|it| stall(&officer, &format!("/api/v1/{it}")));
    daemon.send("tcp", &large_records(4));

    let viewer = http.as_role(&site, "viewer");
    let found = viewer.get("/api/v1/entries?apps=app&sortOrder=asc&offset=3&limit=2").json();
    let members: Vec<_> = found.as_object().unwrap().keys().collect();
    assert_eq!(members, ["entries", "total", "hasMore", "searchedAt"]);
    let entries = found["entries"].as_array().unwrap();
    assert_eq!(entries.iter().map(number_of).collect::<Vec<_>>(), [3, 4]);
    let path = format!("/api/v1/entries/{}", entries[0]["blockNumber"]);
    assert!(viewer.get(&path).json() == entries[0]);
    viewer.get(&format!("{path}/proof")).is(200);

    let page: Value = serde_json::from_str(&page.text().unwrap()).unwrap();
    assert!(page["entries"].as_array().unwrap().iter().map(number_of).eq(0..ENTRIES));
    assert_eq!((&page["total"], &page["hasMore"]), (&json!(ENTRIES), &json!(false)));
    let events = BufReader::new(tail).lines().filter_map(|line| {
        Some(number_of(&serde_json::from_str(line.unwrap().strip_prefix("data: ")?).unwrap()))
    });
    assert!(events.take(4).eq(0..4));

    let wide = ["raw"; 3].join(",");
    officer.get(&format!("/api/v1/export?format=csv&columns={wide}")).is(400).says("twice");
}

#[test]
fn an_export_ends_with_its_token_account_session_role_or_daemon_and_its_count_is_recorded() {
    let (site, daemon, http) = serve_large();
    let officer = http.as_role(&site, "compliance-officer");
    let sign_in = |name| {
        add_user(&site, name, "compliance-officer");
        http.with_cookie_of(http.sign_in(name, PASSWORD))
    };
    let [ana, bo, cy] = ["ana", "bo", "cy"].map(sign_in);
    let run = |args: &[&str]| drop(site.run(args).exits(0));
    let endings: [(&Http, &dyn Fn()); 4] = [
        (&officer, &|| run(&["token", "revoke", "compliance-officer"])),
        (&ana, &|| run(&["user", "remove", "ana"])),
        (&bo, &|| drop(bo.send("DELETE", "/api/v1/session", "").is(204))),
        (&cy, &|| run(&["user", "role", "cy", "viewer"])),
    ];
    let assert_recorded = |number: usize, stream| {
        let export =
            wait_for("the count", || recorded(&site, "audit_exported").into_iter().nth(number));
        let received = assert_broken_off(stream).windows(3).filter(|it| it == b"\"}\n").count();
        let count = export["metadata"]["count"].as_u64().unwrap() as usize;
        assert!(
            export["success"] == false && (received.max(1)..ENTRIES).contains(&count),
            "{export}"
        );
    };
    const EXPORT: &str = "/api/v1/export?format=jsonl&apps=app";
    let page = stall(&officer, "/api/v1/entries");
    for (number, (caller, end)) in endings.into_iter().enumerate() {
        let export = stall(caller, EXPORT);
        end();
        assert_recorded(number, export);
    }
    assert_broken_off(page);

    let export = stall(&http.as_role(&site, "admin"), EXPORT);
    daemon.stop();
    assert_eq!(recorded(&site, "audit_exported").len(), 5);
    assert_recorded(4, export);
}
