//! Other people's receivers and readers.

use std::{fs, net::TcpStream, process::Command};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;

use super::{
    config_for, distinct_seqs,
    receivers::{keep_all, serve_at},
    site_for, status_of_siem, wait_for_confirmation,
};
use crate::support::{
    Daemon, Pki, Ran, Receiver, Site, corpus, free_port, in_repo, peer, rsyslog, wait_until,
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
#[ignore = "needs rsyslog"]
fn an_entry_over_which_imrelp_aborts_blocks_no_other() {
    let port = free_port();
    let site = site_for("relp", &format!("127.0.0.1:{port}"), "max_size = '128KiB'");
    let config = format!(
        r#"module(load="imrelp")
        input(type="imrelp" address="127.0.0.1" port="{port}" oversizeMode="abort")
        action(type="omfile" file="{}")"#,
        site.path("out").display()
    );
    let _siem = rsyslog(&site, &config);
    let daemon = site.start();
    daemon.send("tcp", &[corpus(0..5), vec![format!("<14>{}", "=".repeat(50_000))]].concat());
    daemon.send("tcp", &corpus(5..10));
    wait_until("the other entries and the record", || {
        let received = fs::read_to_string(site.path("out")).unwrap_or_default();
        let lines: Vec<_> = received.lines().map(String::from).collect();
        distinct_seqs(&lines) == 10 && received.contains("delivery_refused")
    });
    assert_eq!(status_of_siem(&site)["refused"], 1);
}

/// Runs HAProxy in TCP mode without health checks.
fn haproxy(site: &Site, front: &str, backend: &str) -> Daemon {
    let config = format!(
        "global\n maxconn 100\nlisten siem\n mode tcp\n bind {front}\n timeout connect 5s\n \
         timeout client 50s\n timeout server 50s\n server siem {backend}\n"
    );
    let haproxy = crate::support::haproxy(site, &config);
    wait_until("HAProxy", || TcpStream::connect(front).is_ok());
    haproxy
}

#[test]
#[ignore = "needs haproxy"]
fn nothing_is_lost_behind_haproxy_while_its_siem_is_down() {
    let front = format!("127.0.0.1:{}", free_port());
    let backend = format!("127.0.0.1:{}", free_port());
    let site = site_for("tcp", &front, "");
    let _haproxy = haproxy(&site, &front, &backend);
    site.collect(&corpus(0..10));
    let daemon = site.start();
    for round in 1..3 {
        daemon.send("tcp", &corpus(round * 10..round * 10 + 10));
        wait_until("HAProxy to give up", || {
            status_of_siem(&site)["errors"].as_u64() >= Some(round as u64)
        });
    }
    site.run(&["status", "--check"]).exits(1).says("siem is down");
    assert_eq!(status_of_siem(&site)["nextBlock"], 0);
    let (_, kept) = serve_at(&backend, keep_all);
    wait_for_confirmation(&site);
    assert_eq!(distinct_seqs(&kept.lines()), 30);
    wait_until("all to be well", || site.run(&["status", "--check"]).code == 0);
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
