use crate::{
    config::Config,
    error::{Error, Exit, Result},
};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Config) -> Result<Exit> {
    Err(Error::usage("this command is not built yet"))
}
