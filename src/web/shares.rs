//! A quantity that several owners draw on, none of whom can take all of it.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::sync::Notify;

use crate::runtime::locked;

/// A pool of slots or bytes. An owner gets more only while it holds at most twice what would be
/// left, so one owner stops at about two thirds of the pool, the next at two thirds of the rest.
pub struct Shares {
    ledger: Mutex<Ledger>,
    released: Notify,
}

struct Ledger {
    free: usize,
    held: HashMap<String, usize>,
}

/// A part of a pool, which goes back when this is dropped.
pub struct Share {
    pool: Arc<Shares>,
    owner: String,
    amount: usize,
}

impl Shares {
    /// Makes a pool of this size.
    pub fn new(total: usize) -> Arc<Self> {
        let ledger = Mutex::new(Ledger { free: total, held: HashMap::new() });
        Arc::new(Self { ledger, released: Notify::new() })
    }

    /// Takes `amount` for `owner`, unless that would leave too little for others.
    pub fn try_take(self: &Arc<Self>, owner: &str, amount: usize) -> Option<Share> {
        let mut ledger = locked(&self.ledger);
        let left = ledger.free.checked_sub(amount)?;
        let held = ledger.held.get(owner).copied().unwrap_or(0);
        if held > 2 * left {
            return None;
        }
        ledger.free = left;
        ledger.held.insert(owner.into(), held + amount);
        Some(Share { pool: self.clone(), owner: owner.into(), amount })
    }

    /// Like `try_take`, but waits up to `timeout`. An owner that waits holds up no other.
    pub async fn take(
        self: &Arc<Self>,
        owner: &str,
        amount: usize,
        timeout: Duration,
    ) -> Option<Share> {
        let take = async {
            loop {
                let released = self.released.notified();
                if let Some(share) = self.try_take(owner, amount) {
                    return share;
                }
                released.await;
            }
        };
        tokio::time::timeout(timeout, take).await.ok()
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut ledger = locked(&self.pool.ledger);
        ledger.free += self.amount;
        let held = ledger.held.remove(&self.owner).unwrap_or(0);
        if held > self.amount {
            ledger.held.insert(std::mem::take(&mut self.owner), held - self.amount);
        }
        self.pool.released.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_greedy_owner_leaves_some_for_the_next_and_all_comes_back() {
        let pool = Shares::new(192);
        let take_all = |owner| Vec::from_iter(std::iter::from_fn(|| pool.try_take(owner, 1)));
        let taken = ["a", "b", "c", "d", "e", "f", "g"].map(take_all);
        assert_eq!(taken.each_ref().map(Vec::len), [128, 43, 14, 5, 1, 1, 0]);
        drop(taken);
        assert!(locked(&pool.ledger).held.is_empty());
        assert_eq!(take_all("g").len(), 128);
    }
}
