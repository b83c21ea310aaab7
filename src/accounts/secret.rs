//! Random secrets: tokens, invitations and session cookies. Only their digests are kept.

use crate::chain::Hash;

/// A random secret. It implements neither `Debug` nor `Display`, so it is not logged by accident.
pub struct Secret(String);

impl Secret {
    /// Generates 256 random bits, which is why a plain digest protects it. `prefix` lets secret
    /// scanners recognise it.
    pub fn new(prefix: &str) -> Self {
        Self(format!("{prefix}{}", faster_hex::hex_string(&rand::random::<[u8; 32]>())))
    }

    /// Returns the secret's text, to be given to its owner.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Returns the hash that is stored in place of the secret.
    pub fn digest(&self) -> Hash {
        digest(&self.0)
    }
}

/// Hashes a presented secret for look-up. Digests need no constant-time comparison, since its
/// timing says nothing about a secret.
pub fn digest(secret: &str) -> Hash {
    Hash::of(secret.as_bytes())
}
