//! Sidecars, Kafka and mirrors. These tests exist only with `--features kafka`.
#![cfg(feature = "kafka")]

mod access;
mod faults;
mod forgeries;
mod gate;
mod model;
mod removals;
mod tansu;

use std::{fs, path::PathBuf, time::Duration};

use rdkafka::{
    ClientConfig, Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    mocking::MockCluster,
    producer::DefaultProducerContext,
};
use serde_json::Value;

use crate::support::{BINARY, Daemon, Ran, Site, TCP, wait_for, wait_until};

const TOPIC: &str = "audit";

fn mock_cluster(partitions: i32) -> MockCluster<'static, DefaultProducerContext> {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic(TOPIC, partitions, 1).unwrap();
    cluster
}

fn destination(brokers: &str) -> String {
    format!(
        "{TCP}[[forward]]\nname = 'fleet'\ntype = 'kafka'\naddress = '{brokers}'\ntopic = \
         '{TOPIC}'\n"
    )
}

/// `keys` go on with its `[[forward]]` table.
fn sidecar(brokers: &str, keys: &str) -> Site {
    Site::new(&(destination(brokers) + keys))
}

/// A sidecar and a mirror that trusts it, neither started. The cluster ends when it is dropped.
fn fleet_of_one(keys: &str) -> (MockCluster<'static, DefaultProducerContext>, Site, Mirror) {
    let cluster = mock_cluster(1);
    let brokers = cluster.bootstrap_servers();
    (cluster, sidecar(&brokers, keys), Mirror::trusting_all(&brokers))
}

fn chain_id(sidecar: &Site) -> String {
    sidecar.lines()[0]["entry"]["metadata"]["chainId"].as_str().unwrap().into()
}

struct Mirror(Site);

impl Mirror {
    fn new(brokers: &str, keys: &str) -> Self {
        Self(Site::new(&format!(
            "[mirror]\nname = 'm'\nbrokers = '{brokers}'\ntopic = '{TOPIC}'\nsession_timeout \
             = '3s'\n{keys}"
        )))
    }

    fn trusting_all(brokers: &str) -> Self {
        Self::new(brokers, "trust_on_first_sight = true")
    }

    fn start(&self) -> Daemon {
        Daemon::start(self.0.command(&["mirror"]))
    }

    fn copy_of(&self, sidecar: &Site) -> PathBuf {
        self.0.path("data").join(chain_id(sidecar))
    }

    /// Runs a command on one folder below the mirror's.
    fn run_on(folder: PathBuf, args: &[&str]) -> Ran {
        std::process::Command::new(BINARY)
            .args(args)
            .arg("--data-dir")
            .arg(folder)
            .output()
            .unwrap()
            .into()
    }

    #[track_caller]
    fn wait_for_head_of(&self, sidecar: &Site) {
        let copy = self.copy_of(sidecar).join("checkpoint");
        wait_until("the same head", || {
            fs::read(&copy).ok() == fs::read(sidecar.path("data/checkpoint")).ok()
        });
    }

    /// The sidecar must have been stopped.
    #[track_caller]
    fn check_copy_of(&self, sidecar: &Site) {
        self.wait_for_head_of(sidecar);
        let report = Self::run_on(self.copy_of(sidecar), &["verify", "--json", "--no-record"])
            .exits(0)
            .json();
        assert_eq!(report["chainMetadata"], sidecar.verify(&[], 0)["chainMetadata"]);
    }

    /// The `metadata` of each alarm in the mirror's own log.
    fn alarms(&self) -> Vec<Value> {
        let found = Self::run_on(self.0.path("data/mirrors/m"), &["export", "--format", "jsonl"])
            .exits(0)
            .json_lines();
        let alarms =
            found.into_iter().filter(|entry| entry["action"] == "audit_integrity_compromised");
        alarms.map(|mut entry| entry["metadata"].take()).collect()
    }

    /// The problems reported so far, once there are `count`.
    #[track_caller]
    fn problems(&self, count: usize) -> Vec<String> {
        let alarms =
            wait_for("alarms", || Some(self.alarms()).filter(|alarms| alarms.len() >= count));
        alarms.iter().map(|alarm| alarm["problem"].as_str().unwrap().into()).collect()
    }
}

/// The keys and values of partition 0, up to one that holds `last`.
fn records(brokers: &str, last: &str) -> Vec<(String, String)> {
    let mut config = ClientConfig::new();
    let consumer: BaseConsumer =
        config.set("bootstrap.servers", brokers).set("group.id", "test").create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_offset(TOPIC, 0, Offset::Beginning).unwrap();
    consumer.assign(&partitions).unwrap();
    let mut records: Vec<(String, String)> = Vec::new();
    while !records.last().is_some_and(|(_, value)| value.contains(last)) {
        let record = wait_for("a record", || consumer.poll(Duration::from_secs(1))?.ok());
        let text = |bytes: Option<&[u8]>| String::from_utf8_lossy(bytes.unwrap()).into_owned();
        records.push((text(record.key()), text(record.payload())));
    }
    records
}

fn copy_folder(from: PathBuf, to: PathBuf) {
    let _ = fs::remove_dir_all(&to);
    assert!(
        std::process::Command::new("cp").arg("-a").args([from, to]).status().unwrap().success()
    );
}
