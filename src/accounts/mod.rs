//! Dashboard accounts and API tokens.
//!
//! They live in one private file, which the daemon and the commands both change under a lock. The
//! daemon reads it for each request, so a change or a revocation holds at once. No change is kept
//! unless the log has recorded it first.

mod book;
mod file;
pub mod password;
mod secret;
pub mod totp;

pub use book::{AccountStore, INVITATION_HOURS, User};
pub use file::{change, read};
pub use secret::{Secret, digest};

use crate::{error::Result, store::DataDir};

/// Each account that can sign in with a password, and whether it has a second factor.
pub fn second_factors(dir: &DataDir) -> Result<Vec<(String, bool)>> {
    let users = read(dir)?.users.into_iter().filter(|user| user.password_hash.is_some());
    Ok(users.map(|user| (user.name, user.second_factor.is_some())).collect())
}
