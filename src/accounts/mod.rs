//! Dashboard accounts and API tokens.
//!
//! They live in one private file, which the daemon and the commands both change under a lock. The
//! daemon reads it for each request, so a change or a revocation holds at once. No change is kept
//! unless the log has recorded it first.

mod file;
pub mod password;
mod secret;
mod store;
mod token;
pub mod totp;

pub use file::{change, read};
pub use secret::{Secret, digest};
pub use store::{AccountStore, INVITATION_HOURS, User};
pub use token::Creator;

use crate::{error::Result, store::DataDir};

/// An account that can sign in with a password.
pub struct PasswordAccount {
    pub name: String,
    pub has_second_factor: bool,
}

/// Lists the accounts that have a password. One with only an invitation is left out.
pub fn password_accounts(dir: &DataDir) -> Result<Vec<PasswordAccount>> {
    let users = read(dir)?.users.into_iter().filter(|user| user.password_hash.is_some());
    let accounts = users.map(|user| PasswordAccount {
        has_second_factor: user.second_factor.is_some(),
        name: user.name,
    });
    Ok(accounts.collect())
}
