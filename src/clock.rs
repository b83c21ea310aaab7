//! The wall clock. Only the shells read it; the pure modules are given the time.

use crate::entry::Micros;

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

    #[derive(Clone, Default)]
    pub struct Offset(Arc<AtomicI64>);

    thread_local!(static OFFSET: RefCell<Offset> = RefCell::default());

    impl Offset {
        pub fn of_this_thread() -> Self {
            OFFSET.with_borrow(Self::clone)
        }

        pub fn adopt(self) {
            OFFSET.set(self);
        }

        /// From now on the clock runs on from `time`.
        pub fn set_clock(time: Micros) {
            let real = Micros::from(jiff::Timestamp::now());
            Self::of_this_thread().0.store(time.0 - real.0, Ordering::SeqCst);
        }
    }

    pub fn now() -> Micros {
        let real = Micros::from(jiff::Timestamp::now());
        Micros(real.0 + Offset::of_this_thread().0.load(Ordering::SeqCst))
    }
}
