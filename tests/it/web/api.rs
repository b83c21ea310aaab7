//! Reading and adding entries over HTTP.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use super::{client::edit_segment, recorded, serve};
use crate::support::{corpus, seq_of};

#[test]
fn each_filter_finds_what_the_command_finds_and_is_recorded() {
    let (site, daemon, http) = serve("");
    daemon.send("tcp", &corpus(0..300));
    site.wait_for_events(300);
    let viewer = http.as_role(&site, "viewer");
    let cases = [
        (
            "actions=login_failed&actions=role_assigned",
            "--action login_failed --action role_assigned",
        ),
        ("categories=admin&actorIds=user-3", "--category admin --actor user-3"),
        (
            "severities=info&actorTypes=user&ips=192.0.2.0/28",
            "--severity info --actor-type user --ip 192.0.2.0/28",
        ),
        (
            "resourceTypes=thing&resourceIds=thing-00000000",
            "--resource-type thing --resource thing-00000000",
        ),
        ("q=-actor:user-*3&apps=sudo", "--query -actor:user-*3 --app sudo"),
        ("hosts=app-1.example.net&apps=sshd", "--host app-1.example.net --app sshd"),
        ("success=false&searchText=GR%C3%96SSE", "--success false --text GRÖSSE"),
        ("startDate=2026-01-31T00:04:00Z&kind=all", "--since 2026-01-31T00:04:00Z --kind all"),
        (
            "sortBy=actor&sortOrder=asc&limit=7&offset=40",
            "--sort-by actor --order asc --limit 7 --offset 40",
        ),
    ];
    for (query, flags) in cases {
        let words = format!("search --format jsonl --until 2026-01-31 {flags}");
        let expected = site.run(&words.split(' ').collect::<Vec<_>>()).exits(0).json_lines();
        assert!(!expected.is_empty(), "{flags}");
        assert_eq!(
            viewer.get(&format!("/api/v1/entries?endDate=2026-01-31&{query}")).json()["entries"],
            json!(expected)
        );
    }
    let searches = recorded(&site, "audit_searched");
    assert_eq!(
        (searches.len(), &searches[1]["actor"]["id"]),
        (cases.len(), &json!("token:viewer"))
    );
    assert_eq!(searches[1]["metadata"]["filter"]["actorIds"], json!(["user-3"]));

    let page = viewer.get("/api/v1/entries?endDate=2026-01-31").json();
    assert_eq!(
        (&page["total"], &page["hasMore"], page["entries"].as_array().unwrap().len()),
        (&json!(300), &json!(true), 50)
    );
    let counted = site.run(&["stats", "--json", "--until", "2026-01-31"]).json();
    assert_eq!(
        viewer.get("/api/v1/stats?endDate=2026-01-31").json()["topActors"],
        counted["topActors"]
    );
}

#[test]
fn a_bad_or_excessive_query_is_refused_with_its_cure() {
    let (site, _daemon, http) = serve("query_timeout = '1us'\n");
    let viewer = http.as_role(&site, "viewer");
    viewer.get("/api/v1/entries?limit=1001").is(400).says("0 to 1000");
    viewer.get("/api/v1/entries?startDate=soon").is(400).says("soon");
    viewer.get("/api/v1/stats?action=x").is(400).says("did you mean actions?");
    viewer.get("/api/v1/entries/-1").is(400).says("not a block number");
    viewer.get("/api/v1/entries?searchText=x").is(504).says("query_timeout");
    assert_eq!(recorded(&site, "audit_searched")[0]["success"], false);
    let streams: Vec<_> =
        (0..17).map(|_| viewer.request("GET", "/api/v1/stream").send().unwrap()).collect();
    assert_eq!((streams[15].status().as_u16(), streams[16].status().as_u16()), (200, 429));
}

#[test]
fn an_entry_comes_with_its_proof_and_an_erased_one_says_so() {
    let (site, daemon, http) = serve("");
    daemon.send("tcp", &corpus(0..3));
    site.wait_for_events(3);
    let viewer = http.as_role(&site, "viewer");
    let listed = viewer.get("/api/v1/entries?actorIds=user-1").json()["entries"][0].take();
    let path = format!("/api/v1/entries/{}", listed["blockNumber"]);
    assert_eq!(viewer.get(&path).json(), listed);
    assert_eq!(recorded(&site, "audit_viewed")[0]["metadata"]["block"], listed["blockNumber"]);
    viewer.get("/api/v1/entries/99999").is(404);
    viewer.get("/api/v1/entries/99999/proof").is(404);

    site.run(&["erase", "--actor", "user-1", "--reason", "asked", "--yes"]).exits(0);
    viewer.get(&path).is(410).says("erased");
    crate::support::wait_until(
        "the route and the command to prove against the same checkpoint",
        || {
            viewer.get(&format!("{path}/proof")).is(200).text
                == site.run(&["prove", &listed["blockNumber"].to_string()]).stdout
        },
    );
}

