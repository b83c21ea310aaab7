//! `sealspool check`. Loading the configuration is the check; this says what was found.

use super::output;
use crate::{
    config::Config,
    error::{Exit, Result},
    text::{counted, visible},
};

pub fn run(config: &Config) -> Result<Exit> {
    config.warnings().iter().for_each(|warning| output::warn(&visible(warning)));
    let subject = config
        .source
        .as_ref()
        .map_or("There is no configuration file, and the defaults are".into(), |source| {
            format!("{} is", source.path.display())
        });
    output::print_line(&format!(
        "{subject} valid: {}, {}, {}; data in {}; {}.",
        counted(config.listen.len() as u64, "listener", "listeners"),
        counted(config.forward.len() as u64, "destination", "destinations"),
        counted(config.alert.len() as u64, "alert", "alerts"),
        config.data_dir().path().display(),
        config.policy(),
    ))?;
    Ok(Exit::Fine)
}
