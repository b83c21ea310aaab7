//! `rate_limit`: a token bucket for each sender, which holds one second's worth of records.
//!
//! A bucket is kept as the time at which it will be full again, so it needs no refilling.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::Mutex,
    time::{Duration, Instant},
};

use super::peer::Peer;
use crate::{chain::Hash, runtime::locked};

const BURST: Duration = Duration::from_secs(1);
/// Beyond this many senders whose buckets are not full, new senders share one bucket.
const MAX_SENDERS: usize = 32_768;
/// A full table is searched for buckets that can be forgotten at most this often.
const PURGE_INTERVAL: Duration = Duration::from_millis(100);
/// A datagram is credited with at most this much of the time that it may have spent in the socket.
const MAX_QUEUED_TIME: Duration = Duration::from_secs(60);

/// Whom a limit applies to. It is the strongest identity that the kernel or TLS vouches for,
/// without the parts that a sender can change at will, such as its port or its process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sender {
    /// The digest of a client certificate's subject and names.
    Certificate(Hash),
    Address(IpAddr),
    User(u32),
    /// Senders that cannot be told apart, or that found no room in the table.
    Others,
}

impl Sender {
    /// Returns the sender that a connection or a datagram belongs to.
    pub fn of(peer: &Peer) -> Self {
        if let Some(certificate) = &peer.certificate {
            return Self::Certificate(certificate.digest_of_names());
        }
        if let Some(address) = peer.address {
            return Self::Address(address.ip());
        }
        peer.credentials.map_or(Self::Others, |credentials| Self::User(credentials.uid))
    }
}

/// The buckets of one listener's senders.
pub struct RateLimiter {
    /// The time that one record's token takes to refill.
    interval: Duration,
    buckets: Mutex<Buckets>,
}

#[derive(Default)]
struct Buckets {
    /// A sender that is not here has a full bucket.
    full_at: HashMap<Sender, Instant>,
    purged_at: Option<Instant>,
    /// The latest time until which a connection has been made to wait.
    slowed_until: Option<Instant>,
}

impl RateLimiter {
    /// Allows each sender `rate` records a second, which must not be zero.
    pub fn new(rate: u32) -> Self {
        Self { interval: BURST / rate, buckets: Mutex::default() }
    }

    /// Takes a token for one record, and returns the time from which it may be used. A sender's
    /// connections thus get their turns in the order in which they asked.
    pub fn reserve(&self, sender: Sender, now: Instant) -> Instant {
        let mut buckets = locked(&self.buckets);
        let full_at = buckets.of(sender, now, now);
        *full_at = now.max(*full_at) + self.interval;
        let wait = full_at.saturating_duration_since(now + BURST);
        if !wait.is_zero() {
            buckets.slowed_until = buckets.slowed_until.max(Some(now + wait));
        }
        now + wait
    }

    /// Puts back a token that was reserved and not used.
    pub fn refund(&self, sender: Sender) {
        if let Some(full_at) = locked(&self.buckets).full_at.get_mut(&sender) {
            *full_at = full_at.checked_sub(self.interval).unwrap_or(*full_at);
        }
    }

    /// Takes a token for a datagram if there is one. The datagram may have arrived at any time from
    /// `queued_since` on, so a sender within its limit loses nothing when the daemon is behind.
    pub fn try_take(&self, sender: Sender, queued_since: Instant, now: Instant) -> bool {
        let earliest = queued_since.max(now.checked_sub(MAX_QUEUED_TIME).unwrap_or(queued_since));
        let mut buckets = locked(&self.buckets);
        let full_at = buckets.of(sender, earliest, now);
        let after_taking = earliest.max(*full_at) + self.interval;
        if after_taking > now + BURST {
            return false;
        }
        *full_at = after_taking;
        true
    }

    /// Whether any connection waits for its turn.
    pub fn is_slowing(&self, now: Instant) -> bool {
        locked(&self.buckets).slowed_until.is_some_and(|until| until > now)
    }
}

impl Buckets {
    /// Returns a sender's bucket. A new one has been full since `full_since`.
    fn of(&mut self, sender: Sender, full_since: Instant, now: Instant) -> &mut Instant {
        let may_purge = self.purged_at.is_none_or(|last| now >= last + PURGE_INTERVAL);
        if self.full_at.len() >= MAX_SENDERS && may_purge {
            self.full_at.retain(|_, full_at| *full_at > now);
            self.purged_at = Some(now);
        }
        let has_room = self.full_at.len() < MAX_SENDERS || self.full_at.contains_key(&sender);
        let sender = if has_room { sender } else { Sender::Others };
        self.full_at.entry(sender).or_insert(full_since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANA: Sender = Sender::User(1);
    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_second_of_records_passes_at_once_and_the_rest_take_turns() {
        let limiter = RateLimiter::new(4);
        let now = Instant::now();
        let waits: Vec<_> = (0..7).map(|_| (limiter.reserve(ANA, now) - now).as_millis()).collect();
        assert_eq!(waits, [0, 0, 0, 0, 250, 500, 750]);
        assert_eq!(limiter.reserve(Sender::User(2), now), now);
        limiter.refund(ANA);
        assert_eq!(limiter.reserve(ANA, now) - now, Duration::from_millis(750));
        assert!(limiter.is_slowing(now) && !limiter.is_slowing(now + SECOND));
    }

    #[test]
    fn silence_saves_up_one_second_and_only_time_in_the_socket_adds_to_it() {
        let limiter = RateLimiter::new(10);
        let taken = |since, now| (0..1000).filter(|_| limiter.try_take(ANA, since, now)).count();
        let at = {
            let start = Instant::now();
            move |seconds: u32| start + seconds * SECOND
        };
        assert_eq!(taken(at(0), at(0)), 10);
        assert_eq!(taken(at(100), at(100)), 10);
        assert_eq!(taken(at(200), at(203)), 40);
        assert_eq!(taken(at(200), at(204)), 10);
        assert_eq!(taken(at(300), at(900)), 610);
    }

    #[test]
    fn a_crowd_of_senders_fills_the_table_no_further_and_frees_nobody_from_the_limit() {
        let limiter = RateLimiter::new(1);
        let now = Instant::now();
        let crowd = (1..2 * MAX_SENDERS as u32).map(Sender::User);
        let taken = crowd.filter(|sender| limiter.try_take(*sender, now, now)).count();
        assert_eq!(taken, MAX_SENDERS + 1);
        assert_eq!(locked(&limiter.buckets).full_at.len(), MAX_SENDERS + 1);
        assert!(!limiter.try_take(ANA, now, now));

        assert!(limiter.try_take(Sender::User(0), now + SECOND, now + SECOND));
        assert_eq!(locked(&limiter.buckets).full_at.len(), 1);
    }
}
