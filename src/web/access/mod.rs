//! Who is asking, and whether they may. Every route but the probes passes through here.

mod caller;
mod client;
mod origin;
pub mod sessions;
pub mod throttle;

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderValue, Method},
    middleware::Next,
    response::Response,
};
pub use caller::{Caller, Via, cookie, identify};
pub use client::Client;
use serde_json::json;

use super::{
    app::App,
    error::{ApiError, ApiResult},
};
use crate::{
    config::web::Role,
    entry::{OwnEvent, Severity},
};

/// Only the page's own files run, and no string can become markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
     img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
     frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const SAFE_HEADERS: [(&str, &str); 7] = [
    ("content-security-policy", CONTENT_POLICY),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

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
}

/// Adds the security headers to a response. A header that the handler has set stays.
pub async fn add_safe_headers(mut response: Response) -> Response {
    for (name, value) in SAFE_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// Refuses a request for an unknown host name before it reaches any route.
pub async fn check_host(State(app): State<Arc<App>>, request: Request, next: Next) -> ApiResult {
    origin::check_host(request.headers(), &app.settings())?;
    Ok(next.run(request).await)
}

/// Lets a request through to its handler, which finds the `Client` and the `Caller` among its
/// extensions.
pub async fn guard(
    State((app, access)): State<(Arc<App>, Access)>,
    mut request: Request,
    next: Next,
) -> ApiResult {
    let settings = app.settings();
    let is_mutation = !matches!(*request.method(), Method::GET | Method::HEAD);
    let client = Client::of(&request, &settings);
    if access != Access::Open {
        let is_activity = access != Access::Watchers;
        let caller = identify(&app, request.headers(), client, is_activity).await?;
        if caller.via != Via::Token {
            origin::check_same_site(request.headers(), is_mutation, &settings)?;
        }
        let route = format!("{} {:.200}", request.method(), request.uri().path());
        authorize(&app, &caller, access, route).await?;
        request.extensions_mut().insert(caller);
    } else {
        origin::check_same_site(request.headers(), is_mutation, &settings)?;
    }
    request.extensions_mut().insert(client);
    if !is_mutation {
        return Ok(next.run(request).await);
    }
    // On a task of its own, so that hanging up cannot part an act from its record.
    tokio::spawn(next.run(request))
        .await
        .map_err(|_| ApiError::unavailable("the collector is stopping"))
}

async fn authorize(app: &App, caller: &Caller, access: Access, route: String) -> ApiResult<()> {
    let error = if !access.roles().contains(&caller.role) {
        let roles: Vec<_> = access.roles().iter().map(|role| role.name()).collect();
        ApiError::forbidden(format!(
            "the role {} may not do this; it takes {}",
            caller.role.name(),
            roles.join(" or ")
        ))
    } else if caller.needs_second_factor && access != Access::Known {
        ApiError::forbidden("a second factor is required here; set one up on the dashboard first")
    } else {
        return Ok(());
    };
    let event = OwnEvent::new("access_denied", "security", format!("Refused {route}"));
    let metadata = json!({"route": route, "role": caller.role});
    let event = OwnEvent { severity: Severity::Warning, success: Some(false), metadata, ..event };
    app.record(caller.attribute(event)).await?;
    Err(error)
}
