//! C2SP signed notes, checkpoints and cosignatures, with Ed25519 keys.

use std::{fmt, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signature, Signer as _, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use super::{Hash, line::MAX_BLOCKS};

/// A longer note is refused. It leaves room for 16 post-quantum cosignatures.
pub const MAX_NOTE_BYTES: usize = 64 << 10;
const MAX_SIGNATURES: usize = 100;

/// The kind of a key. The number is the type byte of the signed-note format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    Log = 1,
    /// A witness's key, whose signatures also state a time.
    Cosigner = 4,
}

/// Whether `name` can be an origin and the name of a key.
pub fn is_key_name(name: &str) -> bool {
    (1..=255).contains(&name.len())
        && !name.contains(|c: char| c == '+' || c.is_whitespace() || c.is_control())
}

/// A public key, written `name+id+base64`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct VerifierKey {
    pub name: String,
    pub key_type: KeyType,
    id: [u8; 4],
    key: VerifyingKey,
}

impl VerifierKey {
    fn new(name: &str, key_type: KeyType, key: VerifyingKey) -> Self {
        let [a, b, c, d, ..] =
            Hash::of(&[name.as_bytes(), &[b'\n', key_type as u8], key.as_bytes()].concat()).0;
        Self { name: name.into(), key_type, id: [a, b, c, d], key }
    }

    /// The 32 bytes of the key in hex, which can name a file.
    pub fn hex(&self) -> String {
        faster_hex::hex_string(self.key.as_bytes())
    }

    fn accepts(&self, text: &str, payload: &[u8]) -> bool {
        let check = |message: &str, signature| {
            Signature::from_slice(signature)
                .is_ok_and(|it| self.key.verify_strict(message.as_bytes(), &it).is_ok())
        };
        match (self.key_type, payload.split_first_chunk()) {
            (KeyType::Cosigner, Some((time, signature))) => {
                check(&cosigned(u64::from_be_bytes(*time), text), signature)
            }
            (KeyType::Cosigner, None) => false,
            (KeyType::Log, _) => check(text, payload),
        }
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key =
            BASE64_STANDARD.encode([&[self.key_type as u8][..], self.key.as_bytes()].concat());
        write!(formatter, "{}+{}+{key}", self.name, faster_hex::hex_string(&self.id))
    }
}

impl FromStr for VerifierKey {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let read = || {
            // Base64 may hold a plus sign too, so only the first two divide.
            let (name, rest) = text.split_once('+').filter(|(name, _)| is_key_name(name))?;
            let bytes = BASE64_STANDARD.decode(rest.split_once('+')?.1).ok()?;
            let (type_byte, key) = bytes.split_first()?;
            let key_type =
                [KeyType::Log, KeyType::Cosigner].into_iter().find(|it| *it as u8 == *type_byte)?;
            let key = Self::new(name, key_type, VerifyingKey::try_from(key).ok()?);
            let is_canonical = key.to_string() == text;
            is_canonical.then_some(key)
        };
        read().ok_or_else(|| {
            "not an Ed25519 verifier key; copy the whole of it, in the form name+id+base64".into()
        })
    }
}

impl TryFrom<String> for VerifierKey {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<VerifierKey> for String {
    fn from(key: VerifierKey) -> Self {
        key.to_string()
    }
}

fn cosigned(unix_seconds: u64, text: &str) -> String {
    format!("cosignature/v1\ntime {unix_seconds}\n{text}")
}

/// A private key. Dropping it wipes it from memory.
pub struct Signer {
    pub public: VerifierKey,
    secret: Box<SigningKey>,
}

impl Signer {
    /// Derives the key pair from `seed`. The same seed always gives the same key.
    pub fn new(name: &str, key_type: KeyType, seed: &[u8; 32]) -> Self {
        let secret = Box::new(SigningKey::from_bytes(seed));
        Self { public: VerifierKey::new(name, key_type, secret.verifying_key()), secret }
    }

    fn line(&self, prefix: &[u8], message: &str) -> String {
        let payload =
            [&self.public.id[..], prefix, &self.secret.sign(message.as_bytes()).to_bytes()]
                .concat();
        format!("\u{2014} {} {}\n", self.public.name, BASE64_STANDARD.encode(payload))
    }

    /// A witness's signature line for a note's text.
    pub fn cosign(&self, text: &str, unix_seconds: u64) -> String {
        self.line(&unix_seconds.to_be_bytes(), &cosigned(unix_seconds, text))
    }
}

/// What a note says about one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signed {
    Good,
    Bad,
    Absent,
}

/// A checkpoint note whose form has been checked, but not yet its signatures.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    pub origin: String,
    pub size: u64,
    pub root: Hash,
    /// The whole note, unchanged.
    pub note: String,
    text_len: usize,
}

