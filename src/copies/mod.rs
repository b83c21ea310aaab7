//! Copies of the log in a folder or a bucket: making a backup, checking it, and restoring from it.

pub mod backup;
pub mod fetch;
pub mod mend;
pub mod restore;
mod s3;
mod storage;
mod view;

pub use storage::Storage;
pub use view::View;
