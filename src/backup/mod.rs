//! Backups of the log in a folder or a bucket: making one, checking it, and restoring from it.

pub mod create;
mod erased_versions;
pub mod fetch;
pub mod hidden;
mod manifest;
pub mod remote;
pub mod restore;
mod splice;
mod unsigned;