#[test]
fn every_format_downloads_as_the_command_exports_it_and_is_recorded() {
    let (site, daemon, http) = serve("");
    daemon.send("tcp", &corpus(0..400));
    site.wait_for_events(400);
    let officer = http.as_role(&site, "compliance-officer");
    let download = |format: &str| {
        officer.get(&format!("/api/v1/export?format={format}&endDate=2026-01-31")).is(200)
    };
    for format in ["csv", "jsonl", "cef", "leef", "syslog"] {
        let reply = download(format);
        let expected = site.run(&["export", "--format", format, "--until", "2026-01-31"]).stdout;
        assert!(reply.header("content-disposition").starts_with("attachment; filename=\"audit-"));
        assert!(
            reply.text.trim_start_matches('\u{feff}') == expected.trim_start_matches('\u{feff}'),
            "{format}"
        );
    }
    assert_eq!(download("json").json()["entries"].as_array().unwrap().len(), 400);
    site.write("evidence.bundle", download("bundle").text);
    site.run(&["verify", "--bundle", "evidence.bundle"]).exits(0);
    officer.get("/api/v1/export?format=xls").is(400).says("csv");
    let mut exports = recorded(&site, "audit_exported");
    exports.retain(|event| {
        event["actor"]["id"] == "token:compliance-officer" && event["metadata"]["count"] == 400
    });
    assert_eq!(exports.len(), 7);
}

#[test]
fn the_stream_carries_each_new_match_in_order() {
    let (site, daemon, http) = serve("");
    daemon.send("tcp", &corpus(0..5));
    site.wait_for_events(5);
    let stream = http
        .as_role(&site, "viewer")
        .request("GET", "/api/v1/stream?actorIds=user-2")
        .send()
        .unwrap();
    daemon.send("tcp", &corpus(5..500));
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    let entries = lines
        .by_ref()
        .filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data: ")?).ok());
    let expected: Vec<_> = (5..500).filter(|seq| seq % 7 == 2).collect();
    assert_eq!(
        entries
            .take(expected.len())
            .map(|it| seq_of(it["raw"].as_str().unwrap()).unwrap())
            .collect::<Vec<_>>(),
        expected
    );
    daemon.stop();
    assert!(lines.all(|line| !line.starts_with("data")), "it ends cleanly with the daemon");
}

#[test]
fn posted_events_are_durable_when_their_receipt_arrives() {
    let (site, daemon, http) = serve("");
    let writer = http.as_role(&site, "writer");
    let post = |body: &str| writer.send("POST", "/api/v1/events", body);
    let bodies = [
        "{\n  \"action\": \"user_login\",\n  \"actor\": {\"id\": \"a\"}, \"source\": \
         {\"listener\": \"sealspool\"}\n}",
        r#"[{"action": "logout", "actor": {"id": "b"}}, {"action": "entries_erased", "kind": "control", "actor": {"id": "c"}}]"#,
        "\u{feff}{\"action\":\"logout\",\"actor\":{\"id\":\"d\"}}\r\n\r\n{\"action\":\"logout\",\"actor\":{\"id\":\"e\"}}\r\n",
    ];
    let blocks: Vec<_> = bodies
        .iter()
        .flat_map(|body| post(body).json()["blockNumbers"].as_array().unwrap().clone())
        .collect();
    post("{\"action\":\"logout\"}\n{\"action\":").is(400).says("line 2").says("nothing was stored");
    post("[{}, 7]").is(400).says("event 2");
    post("").is(400);
    post(&"{}\n".repeat(10_001)).is(413);
    post(&json!({"description": "x".repeat(1 << 20)}).to_string()).is(413);
    daemon.kill();

    let lines = site.lines();
    let stored: Vec<_> = blocks
        .iter()
        .map(|block| lines.iter().find(|line| line["blockNumber"] == *block).unwrap())
        .collect();
    assert_eq!(
        stored
            .iter()
            .map(|line| line["entry"]["actor"]["id"].as_str().unwrap())
            .collect::<String>(),
        "abcde"
    );
    assert_eq!(
        stored[0]["entry"]["source"],
        json!({"listener": "api", "peer": "127.0.0.1", "token": "writer"})
    );
    assert_eq!(
        (&stored[2]["kind"], &stored[2]["entry"]["action"]),
        (&json!("event"), &json!("log_message"))
    );
    assert_eq!(site.events().len(), 5);
}

