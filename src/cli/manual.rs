//! `sealspool manual`: man pages and shell completions, made from the command line's own
//! definition.

use std::{
    fs,
    path::{Path, PathBuf},
};

use clap::Command;
use clap_complete::Shell;

use crate::error::{Exit, FileContext, Result};

const CONFIGURATION_PAGE: &str = include_str!("../../packaging/sealspool.toml.5");
/// Where each shell looks, below `/usr/share`.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/sealspool"),
    (Shell::Zsh, "zsh/site-functions/_sealspool"),
    (Shell::Fish, "fish/vendor_completions.d/sealspool.fish"),
];

#[derive(clap::Args)]
pub struct Args {
    /// A folder laid out like /usr/share, such as /usr/local/share
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

/// Writes the man pages and shell completions for `command` below the given folder.
pub fn run(args: Args, command: Command) -> Result<Exit> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    write_pages(&command, &args.folder.join("man/man1"))?;
    write(&args.folder.join("man/man5/sealspool.toml.5"), CONFIGURATION_PAGE.as_bytes())?;
    for (shell, path) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "sealspool", &mut script);
        write(&args.folder.join(path), &script)?;
    }
    Ok(Exit::Fine)
}

fn write_pages(command: &Command, folder: &Path) -> Result<()> {
    let page = clap_mangen::Man::new(command.clone())
        .source(concat!("sealspool ", env!("CARGO_PKG_VERSION")));
    let path = folder.join(page.get_filename());
    let mut roff = Vec::new();
    page.render(&mut roff).cannot("write", &path)?;
    write(&path, &roff)?;
    for subcommand in command.get_subcommands().filter(|it| !it.is_hide_set()) {
        write_pages(subcommand, folder)?;
    }
    Ok(())
}

fn write(path: &Path, content: &[u8]) -> Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder).cannot("write", path)?;
    }
    fs::write(path, content).cannot("write", path)
}
