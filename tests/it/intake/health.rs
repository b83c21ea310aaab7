//! A listener that takes no new sender fails `status --check` with the cause, until it is mended.

use std::{
    fs,
    io::{Read, Write},
    os::unix::net::UnixDatagram,
    process::Command,
};

use super::{connect, descriptions, listener_status, send_and_close, table, tls::SERVER};
use crate::support::{Daemon, Pki, Site, wait_until};

#[track_caller]
pub fn wait_for_problem(site: &Site, cause: &str) {
    wait_until(cause, || {
        let check = site.run(&["status", "--check"]);
        check.code == 1 && check.stdout.contains(cause)
    });
}

#[track_caller]
fn wait_until_healthy(site: &Site) {
    wait_until("status --check to pass", || site.run(&["status", "--check"]).code == 0);
}

#[test]
fn a_full_listener_needs_attention_until_it_has_room() {
    let site = Site::new(&table("tcp", "max_connections = 2\nevict_idle_after = '1h'"));
    let daemon = site.start();
    site.run(&["status", "--check"]).exits(0);
    assert!(listener_status(&site)["lastReceivedAt"].is_null());

    let idle = [connect(&daemon, "tcp"), connect(&daemon, "tcp")];
    connect(&daemon, "tcp").write_all(b"waited\n").unwrap();
    wait_for_problem(&site, "max_connections");
    assert_eq!(listener_status(&site)["waitingFor"], "a connection to close");
    assert!(site.events().is_empty());

    drop(idle);
    assert_eq!(descriptions(&site.wait_for_events(1)), ["waited"]);
    wait_until_healthy(&site);
    assert!(listener_status(&site)["lastReceivedAt"].is_string());
}

#[test]
fn the_longest_idle_connection_gives_way_but_only_to_a_sender_that_waits() {
    let keys = "max_connections = 2\nevict_idle_after = '1ms'";
    let site = Site::new(&table("tcp", keys));
    let daemon = site.start();
    let mut older = connect(&daemon, "tcp");
    older.write_all(b"older\n").unwrap();
    site.wait_for_events(1);
    let mut newer = connect(&daemon, "tcp");
    newer.write_all(b"newer\n").unwrap();
    site.wait_for_events(2);
    wait_for_problem(&site, "max_connections");
    assert_eq!(listener_status(&site)["connections"], 2);

    let mut third = connect(&daemon, "tcp");
    third.write_all(b"third\n").unwrap();
    assert_eq!(older.read(&mut [0]).unwrap(), 0);
    drop(older);
    site.wait_for_events(3);
    send_and_close(newer, b"newer again\n");
    assert_eq!(descriptions(&site.wait_for_events(4))[2..], ["third", "newer again"]);
    daemon.wait_for_output("closed to make room");
}

#[test]
fn a_sender_behind_a_long_line_of_idle_connections_gets_its_turn() {
    let site = Site::new(&table("tcp", "max_connections = 64\nevict_idle_after = '1ms'"));
    let daemon = site.start();
    let _idle: Vec<_> = (0..300).map(|_| connect(&daemon, "tcp")).collect();
    connect(&daemon, "tcp").write_all(b"last in line\n").unwrap();
    assert_eq!(descriptions(&site.wait_for_events(1)), ["last in line"]);
}

#[test]
fn a_lost_socket_file_needs_attention_until_a_reload_makes_it_again() {
    let site = Site::new(&table("unix", ""));
    let _daemon = site.start();
    let path = site.path("unix.sock");
    fs::remove_file(&path).unwrap();
    site.run(&["status", "--check"]).exits(1).says("unix.sock was removed or replaced");
    let other = UnixDatagram::bind(&path).unwrap();
    site.run(&["status", "--check"]).exits(1).says("unix.sock was removed or replaced");
    site.run(&["reload"]).says("stop the program that listens there");

    drop(other);
    wait_until("the reload to take the path back", || site.run(&["reload"]).code == 0);
    site.run(&["status", "--check"]).exits(0);
    UnixDatagram::unbound().unwrap().send_to(b"heard", &path).unwrap();
    assert_eq!(descriptions(&site.wait_for_events(1)), ["heard"]);
}

/// Makes the socket's folder useless by `script`, which must fail the check and be chained.
fn loses_its_folder(wrapper: &[&str], script: &str) {
    let listener = table("unix-stream", "").replace("path = '", "path = 'run/");
    let site = Site::new(&format!("[integrity]\nrecord_problems_after = '200ms'\n{listener}"));
    let daemon = Daemon::start(site.command_under(wrapper, &["run"]));
    site.run(&["status", "--check"]).exits(0);
    let script = script.replace("PID", &daemon.pid().to_string());
    let mut shell = Command::new("sh");
    assert!(shell.args(["-c", &script]).current_dir(site.path("")).status().unwrap().success());
    site.run(&["status", "--check"]).exits(1).says("unix-stream.sock was removed or replaced");
    wait_until("the problem to be chained", || site.own("health_problem_started").len() == 1);
    site.run(&["reload"]).exits(0);
    wait_until("its end to be chained", || site.own("health_problem_ended").len() == 1);
    site.run(&["status", "--check"]).exits(0);
}

#[test]
fn a_socket_whose_folder_is_removed_needs_attention_and_that_is_chained() {
    loses_its_folder(&[], "rm -r run");
}

#[test]
#[ignore = "needs root, for a mount namespace"]
fn a_socket_whose_folder_is_mounted_over_needs_attention_and_that_is_chained() {
    loses_its_folder(&["unshare", "-m"], "nsenter -t PID -m mount -t tmpfs none \"$PWD/run\"");
}

#[test]
fn an_expired_certificate_needs_attention_until_it_is_renewed() {
    let site = Site::new(&table("tls", SERVER));
    Pki::self_signed(&site, "server", 2020);
    let _daemon = site.start();
    site.run(&["status", "--check"]).exits(1).says("certificate expired at 2020-12-31");
    Pki::self_signed(&site, "server", 2999);
    wait_until_healthy(&site);
}
