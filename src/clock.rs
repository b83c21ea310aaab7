//! The wall clock. Modules without I/O do not read it; they are given the time.

use crate::entry::Micros;

/// Returns the current wall-clock time, which may step in either direction.
#[cfg(not(test))]
pub fn now() -> Micros {
    jiff::Timestamp::now().into()
}

#[cfg(test)]
pub use simulated::{Offset, now};

/// A test can move the clock of its own thread, and of the writers that it starts.
#[cfg(test)]
mod simulated {
    use std::{
        cell::RefCell,
        sync::{
            Arc,
            atomic::{AtomicI64, Ordering},
        },
    };

    use super::Micros;

    /// How far the simulated clock is from the real one, in microseconds. Clones share the value.
    #[derive(Clone, Default)]
    pub struct Offset(Arc<AtomicI64>);

    thread_local!(static OFFSET: RefCell<Offset> = RefCell::default());

    impl Offset {
        /// Returns the calling thread's offset, so that another thread can adopt it.
        pub fn of_this_thread() -> Self {
            OFFSET.with_borrow(Self::clone)
        }

        /// Makes the calling thread use this offset.
        pub fn adopt(self) {
            OFFSET.set(self);
        }

        /// Sets the simulated clock to `time`, from which it keeps running.
        pub fn set_clock(time: Micros) {
            let real = Micros::from(jiff::Timestamp::now());
            Self::of_this_thread().0.store(time.0 - real.0, Ordering::SeqCst);
        }
    }

    /// Returns the real time plus the calling thread's offset.
    pub fn now() -> Micros {
        let real = Micros::from(jiff::Timestamp::now());
        Micros(real.0 + Offset::of_this_thread().0.load(Ordering::SeqCst))
    }
}
