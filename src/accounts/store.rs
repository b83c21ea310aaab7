//! The accounts and tokens, and the rules for changing them. Each change leaves the event that
//! describes it.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Secret,
    token::{Creator, Token},
    totp::SecondFactor,
};
use crate::{
    chain::Hash,
    config::web::Role,
    entry::{Micros, OwnEvent, catalogue::category_of},
    error::{Error, Result},
};

/// How long a one-time link stays valid.
pub const INVITATION_HOURS: i64 = 24;
const MAX_USERS: usize = 1000;
const MAX_TOKENS: usize = 1000;

/// All accounts and tokens, as read from their file. Edits last only if they are made through
/// [`change`](super::change).
#[derive(Default, Serialize, Deserialize)]
pub struct AccountStore {
    pub users: Vec<User>,
    pub tokens: Vec<Token>,
    /// What has been changed since the file was read.
    #[serde(skip)]
    pub(super) events: Vec<OwnEvent>,
}

/// A person's dashboard account.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct User {
    pub name: String,
    pub role: Role,
    pub created_at: Micros,
    pub password_hash: Option<String>,
    pub second_factor: Option<SecondFactor>,
    invitation: Option<Invitation>,
}

/// A one-time link with which a person chooses a password.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Invitation {
    digest: Hash,
    expires_at: Micros,
}

impl User {
    /// Describes it as JSON, without any secret or hash.
    pub fn summary(&self) -> Value {
        json!({
            "name": self.name,
            "role": self.role,
            "createdAt": self.created_at,
            "hasPassword": self.password_hash.is_some(),
            "hasSecondFactor": self.second_factor.is_some(),
            "invitationExpiresAt": self.invitation.as_ref().map(|it| it.expires_at),
        })
    }
}

impl AccountStore {
    /// Finds an account by its name, ignoring letter case.
    pub fn user(&self, name: &str) -> Option<&User> {
        self.users.iter().find(|user| same_name(&user.name, name))
    }

    /// Finds an account to edit, or fails with a message for the user. A direct edit leaves no
    /// event.
    pub fn user_mut(&mut self, name: &str) -> Result<&mut User> {
        let found = self.users.iter_mut().find(|user| same_name(&user.name, name));
        found.ok_or_else(|| {
            Error::usage(format!("there is no account {name:?}; `sealspool user list` shows them"))
        })
    }

    /// Finds the account whose unexpired invitation has this digest.
    pub fn invited(&self, digest: &Hash, now: Micros) -> Option<&User> {
        let is_open = |it: &Invitation| it.digest == *digest && now < it.expires_at;
        self.users.iter().find(|user| user.invitation.as_ref().is_some_and(is_open))
    }

    /// Finds the unexpired token that has this digest.
    pub fn token(&self, digest: &Hash, now: Micros) -> Option<&Token> {
        self.tokens
            .iter()
            .find(|token| token.digest == *digest && token.expires_at.is_none_or(|end| now < end))
    }

    /// Adds an account, which cannot sign in with a password until one is set.
    pub fn add_user(&mut self, name: &str, role: Role, now: Micros) -> Result<()> {
        check_name(name)?;
        check_role(role)?;
        if self.user(name).is_some() {
            return Err(Error::usage(format!(
                "the account {name:?} exists; choose another name, or reset that one"
            )));
        }
        if self.users.len() >= MAX_USERS {
            return Err(Error::usage(format!(
                "there are {MAX_USERS} accounts, which is the limit; remove one"
            )));
        }
        self.users.push(User {
            name: name.into(),
            role,
            created_at: now,
            password_hash: None,
            second_factor: None,
            invitation: None,
        });
        let description = format!("Dashboard account {name} created as {}", role.name());
        self.push_event("user_created", description, json!({"account": name, "role": role}));
        Ok(())
    }

