//! Sockets that were opened for the daemon, as systemd does it.

use std::{
    fs,
    net::UdpSocket,
    os::{
        fd::OwnedFd,
        unix::net::{UnixDatagram, UnixListener},
    },
    process::Command,
};

use super::{descriptions, health::wait_for_problem, table};
use crate::support::{Daemon, Ran, Site, wait_until};

/// `run`, with `socket` as descriptor 3 under `name`.
fn run_with(site: &Site, name: &str, socket: impl Into<OwnedFd>) -> Command {
    let script =
        format!("LISTEN_PID=$$ LISTEN_FDS=1 LISTEN_FDNAMES={name} exec \"$@\" 3<&0 </dev/null");
    let mut command = site.command_under(&["sh", "-c", &script, "sh"], &["run"]);
    command.stdin(socket.into());
    command
}

#[test]
fn senders_queue_in_an_activated_socket_across_a_restart() {
    let site = Site::new(&table("unix", ""));
    let socket = UnixDatagram::bind(site.path("unix.sock")).unwrap();
    let send = |text: &str| {
        UnixDatagram::unbound().unwrap().send_to(text.as_bytes(), site.path("unix.sock")).unwrap()
    };
    for (before, during) in [("a", "b"), ("c", "d")] {
        send(before);
        let daemon = Daemon::start(run_with(&site, "unix", socket.try_clone().unwrap()));
        send(during);
        daemon.stop();
    }
    assert_eq!(descriptions(&site.events()), ["a", "b", "c", "d"]);
}

#[test]
fn what_an_activated_socket_dropped_between_two_runs_is_chained_once() {
    let site = Site::new(&table("udp", ""));
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 4096).unwrap();
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    for _ in 0..2 {
        (0..100)
            .for_each(|_| assert!(sender.send_to(b"flood", socket.local_addr().unwrap()).is_ok()));
        Daemon::start(run_with(&site, "udp", socket.try_clone().unwrap())).stop();
    }
    let dropped: Vec<_> = site
        .own("messages_dropped")
        .iter()
        .map(|line| line["entry"]["metadata"]["count"].as_u64().unwrap())
        .collect();
    assert_eq!((dropped.len(), dropped.iter().sum::<u64>() + site.events().len() as u64), (2, 200));
}

#[test]
fn a_socket_of_the_wrong_type_is_refused() {
    let site = Site::new(&table("tcp", ""));
    let output = run_with(&site, "tcp", UdpSocket::bind("127.0.0.1:0").unwrap()).output().unwrap();
    Ran::from(output).exits(78).says("ListenStream=");
}

fn bind(site: &Site, kind: &str) -> OwnedFd {
    let path = site.path(format!("{kind}.sock"));
    match kind {
        "unix" => UnixDatagram::bind(path).unwrap().into(),
        _ => UnixListener::bind(path).unwrap().into(),
    }
}

#[test]
fn an_activated_socket_that_loses_its_path_needs_attention_also_after_a_restart() {
    for kind in ["unix", "unix-stream"] {
        let quick = "[integrity]\nrecord_problems_after = '200ms'\n";
        let site = Site::new(&format!("{quick}{}", table(kind, "")));
        let socket = bind(&site, kind);
        let start = || Daemon::start(run_with(&site, kind, socket.try_clone().unwrap()));
        let cure = "Restart its socket unit";

        let daemon = start();
        site.run(&["status", "--check"]).exits(0);
        fs::remove_file(site.path(format!("{kind}.sock"))).unwrap();
        wait_for_problem(&site, cure);
        wait_until("the problem to be chained", || site.own("health_problem_started").len() == 1);
        daemon.stop();

        let is_reported_after_a_start = || {
            let daemon = start();
            wait_for_problem(&site, cure);
            daemon.stop();
        };
        // The path is free, then another program's, and then left behind by that program.
        is_reported_after_a_start();
        let other = bind(&site, kind);
        is_reported_after_a_start();
        drop(other);
        is_reported_after_a_start();
        assert!(site.events().is_empty());
    }
}
