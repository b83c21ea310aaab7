//! What the mirror must report.

use std::{fs, time::Duration};

use rdkafka::{
    ClientConfig,
    producer::{BaseProducer, BaseRecord, Producer},
};

use super::{Mirror, TOPIC, chain_id, destination, mock_cluster, sidecar};
use crate::support::{Site, TCP, corpus, wait_until};

fn produce(brokers: &str, records: &[(&str, &str)]) {
    let producer: BaseProducer =
        ClientConfig::new().set("bootstrap.servers", brokers).create().unwrap();
    for (key, value) in records {
        producer.send(BaseRecord::to(TOPIC).key(*key).payload(*value)).unwrap();
    }
    producer.flush(Duration::from_secs(60)).unwrap();
}

/// The stored lines of a log that forwards nowhere, each with its line feed.
fn stored_lines(site: &Site) -> Vec<String> {
    let text =
        String::from_utf8(zstd::decode_all(fs::File::open(&site.segments()[0]).unwrap()).unwrap())
            .unwrap();
    text.split_inclusive('\n').map(String::from).collect()
}

#[test]
fn a_gap_is_reported_and_closed_by_a_replay() {
    let cluster = mock_cluster(1);
    let site = Site::new(TCP);
    let brokers = cluster.bootstrap_servers();
    let mirror = Mirror::trusting_all(&cluster.bootstrap_servers());
    site.collect(&corpus(0..20));
    let id = chain_id(&site);
    let lines = stored_lines(&site);
    produce(
        &brokers,
        &[(&id, &lines[..10].concat()), (&id, &lines[15..].concat()), (&id, &lines[16..].concat())],
    );
    let mirroring = mirror.start();
    assert_eq!(mirror.problems(1), ["gap"]);
    site.configure(&destination(&brokers));
    site.collect(&[]);
    mirror.check_copy_of(&site);
    assert!(mirroring.stop().contains("sealspool replay NAME --from-block"));
    assert_eq!(mirror.problems(1), ["gap"]);
}

#[test]
fn forged_records_are_reported_and_leave_no_trace_in_any_copy() {
    let cluster = mock_cluster(1);
    let brokers = cluster.bootstrap_servers();
    let mirror = Mirror::trusting_all(&cluster.bootstrap_servers());
    let sites = [(); 3].map(|()| Site::new(TCP));
    sites.iter().for_each(|site| site.collect(&corpus(0..5)));
    let ids = sites.each_ref().map(chain_id);
    let logs = sites.each_ref().map(stored_lines);
    let last = logs[1].len() - 1;
    let other_note = logs[0].last().unwrap();
    let whole = logs.each_ref().map(|lines| lines.concat());
    produce(
        &brokers,
        &[
            ("../outside", &whole[0]),
            (&ids[0], &logs[0][..2].concat()),
            (&ids[0], &whole[0].replace("user-3", "user-4")),
            (&ids[1], &(logs[1][..last].concat() + &other_note.replace(&ids[0], &ids[1]))),
            (&ids[2], &logs[2][..2].concat()),
            (&ids[2], &whole[0]),
            (&ids[0], &whole[0]),
            (&ids[1], &whole[1]),
            (&ids[2], &whole[2]),
        ],
    );
    let _mirroring = mirror.start();
    sites.iter().for_each(|site| mirror.check_copy_of(site));
    let problems = mirror.problems(4);
    // The borrowed checkpoint is a gap if the other log happens to be longer.
    assert!(problems[..2] == ["invalid"; 2] && problems[3..] == ["identity"], "{problems:?}");
    assert_eq!(mirror.alarms()[2]["chainId"], ids[1]);
    assert!(!mirror.0.path("outside").exists());
}

#[test]
fn only_logs_with_a_trust_file_are_copied_and_a_new_file_needs_no_restart() {
    let cluster = mock_cluster(1);
    let site = sidecar(&cluster.bootstrap_servers(), "");
    let mirror = Mirror::new(&cluster.bootstrap_servers(), "trust = ['trust']");
    fs::create_dir(mirror.0.path("trust")).unwrap();
    let _mirroring = mirror.start();
    site.collect(&corpus(0..5));
    assert_eq!(mirror.problems(1), ["identity"]);
    assert!(!mirror.copy_of(&site).exists());
    mirror.0.write("trust/web1.json", site.run(&["trust"]).stdout);
    site.run(&["replay", "fleet", "--from-block", "0"]).exits(0);
    site.collect(&[]);
    mirror.check_copy_of(&site);
    assert_eq!(mirror.problems(1), ["identity"]);
}

#[test]
fn a_line_that_arrives_erased_with_no_record_is_reported() {
    let cluster = mock_cluster(1);
    let site = Site::new(TCP);
    let brokers = cluster.bootstrap_servers();
    let mirror = Mirror::new(&brokers, "trust_on_first_sight = true\nsilence_after = '1s'");
    site.collect(&corpus(0..5));
    let hollow =
        |line: String| match line.split_once(",\"entry\":").filter(|_| line.contains("user-3")) {
            Some((head, body)) => {
                let digest = <sha2::Sha256 as sha2::Digest>::digest(&body[..body.len() - 2]);
                format!("{head},\"erased\":\"sha256:{}\"}}\n", faster_hex::hex_string(&digest))
            }
            None => line,
        };
    produce(
        &brokers,
        &[(&chain_id(&site), &stored_lines(&site).into_iter().map(hollow).collect::<String>())],
    );
    site.configure(&(destination(&brokers) + "[integrity]\nkey_epoch = '200ms'"));
    let _daemon = site.start();
    let _mirroring = mirror.start();
    wait_until("the alarm", || mirror.problems(1).contains(&"removal".into()));
}

#[test]
fn a_log_whose_heartbeat_stops_is_reported_once() {
    let cluster = mock_cluster(1);
    let brokers = cluster.bootstrap_servers();
    let [quiet, alive] = [(); 2].map(|()| sidecar(&brokers, "[integrity]\nkey_epoch = '200ms'"));
    let mirror = Mirror::new(&brokers, "trust_on_first_sight = true\nsilence_after = '5s'");
    let dying = quiet.start();
    let _alive = alive.start();
    let _mirroring = mirror.start();
    wait_until("a copy", || mirror.copy_of(&quiet).exists());
    dying.kill();
    assert_eq!(mirror.problems(1), ["silent"]);
    assert_eq!(mirror.alarms()[0]["chainId"], chain_id(&quiet));
    mirror.0.run(&["status"]).says("(silent)").says(&chain_id(&quiet));
}
