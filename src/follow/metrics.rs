//! Metrics that are read from statuses at each scrape, so that they follow reloads.

use std::fmt;

use prometheus_client::{collector::Collector, encoding::DescriptorEncoder, metrics::MetricType};

/// One metric, and how to read its value from a status of type `S`.
pub struct Series<S> {
    pub name: &'static str,
    pub help: &'static str,
    pub kind: MetricType,
    pub read: fn(&S) -> u64,
}

/// A Prometheus collector that gives each metric one sample for each current status.
pub struct Scraper<S: 'static> {
    /// The name of the label that tells the statuses apart.
    pub label: &'static str,
    pub label_value: fn(&S) -> &str,
    pub series: &'static [Series<S>],
    pub statuses: Box<dyn Fn() -> Vec<S> + Send + Sync>,
}

impl<S> fmt::Debug for Scraper<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "metrics by {}", self.label)
    }
}

impl<S> Collector for Scraper<S> {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let statuses = (self.statuses)();
        for Series { name, help, kind, read } in self.series {
            let mut family = encoder.encode_descriptor(name, help, None, *kind)?;
            for status in &statuses {
                let labels = [(self.label, (self.label_value)(status))];
                let mut metric = family.encode_family(&labels)?;
                match kind {
                    MetricType::Counter => {
                        metric.encode_counter::<[(&str, &str); 0], _, u64>(&read(status), None)?
                    }
                    _ => metric.encode_gauge(&read(status))?,
                }
            }
        }
        Ok(())
    }
}
