use std::{io::Write, net::TcpStream, process::Command};

use crate::support::{Forger, Ran, Receiver, Site, TCP, corpus, seq_of, wait_until};

#[test]
fn twenty_thousand_lines_come_back_byte_for_byte_and_reach_cef_and_leef_once_in_order() {
    let cef = Receiver::start();
    let leef = Receiver::start();
    let lines = corpus(0..20_000);
    let destinations = cef.table("cef", "cef") + &leef.table("leef", "leef");
    let site = Site::new(&format!("[store]\nsegment_size = '256KiB'\n{TCP}{destinations}"));
    let daemon = site.start();
    daemon.send("tcp", &lines);
    wait_until("the last line to reach both", || {
        [&cef, &leef]
            .iter()
            .all(|it| it.lines().iter().rev().any(|line| seq_of(line) == Some(19_999)))
    });
    daemon.stop();

    assert!(site.segments().len() > 3);
    let exported = site
        .run(&["export", "--format", "jsonl", "--app", "chat", "--app", "sshd", "--app", "sudo"]);
    let exported = exported.exits(0).json_lines();
    assert!(exported.iter().map(|entry| entry["raw"].as_str().unwrap()).eq(&lines));
    for (receiver, header) in [(cef, "CEF:0|"), (leef, "LEEF:1.0|")] {
        let received = receiver.lines();
        assert!(received.iter().all(|line| line.contains(header)));
        assert!(received.iter().filter_map(|line| seq_of(line)).eq(0..20_000));
    }
    let report = site.verify(&[], 0);
    assert_eq!(report["verifiedEntries"], report["totalEntries"]);
}

#[test]
fn segments_are_sealed_by_age_and_keys_rotate_while_idle() {
    let site = Site::new("[store]\nsegment_age = '300ms'\n[integrity]\nkey_epoch = '100ms'");
    let daemon = site.start();
    wait_until("two seals and five epochs", || {
        site.own("segment_sealed").len() >= 2 && site.own("key_rotated").len() >= 5
    });
    daemon.stop();
    assert_eq!(
        std::fs::read_dir(site.path("data/keys")).unwrap().count(),
        2,
        "the identity key and one epoch key"
    );
    site.verify(&[], 0);
}

#[test]
fn a_live_log_verifies_while_it_grows_seals_and_rotates() {
    let site = Site::new(&format!(
        "[store]\nsegment_size = '16KiB'\n[integrity]\nkey_epoch = '100ms'\n{TCP}"
    ));
    let daemon = site.start();
    let mut stream = TcpStream::connect(daemon.address("tcp")).unwrap();
    for round in 0..15 {
        stream
            .write_all(
                format!("{}\n", corpus(round * 100..round * 100 + 100).join("\n")).as_bytes(),
            )
            .unwrap();
        site.verify(&[], 0);
    }
    site.wait_for_events(1500);
    daemon.stop();
}

#[test]
fn a_restart_a_kill_and_a_repack_are_no_findings() {
    let site = Site::new(&format!("[store]\nsegment_size = '8KiB'\n{TCP}"));
    site.collect(&corpus(0..200));
    let daemon = site.start();
    daemon.send("tcp", &corpus(200..400));
    site.wait_for_events(400);
    daemon.kill();
    site.verify(&[], 0);
    site.collect(&corpus(400..450));
    Forger::open(&site).save();
    site.collect(&corpus(450..500));
    assert_eq!(site.verify(&[], 0)["verdict"], "intact_not_anchored");
    assert_eq!((site.events().len(), site.own("audit_integrity_compromised").len()), (500, 0));
}

#[test]
#[ignore = "needs zstdcat and jq"]
fn zstdcat_and_jq_read_the_log() {
    let site = Site::new(&format!("[store]\nsegment_size = '8KiB'\n{TCP}"));
    site.collect(&corpus(0..300));
    let script = r#"zstdcat data/segments/* | jq -r 'select(.kind == "event") | .entry.raw'"#;
    let ran = Ran::from(
        Command::new("sh").args(["-c", script]).current_dir(site.path("")).output().unwrap(),
    );
    assert!(ran.exits(0).stdout.lines().eq(corpus(0..300)));
}
