//! `[retention]` and `[backup]`: how long events are kept, and where their copies go.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use serde::{Deserialize, Serialize};

use super::{
    section::{Section, ValidationError, invalid},
    values,
};
use crate::chain::policy::{DEFAULT_NOTICE_DAYS, Policy};

/// The longest period that can be configured: a century.
pub(super) const MAX_DAYS: u32 = 36_500;

/// A compliance framework, which supplies default retention periods.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Profile {
    Soc2,
    Gdpr,
    Hipaa,
    PciDss,
}

impl Profile {
    /// Returns the profile as the configuration spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Soc2 => "soc2",
            Self::Gdpr => "gdpr",
            Self::Hipaa => "hipaa",
            Self::PciDss => "pci-dss",
        }
    }

    /// Returns how many days events are kept on this machine, and how many in all, archive
    /// included.
    pub fn days(self) -> (u32, u32) {
        match self {
            Self::Soc2 => (365, 365),
            Self::Gdpr => (730, 730),
            Self::Hipaa => (2190, 2190),
            Self::PciDss => (365, 1095),
        }
    }
}

/// Where an archive or a backup is kept: a folder, or `s3://bucket/prefix`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Target {
    Folder(PathBuf),
    S3 { bucket: String, prefix: String },
}

impl Target {
    fn resolve(&mut self, base: &Path) {
        if let Self::Folder(path) = self {
            values::resolve(base, path);
        }
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let s3 = text.strip_prefix("s3://").map(|rest| rest.split_once('/').unwrap_or((rest, "")));
        match s3 {
            Some((bucket, prefix)) if !bucket.is_empty() => {
                Ok(Self::S3 { bucket: bucket.into(), prefix: prefix.trim_matches('/').into() })
            }
            _ if text.is_empty() || text.contains("://") => {
                Err(format!("{text:?} is no target; give a folder or s3://bucket/prefix"))
            }
            _ => Ok(Self::Folder(text.into())),
        }
    }
}

impl TryFrom<String> for Target {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Target> for String {
    fn from(target: Target) -> Self {
        target.to_string()
    }
}

impl fmt::Display for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(formatter),
            Self::S3 { bucket, prefix } => {
                formatter.write_str(format!("s3://{bucket}/{prefix}").trim_end_matches('/'))
            }
        }
    }
}

/// The `[retention]` table. Validation fills in the periods that come from the profile.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Retention {
    pub profile: Option<Profile>,
    /// After validation: the days on this machine; `None` keeps events for ever.
    pub days: Option<u32>,
    pub archive: Option<Target>,
    /// After validation: the days in all; `None` keeps the archive for ever.
    pub archive_days: Option<u32>,
    pub notice_days: Option<u32>,
}

impl Retention {
    /// Returns the periods in the form in which the log records them.
    pub(super) fn policy(&self) -> Policy {
        Policy {
            days: self.days,
            notice_days: self.notice_days.unwrap_or(DEFAULT_NOTICE_DAYS),
            archive_days: self.archive_days,
        }
    }
}

impl Section for Retention {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        if let Some(archive) = &mut self.archive {
            archive.resolve(base);
        }
        if self.archive.is_none() && self.archive_days.is_some() {
            return Err(invalid(
                "archive_days",
                "archive_days needs an archive; add archive = \"/a/folder\" or \
                 \"s3://bucket/prefix\"",
            ));
        }
        if let Some((local_days, total_days)) = self.profile.map(Profile::days) {
            // Without an archive, this machine is the only place where the whole period can be
            // served.
            let days = *self.days.get_or_insert(if self.archive.is_some() {
                local_days
            } else {
                total_days
            });
            if self.archive.is_some() {
                self.archive_days.get_or_insert(total_days.max(days));
            }
        }
        for (key, days) in [
            ("days", self.days),
            ("archive_days", self.archive_days),
            ("notice_days", self.notice_days),
        ] {
            if days.is_some_and(|days| days > MAX_DAYS) {
                return Err(invalid(
                    key,
                    format!("{key} is out of range; give at most {MAX_DAYS}, or leave it out"),
                ));
            }
        }
        match (self.days, self.archive_days) {
            (None, _) if self.archive.is_some() => Err(invalid(
                "archive",
                "nothing would ever reach the archive; add days or a profile",
            )),
            (Some(days), Some(total_days)) if total_days < days => Err(invalid(
                "archive_days",
                format!(
                    "archive_days counts the days in all, so it must be at least days ({days})"
                ),
            )),
            _ => Ok(()),
        }
    }
}

/// The `[backup]` table, which says where the log is copied to.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Backup {
    pub destination: Target,
}

impl Section for Backup {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        self.destination.resolve(base);
        Ok(())
    }
}
