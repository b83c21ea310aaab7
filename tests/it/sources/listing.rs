//! `sealspool sources`, and the same list in the API.

use serde_json::{Value, json};

use crate::{
    support::{Ran, Site, TCP},
    web::client::{Http, WEB},
};

fn rows(listing: &Value, members: &[&str]) -> Value {
    let row = |source: &Value| json!(Vec::from_iter(members.iter().map(|name| &source[name])));
    listing["sources"].as_array().unwrap().iter().map(row).collect()
}

#[test]
fn every_host_and_application_is_listed_with_its_times_rate_and_unparsed_share() {
    let rule = "[[rule]]\nname = 'greeting'\npattern = 'hello (?<actor_id>.+)'\n";
    let source = "[[source]]\nhost = 'db9'\nexpect_every = '90m'\n";
    let site = Site::new(&format!("{TCP}{WEB}{rule}{source}"));
    let long = "h".repeat(60);
    let records = [
        "<38>1 2026-01-31T12:00:00Z web1 sshd - - - Failed password for ana from 192.0.2.7 port 22",
        "<38>1 2026-01-31T10:00:00Z web1 sshd - - - something new",
        "<38>1 2026-01-31T18:00:00Z web1 sshd - - - user_login: stated",
        "<38>1 2026-01-31T11:00:00Z web1 sshd - - - hello ana",
        &format!("<14>1 2026-01-30T00:00:00Z {long} cron - - - tick"),
        r#"{"action":"user_login","timestamp":"2026-01-29T00:00:00Z"}"#,
    ];
    let daemon = site.start();
    daemon.send("tcp", &records.map(String::from));
    site.wait_for_events(records.len());
    let viewer = Http::to(&daemon).as_role(&site, "viewer");
    let served = viewer.get("/api/v1/sources").is(200).json();
    let filtered = viewer.get("/api/v1/sources?apps=cron").json();
    assert_eq!(rows(&filtered, &["app"]), json!([["cron"]]));
    viewer.get("/api/v1/sources?host=web1").is(400).says("did you mean hosts?");
    daemon.stop();
    assert_eq!(site.own("audit_searched")[0]["entry"]["metadata"]["route"], "sources");

    let listing = site.run(&["sources", "--json"]).exits(0).json();
    assert_eq!(listing["sources"], served["sources"]);
    assert_eq!(
        rows(&listing, &["host", "app", "count", "perHour", "unparsed", "unparsedShare"]),
        json!([
            [null, null, 1, 1.0, 0, 0.0],
            [long, "cron", 1, 1.0, 1, 1.0],
            ["web1", "sshd", 4, 0.5, 1, 0.25],
        ])
    );
    let later = site.run(&["sources", "--json", "--since", "2026-01-31T10:30:00Z"]).json();
    assert_eq!(
        rows(&later, &["count", "firstSeen", "lastSeen"]),
        json!([[3, "2026-01-31T11:00:00.000000Z", "2026-01-31T18:00:00.000000Z"]])
    );
    assert_eq!(listing["expected"][0]["host"], "db9");
    assert_eq!(listing["expected"][0]["expectEverySeconds"], 5400);

    let narrow = Ran::from(site.command(&["sources"]).env("COLUMNS", "80").output().unwrap())
        .says("sshd  2026-01-31 10:00  2026-01-31 18:00        4    0.5     25.0%")
        .says("host:db9  1h 30m  never             not heard yet");
    assert!(narrow.stdout.lines().all(|line| line.chars().count() <= 80), "{}", narrow.stdout);
    site.run(&["sources"]).says(&long);
    site.run(&["sources", "--listener", "other"]).exits(0).says("No sender's entry matches");
    site.run(&["sources", "--since", "1h", "--until", "2h"]).exits(2).says("swap them");
}
