//! Reports and sign-offs.

use std::fs;

use serde_json::json;

use crate::support::{Ran, Site, TCP, corpus};

fn report(site: &Site, period: &str, flags: &[&str]) -> Ran {
    site.run(&[&["report", "--period", period], flags].concat())
}

#[test]
fn each_period_reports_its_subject_and_its_checkpoint() {
    let site = Site::new(&format!("[retention]\ndays = 400\n{TCP}"));
    site.collect(&corpus(0..770));
    let then = ["--date", "2026-01-31"];
    let day = report(&site, "day", &then)
        .exits(0)
        .says("Failed logins: 126")
        .says("These are the newest 100");
    assert!(
        !day.stdout.contains("role_assigned")
            && day.stdout.ends_with(&site.run(&["checkpoint"]).stdout)
    );
    let week = report(&site, "week", &then)
        .exits(0)
        .says("2026-01-26 to 2026-02-01")
        .says("Admin actions: 196");
    assert!(!week.stdout.contains("login_failed"));
    report(&site, "month", &["--date", "2026-02-28", "--previous"])
        .exits(0)
        .says("Events: 770")
        .says("Integrity");
    report(&site, "day", &["--date", "2026-02-01"]).exits(0).says("Security events: 0");
    let page = report(&site, "day", &["--date", "2026-01-31", "--format", "html"])
        .says("href=\"#table-1")
        .stdout;
    assert!(page.split_once("id=\"table-1").unwrap().1.contains("seq=767"));
    for file in ["report.txt", "report.html", "report.json"] {
        report(&site, "day", &["--output", file]).exits(0);
        assert!(site.verify(&["--anchor", file], 0)["anchoredEntries"].as_u64().unwrap() > 770);
    }

    site.run(&["hold", "add", "case-1", "--actor", "user-1", "--reason", "a lawsuit"]).exits(0);
    site.run(&["erase", "--text", "seq=700", "--reason", "request 7", "--yes"]).exits(0);
    report(&site, "year", &[])
        .exits(0)
        .says("400 days")
        .says("a lawsuit")
        .says("Blocks erased: 1")
        .says("request 7");
    report(&site, "quarter", &[]).exits(0).says("Verified for this report. INTACT");
    site.write("data/segments/stray.zst", "");
    report(&site, "quarter", &[]).exits(1).says("WARNING: TAMPERED");
    report(&site, "day", &[]).exits(0).says("Verification  None on record");
    site.run(&["verify"]).exits(1);
    report(&site, "day", &[]).exits(1).says("Verification  Failed at").says("WARNING: TAMPERED");
}

#[test]
fn the_page_is_self_contained_and_shows_markup_as_text() {
    let site = Site::new(TCP);
    let hostile = json!({"action": "login_failed", "actor": {"id": "\"><img src=x>"}, "description": "<script>alert(1)</script>"});
    site.collect(&[format!("<110>1 2026-01-31T12:00:00Z h app - - - {hostile}")]);
    report(&site, "month", &["--date", "2026-01-31", "--output", "report.html"]).exits(0);
    let page = fs::read_to_string(site.path("report.html")).unwrap();
    assert!(
        page.starts_with("<!doctype html>")
            && page.contains("alert(1)")
            && page.contains("title=\"01-31: 1\"")
    );
    assert!(
        ["<script", "<img", "<link", "http:", "https:", "url("]
            .iter()
            .all(|markup| !page.contains(markup))
    );
    assert!(page.contains(site.run(&["checkpoint"]).stdout.lines().nth(2).unwrap()));
}

#[test]
fn a_sign_off_is_chained_and_appears_in_its_report() {
    let site = Site::new(TCP);
    let daemon = site.start();
    report(&site, "week", &["--date", "2026-01-31"]).exits(0).says("Not signed off");
    site.run(&[
        "review",
        "--period",
        "week",
        "--date",
        "2026-01-27",
        "--by",
        "Zoë",
        "--note",
        "Nothing odd.",
    ])
    .exits(0);
    site.run(&["review", "--by", " "]).exits(2).says("name");
    site.run(&["review", "--by", "Zoë", "--date", "2999-01-01"]).exits(2).says("has not begun");
    daemon.stop();
    let [signed] = &site.own("audit_reviewed")[..] else { panic!() };
    assert_eq!(
        (&signed["entry"]["actor"]["id"], &signed["entry"]["metadata"]["label"]),
        (&json!("Zoë"), &json!("2026-W05"))
    );
    report(&site, "week", &["--date", "2026-01-31"])
        .says("Zoë signed off the weekly review of 2026-W05")
        .says("Signed off by Zoë")
        .says("Nothing odd.");
    site.run(&["review", "--list"]).exits(0).says("2026-W05 by Zoë");
    site.verify(&[], 0);
}
