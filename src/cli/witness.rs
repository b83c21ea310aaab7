//! `sealspool witness`.

use std::{net::SocketAddr, path::PathBuf};

use crate::{
    chain::note::is_key_name,
    config::Location,
    daemon::logging,
    error::{Error, Exit, Result},
    runtime,
    witness::server::{self, Settings},
};

const DEFAULT_FOLDER: &str = "sealspool-witness";

#[derive(clap::Args)]
#[command(
    after_help = "The witness keeps its key and what it has cosigned in --data-dir [default: \
         ./sealspool-witness]. It writes its public key to witness.vkey there, for the \
         collectors' [[witness]] tables."
)]
pub struct Args {
    /// The address to serve HTTP on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8515")]
    listen: SocketAddr,
    /// The name in this witness's key; changing it changes the key
    #[arg(long, default_value = "sealspool-witness")]
    name: String,
    /// A log to witness, as the output of `sealspool trust`; or a folder of such files, to which
    /// more can be added later
    #[arg(long, value_name = "FILE_OR_FOLDER", required = true)]
    trust: Vec<PathBuf>,
}

/// Serves as a witness until the process is stopped.
pub fn run(args: Args, location: &Location) -> Result<Exit> {
    if !is_key_name(&args.name) {
        return Err(Error::usage(
            "--name must be 1 to 255 bytes without spaces or plus signs, such as example.com/w1",
        ));
    }
    logging::start();
    let folder = location.data_dir.clone().unwrap_or_else(|| DEFAULT_FOLDER.into());
    let settings = Settings { address: args.listen, name: args.name, trust: args.trust, folder };
    runtime::on_this_thread()?.block_on(server::serve(settings))?;
    Ok(Exit::Fine)
}
