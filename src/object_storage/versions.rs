//! What a bucket with versioning keeps of each key, and what follows from that.
//!
//! Such a bucket never overwrites. A write adds a version, and a plain DELETE adds a delete marker,
//! which hides the versions below it.

use std::{cmp::Reverse, collections::BTreeMap};

use crate::entry::Micros;

/// One version of an object, or a delete marker.
#[derive(Clone, Debug, PartialEq)]
pub struct Version {
    /// Relative to the storage.
    pub key: String,
    pub id: String,
    /// By the service's clock.
    pub written_at: Micros,
    pub length: u64,
    pub is_latest: bool,
    pub is_delete_marker: bool,
}

/// A file that seems to be gone, while the bucket still has it below a delete marker.
#[derive(Clone)]
pub struct HiddenFile {
    pub deleted_at: Micros,
    /// The newest version below the marker.
    pub version: Version,
}

/// The versions and delete markers of some keys.
#[derive(Clone, Default)]
pub struct Versions {
    /// Each key's, newest first.
    by_key: BTreeMap<String, Vec<Version>>,
}

impl FromIterator<Version> for Versions {
    fn from_iter<I: IntoIterator<Item = Version>>(listed: I) -> Self {
        let mut by_key = BTreeMap::<String, Vec<Version>>::new();
        for version in listed {
            by_key.entry(version.key.clone()).or_default().push(version);
        }
        // Some services list the markers apart from the versions, and many give only whole seconds.
        for versions in by_key.values_mut() {
            versions.sort_by_key(|it| Reverse((it.is_latest, it.written_at, !it.is_delete_marker)));
        }
        Self { by_key }
    }
}

impl Versions {
    /// Every version and marker, by key and then newest first.
    pub fn all(&self) -> impl Iterator<Item = &Version> {
        self.by_key.values().flatten()
    }

    /// What there was at `time`. A marker of that very second is left out, since a service that
    /// gives whole seconds does not show whether it came before.
    pub fn until(mut self, time: Micros) -> Self {
        let second = Micros(time.0 - time.0.rem_euclid(Micros::SECOND));
        for versions in self.by_key.values_mut() {
            versions.retain(|it| {
                if it.is_delete_marker { it.written_at < second } else { it.written_at <= time }
            });
        }
        self
    }

    /// Those of the keys that begin with `prefix`.
    pub fn under(&self, prefix: &str) -> Self {
        let wanted = self.by_key.iter().filter(|(key, _)| key.starts_with(prefix));
        Self { by_key: wanted.map(|(key, versions)| (key.clone(), versions.clone())).collect() }
    }

    /// The keys, whether or not they are hidden.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.by_key.keys().map(String::as_str)
    }

    /// The versions of `key` that hold data, newest first.
    pub fn of(&self, key: &str) -> impl Iterator<Item = &Version> + use<'_> {
        self.by_key.get(key).into_iter().flatten().filter(|it| !it.is_delete_marker)
    }

    /// The version that a plain read of `key` gives.
    pub fn current(&self, key: &str) -> Option<&Version> {
        self.by_key.get(key)?.first().filter(|it| !it.is_delete_marker)
    }

    /// The versions of `key` that hold data and that a plain read does not give, newest first.
    pub fn earlier(&self, key: &str) -> impl Iterator<Item = &Version> + use<'_> {
        self.of(key).skip(usize::from(self.current(key).is_some()))
    }

    /// The files that a delete marker hides.
    pub fn hidden(&self) -> Vec<HiddenFile> {
        let hidden_file = |(key, versions): (&String, &Vec<Version>)| {
            let marker = versions.iter().take_while(|it| it.is_delete_marker).last()?;
            let version = self.of(key).next()?.clone();
            Some(HiddenFile { deleted_at: marker.written_at, version })
        };
        self.by_key.iter().filter_map(hidden_file).collect()
    }
}
