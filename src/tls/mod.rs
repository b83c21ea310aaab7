//! Certificates and keys from PEM files, and the client side of TLS. Errors are sentences for the
//! operator.

mod fingerprint;
mod pem;
mod pinned;

use std::{path::Path, sync::Arc};

pub use fingerprint::Fingerprint;
use rustls::{
    ClientConfig, RootCertStore,
    client::{WebPkiServerVerifier, danger::ServerCertVerifier},
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
};

use crate::{disk, error::Error};

const MAX_PEM_BYTES: usize = 4 << 20;

/// Returns the cryptography that every TLS client and server here uses.
#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, but the other provider adds minutes to a first \
              build"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn read_pem(what: &str, path: &Path) -> Result<String, String> {
    let bytes = disk::read_required(path, MAX_PEM_BYTES)
        .map_err(|cause| Error::file(&format!("read the {what}"), path, &cause).message)?;
    pem::tidy(&bytes).map_err(|fault| format!("{} {fault}", path.display()))
}

/// Reads all the certificates of a PEM file. It is an error if there are none.
pub fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let pem = read_pem("certificate", path)?;
    if let Some(label) = pem::unreadable_certificate_label(&pem) {
        return Err(format!(
            "{} holds a {label} block, which cannot be used; turn it into plain CERTIFICATE blocks \
             with `openssl x509` or `openssl pkcs7 -print_certs`, or remove it",
            path.display()
        ));
    }
    match CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(format!(
            "{} holds no certificate; give a PEM file with a BEGIN CERTIFICATE block",
            path.display()
        )),
    }
}

/// Whether the certificate is of X.509 version 1 or 2, which rustls refuses.
pub fn predates_x509_v3(certificate: &CertificateDer<'_>) -> bool {
    x509_parser::parse_x509_certificate(certificate)
        .is_ok_and(|(_, parsed)| parsed.version() != x509_parser::x509::X509Version::V3)
}

/// Reads an unencrypted PKCS#8, PKCS#1 or SEC1 private key from a PEM file.
pub fn load_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(read_pem("private key", path)?.as_bytes()).map_err(|_| {
        format!(
            "{} holds no private key that can be read; give a PEM key without a passphrase",
            path.display()
        )
    })
}

/// Reads a PEM file of CA certificates as a set of trust anchors.
pub fn load_roots(path: &Path) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for certificate in load_certificates(path)? {
        roots.add(certificate).map_err(|cause| {
            format!("{} holds an unusable CA certificate ({cause}); issue it again", path.display())
        })?;
    }
    Ok(roots)
}

/// What a client demands of its server's certificate.
#[derive(Clone, Copy)]
pub enum ServerCheck<'a> {
    /// It comes from `ca`, or from the system's roots without one. It is for `name`, or for the
    /// host that is connected to without one.
    Authority { ca: Option<&'a Path>, name: Option<&'a str> },
    /// It has this fingerprint.
    Pinned(Fingerprint),
}

/// Builds a TLS client that trusts only `ca`, or the system's roots without one. `identity` is a
/// client certificate and its key.
pub fn client_config(
    ca: Option<&Path>,
    identity: Option<(&Path, &Path)>,
) -> Result<ClientConfig, String> {
    client_config_with(ServerCheck::Authority { ca, name: None }, identity)
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

fn verifier(check: ServerCheck<'_>) -> Result<Arc<dyn ServerCertVerifier>, String> {
    let (ca, name) = match check {
        ServerCheck::Authority { ca, name } => (ca, name),
        ServerCheck::Pinned(fingerprint) => {
            let algorithms = provider().signature_verification_algorithms;
            return Ok(Arc::new(fingerprint::FingerprintVerifier { fingerprint, algorithms }));
        }
    };
    let (roots, pinned) = match ca {
        Some(ca) => (load_roots(ca)?, load_certificates(ca)?),
        None => (system_roots(), Vec::new()),
    };
    let ca_verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build();
    let ca_verifier = ca_verifier.map_err(|cause| match ca {
        Some(ca) => format!("{} is no usable authority ({cause}); issue it again", ca.display()),
        None => format!("the system has no usable root certificates ({cause}); set ca"),
    })?;
    let name = name.map(|name| ServerName::try_from(name.to_owned())).transpose();
    let name = name.map_err(|_| "server_name is no host name")?;
    Ok(Arc::new(pinned::PinningVerifier { pinned, ca_verifier, name }))
}

/// Builds a TLS client like `client_config`, with any check of the server.
pub fn client_config_with(
    check: ServerCheck<'_>,
    identity: Option<(&Path, &Path)>,
) -> Result<ClientConfig, String> {
    let versions =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = versions.map_err(|cause| cause.to_string())?;
    let builder = match check {
        // A system without roots is no error here, since the client may never need TLS.
        ServerCheck::Authority { ca: None, name: None } => {
            builder.with_root_certificates(system_roots())
        }
        _ => builder.dangerous().with_custom_certificate_verifier(verifier(check)?),
    };
    let Some((certificate, key)) = identity else { return Ok(builder.with_no_client_auth()) };
    builder.with_client_auth_cert(load_certificates(certificate)?, load_key(key)?).map_err(|cause| {
        format!(
            "{} and {} are no usable pair ({cause}); give the key that belongs to the certificate",
            certificate.display(),
            key.display()
        )
    })
}
