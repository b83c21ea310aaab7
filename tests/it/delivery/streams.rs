//! TCP, TLS and UDP, against the ways in which other forwarders have lost messages.

use std::{
    io::{BufRead, BufReader, Read},
    net::UdpSocket,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use rustix::process::Signal;

use super::{
    blocks, config_for, distinct_seqs,
    receivers::{Kept, keep_all, serve, serve_at, stall, tls_server},
    seqs, site_for, status_of_siem, stored_blocks,
};
use crate::support::{Pki, Receiver, Site, corpus, free_port, wait_until};

#[test]
fn a_clean_stop_and_start_repeats_nothing() {
    let siem = Receiver::start();
    let site = site_for("tcp", &siem.address, "");
    site.collect(&corpus(0..300));
    site.collect(&corpus(300..600));
    assert_eq!(blocks(&siem.lines()), stored_blocks(&site));
}

#[test]
fn a_siem_that_keeps_restarting_with_unread_messages_misses_nothing() {
    let (address, kept) = serve(|life, stream, kept| {
        kept.read(stream, if life < 4 { 150 * life } else { usize::MAX })
    });
    let site = site_for("tcp", &address, "");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..1000));
    kept.wait_until("every entry", |lines| distinct_seqs(lines) == 1000);
}

#[test]
fn messages_that_a_balancer_swallowed_are_sent_again_without_new_traffic() {
    let (address, kept) = serve(|life, stream, kept| match life {
        0 => drop(
            BufReader::new(stream)
                .lines()
                .map_while(Result::ok)
                .find(|line| line.ends_with("seq\\=1199")),
        ),
        _ => kept.read(stream, usize::MAX),
    });
    let site = site_for("tcp", &address, "");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..1200));
    assert_eq!(seqs(&kept.wait_for("seq\\=1199")), Vec::from_iter(0..1200));
}

#[test]
fn a_siem_that_stops_reading_is_left_and_stalls_no_other() {
    let (address, kept) =
        serve(
            |life, stream, kept| {
                if life == 0 { stall(stream) } else { kept.read(stream, usize::MAX) }
            },
        );
    let other = Receiver::start();
    let (stuck, _) = serve(|_, stream, _| stall(stream));
    let tables = other.table("other", "leef")
        + &other.table("stuck", "json").replace(&other.address, &stuck);
    let site = site_for("tcp", &address, &format!("timeout = '1s'\nmax_size = '64KiB'\n{tables}"));
    let daemon = site.start();
    // More than the buffers of both ends hold.
    let padded: Vec<_> = (0..400)
        .map(|seq| format!("<14>{} seq={seq}", "x".repeat(if seq < 399 { 20_000 } else { 1 })))
        .collect();
    daemon.send("tcp", &padded);
    other.wait_for("seq=399");
    assert_eq!(distinct_seqs(&kept.wait_for("seq\\=399")), 400);
}

#[test]
fn what_a_stalled_siem_never_read_is_sent_again_even_after_a_clean_stop() {
    let (address, kept) =
        serve(
            |life, stream, kept| {
                if life == 0 { stall(stream) } else { kept.read(stream, usize::MAX) }
            },
        );
    let site = site_for("tcp", &address, "timeout = '500ms'");
    site.collect(&corpus(0..50));
    site.collect(&[]);
    assert_eq!(distinct_seqs(&kept.lines()), 50);
}

#[test]
fn kill_9_leaves_no_gap_even_if_the_siem_had_read_nothing() {
    let (address, kept) =
        serve(
            |life, stream, kept| {
                if life == 0 { stall(stream) } else { kept.read(stream, usize::MAX) }
            },
        );
    let site = site_for("tcp", &address, "[integrity]\nanchor_interval = '100ms'");
    for round in 0..3 {
        let daemon = site.start();
        daemon.send("tcp", &corpus(round * 100..round * 100 + 100));
        site.wait_for_events(round * 100 + 100);
        wait_until("a saved cursor", || site.path("data/cursors/forward-siem.json").exists());
        daemon.kill();
    }
    site.collect(&[]);
    let mut received = blocks(&kept.lines());
    received.sort();
    received.dedup();
    assert_eq!(received, stored_blocks(&site));
}

#[test]
fn the_resend_window_bounds_what_is_repeated() {
    let (address, kept) =
        serve(|life, stream, kept| kept.read(stream, if life == 0 { 595 } else { usize::MAX }));
    let site = site_for("tcp", &address, "resend_window = '1MiB'\nmax_size = '64KiB'");
    let daemon = site.start();
    let lines: Vec<_> =
        (0..600).map(|seq| format!("<14>{} seq={seq}", "x".repeat(20_000))).collect();
    daemon.send("tcp", &lines);
    let received = seqs(&kept.wait_until("every entry", |lines| distinct_seqs(lines) == 600));
    assert_eq!(received.iter().filter(|seq| **seq == 0).count(), 1);
    assert_eq!(received.iter().filter(|seq| **seq == 590).count(), 2);
}

#[test]
fn an_old_connection_is_renewed_by_name_and_confirms_what_it_carried() {
    static CONNECTIONS: AtomicUsize = AtomicUsize::new(0);
    let (address, kept) = serve(|life, stream, kept| {
        CONNECTIONS.fetch_add(1, Ordering::Relaxed);
        keep_all(life, stream, kept);
    });
    let site =
        site_for("tcp", &address.replace("127.0.0.1", "localhost"), "max_connection_age = '200ms'");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..100));
    wait_until("the cursor to move", || status_of_siem(&site)["nextBlock"].as_u64() > Some(100));
    wait_until("a third connection", || CONNECTIONS.load(Ordering::Relaxed) > 2);
    assert_eq!(seqs(&kept.lines()), Vec::from_iter(0..100));
}