    /// Takes away the password and the second factor, which ends the account's sessions, and gives
    /// a new link's secret.
    pub fn invite(&mut self, name: &str, now: Micros) -> Result<Secret> {
        let user = self.user_mut(name)?;
        let secret = Secret::new("");
        let expires_at = Micros(now.0 + INVITATION_HOURS * 3600 * Micros::SECOND);
        user.invitation = Some(Invitation { digest: secret.digest(), expires_at });
        user.second_factor = None;
        let (action, description) = match user.password_hash.take() {
            Some(_) => (
                "password_reset",
                format!("Password and second factor of dashboard account {name} reset"),
            ),
            None => {
                ("invitation_created", format!("One-time link made for dashboard account {name}"))
            }
        };
        self.push_event(action, description, json!({"account": name, "expiresAt": expires_at}));
        Ok(secret)
    }

    /// Stores a password's hash, and ends any open invitation.
    pub fn set_password(&mut self, name: &str, hash: String) -> Result<()> {
        let user = self.user_mut(name)?;
        user.password_hash = Some(hash);
        user.invitation = None;
        self.push_event(
            "user_password_changed",
            format!("Password of dashboard account {name} set"),
            json!({"account": name}),
        );
        Ok(())
    }

    /// Stores a second factor, in place of any earlier one.
    pub fn set_second_factor(&mut self, name: &str, factor: SecondFactor) -> Result<()> {
        self.user_mut(name)?.second_factor = Some(factor);
        self.push_event(
            "mfa_enabled",
            format!("Second factor of dashboard account {name} set"),
            json!({"account": name}),
        );
        Ok(())
    }

    /// Changes an account's role. The writer role is refused, since it is for tokens.
    pub fn set_role(&mut self, name: &str, role: Role) -> Result<()> {
        check_role(role)?;
        let old = std::mem::replace(&mut self.user_mut(name)?.role, role);
        let description =
            format!("Dashboard account {name} changed from {} to {}", old.name(), role.name());
        self.push_event(
            "role_assigned",
            description,
            json!({"account": name, "role": role, "previousRole": old}),
        );
        Ok(())
    }

    /// Deletes an account, which also ends its sessions. The tokens that go back to it keep
    /// working, since programs may depend on them. They are marked, and their names are returned.
    pub fn remove_user(&mut self, name: &str) -> Result<Vec<String>> {
        let name = self.user_mut(name)?.name.clone();
        self.users.retain(|user| user.name != name);
        let tokens = self.tokens_from(&name);
        for token in self.tokens.iter_mut().filter(|token| tokens.contains(&token.name)) {
            if let Some(creator) = &mut token.creator {
                creator.is_removed = true;
            }
        }
        self.push_event(
            "user_deleted",
            format!("Dashboard account {name} removed"),
            json!({"account": name, "remainingTokens": tokens}),
        );
        Ok(tokens)
    }

    /// The names of the tokens that an account made, itself or through other tokens. Those of an
    /// earlier account with the same name are left out.
    pub fn tokens_from(&self, account: &str) -> Vec<String> {
        let is_theirs = |creator: &Creator| {
            !creator.is_removed && creator.account.as_ref().is_some_and(|it| same_name(it, account))
        };
        let theirs = self.tokens.iter().filter(|it| it.creator.as_ref().is_some_and(is_theirs));
        theirs.map(|token| token.name.clone()).collect()
    }

    /// Describes a caller of the API, an account or `token:NAME`, as the creator of a token.
    pub fn creator(&self, caller: &str) -> Creator {
        let Some(token) = caller.strip_prefix("token:") else {
            return Creator { account: Some(caller.into()), ..Creator::named(caller) };
        };
        let token = self.tokens.iter().find(|it| it.name == token);
        match token.and_then(|token| token.creator.clone()) {
            Some(inherited) => Creator { name: caller.into(), ..inherited },
            None => Creator::named(caller),
        }
    }

