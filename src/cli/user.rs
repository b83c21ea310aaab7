//! `sealspool user`.

use std::{
    io::{self, IsTerminal, Read},
    path::PathBuf,
};

use zeroize::Zeroizing;

use super::output;
use crate::{
    accounts::{self, AccountStore, INVITATION_HOURS, Secret, User, password},
    clock,
    config::{Config, Location, web::Role},
    control::{Call, ControlClient, operator},
    entry::OwnEvent,
    error::{Error, Exit, FileContext, Result},
    status,
    store::OpenMode,
    text,
};

const MAX_PASSWORD_FILE_BYTES: u64 = 64 << 10;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make an account, and print a one-time link with which its owner chooses a password
    Invite(NewAccount),
    /// Make an account with a password that you type, or give on standard input or in a file
    Add {
        #[command(flatten)]
        account: NewAccount,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Show the accounts
    List {
        /// Print them as JSON
        #[arg(long)]
        json: bool,
    },
    /// Change what an account may do
    Role {
        /// The account's name
        name: String,
        /// Its new role
        role: Role,
    },
    /// Set an account's password, which ends its sessions
    Password {
        /// The account's name
        name: String,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Take away an account's password and second factor, and print a new one-time link
    Reset {
        /// The account's name
        name: String,
    },
    /// Delete an account and show the tokens that it made; what it did stays in the log
    Remove {
        /// The account's name
        name: String,
    },
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct NewAccount {
    /// The name to sign in with, such as an email address
    name: String,
    /// What the account may do
    #[arg(long, default_value = "viewer")]
    role: Role,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct PasswordSource {
    /// Read the password from this file's first line
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

/// Lists or changes the dashboard's accounts. Each change is recorded in the log.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let now = clock::now();
    let message = match args.action {
        Action::List { json } => {
            list(config, json)?;
            return Ok(Exit::Fine);
        }
        Action::Invite(NewAccount { name, role }) => invitation_link(config, |store| {
            store.add_user(&name, role, now)?;
            store.invite(&name, now)
        })?,
        Action::Reset { name } => invitation_link(config, |store| store.invite(&name, now))?,
        Action::Add { account: NewAccount { name, role }, password } => {
            let hash = password::hash(&password.read()?)?;
            change_accounts(config, |store| {
                store.add_user(&name, role, now)?;
                store.set_password(&name, hash)
            })?;
            format!("{name} can now sign in as {}.", role.name())
        }
        Action::Password { name, password } => {
            let hash = password::hash(&password.read()?)?;
            change_accounts(config, |store| store.set_password(&name, hash))?;
            format!("The password of {name} is set.")
        }
        Action::Role { name, role } => {
            let tokens = change_accounts(config, |store| {
                store.set_role(&name, role)?;
                Ok(if role == Role::Admin { Vec::new() } else { store.tokens_from(&name) })
            })?;
            format!("{name} now has the role {}.{}", role.name(), remaining_tokens(&name, &tokens))
        }
        Action::Remove { name } => remove(config, &name)?,
    };
    output::print_line(&message)?;
    Ok(Exit::Fine)
}

/// Removes an account, and returns a message that names the tokens which it leaves behind.
fn remove(config: &Config, name: &str) -> Result<String> {
    change_accounts(config, |store| {
        let was_admin = store.user_mut(name)?.role == Role::Admin;
        let tokens = store.remove_user(name)?;
        let mut message =
            format!("The account {name} is removed.{}", remaining_tokens(name, &tokens));
        let unknown = store.tokens.iter().filter(|token| token.creator.is_none());
        let unknown: Vec<_> = unknown.map(|token| token.name.as_str()).collect();
        if was_admin && !unknown.is_empty() {
            message += &format!(
                "\nThese tokens do not say who made them: {}. The log does: `sealspool search \
                 --action api_key_created`.",
                unknown.join(", ")
            );
        }
        Ok(message)
    })
}

/// A line about the tokens that an account made, or nothing if there are none.
fn remaining_tokens(account: &str, tokens: &[String]) -> String {
    if tokens.is_empty() {
        return String::new();
    }
    format!(
        "\nThese tokens were made by {account} and are not revoked: {}. End one with `sealspool \
         token revoke NAME`.",
        tokens.join(", ")
    )
}

/// Changes the accounts and records each change in the log, which it begins if there is none yet.
pub(super) fn change_accounts<T>(
    config: &Config,
    edit: impl FnOnce(&mut AccountStore) -> Result<T>,
) -> Result<T> {
    let dir = config.data_dir();
    let is_fleet = config.mirror.is_some()
        || status::dashboard_log(&dir).path().exists()
        || !dir.mirrored()?.is_empty();
    let recorder = if is_fleet {
        let data_dir = Some(status::dashboard_log(&dir).path().into());
        Config::load(&Location { config: None, data_dir })?
    } else {
        config.clone()
    };
    let has_log = recorder.data_dir().segments().exists() || recorder.data_dir().keys().exists();
    let purpose = if has_log { OpenMode::Amend } else { OpenMode::Collect };
    let mut client = ControlClient::open(&recorder, &purpose)?;
    let record = |event| {
        client.call(Call::record(OwnEvent { actor: Some(operator()), ..event }))?;
        Ok(())
    };
    let outcome = accounts::change(&dir, edit, record);
    client.close().and(outcome)
}

fn invitation_link(
    config: &Config,
    invite: impl FnOnce(&mut AccountStore) -> Result<Secret>,
) -> Result<String> {
    let web = config.web.as_ref().filter(|web| web.dashboard).ok_or_else(|| {
        Error::config(
            "this configuration serves no dashboard, so a link would lead nowhere; add a \
             [web] table",
        )
    })?;
    let secret = change_accounts(config, invite)?;
    output::warn(&format!(
        "this link works once, for {INVITATION_HOURS} hours; whoever opens it chooses the password"
    ));
    Ok(web.invitation_url(web.address, secret.reveal()))
}

fn list(config: &Config, as_json: bool) -> Result<()> {
    let users = accounts::read(&config.data_dir())?.users;
    if as_json {
        return output::print_json(&users.iter().map(User::summary).collect::<Vec<_>>());
    }
    if users.is_empty() {
        return output::print_line(
            "There is no account. Make one with `sealspool user invite NAME --role admin`.",
        );
    }
    let width = users.iter().map(|user| user.name.chars().count()).max().unwrap_or(0);
    for user in &users {
        let signs_in = match (&user.password_hash, &user.second_factor) {
            (Some(_), Some(_)) => "password and second factor",
            (Some(_), None) => "password only",
            (None, _) => "no password yet",
        };
        output::print_line(&format!("{:width$}  {:18}  {signs_in}", user.name, user.role.name()))?;
    }
    Ok(())
}

impl PasswordSource {
    fn read(&self) -> Result<Zeroizing<String>> {
        let (source, name): (Box<dyn Read>, _) = match &self.password_file {
            Some(path) => (Box::new(std::fs::File::open(path).cannot("read", path)?), path.clone()),
            None if io::stdin().is_terminal() => return prompt(),
            None => (Box::new(io::stdin()), "standard input".into()),
        };
        let mut bytes = Zeroizing::new(Vec::new());
        source.take(MAX_PASSWORD_FILE_BYTES).read_to_end(&mut bytes).cannot("read", &name)?;
        let text = text::decode(&bytes)
            .map_err(|_| Error::usage("the password is not UTF-8; save it as UTF-8"))?;
        let line = text.split(['\r', '\n']).next().unwrap_or_default();
        if line.trim() != line {
            return Err(Error::usage(
                "the password begins or ends with a space, which nobody would see; take it out",
            ));
        }
        Ok(Zeroizing::new(line.into()))
    }
}

fn prompt() -> Result<Zeroizing<String>> {
    let ask = |question| {
        rpassword::prompt_password(question)
            .map(Zeroizing::new)
            .cannot("read", "the terminal".as_ref())
    };
    let first = ask("Password: ")?;
    let second = ask("The same again: ")?;
    if first == second {
        Ok(first)
    } else {
        Err(Error::usage("the two passwords differ; try again"))
    }
}
