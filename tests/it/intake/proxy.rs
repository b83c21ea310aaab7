//! The PROXY protocol: whose records are stored, and how a wrong header is refused.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpStream, UdpSocket},
    os::unix::net::UnixStream,
};

use serde_json::Value;

use super::{
    connect, connect_from, counter, descriptions, listener_status, reload, send_and_close, table,
    tls::{self, SERVER},
};
use crate::{
    support::{Pki, RelpSender, Site, free_port, haproxy, wait_until},
    web::client::WEB,
};

const LISTED: &str = "proxy_from = ['127.0.0.1']\n";
const LOCAL: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";
const REFUSED: &str = "connections_refused_total";

/// A header of version 1 for the client 192.0.2.`host`:4022.
fn line(host: u8) -> Vec<u8> {
    format!("PROXY TCP4 192.0.2.{host} 127.0.0.1 4022 514\r\n").into()
}

/// The same in version 2.
fn binary(host: u8, extensions: &[u8]) -> Vec<u8> {
    let length = (12 + extensions.len() as u16).to_be_bytes();
    let addresses = [192, 0, 2, host, 127, 0, 0, 1, 0x0f, 0xb6, 2, 2];
    [&LOCAL[..12], b"\x21\x11", &length, &addresses, extensions].concat()
}

fn followed_by(header: &[u8], data: &str) -> Vec<u8> {
    [header, data.as_bytes()].concat()
}

fn peers(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["source"]["peer"].as_str().unwrap()).collect()
}

