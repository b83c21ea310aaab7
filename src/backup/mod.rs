//! Backups of the log in a folder or a bucket: making one, checking it, and restoring from it.

pub mod create;
pub mod fetch;
pub mod restore;
mod splice;
