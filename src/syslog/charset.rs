//! Records that are not UTF-8.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::Frame;
use crate::text;

/// A record as text. It is borrowed exactly when the record is UTF-8.
pub struct Decoded<'a>(pub Cow<'a, str>);

impl<'a> Decoded<'a> {
    /// Decodes a record. Without an `encoding`, valid UTF-8 is read as such and each other byte as
    /// Windows-1252.
    #[inline]
    pub fn of(frame: Frame<'a>, encoding: Option<&'static Encoding>) -> Self {
        let error = match simdutf8::compat::from_utf8(frame.bytes) {
            Ok(text) => return Self(Cow::Borrowed(text)),
            Err(error) => error,
        };
        // A cut in the middle of a character does not make the rest foreign.
        if frame.truncated && error.error_len().is_none() {
            return Self(String::from_utf8_lossy(&frame.bytes[..error.valid_up_to()]));
        }
        if let Some(encoding) = encoding.filter(|encoding| *encoding != UTF_8) {
            return Self(Cow::Owned(
                encoding.decode_without_bom_handling(frame.bytes).0.into_owned(),
            ));
        }
        Self(Cow::Owned(text::decode_mixed(frame.bytes, encoding.unwrap_or(WINDOWS_1252))))
    }

    /// Whether the record was UTF-8, apart from a last character that truncation split.
    pub fn is_utf8(&self) -> bool {
        matches!(self.0, Cow::Borrowed(_))
    }
}
