//! Accepts a server by the SHA-256 digest of its certificate, whatever that certificate says.
//!
//! It serves certificates that no authority can vouch for, such as the one that Splunk ships with,
//! which has no alternative name and may be of X.509 version 1. The server must still prove that it
//! holds the certificate's key.

use rustls::{
    CertificateError, DigitallySignedStruct, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime},
};
use serde::Deserialize;
use sha2::{Digest, Sha256};

/// The SHA-256 digest of a certificate in DER.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Fingerprint([u8; 32]);

impl TryFrom<String> for Fingerprint {
    type Error = &'static str;

    /// Takes 64 hex digits, with or without colons, after `sha256:` or the label that OpenSSL
    /// prints.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim().to_ascii_lowercase();
        let labels = ["sha256 fingerprint=", "sha256:", "sha-256:"];
        let digits = labels.iter().find_map(|label| text.strip_prefix(label)).unwrap_or(&text);
        let digits = digits.replace(':', "");
        let mut digest = [0; 32];
        if digits.len() != 64 || faster_hex::hex_decode(digits.as_bytes(), &mut digest).is_err() {
            return Err(
                "this is no SHA-256 fingerprint; give the 64 hex digits that `openssl x509 \
                        -noout -fingerprint -sha256` prints",
            );
        }
        Ok(Self(digest))
    }
}

/// Accepts the one certificate that has this fingerprint.
#[derive(Debug)]
pub struct FingerprintVerifier {
    pub fingerprint: Fingerprint,
    pub algorithms: WebPkiSupportedAlgorithms,
}

/// Reads the key with a parser that, unlike that of rustls, takes every version of X.509.
fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate)
        .map_err(|_| CertificateError::BadEncoding)?;
    Ok(parsed.public_key().raw.to_vec().into())
}

impl ServerCertVerifier for FingerprintVerifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let shown: [u8; 32] = Sha256::digest(end_entity).into();
        if shown == self.fingerprint.0 {
            return Ok(ServerCertVerified::assertion());
        }
        Err(Error::General(format!(
            "the receiver's certificate is not the pinned one; its fingerprint is sha256:{}",
            faster_hex::hex_string(&shown)
        )))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2, a scheme leaves the curve open, so it stands for several algorithms.
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        for algorithm in schemes.flat_map(|(_, algorithms)| *algorithms) {
            if key.verify_signature(*algorithm, message, signed.signature()).is_ok() {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
