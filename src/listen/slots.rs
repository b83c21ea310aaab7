//! The open connections of all listeners: how many there may be, and which have been idle longest.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Instant,
};

use tokio_util::sync::CancellationToken;

use crate::runtime::locked;

/// Tells listeners apart. A name would not, since a reload can change it or hand it on.
#[derive(Clone, Copy, PartialEq)]
pub struct ListenerId(u64);

/// The table of open connections, which all listeners share.
#[derive(Default)]
pub struct Slots(Mutex<Table>);

#[derive(Default)]
struct Table {
    max: u64,
    last_id: u64,
    taken: HashMap<u64, Arc<Occupant>>,
}

struct Occupant {
    listener: ListenerId,
    /// `None` while the connection waits for the daemon, and so is not idle.
    evictable_at: Mutex<Option<Instant>>,
    closing: CancellationToken,
}

/// One connection's entry in the table, which is removed on drop.
pub struct Slot {
    slots: Arc<Slots>,
    id: u64,
    occupant: Arc<Occupant>,
}

impl Slots {
    /// Sets how many connections there may be. Those beyond it stay open.
    pub fn set_max(&self, max: u64) {
        locked(&self.0).max = max;
    }

    /// Whether the listeners together have as many connections as they may.
    pub fn is_full(&self) -> bool {
        let table = locked(&self.0);
        table.taken.len() as u64 >= table.max
    }

    /// Returns an id that no other listener has.
    pub fn new_listener_id(&self) -> ListenerId {
        let mut table = locked(&self.0);
        table.last_id += 1;
        ListenerId(table.last_id)
    }

    /// Enters a connection, which is told to close when it is evicted or `stop` is cancelled.
    pub fn take(self: &Arc<Self>, listener: ListenerId, stop: &CancellationToken) -> Slot {
        let closing = stop.child_token();
        let occupant = Arc::new(Occupant { listener, evictable_at: Mutex::new(None), closing });
        let mut table = locked(&self.0);
        table.last_id += 1;
        let id = table.last_id;
        table.taken.insert(id, occupant.clone());
        Slot { slots: self.clone(), id, occupant }
    }

    /// Tells connections of one listener, or of all, to close until `count` are closing, and
    /// returns how many are. Only those idle for long enough are chosen, the longest idle first.
    pub fn evict_idle(&self, listener: Option<ListenerId>, count: usize) -> usize {
        let now = Instant::now();
        let table = locked(&self.0);
        let mut idle = Vec::new();
        let mut closing = 0;
        for occupant in table.taken.values() {
            if listener.is_some_and(|listener| listener != occupant.listener) {
                continue;
            }
            if occupant.closing.is_cancelled() {
                closing += 1;
            } else if let Some(since) = *locked(&occupant.evictable_at)
                && since <= now
            {
                idle.push((since, occupant));
            }
        }
        idle.sort_by_key(|(since, _)| *since);
        idle.truncate(count.saturating_sub(closing));
        for (_, occupant) in &idle {
            occupant.closing.cancel();
        }
        count.min(closing + idle.len())
    }
}

impl Slot {
    /// Returns the token that is cancelled once the connection has to close.
    pub fn closing(&self) -> &CancellationToken {
        &self.occupant.closing
    }

    /// Sets the time from which the connection may be evicted. With `None` it may not be.
    pub fn set_evictable_at(&self, time: Option<Instant>) {
        *locked(&self.occupant.evictable_at) = time;
    }

    /// Whether the connection has been idle for long enough to be evicted.
    pub fn is_evictable(&self) -> bool {
        locked(&self.occupant.evictable_at).is_some_and(|time| time <= Instant::now())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        locked(&self.slots.0).taken.remove(&self.id);
    }
}
