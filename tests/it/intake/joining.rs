//! `multiline` and relayed audit records on sockets: what is joined, and that nothing held is lost.

use std::{
    io::{Read, Write},
    net::UdpSocket,
    os::unix::net::{UnixDatagram, UnixStream},
};

use rustix::process::Signal;
use serde_json::Value;

use super::{
    connect, counter, reload, send_and_close,
    senders::port,
    table,
    tls::{self, SERVER},
};
use crate::{
    support::{Daemon, Pki, RelpSender, Site, rsyslog, wait_until},
    web::client::WEB,
};

const MULTILINE: &str = "multiline = '^\\s'\n";
const TRACE: [&str; 3] =
    ["Failure: no stock", "\tat Cart.add(Cart.java:7)", "\tat Main.run(Main.java:3)"];

/// The records of one audit event. The last is its `EOE`.
fn audit_event(serial: u32) -> [String; 4] {
    let stamp = format!("msg=audit(1774000000.250:{serial}):");
    [
        format!(
            "type=SYSCALL {stamp} arch=c000003e syscall=59 success=yes exit=0 pid=7 auid=1000 \
             uid=0 comm=\"id\" exe=\"/usr/bin/id\""
        ),
        format!("type=EXECVE {stamp} argc=1 a0=\"id\""),
        format!("type=PROCTITLE {stamp} proctitle=\"id\""),
        format!("type=EOE {stamp}"),
    ]
}

fn raws(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["raw"].as_str().unwrap()).collect()
}

fn relp_frames(lines: &[&str]) -> String {
    let frame = |(number, line): (u32, &&str)| format!("{number} syslog {} {line}\n", line.len());
    (1..).zip(lines).map(frame).collect()
}

/// Runs `send` while the daemon is paused, so that no wait can run out between two lines.
fn all_at_once<T>(daemon: &Daemon, send: impl FnOnce() -> T) -> T {
    daemon.signal(Signal::STOP);
    let sent = send();
    daemon.signal(Signal::CONT);
    sent
}

fn site_with_all_sockets(keys: &str) -> Site {
    let plain = ["tcp", "relp", "udp", "unix", "unix-stream"].map(|kind| table(kind, keys));
    let site = Site::new(&(plain.concat() + &table("tls", &format!("{SERVER}{keys}"))));
    Pki::new(&site, "ca").issue(&site, "server");
    site
}

/// Sends the lines to each of the six listeners, and returns the connections, which stay open.
fn send_to_all(site: &Site, daemon: &Daemon, lines: &[&str]) -> Vec<Box<dyn Write>> {
    let text = lines.join("\n") + "\n";
    let mut streams: Vec<Box<dyn Write>> = vec![
        Box::new(connect(daemon, "tcp")),
        Box::new(tls::client_on(connect(daemon, "tls"), site, "ca", None).unwrap()),
        Box::new(UnixStream::connect(site.path("unix-stream.sock")).unwrap()),
    ];
    all_at_once(daemon, || {
        for stream in &mut streams {
            stream.write_all(text.as_bytes()).and_then(|()| stream.flush()).unwrap();
        }
        let mut relp = connect(daemon, "relp");
        relp.write_all(relp_frames(lines).as_bytes()).unwrap();
        streams.push(Box::new(relp));
        let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
        let unix = UnixDatagram::unbound().unwrap();
        for line in lines {
            udp.send_to(line.as_bytes(), daemon.address("udp")).unwrap();
            unix.send_to(line.as_bytes(), site.path("unix.sock")).unwrap();
        }
    });
    streams
}

/// Each of the six listeners must have stored exactly these records, in this order.
#[track_caller]
fn assert_each_stored(site: &Site, expected: &[String]) {
    let events = site.events();
    for listener in ["tcp", "tls", "relp", "udp", "unix", "unix-stream"] {
        let mut own = events.clone();
        own.retain(|event| event["source"]["listener"] == listener);
        assert_eq!(raws(&own), expected, "on {listener}");
    }
}

