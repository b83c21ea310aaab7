//! Other people's receivers and readers.

use std::{fs, process::Command};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;

use super::{config_for, distinct_seqs, site_for};
use crate::support::{
    Pki, Ran, Receiver, Site, corpus, free_port, in_repo, peer, rsyslog, wait_until,
};

/// Sends 3,000 entries while rsyslog is stopped and started three times.
fn survives_restarts_of_rsyslog(transport: &str, keys: &str, input: &str) {
    let site = Site::new("");
    let port = free_port();
    let pki = Pki::new(&site, "ca");
    ["server", "client"].into_iter().for_each(|name| pki.issue(&site, name));
    site.configure(&config_for(transport, &format!("localhost:{port}"), keys));
    let action = r#"template(name="raw" type="string" string="%rawmsg%\n") action(type="omfile" file="DIR/out" template="raw")"#;
    let config = format!("{input}\n{action}\n").replace("PORT", &port.to_string());
    let config = config.replace("DIR/", &site.path("").display().to_string());
    let received = || {
        fs::read_to_string(site.path("out"))
            .unwrap_or_default()
            .lines()
            .map(String::from)
            .collect::<Vec<_>>()
    };
    let daemon = site.start();
    for round in 0..3 {
        let siem = rsyslog(&site, &config);
        daemon.send("tcp", &corpus(round * 1000..round * 1000 + 500));
        wait_until("rsyslog to receive", || distinct_seqs(&received()) >= round * 1000 + 500);
        daemon.send("tcp", &corpus(round * 1000 + 500..round * 1000 + 1000));
        // RELP's answer says received, not stored, so only there must rsyslog be let to empty its
        // queue.
        if transport == "relp" { drop(siem.stop()) } else { siem.kill() }
    }
    let _siem = rsyslog(&site, &config);
    wait_until("every entry", || distinct_seqs(&received()) == 3000);
    assert!(!daemon.stop().contains("out of time"));
    wait_until("the last checkpoint", || {
        received().last().is_some_and(|line| line.contains("|audit_checkpoint|"))
    });
    let before = received().len();
    site.collect(&[]);
    wait_until("another stop", || {
        received()[before..].iter().any(|line| line.contains("|collector_stopped|"))
    });
    assert_eq!(distinct_seqs(&received()[before..]), 0);
}

const CLIENT: &str = "ca = 'ca.pem'\ncert = 'client.pem'\nkey = 'client.key'";

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_gets_everything_over_tcp() {
    let input = r#"module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="PORT")"#;
    survives_restarts_of_rsyslog("tcp", "", input);
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_gets_everything_over_tls() {
    let input = r#"global(defaultNetstreamDriverCAFile="DIR/ca.pem" defaultNetstreamDriverCertFile="DIR/server.pem"
        defaultNetstreamDriverKeyFile="DIR/server.key")
        module(load="imtcp" streamDriver.name="ossl" streamDriver.mode="1" streamDriver.authMode="x509/certvalid")
        input(type="imtcp" address="127.0.0.1" port="PORT")"#;
    survives_restarts_of_rsyslog("tls", &format!("{CLIENT}\nframing = 'octet-counted'"), input);
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_gets_everything_over_relp() {
    let input = r#"module(load="imrelp") input(type="imrelp" address="127.0.0.1" port="PORT")"#;
    survives_restarts_of_rsyslog("relp", "", input);
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_gets_everything_over_relp_with_tls() {
    let input = r#"module(load="imrelp" tls.tlslib="openssl") input(type="imrelp" address="127.0.0.1" port="PORT" tls="on"
        tls.caCert="DIR/ca.pem" tls.myCert="DIR/server.pem" tls.myPrivKey="DIR/server.key" tls.authMode="certvalid")"#;
    survives_restarts_of_rsyslog("relp", CLIENT, input);
}

#[test]
#[ignore = "needs cefp and pyvrl"]
fn independent_readers_get_random_values_back_from_cef() {
    const PIECES: [&str; 16] = [
        "a",
        "Zo",
        " ",
        "=",
        "\\",
        "|",
        "\n",
        "\"",
        "é",
        "日本",
        " suser=root ",
        "\\=",
        "\\n",
        "\\\\",
        ",",
        "CEF:0|",
    ];
    let mut random = StdRng::seed_from_u64(5424);
    let mut text = || {
        let count = random.random_range(0..8);
        format!(
            "x{}x",
            (0..count).map(|_| *PIECES.choose(&mut random).unwrap()).collect::<String>()
        )
    };
    let mut event = || json!({"action": text(), "actor": {"id": text()}, "resource": {"id": text()}, "description": text()});
    let lines: Vec<_> = (0..500).map(|_| format!("<110>1 - app1 chat - - - {}", event())).collect();
    let siem = Receiver::start();
    let site = site_for("tcp", &siem.address, "envelope = 'none'\nvendor = 'A|B\\C'");
    site.collect(&lines);
    let cases =
        siem.lines().into_iter().filter(|line| line.contains(" cs5=event ")).zip(site.events());
    let file = site.write("cases.json", json!(cases.collect::<Vec<_>>()).to_string());
    let mut reader = Command::new(peer("venv/bin/python"));
    Ran::from(reader.arg(in_repo("tests/it/delivery/read_cef.py")).arg(file).output().unwrap())
        .exits(0)
        .says("500 agree");
}
