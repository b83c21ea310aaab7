//! One set of credentials, and the forms in which services and programs hand them out.

use serde::Deserialize;
use zeroize::Zeroizing;

use crate::{entry::Micros, object_storage::s3::xml};

/// An access key. A temporary one has a token and an end.
#[derive(Clone)]
pub struct Credentials {
    pub key_id: String,
    pub secret: Zeroizing<String>,
    pub token: Option<Zeroizing<String>>,
    pub expires_at: Option<Micros>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct JsonCredentials {
    access_key_id: String,
    secret_access_key: String,
    #[serde(alias = "SessionToken")]
    token: Option<String>,
    expiration: Option<jiff::Timestamp>,
}

impl Credentials {
    /// Makes credentials that have no known end.
    pub fn new(key_id: String, secret: String, token: Option<String>) -> Self {
        Self { key_id, secret: secret.into(), token: token.map(Zeroizing::new), expires_at: None }
    }

    /// Reads what a container's or an instance's endpoint, or a `credential_process`, gives.
    pub fn from_json(body: &[u8]) -> Option<Self> {
        let given: JsonCredentials = serde_json::from_slice(body).ok()?;
        let lasting = Self::new(given.access_key_id, given.secret_access_key, given.token);
        Some(Self { expires_at: given.expiration.map(Micros::from), ..lasting })
    }

    /// Reads a reply of STS.
    pub fn from_xml(body: &[u8]) -> Option<Self> {
        let key_id = xml::find(body, "AccessKeyId")?;
        let secret = xml::find(body, "SecretAccessKey")?;
        let expires_at = Some(Micros::parse(&xml::find(body, "Expiration")?)?);
        Some(Self { expires_at, ..Self::new(key_id, secret, xml::find(body, "SessionToken")) })
    }
}
