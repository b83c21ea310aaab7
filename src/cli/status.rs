//! `sealspool status`.

use super::output::{self, Colour};
use crate::{
    config::Config,
    control::{Call, ControlClient},
    error::{Exit, Result},
    status::{self, State, Status},
    text::visible,
};

#[derive(clap::Args)]
pub struct Args {
    /// Print the status as JSON
    #[arg(long)]
    json: bool,
    /// Exit with 1 if anything needs attention, for a monitoring check
    #[arg(long)]
    check: bool,
}

/// Prints the status. Problems decide the exit code only with `--check`.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let status = ask(config)?;
    if args.json {
        output::print_json(&status)?;
    } else {
        let mut verdict = if status.problems.is_empty() {
            output::paint("Nothing needs attention.", Colour::Green)
        } else {
            output::paint("Needs attention", Colour::Red)
        };
        for problem in &status.problems {
            verdict += &format!("\n  {}", visible(problem));
        }
        output::print(&format!("{}\n{verdict}\n", status::describe(&status)))?;
    }
    Ok(if args.check && !status.problems.is_empty() { Exit::Problem } else { Exit::Fine })
}

/// Asks the daemon, and falls back on the files. An auditor may read those and still not reach the
/// control socket, and a stuck daemon does not answer.
fn ask(config: &Config) -> Result<Status> {
    let dir = config.data_dir();
    let reply = match ControlClient::connect(&dir) {
        Ok(Some(mut daemon)) => daemon.call(Call::status()),
        Ok(None) => return status::from_files(&dir, config, State::Stopped),
        Err(error) => Err(error),
    };
    match reply {
        Ok(status) => Ok(status),
        Err(error) => {
            let mut status = status::from_files(&dir, config, State::Unknown)?;
            status.problems.push(format!("The daemon could not be asked: {error}."));
            Ok(status)
        }
    }
}
