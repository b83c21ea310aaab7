//! The mirror's Prometheus metrics.

use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge},
    registry::Registry,
};

/// Handles on the mirror's metrics. Clones share their values.
#[derive(Clone, Default)]
pub struct Metrics {
    pub entries: Counter,
    pub alarms: Counter,
    pub commits: Counter,
    pub commit_seconds: Counter<f64>,
    pub logs: Gauge,
    pub alarmed_logs: Gauge,
    pub partitions: Gauge,
    pub errors: Counter,
    /// 1 while the brokers answer and let the mirror read its topic, and 0 otherwise.
    pub connected: Gauge,
}

impl Metrics {
    /// Creates the metrics at zero, and adds them to `registry` under their released names.
    pub fn register(registry: &mut Registry) -> Self {
        let metrics = Self::default();
        let Self {
            entries,
            alarms,
            commits,
            commit_seconds,
            logs,
            alarmed_logs,
            partitions,
            errors,
            connected,
        } = metrics.clone();
        registry.register("mirror_entries", "Entries copied since the start", entries);
        registry.register("mirror_alarms", "Alarms raised since the start", alarms);
        registry.register("mirror_commits", "Times that a copy was made durable", commits);
        registry.register("mirror_commit_seconds", "Time spent on that", commit_seconds);
        registry.register("mirror_logs", "Logs on this mirror's partitions", logs);
        registry.register("mirror_alarmed_logs", "Those with an open alarm", alarmed_logs);
        registry.register("mirror_partitions", "Partitions that this mirror reads", partitions);
        registry.register("mirror_kafka_errors", "Errors from Kafka since the start", errors);
        registry.register("mirror_connected", "Whether the topic can be read", connected);
        metrics
    }
}