#[test]
fn a_stack_trace_is_one_entry_on_every_socket_and_the_last_comes_after_its_wait() {
    let site = site_with_all_sockets(MULTILINE);
    let daemon = site.start();
    let _open = send_to_all(&site, &daemon, &[&TRACE[..], &["between"], &TRACE].concat());
    site.wait_for_events(6 * 3);
    assert_each_stored(&site, &[TRACE.join("\n"), "between".into(), TRACE.join("\n")]);
}

#[test]
fn interleaved_audit_events_are_joined_without_a_setting_and_a_stop_stores_an_open_one() {
    let site = site_with_all_sockets("");
    let daemon = site.start();
    let [first, second] = [1, 2].map(audit_event);
    let lines: [&str; 7] =
        ["plain", &first[0], &second[0], &first[1], &first[2], &second[1], &first[3]];
    let _open = send_to_all(&site, &daemon, &lines);
    daemon.stop();
    assert_each_stored(&site, &["plain".into(), first.join("\n"), second[..2].join("\n")]);
}

#[test]
fn a_reload_stores_what_is_held_and_the_new_pattern_applies_to_open_connections() {
    let site = Site::new(&(table("tcp", MULTILINE) + &table("udp", MULTILINE)));
    let daemon = site.start();
    let mut stream = connect(&daemon, "tcp");
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut send = |lines: [&str; 2]| {
        all_at_once(&daemon, || {
            stream.write_all((lines.join("\n") + "\n").as_bytes()).unwrap();
            for line in lines {
                udp.send_to(line.as_bytes(), daemon.address("udp")).unwrap();
            }
        });
    };
    send(["stored", "held"]);
    site.wait_for_events(2);
    let plus = "multiline = '^[+]'";
    reload(&site, &daemon, &(table("tcp", plus) + &table("udp", plus)));
    send(["+after", "+more"]);
    daemon.stop();
    let events = site.events();
    let mut stored = raws(&events);
    stored.sort();
    assert_eq!(stored, ["+after\n+more", "+after\n+more", "held", "held", "stored", "stored"]);
}

#[test]
fn a_close_and_an_eviction_store_what_is_held() {
    let keys = format!("{MULTILINE}max_connections = 1\nevict_idle_after = '1ms'");
    let site = Site::new(&table("tcp", &keys));
    let daemon = site.start();
    let mut idle = connect(&daemon, "tcp");
    idle.write_all(b"evicted\n too\n").unwrap();
    send_and_close(connect(&daemon, "tcp"), b"closed\n without a line end");
    assert_eq!(raws(&site.wait_for_events(2)), ["evicted\n too", "closed\n without a line end"]);
}

#[test]
fn the_datagrams_of_two_senders_are_never_joined() {
    let site = Site::new(&table("udp", MULTILINE));
    let daemon = site.start();
    let senders = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    all_at_once(&daemon, || {
        for (sender, line) in senders.iter().cycle().zip(["a", "b", " 1", " 2"]) {
            sender.send_to(line.as_bytes(), daemon.address("udp")).unwrap();
        }
    });
    daemon.stop();
    let events = site.events();
    assert_eq!(raws(&events), ["a\n 1", "b\n 2"]);
    for (event, sender) in events.iter().zip(senders) {
        assert_eq!(event["source"]["peer"], sender.local_addr().unwrap().to_string());
    }
}

#[test]
fn relp_acknowledges_in_order_and_no_frame_before_its_entry_is_stored() {
    let site = Site::new(&table("relp", ""));
    let daemon = site.start();
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    let open_event = audit_event(1);
    let lines = ["before", &open_event[0], "between", &open_event[1], "after"];
    all_at_once(&daemon, || lines.map(|line| sender.command("syslog", line).unwrap()));
    for (number, line) in (2..).zip(lines) {
        assert_eq!(sender.reply().unwrap().0, number);
        assert!(raws(&site.events()).iter().any(|raw| raw.contains(line)), "{line}");
    }
    assert_eq!(raws(&site.events()), ["before", &open_event[..2].join("\n"), "between", "after"]);
}

