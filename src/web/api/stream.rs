//! New entries as server-sent events. They are read from the log's files, so a slow client only
//! falls behind.

use std::{convert::Infallible, ops::ControlFlow, sync::Arc, time::Duration};

use axum::{
    Extension,
    body::Body,
    extract::State,
    http::{HeaderMap, header::CONTENT_TYPE},
    response::IntoResponse,
};
use futures_util::{StreamExt, stream};
use serde_json::json;
use tokio::sync::mpsc;

use super::{open_reader, read_event};
use crate::{
    clock,
    error::Result,
    query::{Limits, Tail},
    runtime::blocking,
    web::{
        access::{Access, Caller, identify},
        app::App,
        error::ApiResult,
        limits::in_background,
        parameters::Parameters,
    },
};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How soon a stream ends after its session or token has. The comment sent then also keeps proxies
/// from hanging up.
const RECHECK_INTERVAL: Duration = Duration::from_secs(2);
const EVENTS_IN_FLIGHT: usize = 32;

/// Streams new matching entries until the client leaves, its access ends or the server stops.
pub async fn follow(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
    mut parameters: Parameters,
) -> ApiResult {
    let filter = parameters.filter(clock::now())?;
    let origins = parameters.all("origins");
    parameters.finish()?;
    let permit = app.limits.stream().await?;
    let event =
        read_event("audit_followed", "Began a live tail".into(), &filter, &origins, json!({}));
    app.record(caller.attribute(event)).await?;
    let opener = app.clone();
    let open = move || -> ApiResult<Tail> {
        Ok(Tail::after(
            open_reader(&opener, &origins, Limits::default())?,
            &opener.dir,
            &origins,
            filter,
        )?)
    };
    let tail = blocking(move || Ok(open())).await??;

    let (sender, mut events) = mpsc::channel(EVENTS_IN_FLIGHT);
    let pumped = sender.clone();
    // It ends when the receiver is dropped, and reports its own failure on the stream.
    drop(in_background(1, move || {
        let _permit = permit;
        pump(tail, &pumped)
            .inspect_err(|error| drop(pumped.blocking_send(notice("failure", &error.message))))
    }));
    let watch = app.stopping.clone().run_until_cancelled_owned(watch_access(
        app,
        caller,
        headers,
        sender.downgrade(),
    ));
    let events =
        stream::poll_fn(move |context| events.poll_recv(context)).take_until(tokio::spawn(watch));
    let body = stream::iter([b": following\n\n".to_vec()]).chain(events).map(Ok::<_, Infallible>);
    Ok((
        [(CONTENT_TYPE.as_str(), "text/event-stream"), ("x-accel-buffering", "no")],
        Body::from_stream(body),
    )
        .into_response())
}

fn notice(event: &str, text: &str) -> Vec<u8> {
    format!("event: {event}\ndata: {}\n\n", json!({"error": text})).into_bytes()
}

/// Sends new entries to `events`. This blocks the thread until the client is gone.
fn pump(mut tail: Tail, events: &mpsc::Sender<Vec<u8>>) -> Result<()> {
    let send = |event| {
        if events.blocking_send(event).is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    while !events.is_closed() {
        let _ = tail.poll(|found| {
            let mut event = b"data: ".to_vec();
            found.write_flat(&mut event);
            // A carriage return would end the line here. In JSON it can only be white space.
            event.retain(|byte| *byte != b'\r');
            event.extend_from_slice(b"\n\n");
            Ok(send(event))
        })?;
        let _ = tail.damage.drain(..).try_for_each(|damage| send(notice("damage", &damage)));
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

/// Returns once the caller may read no longer, or the stream is over.
async fn watch_access(
    app: Arc<App>,
    caller: Caller,
    headers: HeaderMap,
    events: mpsc::WeakSender<Vec<u8>>,
) {
    loop {
        tokio::time::sleep(RECHECK_INTERVAL).await;
        let Some(events) = events.upgrade().filter(|events| !events.is_closed()) else { return };
        let Ok(current) = identify(&app, &headers, caller.client, false).await else { return };
        if !Access::Readers.roles().contains(&current.role) || current.needs_second_factor {
            return;
        }
        // A full channel needs no sign of life.
        let _ = events.try_send(b":\n\n".to_vec());
    }
}