    /// Adds a token and returns its secret, which cannot be recovered later.
    pub fn create_token(
        &mut self,
        name: &str,
        role: Role,
        lifetime: Option<Duration>,
        creator: Creator,
        now: Micros,
    ) -> Result<Secret> {
        check_name(name)?;
        if self.tokens.iter().any(|token| same_name(&token.name, name)) {
            return Err(Error::usage(format!(
                "the token {name:?} exists; choose another name, or revoke it first"
            )));
        }
        if self.tokens.len() >= MAX_TOKENS {
            return Err(Error::usage(format!(
                "there are {MAX_TOKENS} tokens, which is the limit; revoke one"
            )));
        }
        let end = |lifetime: Duration| {
            Micros(now.0.saturating_add(lifetime.as_micros().try_into().unwrap_or(i64::MAX)))
        };
        let secret = Secret::new("sealspool_");
        let expires_at = lifetime.map(|lifetime| end(lifetime).min(Micros::MAX));
        self.tokens.push(Token {
            name: name.into(),
            role,
            created_at: now,
            expires_at,
            creator: Some(creator),
            digest: secret.digest(),
        });
        let description = format!("API token {name} created as {}", role.name());
        self.push_event(
            "api_key_created",
            description,
            json!({"token": name, "role": role, "expiresAt": expires_at}),
        );
        Ok(secret)
    }

    /// Deletes a token, so that the next request with it is refused.
    pub fn revoke_token(&mut self, name: &str) -> Result<()> {
        let Some(at) = self.tokens.iter().position(|token| same_name(&token.name, name)) else {
            return Err(Error::usage(format!(
                "there is no token {name:?}; `sealspool token list` shows them"
            )));
        };
        let name = self.tokens.remove(at).name;
        self.push_event(
            "api_key_revoked",
            format!("API token {name} revoked"),
            json!({"token": name}),
        );
        Ok(())
    }

    fn push_event(&mut self, action: &str, description: String, metadata: Value) {
        let event = OwnEvent::new(action, category_of(action).unwrap_or("security"), description);
        self.events.push(OwnEvent { success: Some(true), metadata, ..event });
    }
}

fn same_name(a: &str, b: &str) -> bool {
    a.to_lowercase() == b.to_lowercase()
}

/// A colon is left out, so that no account can pass for `token:NAME` in the log.
fn check_name(name: &str) -> Result<()> {
    let plain = name.chars().all(|c| c.is_alphanumeric() || "-_.@+".contains(c));
    if plain && name.starts_with(char::is_alphanumeric) && name.len() <= 128 {
        return Ok(());
    }
    let cure =
        "begin with a letter or digit, and use at most 128 letters, digits and the signs - _ . @ +";
    Err(Error::usage(format!("{name:?} cannot be a name; {cure}")))
}

fn check_role(role: Role) -> Result<()> {
    match role {
        Role::Writer => {
            Err(Error::usage("writer is a role for programs; make a token for it, not an account"))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_invitation_ends_when_it_is_used_or_a_day_old() {
        let mut store = AccountStore::default();
        store.add_user("Ana", Role::Viewer, Micros(0)).unwrap();
        let link = store.invite("ana", Micros(0)).unwrap().digest();
        assert!(store.invited(&link, Micros(Micros::DAY - 1)).is_some());
        assert!(store.invited(&link, Micros(Micros::DAY)).is_none());
        store.set_password("ANA", "hash".into()).unwrap();
        assert!(store.invited(&link, Micros(0)).is_none());
    }

    #[test]
    fn a_token_ends_when_it_expires() {
        let mut store = AccountStore::default();
        let token = store
            .create_token(
                "ci",
                Role::Writer,
                Some(Duration::from_secs(1)),
                Creator::named("root"),
                Micros(0),
            )
            .unwrap()
            .digest();
        assert!(store.token(&token, Micros(999_999)).is_some());
        assert!(store.token(&token, Micros(1_000_000)).is_none());
    }

    #[test]
    fn names_that_could_mislead_are_refused() {
        for name in ["", "token:ci", "a b", "..", "ana\n", "a/b", "ana\u{202e}"] {
            assert!(check_name(name).is_err(), "{name:?}");
        }
        assert!(check_name("zoë.ng+audit@example.com").is_ok());
    }
}
