//! A certificate authority for one test.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

use super::Site;

pub struct Pki(CertifiedIssuer<'static, KeyPair>);

impl Pki {
    /// Writes the authority's certificate to `<name>.pem`.
    pub fn new(site: &Site, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        site.write(&format!("{name}.pem"), issuer.pem());
        Self(issuer)
    }

    /// Writes `<name>.pem` and `<name>.key` as `openssl req -x509` does: an authority, good for
    /// 127.0.0.1.
    pub fn self_signed(site: &Site, name: &str, last_year: i32) {
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.not_after = rcgen::date_time_ymd(last_year, 12, 31);
        let key = KeyPair::generate().unwrap();
        site.write(&format!("{name}.pem"), params.self_signed(&key).unwrap().pem());
        site.write(&format!("{name}.key"), key.serialize_pem());
    }

    /// For a server that shows `server.pem` and demands a certificate from `ca.pem`.
    pub fn server_config(site: &Site) -> Arc<rustls::ServerConfig> {
        #[expect(deprecated, reason = "the provider that the product uses")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(site.path("ca.pem")).unwrap()).unwrap();
        let clients = rustls::server::WebPkiClientVerifier::builder_with_provider(
            roots.into(),
            provider.clone(),
        );
        let builder = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap();
        let chain = vec![CertificateDer::from_pem_file(site.path("server.pem")).unwrap()];
        let key = PrivateKeyDer::from_pem_file(site.path("server.key")).unwrap();
        Arc::new(
            builder
                .with_client_cert_verifier(clients.build().unwrap())
                .with_single_cert(chain, key)
                .unwrap(),
        )
    }

    /// Writes `<name>.pem` and `<name>.key`, with the subject `CN=<name>`, good for localhost and
    /// 127.0.0.1.
    pub fn issue(&self, site: &Site, name: &str) {
        let mut params =
            CertificateParams::new(["localhost".to_owned(), "127.0.0.1".to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        let key = KeyPair::generate().unwrap();
        site.write(&format!("{name}.pem"), params.signed_by(&key, &self.0).unwrap().pem());
        site.write(&format!("{name}.key"), key.serialize_pem());
    }
}
