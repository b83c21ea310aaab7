//! `[[listen]]`.

mod files;
mod journal;
mod multiline;
mod selection;
mod values;

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    path::{Path, PathBuf},
    time::Duration,
};

pub use multiline::Multiline;
use rustls::CertificateError;
pub use selection::Selection;
use serde::Deserialize;
use values::{Account, Mode, Network, Rate};
pub use values::{Charset, Zone, why_zone_is_unknown};

use super::{
    forward::Start,
    section::{Section, ValidationError, invalid},
    values::{Period, Size, check_name, resolve_all},
};
use crate::{
    entry::OWN_LISTENER,
    normalize::{MAX_RECORD_BYTES, Names},
    syslog::{Dialect, Framing},
    tls,
};

/// The socket and protocol on which a listener receives records, or what it follows on this machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    Tcp,
    Tls,
    Udp,
    Relp,
    Unix,
    UnixStream,
    Journal,
    File,
    Auditd,
}

impl Kind {
    /// Returns the kind as the `type` key spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tcp => "tcp",
            Self::Tls => "tls",
            Self::Udp => "udp",
            Self::Relp => "relp",
            Self::Unix => "unix",
            Self::UnixStream => "unix-stream",
            Self::Journal => "journal",
            Self::File => "file",
            Self::Auditd => "auditd",
        }
    }

    /// Whether the listener binds a path instead of a network address.
    pub fn is_unix(self) -> bool {
        matches!(self, Self::Unix | Self::UnixStream)
    }

    /// Whether each record arrives as a datagram, without a connection.
    pub fn is_datagram(self) -> bool {
        matches!(self, Self::Udp | Self::Unix)
    }

    /// Whether senders write to a socket. Any other listener reads by itself, from a saved position.
    pub fn has_socket(self) -> bool {
        !matches!(self, Self::Journal | Self::File | Self::Auditd)
    }

    /// Whether senders connect to it.
    pub fn has_connections(self) -> bool {
        self.has_socket() && !self.is_datagram()
    }

    /// Whether it binds a network address.
    pub fn is_network(self) -> bool {
        self.has_socket() && !self.is_unix()
    }
}

/// A `[[listen]]` table. Once validated, it has only the keys that apply to its kind.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Listen {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Kind,
    pub address: Option<String>,
    pub path: Option<PathBuf>,
    pub paths: Option<Vec<PathBuf>>,
    pub directory: Option<PathBuf>,
    pub start: Option<Start>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub client_ca: Option<PathBuf>,
    pub allowed_subjects: Option<Names>,
    allow: Option<Vec<Network>>,
    proxy_from: Option<Vec<Network>>,
    pub owner: Option<Account>,
    pub group: Option<Account>,
    pub mode: Option<Mode>,
    pub framing: Option<Framing>,
    timezone: Option<Zone>,
    encoding: Option<Charset>,
    relayed: Option<bool>,
    max_size: Option<Size>,
    max_connections: Option<u32>,
    evict_idle_after: Option<Period>,
    rate_limit: Option<Rate>,
    handshake_timeout: Option<Period>,
    receive_buffer: Option<Size>,
    pub keep: Option<Selection>,
    pub drop: Option<Selection>,
    pub multiline: Option<Multiline>,
    pub expect_every: Option<Period>,
}

/// Returns the listeners of a daemon that has no configuration file.
pub fn defaults(data_dir: &Path) -> Vec<Listen> {
    vec![
        Listen { name: "tcp".into(), address: Some("127.0.0.1:5514".into()), ..Listen::default() },
        Listen {
            name: "local".into(),
            kind: Kind::Unix,
            path: Some(data_dir.join("log.sock")),
            ..Listen::default()
        },
    ]
}

impl Listen {
    /// Returns the size in bytes beyond which a record is truncated.
    pub fn max_size(&self) -> usize {
        self.max_size.map_or(64 << 10, |size| size.0 as usize)
    }

