//! Metrics that are read from statuses at each scrape, so that they follow reloads.

use std::fmt;

use prometheus_client::{collector::Collector, encoding::DescriptorEncoder, metrics::MetricType};

/// A metric's name, its help, its type, and how to read it from one status.
pub type Series<S> = (&'static str, &'static str, MetricType, fn(&S) -> u64);

pub struct Scraper<S: 'static> {
    /// The label that tells the statuses apart, and its value.
    pub label: (&'static str, fn(&S) -> &str),
    pub series: &'static [Series<S>],
    pub statuses: Box<dyn Fn() -> Vec<S> + Send + Sync>,
}

impl<S> fmt::Debug for Scraper<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "metrics by {}", self.label.0)
    }
}

impl<S> Collector for Scraper<S> {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let statuses = (self.statuses)();
        for (name, help, kind, read) in self.series {
            let mut family = encoder.encode_descriptor(name, help, None, *kind)?;
            for status in &statuses {
                let labels = [(self.label.0, self.label.1(status))];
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
