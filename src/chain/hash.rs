//! SHA-256 values and the three ways that format 1 uses them.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

use crate::entry::{Kind, Micros};

const FORMAT: u8 = 1;
/// The length of `sha256:<hex>`.
pub(super) const TEXT_LEN: usize = 71;

/// A SHA-256 digest. Its text form is `sha256:<hex>`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    /// The `previousHash` of block 0, and the placeholder for a hash that is unknown.
    pub const ZERO: Self = Self([0; 32]);

    /// Hashes the bytes as they are, with no prefix.
    pub fn of(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    /// Computes `entryHash`, which is also the RFC 6962 leaf hash.
    pub fn of_entry(
        kind: Kind,
        block: u64,
        received_at: Micros,
        previous: &Self,
        body_digest: &Self,
    ) -> Self {
        let mut leaf = [0; 83];
        leaf[1] = FORMAT;
        leaf[2] = kind as u8;
        leaf[3..11].copy_from_slice(&block.to_be_bytes());
        leaf[11..19].copy_from_slice(&received_at.0.to_be_bytes());
        leaf[19..51].copy_from_slice(&previous.0);
        leaf[51..].copy_from_slice(&body_digest.0);
        Self::of(&leaf)
    }

    /// Computes the RFC 6962 inner node above two subtrees.
    pub fn parent(left: &Self, right: &Self) -> Self {
        let mut node = [1; 65];
        node[1..33].copy_from_slice(&left.0);
        node[33..].copy_from_slice(&right.0);
        Self::of(&node)
    }

    /// Formats the hash as `sha256:<hex>` without allocating.
    pub fn text(&self) -> [u8; TEXT_LEN] {
        let mut text = [0; TEXT_LEN];
        text[..7].copy_from_slice(b"sha256:");
        // The buffer has exactly the length needed, which is the only way this can fail.
        let _ = faster_hex::hex_encode(&self.0, &mut text[7..]);
        text
    }

    /// Reads `sha256:<hex>`, in lower case only.
    pub fn parse(text: &str) -> Option<Self> {
        let hex = text.strip_prefix("sha256:").filter(|hex| hex.len() == 64)?;
        let mut hash = Self::ZERO;
        faster_hex::hex_decode(hex.as_bytes(), &mut hash.0).ok()?;
        (hash.text() == text.as_bytes()).then_some(hash)
    }

    /// Returns the 64 lower-case hex digits, without `sha256:`.
    pub fn hex(&self) -> String {
        faster_hex::hex_string(&self.0)
    }

    /// Returns the form that checkpoints and proofs use.
    pub fn base64(&self) -> String {
        BASE64_STANDARD.encode(self.0)
    }

    /// Reads the form that checkpoints and proofs use. It must decode to exactly 32 bytes.
    pub fn parse_base64(text: &str) -> Option<Self> {
        BASE64_STANDARD.decode(text).ok()?.try_into().ok().map(Self)
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "sha256:{}", self.hex())
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Hash {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Hash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?)
            .ok_or_else(|| de::Error::custom("expected sha256:<64 hex digits>"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_known_answer_of_the_format_holds() {
        let received = Micros::parse("2026-01-31T12:00:00.000412Z").unwrap();
        let hash = Hash::of_entry(
            Kind::Event,
            1,
            received,
            &Hash::ZERO,
            &Hash::of(br#"{"action":"user_login"}"#),
        );
        assert_eq!(
            hash.to_string(),
            "sha256:b5d74ea8ef2b58c89b4606c5b9756adbf8bd2faee0d8ef6fa177154af080a9ee"
        );
        assert_eq!(Hash::parse(&hash.to_string()), Some(hash));
        assert_eq!(Hash::parse(&hash.to_string().replace('b', "B")), None);
    }
}
