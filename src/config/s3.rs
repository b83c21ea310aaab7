//! `[s3]`: how buckets are reached, and how objects are stored in them.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{
    retention::MAX_DAYS,
    section::{Section, ValidationError, invalid},
    values,
};

/// The S3 Object Lock mode that uploaded objects are given.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LockMode {
    Governance,
    Compliance,
}

impl LockMode {
    /// Returns the mode as the S3 API spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Governance => "GOVERNANCE",
            Self::Compliance => "COMPLIANCE",
        }
    }
}

/// The `[s3]` table. What it leaves out comes from the usual `AWS_` environment variables.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct S3 {
    pub endpoint: Option<String>,
    pub region: Option<String>,
    pub access_key_id: Option<String>,
    pub secret_access_key_file: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    pub object_lock: Option<LockMode>,
    pub object_lock_days: Option<u32>,
}

impl Section for S3 {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        values::resolve_all(base, [self.secret_access_key_file.as_mut(), self.ca.as_mut()]);
        if let Some(endpoint) = &self.endpoint
            && !url::Url::parse(endpoint).is_ok_and(|url| url.has_host())
        {
            return Err(invalid(
                "endpoint",
                "endpoint is not an address; write one such as \"https://s3.example.com\"",
            ));
        }
        let has_lock_days =
            self.object_lock_days.is_some_and(|days| (1..=MAX_DAYS).contains(&days));
        if self.object_lock.is_some() != has_lock_days {
            return Err(invalid(
                "object_lock",
                format!("give object_lock and object_lock_days (1 to {MAX_DAYS}) together"),
            ));
        }
        Ok(())
    }

    fn check_files(&self) -> Result<(), ValidationError> {
        values::check_ca(self.ca.as_deref())?;
        if let Some(path) = &self.secret_access_key_file {
            values::read_secret(path)
                .map_err(|message| invalid("secret_access_key_file", message))?;
        }
        Ok(())
    }
}
