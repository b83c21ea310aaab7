//! `sealspool check`. Loading the configuration is most of the check. This loads it once more as
//! the daemon's account, tries what the daemon would open later, and says what was found.

mod account;
mod unit;

use std::{io, path::Path};

use account::Viewpoint;
use rustix::fs::{Access, access};
use unit::Unit;

use super::output;
use crate::{
    config::{
        Config, Location,
        listen::{Kind, Listen},
    },
    disk,
    error::{Error, Exit, Result, service::account_name},
    listen::{DescriptorBudget, FileProblem, survey_files},
    object_storage::Storage,
    text::{counted, visible},
};

/// Prints the warnings about a configuration that has been validated, and a summary of it. It fails
/// if the daemon's account or its unit could not use a file that it names, or if an example of a
/// rule fails.
pub fn run(config: &Config) -> Result<Exit> {
    let budget = DescriptorBudget::of(config)?;
    for warning in config.warnings().into_iter().chain(budget.warning()) {
        output::warn(&visible(&warning));
    }
    Storage::check_credentials(config)?;
    let unit = Unit::that_runs(config);
    if let Some(unit) = &unit {
        unit.check_sandbox(config)?;
    }
    let viewpoint = account::take_on(config, unit.as_ref())?;
    check_access(config, &viewpoint)?;
    if !config.failed_examples().is_empty() {
        return Err(Error::config(
            "the rules do not give what their examples expect; correct the rule or the example \
             in each line above. The daemon would warn of them and run",
        ));
    }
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
    output::print_lines(config.listen.iter().flat_map(|table| table.describe_selection()))?;
    if config.example_count() > 0 {
        let examples = counted(config.example_count() as u64, "example passes", "examples pass");
        output::print_line(&format!("The rules were tried: {examples}."))?;
    }
    match viewpoint {
        Viewpoint::Daemon { is_assumed: true } => output::print_line(&format!(
            "Its files were opened as {}, the daemon's account.",
            visible(&account_name())
        ))?,
        Viewpoint::Stranger => output::warn(
            "the daemon runs under another account; run this with sudo to see what it can open",
        ),
        Viewpoint::Daemon { is_assumed: false } | Viewpoint::Unknown => {}
    }
    Ok(Exit::Fine)
}

/// Opens the files that the daemon needs. A refusal is an error if this is the daemon's account,
/// and otherwise a warning.
fn check_access(config: &Config, viewpoint: &Viewpoint) -> Result<()> {
    let mut refusals = Vec::new();
    if let (Viewpoint::Daemon { is_assumed: true }, Some(source)) = (viewpoint, &config.source) {
        let data_dir = Some(config.data_dir().path().into());
        Config::load_checked(&Location { config: Some(source.path.clone()), data_dir })?;
    }
    if matches!(viewpoint, Viewpoint::Daemon { .. }) {
        refusals.extend(own_refusals(config));
    }
    for table in &config.listen {
        refusals.extend(listener_refusal(table, config.data_dir().path()));
    }
    for refusal in refusals {
        if matches!(viewpoint, Viewpoint::Daemon { .. }) {
            return Err(Error::config(refusal));
        }
        output::warn(&visible(&refusal));
    }
    Ok(())
}

/// Returns the error of a file operation, if it was refused.
fn refusal(action: &str, path: &Path, outcome: io::Result<()>) -> Option<String> {
    let cause = outcome.err().filter(|cause| cause.kind() == io::ErrorKind::PermissionDenied)?;
    Some(Error::file(action, path, &cause).message)
}

/// Tries the folders that the daemon writes to, and the programs that it runs.
fn own_refusals(config: &Config) -> Vec<String> {
    let dir = config.data_dir();
    let mut refusals = Vec::new();
    for folder in [dir.path().into(), dir.segments(), dir.keys(), dir.state(), dir.cursors()] {
        let allowed = access(&folder, Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK);
        refusals.extend(refusal("write to", &folder, allowed.map_err(Into::into)));
    }
    for program in config.alert.iter().filter_map(|alert| alert.program.as_ref()?.first()) {
        let allowed = access(program, Access::EXEC_OK);
        refusals.extend(refusal("run", Path::new(program), allowed.map_err(Into::into)));
    }
    refusals
}

/// Tries what a listener without a socket reads. What is only missing may come later.
fn listener_refusal(table: &Listen, data_folder: &Path) -> Option<String> {
    let name = &table.name;
    if table.kind == Kind::Journal {
        return journal_refusal(table).map(|text| format!("the listener {name} {text}"));
    }
    let mut first_refusal = None;
    for problem in survey_files(table, data_folder) {
        match problem {
            FileProblem::Unreadable(path, cause)
                if cause.kind() == io::ErrorKind::PermissionDenied =>
            {
                first_refusal = first_refusal.or_else(|| refusal("read", &path, Err(cause)));
            }
            // The configuration's own warnings have named it.
            FileProblem::Refused(path, _)
                if table.followed_paths().contains(&path) && !path.is_file() => {}
            _ => output::warn(&visible(&format!("the listener {name} {}", problem.describe()))),
        }
    }
    first_refusal.map(|refused| format!("the listener {name} {refused}"))
}

fn journal_refusal(table: &Listen) -> Option<String> {
    let warn = |text: &str| output::warn(&visible(&format!("the listener {} {text}", table.name)));
    let folders = std::env::var_os("PATH").unwrap_or_default();
    if !std::env::split_paths(&folders).any(|folder| folder.join("journalctl").is_file()) {
        warn("needs journalctl, which is not in the PATH. Install systemd's.");
    }
    let files = table.journal_files();
    if files.is_empty() {
        warn(&table.empty_journal_problem());
    }
    for listed in files {
        let opened = listed.and_then(|path| disk::open_regular(&path).map_err(|it| (path, it)));
        let Err((path, cause)) = opened else { continue };
        let problem = table.journal_problem(&path, &cause);
        if cause.kind() == io::ErrorKind::PermissionDenied {
            return Some(problem);
        }
        warn(&problem);
    }
    None
}
