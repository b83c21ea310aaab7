//! The lock that lets one thread of the process at a time hold a large frame in memory.
//!
//! An entry can take 32 MiB, so a bound on the number of readers would be no bound on memory.
//! Whoever holds the lock must not wait for a client, or hand work to other threads.

use std::{
    cell::Cell,
    marker::PhantomData,
    sync::{Condvar, Mutex, MutexGuard},
};

use crate::runtime::locked;

/// Threads get the lock in the order in which they asked, so a long read starves no other.
struct Tickets {
    issued: u64,
    served: u64,
}

static TICKETS: Mutex<Tickets> = Mutex::new(Tickets { issued: 0, served: 0 });
static RELEASED: Condvar = Condvar::new();
thread_local!(static GUARDS: Cell<usize> = const { Cell::new(0) });

/// Holds the large-read lock until it is dropped. The lock is reentrant.
pub struct LargeRead {
    stays_on_its_thread: PhantomData<MutexGuard<'static, ()>>,
}

impl LargeRead {
    /// Blocks the thread until it has the lock.
    pub fn begin() -> Self {
        if !Self::is_on_this_thread() {
            let mut tickets = locked(&TICKETS);
            let ticket = tickets.issued;
            tickets.issued += 1;
            drop(RELEASED.wait_while(tickets, |tickets| tickets.served != ticket));
        }
        GUARDS.set(GUARDS.get() + 1);
        Self { stays_on_its_thread: PhantomData }
    }

    /// Whether the calling thread holds the lock.
    pub fn is_on_this_thread() -> bool {
        GUARDS.get() > 0
    }
}

impl Drop for LargeRead {
    fn drop(&mut self) {
        GUARDS.set(GUARDS.get() - 1);
        if !Self::is_on_this_thread() {
            locked(&TICKETS).served += 1;
            RELEASED.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    use super::*;

    #[test]
    fn one_thread_at_a_time_holds_it_until_its_outermost_guard_is_dropped() {
        let is_taken = AtomicBool::new(false);
        let read = || {
            for _ in 0..200 {
                let _outer = LargeRead::begin();
                assert!(!is_taken.swap(true, SeqCst));
                drop(LargeRead::begin());
                std::thread::sleep(std::time::Duration::from_micros(50));
                is_taken.store(false, SeqCst);
            }
            assert!(!LargeRead::is_on_this_thread());
        };
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(read);
            }
        });
    }
}
