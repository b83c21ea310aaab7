//! The wall clock. Only the shells read it; the pure modules are given the time.

use crate::entry::Micros;

pub fn now() -> Micros {
    jiff::Timestamp::now().into()
}
