//! Entries that are altered or lost while they wait.

use std::fs;

use serde_json::{Value, json};

use super::seqs;
use crate::support::{Forger, Receiver, Site, TCP, corpus};

/// A stopped log of several segments that has had no destination.
fn backlog() -> Site {
    let site = Site::new("");
    site.collect_sealed("", &[corpus(0..50), corpus(50..100), corpus(100..150)]);
    site.collect(&corpus(150..160));
    site
}

/// Sends the whole log to two new destinations and an alert, and returns what one of them got.
fn deliver(site: &Site, round: usize) -> Vec<String> {
    let siems = [Receiver::start(), Receiver::start()];
    let tables = siems[0].table(&format!("a{round}"), "json")
        + &siems[1].table(&format!("b{round}"), "cef")
        + &format!("[[alert]]\nname = 'c{round}'\nstart = 'beginning'\n")
        + "filter = { actions = ['none'] }\nprogram = ['/bin/true']\n";
    site.configure(&format!("{TCP}{tables}"));
    let daemon = site.start();
    siems[0].wait_for("seq=159");
    siems[1].wait_for("seq\\=159");
    daemon.stop();
    siems[0].lines()
}

/// The blocks that each alarm of a follower names.
fn alarms(site: &Site) -> Vec<Value> {
    let alarms = site.own("audit_integrity_compromised").into_iter();
    let ranges = alarms.map(|mut alarm| alarm["entry"]["metadata"]["ranges"].take());
    ranges.filter(|ranges| !ranges.is_null()).collect()
}

#[test]
fn an_altered_lost_or_blanked_entry_raises_one_alarm_for_all_followers_and_restarts() {
    let sound = backlog();
    let block = Forger::open(&sound).find("seq=60\"");
    for damage in ["altered", "lost", "blanked"] {
        let site = sound.copy();
        let mut forger = Forger::open(&site);
        match damage {
            "altered" => forger.replace(block, "seq=60", "seq=6X"),
            "blanked" => forger.erase(block),
            _ => {
                let (lines, at) = forger.at(block);
                lines.remove(at);
            }
        }
        forger.save();
        let received = deliver(&site, 0);
        assert_eq!(seqs(&received), Vec::from_iter((0..60).chain(61..160)), "{damage}");
        assert!(received.iter().any(|line| line.contains("while they waited")), "{damage}");
        deliver(&site, 1);
        assert_eq!(alarms(&site), [json!([[block, block]])], "{damage}");
    }
}

#[test]
fn erased_pruned_and_acknowledged_blocks_raise_no_alarm() {
    let site = backlog();
    site.run(&["erase", "--actor", "user-3", "--reason", "asked", "--yes"]).exits(0);
    fs::remove_file(&site.segments()[1]).unwrap();
    site.run(&["acknowledge", "--reason", "disk"]).exits(0);
    assert!(seqs(&deliver(&site, 0)).len() < 150);
    site.run(&["retire", "--reason", "cloned", "--yes"]).exits(0);
    deliver(&site, 1);
    assert_eq!(alarms(&site), Vec::<Value>::new());

    let site = Site::new("");
    let retention = "[retention]\ndays = 0\nnotice_days = 0";
    site.collect_sealed(retention, &[corpus(0..50), corpus(50..100)]);
    site.run(&["prune"]).exits(0);
    site.collect(&corpus(159..160));
    assert!(!seqs(&deliver(&site, 0)).contains(&0));
    assert_eq!(alarms(&site), Vec::<Value>::new());
}

#[test]
fn the_lost_end_of_a_retired_log_raises_the_alarm() {
    let site = backlog();
    let block = Forger::open(&site).find("seq=159\"");
    site.run(&["retire", "--reason", "cloned", "--yes"]).exits(0);
    let retired = fs::read_dir(site.path("data/previous")).unwrap().next().unwrap().unwrap().path();
    let newest = fs::read_dir(retired.join("segments")).unwrap().map(|it| it.unwrap().path()).max();
    let newest = newest.unwrap();
    let stored = String::from_utf8(zstd::decode_all(&fs::read(&newest).unwrap()[..]).unwrap());
    let stored = stored.unwrap();
    let cut_at = stored.find(&format!("{{\"blockNumber\":{},", block + 1)).unwrap();
    fs::write(&newest, zstd::encode_all(&stored.as_bytes()[..cut_at], 1).unwrap()).unwrap();
    deliver(&site, 0);
    assert_eq!(alarms(&site)[0][0][0], block + 1);
}
