//! Syslog in: listeners, limits, TLS, reloads, imports and real senders.

mod activation;
mod budgets;
mod cost;
mod health;
mod import;
mod limits;
mod rate;
mod reading;
mod reload;
mod relp;
mod senders;
mod sockets;
mod terminal;
mod tls;

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpStream},
};

use serde_json::Value;

use crate::support::{Daemon, Site};

/// A listener named after its type, on a port that the kernel picks or on `<type>.sock`, with more
/// keys.
fn table(kind: &str, keys: &str) -> String {
    let place = if kind.starts_with("unix") {
        format!("path = '{kind}.sock'")
    } else {
        "address = '127.0.0.1:0'".into()
    };
    format!("[[listen]]\nname = '{kind}'\ntype = '{kind}'\n{place}\n{keys}\n")
}

fn connect(daemon: &Daemon, listener: &str) -> TcpStream {
    TcpStream::connect(daemon.address(listener)).unwrap()
}

/// Sends bytes, and returns once the daemon has read them and closed.
fn send_and_close(mut stream: TcpStream, bytes: &[u8]) {
    stream.write_all(bytes).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    stream.read_to_end(&mut Vec::new()).unwrap();
}

fn descriptions(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["description"].as_str().unwrap_or_default()).collect()
}

/// The first listener in `status --json`.
fn listener_status(site: &Site) -> Value {
    site.run(&["status", "--json"]).json()["listeners"][0].take()
}

/// SIGHUP with a new configuration, which must be accepted.
fn reload(site: &Site, daemon: &Daemon, config: &str) {
    let reloads = || daemon.output().matches("configuration reloaded").count();
    let before = reloads();
    site.configure(config);
    daemon.signal(rustix::process::Signal::HUP);
    crate::support::wait_until("the reload", || reloads() > before);
}
