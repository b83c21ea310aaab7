//! `sealspool check`. Loading the configuration is the check; this says what was found.

use super::output;
use crate::{
    config::Config,
    error::{Exit, Result},
    listen::DescriptorBudget,
    object_storage::Storage,
    text::{counted, visible},
};

/// Prints the warnings about a configuration that has been validated, and a summary of it.
pub fn run(config: &Config) -> Result<Exit> {
    let budget = DescriptorBudget::of(config)?;
    for warning in config.warnings().into_iter().chain(budget.warning()) {
        output::warn(&visible(&warning));
    }
    Storage::check_credentials(config)?;
    let subject = match &config.source {
        Some(source) => format!("{} is", source.path.display()),
        None => "There is no configuration file, and the defaults are".into(),
    };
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
