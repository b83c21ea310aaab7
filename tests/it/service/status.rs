use super::metric;
use crate::{
    support::{BINARY, Daemon, Receiver, Site, TCP, corpus, free_port, wait_for, wait_until},
    web::client::{Http, WEB, edit_segment},
};

#[test]
fn status_and_metrics_tell_the_same_story() {
    let siem = Receiver::start();
    let site = Site::new(&format!("{TCP}{}{WEB}", siem.table("siem", "cef")));
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..50));
    siem.wait_for("=49");
    site.run(&["verify"]).exits(0);

    let status = site.run(&["status", "--json", "--check"]).exits(0).json();
    let page = Http::to(&daemon).get("/metrics").is(200).text;
    let entries = site.lines().iter().filter(|line| line["blockNumber"].is_u64()).count();
    assert_eq!(
        (&status["state"], &status["log"]["totalEntries"]),
        (&"running".into(), &entries.into())
    );
    assert_eq!(metric(&page, "sealspool_log_entries"), entries as f64);
    assert_eq!(status["listeners"][0]["received"], 50);
    assert_eq!(metric(&page, "sealspool_messages_received_total"), 50.0);
    assert!(metric(&page, "sealspool_entries_stored_total") >= 50.0);
    assert!(metric(&page, "sealspool_commit_seconds_count") >= 1.0);
    assert_eq!(metric(&page, "sealspool_last_verification_success"), 1.0);
    assert_eq!(
        metric(&page, "sealspool_disk_size_bytes"),
        status["disk"]["totalBytes"].as_f64().unwrap()
    );
    assert!(!page.contains("user-"), "metrics show no entry");
    site.run(&["status"])
        .exits(0)
        .says("50 received")
        .says("siem")
        .says("INTACT")
        .says("Nothing needs attention");
}

#[test]
fn a_dead_destination_shows_as_lag_and_fails_no_probe() {
    let forward = format!(
        "[[forward]]\nname = 'siem'\ntype = 'tcp'\naddress = '127.0.0.1:{}'\nformat = 'cef'\n",
        free_port()
    );
    let site = Site::new(&format!("{TCP}{forward}{WEB}"));
    let daemon = site.start();
    let http = Http::to(&daemon);
    daemon.send("tcp", &corpus(0..20));
    wait_until("the lag", || {
        metric(&http.get("/metrics").text, "sealspool_destination_lag_entries") >= 20.0
    });
    wait_for("the problem", || Some(site.run(&["status", "--check"])).filter(|ran| ran.code == 1))
        .says("siem is down");
    http.get("/healthz").is(200);
    http.get("/readyz").is(200);
}

#[test]
fn status_reads_the_files_when_the_daemon_is_stopped() {
    let site = Site::new(TCP);
    site.run(&["status"]).exits(74).says("there is no log");
    site.collect(&corpus(0..5));
    let status = site.run(&["status", "--json"]).exits(0).json();
    assert_eq!(status["state"], "stopped");
    assert_eq!(
        status["log"]["totalEntries"],
        site.lines().iter().filter(|line| line["blockNumber"].is_u64()).count()
    );
    site.run(&["status", "--check"]).exits(1).says("not running").says("never");
}

#[test]
fn a_finding_made_while_the_daemon_is_down_reaches_the_siem_at_its_next_start() {
    let siem = Receiver::start();
    let site = Site::new(&format!(
        "[store]\nsegment_size = '2KiB'\n{TCP}{}{WEB}",
        siem.table("siem", "cef")
    ));
    site.collect(&corpus(0..40));
    site.collect(&corpus(40..80));
    let holds_entry = |path: &&std::path::PathBuf| {
        String::from_utf8(zstd::decode_all(std::fs::File::open(path).unwrap()).unwrap())
            .unwrap()
            .contains("user-3")
    };
    edit_segment(site.segments().iter().find(holds_entry).unwrap(), "user-3", "user-4");
    let before = site.lines();
    site.run(&["verify"]).exits(1);
    assert_eq!(site.lines(), before, "verify writes no segment");
    site.run(&["status"]).says("TAMPERED");

    let daemon = site.start();
    siem.wait_for("audit_integrity_compromised");
    assert_eq!(site.own("audit_verified")[0]["entry"]["success"], false);
    assert_eq!(
        metric(&Http::to(&daemon).get("/metrics").text, "sealspool_last_verification_success"),
        0.0
    );
}

#[test]
fn a_check_of_the_files_alone_does_not_clear_a_rollback_or_a_replaced_log() {
    let site = Site::new(&format!("{TCP}{WEB}"));
    let other = Site::new(TCP);
    site.collect(&corpus(0..5));
    assert!(
        std::process::Command::new("cp")
            .arg("-a")
            .args([site.path("data"), site.path("old")])
            .status()
            .unwrap()
            .success()
    );
    site.collect(&corpus(5..20));
    site.write("anchor", site.run(&["checkpoint"]).stdout);
    std::fs::remove_dir_all(site.path("data")).unwrap();
    std::fs::rename(site.path("old"), site.path("data")).unwrap();
    site.collect(&corpus(20..50));

    let daemon = site.start();
    let officer = Http::to(&daemon).as_role(&site, "compliance-officer");
    site.run(&["verify", "--anchor", "anchor"]).exits(1);
    assert_eq!(officer.send("POST", "/api/v1/verify", "").json()["isValid"], true);
    site.run(&["status", "--check"])
        .exits(1)
        .says("TAMPERED")
        .says("until `sealspool verify --anchor FILE` passes");
    site.run(&["acknowledge", "--anchor", "anchor", "--reason", "restored from a snapshot"])
        .exits(0);
    site.run(&["verify", "--anchor", "anchor"]).exits(0);
    site.run(&["status", "--check"]).exits(0);

    other.collect(&corpus(0..1));
    site.write("trust", other.run(&["trust"]).stdout);
    site.run(&["verify", "--trust", "trust"]).exits(1);
    site.run(&["verify"]).exits(0);
    assert_eq!(metric(&officer.get("/metrics").text, "sealspool_last_verification_success"), 0.0);
    site.write("trust", site.run(&["trust"]).stdout);
    site.run(&["verify", "--trust", "trust"]).exits(0);
    site.run(&["status", "--check"]).exits(0);
}

#[test]
fn the_daemon_logs_no_line_for_a_record_or_a_request() {
    let site = Site::new(&format!("{TCP}{WEB}"));
    let daemon = site.start();
    let http = Http::to(&daemon);
    let before = daemon.output().lines().count();
    let garbage: Vec<_> = (0..200).map(|count| format!("<999>not syslog {count}")).collect();
    daemon.send("tcp", &[corpus(0..200), garbage].concat());
    (0..20).for_each(|_| drop(http.get("/nowhere").is(404)));
    let output = daemon.stop();
    assert!(output.lines().count() <= before + 3, "{output}");
}

#[test]
fn a_copy_of_the_binary_needs_no_file_beside_it() {
    let site = Site::new(&format!("{TCP}{WEB}"));
    // `cp`, because a file that this process had open for writing can be busy when another test
    // forks.
    assert!(
        std::process::Command::new("cp")
            .arg(BINARY)
            .arg(site.path("sealspool"))
            .status()
            .unwrap()
            .success()
    );
    let mut command = std::process::Command::new(site.path("sealspool"));
    command.args(["run", "--config"]).arg(site.path("sealspool.toml")).current_dir("/").env_clear();
    let daemon = Daemon::start(command);
    daemon.send("tcp", &corpus(0..3));
    Http::to(&daemon).get("/").is(200).says("<title>");
    daemon.stop();
    assert_eq!(site.events().len(), 3);
}
