//! A certificate authority for one test.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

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

    /// Writes `<name>.pem` and `<name>.key`, with the subject `CN=<name>`, good for localhost and 127.0.0.1.
    pub fn issue(&self, site: &Site, name: &str) {
        let mut params = CertificateParams::new(["localhost".to_owned(), "127.0.0.1".to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        let key = KeyPair::generate().unwrap();
        site.write(&format!("{name}.pem"), params.signed_by(&key, &self.0).unwrap().pem());
        site.write(&format!("{name}.key"), key.serialize_pem());
    }
}
