//! Events from applications, answered with their block numbers once they are durable. A post is
//! stored whole or not at all.

use std::sync::Arc;

use axum::{
    Extension, Json,
    body::{Body, HttpBody},
    extract::State,
};
use serde_json::{Value, json, value::RawValue};

use crate::{
    clock,
    normalize::{MAX_RECORD_BYTES, Source},
    runtime::blocking,
    store::Batch,
    text,
    web::{
        access::Caller,
        app::App,
        error::{ApiError, ApiResult},
        input::read_body,
    },
};

const MAX_BODY_BYTES: usize = 4 << 20;
const MAX_EVENTS: usize = 10_000;
/// What a post takes besides its body, so that small ones are bounded in number.
const OVERHEAD_BYTES: usize = 32 << 10;

/// Stores the posted events as one batch, and answers once they are durable.
pub async fn add(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> ApiResult<Json<Value>> {
    app.refuse_if_fleet()?;
    app.check_disk_space()?;
    let size = body
        .size_hint()
        .exact()
        .map_or(MAX_BODY_BYTES, |size| size.min(MAX_BODY_BYTES as u64) as usize);
    let _permit = app.limits.post(size + OVERHEAD_BYTES).await?;
    let bytes = read_body(body, MAX_BODY_BYTES).await?;
    let normalizer = app.normalizer();
    let token = caller.name.strip_prefix("token:").unwrap_or(&caller.name);
    let source = Source::new("api", json!({"peer": caller.client.address, "token": token}));
    let normalize = move || -> ApiResult<Batch> {
        let text = text::decode(&bytes)
            .map_err(|line| ApiError::invalid(format!("line {line} is not UTF-8; send UTF-8")))?;
        let mut batch = Batch::default();
        let now = clock::now();
        for event in split(&text)? {
            batch.push(now, |out| normalizer.write_json_event(event, &source, now, out));
        }
        Ok(batch)
    };
    let batch = blocking(move || Ok(normalize())).await??;
    let blocks = app.context.log.submit_for_receipt(batch).await?.durable().await?;
    Ok(Json(
        json!({"count": blocks.end - blocks.start, "blockNumbers": blocks.collect::<Vec<_>>()}),
    ))
}

/// The objects of a body: one, an array of them, or JSON Lines.
fn split(text: &str) -> ApiResult<Vec<&str>> {
    let refuse = |what: String| ApiError::invalid(format!("{what}; nothing was stored"));
    let malformed = |cause| refuse(format!("the body is not JSON or JSON Lines: {cause}"));
    let values: Vec<&RawValue> = if text.trim_start().starts_with('[') {
        serde_json::from_str(text).map_err(malformed)?
    } else {
        let lines = serde_json::Deserializer::from_str(text).into_iter();
        lines.collect::<Result<_, _>>().map_err(malformed)?
    };
    if values.is_empty() {
        return Err(refuse(
            "the body holds no event; send an object such as {\"action\": \"user_login\"}".into(),
        ));
    }
    if values.len() > MAX_EVENTS {
        return Err(ApiError::too_large(format!(
            "there are more than {MAX_EVENTS} events; nothing was stored"
        )));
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
