//! Keeps other sites from using a browser against the dashboard: by DNS rebinding, or by forged
//! requests.

use axum::http::{HeaderMap, StatusCode, header, uri::Authority};
use url::{Host, Url};

use crate::{
    config::web::Web,
    web::error::{ApiError, ApiResult},
};

/// No other site can make a browser send a header of our own without asking first, and we never
/// agree.
const OWN_HEADER: &str = "x-requested-with";

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Refuses an unknown name in `Host`, against DNS rebinding. An IP address cannot be rebound, and
/// always passes.
pub fn check_host(headers: &HeaderMap, web: &Web) -> ApiResult<()> {
    let authority =
        text(headers, header::HOST.as_str()).and_then(|host| host.parse::<Authority>().ok());
    let is_ours = match authority.and_then(|authority| Host::parse(authority.host()).ok()) {
        Some(Host::Domain(name)) => {
            let configured = web
                .hosts
                .iter()
                .map(String::as_str)
                .chain(web.url.as_ref().and_then(Url::host_str));
            configured.chain(["localhost"]).any(|known| known == name.trim_end_matches('.'))
        }
        Some(Host::Ipv4(_) | Host::Ipv6(_)) => true,
        None => false,
    };
    if is_ours {
        return Ok(());
    }
    let cure = "this server does not go by the name in the Host header; if it should, add that \
                name to hosts in [web]";
    Err(ApiError::new(StatusCode::FORBIDDEN, "unknownHost", cure))
}

/// Refuses cross-site request forgery. It applies to requests whose credentials a browser adds by
/// itself.
pub fn check_same_site(headers: &HeaderMap, is_mutation: bool, web: &Web) -> ApiResult<()> {
    let is_ours = |origin: &str| {
        origin.split_once("://").map(|(_, authority)| authority)
            == text(headers, header::HOST.as_str())
            || web.url.as_ref().is_some_and(|url| url.origin().ascii_serialization() == origin)
    };
    let is_foreign = matches!(text(headers, "sec-fetch-site"), Some("cross-site" | "same-site"))
        || text(headers, header::ORIGIN.as_str()).is_some_and(|origin| !is_ours(origin));
    let cause = if is_foreign {
        "this request came from another site; if a proxy changes the Host header, set url in [web]"
    } else if is_mutation && !headers.contains_key(OWN_HEADER) {
        "without an API token, a request that changes something needs the header X-Requested-With"
    } else {
        return Ok(());
    };
    Err(ApiError::new(StatusCode::FORBIDDEN, "crossSite", cause))
}
