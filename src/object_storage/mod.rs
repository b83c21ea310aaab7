//! A folder or an S3 bucket that holds segments, for archives and backups, and local views of such
//! files.

mod s3;
mod scratch;
pub mod storage;
mod versioning;
pub mod versions;
pub mod view;

pub use storage::Storage;
pub use view::View;
