//! SIGHUP.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
};

use rustix::process::Signal;

use super::{connect, descriptions, reload, send_and_close, table};
use crate::support::{Site, TCP, free_port, wait_until};

#[test]
fn new_rules_and_listeners_apply_without_dropping_a_connection() {
    let port = format!("127.0.0.1:{}", free_port());
    let site = Site::new(&(TCP.to_owned() + &table("relp", "").replace("127.0.0.1:0", &port)));
    let daemon = site.start();
    let mut stream = connect(&daemon, "tcp");
    stream.write_all(b"paid hunter2\npaid hun").unwrap();
    site.wait_for_events(1);

    let added = "[[rule]]\nname = 'pay'\ncontains = 'paid'\naction = 'paid'\n[[mask]]\npattern = \
         'hunter2'\n";
    reload(&site, &daemon, &format!("{TCP}{}{added}", table("unix", "")));
    assert!(daemon.address("unix").ends_with("unix.sock"));
    wait_until("the old port to close", || TcpStream::connect(&port).is_err());
    send_and_close(stream, b"ter2\n");
    daemon.stop();

    let events = site.events();
    assert_eq!(descriptions(&events), ["paid hunter2", "paid ***"]);
    assert_eq!([&events[0]["action"], &events[1]["action"]], ["log_message", "paid"]);
    let change = site.own("config_changed")[0].to_string();
    assert!(change.contains("listen.unix added") && !change.contains("hunter2"), "{change}");
}

#[test]
fn a_reload_says_what_has_to_wait_for_a_restart() {
    let site = Site::new(TCP);
    let _daemon = site.start();
    assert_eq!(site.run(&["reload"]).exits(0).stderr, "");
    site.configure(&format!("{TCP}[web]\naddress = '127.0.0.1:0'"));
    site.run(&["reload"]).exits(0).says("takes effect at the next restart");
    assert_eq!(
        site.own("config_changed")[0]["entry"]["description"],
        "Configuration changed: web added"
    );
}

#[test]
fn a_reload_that_cannot_bind_changes_nothing() {
    let site = Site::new(TCP);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let daemon = site.start();
    let blocked =
        table("relp", "").replace("127.0.0.1:0", &taken.local_addr().unwrap().to_string());
    site.configure(&format!("{}{blocked}[[mask]]\npattern = 'kept'", table("unix", "")));
    daemon.signal(Signal::HUP);
    daemon.wait_for_output("the old one stays in force: cannot listen on");
    assert!(!site.path("unix.sock").exists());
    daemon.send("tcp", &["kept".into()]);
    daemon.stop();
    assert_eq!(descriptions(&site.events()), ["kept"]);
    assert!(site.own("config_changed").is_empty());
}

#[test]
fn a_renamed_listener_keeps_its_senders_and_a_narrowed_one_closes_theirs() {
    let named = TCP.replace("127.0.0.1:0", &format!("127.0.0.1:{}", free_port()));
    let site = Site::new(&named);
    let daemon = site.start();
    let mut stream = connect(&daemon, "tcp");
    let renamed = named.replace("name = 'tcp'", "name = 'apps'");
    reload(&site, &daemon, &renamed);
    stream.write_all(b"hello\n").unwrap();
    assert_eq!(site.wait_for_events(1)[0]["source"]["listener"], "apps");
    reload(&site, &daemon, &format!("{renamed}allow = ['192.0.2.0/24']"));
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    daemon.stop();
}