/// Sends `parts` with a pause between them, and waits for the daemon to close or reset.
fn send_in_parts<'a>(mut stream: TcpStream, parts: impl IntoIterator<Item = &'a [u8]>) {
    stream.set_nodelay(true).unwrap();
    for part in parts {
        // A refused sender learns it sooner or later; the log is the judge.
        let _ = stream.write_all(part);
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    let _ = stream.shutdown(Shutdown::Write);
    let _ = stream.read_to_end(&mut Vec::new());
}

/// One listener of each kind that takes connections over the network.
fn site_with_streams(keys: &str) -> Site {
    let secure = table("tls", &format!("{SERVER}{keys}"));
    let site = Site::new(&format!("{WEB}{}{}{secure}", table("tcp", keys), table("relp", keys)));
    Pki::new(&site, "ca").issue(&site, "server");
    site
}

#[test]
fn each_transport_stores_the_client_and_the_balancer_however_the_header_is_split() {
    let site = site_with_streams(LISTED);
    let daemon = site.start();
    let padding = [&[4, 0x20, 0][..], &[0; 0x2000]].concat();
    for header in [line(9), binary(9, &padding)] {
        let whole = followed_by(&header, &"5 <14>a".repeat(1000));
        send_and_close(connect(&daemon, "tcp"), &whole);
        let (first, rest) = whole.split_at(20);
        send_in_parts(connect(&daemon, "tcp"), first.chunks(1).chain([rest]));
        send_and_close(connect(&daemon, "relp"), &followed_by(&header, "1 syslog 1 b\n"));
        let mut stream = connect(&daemon, "tls");
        stream.write_all(&header).unwrap();
        tls::send_and_close(tls::client_on(stream, &site, "ca", None).unwrap(), "c\n").unwrap();
    }
    site.run(&["status", "--check"]).exits(0);
    daemon.stop();
    let events = site.events();
    assert_eq!(peers(&events), ["192.0.2.9:4022"; 2 * 2002]);
    for event in &events {
        assert!(event["source"]["proxy"].as_str().unwrap().starts_with("127.0.0.1:"));
        assert_eq!(event["description"].as_str().unwrap().len(), 1, "{event}");
    }
}

#[test]
fn allow_judges_the_client_and_health_checks_leave_no_trace() {
    let site = site_with_streams(&format!("{LISTED}allow = ['192.0.2.9', '127.0.0.2']"));
    let daemon = site.start();
    let own_addresses = b"PROXY TCP4 127.0.0.1 127.0.0.1 4022 514\r\n";
    for listener in ["tcp", "relp", "tls"] {
        for check in [&b""[..], LOCAL, b"PROXY UNKNOWN\r\n", own_addresses] {
            send_and_close(connect(&daemon, listener), check);
        }
    }
    let mut stream = connect(&daemon, "tls");
    stream.write_all(LOCAL).unwrap();
    drop(tls::client_on(stream, &site, "ca", None).unwrap());
    site.run(&["status", "--check"]).exits(0);
    assert_eq!(counter(&daemon, REFUSED, ""), 0);

    for header in [line(8), LOCAL.into(), line(9)] {
        send_in_parts(connect(&daemon, "tcp"), [&followed_by(&header, "relayed\n")[..]]);
    }
    send_and_close(connect_from([127, 0, 0, 2], &daemon), b"direct\n");
    assert_eq!(counter(&daemon, REFUSED, "address"), 2);
    assert!(daemon.stop().contains("192.0.2.8:4022 (through 127.0.0.1:"));
    let events = site.events();
    assert_eq!(descriptions(&events), ["relayed", "direct"]);
    assert_eq!((peers(&events)[0], events[1]["source"].get("proxy")), ("192.0.2.9:4022", None));
}

#[test]
fn records_after_a_header_without_a_client_are_the_balancers_own() {
    let site = Site::new(&table("tcp", LISTED));
    let daemon = site.start();
    send_and_close(connect(&daemon, "tcp"), b"PROXY UNKNOWN\r\nkept\n");
    let events = site.wait_for_events(1);
    assert_eq!(descriptions(&events), ["kept"]);
    assert_eq!(events[0]["source"]["peer"], events[0]["source"]["proxy"]);
}

#[test]
fn each_client_behind_one_balancer_has_a_rate_limit_of_its_own() {
    let site = Site::new(&table("tcp", &format!("{LISTED}rate_limit = 1")));
    let daemon = site.start();
    // If the limit were shared, the last record would wait two minutes behind these.
    for _ in 0..120 {
        connect(&daemon, "tcp").write_all(&followed_by(&line(8), "busy\n")).unwrap();
    }
    connect(&daemon, "tcp").write_all(&followed_by(&line(9), "calm\n")).unwrap();
    wait_until("the calm client", || descriptions(&site.events()).contains(&"calm"));
    assert!(site.events().len() < 100);
    daemon.stop();
    assert_eq!(site.events().len(), 121);
}

#[test]
fn an_eviction_and_a_reload_go_by_the_client() {
    let config = |keys: &str| table("tcp", &format!("{LISTED}{keys}"));
    let site = Site::new(&config("max_connections = 1\nevict_idle_after = '1ms'"));
    let daemon = site.start();
    let mut streams = [8, 9].map(|host| {
        let mut stream = connect(&daemon, "tcp");
        stream.write_all(&followed_by(&line(host), "first\n")).unwrap();
        stream
    });
    daemon.wait_for_output("192.0.2.8:4022 (through");
    site.wait_for_events(2);
    reload(&site, &daemon, &config("allow = ['192.0.2.9']"));
    streams[1].write_all(b"second\n").unwrap();
    site.wait_for_events(3);
    assert_eq!(listener_status(&site)["connections"], 1);
    // The balancer is no longer trusted, and neither is the address that it stated.
    reload(&site, &daemon, &table("tcp", ""));
    assert_eq!(streams[1].read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_listed_balancers_wrong_header_is_refused_counted_and_explained() {
    let site = site_with_streams(LISTED);
    let daemon = site.start();
    let cases = [
        (b"<14>a record\n".to_vec(), "sends no PROXY header"),
        (line(9)[..20].to_vec(), "only a part of a PROXY header"),
        (format!("PROXY UNKNOWN {:100}\r\nrecord\n", "").into(), "too long"),
        (b"PROXY TCP4 192.0.2.256 127.0.0.1 1 2\r\nrecord\n".to_vec(), "malformed"),
        (followed_by(&binary(9, &[3, 0, 4, 1, 2, 3, 4]), "record\n"), "wrong checksum"),
        ([line(9), followed_by(&line(8), "record\n")].concat(), "where records belong"),
    ];
    for (bytes, cause) in &cases {
        for listener in ["tcp", "relp", "tls"] {
            send_in_parts(connect(&daemon, listener), [&bytes[..]]);
        }
        wait_until(cause, || daemon.output().matches(cause).count() == 3);
    }
    assert_eq!(counter(&daemon, REFUSED, "protocol"), 3 * cases.len() as u64);
    site.run(&["status", "--check"]).exits(1).says("PROXY header");
    daemon.stop();
    assert!(site.events().is_empty());
}

#[test]
fn a_header_that_does_not_come_in_time_is_refused() {
    let site = Site::new(&table("tcp", &format!("{LISTED}handshake_timeout = '100ms'")));
    let daemon = site.start();
    for start in [&b""[..], b"PROXY TCP4 "] {
        let mut stream = connect(&daemon, "tcp");
        stream.write_all(start).unwrap();
        assert_eq!(stream.read(&mut [0]).unwrap_or(0), 0);
    }
    site.run(&["status", "--check"]).exits(1).says("no whole PROXY header in 100ms");
}

#[test]
fn without_proxy_from_a_header_is_refused_with_the_cure_and_nothing_is_stored() {
    let site = site_with_streams("");
    let daemon = site.start();
    for listener in ["tcp", "relp", "tls"] {
        for header in [line(9), binary(9, b"")] {
            let bytes = followed_by(&header, "5 <14>a");
            send_in_parts(connect(&daemon, listener), [&bytes[..]]);
            send_in_parts(connect(&daemon, listener), bytes.chunks(1));
        }
    }
    assert_eq!(counter(&daemon, REFUSED, "protocol"), 12);
    let status = site.run(&["status", "--json", "--check"]).exits(1).json();
    for listener in status["listeners"].as_array().unwrap() {
        assert!(listener["problem"].to_string().contains("Add its address to proxy_from"));
    }
    let records = "PROXY TCP4 is down\r\nPROXY UNKNOWN\r\n";
    send_in_parts(connect(&daemon, "tcp"), records.as_bytes().chunks(3));
    daemon.stop();
    let stored: Vec<_> = site.events().iter().map(|event| event["raw"].clone()).collect();
    assert_eq!(stored, Vec::from_iter(records.lines()));
}

#[test]
fn a_header_on_a_unix_socket_is_refused_too() {
    let site = Site::new(&table("unix-stream", ""));
    let daemon = site.start();
    let mut stream = UnixStream::connect(site.path("unix-stream.sock")).unwrap();
    stream.write_all(&followed_by(LOCAL, "5 <14>a")).unwrap();
    assert!(daemon.stop().contains("to a network listener that has its address in proxy_from"));
    assert!(site.events().is_empty());
}

#[test]
fn each_datagram_of_a_balancer_has_its_own_header_and_each_refusal_is_chained() {
    let keys = "max_size = 64\nrate_limit = 1\nallow = ['192.0.2.8/31', '127.0.0.2']";
    let site = Site::new(&table("udp", &format!("{LISTED}{keys}")));
    let daemon = site.start();
    let send = |from: &str, datagram: &[u8]| {
        UdpSocket::bind((from, 0)).unwrap().send_to(datagram, daemon.address("udp")).unwrap();
    };
    let longest = "x".repeat(64);
    send("127.0.0.1", LOCAL);
    send("127.0.0.1", &followed_by(&binary(7, b""), "not allowed"));
    send("127.0.0.1", &followed_by(&binary(8, b""), &longest));
    send("127.0.0.1", &followed_by(&line(9), "text"));
    site.wait_for_events(2);
    site.run(&["status", "--check"]).exits(0);

    send("127.0.0.1", b"no header");
    send("127.0.0.1", &binary(9, b"")[..20]);
    send("127.0.0.2", &followed_by(&binary(9, b""), "not listed"));
    send("127.0.0.2", b"direct");
    let events = site.wait_for_events(3);
    site.run(&["status", "--check"]).exits(1).says("is losing the records of 127.0.0.1:");
    assert_eq!(listener_status(&site)["dropped"], 4);
    daemon.stop();
    assert_eq!(descriptions(&site.events()), [&longest, "text", "direct"]);
    assert_eq!(peers(&events[..2]), ["192.0.2.8:4022", "192.0.2.9:4022"]);
    assert_eq!(events[0].get("truncated"), None);
    let mut chained = 0;
    for line in site.own("messages_dropped") {
        assert_eq!(line["entry"]["metadata"]["reason"], "proxy_header");
        chained += line["entry"]["metadata"]["count"].as_u64().unwrap();
    }
    assert_eq!(chained, 3);
}

#[test]
#[ignore = "needs haproxy"]
fn haproxy_is_understood_in_both_versions_with_its_health_checks() {
    // HAProxy connects from 127.0.0.3, which may send no records of its own.
    let site = site_with_streams("proxy_from = ['127.0.0.3']\nallow = ['127.0.0.1']");
    let daemon = site.start();
    let mut config = "global\n maxconn 100\ndefaults\n mode tcp\n \
         option log-health-checks\n timeout connect 50s\n timeout client 50s\n timeout check 50s\n \
         timeout server 50s\n"
        .to_owned();
    let mut fronts = Vec::new();
    for listener in ["tcp", "relp", "tls"] {
        for version in ["send-proxy", "send-proxy-v2 proxy-v2-options crc32c,unique-id"] {
            let port = free_port();
            let secure = if listener == "tls" { "check-ssl verify none" } else { "" };
            config += &format!(
                "listen to{port}\n bind 127.0.0.1:{port}\n unique-id-format %ci:%cp\n server a {} \
                 source 127.0.0.3 {version} check check-send-proxy inter 1s {secure}\n",
                daemon.address(listener)
            );
            fronts.push((listener, format!("127.0.0.1:{port}")));
        }
    }
    let balancer = haproxy(&site, &config);
    wait_until("the health checks", || balancer.output().matches(" succeeded").count() >= 6);

    for (listener, front) in fronts {
        let before = site.events().len();
        let open = || TcpStream::connect(&front).unwrap();
        let records = "5 <14>a".repeat(2000);
        match listener {
            "tcp" => send_and_close(open(), records.as_bytes()),
            "tls" => {
                let client = tls::client_on(open(), &site, "ca", None).unwrap();
                tls::send_and_close(client, &records).unwrap();
            }
            _ => {
                let mut sender = RelpSender::open(&front).unwrap();
                (0..2000).for_each(|_| sender.command("syslog", "<14>a").unwrap());
                (0..2000).for_each(|_| drop(sender.reply().unwrap()));
            }
        }
        site.wait_for_events(before + 2000);
    }
    site.run(&["status", "--check"]).exits(0);
    assert_eq!(counter(&daemon, REFUSED, ""), 0, "{}", daemon.output());
    let events = site.events();
    assert_eq!(descriptions(&events), ["a"; 12_000]);
    for source in events.iter().map(|event| &event["source"]) {
        assert!(source["peer"].as_str().unwrap().starts_with("127.0.0.1:"));
        assert!(source["proxy"].as_str().unwrap().starts_with("127.0.0.3:"));
    }
}
