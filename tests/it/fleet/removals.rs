//! Erasure and retention, as they reach the copies.

use std::fs;

use super::{Mirror, chain_id, destination, fleet_of_one, mock_cluster, sidecar};
use crate::support::{Ran, Site, TCP, corpus, wait_until};

#[test]
fn an_erasure_reaches_the_copy() {
    let (_cluster, site, mirror) = fleet_of_one("");
    let daemon = site.start();
    let _mirroring = mirror.start();
    daemon.send("tcp", &corpus(0..70));
    site.wait_for_events(70);
    let found = || {
        mirror.0.run(&["export", "--format", "jsonl", "--text", "user-3"]).stdout.lines().count()
    };
    wait_until("the events in the copy", || found() == 10);
    site.run(&["erase", "--text", "user-3", "--reason", "request", "--yes"]).exits(0);
    daemon.stop();
    mirror.check_copy_of(&site);
    assert_eq!((found(), &mirror.0.verify(&[], 0)["erasedEntries"]), (0, &10.into()));
}

#[test]
#[ignore = "needs faketime"]
fn a_pruning_reaches_the_copy_only_if_it_is_due_by_the_mirrors_clock() {
    let cluster = mock_cluster(1);
    let brokers = cluster.bootstrap_servers();
    let keys = "[store]\nsegment_size = '4KiB'\n[retention]\ndays = 30";
    let old = sidecar(&brokers, keys);
    let hasty = sidecar(&brokers, keys);
    let mirror = Mirror::trusting_all(&brokers);
    let _mirroring = mirror.start();
    let at = |site: &Site, offset: &str, args: &[&str]| {
        site.command_under(&["faketime", "--exclude-monotonic", "-f", offset], args)
    };
    // Each runs as a command, because a wrapper's clock would upset the Kafka client's timers.
    for (site, collected, pruned) in [(&old, "-60d", "+0d"), (&hasty, "+0d", "+60d")] {
        // The second import seals the segment of the first.
        for lines in [corpus(0..199), corpus(199..200)] {
            site.write("lines.log", lines.join("\n"));
            Ran::from(at(site, collected, &["import", "lines.log"]).output().unwrap()).exits(0);
        }
        site.collect(&[]);
        mirror.wait_for_head_of(site);
        Ran::from(at(site, pruned, &["prune"]).output().unwrap()).exits(0);
        assert!(site.events().len() < 200);
        site.collect(&[]);
        mirror.wait_for_head_of(site);
    }
    mirror.check_copy_of(&old);
    let pruned = |site| {
        Mirror::run_on(mirror.copy_of(site), &["verify", "--json", "--no-record"]).exits(0).json()["prunedEntries"]
            .take()
    };
    assert_eq!(
        [pruned(&old), pruned(&hasty)],
        [old.verify(&[], 0)["prunedEntries"].take(), 0.into()]
    );
    assert_eq!(
        (mirror.problems(1), &mirror.alarms()[0]["chainId"]),
        (vec!["removal".into()], &chain_id(&hasty).into())
    );
}

#[test]
fn a_backlog_with_erased_lines_is_copied_without_an_alarm() {
    let cluster = mock_cluster(1);
    let site = Site::new(TCP);
    let mirror = Mirror::trusting_all(&cluster.bootstrap_servers());
    site.collect(&corpus(0..70));
    site.run(&["erase", "--text", "user-3", "--reason", "request", "--yes"]).exits(0);
    site.configure(&destination(&cluster.bootstrap_servers()));
    let _mirroring = mirror.start();
    site.collect(&[]);
    mirror.check_copy_of(&site);
    assert_eq!(
        (mirror.problems(0), &mirror.0.verify(&[], 0)["erasedEntries"]),
        (vec![], &10.into())
    );
}

