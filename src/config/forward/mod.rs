//! `[[forward]]`: where entries go, and in what form.

mod choices;
mod security;
mod shape;
mod table;
mod warnings;

use std::path::Path;

#[cfg(feature = "kafka")]
pub use choices::Compression;
pub use choices::{Framing, Start, Transport};
pub use security::{Sasl, Security};
pub use shape::Shape;
pub use table::Forward;

use super::{
    section::{Section, ValidationError, invalid},
    values,
};
use crate::{clock, http::Proxy};

impl Forward {
    /// A key that would do nothing is refused: whoever wrote it relies on it.
    fn check_keys_apply(&self) -> Result<(), ValidationError> {
        use Transport::*;
        let encrypted = &[Tls, Relp, Hec, Kafka][..];
        let check = |key: &'static str, is_given: bool, transports: &[Transport]| {
            if !is_given || transports.contains(&self.transport) {
                return Ok(());
            }
            let types = transports.iter().map(|it| it.name()).collect::<Vec<_>>().join(" or ");
            let own = self.transport.name();
            let message =
                format!("{key} does nothing for type {own}; remove it, or use type {types}");
            Err(invalid(key, message))
        };
        check("framing", self.framing.is_some(), &[Tcp, Tls])?;
        check("resend_window", self.resend_window.is_some(), &[Tcp, Tls])?;
        check("tls", self.tls.is_some(), &[Relp, Kafka])?;
        check("ca", self.ca.is_some(), encrypted)?;
        check("cert", self.cert.is_some(), encrypted)?;
        check("key", self.key.is_some(), encrypted)?;
        check("server_name", self.server_name.is_some(), &[Tls, Relp, Hec])?;
        check("fingerprint", self.fingerprint.is_some(), &[Tls, Relp, Hec])?;
        check("proxy", self.proxy.is_some(), &[Hec])?;
        check("compression", self.compression.is_some(), &[Kafka])?;
        check("token_file", self.token_file.is_some(), &[Hec])?;
        check("indexer_ack", self.indexer_ack, &[Hec])?;
        check("ack_timeout", self.ack_timeout.is_some(), &[Hec])?;
        check("index", self.index.is_some(), &[Hec])?;
        check("source", self.source.is_some(), &[Hec])?;
        check("sourcetype", self.sourcetype.is_some(), &[Hec])?;
        check("topic", self.topic.is_some(), &[Kafka])?;
        check("sasl", self.sasl.is_some(), &[Kafka])
    }

    fn check_address(&self, address: &str) -> Result<(), String> {
        match self.transport {
            Transport::Hec => hec_url(address).map(drop),
            Transport::Kafka => check_brokers(address),
            _ => host_of(address).map(drop),
        }
    }
}

impl Section for Forward {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        values::check_name(&self.name)?;
        let paths =
            [self.ca.as_mut(), self.cert.as_mut(), self.key.as_mut(), self.token_file.as_mut()];
        values::resolve_all(base, paths);
        if let Some(sasl) = &mut self.sasl {
            sasl.resolve_paths(base);
        }
        self.check_keys_apply()?;
        for (at, address) in self.addresses().into_iter().enumerate() {
            let key = if at == 0 { "address" } else { "failover" };
            self.check_address(address).map_err(|message| invalid(key, message))?;
        }
        self.filter.compile(clock::now()).map_err(|message| invalid("filter", message))?;
        self.security().check()?;
        if let Some(name) = &self.server_name
            && rustls::pki_types::ServerName::try_from(name.as_str()).is_err()
        {
            return Err(invalid(
                "server_name",
                "server_name is no host name; give the one in the certificate",
            ));
        }
        if self.proxy.as_ref().is_some_and(Proxy::uses_tls)
            && (self.fingerprint.is_some() || self.server_name.is_some())
        {
            let message = "fingerprint and server_name would also be demanded of an https proxy; \
                           give its http address, through which TLS is tunnelled";
            return Err(invalid("proxy", message));
        }
        if self.transport == Transport::Hec && self.token_file.is_none() {
            return Err(invalid(
                "type",
                "type hec needs token_file; name a file that holds the HEC token",
            ));
        }
        if self.transport == Transport::Kafka {
            check_topic(self.topic.as_deref().unwrap_or_default())?;
        }
        self.check_shape()
    }

    fn check_files(&self) -> Result<(), ValidationError> {
        if self.transport == Transport::Kafka && !cfg!(feature = "kafka") {
            return Err(invalid("type", NO_KAFKA));
        }
        if let Some(path) = &self.token_file {
            read_token(path).map_err(|message| invalid("token_file", message))?;
        }
        self.security().check_files()
    }

    fn name(&self) -> Option<&str> {
        Some(&self.name)
    }
}

/// The error message for a Kafka setting in a build without the `kafka` feature.
pub const NO_KAFKA: &str = "this sealspool was built without Kafka; install the package, or build \
                            with `cargo build --release --features kafka`";

/// Returns the host of `host:port`, without the brackets of an IPv6 address.
pub fn host_of(address: &str) -> Result<&str, String> {
    let is_name = |host: &str| {
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    if let Some((host, port)) = address.rsplit_once(':')
        && port.parse::<u16>().is_ok_and(|port| port > 0)
        && (is_name(host) || address.parse::<std::net::SocketAddr>().is_ok())
    {
        return Ok(host.trim_matches(['[', ']']));
    }
    let message = "this is not a host and a port; write it like \"siem.example.com:6514\" or \
                   \"[2001:db8::1]:514\"";
    Err(message.into())
}

/// Checks that `brokers` is a comma-separated list of `host:port`.
pub fn check_brokers(brokers: &str) -> Result<(), String> {
    for broker in brokers.split(',') {
        host_of(broker.trim())?;
    }
    Ok(())
}

/// Checks that `topic` is a name that Kafka accepts.
pub fn check_topic(topic: &str) -> Result<(), ValidationError> {
    let legal = topic.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    if legal && (1..250).contains(&topic.len()) {
        return Ok(());
    }
    Err(invalid(
        "topic",
        "Kafka needs a topic; name one of letters, digits, dashes, dots or underscores",
    ))
}

/// Returns the URL of a Splunk HTTP Event Collector, ending in `/services/collector/`. The address
/// may be given with or without that path and its scheme.
pub fn hec_url(address: &str) -> Result<url::Url, String> {
    let scheme = if address.contains("://") { "" } else { "https://" };
    let plain = |url: &url::Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
    };
    let mut url = url::Url::parse(&format!("{scheme}{address}"))
        .ok()
        .filter(|url| plain(url) && url.query().is_none())
        .ok_or(
            "this is not the collector's URL; write it like \
             \"https://splunk.example.com:8088\", with no secret",
        )?;
    let prefix =
        url.path().split("/services/collector").next().unwrap_or_default().trim_end_matches('/');
    url.set_path(&format!("{prefix}/services/collector/"));
    Ok(url)
}

/// Reads a HEC token from a file and returns its `Authorization` header, marked as sensitive.
pub fn read_token(path: &Path) -> Result<reqwest::header::HeaderValue, String> {
    let token = values::read_secret(path)?;
    let header = format!("Splunk {}", token.strip_prefix("Splunk ").unwrap_or(&token));
    let mut header = reqwest::header::HeaderValue::from_str(&header).map_err(|_| {
        format!("{} holds more than a token; put it there alone, on one line", path.display())
    })?;
    header.set_sensitive(true);
    Ok(header)
}