    /// Returns how many connections may be open at once.
    pub fn max_connections(&self) -> u32 {
        self.max_connections.unwrap_or(4096)
    }

    /// Whether the table gives `max_connections` itself.
    pub fn sets_max_connections(&self) -> bool {
        self.max_connections.is_some()
    }

    /// Returns how long a connection must have completed no record before it may be closed to make
    /// room for another.
    pub fn evict_idle_after(&self) -> Duration {
        self.evict_idle_after.map_or(Duration::from_secs(30), |period| period.0)
    }

    /// Returns how many records a second each sender may send, if that is limited.
    pub fn rate_limit(&self) -> Option<u32> {
        self.rate_limit.map(|rate| rate.0)
    }

    /// Returns a warning if the listener depends on the machine's time zone, and that is unknown.
    pub fn zone_warning(&self) -> Option<String> {
        let cause = why_zone_is_unknown(&self.dialect().zone)?;
        Some(format!(
            "the listener {} reads times without an offset as UTC: {cause}, or set its timezone",
            self.name
        ))
    }

    /// Returns how long a sender may take over its PROXY header, and over the TLS handshake.
    pub fn handshake_timeout(&self) -> Duration {
        self.handshake_timeout.map_or(Duration::from_secs(10), |period| period.0)
    }

    /// Returns the size in bytes to request for a UDP socket's receive buffer.
    pub fn receive_buffer(&self) -> usize {
        self.receive_buffer.map_or(8 << 20, |size| size.0 as usize)
    }

    /// Returns what the parser assumes about this listener's records, such as their time zone.
    pub fn dialect(&self) -> Dialect {
        let zone = self.timezone.clone().map_or_else(jiff::tz::TimeZone::system, |zone| zone.0);
        Dialect {
            zone,
            encoding: self.encoding.map(|charset| charset.0),
            local: !self.kind.is_network(),
            relayed: self.relayed.unwrap_or(false),
        }
    }

    /// Whether `peer` is on the `allow` list. Without a list, every peer is allowed.
    pub fn allows(&self, peer: IpAddr) -> bool {
        self.allow
            .as_ref()
            .is_none_or(|networks| networks.iter().any(|network| network.0.contains(&peer)))
    }

    /// Whether `peer` is a balancer that must send a PROXY header.
    pub fn is_proxy(&self, peer: IpAddr) -> bool {
        self.proxy_from.iter().flatten().any(|network| network.0.contains(&peer))
    }

    /// Says what a listener without a socket reads.
    pub fn describe_local_input(&self) -> String {
        if self.kind == Kind::Journal { journal::describe(self) } else { files::describe(self) }
    }

    /// Resolves the address to bind, preferring IPv4. This blocks the thread if the host is a name.
    pub fn socket_address(&self) -> Result<SocketAddr, String> {
        let address = self.address.as_deref().unwrap_or_default();
        let found =
            address.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
        found.ok_or_else(|| {
            format!(
                "the host of {address:?} is not known; write an address such as \"127.0.0.1:5514\""
            )
        })
    }

