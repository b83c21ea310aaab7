//! The four severities of an entry.

use std::str::FromStr;

/// How serious an entry is. The variants are ordered from least to most severe.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    #[default]
    Info,
    Warning,
    Error,
    Critical,
}

impl Severity {
    /// Every severity, from least to most severe.
    pub const ALL: [Self; 4] = [Self::Info, Self::Warning, Self::Error, Self::Critical];

    /// Returns the severity as entries and filters spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Error => "error",
            Self::Critical => "critical",
        }
    }

    /// Looks a severity up by its name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|severity| severity.name().eq_ignore_ascii_case(name))
    }

    /// Maps syslog's eight levels, of which 0 is the most severe, to the four severities.
    pub fn from_syslog_level(level: u8) -> Self {
        match level {
            0..=2 => Self::Critical,
            3 => Self::Error,
            4 => Self::Warning,
            _ => Self::Info,
        }
    }
}

impl FromStr for Severity {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::named(name).ok_or_else(|| {
            format!("{name:?} is not a severity; use info, warning, error or critical")
        })
    }
}
