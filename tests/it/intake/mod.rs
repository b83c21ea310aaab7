//! Syslog in: listeners, limits, TLS, reloads, imports and real senders.

mod activation;
mod budgets;
mod cost;
mod dates;
mod health;
mod import;
mod joining;
mod json_streams;
mod limits;
mod proxy;
mod rate;
mod reading;
mod relays;
mod reload;
mod relp;
mod senders;
mod sockets;
mod terminal;
mod tls;
mod wrapped;

use std::{
    io::{Read, Write},
    net::{Shutdown, SocketAddr, TcpStream},
};

use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::{
    support::{Daemon, Site},
    web::client::Http,
};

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

/// Connects to the listener `tcp` from another loopback address.
fn connect_from(host: [u8; 4], daemon: &Daemon) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((host, 0)).into()).unwrap();
    socket.connect(&daemon.address("tcp").parse::<SocketAddr>().unwrap().into()).unwrap();
    socket.into()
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

/// Adds up the series of a counter whose labels hold `label`. The site needs a `[web]` table.
fn counter(daemon: &Daemon, name: &str, label: &str) -> u64 {
    let page = Http::to(daemon).get("/metrics").text;
    let prefix = format!("sealspool_{name}{{");
    let series = page.lines().filter(|line| line.starts_with(&prefix) && line.contains(label));
    let values = series.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap());
    values.reduce(|sum, value| sum + value).unwrap_or_else(|| panic!("no {name} in\n{page}"))
}

/// SIGHUP with a new configuration, which must be accepted.
fn reload(site: &Site, daemon: &Daemon, config: &str) {
    let reloads = || daemon.output().matches("configuration reloaded").count();
    let before = reloads();
    site.configure(config);
    daemon.signal(rustix::process::Signal::HUP);
    crate::support::wait_until("the reload", || reloads() > before);
}
