//! Addresses, signs and sends one request to a bucket.

use std::{io::Read, time::Duration};

use reqwest::blocking::{Body, Response};
use rusty_s3::Method;
use url::Url;

use super::{
    credentials::Provider,
    failure::{Failure, FailureKind},
    listing::Query,
    transport::{TIMEOUT, Transport},
};
use crate::{
    config::s3::{S3, UrlStyle, aws_endpoint, env_var},
    error::{Error, Result},
    store::Segment,
};

/// An upload gets one more second for every so many bytes.
const MIN_UPLOAD_BYTES_PER_SECOND: u64 = 50_000;
const SIGNATURE_SECONDS: u64 = 900;

/// A request before it is signed. It can be sent any number of times.
pub struct Request<'a> {
    pub method: Method,
    /// The object's whole key, or nothing for the bucket itself.
    pub object: String,
    pub query: Query,
    /// Their names are in lower case.
    pub headers: Vec<(&'static str, String)>,
    pub payload: Payload<'a>,
    /// The IAM action that it needs, for the error if that is denied.
    pub permission: &'static str,
}

/// What a request uploads.
#[derive(Clone, Copy)]
pub enum Payload<'a> {
    None,
    Bytes(&'a [u8]),
    /// The first so many bytes of a segment.
    Segment(&'a Segment, u64),
}

/// The address of one bucket, and the credentials for it.
pub struct Client {
    bucket: rusty_s3::Bucket,
    transport: Transport,
    pub credentials: Provider,
}

impl Client {
    /// Builds the client from the settings, or else the AWS environment variables. It sends no
    /// request.
    pub fn new(name: &str, settings: &S3) -> Result<Self> {
        let transport = Transport::new(settings, settings.proxy.as_ref())?;
        let credentials = Provider::choose(settings, &transport)?;
        let region = credentials.region.clone();
        let endpoint = settings
            .endpoint
            .clone()
            .or_else(|| env_var(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]));
        // Other services, and names with dots, usually take the bucket in the path.
        let is_in_host = match settings.url_style {
            Some(style) => style == UrlStyle::VirtualHost,
            None => endpoint.is_none() && !name.contains('.'),
        };
        let style =
            if is_in_host { rusty_s3::UrlStyle::VirtualHost } else { rusty_s3::UrlStyle::Path };
        let endpoint = endpoint.unwrap_or_else(|| aws_endpoint("s3", &region));
        let unusable = |cause: String| {
            Error::config(format!(
                "the bucket {name} at {endpoint} is no usable address ({cause}); correct it in [s3]"
            ))
        };
        let url = Url::parse(&endpoint).map_err(|cause| unusable(cause.to_string()))?;
        if is_in_host && url.domain().is_none() {
            return Err(unusable("url_style \"virtual-host\" needs a host name".into()));
        }
        let bucket = rusty_s3::Bucket::new(url, style, name.to_owned(), region)
            .map_err(|cause| unusable(cause.to_string()))?;
        Ok(Self { bucket, transport, credentials })
    }

    /// The bucket's name.
    pub fn name(&self) -> &str {
        self.bucket.name()
    }

    /// Signs a request with credentials that are valid now, and sends it once.
    pub fn send(&self, request: &Request<'_>) -> Result<Response, Failure> {
        let url = self.sign(request)?;
        let client = &self.transport.client;
        let mut builder = match request.method {
            Method::Head => client.head(url),
            Method::Get => client.get(url),
            Method::Post => client.post(url),
            Method::Put => client.put(url),
            Method::Delete => client.delete(url),
        };
        for (name, value) in &request.headers {
            builder = builder.header(*name, value);
        }
        let upload = match request.payload {
            Payload::None => None,
            Payload::Bytes(bytes) => Some((Body::from(bytes.to_vec()), bytes.len() as u64)),
            Payload::Segment(segment, length) => {
                Some((Body::sized(segment.reopen()?.take(length), length), length))
            }
        };
        if let Some((body, length)) = upload {
            let timeout = TIMEOUT + Duration::from_secs(length / MIN_UPLOAD_BYTES_PER_SECOND);
            builder = builder.timeout(timeout).body(body);
        }
        let sent = self.transport.send(builder, request.permission);
        if sent.as_ref().is_err_and(|failure| failure.kind == FailureKind::Expired) {
            self.credentials.forget();
        }
        sent
    }

    fn sign(&self, request: &Request<'_>) -> Result<Url, Failure> {
        let url = self.url_of(&request.object)?;
        let credentials = self.credentials.current()?;
        Ok(rusty_s3::signing::sign(
            &jiff::Timestamp::now(),
            request.method,
            url,
            &credentials.key_id,
            &credentials.secret,
            credentials.token.as_ref().map(|token| token.as_str()),
            self.bucket.region(),
            SIGNATURE_SECONDS,
            sorted(&request.query).into_iter(),
            sorted(&request.headers).into_iter(),
        ))
    }

    fn url_of(&self, object: &str) -> Result<Url, Failure> {
        if object.is_empty() {
            return Ok(self.bucket.base_url().clone());
        }
        // An address would resolve these, and so name another object.
        if object.split('/').any(|part| matches!(part, "." | "..")) {
            let cause = "no address can name a key with . or .. in it; rename the object";
            return Err(Failure::new(FailureKind::Other, cause));
        }
        Ok(self.bucket.object_url(object))
    }
}

fn sorted<'a>(pairs: &'a [(&'static str, String)]) -> Vec<(&'a str, &'a str)> {
    let mut pairs: Vec<_> = pairs.iter().map(|(name, value)| (*name, value.as_str())).collect();
    pairs.sort_unstable();
    pairs
}
