//! RELP: what is acknowledged is on disk.

use std::io::{Read, Write};

use super::{connect, descriptions, table};
use crate::support::{RelpSender, Site, corpus};

#[test]
fn what_was_acknowledged_survives_a_kill() {
    let site = Site::new(&table("relp", ""));
    let lines = corpus(0..1024);
    let daemon = site.start();
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    let mut acknowledged = Vec::new();
    for window in lines.chunks(128) {
        window.iter().for_each(|line| sender.command("syslog", line).unwrap());
        acknowledged.extend(window.iter().map(|_| sender.reply().unwrap().0));
    }
    daemon.kill();
    assert_eq!(acknowledged, (2..1026).collect::<Vec<_>>());
    assert_eq!(
        site.events().iter().map(|event| event["raw"].as_str().unwrap()).collect::<Vec<_>>(),
        lines
    );
}

#[test]
fn a_stop_acknowledges_whole_frames_and_leaves_a_half_one_to_be_sent_again() {
    let site = Site::new(&table("relp", ""));
    let daemon = site.start();
    let mut stream = connect(&daemon, "relp");
    let mut replies = String::new();
    stream.write_all(b"1 open 0\n2 syslog 5 whole\n3 syslog 9 half").unwrap();
    daemon.stop();
    stream.read_to_string(&mut replies).unwrap();
    assert!(replies.ends_with("\n2 rsp 6 200 OK\n0 serverclose 0\n"), "{replies}");
    assert_eq!(descriptions(&site.events()), ["whole"]);
}

#[test]
fn plain_syslog_on_a_relp_port_is_explained() {
    let site = Site::new(&table("relp", ""));
    let daemon = site.start();
    daemon.send("relp", &["<14>hello".into()]);
    assert!(daemon.stop().contains("does not speak RELP"));
}