#[test]
fn an_edited_entry_fails_verify_now_is_left_out_of_searches_and_breaks_off_an_export() {
    let (site, daemon, http) = serve("");
    daemon.send("tcp", &corpus(0..400));
    let officer = http.as_role(&site, "compliance-officer");
    assert_eq!(officer.send("POST", "/api/v1/verify", "").json()["isValid"], true);
    daemon.stop();
    edit_segment(&site.segments()[0], "seq=399", "seq=999");

    let daemon = site.start();
    let officer = officer.at(&daemon);
    let report = officer.send("POST", "/api/v1/verify", "").json();
    assert_eq!(
        (&report["isValid"], report["compromisedBlocks"].as_array().unwrap().len()),
        (&json!(false), 1)
    );
    assert_eq!(
        officer.get("/api/v1/status").json()["lastVerification"]["by"],
        "token:compliance-officer"
    );
    let found = officer.get("/api/v1/entries?searchText=seq%3D999").json();
    assert!(found["total"] == 0 && found["damage"][0].is_string(), "{found}");
    assert!(
        officer
            .request("GET", "/api/v1/export?format=jsonl")
            .send()
            .and_then(|reply| reply.text())
            .is_err()
    );
}

#[test]
fn an_officer_sees_holds_and_the_check_and_signs_off_in_their_own_name() {
    let (site, _daemon, http) = serve("[retention]\nprofile = 'pci-dss'\n");
    site.run(&["hold", "add", "case-7", "--actor", "ana", "--reason", "a dispute"]).exits(0);
    let officer = http.as_role(&site, "compliance-officer");
    let retention = officer.get("/api/v1/retention").json();
    assert!(
        retention["holds"][0]["name"] == "case-7" && retention["inForce"]["days"].is_u64(),
        "{retention}"
    );
    let checked = officer.get("/api/v1/compliance").json();
    assert_eq!((&checked["profile"], &checked["passed"]), (&json!("pci-dss"), &json!(false)));

    officer.post("/api/v1/reviews", json!({"period": "week", "reviewer": "somebody else"})).is(400);
    officer
        .post(
            "/api/v1/reviews",
            json!({"period": "week", "date": "2020-01-08", "note": "Nothing unusual"}),
        )
        .is(201);
    let last = officer.get("/api/v1/reviews").json()["reviews"][1]["last"].take();
    assert_eq!(
        (&last["reviewer"], &last["since"]),
        (&json!("token:compliance-officer"), &json!("2020-01-06T00:00:00.000000Z"))
    );
    assert!(
        officer
            .get("/api/v1/report?period=week")
            .is(200)
            .header("content-security-policy")
            .ends_with("sandbox")
    );
    assert_eq!(recorded(&site, "audit_reported").len(), 1);
}

#[test]
fn a_querys_mistake_has_its_position_and_near_values_come_only_when_asked_for() {
    let (site, daemon, http) = serve("");
    daemon.send("tcp", &corpus(0..10));
    site.wait_for_events(10);
    let officer = http.as_role(&site, "compliance-officer");
    for route in ["entries", "stats", "sources", "stream", "export"] {
        let refusal = officer.get(&format!("/api/v1/{route}?q=%C3%A9+acton:x")).is(400);
        refusal.says(r#""position":3"#).says("did you mean `action`?");
    }
    let path = "/api/v1/entries?q=action:login_failure&actorIds=User-2";
    assert_eq!(officer.get(path).json().get("suggestions"), None);
    let near = json!([
        {"field": "actor", "given": "User-2", "value": "user-2"},
        {"field": "action", "given": "login_failure", "value": "login_failed", "query": "action:login_failed"},
    ]);
    assert_eq!(officer.get(&format!("{path}&suggest=true")).json()["suggestions"], near);
    let searches = recorded(&site, "audit_searched");
    assert_eq!(searches[0]["metadata"]["filter"]["query"], "action:login_failure");
}
