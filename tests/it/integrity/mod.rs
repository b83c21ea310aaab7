//! Forgeries are found, and accidents are not taken for them.

mod anchors;
pub mod attacks;
mod clock;
mod crashes;
mod damage;
mod hostile;
mod imitation;
pub mod proofs;
mod races;
mod reading;
mod strict;
pub mod witness;
