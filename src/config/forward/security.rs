//! How a client proves itself and checks its server. Destinations and the mirror share these keys.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{
    config::{
        section::{ValidationError, invalid},
        values,
    },
    tls::{self, Fingerprint, ServerCheck},
};

/// The credentials with which a Kafka client logs in.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sasl {
    pub mechanism: String,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    /// Holds the bearer token of the mechanism `oauthbearer`. Another program keeps it fresh.
    pub token_file: Option<PathBuf>,
}

impl Sasl {
    /// Makes the relative paths of its files start at `base`.
    pub fn resolve_paths(&mut self, base: &Path) {
        values::resolve_all(base, [self.password_file.as_mut(), self.token_file.as_mut()]);
    }

    fn check(&self) -> Result<(), String> {
        const MECHANISMS: [&str; 4] = ["plain", "scram-sha-256", "scram-sha-512", "oauthbearer"];
        let mechanism = self.mechanism.to_lowercase();
        if !MECHANISMS.contains(&mechanism.as_str()) {
            return Err(format!("unknown mechanism; the choices are {}", MECHANISMS.join(", ")));
        }
        match (mechanism.as_str(), &self.username, &self.password_file, &self.token_file) {
            ("oauthbearer", None, None, Some(_)) => Ok(()),
            ("oauthbearer", ..) => {
                Err("oauthbearer needs token_file, and no username or password_file".into())
            }
            (_, Some(_), Some(_), None) => Ok(()),
            _ => Err(format!("{mechanism} needs username and password_file, and no token_file")),
        }
    }
}

/// The TLS and SASL settings of one outgoing connection.
#[derive(Clone, Copy)]
pub struct Security<'a> {
    pub tls: bool,
    pub ca: Option<&'a Path>,
    pub cert: Option<&'a Path>,
    pub key: Option<&'a Path>,
    pub server_name: Option<&'a str>,
    pub fingerprint: Option<Fingerprint>,
    pub sasl: Option<&'a Sasl>,
}

impl Security<'_> {
    /// Builds the TLS configuration. It reads the files each time, so a renewed certificate needs
    /// no restart.
    pub fn client_config(self) -> Result<rustls::ClientConfig, String> {
        let check = match self.fingerprint {
            Some(fingerprint) => ServerCheck::Pinned(fingerprint),
            None => ServerCheck::Authority { ca: self.ca, name: self.server_name },
        };
        tls::client_config_with(check, self.cert.zip(self.key))
    }

    /// Checks that the settings are consistent, without reading any file.
    pub fn check(self) -> Result<(), ValidationError> {
        if self.cert.is_some() != self.key.is_some() {
            let given = if self.cert.is_some() { "cert" } else { "key" };
            return Err(invalid(
                given,
                "a client certificate needs both cert and key; add the other",
            ));
        }
        if !self.tls && (self.ca.is_some() || self.cert.is_some()) {
            let given = if self.ca.is_some() { "ca" } else { "cert" };
            return Err(invalid(
                given,
                format!("{given} does nothing without TLS; remove it, or turn TLS on"),
            ));
        }
        if self.fingerprint.is_some() && !self.tls {
            let message = "fingerprint does nothing without TLS; remove it, or turn TLS on";
            return Err(invalid("fingerprint", message));
        }
        if self.fingerprint.is_some() && self.ca.is_some() {
            let message =
                "fingerprint alone decides which certificate is accepted; remove it or ca";
            return Err(invalid("fingerprint", message));
        }
        if let Some(sasl) = self.sasl {
            sasl.check().map_err(|message| invalid("sasl", message))?;
        }
        Ok(())
    }

    /// Checks that the certificates, the key and the password can be read.
    pub fn check_files(self) -> Result<(), ValidationError> {
        values::check_ca(self.ca)?;
        if let Some(key) = self.key {
            tls::load_key(key).map_err(|message| invalid("key", message))?;
        }
        if self.cert.is_some() {
            self.client_config().map_err(|message| invalid("cert", message))?;
        }
        if let Some(sasl) = self.sasl
            && let Some(path) = sasl.password_file.as_ref().or(sasl.token_file.as_ref())
        {
            values::read_secret(path).map_err(|message| invalid("sasl", message))?;
        }
        Ok(())
    }
}
