//! `keep` and `drop`.

use std::os::unix::net::UnixDatagram;

use serde_json::{Value, json};

use super::record;
use crate::{
    support::{RelpSender, Site, TCP, wait_for},
    web::client::{Http, WEB},
};

fn descriptions(site: &Site) -> Vec<Value> {
    site.events().into_iter().map(|mut event| event["description"].take()).collect()
}

/// The first listener's counts: received, left out in all, by keep and by drop, and lost.
fn counts(site: &Site) -> Value {
    let status = site.run(&["status", "--check", "--json"]).exits(0).json();
    let names = ["received", "leftOut", "leftOutByKeep", "leftOutByDrop", "dropped"];
    json!(names.map(|name| &status["listeners"][0][name]))
}

#[test]
fn what_is_left_out_is_counted_apart_from_losses_and_a_reload_changes_the_queries() {
    let site = Site::new(&format!("{TCP}keep = 'app:(billing OR vault)'\ndrop = 'ping'\n{WEB}"));
    let daemon = site.start();
    let records = [
        record("a", "billing", "first"),
        record("a", "cron", "other"),
        record("a", "cron", "ping"),
        record("a", "vault", "PING again"),
        record("a", "vault", "second"),
    ];
    daemon.send("tcp", &records);
    assert_eq!(counts(&site), json!([2, 3, 2, 1, 0]));
    site.run(&["status"]).says("2 received, 0 dropped, 2 left out by keep, 1 left out by drop");
    Http::to(&daemon)
        .get("/metrics")
        .says("sealspool_messages_left_out_total{listener=\"tcp\",reason=\"keep\"} 2\n")
        .says("sealspool_messages_left_out_total{listener=\"tcp\",reason=\"drop\"} 1\n");

    site.configure(&format!("{TCP}drop = '-app:cron OR ping'\n{WEB}"));
    site.run(&["reload"]).exits(0);
    daemon.send("tcp", &records);
    assert_eq!(counts(&site), json!([3, 7, 2, 5, 0]));
    daemon.stop();
    assert_eq!(descriptions(&site), ["first", "second", "other"]);
    assert!(site.own("messages_dropped").is_empty());
    site.verify(&[], 0);
}

#[test]
fn a_relp_sender_is_acknowledged_in_order_whether_its_records_are_kept_or_not() {
    let site = Site::new(&format!("{}drop = 'app:noise'", TCP.replace("tcp", "relp")));
    let daemon = site.start();
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    sender.command("syslog", &record("a", "noise", "alone")).unwrap();
    assert_eq!(sender.reply().unwrap().0, 2);
    for number in 3..103 {
        let app = if number % 10 == 0 { "billing" } else { "noise" };
        sender.command("syslog", &record("a", app, &number.to_string())).unwrap();
    }
    assert!((3..103).all(|number| sender.reply().unwrap().0 == number));
    daemon.kill();
    assert_eq!(descriptions(&site), Vec::from_iter((1..=10).map(|tens| format!("{tens}0"))));
}

#[test]
fn a_query_can_keep_the_auth_messages_of_one_account_and_of_some_programs() {
    let uid = rustix::process::getuid().as_raw();
    let listener = |name: &str, uid: u32| {
        format!(
            "[[listen]]\nname = '{name}'\ntype = 'unix'\npath = '{name}.sock'\n\
             keep = 'syslog.facility:(auth OR authpriv) (source.uid:{uid} OR app:(su OR sudo))'\n"
        )
    };
    let site = Site::new(&(listener("theirs", uid + 1) + &listener("ours", uid)));
    let daemon = site.start();
    let sender = UnixDatagram::unbound().unwrap();
    for name in ["theirs", "ours"] {
        for (priority, app) in [(38, "login"), (86, "su"), (30, "sudo")] {
            let record = format!("<{priority}>1 - h {app} - - - {name} {app}");
            sender.send_to(record.as_bytes(), site.path(format!("{name}.sock"))).unwrap();
        }
    }
    wait_for("the counts", || (counts(&site) == json!([1, 2, 2, 0, 0])).then_some(()));
    daemon.stop();
    let mut stored = descriptions(&site);
    stored.sort_by_key(Value::to_string);
    assert_eq!(stored, ["ours login", "ours su", "theirs su"]);
}

#[test]
fn a_mistake_in_a_query_is_refused_with_its_line_and_place_and_a_doubt_is_a_warning() {
    let check = |keys: &str| Site::new(&format!("{TCP}{keys}")).run(&["check"]);
    check("keep = 'app:su OR ap:sudo'")
        .exits(78)
        .says("line 6: at character 11 of the query, `ap:sudo`")
        .says("did you mean `app`?");
    check("drop = ' '").exits(78).says("the query is empty");
    check("drop = ['app:cron']").exits(78).says("write a string");
    check("keep = 'app:su,sudo'").exits(0).says("keep of the listener tcp, at character 5");
}

#[test]
fn check_and_parse_say_what_would_be_left_out() {
    let site = Site::new(&format!("{TCP}keep = 'app:su OR app:sudo source.uid:0'\ndrop = 'ping'"));
    site.run(&["check"])
        .says("leaves out records that do not match: app:su OR (app:sudo AND source.uid:0)\n")
        .says("leaves out records that match: ping\n");
    let records = [record("a", "su", "one"), record("a", "sudo", "two"), record("a", "su", "ping")];
    let marks = |flags: &[&str]| {
        let ran = site.run_with_input(&[&["parse"], flags].concat(), records.join("\n")).exits(0);
        Value::from_iter(ran.json_lines().into_iter().map(|mut entry| entry["leftOutBy"].take()))
    };
    assert_eq!(marks(&["--listener", "tcp"]), json!([null, "keep", "drop"]));
    assert_eq!(marks(&["--listener", "tcp", "--source", "uid=0"]), json!([null, null, "drop"]));
    assert_eq!(marks(&[]), json!([null, null, null]));
}
