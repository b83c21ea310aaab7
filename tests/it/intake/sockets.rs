//! Unix sockets, UDP, allow-lists, and what a stop does with what senders had delivered.

use std::{
    fs,
    io::{IoSlice, Read, Write},
    net::{TcpListener, UdpSocket},
    os::fd::AsRawFd,
    os::unix::{
        fs::MetadataExt,
        net::{UnixDatagram, UnixListener, UnixStream},
    },
};

use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use rustix::process::{Signal, getgid, getuid};
use serde_json::json;

use super::{connect, descriptions, table};
use crate::support::{Site, TCP, corpus, wait_until};

#[test]
fn unix_sockets_have_their_mode_and_record_who_sent() {
    let uid = getuid().as_raw();
    let gid = getgid().as_raw();
    let site = Site::new(
        &(table("unix", &format!("mode = '0620'\nowner = {uid}\ngroup = {gid}"))
            + &table("unix-stream", "")),
    );
    let daemon = site.start();
    assert_eq!(
        ["unix.sock", "unix-stream.sock"]
            .map(|name| site.path(name).metadata().unwrap().mode() & 0o777),
        [0o620, 0o666]
    );
    UnixDatagram::unbound()
        .unwrap()
        .send_to(b"<13>Dec 18 20:17:28 demo: hi", site.path("unix.sock"))
        .unwrap();
    site.wait_for_events(1);
    UnixStream::connect(site.path("unix-stream.sock")).unwrap().write_all(b"<13>demo: hi").unwrap();
    daemon.stop();
    let events = site.events();
    assert_eq!(events.len(), 2);
    for (event, listener) in events.iter().zip(["unix", "unix-stream"]) {
        assert_eq!(
            event["source"],
            json!({"listener": listener, "uid": uid, "gid": gid, "pid": std::process::id()})
        );
        assert_eq!(event["syslog"]["appName"], "demo");
    }
    assert!(!site.path("unix.sock").exists());
}

#[test]
fn a_sender_cannot_hide_its_credentials_behind_a_file_descriptor() {
    let site = Site::new(&table("unix", ""));
    let daemon = site.start();
    let socket = UnixDatagram::unbound().unwrap();
    socket.connect(site.path("unix.sock")).unwrap();
    let text = [IoSlice::new(b"hi")];
    let attached = [socket.as_raw_fd()];
    sendmsg::<()>(
        attached[0],
        &text,
        &[ControlMessage::ScmRights(&attached)],
        MsgFlags::empty(),
        None,
    )
    .unwrap();
    daemon.stop();
    assert_eq!(site.events()[0]["source"]["pid"], std::process::id());
}

#[test]
fn a_stale_socket_file_is_replaced_and_nothing_else_is() {
    let site = Site::new(&table("unix", ""));
    site.start().kill();
    assert!(site.path("unix.sock").exists());
    site.start().stop();

    let _live = UnixListener::bind(site.path("unix.sock")).unwrap();
    site.run(&["run"]).exits(74).says("stop the program that listens there");
    fs::remove_file(site.path("unix.sock")).unwrap();
    site.write("unix.sock", "notes");
    site.run(&["run"]).exits(74).says("no socket is in the way");
    assert_eq!(fs::read(site.path("unix.sock")).unwrap(), b"notes");
}

#[test]
fn a_port_in_use_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    Site::new(&TCP.replace("127.0.0.1:0", &address))
        .run(&["run"])
        .exits(74)
        .says(&address)
        .says("choose another");
}

#[test]
fn tls_on_a_plain_listener_is_pointed_out() {
    let site = Site::new(TCP);
    let daemon = site.start();
    connect(&daemon, "tcp").write_all(b"\x16\x03\x01\x02\x00\x01").unwrap();
    daemon.wait_for_output("point it at a tls listener");
}

#[test]
fn only_allowed_addresses_are_heard() {
    let site = Site::new(
        &(table("udp", "allow = ['127.0.0.2/31']") + &table("tcp", "allow = ['192.0.2.1']")),
    );
    let daemon = site.start();
    for host in ["127.0.0.1", "127.0.0.2"] {
        UdpSocket::bind((host, 0))
            .unwrap()
            .send_to(host.as_bytes(), daemon.address("udp"))
            .unwrap();
    }
    assert_eq!(connect(&daemon, "tcp").read(&mut [0]).unwrap(), 0);
    assert!(daemon.stop().contains("add its address to `allow`"));
    assert_eq!(descriptions(&site.events()), ["127.0.0.2"]);
}

#[test]
fn every_datagram_is_stored_or_chained_as_dropped() {
    let site = Site::new(&table("udp", "receive_buffer = '8KiB'"));
    let daemon = site.start();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(daemon.address("udp")).unwrap();
    let dropped = || {
        site.own("messages_dropped")
            .iter()
            .map(|line| line["entry"]["metadata"]["count"].as_u64().unwrap())
            .sum::<u64>()
    };
    let flood = || {
        daemon.signal(Signal::STOP);
        (0..500).for_each(|_| assert!(socket.send(b"<14>flood").is_ok()));
        daemon.signal(Signal::CONT);
    };
    flood();
    wait_until("the losses to be chained", || dropped() > 0);
    site.run(&["status", "--check"]).exits(1).says("the kernel drops datagrams");
    flood();
    daemon.stop();
    assert_eq!(site.events().len() as u64 + dropped(), 1000);
    assert_eq!(site.own("messages_dropped")[0]["kind"], "control");
}

#[test]
fn a_stop_stores_what_waited_in_sockets_and_in_the_backlog() {
    let site = Site::new(&[TCP.into(), table("unix-stream", ""), table("unix", "")].concat());
    let mut daemon = site.start();
    let mut open = connect(&daemon, "tcp");
    open.write_all(b"first\n").unwrap();
    site.wait_for_events(1);

    daemon.signal(Signal::STOP);
    open.write_all(b"second\nunfinished").unwrap();
    for line in corpus(0..50) {
        connect(&daemon, "tcp").write_all(line.as_bytes()).unwrap();
        UnixStream::connect(site.path("unix-stream.sock"))
            .unwrap()
            .write_all(line.as_bytes())
            .unwrap();
    }
    UnixDatagram::unbound().unwrap().send_to(b"datagram", site.path("unix.sock")).unwrap();
    daemon.signal(Signal::TERM);
    daemon.signal(Signal::CONT);
    assert_eq!(daemon.wait_for_exit(), 0);

    let events = site.events();
    assert_eq!(events.len(), 104);
    let cut: Vec<_> = events.into_iter().filter(|event| event["truncated"] == true).collect();
    assert_eq!(descriptions(&cut), ["unfinished"]);
}

#[test]
fn a_stop_waits_for_what_a_sender_wrote_before_it_closed() {
    let site = Site::new(TCP);
    let lines = corpus(0..15_000);
    let daemon = site.start();
    connect(&daemon, "tcp").write_all((lines.join("\n") + "\n").as_bytes()).unwrap();
    daemon.stop();
    assert_eq!(
        site.events().iter().map(|event| event["raw"].as_str().unwrap()).collect::<Vec<_>>(),
        lines
    );
}

#[test]
fn a_sender_that_never_pauses_does_not_hold_up_a_stop() {
    let site = Site::new(TCP);
    let daemon = site.start();
    let mut stream = connect(&daemon, "tcp");
    let sender = std::thread::spawn(move || {
        while stream.write_all(b"<14>tick\n").is_ok() {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    });
    site.wait_for_events(1);
    daemon.stop();
    sender.join().unwrap();
    site.verify(&[], 0);
}
