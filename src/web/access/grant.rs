//! A request's permission, which is checked again for as long as the request lasts.

use std::{sync::Arc, time::Duration};

use axum::{extract::Request, http::HeaderMap};

use super::{
    caller::{Caller, identify},
    roles::Access,
};
use crate::web::{
    app::App,
    connections::{Connection, Protection, Purpose},
    error::{ApiError, ApiResult},
    reply::ReplyWriter,
    shares::Share,
};

/// How soon a reply ends after its session or token has.
pub const RECHECK_INTERVAL: Duration = Duration::from_millis(500);
/// The longest that any reply but a live tail may take to send.
const MAX_DOWNLOAD_TIME: Duration = Duration::from_secs(3600);
/// A client that does not take the end of a broken-off reply in this time is disconnected.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// A request that has been admitted. It counts against its caller until every clone is dropped.
#[derive(Clone)]
pub struct Grant(Arc<Admitted>);

struct Admitted {
    app: Arc<App>,
    caller: Caller,
    access: Access,
    headers: HeaderMap,
    connection: Connection,
    _protection: Protection,
    _share: Share,
}

impl Grant {
    /// Admits the request of a caller who has just been identified, unless they have too many.
    pub fn new(
        app: Arc<App>,
        caller: Caller,
        access: Access,
        request: &Request,
        connection: Connection,
    ) -> ApiResult<Self> {
        let _share =
            app.limits.admit_known(&caller.name, request.uri().query().unwrap_or_default())?;
        let headers = request.headers().clone();
        let _protection = connection.protect(Purpose::KnownCaller);
        let admitted = Admitted { app, caller, access, headers, connection, _protection, _share };
        Ok(Self(Arc::new(admitted)))
    }

    /// The caller as they were when the request began.
    pub fn caller(&self) -> &Caller {
        &self.0.caller
    }

    /// Fails unless the same credentials would still let the same caller make this request.
    pub async fn recheck(&self) -> ApiResult<()> {
        let Admitted { app, caller, access, headers, .. } = &*self.0;
        let current = identify(app, headers, caller.client, access.is_activity()).await?;
        if current.name != caller.name {
            return Err(ApiError::unauthorized("these credentials have ended; sign in again"));
        }
        access.check(&current)
    }

    /// Breaks `reply` off with an error if the permission ends, or if it takes too long.
    pub fn watch_download(&self, reply: &ReplyWriter) {
        let grant = self.clone();
        self.break_off_after(reply, async move {
            let lapse = tokio::time::timeout(MAX_DOWNLOAD_TIME, grant.lapse()).await;
            Err(lapse.unwrap_or_else(|_| ApiError::unavailable("this took more than an hour")))
        });
    }

    /// Ends `reply` if the permission ends. A live tail has no other end, so that is no error.
    pub fn watch_stream(&self, reply: &ReplyWriter) {
        let grant = self.clone();
        self.break_off_after(reply, async move {
            grant.lapse().await;
            Ok(())
        });
    }

    async fn lapse(&self) -> ApiError {
        loop {
            tokio::time::sleep(RECHECK_INTERVAL).await;
            if let Err(error) = self.recheck().await {
                return error;
            }
        }
    }

    fn break_off_after(
        &self,
        reply: &ReplyWriter,
        end: impl Future<Output = ApiResult<()>> + Send + 'static,
    ) {
        let reply = reply.clone();
        let closing = self.0.connection.closing.clone();
        tokio::spawn(async move {
            tokio::select! {
                () = reply.closed() => return,
                end = end => reply.break_off(end),
            }
            if tokio::time::timeout(CLOSE_TIMEOUT, reply.closed()).await.is_err() {
                closing.cancel();
            }
        });
    }
}
