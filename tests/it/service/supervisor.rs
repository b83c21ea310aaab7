//! What systemd is told, heard on a socket of the test's own.

use std::{os::unix::net::UnixDatagram, time::Duration};

use rustix::process::Signal;

use super::faults::inject;
use crate::{
    support::{Daemon, Site, TCP, corpus, wait_until},
    web::client::{Http, WEB},
};

struct Systemd(UnixDatagram);

impl Systemd {
    fn start(site: &Site) -> (Self, Daemon) {
        let socket = UnixDatagram::bind(site.path("notify")).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let mut command =
            site.command_under(&["sh", "-c", "WATCHDOG_PID=$$ exec \"$@\"", "sh"], &["run"]);
        command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "1000000");
        (Self(socket), Daemon::start(command))
    }

    fn next(&self) -> Option<String> {
        let mut notice = [0; 1024];
        self.0
            .recv(&mut notice)
            .ok()
            .map(|length| String::from_utf8_lossy(&notice[..length]).into_owned())
    }

    #[track_caller]
    fn hears(&self, words: &str) -> String {
        std::iter::from_fn(|| self.next())
            .take(500)
            .find(|notice| notice.contains(words))
            .expect(words)
    }
}

#[test]
fn systemd_hears_of_readiness_progress_reloads_and_the_stop() {
    let site = Site::new(TCP);
    let (systemd, mut daemon) = Systemd::start(&site);
    assert!(systemd.hears("READY=1").contains("entries stored"));
    systemd.hears("WATCHDOG=1");
    daemon.send("tcp", &corpus(0..1000));
    systemd.hears("STATUS=1,0");

    std::fs::create_dir_all(site.path("data/state")).unwrap();
    site.write("data/state/verification.json", "damaged");
    systemd.hears("1 problem: The result of the last verification is unknown");

    site.configure("not a configuration");
    daemon.signal(Signal::HUP);
    assert!(systemd.hears("RELOADING=1").contains("MONOTONIC_USEC="));
    systemd.hears("READY=1");

    daemon.signal(Signal::TERM);
    systemd.hears("STOPPING=1");
    drop(systemd);
    assert_eq!(daemon.wait_for_exit(), 0);
}

#[test]
fn reload_waits_for_the_daemons_answer_and_fails_with_its_cause() {
    let site = Site::new(TCP);
    site.run(&["reload"]).exits(74).says("no collector is running");
    let daemon = site.start();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    site.configure(&format!(
        "{TCP}[[listen]]\nname = 'new'\ntype = 'tcp'\naddress = '{}'\n",
        taken.local_addr().unwrap()
    ));
    site.run(&["reload"]).exits(74).says("in use");
    assert!(site.own("config_changed").is_empty());

    site.configure(&format!("{TCP}{}", TCP.replace("name = 'tcp'", "name = 'new'")));
    site.run(&["reload"]).exits(0);
    site.run(&["status"]).says("new (tcp");
    assert_eq!(site.own("config_changed").len(), 1);
    daemon.stop();
}

#[test]
#[ignore = "needs strace"]
fn the_watchdog_starves_and_healthz_fails_while_the_writer_is_stuck() {
    let site = Site::new(&format!("{TCP}{WEB}"));
    let (systemd, daemon) = Systemd::start(&site);
    let http = Http::to(&daemon);
    systemd.0.set_nonblocking(true).unwrap();
    let count_pings = || {
        std::iter::from_fn(|| systemd.next()).filter(|notice| notice.contains("WATCHDOG=1")).count()
    };

    let stall = inject(&daemon, "pwrite64", "delay_enter=600s");
    daemon.send("tcp", &corpus(0..1));
    stall.wait_for_output("pwrite64(");
    count_pings();
    http.get("/healthz").is(503);
    assert!(count_pings() <= 1, "only a ping that was already on its way may arrive");

    stall.kill();
    wait_until("the pings to resume", || count_pings() > 0);
    http.get("/healthz").is(200);
}
