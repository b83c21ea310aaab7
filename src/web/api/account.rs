//! A person's own password and second factor. Changing either ends all of the account's other
//! sessions.

use std::{sync::Arc, time::Instant};

use axum::{Extension, Json, extract::State};
use base64::{Engine, prelude::BASE64_STANDARD};
use qrcode::{QrCode, render::svg};
use serde::Deserialize;
use serde_json::{Value, json};

use super::session::{begin_session, check_password};
use crate::{
    accounts::{AccountStore, password, totp::SecondFactor},
    chain::Hash,
    clock,
    error::{Error, Result},
    web::{
        access::{Caller, Via, sessions::credential_fingerprint},
        app::App,
        error::{ApiError, ApiResult},
        input::Input,
        limits::QUEUE_TIMEOUT,
    },
};

fn session_of(caller: &Caller) -> ApiResult<Hash> {
    match caller.via {
        Via::Session(key) => Ok(key),
        Via::Token | Via::Proxy => {
            Err(ApiError::invalid("this is for a person who signed in here with a password"))
        }
    }
}

/// Asks for the password again, so that an unattended browser cannot take over the account.
async fn change_own(
    app: &Arc<App>,
    caller: &Caller,
    password: String,
    edit: impl FnOnce(&mut AccountStore, &str) -> Result<()> + Send + 'static,
) -> ApiResult {
    let _permit = app.limits.passwords.take(QUEUE_TIMEOUT).await?;
    let checked = check_password(app, &caller.name, password, caller.client).await?;
    let change = move |store: &mut AccountStore| {
        if credential_fingerprint(store.user_mut(&checked.name)?)
            != credential_fingerprint(&checked)
        {
            return Err(Error::usage("the account was changed meanwhile; sign in again"));
        }
        edit(store, &checked.name)?;
        store.user_mut(&checked.name).cloned()
    };
    let user = app.change_accounts(&caller.name, caller.client, change).await?;
    begin_session(app, &user)
}

/// The body of `POST /account/password`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewPassword {
    password: String,
    new_password: String,
}

/// Replaces the caller's password after checking the old one, and begins a new session.
pub async fn change_password(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Input(form): Input<NewPassword>,
) -> ApiResult {
    session_of(&caller)?;
    let set = move |store: &mut AccountStore, name: &str| {
        store.set_password(name, password::hash(&form.new_password)?)
    };
    change_own(&app, &caller, form.password, set).await
}

/// Generates a TOTP secret and its QR code. It stays in the session until it is confirmed.
pub async fn offer_second_factor(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
) -> ApiResult<Json<Value>> {
    let key = session_of(&caller)?;
    let factor = SecondFactor::generate();
    let url = factor
        .url(&caller.name)
        .ok_or_else(|| ApiError::invalid("an authenticator cannot take this account's name"))?;
    if let Some(session) = app.sessions().resume(&key, Instant::now(), &app.settings(), true) {
        session.offered = Some(factor.clone());
    }
    let draw = move || {
        let picture = QrCode::new(&url)
            .map(|code| code.render::<svg::Color<'_>>().build())
            .unwrap_or_default();
        let qr_code = format!("data:image/svg+xml;base64,{}", BASE64_STANDARD.encode(picture));
        Ok(json!({"secret": factor.secret, "url": url, "qrCode": qr_code}))
    };
    Ok(Json(app.limits.short_jobs.run(draw).await?))
}

/// The body of `POST /account/second-factor/confirm`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Confirmation {
    password: String,
    code: String,
}

/// Enables the offered second factor, given the password and a valid code.
pub async fn confirm_second_factor(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Input(form): Input<Confirmation>,
) -> ApiResult {
    let key = session_of(&caller)?;
    let offered = app
        .sessions()
        .resume(&key, Instant::now(), &app.settings(), true)
        .and_then(|it| it.offered.clone());
    let mut factor = offered
        .ok_or_else(|| ApiError::invalid("no second factor is being set up; begin again"))?;
    if !factor.accept(&form.code, clock::now()) {
        return Err(ApiError::invalid(
            "the code is wrong; check that your device's clock is right, and try the next one",
        ));
    }
    change_own(&app, &caller, form.password, |store, name| store.set_second_factor(name, factor))
        .await
}
