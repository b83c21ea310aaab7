//! Blocking HTTP for S3 and for the services that hand out its credentials.

use std::{io::Read, time::Duration};

use reqwest::blocking::{Client, RequestBuilder, Response};

use super::failure::{Failure, FailureKind};
use crate::{
    config::s3::S3,
    error::{Error, Result},
    http::{self, Proxy},
    tls,
};

/// The timeout for a connection, for a reply, and for each read of its body.
pub const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ERROR_BYTES: usize = 64 << 10;

/// An HTTP client that follows no redirect and takes no proxy from the environment.
#[derive(Clone)]
pub struct Transport {
    pub client: Client,
    proxy: Option<Proxy>,
}

impl Transport {
    /// Builds a client that trusts the configured authorities. It sends no request.
    pub fn new(settings: &S3, proxy: Option<&Proxy>) -> Result<Self> {
        let tls = tls::client_config(settings.ca.as_deref(), None).map_err(Error::config)?;
        let mut builder = Client::builder()
            .use_preconfigured_tls(tls)
            .timeout(TIMEOUT)
            .connect_timeout(TIMEOUT)
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy();
        if let Some(proxy) = proxy {
            builder = builder.proxy(proxy.for_client().map_err(Error::config)?);
        }
        let client = builder.build().map_err(|cause| Error::io(http::explain(cause)))?;
        Ok(Self { client, proxy: proxy.cloned() })
    }

    /// Sends a request that needs `permission`, once. Any status but 2xx is a failure.
    pub fn send(&self, request: RequestBuilder, permission: &str) -> Result<Response, Failure> {
        let reply = request.send().map_err(|error| {
            let kind = if error.is_builder() { FailureKind::Other } else { FailureKind::Transient };
            let way = match &self.proxy {
                Some(proxy) => format!("the proxy {proxy}"),
                None => "the network".into(),
            };
            Failure::new(kind, format!("{}; check the endpoint and {way}", http::explain(error)))
        })?;
        if reply.status().is_success() {
            return Ok(reply);
        }
        let status = reply.status();
        let headers = reply.headers().clone();
        let body = read_body(reply, MAX_ERROR_BYTES).unwrap_or_default();
        Err(Failure::of_reply(status, &headers, &body, permission))
    }
}

/// Reads a whole reply. One over `limit` bytes is a failure.
pub fn read_body(reply: Response, limit: usize) -> Result<Vec<u8>, Failure> {
    let mut body = Vec::new();
    reply.take(limit as u64 + 1).read_to_end(&mut body).map_err(cut)?;
    if body.len() > limit {
        let cause = format!("the reply is larger than {limit} bytes; check what is stored there");
        return Err(Failure::new(FailureKind::Other, cause));
    }
    Ok(body)
}

/// Explains an error in reading a reply's body, without the signed address that it may hold.
pub fn cut(error: std::io::Error) -> Failure {
    let cause = match error.downcast::<reqwest::Error>() {
        Ok(error) => http::explain(error),
        Err(error) => error.to_string(),
    };
    Failure::new(FailureKind::Cut, format!("the reply was cut short ({cause}); check the network"))
}
