//! The expected sources of one configuration, and when each was last heard. Intake writes those
//! times without a lock.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use super::{Expectation, SourceId};
use crate::entry::{Micros, offsets::FieldOffsets};

/// When a source was last heard. It is zero before its first record. Clones share the value.
#[derive(Clone, Default)]
struct LastHeard(Arc<AtomicI64>);

impl LastHeard {
    fn set(&self, time: Micros) {
        self.0.store(time.0, Ordering::Relaxed);
    }

    fn get(&self) -> Option<Micros> {
        Some(Micros(self.0.load(Ordering::Relaxed))).filter(|time| time.0 != 0)
    }
}

/// The expected sources.
#[derive(Default)]
pub struct Roster {
    sources: BTreeMap<SourceId, (Duration, LastHeard)>,
    by_listener: HashMap<String, LastHeard>,
    /// Each with its application, if it names one.
    by_host: HashMap<String, Vec<(Option<String>, LastHeard)>>,
    /// The sources that name no host.
    by_app: HashMap<String, LastHeard>,
}

impl Roster {
    /// Lists the expectations. A source that `previous` has too shares its time with that roster,
    /// so a reload loses no record.
    pub fn new(expectations: impl IntoIterator<Item = Expectation>, previous: &Self) -> Self {
        let mut roster = Self::default();
        for Expectation { source, every } in expectations {
            let known = previous.sources.get(&source);
            let heard = known.map(|(_, heard)| heard.clone()).unwrap_or_default();
            if let Some(listener) = &source.listener {
                roster.by_listener.insert(listener.clone(), heard.clone());
            } else if let Some(host) = &source.host {
                let of_host = roster.by_host.entry(host.clone()).or_default();
                of_host.push((source.app.clone(), heard.clone()));
            } else if let Some(app) = &source.app {
                roster.by_app.insert(app.clone(), heard.clone());
            }
            roster.sources.insert(source, (every, heard));
        }
        roster
    }

    /// Each expectation, with the time at which this roster last heard of its source.
    pub fn iter(&self) -> impl Iterator<Item = (Expectation, Option<Micros>)> {
        self.sources.iter().map(|(source, (every, heard))| {
            (Expectation { source: source.clone(), every: *every }, heard.get())
        })
    }

    /// The shortest period, unless no source is expected.
    pub fn shortest_period(&self) -> Option<Duration> {
        self.sources.values().map(|(every, _)| *every).min()
    }

    /// Whether any host or application is expected.
    pub fn expects_senders(&self) -> bool {
        !self.by_host.is_empty() || !self.by_app.is_empty()
    }

    /// Notes that a listener took a record at `time`.
    pub fn note_listener(&self, listener: &str, time: Micros) {
        if let Some(heard) = self.by_listener.get(listener) {
            heard.set(time);
        }
    }

    /// Notes that a record with this host and application arrived at `time`.
    pub fn note_sender(&self, host: Option<&str>, app: Option<&str>, time: Micros) {
        for (wanted, heard) in host.and_then(|host| self.by_host.get(host)).into_iter().flatten() {
            if wanted.is_none() || wanted.as_deref() == app {
                heard.set(time);
            }
        }
        if let Some(heard) = app.and_then(|app| self.by_app.get(app)) {
            heard.set(time);
        }
    }
}

/// What one listener has to tell a roster about each record.
#[derive(Clone)]
pub struct SignsOfLife {
    listener: Option<LastHeard>,
    roster: Arc<Roster>,
}

impl SignsOfLife {
    /// Returns `None` if the roster needs to know nothing of this listener's records.
    pub fn of_listener(name: &str, roster: &Arc<Roster>) -> Option<Self> {
        let listener = roster.by_listener.get(name).cloned();
        (listener.is_some() || roster.expects_senders())
            .then(|| Self { listener, roster: roster.clone() })
    }

    /// Notes a record that arrived at `time` and became this body.
    pub fn note(&self, body: &[u8], offsets: &FieldOffsets, time: Micros) {
        if let Some(listener) = &self.listener {
            listener.set(time);
        }
        if self.roster.expects_senders()
            && let Ok(body) = simdutf8::basic::from_utf8(body)
        {
            let [host, app] = offsets.host_and_app(body);
            self.roster.note_sender(host.as_deref(), app.as_deref(), time);
        }
    }
}
