//! `[[witness]]`: who cosigns this log's checkpoints.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{
    section::{Section, ValidationError, invalid},
    values,
};
use crate::{
    chain::note::{KeyType, VerifierKey},
    http::Proxy,
};

/// A `[[witness]]` table. Once validated, its URL is HTTP or HTTPS and its key is a cosigner's.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Witness {
    pub name: String,
    /// What comes before `/add-checkpoint`.
    pub url: String,
    pub key: VerifierKey,
    pub ca: Option<PathBuf>,
    pub proxy: Option<Proxy>,
}

impl Section for Witness {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        values::check_name(&self.name)?;
        values::resolve_all(base, [self.ca.as_mut()]);
        if !url::Url::parse(&self.url).is_ok_and(|url| matches!(url.scheme(), "http" | "https")) {
            return Err(invalid(
                "url",
                "url is not an HTTP address; write one such as \
                 \"https://witness.example.com:8515\"",
            ));
        }
        if self.key.key_type != KeyType::Cosigner {
            return Err(invalid(
                "key",
                "this is a log's key; give the cosignature key that the witness prints when \
                 it starts",
            ));
        }
        Ok(())
    }

    fn check_files(&self) -> Result<(), ValidationError> {
        values::check_ca(self.ca.as_deref())
    }

    fn name(&self) -> Option<&str> {
        Some(&self.name)
    }
}
