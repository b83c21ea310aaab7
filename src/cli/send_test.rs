//! `sealspool send-test`. It needs no daemon, and adds nothing to the log.

use super::output;
use crate::{
    alert,
    config::Config,
    control,
    error::{Exit, Result},
    forward::{self, test_event},
    runtime,
};

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Args {
    /// Send a test event to each address of this [[forward]] table
    #[arg(long, value_name = "NAME")]
    destination: Option<String>,
    /// Call the webhook or run the program of this [[alert]] table
    #[arg(long, value_name = "NAME")]
    alert: Option<String>,
}

/// Sends a test event to a destination, or a test notice through an alert.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let runtime = runtime::on_this_thread()?;
    let outcome = runtime.block_on(async {
        match args.destination {
            Some(name) => try_destination(config, &name).await,
            None => try_alert(config, &args.alert.unwrap_or_default()).await,
        }
    });
    // A name lookup that timed out may still be running.
    runtime.shutdown_background();
    outcome
}

async fn try_destination(config: &Config, name: &str) -> Result<Exit> {
    let table = forward::find_destination(config, name)?;
    let mut exit = Exit::Fine;
    for address in table.addresses() {
        match test_event::send(table, address, &control::operator()).await {
            Ok(true) => {
                output::print_line(&format!("{name} at {address} acknowledged a test_event."))?
            }
            Ok(false) => output::print_line(&format!(
                "Sent a test_event to {name} at {address}; look for it there."
            ))?,
            Err(error) => {
                output::warn(&error.message);
                exit = error.exit;
            }
        }
    }
    Ok(exit)
}

async fn try_alert(config: &Config, name: &str) -> Result<Exit> {
    let names = config.alert.iter().map(|table| table.name.as_str());
    let Some(table) = config.alert.iter().find(|table| table.name == name) else {
        return Err(forward::unknown_name("alert", name, names));
    };
    alert::send_test(table, &control::operator()).await?;
    output::print_line(&format!("The alert {name} delivered a test notice."))?;
    if let Err(error) = alert::record_test(&config.data_dir(), table) {
        output::warn(&format!("{error}; `status` will go on showing the alert as failing"));
    }
    Ok(Exit::Fine)
}
