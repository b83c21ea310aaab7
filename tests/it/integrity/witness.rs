//! The witness and its client, against each other and against an independent implementation.

use std::{fs, net::TcpListener, process::Command};

use serde_json::Value;

use crate::support::{
    BINARY, Daemon, Forger, Ran, Site, TCP, corpus, free_port, in_repo, peer, wait_until,
};

/// Our witness, on a fixed port, trusting whatever is in the site's `trusted` folder.
pub fn start_witness(site: &Site, port: u16) -> Daemon {
    fs::create_dir_all(site.path("trusted")).unwrap();
    let mut command = Command::new(BINARY);
    command.args([
        "witness",
        "--trust",
        "trusted",
        "--data-dir",
        "witness",
        "--listen",
        &format!("127.0.0.1:{port}"),
    ]);
    command.current_dir(site.path(""));
    Daemon::start(command)
}

pub fn witness_table(key: &str, port: u16) -> String {
    format!("[[witness]]\nname = 'w'\nurl = 'http://127.0.0.1:{port}'\nkey = '{}'\n", key.trim())
}

pub fn cosigned_size(site: &Site) -> u64 {
    let state = fs::read(site.path("data/state/witness-w.json")).unwrap_or_default();
    serde_json::from_slice::<Value>(&state).unwrap_or_default()["size"].as_u64().unwrap_or(0)
}

/// Collects `lines`, and stops once the witness has cosigned them.
fn collect_witnessed(site: &Site, lines: &[String]) {
    let daemon = site.start();
    let before = site.lines().iter().filter(|it| it["blockNumber"].is_u64()).count();
    daemon.send("tcp", lines);
    wait_until("a cosignature", || cosigned_size(site) >= (before + lines.len()) as u64);
    daemon.stop();
}

fn configure(site: &Site, key: &str, port: u16) {
    site.configure(&format!(
        "[integrity]\nanchor_interval = '100ms'\n{TCP}{}",
        witness_table(key, port)
    ));
}

/// A log that our witness has followed, with a copy of an earlier state in `yesterday`.
fn witnessed_log(port: u16) -> (Site, Daemon) {
    let site = Site::new(TCP);
    let witness = start_witness(&site, port);
    site.collect(&corpus(0..10));
    site.write("trusted/log.json", site.run(&["trust"]).stdout);
    configure(&site, &fs::read_to_string(site.path("witness/witness.vkey")).unwrap(), port);
    collect_witnessed(&site, &corpus(10..300));
    site.copy_folder("data", "yesterday");
    collect_witnessed(&site, &corpus(300..320));
    (site, witness)
}

fn expect_alarm(site: &Site) {
    let daemon = site.start();
    wait_until("the alarm", || {
        site.own("audit_integrity_compromised")
            .iter()
            .any(|it| it["entry"]["metadata"]["witness"] == "w")
    });
    daemon.stop();
}

#[test]
fn a_witness_anchors_the_log_and_remembers_it_through_a_kill() {
    let port = free_port();
    let (site, witness) = witnessed_log(port);
    witness.kill();
    site.run(&["verify", "--witness"])
        .exits(74)
        .says("INTACT, not anchored")
        .says("not checked against the witness w");
    let _witness = start_witness(&site, port);
    assert!(site.verify(&["--witness"], 0)["anchoredEntries"].as_u64().unwrap() > 320);

    // The client finds its place again.
    fs::remove_file(site.path("data/state/witness-w.json")).unwrap();
    collect_witnessed(&site, &corpus(320..330));
    assert!(site.own("audit_integrity_compromised").is_empty());

    site.copy_folder("yesterday", "data");
    site.verify(&[], 0);
    assert_eq!(
        site.verify(&["--witness", &format!("http://127.0.0.1:{port}")], 1)["verdict"],
        "tampered"
    );
    expect_alarm(&site);
}

#[test]
fn a_rewrite_with_the_real_keys_is_refused_and_reported_on_both_sides() {
    let (site, witness) = witnessed_log(free_port());
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=310");
    forger.replace(block, "user-", "resu-");
    forger.resign();
    forger.save();
    site.verify(&[], 0);
    expect_alarm(&site);
    witness.wait_for_output("refused a fork of");
    assert_eq!(fs::read_dir(site.path("witness/forks")).unwrap().count(), 1);
    site.verify(&["--witness", "w"], 1);
}

#[test]
fn a_witness_that_never_answers_holds_up_neither_intake_nor_the_stop() {
    let site = Site::new(TCP);
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    start_witness(&site, free_port()).stop();
    configure(
        &site,
        &fs::read_to_string(site.path("witness/witness.vkey")).unwrap(),
        mute.local_addr().unwrap().port(),
    );
    let daemon = site.start();
    let _unanswered = mute.accept().unwrap();
    daemon.send("tcp", &corpus(0..100));
    site.wait_for_events(100);
    daemon.stop();
    assert_eq!(cosigned_size(&site), 0);
}

#[test]
#[ignore = "needs aics-witness"]
fn an_independent_witness_cosigns_our_log_and_refuses_its_rollback() {
    let site = Site::new(TCP);
    let port = free_port();
    site.collect(&corpus(0..10));
    let trust = site.run(&["trust"]).json();
    let aics = |args: &[&str]| {
        let mut command = Command::new(peer("venv/bin/aics-witness"));
        command
            .args(args)
            .env("AICS_WITNESS_CONFIG", site.path("aics/witness.toml"))
            .current_dir(site.path(""));
        command
    };
    let run = |args: &[&str]| Ran::from(aics(args).output().unwrap()).exits(0).stdout;
    let made = run(&["init", "--name", "example.com/independent"]);
    run(&[
        "add-log",
        "--origin",
        trust["origin"].as_str().unwrap(),
        "--vkey",
        trust["identityKey"].as_str().unwrap(),
    ]);
    let _witness = Daemon::spawn(aics(&["serve", "--listen", &format!("127.0.0.1:{port}")]));
    configure(
        &site,
        made.split_whitespace().find(|word| word.starts_with("example.com/independent+")).unwrap(),
        port,
    );

    collect_witnessed(&site, &corpus(10..300));
    site.copy_folder("data", "yesterday");
    collect_witnessed(&site, &corpus(300..320));
    site.copy_folder("yesterday", "data");
    expect_alarm(&site);
}

#[test]
#[ignore = "needs aics-tlog"]
fn an_independent_client_is_served_by_our_witness_and_accepts_our_proofs() {
    let site = Site::new(TCP);
    let port = free_port();
    site.collect(&corpus(0..40));
    let _witness = start_witness(&site, port);
    site.write("proof", site.run(&["prove", "9"]).exits(0).stdout);
    site.write(
        "entry.json",
        site.lines().iter().find(|line| line["blockNumber"] == 9).unwrap().to_string(),
    );
    site.write("trust.json", site.run(&["trust"]).stdout);
    let mut command = Command::new(peer("venv/bin/python"));
    command
        .arg(in_repo("tests/it/integrity/independent_client.py"))
        .arg(format!("http://127.0.0.1:{port}"));
    Ran::from(command.current_dir(site.path("")).output().unwrap())
        .exits(0)
        .says("all as specified");
}