    /// Refuses a key that this type of listener would ignore.
    fn check_keys_apply(&self) -> Result<(), ValidationError> {
        let kind = self.kind;
        let unix = self.kind.is_unix();
        let supports_tls = matches!(kind, Kind::Tls | Kind::Relp);
        let check = |key: &'static str, is_given: bool, applies: bool| {
            if is_given && !applies {
                let kind = kind.name();
                let message =
                    format!("a {kind} listener has no {key}; remove it or change the type");
                return Err(invalid(key, message));
            }
            Ok(())
        };
        check("address", self.address.is_some(), kind.is_network())?;
        check("allow", self.allow.is_some(), kind.is_network())?;
        check("proxy_from", self.proxy_from.is_some(), kind.is_network())?;
        check("path", self.path.is_some(), unix || kind == Kind::Auditd)?;
        check("paths", self.paths.is_some(), kind == Kind::File)?;
        check("directory", self.directory.is_some(), kind == Kind::Journal)?;
        check("start", self.start.is_some(), !kind.has_socket())?;
        check("multiline", self.multiline.is_some(), kind != Kind::Auditd)?;
        check("relayed", self.relayed.is_some(), kind != Kind::Auditd)?;
        check("rate_limit", self.rate_limit.is_some(), kind.has_socket())?;
        check("owner", self.owner.is_some(), unix)?;
        check("group", self.group.is_some(), unix)?;
        check("mode", self.mode.is_some(), unix)?;
        check("cert", self.cert.is_some(), supports_tls)?;
        check("key", self.key.is_some(), supports_tls)?;
        check("client_ca", self.client_ca.is_some(), supports_tls)?;
        check("allowed_subjects", self.allowed_subjects.is_some(), supports_tls)?;
        let has_handshake = supports_tls || (kind == Kind::Tcp && self.proxy_from.is_some());
        check("handshake_timeout", self.handshake_timeout.is_some(), has_handshake)?;
        check("framing", self.framing.is_some(), kind.has_connections() && kind != Kind::Relp)?;
        check("max_connections", self.max_connections.is_some(), kind.has_connections())?;
        check("evict_idle_after", self.evict_idle_after.is_some(), kind.has_connections())?;
        check("receive_buffer", self.receive_buffer.is_some(), kind == Kind::Udp)
    }

    fn check_values(&self) -> Result<(), ValidationError> {
        let wants_tls = self.kind == Kind::Tls
            || self.cert.is_some()
            || self.key.is_some()
            || self.client_ca.is_some();
        let has_port = |address: &String| {
            address
                .rsplit_once(':')
                .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        let outside = |size: Option<Size>, range: std::ops::RangeInclusive<u64>| {
            size.is_some_and(|it| !range.contains(&it.0))
        };
        if [OWN_LISTENER, "api", "import"].contains(&self.name.as_str()) {
            return Err(invalid(
                "name",
                "entries that came by no listener carry this name; choose another",
            ));
        }
        if self.kind.is_unix() && self.path.is_none() {
            return Err(invalid(
                "type",
                "this listener lacks its socket; add path = \"/run/sealspool/log.sock\"",
            ));
        }
        if self.kind.is_network() && !self.address.as_ref().is_some_and(has_port) {
            return Err(invalid(
                "address",
                "this listener needs a host and a port, such as address = \"127.0.0.1:5514\" \
                 or \"[::]:5514\"",
            ));
        }
        if wants_tls && (self.cert.is_none() || self.key.is_none()) {
            return Err(invalid("type", "TLS needs both cert and key; name the PEM files"));
        }
        if self.allowed_subjects.is_some() && self.client_ca.is_none() {
            return Err(invalid(
                "allowed_subjects",
                "subjects can be trusted only from a known authority; add client_ca",
            ));
        }
        if self.allowed_subjects.as_ref().is_some_and(|it| it.0.is_empty()) {
            return Err(invalid(
                "allowed_subjects",
                "an empty list admits nobody; name a subject or remove the key",
            ));
        }
        if self.allow.as_ref().is_some_and(Vec::is_empty) {
            return Err(invalid(
                "allow",
                "an empty list admits nobody; name a network or remove the key",
            ));
        }
        if self.proxy_from.as_ref().is_some_and(Vec::is_empty) {
            return Err(invalid(
                "proxy_from",
                "the list is empty; name a balancer or remove the key",
            ));
        }
        if outside(self.max_size, 64..=MAX_RECORD_BYTES as u64) {
            return Err(invalid("max_size", "max_size is out of range; give 64 bytes to 1MiB"));
        }
        if outside(self.receive_buffer, 1024..=1 << 30) {
            return Err(invalid(
                "receive_buffer",
                "receive_buffer is out of range; give 1KiB to 1GiB",
            ));
        }
        if self.max_connections == Some(0) {
            return Err(invalid("max_connections", "no sender could connect; give 1 or more"));
        }
        Ok(())
    }
}