#[test]
fn the_failover_address_serves_until_the_first_is_back() {
    let first = format!("127.0.0.1:{}", free_port());
    let spare = Receiver::start();
    let site = site_for(
        "tcp",
        &first,
        &format!("failover = ['{}']\nmax_connection_age = '200ms'", spare.address),
    );
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    spare.wait_for("seq\\=9");
    let (_, kept) = serve_at(&first, keep_all);
    wait_until("the first address", || status_of_siem(&site)["address"] == first);
    daemon.send("tcp", &corpus(10..20));
    kept.wait_for("seq\\=19");
}

#[test]
fn an_octet_count_is_that_of_the_message_as_cut() {
    let (address, kept) = serve(|_, stream, kept| {
        let mut reader = BufReader::new(stream);
        let mut count = Vec::new();
        while reader.read_until(b' ', &mut count).unwrap() > 0 {
            let mut message =
                vec![
                    0;
                    str::from_utf8(&std::mem::take(&mut count)).unwrap().trim().parse().unwrap()
                ];
            reader.read_exact(&mut message).unwrap();
            kept.push(String::from_utf8(message).unwrap());
        }
    });
    let site = site_for("tcp", &address, "framing = 'octet-counted'\nmax_size = 1024");
    site.collect(&[format!("<14>{}", "é=".repeat(3000)), "<14>seq=1".into()]);
    let lines = kept.lines();
    assert_eq!(blocks(&lines), stored_blocks(&site));
    assert!(lines.iter().any(|line| line.contains("é\\=é") && (1020..=1024).contains(&line.len())));
}

fn tls_site() -> (Site, Pki, Kept) {
    let site = Site::new("");
    let pki = Pki::new(&site, "ca");
    pki.issue(&site, "server");
    let (address, kept) = serve(tls_server(&site));
    site.configure(&config_for(
        "tls",
        &address,
        "ca = 'ca.pem'\ncert = 'client.pem'\nkey = 'client.key'",
    ));
    (site, pki, kept)
}

#[test]
fn a_stop_right_after_a_tls_handshake_loses_and_repeats_nothing() {
    let (site, pki, kept) = tls_site();
    pki.issue(&site, "client");
    site.collect(&corpus(0..500));
    site.collect(&corpus(500..510));
    assert_eq!(blocks(&kept.lines()), stored_blocks(&site));
}

#[test]
fn a_renewed_client_certificate_is_used_without_a_restart() {
    let (site, pki, kept) = tls_site();
    Pki::new(&site, "stranger").issue(&site, "client");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    daemon.wait_for_output("destination siem at");
    pki.issue(&site, "client");
    assert_eq!(seqs(&kept.wait_for("seq\\=9")), Vec::from_iter(0..10));
}

#[test]
fn a_server_that_is_silent_or_a_stranger_is_given_up() {
    let (site, pki, kept) = tls_site();
    pki.issue(&site, "client");
    Pki::new(&site, "ca");
    site.run(&["send-test", "--destination", "siem"])
        .exits(74)
        .says("certificate")
        .says("check ca");
    assert!(kept.lines().is_empty());
    let silent = site_for("tls", &serve(|_, stream, _| stall(stream)).0, "timeout = '300ms'");
    silent.run(&["send-test", "--destination", "siem"]).exits(74).says("TLS handshake: timed out");
}

#[test]
fn a_self_signed_server_is_trusted_by_its_own_certificate_for_its_name_and_dates() {
    let send_test = |last_year: i32, keys: &str| {
        let site = Site::new("");
        Pki::new(&site, "ca").issue(&site, "client");
        Pki::self_signed(&site, "server", last_year);
        Pki::self_signed(&site, "twin", last_year);
        let address = serve(tls_server(&site)).0;
        site.configure(&config_for(
            "tls",
            &address,
            &format!("cert = 'client.pem'\nkey = 'client.key'\n{keys}"),
        ));
        site.run(&["send-test", "--destination", "siem"])
    };
    send_test(4000, "ca = 'server.pem'").exits(0);
    send_test(4000, "ca = 'twin.pem'").exits(74).says("give that very certificate");
    send_test(4000, "ca = 'server.pem'\nserver_name = 'siem.example.com'")
        .exits(74)
        .says("not valid for name");
    send_test(2001, "ca = 'server.pem'").exits(74).says("Expired");
}

#[test]
fn udp_holds_entries_back_while_the_port_is_closed() {
    let address = format!("127.0.0.1:{}", free_port());
    let site = site_for("udp", &address, "preset = 'qradar'");
    let daemon = site.start();
    daemon.send("tcp", &[corpus(0..20), vec![format!("<14>{}", "x".repeat(5000))]].concat());
    daemon.wait_for_output("refused");
    let socket = UdpSocket::bind(&address).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut buffer = [0; 9000];
    let mut lines = Vec::new();
    while distinct_seqs(&lines) < 20 || !lines.iter().any(|line: &String| line.len() == 1024) {
        let length = socket.recv(&mut buffer).unwrap();
        lines.push(String::from_utf8_lossy(&buffer[..length]).into_owned());
    }
    assert!(
        lines
            .iter()
            .all(|line| line.len() <= 1024 && line.contains(" LEEF:1.0|") && !line.ends_with('\n'))
    );
}

#[test]
fn a_reload_adds_a_destination_and_leaves_the_others_alone() {
    let first = Receiver::start();
    let second = Receiver::start();
    let site = site_for("tcp", &first.address, "");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    site.configure(&config_for("tcp", &first.address, &second.table("second", "syslog")));
    daemon.signal(Signal::HUP);
    assert_eq!(seqs(&second.wait_for("seq=9")), Vec::from_iter(0..10));
    daemon.stop();
    assert_eq!(blocks(&first.lines()), stored_blocks(&site));
}
