//! Random secrets: tokens, invitations and session cookies. Only their digests are kept.

use crate::chain::Hash;

pub struct Secret(String);

impl Secret {
    /// 256 random bits, which is why a plain digest protects it. `prefix` lets secret scanners know
    /// it.
    pub fn new(prefix: &str) -> Self {
        Self(format!("{prefix}{}", faster_hex::hex_string(&rand::random::<[u8; 32]>())))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    pub fn digest(&self) -> Hash {
        digest(&self.0)
    }
}

/// Digests may be compared in the ordinary way: the time that takes says nothing about a secret.
pub fn digest(secret: &str) -> Hash {
    Hash::of(secret.as_bytes())
}
