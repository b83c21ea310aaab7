//! `rate_limit`: streams are slowed and lose nothing, and datagrams are dropped and counted.

use std::{
    io::Write,
    net::UdpSocket,
    os::unix::net::{UnixDatagram, UnixStream},
    time::Instant,
};

use super::{connect, connect_from, descriptions, listener_status, reload, send_and_close, table};
use crate::support::{RelpSender, Site, wait_until};

fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("n{number}")).collect()
}

/// A busy machine can only make the count smaller.
#[track_caller]
fn assert_within_rate(count: usize, rate: u32, since: Instant) {
    let allowed = f64::from(rate) * (1.0 + since.elapsed().as_secs_f64());
    assert!(count as f64 <= allowed, "{count} records, where {allowed} are allowed");
}

#[test]
fn a_flood_is_slowed_and_another_sender_is_not_and_a_stop_stores_all_of_it() {
    let site = Site::new(&table("tcp", "rate_limit = 2"));
    let daemon = site.start();
    let start = Instant::now();
    let lines = numbered(5000);
    connect(&daemon, "tcp").write_all((lines.join("\n") + "\n").as_bytes()).unwrap();
    site.wait_for_events(3);
    send_and_close(connect_from([127, 0, 0, 2], &daemon), b"other\n");
    wait_until("the other sender", || descriptions(&site.events()).contains(&"other"));
    assert_within_rate(site.events().len() - 1, 2, start);
    wait_until("the status to show the wait", || {
        listener_status(&site)["waitingFor"].to_string().contains("rate_limit")
    });
    assert!(listener_status(&site)["problem"].is_null());
    daemon.stop();
    let events = site.events();
    let mut stored = descriptions(&events);
    stored.retain(|description| *description != "other");
    assert_eq!(stored, lines);
}

#[test]
fn the_connections_of_one_sender_share_its_limit_even_without_line_ends() {
    let site =
        Site::new(&(table("tcp", "rate_limit = 20") + &table("unix-stream", "rate_limit = 20")));
    let daemon = site.start();
    let start = Instant::now();
    for line in numbered(50) {
        connect(&daemon, "tcp").write_all(line.as_bytes()).unwrap();
    }
    assert_within_rate(site.wait_for_events(50).len(), 20, start);
    let start = Instant::now();
    for line in numbered(50) {
        let mut stream = UnixStream::connect(site.path("unix-stream.sock")).unwrap();
        stream.write_all(format!("{line}\n").as_bytes()).unwrap();
    }
    assert_within_rate(site.wait_for_events(100).len() - 50, 20, start);
    daemon.stop();
}

#[test]
fn relp_is_slowed_and_every_record_is_acknowledged() {
    let site = Site::new(&table("relp", "rate_limit = 100"));
    let daemon = site.start();
    let start = Instant::now();
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    let lines: Vec<_> = numbered(220).iter().map(|line| line.repeat(line.len() * 200)).collect();
    let mut acknowledged = 0;
    for window in lines.chunks(20) {
        window.iter().for_each(|line| sender.command("syslog", line).unwrap());
        acknowledged += window.iter().map(|_| sender.reply().unwrap()).count();
        assert_within_rate(acknowledged, 100, start);
    }
    assert_eq!(descriptions(&site.events()), lines);
}

#[test]
fn a_reload_that_lifts_the_limit_frees_a_waiting_connection() {
    let site = Site::new(&table("tcp", "rate_limit = 1"));
    let daemon = site.start();
    let lines = numbered(1000);
    let mut stream = connect(&daemon, "tcp");
    stream.write_all((lines.join("\n") + "\n").as_bytes()).unwrap();
    site.wait_for_events(1);
    reload(&site, &daemon, &table("tcp", ""));
    assert_eq!(descriptions(&site.wait_for_events(1000)), lines);
}

#[test]
fn datagrams_over_the_limit_are_counted_chained_and_reported() {
    for kind in ["udp", "unix"] {
        let site = Site::new(&table(kind, "rate_limit = 1"));
        let daemon = site.start();
        let start = Instant::now();
        let address = daemon.address(kind);
        // Each comes from a socket of its own, which makes no new sender.
        for _ in 0..100 {
            let sent = match kind {
                "udp" => UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"flood", &address),
                _ => UnixDatagram::unbound().unwrap().send_to(b"flood", site.path("unix.sock")),
            };
            sent.unwrap();
        }
        wait_until("the problem", || site.run(&["status", "--check"]).code == 1);
        site.run(&["status", "--check"]).says("is losing records").says("rate_limit");
        wait_until("the losses to be chained", || !site.own("messages_dropped").is_empty());
        daemon.stop();
        let mut dropped = 0;
        for line in site.own("messages_dropped") {
            assert_eq!(line["entry"]["metadata"]["reason"], "rate_limit");
            dropped += line["entry"]["metadata"]["count"].as_u64().unwrap();
        }
        assert_within_rate(site.events().len(), 1, start);
        assert_eq!(site.events().len() as u64 + dropped, 100);
        site.verify(&[], 0);
    }
}

#[test]
fn a_rate_that_is_no_whole_positive_number_is_refused_with_the_cure() {
    for rate in ["0", "-5", "1.000", "'100/s'", "10000000000"] {
        let site = Site::new(&table("tcp", &format!("rate_limit = {rate}")));
        site.run(&["check"]).exits(78).says("a whole number of records a second");
    }
}
