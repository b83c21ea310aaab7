//! What the Kafka destination and the mirror share: the client's settings, and how a record names
//! its piece.

use std::{error::Error, sync::Mutex};

use rdkafka::{
    ClientConfig, ClientContext,
    client::OAuthToken,
    config::RDKafkaLogLevel,
    error::{KafkaError, RDKafkaErrorCode},
};

use crate::{
    clock,
    config::{forward::Security, values::read_secret},
    runtime::locked,
};

/// The header of a record that holds only part of a run of stored lines. Its value reads `2/3`.
pub const PIECE_HEADER: &str = "sealspool-piece";
/// The client is told that a bearer token lasts this long, which makes it read the file again. The
/// brokers judge when the token really ends.
const TOKEN_LIFETIME_MS: i64 = 60_000;

/// The settings for reaching these brokers. It reads the password anew.
pub fn client_config(brokers: &str, security: Security<'_>) -> Result<ClientConfig, String> {
    let mut config = ClientConfig::new();
    let protocol = match (security.sasl.is_some(), security.tls) {
        (false, false) => "plaintext",
        (false, true) => "ssl",
        (true, false) => "sasl_plaintext",
        (true, true) => "sasl_ssl",
    };
    config
        .set("bootstrap.servers", brokers)
        .set("client.id", "sealspool")
        .set("security.protocol", protocol);
    config.set("socket.keepalive.enable", "true").set("reconnect.backoff.max.ms", "5000");
    // Otherwise a broker may ask for the client's metrics, and get them.
    config.set("enable.metrics.push", "false").set_log_level(RDKafkaLogLevel::Warning);
    // A mistyped or deleted topic would come back with the brokers' default settings.
    config.set("allow.auto.create.topics", "false");
    let files = [("ca", security.ca), ("certificate", security.cert), ("key", security.key)];
    for (name, path) in files {
        if let Some(path) = path {
            config.set(format!("ssl.{name}.location"), path.to_string_lossy());
        }
    }
    if let Some(sasl) = security.sasl {
        config.set("sasl.mechanism", sasl.mechanism.to_uppercase());
        if let (Some(username), Some(path)) = (&sasl.username, &sasl.password_file) {
            config.set("sasl.username", username).set("sasl.password", read_secret(path)?.as_str());
        }
        if let Some(path) = &sasl.token_file {
            // The client hands this value to `read_bearer_token`.
            config.set("sasl.oauthbearer.config", path.to_string_lossy());
        }
    }
    Ok(config)
}

/// Reads the token for SASL OAUTHBEARER from the file that `client_config` named.
pub fn read_bearer_token(path: Option<&str>) -> Result<OAuthToken, Box<dyn Error>> {
    let token = read_secret(path.ok_or("token_file is not set")?.as_ref())?;
    Ok(OAuthToken {
        token: token.as_str().into(),
        principal_name: "sealspool".into(),
        lifetime_ms: clock::now().0 / 1000 + TOKEN_LIFETIME_MS,
    })
}

/// Keeps the client's last error, which says more than the timeout that follows from it.
#[derive(Default)]
pub struct ClientErrors(Mutex<Option<String>>);

impl ClientErrors {
    /// The last error, if one has come since the last call.
    pub fn take(&self) -> Option<String> {
        locked(&self.0).take()
    }

    /// `problem`, with the last error if there is one.
    pub fn explain(&self, problem: &str) -> String {
        match self.take() {
            Some(error) => format!("{problem} ({error})"),
            None => problem.into(),
        }
    }
}

impl ClientContext for ClientErrors {
    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *locked(&self.0) = Some(crate::text::visible(reason).into_owned());
        }
    }
}
