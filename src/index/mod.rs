use crate::{
    error::Result,
    store::{DataDir, Log, check::Observer},
};

pub struct Indexer;
impl Indexer {
    pub fn start(_: &Log) -> Self {
        Self
    }
    pub async fn stop(self) {}
}
/// Rides along with `verify` and reports a doctored index.
pub struct Checker;
impl Checker {
    pub fn new(_: &DataDir) -> Self {
        Self
    }
}
impl Observer for Checker {}
/// Called after a sealed segment was rewritten. On return no index file holds anything of its old content.
pub fn segment_rewritten(_: &DataDir, _first: u64) -> Result<()> {
    Ok(())
}
