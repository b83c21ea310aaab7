//! Requests that change the log or ask about the daemon. One handler serves the control socket and
//! the commands that run while the daemon is stopped.

mod address;
mod client;
mod handler;
mod protocol;
mod server;

pub use client::{ControlClient, operator};
pub use handler::store_settings;
pub use protocol::Call;
pub use server::Server;
