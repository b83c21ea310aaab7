//! A disk that fills up, and one that fails.

use std::{
    fs,
    io::Write,
    net::{TcpStream, UdpSocket},
    path::PathBuf,
    process::Command,
};

use super::metric;
use crate::{
    support::{Daemon, Ran, RelpSender, Site, TCP, corpus, seq_of, wait_for, wait_until},
    web::client::{Http, WEB},
};

const UDP: &str = "[[listen]]\nname = 'udp'\ntype = 'udp'\naddress = '127.0.0.1:0'\n";
const RELP: &str = "[[listen]]\nname = 'relp'\ntype = 'relp'\naddress = '127.0.0.1:0'\n";
const DISK_BYTES: u64 = 32 << 20;

/// Makes a system call of the daemon misbehave from now on, until the result is dropped.
pub fn inject(daemon: &Daemon, call: &str, fault: &str) -> Daemon {
    let mut strace = Command::new("strace");
    strace.args([
        "-f",
        "-p",
        &daemon.pid().to_string(),
        "-e",
        &format!("trace={call}"),
        "-e",
        &format!("inject={call}:{fault}"),
    ]);
    let strace = Daemon::spawn(strace);
    strace.wait_for_output("attached");
    strace
}

/// A small file system in place of the site's data folder.
pub struct SmallDisk(PathBuf);

impl SmallDisk {
    pub fn mount(site: &Site) -> Self {
        fs::create_dir(site.path("data")).unwrap();
        let options = format!("size={DISK_BYTES}");
        Ran::from(
            Command::new("mount")
                .args(["-t", "tmpfs", "-o", &options, "tmpfs"])
                .arg(site.path("data"))
                .output()
                .unwrap(),
        )
        .exits(0);
        Self(site.path("data"))
    }

    /// Fills it until so many hundredths are free.
    pub fn leave(&self, percent: u64) {
        let stats = rustix::fs::statvfs(&self.0).unwrap();
        let surplus = (stats.f_bavail * stats.f_frsize).saturating_sub(DISK_BYTES * percent / 100);
        let mut ballast =
            fs::OpenOptions::new().append(true).create(true).open(self.0.join("ballast")).unwrap();
        // The daemon may take the last block first.
        let _ = ballast.write_all(&vec![0; surplus as usize]);
    }

