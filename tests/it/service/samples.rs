//! The configurations in `conf/` do what their comments say.

use std::fs;

use serde_json::{Value, json};

use crate::{
    delivery::receivers::serve_http,
    support::{Receiver, Site, in_repo},
};

fn sample(name: &str) -> String {
    fs::read_to_string(in_repo(&format!("conf/{name}.toml"))).unwrap()
}

/// The sample as it is shipped. Nothing may be started from it, because it names fixed ports and
/// folders.
fn checked(name: &str) -> Site {
    let site = Site::new("");
    site.write("sealspool.toml", sample(name));
    site.run(&["check"]).exits(0);
    site
}

fn parsed(site: &Site, line: &str) -> Value {
    site.run_with_input(&["parse"], format!("{line}\n")).exits(0).json()
}

#[test]
fn the_samples_rule_and_masks_take_what_they_describe() {
    let site = checked("sealspool");
    let login = parsed(&site, "shop[7]: 192.0.2.9 signed in as ana");
    assert_eq!((&login["action"], &login["actor"]["id"]), (&json!("login_success"), &json!("ana")));
    assert_eq!(parsed(&site, "<14>shop: apiToken=hush")["description"], "apiToken=***");

    let paid = parsed(
        &checked("pci-dss"),
        "<14>shop: 4111 1111 1111 1234, 378282246310005 at 1769860800000000",
    );
    assert_eq!(paid["description"], "*** 1234, ***0005 at 1769860800000000");
}

#[test]
fn the_sample_forwards_and_alerts_on_critical_actions_and_repeated_failed_logins() {
    let site = checked("sealspool");
    let siem = Receiver::start();
    let (webhook, calls) = serve_http(|request, kept| {
        kept.push(&request.body);
        (200, String::new())
    });
    let config = sample("sealspool")
        .replace("127.0.0.1:5140", &siem.address)
        .replace("http://127.0.0.1:9000", &webhook);
    site.write("sealspool.toml", config.replace(":5514", ":0").replace(":8514", ":0"));
    let daemon = site.start();
    let critical = ["user_banned", "role_deleted", "settings_updated", "sso_connection_deleted"];
    let mut lines = critical.map(|action| format!("<110>audit: {action}: By ana")).to_vec();
    lines.extend(
        (0..5)
            .map(|_| "<38>sshd[7]: Failed password for root from 192.0.2.9 port 4022 ssh2".into()),
    );
    daemon.send("apps", &lines);

    siem.wait_for("|login_failed|");
    let calls = calls.wait_until("five calls", |calls| calls.len() == 5).concat();
    assert!(
        critical.iter().all(|action| calls.contains(action))
            && calls.contains("repeated-failed-logins"),
        "{calls}"
    );
    site.run(&["compliance"]).says("A failed verification sets off: integrity");
}

#[test]
fn each_profile_meets_the_checks_that_a_configuration_can_meet() {
    let periods = [
        ("soc2", "365"),
        ("gdpr", "730"),
        ("hipaa", "2,190"),
        ("pci-dss", "365 days here and for 1,095"),
    ];
    for (name, period) in periods {
        let site = checked(name);
        site.write("sealspool.toml", sample(name).replace("\"/var/", "\"var/"));
        site.write("old.log", "<110>audit: user_login: Ana signed in\n");
        site.run(&["import", "old.log"]).exits(0);
        let found = site
            .run(&["compliance", "--json"])
            .exits(1)
            .says(&format!("kept for {period} days"))
            .json();
        let met =
            found["checks"].as_array().unwrap().iter().filter(|check| check["passed"] == true);
        let mut met: Vec<_> = met.map(|check| check["name"].as_str().unwrap()).collect();
        // That one depends on the machine.
        met.retain(|name| *name != "clock");
        assert_eq!(
            met,
            ["retention", "file-modes", "alert-on-failure", "second-factors"],
            "{name}"
        );
        assert_eq!(found["profile"], name);
    }
}
