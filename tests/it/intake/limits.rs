//! Each limit holds, costs no neighbour its record, and is counted.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{connect, descriptions, send_and_close, table};
use crate::support::{Daemon, Pki, Site, TCP, free_port, wait_until};

fn peak_memory_kib(daemon: &Daemon) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn a_long_record_is_cut_and_flagged_and_its_rest_is_no_record() {
    let site = Site::new(TCP);
    let daemon = site.start();
    let fits = format!("<14>{}", "a".repeat(19_996));
    let long = format!("<14>a{}", "é".repeat(50_000));
    let counted = |text: &str| format!("{} {text}", text.len());
    let stream = [
        counted(&fits),
        counted(&format!("{long}\n<14>inside")),
        format!("{long}\n"),
        "<14>next\n".into(),
    ];
    send_and_close(connect(&daemon, "tcp"), stream.concat().as_bytes());
    daemon.stop();
    let events = site.events();
    let found: Vec<_> = events
        .iter()
        .map(|event| (event["raw"].as_str().unwrap(), event["truncated"] == true))
        .collect();
    assert_eq!(
        found,
        [
            (fits.as_str(), false),
            (&long[..65_535], true),
            (&long[..65_535], true),
            ("<14>next", false)
        ]
    );
}

#[test]
fn idle_connections_and_an_endless_line_take_little_memory() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let site = Site::new(TCP);
    let daemon = site.start();
    daemon.send("tcp", &["warm".into()]);
    let before = peak_memory_kib(&daemon);
    let address = daemon.address("tcp");

    let mut idle: Vec<_> = (0..2000).map(|_| TcpStream::connect(&address).unwrap()).collect();
    let mut endless = connect(&daemon, "tcp");
    let megabyte = vec![b'x'; 1 << 20];
    (0..100).for_each(|_| endless.write_all(&megabyte).unwrap());
    send_and_close(endless, b"\nafter\n");
    let grown = peak_memory_kib(&daemon) - before;
    assert!(grown < 24 << 10, "it grew by {grown} KiB");

    send_and_close(idle.swap_remove(0), b"still connected\n");
    daemon.stop();
    assert_eq!(descriptions(&site.events())[2..], ["after", "still connected"]);
}

#[test]
fn each_limit_has_its_counter() {
    let web = format!("127.0.0.1:{}", free_port());
    let site = Site::new(&format!(
        "[web]\naddress = '{web}'\n{}{}",
        table("tcp", "max_connections = 1\nmax_size = 1000"),
        table("tls", "cert = 'server.pem'\nkey = 'server.key'\nhandshake_timeout = '100ms'"),
    ));
    Pki::new(&site, "ca").issue(&site, "server");
    let daemon = site.start();
    let mut first = connect(&daemon, "tcp");
    writeln!(
        first,
        "{}\n{{\"action\":\"a\",\"b\":{}{}}}",
        "x".repeat(1001),
        "[".repeat(40),
        "]".repeat(40)
    )
    .unwrap();
    assert_eq!(site.wait_for_events(2)[1]["action"], "a");
    connect(&daemon, "tcp").write_all(b"waited\n").unwrap();
    assert_eq!(connect(&daemon, "tls").read(&mut [0]).unwrap(), 0);
    let metrics = || {
        let mut stream = TcpStream::connect(&web).unwrap();
        let mut reply = String::new();
        write!(stream, "GET /metrics HTTP/1.1\r\nHost: {web}\r\nConnection: close\r\n\r\n")
            .unwrap();
        stream.read_to_string(&mut reply).map(|_| reply).unwrap()
    };
    for (listener, limit) in [
        ("tcp", "message_size"),
        ("tcp", "json_depth"),
        ("tcp", "connections"),
        ("tls", "handshake_time"),
    ] {
        let line = format!(
            "sealspool_limits_reached_total{{listener=\"{listener}\",limit=\"{limit}\"}} 1\n"
        );
        wait_until(&line, || metrics().contains(&line));
    }
    assert!(metrics().contains("sealspool_messages_received_total{listener=\"tcp\"} 2\n"));
    drop(first);
    assert_eq!(site.wait_for_events(3)[2]["description"], "waited");
    daemon.stop();
}

#[test]
#[ignore = "needs faketime"]
fn a_connection_that_is_silent_for_ten_minutes_is_still_heard() {
    let site = Site::new(TCP);
    let daemon = Daemon::start(site.command_under(&["faketime", "-f", "+0 x300"], &["run"]));
    let stream = connect(&daemon, "tcp");
    std::thread::sleep(std::time::Duration::from_secs(2));
    send_and_close(stream, b"late\n");
    assert_eq!(descriptions(&site.wait_for_events(1)), ["late"]);
}
