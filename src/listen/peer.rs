//! Who a sender is, as far as the kernel, TLS and a listed balancer can vouch for it.

pub mod proxy_header;

use std::{fmt, net::SocketAddr};

// Not rustix, whose type for credentials cannot hold a pid of 0.
use nix::sys::socket::{getsockopt, sockopt};
use proxy_header::Refusal;
use serde_json::json;
use socket2::Socket;
use x509_parser::{
    extensions::GeneralName,
    objects::{oid_registry, oid2abbrev},
    prelude::FromDer,
};

use crate::{
    chain::Hash,
    config::listen::Listen,
    normalize::{Names, Source},
};

/// A sender's identity. Nothing in it comes from the sender's messages.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Peer {
    /// Behind a balancer, this is the client's address.
    pub address: Option<SocketAddr>,
    /// The balancer that sent a PROXY header.
    pub proxy: Option<SocketAddr>,
    pub credentials: Option<Credentials>,
    pub certificate: Option<Certificate>,
}

/// The process at the other end of a Unix socket, as the kernel reports it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Credentials {
    pub uid: u32,
    pub gid: u32,
    /// `None` for a process in another PID namespace, as in another container of the pod.
    pub pid: Option<i32>,
}

/// The names in a client certificate that TLS has verified.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Certificate {
    pub subject: String,
    /// Its common names and its DNS, e-mail and URI alternative names.
    names: Vec<String>,
    /// Each part of the subject, such as `CN=web1`.
    attributes: Vec<String>,
}

impl Peer {
    /// Describes this sender as it is recorded in each of its entries.
    pub fn source(&self, listener: &str) -> Source {
        let details = json!({
            "peer": self.address,
            "proxy": self.proxy,
            "uid": self.credentials.map(|it| it.uid),
            "gid": self.credentials.map(|it| it.gid),
            "pid": self.credentials.and_then(|it| it.pid),
            "subject": self.certificate.as_ref().map(|it| &it.subject),
        });
        Source::new(listener, details)
    }

    /// Whether the socket's other end is in `proxy_from`, and so must send a PROXY header.
    #[inline]
    pub fn must_send_proxy_header(&self, table: &Listen) -> bool {
        self.proxy.or(self.address).is_some_and(|address| table.is_proxy(address.ip()))
    }

    /// Makes the sender so far the balancer, and `client` the sender. If the header names no
    /// client, the balancer is both.
    pub fn set_client(&mut self, client: Option<SocketAddr>) {
        self.proxy = self.address;
        self.address = client.map(canonical).or(self.address);
    }

    /// Whether a balancer speaks for itself, as it does in a health check.
    pub fn is_balancer_itself(&self) -> bool {
        self.proxy.zip(self.address).is_some_and(|(proxy, client)| proxy.ip() == client.ip())
    }

    /// Says what is wrong if this sender's input begins with a PROXY header that is not read.
    pub fn refusal_of_unexpected_header(&self) -> Refusal {
        let can_be_listed = self.address.is_some() && self.proxy.is_none();
        if can_be_listed { Refusal::Unlisted } else { Refusal::Misplaced }
    }

    /// Whether `allow` admits this sender. A Unix sender has no address, and always passes.
    pub fn has_allowed_address(&self, table: &Listen) -> bool {
        self.address.is_none_or(|address| table.allows(address.ip()))
    }

    /// Whether `allowed_subjects` admits this sender. Without that setting all pass.
    pub fn has_allowed_subject(&self, table: &Listen) -> bool {
        let Some(allowed) = &table.allowed_subjects else { return true };
        self.certificate.as_ref().is_some_and(|certificate| certificate.matches_one_of(allowed))
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.address, self.credentials) {
            (Some(address), _) => match self.proxy.filter(|proxy| *proxy != address) {
                Some(proxy) => write!(formatter, "{address} (through {proxy})"),
                None => write!(formatter, "{address}"),
            },
            (_, Some(credentials)) => write!(formatter, "a process of user {}", credentials.uid),
            _ => formatter.write_str("a local process"),
        }
    }
}

/// Turns an IPv4-mapped IPv6 address into IPv4, so that a sender is shown and allowed by the same
/// address on either kind of socket.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

impl Credentials {
    /// Takes the kernel's values, in which a pid of 0 means unknown.
    pub fn new(uid: u32, gid: u32, pid: i32) -> Self {
        Self { uid, gid, pid: Some(pid).filter(|pid| *pid > 0) }
    }

    /// Asks the kernel which process connected a Unix stream socket.
    pub fn of_stream(socket: &Socket) -> Option<Self> {
        let found = getsockopt(socket, sockopt::PeerCredentials).ok()?;
        Some(Self::new(found.uid(), found.gid(), found.pid()))
    }
}

impl Certificate {
    /// Extracts the names from a DER certificate, without verifying it.
    pub fn read(der: &[u8]) -> Option<Self> {
        let (_, certificate) = x509_parser::certificate::X509Certificate::from_der(der).ok()?;
        let common = certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok());
        let extension = certificate.subject_alternative_name().ok().flatten();
        let alternative =
            extension.iter().flat_map(|it| &it.value.general_names).filter_map(|name| match name {
                GeneralName::DNSName(name)
                | GeneralName::RFC822Name(name)
                | GeneralName::URI(name) => Some(*name),
                _ => None,
            });
        let names = common.chain(alternative).map(String::from).collect();
        let attributes = certificate.subject().iter_attributes().filter_map(|attribute| {
            let key = oid2abbrev(attribute.attr_type(), oid_registry()).ok()?;
            Some(format!("{key}={}", attribute.as_str().ok()?))
        });
        Some(Self {
            subject: certificate.subject().to_string(),
            names,
            attributes: attributes.collect(),
        })
    }

    /// Hashes the subject and the names, which stay the same when the certificate is renewed.
    pub fn digest_of_names(&self) -> Hash {
        Hash::of(format!("{}\n{}", self.subject, self.names.join("\n")).as_bytes())
    }

    fn matches_one_of(&self, allowed: &Names) -> bool {
        allowed.0.iter().any(|wanted| self.matches(wanted))
    }

    /// An allowed subject with `=` is a list of attributes that the certificate must all have. Any
    /// other is a name.
    fn matches(&self, wanted: &str) -> bool {
        if !wanted.contains('=') {
            return matches_any(wanted.trim().into(), &self.names);
        }
        // Tools print `CN=a, O=b`, `O = b, CN = a` and `/O=b/CN=a`.
        let (wanted, separator) = match wanted.strip_prefix('/') {
            Some(rest) => (rest, '/'),
            None => (wanted, ','),
        };
        let tidy = |part: &str| part.split('=').map(str::trim).collect::<Vec<_>>().join("=");
        self.subject == wanted
            || wanted.split(separator).all(|part| matches_any(tidy(part), &self.attributes))
    }
}

fn matches_any(pattern: String, values: &[String]) -> bool {
    let pattern = Names(vec![pattern]);
    values.iter().any(|value| pattern.admit(value))
}
