//! No number of connections takes the descriptors or the memory that the log needs.

use std::{io::Write, net::TcpStream, os::unix::net::UnixStream, process::Command};

use super::{connect, descriptions, listener_status, send_and_close, table};
use crate::support::{Daemon, Ran, RelpSender, Site, TCP, free_port, wait_until};

fn with_open_files(site: &Site, limit: u32, command: &str) -> Command {
    let script = format!("ulimit -n {limit} && exec \"$@\"");
    site.command_under(&["sh", "-c", &script, "sh"], &[command])
}

#[test]
fn a_limit_on_open_files_that_is_too_low_is_named_with_the_one_that_would_do() {
    let site = Site::new(&table("tcp", "max_connections = 500"));
    let check = |limit| Ran::from(with_open_files(&site, limit, "check").output().unwrap());
    check(256).exits(0).says("only 140 of 500 senders").says("raise it to 616 or more");
    check(615).exits(0).says("too low");
    assert_eq!(check(616).exits(0).stderr, "");
    check(40).exits(78).says("too low to run");
    Ran::from(with_open_files(&site, 40, "run").output().unwrap()).exits(78).says("too low to run");
}

#[test]
fn floods_on_a_listener_and_on_the_web_port_leave_the_log_and_other_listeners_working() {
    let web = format!("127.0.0.1:{}", free_port());
    let tcp = table("tcp", "evict_idle_after = '1h'");
    let site = Site::new(&format!("[web]\naddress = '{web}'\n{tcp}{}", table("unix-stream", "")));
    let daemon = Daemon::start(with_open_files(&site, 128, "run"));
    daemon.wait_for_output("too low for this configuration");
    let mut senders: Vec<_> = (0..128).map(|_| connect(&daemon, "tcp")).collect();
    let browsers: Vec<_> = (0..120).map(|_| TcpStream::connect(&web).unwrap()).collect();
    wait_until("the problem", || {
        site.run(&["status", "--check"]).stdout.contains("out of file descriptors")
    });
    senders[0].write_all(b"first\n").unwrap();
    site.wait_for_events(1);
    UnixStream::connect(site.path("unix-stream.sock")).unwrap().write_all(b"local\n").unwrap();
    site.wait_for_events(2);

    senders[127].write_all(b"last\n").unwrap();
    drop((senders, browsers));
    assert_eq!(descriptions(&site.wait_for_events(3)), ["first", "local", "last"]);
    wait_until("status --check to pass", || site.run(&["status", "--check"]).code == 0);
    daemon.stop();
}

/// Sixteen records of `max_size` fill a listener's memory, so four of these connections wait.
fn begin_long_records(site: &Site, daemon: &Daemon, kind: &str, start: &str) -> Vec<TcpStream> {
    let mut streams: Vec<_> = (0..20).map(|_| connect(daemon, kind)).collect();
    for stream in &mut streams {
        stream.write_all(start.as_bytes()).unwrap();
    }
    wait_until("the memory to run out", || {
        listener_status(site)["waitingFor"].to_string().contains("long records")
    });
    streams
}

#[test]
fn long_records_wait_for_memory_and_lose_nothing_while_short_ones_pass() {
    let site = Site::new(&table("tcp", "max_size = '1MiB'\nevict_idle_after = '1h'"));
    let daemon = site.start();
    let start = "x".repeat(10_000);
    let mut streams = begin_long_records(&site, &daemon, "tcp", &start);
    send_and_close(connect(&daemon, "tcp"), "short\n".repeat(1000).as_bytes());
    assert_eq!(site.wait_for_events(1000).len(), 1000);

    for stream in &mut streams {
        stream.write_all(b"end\n").unwrap();
    }
    let events = site.wait_for_events(1020);
    assert_eq!(descriptions(&events[1000..]), [format!("{start}end").as_str(); 20]);
    daemon.stop();
}

#[test]
fn long_relp_frames_wait_for_memory_too() {
    let site = Site::new(&table("relp", "max_size = '1MiB'\nevict_idle_after = '1h'"));
    let daemon = site.start();
    let start = format!("1 syslog 10001 {}", "x".repeat(10_000));
    let mut streams = begin_long_records(&site, &daemon, "relp", &start);
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    sender.command("syslog", "short").unwrap();
    sender.reply().unwrap();
    for stream in &mut streams {
        stream.write_all(b"x\n").unwrap();
    }
    let events = site.wait_for_events(21);
    assert_eq!(descriptions(&events[1..]), ["x".repeat(10_001).as_str(); 20]);
}

#[test]
fn a_stop_stores_the_records_that_waited_for_memory() {
    let site = Site::new(&table("tcp", "max_size = '1MiB'\nevict_idle_after = '1h'"));
    let daemon = site.start();
    let start = "x".repeat(10_000);
    let _streams = begin_long_records(&site, &daemon, "tcp", &start);
    daemon.stop();
    assert_eq!(descriptions(&site.events()), [start.as_str(); 20]);
}

#[test]
fn a_stalled_record_gives_its_memory_to_one_that_waits_and_that_is_reported() {
    let site = Site::new(&format!("{TCP}max_size = '1MiB'\nevict_idle_after = '100ms'"));
    let daemon = site.start();
    let start = "x".repeat(10_000);
    let mut streams: Vec<_> = (0..20).map(|_| connect(&daemon, "tcp")).collect();
    for stream in &mut streams {
        stream.write_all(start.as_bytes()).unwrap();
    }
    for event in site.wait_for_events(4) {
        assert!(event["truncated"] == true && event["raw"] == start);
    }
    site.run(&["status", "--check"]).exits(1).says("cuts short records");
}

#[test]
fn a_record_that_waited_for_memory_past_its_idle_time_can_still_be_finished() {
    let site = Site::new(&table("tcp", "max_size = '1MiB'\nevict_idle_after = '1s'"));
    let daemon = site.start();
    let _silent = begin_long_records(&site, &daemon, "tcp", &"x".repeat(10_000));
    let record = "y".repeat(900_000);
    send_and_close(connect(&daemon, "tcp"), format!("{record}\n").as_bytes());
    wait_until("the whole record", || site.events().iter().any(|event| event["raw"] == record));
}
