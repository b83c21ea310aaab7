//! `sealspool trust`, `checkpoint` and `prove`: what an outsider needs in order to believe the log.

use super::output;
use crate::{
    chain::note::Signed,
    config::Config,
    error::{Error, Exit, Result},
    store::{Snapshot, prove},
};

#[derive(clap::Args)]
pub struct Args {
    /// The entry's block number
    block: u64,
}

/// Prints a proof that one entry is in the log, which can be checked without the log.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    output::print(&prove::tlog_proof(&config.data_dir(), args.block)?.to_string())?;
    Ok(Exit::Fine)
}

/// Prints the trust file, which pins the log's identity when it is kept elsewhere.
pub fn print_trust(config: &Config) -> Result<Exit> {
    output::print_json(&Snapshot::open(&config.data_dir())?.identity()?.trust)?;
    Ok(Exit::Fine)
}

/// Prints the newest checkpoint, unless the log's own key has not signed it.
pub fn print_checkpoint(config: &Config) -> Result<Exit> {
    let snapshot = Snapshot::open(&config.data_dir())?;
    let checkpoint = snapshot.checkpoint()?;
    if checkpoint.signed_by(&snapshot.identity()?.trust.identity_key) != Signed::Good {
        return Err(Error::problem(
            "the newest checkpoint is not signed by this log's key; run `sealspool verify`",
        ));
    }
    output::print(&checkpoint.note)?;
    Ok(Exit::Fine)
}
