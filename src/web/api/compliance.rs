//! The compliance check, reports, and the sign-off of reviews.

use std::sync::Arc;

use axum::{
    Extension, Json,
    extract::State,
    http::{StatusCode, header::CONTENT_SECURITY_POLICY},
    response::{Html, IntoResponse},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{entries::within_limits, overview::chain_state};
use crate::{
    clock,
    compliance::{
        self, Assessment, Period, Span, report,
        review::{self, SignOff},
    },
    entry::{
        OwnEvent,
        time::{Edge, parse_point},
    },
    runtime::blocking,
    web::{
        access::Caller,
        app::App,
        error::{ApiError, ApiResult},
        input::Input,
        parameters::Parameters,
    },
};

/// A report is one file with its styles inside. It runs no script, and belongs to no origin.
const REPORT_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox";

/// Checks the set-up against the requested profile, or else the configured one.
pub async fn check(
    State(app): State<Arc<App>>,
    mut parameters: Parameters,
) -> ApiResult<Json<Assessment>> {
    let config = app.context.config();
    let profile =
        parameters.choice("profile")?.unwrap_or_else(|| compliance::default_profile(&config));
    parameters.finish()?;
    let chain_state = chain_state(&app).await?;
    within_limits(&app, Vec::new(), move |_| {
        compliance::check(&config, profile, Some(chain_state), clock::now())
    })
    .await
    .map(Json)
}

/// Lists each kind of review, with what is due and the last sign-off.
pub async fn reviews(State(app): State<Arc<App>>) -> ApiResult<Json<Value>> {
    app.refuse_if_fleet()?;
    let config = app.context.config();
    let reviews =
        within_limits(&app, Vec::new(), move |_| review::reviews(&config, clock::now())).await?;
    Ok(Json(json!({"reviews": reviews})))
}

/// The period that holds `date` or, without one, the last that has ended.
fn span(period: Period, date: Option<&str>) -> ApiResult<Span> {
    let Some(date) = date else { return Ok(period.around(clock::now()).previous()) };
    let time = parse_point(date, Edge::Start, clock::now()).map_err(ApiError::invalid)?;
    Ok(period.around(time))
}

/// The body of `POST /reviews`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Review {
    period: Period,
    date: Option<String>,
    #[serde(default)]
    note: String,
}

/// Records a sign-off. The reviewer is whoever is signed in, so nobody signs in another's name.
pub async fn sign_off(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Input(review): Input<Review>,
) -> ApiResult<(StatusCode, Json<Value>)> {
    app.refuse_if_fleet()?;
    let span = span(review.period, review.date.as_deref())?;
    let dir = app.dir.clone();
    let name = caller.name.clone();
    let sign_off =
        blocking(move || SignOff::new(&dir, span, &name, &name, &review.note, clock::now()))
            .await?;
    let block = app.record(caller.attribute(sign_off.event())).await?;
    Ok((StatusCode::CREATED, Json(json!({"blockNumber": block}))))
}

/// Renders a period's report as HTML, and records that it was read.
pub async fn report(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    mut parameters: Parameters,
) -> ApiResult {
    app.refuse_if_fleet()?;
    let config = app.context.config();
    let period = parameters.choice("period")?.unwrap_or_else(|| review::default_period(&config));
    let span = span(period, parameters.one("date")?.as_deref())?;
    parameters.finish()?;
    let event = OwnEvent::new(
        "audit_reported",
        "system",
        format!("Read the {} report of {}", period.adjective(), span.label),
    );
    let event = OwnEvent { success: Some(true), metadata: json!(span), ..event };
    let page = within_limits(&app, Vec::new(), move |reader| {
        report::compose(reader, &config, &span, clock::now())?.html()
    })
    .await?;
    app.record(caller.attribute(event)).await?;
    Ok(([(CONTENT_SECURITY_POLICY, REPORT_POLICY)], Html(page)).into_response())
}
