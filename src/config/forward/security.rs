//! How a client proves itself and checks its server. Destinations and the mirror share these keys.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{
    config::{
        section::{ValidationError, invalid},
        values,
    },
    tls,
};

/// The credentials with which a Kafka client logs in.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sasl {
    pub mechanism: String,
    pub username: String,
    pub password_file: PathBuf,
}

/// The TLS and SASL settings of one outgoing connection.
#[derive(Clone, Copy)]
pub struct Security<'a> {
    pub tls: bool,
    pub ca: Option<&'a Path>,
    pub cert: Option<&'a Path>,
    pub key: Option<&'a Path>,
    pub sasl: Option<&'a Sasl>,
}

impl Security<'_> {
    /// Builds the TLS configuration. It reads the files each time, so a renewed certificate needs
    /// no restart.
    pub fn client_config(self) -> Result<rustls::ClientConfig, String> {
        tls::client_config(self.ca, self.cert.zip(self.key))
    }

    /// Checks that the settings are consistent, without reading any file.
    pub fn check(self) -> Result<(), ValidationError> {
        const MECHANISMS: [&str; 3] = ["plain", "scram-sha-256", "scram-sha-512"];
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
        if let Some(sasl) = self.sasl
            && !MECHANISMS.contains(&sasl.mechanism.to_lowercase().as_str())
        {
            return Err(invalid(
                "sasl",
                format!("unknown mechanism; the choices are {}", MECHANISMS.join(", ")),
            ));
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
        if let Some(sasl) = self.sasl {
            values::read_secret(&sasl.password_file).map_err(|message| invalid("sasl", message))?;
        }
        Ok(())
    }
}
