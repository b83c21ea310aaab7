//! Other people's accounts, and API tokens.

use std::sync::Arc;

use axum::{
    Extension, Json,
    extract::{Path, State},
    http::StatusCode,
};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    accounts::{AccountStore, Secret, User},
    clock,
    config::web::Role,
    entry::time::parse_duration,
    web::{
        access::Caller,
        app::App,
        error::{ApiError, ApiResult},
        input::Input,
    },
};

/// Lists the accounts, without their secrets.
pub async fn list_users(State(app): State<Arc<App>>) -> ApiResult<Json<Value>> {
    let users: Vec<_> = app.accounts().await?.users.iter().map(User::summary).collect();
    Ok(Json(json!({"users": users})))
}

/// The body of `POST /users`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    name: String,
    role: Role,
}

fn link(app: &App, secret: &Secret) -> Json<Value> {
    Json(json!({"link": app.settings().invitation_url(app.bound, secret.reveal())}))
}

/// Creates an account, and answers with the one-time link that sets its password.
pub async fn invite_user(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Input(NewUser { name, role }): Input<NewUser>,
) -> ApiResult<(StatusCode, Json<Value>)> {
    let invite = move |store: &mut AccountStore| {
        store.add_user(name.trim(), role, clock::now())?;
        store.invite(name.trim(), clock::now())
    };
    let secret = app.change_accounts(&caller.name, caller.client, invite).await?;
    Ok((StatusCode::CREATED, link(&app, &secret)))
}

/// Nobody demotes, resets or removes themselves here, which keeps the last administrator from being
/// locked out.
async fn other_account(app: &App, caller: &Caller, name: &str) -> ApiResult<String> {
    match app.accounts().await?.user(name) {
        None => Err(ApiError::not_found(format!("there is no account {name:?}"))),
        Some(user) if user.name == caller.name => {
            Err(ApiError::invalid("this is your own account; ask another admin"))
        }
        Some(user) => Ok(user.name.clone()),
    }
}

/// The body of `PATCH /users/{name}`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewRole {
    role: Role,
}

/// Changes another person's role, with effect from their next request.
pub async fn set_role(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Input(NewRole { role }): Input<NewRole>,
) -> ApiResult<StatusCode> {
    let name = other_account(&app, &caller, &name).await?;
    app.change_accounts(&caller.name, caller.client, move |store| store.set_role(&name, role))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Clears another person's password and second factor, and answers with a new one-time link.
pub async fn reset_user(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> ApiResult<Json<Value>> {
    let name = other_account(&app, &caller, &name).await?;
    let invite = move |store: &mut AccountStore| store.invite(&name, clock::now());
    let secret = app.change_accounts(&caller.name, caller.client, invite).await?;
    Ok(link(&app, &secret))
}

/// Deletes another person's account, which ends their sessions and marks the tokens that they made.
pub async fn remove_user(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> ApiResult<StatusCode> {
    let name = other_account(&app, &caller, &name).await?;
    app.change_accounts(&caller.name, caller.client, move |store| store.remove_user(&name)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lists the API tokens, without their secrets.
pub async fn list_tokens(State(app): State<Arc<App>>) -> ApiResult<Json<Value>> {
    let tokens: Vec<_> = app.accounts().await?.tokens.iter().map(|token| token.summary()).collect();
    Ok(Json(json!({"tokens": tokens})))
}

/// The body of `POST /tokens`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewToken {
    name: String,
    role: Role,
    expires_in: Option<String>,
}

/// Creates an API token, and answers with its secret, which is shown only this once.
pub async fn create_token(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Input(NewToken { name, role, expires_in }): Input<NewToken>,
) -> ApiResult<(StatusCode, Json<Value>)> {
    let lifetime =
        expires_in.as_deref().map(parse_duration).transpose().map_err(ApiError::invalid)?;
    let creator = caller.name.clone();
    let create = move |store: &mut AccountStore| {
        store.create_token(name.trim(), role, lifetime, store.creator(&creator), clock::now())
    };
    let secret = app.change_accounts(&caller.name, caller.client, create).await?;
    Ok((StatusCode::CREATED, Json(json!({"token": secret.reveal()}))))
}

/// Deletes an API token, with effect from its next request.
pub async fn revoke_token(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> ApiResult<StatusCode> {
    app.change_accounts(&caller.name, caller.client, move |store| store.revoke_token(&name))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
