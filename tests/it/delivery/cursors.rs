//! Where a destination starts, what it is sent, and how it is sent entries again.

use std::fs;

use super::{
    blocks, config_for, receivers::serve_at, seqs, site_for, status_of_siem, stored_blocks,
};
use crate::support::{Daemon, Receiver, Site, TCP, corpus, free_port};

const CURSOR: &str = "data/cursors/forward-siem.json";

#[test]
fn a_lost_or_damaged_cursor_means_a_replay_from_where_the_destination_began() {
    let siem = Receiver::start();
    let site = Site::new(TCP);
    site.collect(&corpus(0..10));
    site.configure(&config_for("tcp", &siem.address, "start = 'now'"));
    site.collect(&corpus(10..20));
    assert_eq!(seqs(&siem.lines()), Vec::from_iter(10..20));

    let cursor = fs::read_to_string(site.path(CURSOR)).unwrap();
    let next = status_of_siem(&site)["nextBlock"].as_u64().unwrap();
    site.write(CURSOR, cursor.replace(&format!(":{next},"), &format!(":{},", next - 1)));
    site.collect(&[]);
    fs::remove_dir_all(site.path("data/cursors")).unwrap();
    site.collect(&[]);
    assert_eq!(seqs(&siem.lines()), [(); 3].map(|()| Vec::from_iter(10..20)).concat());
}

#[test]
fn a_destination_that_never_connected_still_needs_everything() {
    let site = site_for("tcp", &format!("127.0.0.1:{}", free_port()), "");
    site.collect(&corpus(0..10));
    let status = status_of_siem(&site);
    assert_eq!(
        (&status["nextBlock"], &status["lagEntries"]),
        (&0.into(), &stored_blocks(&site).len().into())
    );
}

#[test]
fn control_entries_and_checkpoints_pass_any_filter_and_anchor_the_log() {
    let receivers =
        ["cef", "leef", "leef2", "syslog", "json"].map(|format| (format, Receiver::start()));
    let table = |(format, siem): &(&str, Receiver)| {
        siem.table(format, format) + "filter = { actions = ['login_failed'] }\n"
    };
    let site = Site::new(&format!(
        "{TCP}[integrity]\nanchor_interval = '100ms'\n{}",
        receivers.each_ref().map(table).concat()
    ));
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..9));
    receivers.iter().for_each(|(_, siem)| drop(siem.wait_for("audit_checkpoint")));
    daemon.stop();
    for (format, siem) in receivers {
        let lines = siem.lines();
        assert_eq!(seqs(&lines), [2, 7], "{format}");
        assert!(lines.iter().any(|line| line.contains("collector_stopped")), "{format}");
        site.write("export.txt", lines.last().unwrap());
        let report = site.verify(&["--anchor", "export.txt"], 0);
        assert_eq!(report["anchoredEntries"], report["totalEntries"], "{format}");
    }
}

#[test]
fn replay_goes_back_to_a_block_or_a_time_and_never_forward() {
    let siem = Receiver::start();
    let site = site_for("tcp", &siem.address, "");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..10));
    let eighth = blocks(&siem.wait_for("seq\\=9")).last().unwrap() - 1;
    site.run(&["replay", "siem", "--from-block", &eighth.to_string()]).exits(0).says("now");
    daemon.stop();
    site.run(&["replay", "siem", "--since", "2026-01-31T00:00:05Z"])
        .exits(0)
        .says("when the daemon starts");
    site.run(&["replay", "siem", "--from-block", &eighth.to_string()]).exits(0);
    site.collect(&[]);
    assert_eq!(seqs(&siem.lines()), (0..10).chain(8..10).chain(5..10).collect::<Vec<_>>());
    assert_eq!(site.own("delivery_replayed").len(), 3);
    site.run(&["replay", "siem", "--from-block", "9999"]).exits(2).says("no block 9999");
    site.run(&["replay", "seim", "--from-block", "0"]).exits(2).says("use siem");
}

#[test]
fn a_retired_log_is_finished_before_its_successor() {
    let siem = Receiver::start();
    let site = site_for("tcp", &format!("127.0.0.1:{}", free_port()), "");
    site.collect(&corpus(0..10));
    fs::remove_dir_all(site.path("data/keys")).unwrap();
    site.configure(&config_for("tcp", &siem.address, ""));
    site.collect(&corpus(10..20));
    let lines = siem.lines();
    assert_eq!(seqs(&lines), Vec::from_iter(0..20));
    let mut chains: Vec<_> =
        lines.iter().map(|line| &line.split_once("deviceExternalId=").unwrap().1[..36]).collect();
    chains.dedup();
    assert!(chains.len() == 2 && site.path("data/previous").join(chains[0]).is_dir(), "{chains:?}");
}

#[test]
fn a_test_event_reaches_the_destination_and_not_the_log() {
    let siem = Receiver::start();
    let site = site_for("tcp", &siem.address, "filter = { actions = ['logout'] }");
    site.run(&["send-test", "--destination", "siem"]).exits(0);
    assert!(siem.wait_for("|test_event|")[0].contains(" deviceExternalId=test "));
    assert!(!site.path("data").exists());
}

fn resident_kib(daemon: &Daemon) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

/// Checks that the daemon's memory is no larger near the backlog's end than near its start.
fn drain_backlog(entries: usize) {
    let address = format!("127.0.0.1:{}", free_port());
    let site = Site::new(TCP);
    site.collect(&vec!["<14>x".to_owned(); entries]);
    let size = site.run(&["checkpoint"]).stdout.lines().nth(1).unwrap().parse::<u64>().unwrap();
    site.configure(&config_for("tcp", &address, ""));
    let daemon = site.start();
    let (sender, samples) = std::sync::mpsc::sync_channel(0);
    serve_at(&address, move |_, stream, _| {
        let lines = std::io::BufRead::lines(std::io::BufReader::new(stream)).map_while(Result::ok);
        for (expected, block) in
            lines.flat_map(|line| blocks(&[line])).enumerate().take(size as usize)
        {
            assert_eq!(block, expected as u64);
            if block == size / 10 || block == size - 1 {
                sender.send(()).unwrap();
            }
        }
    });
    let [early, late] = [(); 2].map(|()| {
        samples.recv_timeout(std::time::Duration::from_secs(600)).unwrap();
        resident_kib(&daemon)
    });
    // The entries between the samples take over 400 bytes each as CEF.
    assert!(late < early + (16 << 10), "{early} KiB grew to {late} KiB");
}

#[test]
fn a_backlog_drains_in_order_with_flat_memory() {
    drain_backlog(
        std::env::var("SEALSPOOL_TEST_BACKLOG").map_or(60_000, |entries| entries.parse().unwrap()),
    );
}
