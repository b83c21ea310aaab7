//! `[s3]`: how buckets are reached, and how objects are stored in them.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{
    retention::MAX_DAYS,
    section::{Section, ValidationError, invalid},
    values,
};
use crate::http::Proxy;

/// The storage classes whose objects must be restored before they can be read.
const ARCHIVAL_CLASSES: [&str; 2] = ["GLACIER", "DEEP_ARCHIVE"];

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

/// How the service encrypts the objects that it stores.
#[derive(Clone, Copy, PartialEq, Deserialize)]
pub enum Encryption {
    /// With keys that the service manages.
    #[serde(rename = "AES256")]
    Managed,
    #[serde(rename = "aws:kms")]
    Kms,
    /// In two layers, with a key in KMS.
    #[serde(rename = "aws:kms:dsse")]
    KmsDualLayer,
}

impl Encryption {
    /// Returns the method as the S3 API spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Managed => "AES256",
            Self::Kms => "aws:kms",
            Self::KmsDualLayer => "aws:kms:dsse",
        }
    }
}

/// Where an address names the bucket.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UrlStyle {
    /// As in `https://s3.example.com/bucket/key`.
    Path,
    /// As in `https://bucket.s3.example.com/key`.
    VirtualHost,
}

/// The `[s3]` table. What it leaves out comes from the usual `AWS_` environment variables.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct S3 {
    pub endpoint: Option<String>,
    pub region: Option<String>,
    pub url_style: Option<UrlStyle>,
    pub proxy: Option<Proxy>,
    pub profile: Option<String>,
    pub access_key_id: Option<String>,
    pub secret_access_key_file: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    pub object_lock: Option<LockMode>,
    pub object_lock_days: Option<u32>,
    pub server_side_encryption: Option<Encryption>,
    pub kms_key_id: Option<String>,
    pub storage_class: Option<String>,
}

/// Returns the first of these environment variables that is set and not empty.
pub fn env_var(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// Returns the address of one of Amazon's services in a region.
pub fn aws_endpoint(service: &str, region: &str) -> String {
    let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
    format!("https://{service}.{region}.{domain}")
}

impl S3 {
    /// Checks the settings that become headers of each upload.
    fn validate_upload_settings(&self) -> Result<(), ValidationError> {
        for (key, value) in
            [("kms_key_id", &self.kms_key_id), ("storage_class", &self.storage_class)]
        {
            let Some(value) = value else { continue };
            if value.is_empty() || !value.bytes().all(|byte| byte.is_ascii_graphic()) {
                let message = format!("{value:?} cannot be a {key}; write it as the service does");
                return Err(invalid(key, message));
            }
        }
        let uses_kms = self.server_side_encryption.is_some_and(|it| it != Encryption::Managed);
        if self.kms_key_id.is_some() && !uses_kms {
            let message = "kms_key_id needs KMS; add server_side_encryption = \"aws:kms\"";
            return Err(invalid("kms_key_id", message));
        }
        if let Some(class) = &self.storage_class
            && ARCHIVAL_CLASSES.contains(&class.to_uppercase().as_str())
        {
            let message = format!(
                "objects in {class} cannot be read back, verified or erased in; choose a class \
                 that can be read at once, such as GLACIER_IR or STANDARD_IA"
            );
            return Err(invalid("storage_class", message));
        }
        Ok(())
    }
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
        let has_key = self.access_key_id.is_some() || self.secret_access_key_file.is_some();
        if self.profile.is_some() && has_key {
            return Err(invalid("profile", "give either a profile or an access key, not both"));
        }
        self.validate_upload_settings()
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
