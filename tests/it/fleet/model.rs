//! The Kafka destination against a broker that misbehaves by a seeded script. It is the counterpart
//! of `delivery/model.rs`, and takes the same seed.

use std::{collections::BTreeSet, time::Duration};

use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};
use rdkafka::{
    ClientConfig, Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    types::{RDKafkaApiKey::Produce, RDKafkaRespErr, RDKafkaRespErr::*},
};
use serde_json::Value;

use super::{TOPIC, mock_cluster, sidecar};
use crate::{
    delivery::model::seed,
    support::{corpus, wait_until},
};

#[derive(Clone, Copy, Debug)]
enum Step {
    Accept,
    Stall,
    Restart,
    Answer(RDKafkaRespErr),
}

/// The blocks that the topic holds now.
fn stored_blocks(brokers: &str) -> BTreeSet<u64> {
    let mut config = ClientConfig::new();
    let consumer: BaseConsumer =
        config.set("bootstrap.servers", brokers).set("group.id", "test").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_offset(TOPIC, 0, Offset::Beginning).unwrap();
    consumer.assign(&partitions).unwrap();
    let (_, end) = consumer.fetch_watermarks(TOPIC, 0, Duration::from_secs(60)).unwrap();
    let mut blocks = BTreeSet::new();
    for _ in 0..end {
        let record = consumer.poll(Duration::from_secs(60)).unwrap().unwrap();
        let lines = str::from_utf8(record.payload().unwrap()).unwrap().lines();
        let lines = lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
        blocks.extend(lines.filter_map(|line| line["blockNumber"].as_u64()));
    }
    blocks
}

#[test]
fn every_entry_arrives_or_the_cursor_stays_before_it_and_in_the_end_all_arrive() {
    let cluster = mock_cluster(1);
    let brokers = cluster.bootstrap_servers();
    let site = sidecar(&brokers, "timeout = '1s'\ncompression = 'gzip'");
    let status = || site.run(&["status", "--json"]).json()["destinations"][0].take();
    let mut steps = [
        Step::Accept,
        Step::Stall,
        Step::Restart,
        Step::Answer(RD_KAFKA_RESP_ERR__TRANSPORT),
        Step::Answer(RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS),
        Step::Answer(RD_KAFKA_RESP_ERR_UNKNOWN),
    ];
    steps.shuffle(&mut StdRng::seed_from_u64(seed()));
    for (round, step) in steps.into_iter().enumerate() {
        let daemon = site.start();
        match step {
            Step::Accept => {}
            Step::Stall => cluster.broker_round_trip_time(1, Duration::from_secs(2)).unwrap(),
            Step::Restart => cluster.broker_down(1).unwrap(),
            Step::Answer(error) => cluster.request_errors(Produce, &[error; 1000]),
        }
        daemon.send("tcp", &corpus(round * 50..round * 50 + 50));
        site.wait_for_events(round * 50 + 50);
        wait_until("a failure or the end", || {
            let status = status();
            status["errors"] != 0 || status["unconfirmedEntries"] == 0
        });
        let cursor = status()["nextBlock"].as_u64().unwrap();
        daemon.kill();
        cluster.clear_request_errors(Produce);
        cluster.broker_round_trip_time(1, Duration::ZERO).unwrap();
        cluster.broker_up(1).unwrap();
        let stored = stored_blocks(&brokers);
        assert!((0..cursor).all(|block| stored.contains(&block)), "seed {}: {step:?}", seed());
    }
    let _daemon = site.start();
    wait_until("the cursor to reach the end", || status()["unconfirmedEntries"] == 0);
    let cursor = status()["nextBlock"].as_u64().unwrap();
    assert!(cursor > 300 && stored_blocks(&brokers).is_superset(&(0..cursor).collect()));
}
