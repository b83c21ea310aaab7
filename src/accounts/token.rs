//! An API token as it is stored, and who made it.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{chain::Hash, config::web::Role, entry::Micros};

/// An API token. Only the digest of its secret is kept.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Token {
    pub name: String,
    pub role: Role,
    pub created_at: Micros,
    pub expires_at: Option<Micros>,
    /// `None` if the release that made the token did not keep this.
    pub creator: Option<Creator>,
    pub(super) digest: Hash,
}

/// Who made a token.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Creator {
    /// As the log names them: an account, `token:NAME`, or the operator who ran the command.
    pub name: String,
    /// The account that made the token, itself or through other tokens.
    pub account: Option<String>,
    /// Whether that account has been removed since. A new account of its name does not undo this.
    pub is_removed: bool,
}

impl Creator {
    /// A creator behind whom no account is known.
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), account: None, is_removed: false }
    }
}

impl Token {
    /// Describes it as JSON, without any secret or hash.
    pub fn summary(&self) -> Value {
        let creator = self.creator.as_ref();
        json!({
            "name": self.name,
            "role": self.role,
            "createdAt": self.created_at,
            "expiresAt": self.expires_at,
            "createdBy": creator.map(|creator| &creator.name),
            "creatorAccount": creator.and_then(|creator| creator.account.as_ref()),
            "isCreatorRemoved": creator.is_some_and(|creator| creator.is_removed),
        })
    }
}
