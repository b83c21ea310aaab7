//! Finds who is asking: by an API token, by a trusted proxy's word, or by a session's cookie.

use std::time::Instant;

use axum::http::{HeaderMap, header};
use serde_json::json;

use super::{client::Client, sessions::credential_fingerprint, throttle::Key};
use crate::{
    accounts::{AccountStore, digest},
    chain::Hash,
    clock,
    config::web::{Role, Web},
    entry::OwnEvent,
    web::{
        app::App,
        error::{ApiError, ApiResult},
    },
};

const COOKIE: &str = "sealspool_session";

/// How a caller was authenticated.
#[derive(Clone, Copy, PartialEq)]
pub enum Via {
    /// By a session, which the digest of its cookie identifies.
    Session(Hash),
    Token,
    Proxy,
}

/// An authenticated person or program.
#[derive(Clone)]
pub struct Caller {
    /// An account's name, or `token:NAME`.
    pub name: String,
    pub role: Role,
    pub via: Via,
    pub client: Client,
    pub has_second_factor: bool,
    /// `require_mfa` is set and this account has none yet.
    pub needs_second_factor: bool,
}

impl Caller {
    fn new(name: String, role: Role, via: Via, client: Client) -> Self {
        Self { name, role, via, client, has_second_factor: false, needs_second_factor: false }
    }

    /// Names this caller as the event's actor.
    pub fn attribute(&self, event: OwnEvent) -> OwnEvent {
        OwnEvent {
            actor: Some(self.name.clone()),
            ip_address: Some(self.client.address.to_string()),
            ..event
        }
    }
}

/// The `Set-Cookie` value that begins a session or, without a secret, ends it.
pub fn cookie(secret: Option<&str>, web: &Web) -> String {
    let is_secure =
        web.cert.is_some() || web.url.as_ref().is_some_and(|url| url.scheme() == "https");
    let seconds = secret.map_or(0, |_| web.session_lifetime.0.as_secs().max(1));
    let secure = if is_secure { "; Secure" } else { "" };
    format!(
        "{COOKIE}={}; Path=/api/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}",
        secret.unwrap_or_default()
    )
}

/// Authenticates a request by token, proxy header or cookie, in that order. `is_activity` says
/// whether the request keeps a session from going idle.
pub async fn identify(
    app: &App,
    headers: &HeaderMap,
    client: Client,
    is_activity: bool,
) -> ApiResult<Caller> {
    let web = app.settings();
    let store = app.accounts().await?;
    let authorization =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = authorization
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, it)| digest(it.trim()));
    if let Some(token) = token.and_then(|token| store.token(&token, clock::now())) {
        return Ok(Caller::new(format!("token:{}", token.name), token.role, Via::Token, client));
    }
    // A proxy may pass on a bearer token of its own.
    if let Some(name) = proxy_user_name(headers, client, &web) {
        return by_proxy(app, &store, name, client).await;
    }
    if token.is_some() {
        let keys = [Key::tokens_from(client.address)];
        app.check_throttle(&keys)?;
        app.record_failure(&keys, None, client, "the API token is unknown, revoked or expired")
            .await?;
        return Err(ApiError::unauthorized(
            "this token is unknown, revoked or expired; make one with `sealspool token create`",
        ));
    }
    by_cookie(app, &store, headers, client, is_activity).ok_or_else(|| {
        ApiError::unauthorized("sign in, or send the header Authorization: Bearer TOKEN")
    })
}

fn proxy_user_name<'a>(headers: &'a HeaderMap, client: Client, web: &Web) -> Option<&'a str> {
    let header = web.proxy.as_ref().filter(|_| client.through_proxy)?.user_header.as_deref()?;
    // A second header would be the client's own, which the proxy failed to remove.
    let [value] = headers.get_all(header).iter().collect::<Vec<_>>()[..] else { return None };
    str::from_utf8(value.as_bytes())
        .ok()
        .map(str::trim)
        .filter(|name| (1..=256).contains(&name.len()) && !name.starts_with("token:"))
}

async fn by_proxy(
    app: &App,
    store: &AccountStore,
    name: &str,
    client: Client,
) -> ApiResult<Caller> {
    let web = app.settings();
    let account = store.user(name).map(|user| (user.name.as_str(), user.role));
    let default_role = web.proxy.as_ref().and_then(|proxy| proxy.default_role);
    let Some((name, role)) = account.or(default_role.map(|role| (name, role))) else {
        let keys = [Key::name(name)];
        app.check_throttle(&keys)?;
        app.record_failure(
            &keys,
            Some(name),
            client,
            "the proxy names a person who has no account",
        )
        .await?;
        return Err(ApiError::forbidden(format!(
            "{name} has no account here; ask an administrator for one"
        )));
    };
    let caller = Caller::new(name.into(), role, Via::Proxy, client);
    // A visit is kept like a session, only so that its beginning is recorded once.
    let visit = Hash::of(format!("\0proxy {name} {}", client.address).as_bytes());
    if app.sessions().resume(&visit, Instant::now(), &web, true).is_none() {
        let event =
            OwnEvent::new("sso_login", "security", "Signed in to the dashboard through the proxy");
        let event = OwnEvent { success: Some(true), metadata: json!({"role": role}), ..event };
        app.record(caller.attribute(event)).await?;
        app.sessions().begin(visit, name, Hash::ZERO, Instant::now());
    }
    Ok(caller)
}

fn by_cookie(
    app: &App,
    store: &AccountStore,
    headers: &HeaderMap,
    client: Client,
    is_activity: bool,
) -> Option<Caller> {
    let web = app.settings();
    let pairs = headers
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|list| list.as_bytes().split(|byte| *byte == b';'));
    let mut secrets = pairs.filter_map(|pair| {
        str::from_utf8(pair).ok()?.trim().strip_prefix(COOKIE)?.strip_prefix('=')
    });
    let key = digest(secrets.next()?);
    let mut sessions = app.sessions();
    let session = sessions.resume(&key, Instant::now(), &web, is_activity)?;
    let user = store
        .user(&session.name)
        .filter(|user| credential_fingerprint(user) == session.fingerprint)?;
    let has_second_factor = user.second_factor.is_some();
    let caller = Caller::new(user.name.clone(), user.role, Via::Session(key), client);
    Some(Caller {
        has_second_factor,
        needs_second_factor: web.require_mfa && !has_second_factor,
        ..caller
    })
}
