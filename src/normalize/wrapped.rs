//! Masks a record that a container runtime or sudo may have wrapped, so that a secret is found
//! however the wrapping has escaped or split it.

use super::{
    auditd, json,
    mask::{Mask, secrets_in},
};
use crate::syslog::{self, Decoded, Dialect, Frame};

/// With more secrets than this, a wrapped record is masked in both forms without a comparison.
const MAX_COMPARED_SECRETS: usize = 64;

/// The forms of a record that differ from what was received.
pub struct Rewritten {
    /// The record without its secrets, if it had any. It is unwrapped too.
    pub masked: Option<String>,
    pub unwrapped: Option<String>,
}

/// Unwraps and masks a record. `decoded` is the text of `frame`.
#[inline]
pub fn rewrite(masks: &[Mask], frame: Frame, decoded: &str, dialect: &Dialect) -> Rewritten {
    let unwrapped = unwrap(frame, dialect);
    let masked = match &unwrapped {
        Some(unwrapped) => mask_both_forms(masks, decoded, unwrapped, dialect),
        None => auditd::mask::apply(masks, decoded, dialect),
    };
    Rewritten { masked, unwrapped }
}

#[inline]
fn unwrap(frame: Frame, dialect: &Dialect) -> Option<String> {
    let bytes = syslog::unwrap(frame.bytes)?;
    Some(Decoded::of(Frame { bytes: &bytes, ..frame }, dialect.encoding).0.into_owned())
}

fn mask_both_forms(
    masks: &[Mask],
    wrapped: &str,
    unwrapped: &str,
    dialect: &Dialect,
) -> Option<String> {
    let mask = |text: &str| auditd::mask::apply(masks, text, dialect);
    let masked = mask(unwrapped);
    let Some(masked_wrapped) = mask(wrapped) else { return masked };
    let masked = masked.unwrap_or_else(|| unwrapped.into());
    // A pattern may have been written for the wrapped form, and match only there.
    let secrets = secrets_in(masks, wrapped);
    let is_left =
        |secret: &str| masked.contains(secret) || masked.contains(&*json::unescape(secret));
    if secrets.len() <= MAX_COMPARED_SECRETS && !secrets.into_iter().any(|it| is_left(&wrapped[it]))
    {
        return Some(masked);
    }
    let frame = Frame { bytes: masked_wrapped.as_bytes(), truncated: false };
    let text = unwrap(frame, dialect).unwrap_or(masked_wrapped);
    mask(&text).or(Some(text))
}