impl Checkpoint {
    /// Makes a checkpoint with one signature line for each signer, in the order given.
    pub fn sign(origin: &str, size: u64, root: Hash, signers: &[&Signer]) -> Self {
        let text = format!("{origin}\n{size}\n{}\n", root.base64());
        let signatures: String = signers.iter().map(|signer| signer.line(&[], &text)).collect();
        Self {
            origin: origin.into(),
            size,
            root,
            text_len: text.len(),
            note: format!("{text}\n{signatures}"),
        }
    }

    /// Returns `None` if the note is malformed or too large. No signature is verified.
    pub fn parse(note: &str) -> Option<Self> {
        if note.len() > MAX_NOTE_BYTES
            || !note.ends_with('\n')
            || note.contains(|c: char| c < ' ' && c != '\n')
        {
            return None;
        }
        let text_len = note.rfind("\n\n")? + 1;
        let mut lines = note[..text_len].lines();
        let origin = lines.next().filter(|origin| !origin.is_empty())?.into();
        let size = super::line::decimal(lines.next()?).filter(|size| *size <= MAX_BLOCKS)?;
        let root = Hash::parse_base64(lines.next()?)?;
        let checkpoint = Self { origin, size, root, note: note.into(), text_len };
        let signatures = checkpoint.signatures().collect::<Option<Vec<_>>>()?.len();
        if lines.any(str::is_empty) || !(1..=MAX_SIGNATURES).contains(&signatures) {
            return None;
        }
        Some(checkpoint)
    }

    /// The signed part of the note.
    pub fn text(&self) -> &str {
        &self.note[..self.text_len]
    }

    fn signatures(&self) -> impl Iterator<Item = Option<(&str, Vec<u8>)>> {
        self.note[self.text_len + 1..].lines().map(|line| {
            let (name, payload) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
            let payload =
                BASE64_STANDARD.decode(payload).ok().filter(|payload| payload.len() > 4)?;
            is_key_name(name).then_some((name, payload))
        })
    }

    /// The note without the lines of other keys, which anybody could have added.
    pub fn only_signed_by(&self, key: &VerifierKey) -> String {
        let is_by_key = |signature: Option<(&str, Vec<u8>)>| {
            signature
                .is_some_and(|(name, payload)| name == key.name && payload.starts_with(&key.id))
        };
        let mut lines = self.note[self.text_len + 1..].split_inclusive('\n').zip(self.signatures());
        let line = lines.find_map(|(line, signature)| is_by_key(signature).then_some(line));
        format!("{}\n{}", self.text(), line.unwrap_or_default())
    }

    /// Verifies the signatures of `key`, and ignores those of other keys. One bad signature by this
    /// key outweighs a good one.
    pub fn signed_by(&self, key: &VerifierKey) -> Signed {
        let mut verdict = Signed::Absent;
        for (name, payload) in self.signatures().flatten() {
            if name != key.name {
                continue;
            }
            let Some(signature) = payload.strip_prefix(&key.id) else { continue };
            if !key.accepts(self.text(), signature) {
                return Signed::Bad;
            }
            verdict = Signed::Good;
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signer(seed: u8) -> Signer {
        Signer::new("example.com/log", KeyType::Log, &[seed; 32])
    }

    #[test]
    fn an_independent_library_accepts_both_signatures() {
        let checkpoint =
            Checkpoint::sign("example.com/log", 7, Hash::of(b"x"), &[&signer(1), &signer(2)]);
        let note = signed_note::Note::from_bytes(checkpoint.note.as_bytes()).unwrap();
        for seed in [1, 2] {
            let verifier =
                signed_note::StandardVerifier::new(&signer(seed).public.to_string()).unwrap();
            assert_eq!(
                note.verify(&signed_note::VerifierList::new(vec![Box::new(verifier)]))
                    .unwrap()
                    .0
                    .len(),
                1
            );
        }
        assert_eq!(Checkpoint::parse(&checkpoint.note), Some(checkpoint));
    }

    #[test]
    fn keys_read_back_even_with_a_plus_in_their_base64() {
        let keys: Vec<_> = (0..16).map(|seed| signer(seed).public).collect();
        assert!(keys.iter().any(|key| key.to_string().matches('+').count() > 2));
        assert!(keys.iter().all(|key| key.to_string().parse().as_ref() == Ok(key)));
    }

    #[test]
    fn a_changed_size_is_bad_and_a_stranger_is_absent() {
        let note = Checkpoint::sign("example.com/log", 7, Hash::ZERO, &[&signer(1)]).note;
        let changed = Checkpoint::parse(&note.replace("\n7\n", "\n8\n")).unwrap();
        assert_eq!(changed.signed_by(&signer(1).public), Signed::Bad);
        assert_eq!(changed.signed_by(&signer(2).public), Signed::Absent);
        assert_eq!(Checkpoint::parse(&note.replace("\n7\n", "\n07\n")), None);
    }
}
