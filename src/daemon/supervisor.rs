//! Tells systemd how the daemon is doing.

use crate::control::Context;

pub struct Supervisor;

impl Supervisor {
    pub fn starting() -> Self {
        Self
    }
    pub fn ready(&self, _: &Context) {}
    pub fn reloading(&self) {}
    pub fn reloaded(&self) {}
    pub fn stopping(&self) {}
}