    pub fn free(&self) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

fn stored_from(site: &Site, listener: &str) -> Vec<usize> {
    let events = site.events().into_iter().filter(|event| event["source"]["listener"] == listener);
    events.filter_map(|event| seq_of(event["raw"].as_str()?)).collect()
}

#[test]
#[ignore = "needs the right to mount"]
fn a_filling_disk_warns_then_holds_senders_back_and_resumes_by_itself() {
    let site = Site::new(&format!("{TCP}{UDP}{WEB}"));
    let disk = SmallDisk::mount(&site);
    let daemon = site.start();
    let http = Http::to(&daemon);
    disk.leave(8);
    daemon.send("tcp", &corpus(0..1));
    daemon.wait_for_output("nearly full");
    http.get("/readyz").is(200);

    disk.leave(4);
    daemon.send("tcp", &corpus(1..2));
    daemon.wait_for_output("is full");
    http.get("/readyz").is(503).says("disk is full");
    http.get("/healthz").is(200);
    assert_eq!(metric(&http.get("/metrics").text, "sealspool_disk_full"), 1.0);
    site.run(&["status", "--check"]).exits(1).says("disk is full");

    let mut stream = TcpStream::connect(daemon.address("tcp")).unwrap();
    let sender = std::thread::spawn(move || {
        stream.write_all((corpus(2..3000).join("\n") + "\n").as_bytes()).unwrap()
    });
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = daemon.address("udp");
    let datagrams = 4000;
    for seq in 0..datagrams {
        socket.send_to(format!("<14>{} seq={seq}", "x".repeat(8000)).as_bytes(), &address).unwrap();
    }
    assert_eq!(site.events().len(), 2, "nothing is stored while the disk is full");

    disk.free();
    sender.join().unwrap();
    wait_until("every line", || stored_from(&site, "tcp").len() == 3000);
    http.get("/readyz").is(200);
    let dropped = || {
        site.own("messages_dropped")
            .iter()
            .map(|it| it["entry"]["metadata"]["count"].as_u64().unwrap())
            .sum::<u64>()
    };
    wait_until("every datagram to be stored or counted", || {
        stored_from(&site, "udp").len() as u64 + dropped() == datagrams
    });
    assert!(dropped() > 0);
    assert!(http.get("/metrics").text.lines().any(|line| line.contains("dropped")
        && line.contains("reason=")
        && line.ends_with(&format!(" {}", dropped()))));
    daemon.stop();
    assert_eq!(stored_from(&site, "tcp"), (0..3000).collect::<Vec<_>>());
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_disk_that_something_else_fills_to_the_last_byte_loses_nothing() {
    let site = Site::new(&format!(
        "[integrity]\nkey_epoch = '300ms'\n[store]\nsegment_age = '500ms'\n{TCP}{WEB}"
    ));
    let disk = SmallDisk::mount(&site);
    let daemon = site.start();
    disk.leave(0);
    let mut stream = TcpStream::connect(daemon.address("tcp")).unwrap();
    let sender = std::thread::spawn(move || {
        stream.write_all((corpus(0..2000).join("\n") + "\n").as_bytes()).unwrap()
    });
    daemon.wait_for_output("is full");
    Http::to(&daemon).get("/healthz").is(200);
    site.run(&["status"]).exits(0).says("disk is full");

    disk.free();
    sender.join().unwrap();
    site.wait_for_events(2000);
    daemon.stop();
    assert_eq!(stored_from(&site, "tcp"), (0..2000).collect::<Vec<_>>());
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs strace"]
fn a_failed_fsync_stops_the_daemon_unacknowledged_and_the_next_start_recovers() {
    let site = Site::new(&format!("{TCP}{RELP}"));
    let mut daemon = site.start();
    let mut sender = RelpSender::open(&daemon.address("relp")).unwrap();
    let lines = corpus(0..3);
    sender.command("syslog", &lines[0]).unwrap();
    sender.reply().unwrap();

    let _fault = inject(&daemon, "fdatasync", "error=EIO");
    // The daemon may have met the fault already, when it signed the first line.
    assert!(sender.command("syslog", &lines[1]).and_then(|()| sender.reply()).is_err());
    assert_eq!(wait_for("the daemon to end", || daemon.exit_code()), 74);
    assert!(daemon.output().contains("Input/output error"), "{}", daemon.output());

    site.collect(&lines[2..]);
    assert_eq!((stored_from(&site, "relp")[0], stored_from(&site, "tcp")), (0, vec![2]));
    assert_eq!(site.own("collector_started")[1]["entry"]["metadata"]["afterCrash"], true);
    site.verify(&[], 0);
}

#[test]
#[ignore = "needs the right to mount"]
fn routes_name_a_full_disk_and_a_broken_off_export_is_recorded_once_there_is_room() {
    let site = Site::new(&format!("{TCP}max_size = '1MiB'\n{WEB}"));
    let disk = SmallDisk::mount(&site);
    site.collect(&vec![format!("<14>app: {}", "x".repeat(1_000_000)); 8]);
    let daemon = site.start();
    let admin = Http::to(&daemon).as_role(&site, "admin");
    let writer = Http::to(&daemon).as_role(&site, "writer");
    let export = admin.request("GET", "/api/v1/export?format=jsonl").send().unwrap();

    // The daemon learns of the full disk only while this post waits.
    disk.leave(0);
    writer.send("POST", "/api/v1/events", "{}".repeat(2000)).is(503).says("disk is full");
    for route in ["entries", "entries/0", "stats", "stream", "export", "report", "compliance"] {
        admin.get(&format!("/api/v1/{route}")).is(503).says("disk is full");
    }
    for (route, body) in [
        ("verify", ""),
        ("reviews", r#"{"period": "day"}"#),
        ("tokens", r#"{"name": "ci", "role": "viewer"}"#),
    ] {
        admin.send("POST", &format!("/api/v1/{route}"), body).is(503).says("disk is full");
    }
    Http::to(&daemon).sign_in("ana", "a guess").is(503).says("disk is full");
    assert!(export.text().is_err(), "an export that cannot be recorded does not look whole");

    disk.free();
    let exported = wait_for("the export's count", || site.own("audit_exported").pop());
    assert!(exported["entry"]["metadata"]["count"].as_u64() >= Some(8));
    admin.get("/api/v1/entries/0").is(200);
}
