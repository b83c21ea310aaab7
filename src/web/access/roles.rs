//! Which roles may call which routes.

use super::caller::Caller;
use crate::{
    config::web::Role,
    web::error::{ApiError, ApiResult},
};

/// Whom a route serves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    /// Signing in, which needs no login.
    Open,
    /// Whoever is known, even a person who has yet to set up a required second factor.
    Known,
    Readers,
    /// Readers, for what the page asks by itself. It does not keep a session from going idle.
    Watchers,
    Officers,
    Admins,
    Writers,
}

impl Access {
    /// The roles that may call a route with this access.
    pub fn roles(self) -> &'static [Role] {
        use Role::{Admin, ComplianceOfficer, Viewer, Writer};
        match self {
            Self::Open | Self::Known => &[Viewer, ComplianceOfficer, Admin, Writer],
            Self::Readers | Self::Watchers => &[Viewer, ComplianceOfficer, Admin],
            Self::Officers => &[ComplianceOfficer, Admin],
            Self::Admins => &[Admin],
            Self::Writers => &[Writer],
        }
    }

    /// Whether a request keeps its session from going idle.
    pub fn is_activity(self) -> bool {
        self != Self::Watchers
    }

    /// Fails with 403 unless `caller` may call a route with this access.
    pub fn check(self, caller: &Caller) -> ApiResult<()> {
        if !self.roles().contains(&caller.role) {
            let roles: Vec<_> = self.roles().iter().map(|role| role.name()).collect();
            return Err(ApiError::forbidden(format!(
                "the role {} may not do this; it takes {}",
                caller.role.name(),
                roles.join(" or ")
            )));
        }
        if caller.needs_second_factor && self != Self::Known {
            return Err(ApiError::forbidden(
                "a second factor is required here; set one up on the dashboard first",
            ));
        }
        Ok(())
    }
}