#[test]
fn a_successor_erases_from_its_predecessors_copy_only_once_it_is_accepted() {
    let (_cluster, site, mirror) = fleet_of_one("");
    let _mirroring = mirror.start();
    site.collect(&corpus(0..70));
    let retired = chain_id(&site);
    fs::remove_dir_all(site.path("data/keys")).unwrap();
    site.collect(&[]);
    site.run(&["acknowledge", "--reason", "lost keys"]).exits(0);
    site.run(&["erase", "--text", "user-3", "--reason", "request", "--yes"]).exits(0);
    site.collect(&[]);
    mirror.wait_for_head_of(&site);
    let found = |text| {
        mirror
            .0
            .run(&["export", "--format", "jsonl", "--text", text])
            .exits(0)
            .stdout
            .lines()
            .count()
    };
    assert_eq!((mirror.problems(1), found("user-3")), (vec!["identity".into()], 10));

    let accept = |name: &str| mirror.0.run(&["mirror", "--accept-successor", name]);
    accept(&retired).exits(2).says("succeeds no other");
    accept("../data").exits(2).says("holds no copy");
    for _ in 0..2 {
        accept(&chain_id(&site)).exits(0).says(&retired);
    }
    site.run(&["replay", "fleet", "--chain-id", &retired, "--from-block", "0"]).exits(0);
    site.collect(&[]);
    mirror.wait_for_head_of(&site);
    wait_until("the erasure", || found("user-3") == 0);
    assert_eq!((mirror.problems(1).len(), found("user-4")), (1, 10));
    mirror.0.verify(&[], 0);
}

#[test]
fn a_successor_is_not_accepted_for_another_history_than_the_copy_has() {
    let cluster = mock_cluster(1);
    let site = Site::new(TCP);
    let mirror = Mirror::trusting_all(&cluster.bootstrap_servers());
    let _mirroring = mirror.start();
    site.collect(&corpus(0..5));
    super::copy_folder(site.path("data"), site.path("before"));
    site.configure(&destination(&cluster.bootstrap_servers()));
    site.collect(&corpus(5..50));
    super::copy_folder(site.path("before"), site.path("data"));
    site.collect(&corpus(100..110));
    fs::remove_dir_all(site.path("data/keys")).unwrap();
    site.collect(&[]);
    mirror.wait_for_head_of(&site);
    mirror
        .0
        .run(&["mirror", "--accept-successor", &chain_id(&site)])
        .exits(1)
        .says("not what its successor says");
}

#[test]
fn a_successor_that_knows_less_than_the_copy_holds_is_pointed_out() {
    let (_cluster, site, mirror) = fleet_of_one("");
    let _mirroring = mirror.start();
    site.collect(&corpus(0..5));
    let known = site.lines().iter().filter(|line| line.get("entry").is_some()).count();
    super::copy_folder(site.path("data"), site.path("before"));
    site.collect(&corpus(5..50));
    mirror.wait_for_head_of(&site);
    let surplus = site.lines().iter().filter(|line| line.get("entry").is_some()).count() - known;
    super::copy_folder(site.path("before"), site.path("data"));
    fs::remove_dir_all(site.path("data/keys")).unwrap();
    site.collect(&[]);
    mirror.wait_for_head_of(&site);
    let expected = format!("has {surplus} more entries");
    assert_eq!(mirror.problems(1), ["identity"]);
    Mirror::run_on(mirror.0.path("data/mirrors/m"), &["export", "--format", "jsonl"])
        .says(&expected);
    mirror.0.run(&["mirror", "--accept-successor", &chain_id(&site)]).exits(0).says(&expected);
}

#[test]
fn entries_that_a_sidecar_lost_are_restored_from_the_copy_and_can_then_be_erased_in_both() {
    let (_cluster, site, mirror) = fleet_of_one("[store]\nsegment_size = '4KiB'");
    let _mirroring = mirror.start();
    for part in 0..4 {
        site.collect(&corpus(part * 70..part * 70 + 70));
    }
    mirror.wait_for_head_of(&site);
    let segments = site.segments();
    fs::remove_file(&segments[segments.len() / 2]).unwrap();
    site.verify(&[], 1);
    site.run(&["restore", "--source", mirror.copy_of(&site).to_str().unwrap()]).exits(0);
    site.run(&["erase", "--text", "user-3", "--reason", "request", "--yes"]).exits(0);
    site.collect(&[]);
    mirror.check_copy_of(&site);
    assert_eq!(mirror.0.verify(&[], 0)["erasedEntries"], 40);
}
