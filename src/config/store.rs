//! `[store]` and `[integrity]`.

use std::{path::Path, time::Duration};

use serde::Deserialize;

use super::{
    section::{Section, ValidationError, invalid},
    values::{Period, Size},
};
use crate::chain::note::is_key_name;

/// The `[store]` table, which says at what size or age a segment is sealed.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Store {
    pub segment_size: Size,
    pub segment_age: Period,
}

impl Default for Store {
    fn default() -> Self {
        Self { segment_size: Size(64 << 20), segment_age: Period(Duration::from_secs(86_400)) }
    }
}

impl Section for Store {
    fn validate(&mut self, _: &Path) -> Result<(), ValidationError> {
        if !(1000..=4 << 30).contains(&self.segment_size.0) {
            return Err(invalid("segment_size", "segment_size is out of range; give 1KiB to 4GiB"));
        }
        at_least_100ms("segment_age", self.segment_age)
    }
}

/// The `[integrity]` table, which says how often keys rotate and checkpoints are published, and
/// when a lapse counts as a problem.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Integrity {
    pub key_epoch: Period,
    pub anchor_interval: Period,
    pub max_verification_age: Period,
    pub max_backup_age: Period,
    /// How long a problem must last before it is chained, and be gone before its end is.
    pub record_problems_after: Period,
    origin_prefix: Option<String>,
}

impl Default for Integrity {
    fn default() -> Self {
        Self {
            key_epoch: Period(Duration::from_secs(900)),
            anchor_interval: Period(Duration::from_secs(60)),
            // The verification's timer runs daily, so this allows for one missed run.
            max_verification_age: Period(Duration::from_secs(2 * 86_400)),
            max_backup_age: Period(Duration::from_secs(2 * 86_400)),
            record_problems_after: Period(Duration::from_secs(5)),
            origin_prefix: None,
        }
    }
}

impl Integrity {
    /// What a new log's origin begins with: the host's name unless configured.
    pub fn origin_prefix(&self) -> String {
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let host = if is_key_name(&host) { host } else { "localhost".into() };
        self.origin_prefix.clone().unwrap_or_else(|| format!("{host}/sealspool"))
    }
}

impl Section for Integrity {
    fn validate(&mut self, _: &Path) -> Result<(), ValidationError> {
        if let Some(prefix) = &self.origin_prefix
            && (!is_key_name(prefix) || prefix.len() > 200)
        {
            let advice = "origin_prefix must be at most 200 bytes without spaces or plus signs, \
                 such as \"audit.example.com/web1\"";
            return Err(invalid("origin_prefix", advice));
        }
        at_least_100ms("key_epoch", self.key_epoch)?;
        at_least_100ms("record_problems_after", self.record_problems_after)?;
        at_least_100ms("anchor_interval", self.anchor_interval)
    }
}

fn at_least_100ms(key: &'static str, period: Period) -> Result<(), ValidationError> {
    if period.0.as_millis() < 100 {
        return Err(invalid(key, format!("{key} is too short; give at least 100ms")));
    }
    Ok(())
}
