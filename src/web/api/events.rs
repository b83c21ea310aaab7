//! Events from applications, answered with their block numbers once they are durable. A post is
//! stored whole or not at all.

use std::sync::Arc;

use axum::{
    Extension, Json,
    body::{Body, HttpBody},
    extract::State,
};
use serde::de::IgnoredAny;
use serde_json::{Value, json, value::RawValue};

use crate::{
    clock,
    entry::{Fields, Micros},
    health::Roster,
    normalize::{MAX_RECORD_BYTES, Source},
    runtime::blocking,
    store::Batch,
    text,
    web::{
        access::Grant,
        app::App,
        error::{ApiError, ApiResult},
        input::BodyReader,
        limits::QUEUE_TIMEOUT,
    },
};

const MAX_BODY_BYTES: usize = 4 << 20;
const MAX_EVENTS: usize = 10_000;
/// A post reserves memory only once it has sent more than this. So a small one never waits for
/// others, and one that stalls early holds nothing.
const SMALL_BODY_BYTES: usize = 32 << 10;

/// Stores the posted events as one batch, and answers once they are durable.
pub async fn add(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
    body: Body,
) -> ApiResult<Json<Value>> {
    app.refuse_if_fleet()?;
    app.check_disk_space()?;
    let size = body
        .size_hint()
        .exact()
        .map_or(MAX_BODY_BYTES, |size| size.min(MAX_BODY_BYTES as u64) as usize);
    let caller = grant.caller();
    let mut body = BodyReader::new(body, MAX_BODY_BYTES);
    let mut _reserved = None;
    if !body.ends_within(SMALL_BODY_BYTES).await? {
        _reserved = Some(app.limits.post(&caller.name, size).await?);
        body.expect_length(size);
    }
    let bytes = body.read_all().await?;
    grant.recheck().await?;
    let normalizing = app.limits.normalizing.take(QUEUE_TIMEOUT).await?;
    app.check_disk_space()?;
    let normalizer = app.normalizer();
    let token = caller.name.strip_prefix("token:").unwrap_or(&caller.name);
    let source = Source::new("api", json!({"peer": caller.client.address, "token": token}));
    let roster = app.context.running.as_ref().map(|it| it.listeners.roster().borrow().clone());
    let normalize = move || -> ApiResult<Batch> {
        let text = text::decode(&bytes)
            .map_err(|line| ApiError::invalid(format!("line {line} is not UTF-8; send UTF-8")))?;
        let mut batch = Batch::default();
        let now = clock::now();
        for event in split(&text)? {
            batch.push(now, |out| normalizer.write_json_event(event, &source, now, out));
        }
        if let Some(roster) = roster.filter(|roster| roster.expects_senders()) {
            note_senders(&batch, &roster, now);
        }
        Ok(batch)
    };
    let batch = blocking(move || Ok(normalize())).await??;
    let store = async {
        let receipt = app.context.log.submit_for_receipt(batch).await?;
        drop(normalizing);
        receipt.durable().await
    };
    let blocks = app.wait_for_log(store).await?.map_err(|error| app.explain(error))?;
    Ok(Json(
        json!({"count": blocks.end - blocks.start, "blockNumbers": blocks.collect::<Vec<_>>()}),
    ))
}

/// Tells the roster of the hosts and applications that the events state.
fn note_senders(batch: &Batch, roster: &Roster, now: Micros) {
    for fields in batch.bodies().filter_map(|body| Fields::read(str::from_utf8(body).ok()?)) {
        roster.note_sender(fields.hostname.as_deref(), fields.app_name.as_deref(), now);
    }
}

/// The objects of a body: one, an array of them, or JSON Lines.
fn split(text: &str) -> ApiResult<Vec<&str>> {
    let refuse = |what: String| ApiError::invalid(format!("{what}; nothing was stored"));
    let malformed = |cause| refuse(format!("the body is not JSON or JSON Lines: {cause}"));
    let too_many = || {
        ApiError::too_large(format!("there are more than {MAX_EVENTS} events; nothing was stored"))
    };
    // A list of every value could be many times the body, so none is made beyond the limit.
    let values: Vec<&RawValue> = if text.trim_start().starts_with('[') {
        if serde_json::from_str::<Vec<IgnoredAny>>(text).map_err(malformed)?.len() > MAX_EVENTS {
            return Err(too_many());
        }
        serde_json::from_str(text).map_err(malformed)?
    } else {
        let lines = serde_json::Deserializer::from_str(text).into_iter().take(MAX_EVENTS + 1);
        lines.collect::<Result<_, _>>().map_err(malformed)?
    };
    if values.is_empty() {
        return Err(refuse(
            "the body holds no event; send an object such as {\"action\": \"user_login\"}".into(),
        ));
    }
    if values.len() > MAX_EVENTS {
        return Err(too_many());
    }
    for (index, value) in values.iter().enumerate() {
        let number = index + 1;
        if !value.get().starts_with('{') {
            return Err(refuse(format!("event {number} is not a JSON object")));
        }
        if value.get().len() > MAX_RECORD_BYTES {
            return Err(ApiError::too_large(format!(
                "event {number} is larger than {MAX_RECORD_BYTES} bytes; nothing was stored"
            )));
        }
    }
    Ok(values.into_iter().map(RawValue::get).collect())
}
