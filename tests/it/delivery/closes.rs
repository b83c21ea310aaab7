//! Which closes of a TCP receiver confirm what it was sent.

use std::{
    io::{self, Read},
    net::TcpStream,
    time::Duration,
};

use super::{
    distinct_seqs,
    receivers::{Kept, Switch, keep_all, serve},
    side_by_side, site_for, status_of_siem, wait_for_confirmation,
};
use crate::support::{Site, corpus, wait_until};

/// A receiver that stores nothing, and still closes without a reset.
#[derive(Clone, Copy, Debug)]
enum Swallower {
    /// A proxy that tries its dead backend for a while, whatever the client does.
    Proxy,
    /// One that also gives up as soon as the client closes.
    ProxyThatAborts,
    /// A parser that closes at the first bytes that it does not understand.
    WrongFraming,
}

impl Swallower {
    fn swallow(self, mut stream: TcpStream) {
        let patience = Duration::from_millis(2200);
        match self {
            Self::Proxy => std::thread::sleep(patience),
            Self::ProxyThatAborts => {
                let reading = stream.try_clone().unwrap();
                std::thread::spawn(move || {
                    std::thread::sleep(patience);
                    reading.shutdown(std::net::Shutdown::Read)
                });
                let _ = io::copy(&mut stream, &mut io::sink());
            }
            Self::WrongFraming => drop(stream.read(&mut [0])),
        }
        stream.set_nonblocking(true).unwrap();
        let _ = io::copy(&mut stream, &mut io::sink());
    }

    /// Returns a site that sends to this receiver, which works once the switch is on.
    fn site(self, keys: &str) -> (Site, Switch, Kept) {
        let is_mended = Switch::default();
        let switch = is_mended.clone();
        let (address, kept) = serve(move |life, stream, kept| {
            if is_mended.is_on() { keep_all(life, stream, kept) } else { self.swallow(stream) }
        });
        (site_for("tcp", &address, keys), switch, kept)
    }
}

#[test]
fn a_receiver_that_swallows_and_closes_confirms_nothing_running_or_at_a_stop() {
    let cases = [
        (Swallower::Proxy, ""),
        (Swallower::Proxy, "max_connection_age = '200ms'"),
        (Swallower::ProxyThatAborts, ""),
        (Swallower::WrongFraming, ""),
    ];
    side_by_side(cases, |(swallower, keys)| {
        let (site, is_mended, kept) = swallower.site(keys);
        let daemon = site.start();
        daemon.send("tcp", &corpus(0..10));
        wait_until("two failures", || status_of_siem(&site)["errors"].as_u64() >= Some(2));
        daemon.stop();
        // The next start must remember that the receiver has been failing.
        site.collect(&corpus(10..20));
        assert_eq!(status_of_siem(&site)["nextBlock"], 0);
        is_mended.set(true);
        let _daemon = site.start();
        kept.wait_until("every entry", |lines| distinct_seqs(lines) == 20);
    });
}

#[test]
fn a_first_connection_to_a_swallowing_receiver_confirms_nothing_either() {
    side_by_side([Swallower::Proxy, Swallower::WrongFraming], |swallower| {
        let (site, ..) = swallower.site("");
        site.run(&["send-test", "--destination", "siem"]).exits(74).says("closed the connection");
        site.collect(&corpus(0..10));
        assert_eq!(status_of_siem(&site)["nextBlock"], 0);
    });
}

#[test]
fn a_balancer_that_drops_idle_connections_is_outlived_and_is_no_problem() {
    let (address, kept) = serve(|life, stream, kept| {
        stream.set_read_timeout(Some(Duration::from_secs(2))).unwrap();
        keep_all(life, stream, kept);
    });
    let site = site_for("tcp", &address, "");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    site.wait_for_events(10);
    wait_until("the first drop", || status_of_siem(&site)["errors"] != 0);
    assert!(status_of_siem(&site)["failingSince"].is_null());
    wait_for_confirmation(&site);
    assert_eq!(distinct_seqs(&kept.lines()), 10);
}