#[test]
fn a_relp_close_stores_and_acknowledges_what_is_held() {
    let site = Site::new(&table("relp", MULTILINE));
    let daemon = site.start();
    let mut stream = connect(&daemon, "relp");
    stream.write_all((relp_frames(&TRACE) + "4 close 0\n").as_bytes()).unwrap();
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    assert_eq!(replies.matches("200 OK").count(), 4, "{replies}");
    assert_eq!(raws(&site.events()), [TRACE.join("\n")]);
}

#[test]
fn a_relp_sender_with_a_window_of_one_frame_is_not_kept_waiting_for_each() {
    let site = Site::new(&table("relp", MULTILINE));
    let daemon = site.start();
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    // With the whole wait for each, these would take two minutes.
    let sending = std::thread::spawn(move || {
        for _ in 0..120 {
            sender.command("syslog", "line").and_then(|()| sender.reply()).unwrap();
        }
    });
    wait_until("every acknowledgement", || sending.is_finished());
    sending.join().unwrap();
    assert_eq!(site.events().len(), 120);
}

#[test]
fn held_lines_beyond_the_listeners_memory_are_stored_at_once_and_none_is_lost() {
    let site = Site::new(&format!("{WEB}{}", table("tcp", MULTILINE)));
    let daemon = site.start();
    let line = "x".repeat(60_000) + "\n";
    let mut streams: Vec<_> = (0..145).map(|_| connect(&daemon, "tcp")).collect();
    let mut sent = 0;
    // On a busy machine, the first lines may be due before the last are read.
    wait_until("the bound to be reached", || {
        streams.iter_mut().for_each(|stream| stream.write_all(line.as_bytes()).unwrap());
        sent += streams.len() as u64;
        wait_until("every line", || counter(&daemon, "messages_received_total", "") == sent);
        counter(&daemon, "limits_reached_total", "memory") > 0
    });
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_relays_an_audit_log_and_a_stack_trace_as_whole_entries() {
    let listeners = ["tcp", "udp", "relp"];
    let site = Site::new(&listeners.map(|kind| table(kind, MULTILINE)).concat());
    let daemon = site.start();
    // An audit log has no `EOE` records. These are more lines than omrelp's window holds.
    let records = (0..60).flat_map(|serial| audit_event(serial).into_iter().take(3));
    let audit = site.write("audit.log", records.map(|line| line + "\n").collect::<String>());
    let trace = site.write("shop.log", TRACE.join("\n") + "\nnext\n");
    let [tcp, udp, relp] = listeners.map(|listener| port(&daemon, listener));
    let config = format!(
        r#"module(load="imfile") module(load="omrelp")
        input(type="imfile" file={audit:?} tag="audit:")
        input(type="imfile" file={trace:?} tag="shop:")
        if $inputname != "imfile" then stop
        action(type="omfwd" target="127.0.0.1" port="{tcp}" protocol="tcp")
        action(type="omfwd" target="127.0.0.1" port="{udp}"
            template="RSYSLOG_SyslogProtocol23Format")
        action(type="omrelp" target="127.0.0.1" port="{relp}")"#
    );
    let _relay = rsyslog(&site, &config);
    let events = site.wait_for_events(3 * 62);
    for listener in listeners {
        let of = |app: &str| -> Vec<_> {
            let own = events.iter().filter(|event| event["source"]["listener"] == listener);
            own.filter(|event| event["syslog"]["appName"] == app).cloned().collect()
        };
        let line_counts = |events: &[Value]| -> Vec<_> {
            raws(events).iter().map(|raw| raw.lines().count()).collect()
        };
        assert_eq!(line_counts(&of("audit")), [3; 60], "on {listener}");
        assert_eq!(line_counts(&of("shop")), [3, 1], "on {listener}");
        assert_eq!(of("shop")[0]["description"], TRACE.join("\n"), "on {listener}");
        for event in of("audit") {
            assert!(event["timestamp"].as_str().unwrap().starts_with("2026-03-20T09:46:40.25"));
        }
    }
}