impl Section for Listen {
    fn validate(&mut self, base: &Path) -> Result<(), ValidationError> {
        check_name(&self.name)?;
        self.check_keys_apply()?;
        self.check_values()?;
        resolve_all(
            base,
            [
                self.path.as_mut(),
                self.cert.as_mut(),
                self.key.as_mut(),
                self.client_ca.as_mut(),
                self.directory.as_mut(),
            ],
        );
        journal::replace_forwarding(self);
        match self.kind {
            Kind::Journal => journal::check(self),
            Kind::File | Kind::Auditd => files::check(self, base),
            _ => Ok(()),
        }
    }

    fn check_files(&self) -> Result<(), ValidationError> {
        if self.address.is_some() {
            self.socket_address().map_err(|message| invalid("address", message))?;
        }
        self.ids()?;
        self.tls()?;
        Ok(())
    }

    fn name(&self) -> Option<&str> {
        Some(&self.name)
    }
}

impl Listen {
    /// Looks up the user id of `owner` and the group id of `group`, in that order.
    pub fn ids(&self) -> Result<(Option<u32>, Option<u32>), ValidationError> {
        let owner = self.owner.as_ref().map(Account::user_id).transpose();
        let owner = owner.map_err(|message| invalid("owner", message))?;
        let group = self.group.as_ref().map(Account::group_id).transpose();
        let group = group.map_err(|message| invalid("group", message))?;
        Ok((owner, group))
    }

    /// Returns the PEM files that `tls` reads.
    pub fn tls_files(&self) -> Vec<&Path> {
        [&self.cert, &self.key, &self.client_ca].into_iter().filter_map(Option::as_deref).collect()
    }

    /// Reads the certificate, its key and the clients' authority, if the listener has them.
    pub fn tls(&self) -> Result<Option<rustls::ServerConfig>, ValidationError> {
        let (Some(cert), Some(key)) = (&self.cert, &self.key) else { return Ok(None) };
        let builder = rustls::ServerConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions();
        let builder = builder.map_err(|cause| invalid("type", cause.to_string()))?;
        let builder = match &self.client_ca {
            Some(path) => {
                let roots =
                    tls::load_roots(path).map_err(|message| invalid("client_ca", message))?;
                let verifier = rustls::server::WebPkiClientVerifier::builder_with_provider(
                    roots.into(),
                    tls::provider(),
                );
                builder.with_client_cert_verifier(
                    verifier.build().map_err(|cause| invalid("client_ca", cause.to_string()))?,
                )
            }
            None => builder.with_no_client_auth(),
        };
        let chain = tls::load_certificates(cert).map_err(|message| invalid("cert", message))?;
        let secret = tls::load_key(key).map_err(|message| invalid("key", message))?;
        let is_outdated = chain.first().is_some_and(tls::predates_x509_v3);
        let mut config = builder.with_single_cert(chain, secret).map_err(|cause| {
            // rustls has no variant of its own for an unsupported certificate version.
            let is_unparsable =
                matches!(cause, rustls::Error::InvalidCertificate(CertificateError::Other(_)));
            let advice = if is_unparsable && is_outdated {
                "the certificate is X.509 version 1; issue it again with a subjectAltName, which \
                 makes it version 3"
            } else {
                "give the key that belongs to the certificate"
            };
            invalid(
                "key",
                format!(
                    "{} and {} are no usable pair ({cause}); {advice}",
                    cert.display(),
                    key.display()
                ),
            )
        })?;
        // A sender that closes with tickets unread resets the connection, which destroys what it
        // had not yet sent.
        config.send_tls13_tickets = 0;
        config.session_storage = std::sync::Arc::new(rustls::server::NoServerSessionStorage {});
        Ok(Some(config))
    }
}
