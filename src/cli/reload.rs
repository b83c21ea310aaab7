//! `sealspool reload`. Unlike a signal it learns the outcome. Unlike `check` it leaves the reading
//! of secrets to the daemon: systemd shows a sandboxed service's credentials to no `ExecReload=`
//! command.

use super::output;
use crate::{
    config::Config,
    control::{Call, ControlClient},
    error::{Error, Exit, Result},
    text::visible,
};

/// Has the running daemon reload its configuration, and fails if the daemon refuses it.
pub fn run(config: &Config) -> Result<Exit> {
    let dir = config.data_dir();
    let Some(mut daemon) = ControlClient::connect(&dir)? else {
        let remedy = "start it, or restart it if data_dir has changed";
        return Err(Error::io(format!(
            "no collector is running in {}; {remedy}",
            dir.path().display()
        )));
    };
    for warning in daemon.call(Call::reload())? {
        output::warn(&visible(&warning));
    }
    output::print_line("The configuration is reloaded.")?;
    Ok(Exit::Fine)
}
