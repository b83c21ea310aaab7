//! Slows down guessing. It also bounds how many failures a stranger can write into the log.

use std::{
    collections::HashMap,
    net::IpAddr,
    time::{Duration, Instant},
};

use super::sessions::credential_fingerprint;
use crate::{accounts::User, chain::Hash, web::connections::network_of};

/// Each further failure doubles the wait, up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(30 * 60);
/// Failures are forgotten this long after the last one.
const FAILURE_TTL: Duration = Duration::from_secs(2 * 3600);
const MAX_KEYS: usize = 10_000;

/// What failures are counted against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    /// Whether or not such an account exists, so that a wait does not tell.
    Name(Hash),
    Logins(IpAddr),
    /// Apart from logins, so that a script with an old token locks no person out.
    Tokens(IpAddr),
}

impl Key {
    /// The key for a name, in any letter case, that matches no account.
    pub fn name(name: &str) -> Self {
        Self::Name(Hash::of(name.to_lowercase().as_bytes()))
    }

    /// The key for an account. It changes with the password, so a new password from the operator
    /// ends a lockout.
    pub fn account(user: &User) -> Self {
        Self::name(&format!("{} {}", user.name, credential_fingerprint(user)))
    }

    /// The key for all logins from an address or its IPv6 network.
    pub fn logins_from(address: IpAddr) -> Self {
        Self::Logins(network_of(address))
    }

    /// The key for all API tokens from an address or its IPv6 network.
    pub fn tokens_from(address: IpAddr) -> Self {
        Self::Tokens(network_of(address))
    }

    /// The number of failures at which the wait begins.
    fn limit(self) -> u32 {
        match self {
            Self::Name(_) => 5,
            Self::Logins(_) => 20,
            Self::Tokens(_) => 50,
        }
    }
}

/// Counts failures for each key, and locks a key out with exponential backoff.
#[derive(Default)]
pub struct Throttle(HashMap<Key, Failures>);

struct Failures {
    count: u32,
    last: Instant,
}

impl Failures {
    fn are_recent(&self, now: Instant) -> bool {
        now - self.last < FAILURE_TTL
    }
}

impl Throttle {
    /// Returns the longest remaining lockout among these keys, if any is locked out.
    pub fn wait(&self, keys: &[Key], now: Instant) -> Option<Duration> {
        let left = |key: &Key| {
            let failures = self.0.get(key)?;
            let doublings = failures.count.checked_sub(key.limit())?.min(16);
            let lockout = (FIRST_WAIT * (1 << doublings)).min(LONGEST_WAIT);
            (failures.last + lockout).checked_duration_since(now)
        };
        keys.iter().filter_map(left).filter(|left| !left.is_zero()).max()
    }

    /// Counts one failure against each key. The table never grows beyond `MAX_KEYS`.
    pub fn fail(&mut self, keys: &[Key], now: Instant) {
        for key in keys {
            if self.0.len() >= MAX_KEYS {
                self.evict_one(now);
            }
            let earlier = match self.0.get(key) {
                Some(failures) if failures.are_recent(now) => failures.count,
                _ => 0,
            };
            self.0.insert(*key, Failures { count: earlier.saturating_add(1), last: now });
        }
    }

    /// Evicts an expired key if there is one, and otherwise the key with the fewest failures.
    fn evict_one(&mut self, now: Instant) {
        let mildest = self.0.iter().min_by_key(|(_, it)| (it.are_recent(now), it.count));
        if let Some((&key, _)) = mildest {
            self.0.remove(&key);
        }
    }

    /// Forgets a key's failures, after a successful login.
    pub fn reset(&mut self, key: Key) {
        self.0.remove(&key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_begins_at_the_fifth_failure_and_doubles_up_to_half_an_hour() {
        let mut throttle = Throttle::default();
        let now = Instant::now();
        let minutes = [(); 11].map(|()| {
            throttle.fail(&[Key::name("Ana")], now);
            throttle.wait(&[Key::name("ana")], now).map_or(0, |wait| wait.as_secs() / 60)
        });
        assert_eq!(minutes, [0, 0, 0, 0, 1, 2, 4, 8, 16, 30, 30]);
        assert_eq!(throttle.wait(&[Key::name("ana")], now + LONGEST_WAIT), None);
        assert_eq!(throttle.wait(&[Key::name("bo")], now), None);
    }

    #[test]
    fn a_flood_of_names_does_not_free_a_locked_one() {
        let mut throttle = Throttle::default();
        let now = Instant::now();
        throttle.fail(&[Key::name("ana"); 5], now);
        (0..MAX_KEYS + 20).for_each(|count| throttle.fail(&[Key::name(&count.to_string())], now));
        assert_eq!(throttle.0.len(), MAX_KEYS);
        assert!(throttle.wait(&[Key::name("ana")], now).is_some());
    }

    #[test]
    fn one_ipv6_network_counts_as_one_address() {
        let key = |address: &str| Key::logins_from(address.parse().unwrap());
        assert_eq!(key("2001:db8::1"), key("2001:db8::ffff:2"));
        assert_ne!(key("2001:db8::1"), key("2001:db8:0:1::1"));
    }
}
