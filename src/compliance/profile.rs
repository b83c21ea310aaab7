//! Which profile applies, and which review it asks for.

use super::Period;
use crate::config::{Config, retention::Profile};

/// The configured profile, or else the most general one.
pub fn default_profile(config: &Config) -> Profile {
    profile_of(config).unwrap_or(Profile::Soc2)
}

/// The profile that `[retention]` names, if it names one.
pub(super) fn profile_of(config: &Config) -> Option<Profile> {
    config.retention.as_ref()?.profile
}

/// How often the profile requires a signed-off review.
pub(super) fn review_period(profile: Profile) -> Period {
    match profile {
        Profile::PciDss => Period::Day,
        Profile::Hipaa => Period::Month,
        Profile::Soc2 => Period::Quarter,
        Profile::Gdpr => Period::Year,
    }
}
