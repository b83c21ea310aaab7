//! What every HTTP client here shares: proxies, bounded replies and `Retry-After`.

use std::{fmt, time::Duration};

use reqwest::header::{HeaderMap, RETRY_AFTER};
use rustls::ClientConfig;
use serde::Deserialize;

use crate::entry::Micros;

/// The longest `Retry-After` that is obeyed, so that one reply cannot stop a client for days.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// The address of an HTTP proxy. It may hold a user name and a password, which are never shown.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Proxy(url::Url);

impl TryFrom<String> for Proxy {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match url::Url::parse(text.trim()) {
            Ok(url) if matches!(url.scheme(), "http" | "https") && url.has_host() => Ok(Self(url)),
            _ => Err("this is not a proxy's address; write one such as \
                      \"http://proxy.example.com:3128\""
                .into()),
        }
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.origin().ascii_serialization())
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Proxy {
    /// Whether the connection to the proxy itself uses TLS.
    pub fn uses_tls(&self) -> bool {
        self.0.scheme() == "https"
    }

    /// Returns the setting that sends all of a client's requests through this proxy.
    pub fn for_client(&self) -> Result<reqwest::Proxy, String> {
        reqwest::Proxy::all(self.0.clone()).map_err(explain)
    }
}

/// An HTTP client with a deadline on each request. It follows no redirect, which would carry
/// secrets elsewhere, and takes no proxy from the environment.
pub fn client(
    tls: ClientConfig,
    timeout: Duration,
    proxy: Option<&Proxy>,
) -> Result<reqwest::Client, String> {
    builder(tls, timeout, proxy)?.build().map_err(explain)
}

/// An HTTP client like that of `client`, which also returns the cookies that it is given.
pub fn client_with_cookies(
    tls: ClientConfig,
    timeout: Duration,
    proxy: Option<&Proxy>,
) -> Result<reqwest::Client, String> {
    builder(tls, timeout, proxy)?.cookie_store(true).build().map_err(explain)
}

fn builder(
    tls: ClientConfig,
    timeout: Duration,
    proxy: Option<&Proxy>,
) -> Result<reqwest::ClientBuilder, String> {
    let mut builder = reqwest::Client::builder()
        .use_preconfigured_tls(tls)
        .timeout(timeout)
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy();
    if let Some(proxy) = proxy {
        builder = builder.proxy(proxy.for_client()?);
    }
    Ok(builder)
}

/// An HTTP error with its causes and without its URL, which may hold a secret.
pub fn explain(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// Reads a reply's body, refusing one of more than `limit` bytes.
pub async fn read_body(mut response: reqwest::Response, limit: usize) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(explain)? {
        body.extend_from_slice(&chunk);
        if body.len() > limit {
            return Err(format!("the reply is larger than {limit} bytes"));
        }
    }
    Ok(body)
}

/// Returns the wait that a reply's `Retry-After` asks for, in seconds or as a date.
pub fn retry_after(headers: &HeaderMap, now: Micros) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let seconds = match text.parse::<u64>() {
        Ok(seconds) => seconds,
        Err(_) => {
            let date = jiff::fmt::rfc2822::parse(text).ok()?.timestamp();
            u64::try_from(date.as_second() - now.0 / 1_000_000).unwrap_or(0)
        }
    };
    Some(Duration::from_secs(seconds).min(MAX_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_an_hour() {
        // 2015-10-21T07:28:00Z.
        let now = Micros(1_445_412_480_000_000);
        for (text, seconds) in [
            ("30", Some(30)),
            ("999999", Some(3600)),
            ("Wed, 21 Oct 2015 07:28:45 GMT", Some(45)),
            ("Wed, 21 Oct 2015 07:00:00 GMT", Some(0)),
            ("soon", None),
        ] {
            let headers = HeaderMap::from_iter([(RETRY_AFTER, text.parse().unwrap())]);
            assert_eq!(retry_after(&headers, now), seconds.map(Duration::from_secs), "{text}");
        }
    }

    #[test]
    fn a_proxy_never_shows_its_password() {
        let proxy = Proxy::try_from("http://ana:secret@proxy.example.com:3128".to_owned()).unwrap();
        assert_eq!(format!("{proxy:?}"), "http://proxy.example.com:3128");
        assert!(Proxy::try_from("proxy.example.com:3128".to_owned()).is_err());
    }
}
