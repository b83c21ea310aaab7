//! C2SP tlog-witness: a second machine cosigns each checkpoint that extends the last one, and so
//! remembers the log.

pub mod client;
pub mod protocol;
pub mod server;
mod store;
