//! The listeners' metrics.

use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};

use crate::entry::LeftOut;

type Labels = Vec<(&'static str, String)>;

/// The metric families of all listeners, labelled by listener.
#[derive(Default)]
pub struct Metrics {
    received: Family<Labels, Counter>,
    left_out: Family<Labels, Counter>,
    dropped: Family<Labels, Counter>,
    limits: Family<Labels, Counter>,
    refused: Family<Labels, Counter>,
    connections: Family<Labels, Gauge>,
}

/// One listener's metrics. They are keyed by its name, so they survive a reload.
#[derive(Clone)]
pub struct Counters {
    pub received: Counter,
    pub left_out_by_keep: Counter,
    pub left_out_by_drop: Counter,
    pub dropped_in_journal_gap: Counter,
    pub dropped_by_kernel: Counter,
    pub dropped_on_full_disk: Counter,
    pub dropped_as_not_allowed: Counter,
    pub dropped_over_rate_limit: Counter,
    pub dropped_for_proxy_header: Counter,
    pub size_limit: Counter,
    pub memory_limit: Counter,
    pub rate_limit: Counter,
    pub idle_limit: Counter,
    pub connection_limit: Counter,
    pub handshake_limit: Counter,
    pub depth_limit: Counter,
    pub drain_limit: Counter,
    pub refused_address: Counter,
    pub refused_subject: Counter,
    pub refused_handshake: Counter,
    pub refused_protocol: Counter,
    pub connections: Gauge,
}

impl Metrics {
    /// Creates the families and adds them to `registry`.
    pub fn register(registry: &mut Registry) -> Self {
        let metrics = Self::default();
        registry.register(
            "messages_received",
            "Records that became entries",
            metrics.received.clone(),
        );
        registry.register(
            "messages_left_out",
            "Records that a listener's keep or drop left out on purpose",
            metrics.left_out.clone(),
        );
        registry.register(
            "messages_dropped",
            "Records that were lost before they became entries",
            metrics.dropped.clone(),
        );
        registry.register(
            "limits_reached",
            "Times that a listener met one of its limits",
            metrics.limits.clone(),
        );
        registry.register(
            "connections_refused",
            "Senders that were turned away",
            metrics.refused.clone(),
        );
        registry.register("connections", "Senders that are connected", metrics.connections.clone());
        metrics
    }

    /// Returns a listener's metrics, which start at zero if its name is new.
    pub fn of(&self, listener: &str) -> Counters {
        let own = vec![("listener", listener.to_owned())];
        let with = |family: &Family<Labels, Counter>, label, value: &str| {
            family.get_or_create_owned(&[own.clone(), vec![(label, value.to_owned())]].concat())
        };
        Counters {
            received: self.received.get_or_create_owned(&own),
            left_out_by_keep: with(&self.left_out, "reason", LeftOut::ByKeep.key()),
            left_out_by_drop: with(&self.left_out, "reason", LeftOut::ByDrop.key()),
            dropped_in_journal_gap: with(&self.dropped, "reason", "journal_gap"),
            dropped_by_kernel: with(&self.dropped, "reason", "kernel"),
            dropped_on_full_disk: with(&self.dropped, "reason", "disk_full"),
            dropped_as_not_allowed: with(&self.dropped, "reason", "not_allowed"),
            dropped_over_rate_limit: with(&self.dropped, "reason", "rate_limit"),
            dropped_for_proxy_header: with(&self.dropped, "reason", "proxy_header"),
            size_limit: with(&self.limits, "limit", "message_size"),
            memory_limit: with(&self.limits, "limit", "memory"),
            rate_limit: with(&self.limits, "limit", "rate"),
            idle_limit: with(&self.limits, "limit", "idle_time"),
            connection_limit: with(&self.limits, "limit", "connections"),
            handshake_limit: with(&self.limits, "limit", "handshake_time"),
            depth_limit: with(&self.limits, "limit", "json_depth"),
            drain_limit: with(&self.limits, "limit", "drain_time"),
            refused_address: with(&self.refused, "reason", "address"),
            refused_subject: with(&self.refused, "reason", "subject"),
            refused_handshake: with(&self.refused, "reason", "handshake"),
            refused_protocol: with(&self.refused, "reason", "protocol"),
            connections: self.connections.get_or_create_owned(&own),
        }
    }
}

impl Counters {
    /// Counts the records that were dropped for any reason.
    pub fn total_dropped(&self) -> u64 {
        self.dropped_by_kernel.get()
            + self.dropped_in_journal_gap.get()
            + self.dropped_on_full_disk.get()
            + self.dropped_as_not_allowed.get()
            + self.dropped_over_rate_limit.get()
            + self.dropped_for_proxy_header.get()
    }
}
