//! `[mirror]`: the Kafka topic that `sealspool mirror` reads, and the logs that it trusts.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;

use super::{
    forward::{self, Sasl, Security},
    section::{Section, ValidationError, invalid},
    values::{self, Period},
};

/// The `[mirror]` table. Once validated, it has trust files or trusts logs on first sight.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(
    not(feature = "kafka"),
    expect(dead_code, reason = "every build checks the table, and only some use it")
)]
pub struct Mirror {
    /// Names this mirror's own log, so that several can share a folder.
    pub name: Option<String>,
    pub brokers: String,
    pub topic: String,
    #[serde(default = "default_group")]
    pub group: String,
    /// Trust files, and folders of them.
    #[serde(default)]
    pub trust: Vec<PathBuf>,
    #[serde(default)]
    pub trust_on_first_sight: bool,
    #[serde(default = "default_silence_after")]
    pub silence_after: Period,
    #[serde(default = "default_session_timeout")]
    pub session_timeout: Period,
    tls: Option<bool>,
    ca: Option<PathBuf>,
    cert: Option<PathBuf>,
    key: Option<PathBuf>,
    sasl: Option<Sasl>,
}

fn default_group() -> String {
    "sealspool-mirror".into()
}

/// Two default key epochs, and time to spare.
fn default_silence_after() -> Period {
    Period(Duration::from_secs(35 * 60))
}

fn default_session_timeout() -> Period {
    Period(Duration::from_secs(30))
}

impl Mirror {
    /// Returns the TLS and SASL settings. Naming a CA or a certificate turns TLS on by default.
    pub fn security(&self) -> Security<'_> {
        let ca = self.ca.as_deref();
        let cert = self.cert.as_deref();
        let key = self.key.as_deref();
        Security {
            tls: self.tls.unwrap_or(ca.is_some() || cert.is_some()),
            ca,
            cert,
            key,
            server_name: None,
            fingerprint: None,
            sasl: self.sasl.as_ref(),
        }
    }
}

impl Section for Mirror {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        if let Some(name) = &self.name {
            values::check_name(name)?;
        }
        values::resolve_all(base, [self.ca.as_mut(), self.cert.as_mut(), self.key.as_mut()]);
        if let Some(sasl) = &mut self.sasl {
            sasl.resolve_paths(base);
        }
        for path in &mut self.trust {
            values::resolve(base, path);
        }
        forward::check_brokers(&self.brokers).map_err(|advice| invalid("brokers", advice))?;
        forward::check_topic(&self.topic)?;
        if self.group.is_empty() {
            return Err(invalid(
                "group",
                "group is empty; name the consumer group, or leave this key out",
            ));
        }
        if !(1..=300).contains(&self.session_timeout.0.as_secs()) {
            return Err(invalid(
                "session_timeout",
                "session_timeout is out of range; give 1s to 5m",
            ));
        }
        if self.trust.is_empty() && !self.trust_on_first_sight {
            let advice =
                "set trust to a folder of `sealspool trust` files, or trust_on_first_sight = true";
            return Err(invalid("trust", format!("the mirror would trust no log; {advice}")));
        }
        self.security().check()
    }

    fn check_files(&self) -> Result<(), ValidationError> {
        if !cfg!(feature = "kafka") {
            return Err(invalid("brokers", forward::NO_KAFKA));
        }
        super::trust::read_all(&self.trust).map_err(|error| invalid("trust", error.message))?;
        self.security().check_files()
    }
}
