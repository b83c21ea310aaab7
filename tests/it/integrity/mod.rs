//! Forgeries are found, and accidents are not taken for them.

mod anchors;
pub mod attacks;
mod clock;
mod crashes;
mod damage;
mod hostile;
pub mod proofs;
pub mod witness;
