//! Holds and erasure by a query.

use serde_json::json;

use super::{ask, events_by};
use crate::support::{Site, TCP, corpus, files_that_hold};

fn site() -> Site {
    let site = Site::new(TCP);
    site.collect(&corpus(0..35));
    site
}

#[test]
fn a_hold_keeps_what_its_query_matches_then_and_later_and_its_ages_are_pinned() {
    let site = site();
    let query = "(actor:user-3 OR seq=36) -app:sudo until:1h";
    site.run(&["hold", "add", "case", "--query", query, "--reason", "about user-3"]).exits(0);
    let hold = ask(&site, "hold list")[0].take();
    let pinned = hold["filter"]["query"].as_str().unwrap();
    let (rest, until) = pinned.split_once(" until:").unwrap();
    assert_eq!(rest, "(actor:user-3 OR seq=36) -app:sudo");
    until.parse::<jiff::Timestamp>().unwrap();
    assert_eq!(hold["reason"], "about [withheld]");

    site.collect(&corpus(35..42));
    let erasure = ask(&site, "erase --actor user-3 --actor user-1 --reason asked --yes");
    // It keeps six of the senders' events, and its own filter.
    assert_eq!((&erasure["erasedEntries"], &erasure["heldEntries"]), (&json!(6), &json!(7)));
    assert_eq!((events_by(&site, "user-3"), events_by(&site, "user-1")), (5, 1));
    site.verify(&[], 0);
}

#[test]
fn an_erasure_by_query_takes_the_recorded_queries_that_name_the_person_and_no_control_entry() {
    let site = site();
    for query in ["app:sshd -actor:user-3", "actor:user-4", "category:user-3x"] {
        site.run(&["export", query]).exits(0);
    }
    let controls = || site.run(&["search", "--json", "kind:control"]).exits(0).json_lines();
    let before = controls();
    let query = "actor:user-3 -actor:user-4 kind:all";
    let plan = site.run(&["erase", "--query", query, "--dry-run", "--json"]).exits(0).json();
    assert_eq!(
        plan["preview"]["matchedValues"]["values"],
        json!([{"value": "user-3", "count": 5}])
    );
    let erase = ["erase", "--query", query, "--reason", "user-3 asked", "--yes", "--json"];
    let erasure = site.run(&erase).exits(0).json();
    assert_eq!((&erasure["erasedEntries"], &erasure["recordedQueries"]), (&json!(6), &json!(1)));
    assert_eq!((events_by(&site, "user-3"), events_by(&site, "user-4")), (0, 5));
    assert_eq!(site.own("audit_exported").len(), 2);
    assert!(files_that_hold(&site.path("data"), "user-3 ").is_empty());
    let after = controls();
    assert!(before.iter().all(|control| after.contains(control)));
    site.verify(&[], 0);
}

#[test]
fn a_query_that_would_erase_nearly_everything_is_refused() {
    let site = site();
    let erase = |query| site.run(&["erase", "--query", query, "--reason", "asked", "--yes"]);
    for query in ["*", "kind:all", "-actor:user-1", "actor:user-1 OR action:*", "NOT (a -b)"] {
        erase(query).exits(2).says("could erase nearly every event");
    }
    for query in ["since:2000-01-01", "actor:u*", "actor:user-1 OR seq"] {
        erase(query).exits(2).says("matches 100% of them");
    }
    erase("").exits(2).says("at the end of the query");
    erase("kind:control actor:root").exits(2).says("never erased");
    site.run(&["erase", "actor:user-1", "--reason", "asked", "--yes"]).exits(2);
    site.run(&["erase", "-actor:user-1", "--app", "sudo", "--reason", "x", "--yes"]).exits(2);
    site.run(&["hold", "add", "case", "actor:user-1", "--reason", "court"]).exits(2);
    site.run(&["hold", "add", "case", "--query", "kind:control", "--reason", "court"]).exits(2);
    assert_eq!(events_by(&site, "seq="), 35);
}
