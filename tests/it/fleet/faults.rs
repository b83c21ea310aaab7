//! What the mock cluster can do wrong.

use std::{fs, io::Write};

use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr::*};

use super::{Mirror, chain_id, fleet_of_one, mock_cluster, records, sidecar};
use crate::support::{Daemon, Site, corpus, seq_of, wait_until};

#[test]
fn a_siem_format_is_keyed_by_chain_id_and_arrives_once_through_failed_requests() {
    let cluster = mock_cluster(1);
    let errors = [RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS, RD_KAFKA_RESP_ERR_REQUEST_TIMED_OUT];
    cluster.request_errors(RDKafkaApiKey::Produce, &errors);
    let site = sidecar(&cluster.bootstrap_servers(), "format = 'cef'");
    let daemon = site.start();
    daemon.send("tcp", &corpus(0..200));
    records(&cluster.bootstrap_servers(), "seq\\=199");
    daemon.stop();
    let records = records(&cluster.bootstrap_servers(), "audit_checkpoint");
    let id = chain_id(&site);
    assert!(records.iter().all(|(key, value)| *key == id && value.starts_with("CEF:0|")));
    assert_eq!(
        records.iter().filter_map(|(_, value)| seq_of(value)).collect::<Vec<_>>(),
        Vec::from_iter(0..200)
    );
}

#[test]
fn the_cursor_stays_while_the_broker_refuses_and_long_lines_arrive_whole() {
    let cluster = mock_cluster(1);
    cluster.request_errors(
        RDKafkaApiKey::Produce,
        &[RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED; 500],
    );
    let site = sidecar(&cluster.bootstrap_servers(), "max_size = 4096");
    let mirror = Mirror::trusting_all(&cluster.bootstrap_servers());
    let daemon = site.start();
    let _mirroring = mirror.start();
    daemon.send("tcp", &[corpus(0..20), vec![format!("<14>{}", "é".repeat(20_000))]].concat());
    daemon.wait_for_output("destination fleet at");
    assert_eq!(site.run(&["status", "--json"]).json()["destinations"][0]["nextBlock"], 0);
    cluster.clear_request_errors(RDKafkaApiKey::Produce);
    mirror.wait_for_head_of(&site);
    site.run(&["send-test", "--destination", "fleet"]).exits(0).says("acknowledged");
    site.run(&["replay", "fleet", "--from-block", "0"]).exits(0);
    daemon.stop();
    mirror.check_copy_of(&site);
    let lines = |folder: std::path::PathBuf| {
        zstd::decode_all(
            fs::File::open(folder.join(format!("segments/{:020}.jsonl.zst", 0))).unwrap(),
        )
    };
    assert!(lines(mirror.copy_of(&site)).unwrap() == lines(site.path("data")).unwrap());
    assert_eq!(mirror.problems(0), [""; 0]);
}

#[test]
fn a_torn_copy_is_mended_from_kafka_and_a_damaged_one_is_reported() {
    let cluster = mock_cluster(1);
    let brokers = cluster.bootstrap_servers();
    let append = fs::OpenOptions::new().append(true).clone();
    let torn = sidecar(&brokers, "");
    let damaged = sidecar(&brokers, "");
    let mirror = Mirror::trusting_all(&brokers);
    let segment = |site: &Site| mirror.copy_of(site).join(format!("segments/{:020}.jsonl.zst", 0));
    let mirroring = mirror.start();
    for site in [&torn, &damaged] {
        site.collect(&corpus(0..50));
        mirror.wait_for_head_of(site);
    }
    mirroring.stop();
    append
        .open(segment(&torn))
        .unwrap()
        .write_all(&fs::read(segment(&torn)).unwrap()[..100])
        .unwrap();
    append.open(segment(&damaged)).unwrap().set_len(200).unwrap();
    [&damaged, &torn].into_iter().for_each(|site| site.collect(&corpus(50..60)));
    let _mirroring = mirror.start();
    mirror.check_copy_of(&torn);
    assert_eq!(mirror.problems(1), ["damaged"]);
    assert_eq!(fs::metadata(segment(&damaged)).unwrap().len(), 200);
}

#[test]
fn at_a_rebalance_a_shared_folder_is_continued_and_another_disk_reads_from_the_start() {
    let cluster = mock_cluster(4);
    let brokers = cluster.bootstrap_servers();
    let sites = [(); 3].map(|()| sidecar(&brokers, ""));
    let first = Mirror::trusting_all(&brokers);
    let sharer = Mirror::trusting_all(&brokers);
    let apart = Mirror::trusting_all(&brokers);
    let config = fs::read_to_string(first.0.path("sealspool.toml"))
        .unwrap()
        .replace("name = 'm'", "name = 'n'");
    sharer.0.write(
        "sealspool.toml",
        config.replace("'data'", &format!("'{}'", first.0.path("data").display())),
    );
    let sidecars = sites.each_ref().map(Site::start);
    let leaving = first.start();
    let send = |round: usize| {
        sidecars.iter().for_each(|it| it.send("tcp", &corpus(round * 100..round * 100 + 100)))
    };
    let reads_two = |it: &Daemon| {
        it.output()
            .lines()
            .rfind(|line| line.contains("reading partitions"))
            .is_some_and(|line| line.matches(", ").count() == 1)
    };
    send(0);
    sites.iter().for_each(|site| first.wait_for_head_of(site));
    let staying = sharer.start();
    send(1);
    wait_until("two partitions each", || reads_two(&leaving) && reads_two(&staying));
    send(2);
    let outputs = leaving.stop();
    sidecars.into_iter().for_each(|daemon| drop(daemon.stop()));
    sites.iter().for_each(|site| first.check_copy_of(site));
    let outputs = outputs + &staying.stop();
    assert!(!outputs.contains("ERROR"), "{outputs}");
    let _apart = apart.start();
    sites.iter().for_each(|site| apart.check_copy_of(site));
}

#[test]
fn a_failed_verification_of_the_mirrors_folder_shows_in_its_status() {
    let (_cluster, site, mirror) = fleet_of_one("");
    let mirroring = mirror.start();
    site.collect(&corpus(0..20));
    mirror.check_copy_of(&site);
    mirroring.stop();
    let segment = fs::read_dir(mirror.copy_of(&site).join("segments"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let whole = fs::read(&segment).unwrap();
    fs::write(&segment, &whole[..whole.len() / 2]).unwrap();
    let last = || mirror.0.run(&["status", "--json"]).json()["lastVerification"]["isValid"].take();
    mirror.0.run(&["verify", "--no-record"]).exits(1);
    assert!(last().is_null());
    mirror.0.run(&["verify"]).exits(1);
    assert_eq!(last(), false);
}
