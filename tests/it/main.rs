//! Tests that run the real binary. They form one program, which keeps linking quick.
//!
//! Tests marked `#[ignore = "needs ..."]` use other people's programs. `.ci/run` installs those and
//! runs them too.

mod compliance;
mod delivery;
mod fleet;
mod intake;
mod integrity;
mod lifecycle;
mod search;
mod service;
mod spine;
mod support;
mod web;
