//! A folder or an S3 bucket that holds segments, for archives and backups, and local views of such
//! files.

mod s3;
pub mod storage;
pub mod view;

pub use storage::Storage;
pub use view::View;
