//! Bounds how many entries refused requests can add to the log. Beyond the bound they are counted,
//! and the count is recorded.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use serde_json::json;

use crate::{
    entry::{OwnEvent, Severity},
    text::counted,
};

/// The span of time in which `MAX_RECORDED` holds, and after which counts are recorded.
pub const WINDOW: Duration = Duration::from_secs(60);
/// For each account or token, and for all others together.
const MAX_RECORDED: u64 = 120;
/// The record of a count names at most this many addresses.
const MAX_ADDRESSES: usize = 20;

/// A refusal's action and actor.
type Kind = (String, Option<String>);

#[derive(Default)]
struct Count {
    refusals: u64,
    addresses: BTreeSet<String>,
}

/// The refusals of the present window.
#[derive(Default)]
pub struct Refusals {
    window_began: Option<Instant>,
    recorded: BTreeMap<Kind, u64>,
    counted: BTreeMap<Kind, Count>,
}

impl Refusals {
    /// Returns whether a refusal may have an entry of its own. If not, it is counted.
    pub fn admit(&mut self, event: &OwnEvent, now: Instant) -> bool {
        if self.window_began.is_none_or(|began| now - began >= WINDOW) {
            self.window_began = Some(now);
            self.recorded.clear();
        }
        let kind = (event.action.clone(), event.actor.clone());
        let recorded = self.recorded.entry(kind.clone()).or_default();
        if *recorded < MAX_RECORDED {
            *recorded += 1;
            return true;
        }
        let count = self.counted.entry(kind).or_default();
        count.refusals += 1;
        if count.addresses.len() < MAX_ADDRESSES {
            count.addresses.extend(event.ip_address.clone());
        }
        false
    }

    /// Returns an event for each count, and starts the counts again.
    pub fn take_counts(&mut self) -> Vec<OwnEvent> {
        let event = |((action, actor), count): (Kind, Count)| {
            let requests = counted(count.refusals, "more request", "more requests");
            let description = format!("Refused {requests}, too many to record one by one");
            OwnEvent {
                severity: Severity::Warning,
                success: Some(false),
                actor,
                metadata: json!({"repeated": count.refusals, "addresses": count.addresses}),
                ..OwnEvent::new(&action, "security", description)
            }
        };
        std::mem::take(&mut self.counted).into_iter().map(event).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_counted_hides_no_other_actor_and_is_recorded_again_in_the_next_window() {
        let mut refusals = Refusals::default();
        let now = Instant::now();
        let stranger = |number: u32| OwnEvent {
            ip_address: Some(number.to_string()),
            ..OwnEvent::new("login_failed", "security", "")
        };
        assert_eq!((0..1000).filter(|number| refusals.admit(&stranger(*number), now)).count(), 120);
        assert!(refusals.admit(&OwnEvent { actor: Some("ana".into()), ..stranger(0) }, now));
        assert!(refusals.admit(&stranger(0), now + WINDOW));
        let [count] = &refusals.take_counts()[..] else { panic!() };
        assert_eq!(count.metadata["repeated"], 880);
        assert_eq!(count.metadata["addresses"].as_array().unwrap().len(), MAX_ADDRESSES);
        assert!(refusals.take_counts().is_empty());
    }
}
