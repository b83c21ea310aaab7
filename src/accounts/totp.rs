//! The second factor: RFC 6238 codes of six digits, good for 30 seconds either way, and each good
//! once.

use serde::{Deserialize, Serialize};
use totp_rs::{Builder, Secret, Totp};

use crate::entry::Micros;

/// An account's TOTP secret, with the state that prevents the replay of a code.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SecondFactor {
    /// In base 32, as people type it into an authenticator.
    pub secret: String,
    /// The time step of the last code that was accepted.
    last_step: u64,
}

impl SecondFactor {
    /// Creates a random secret of 160 bits.
    pub fn generate() -> Self {
        Self { secret: Secret::from(rand::random::<[u8; 20]>()).to_base32(), last_step: 0 }
    }

    fn generator(&self, account: &str) -> Option<Totp> {
        let builder =
            Builder::new().with_secret(Secret::try_from_base32(&self.secret).ok()?).with_skew(1);
        builder.with_issuer(Some("sealspool")).with_account_name(account).build().ok()
    }

    /// The `otpauth:` address that an authenticator reads from a QR code.
    pub fn url(&self, account: &str) -> Option<String> {
        self.generator(account)?.to_url().ok()
    }

    /// Whether the code is right and unused. If so, it is used now.
    pub fn accept(&mut self, code: &str, now: Micros) -> bool {
        let code: String = code.split_whitespace().collect();
        let seconds = u64::try_from(now.0 / Micros::SECOND).unwrap_or(0);
        let step = self.generator("account").and_then(|generator| generator.check(&code, seconds));
        match step {
            Some(step) if step > self.last_step => {
                self.last_step = step;
                true
            }
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accepts(factor: &mut SecondFactor, code: &str, seconds: i64) -> bool {
        factor.accept(code, Micros(seconds * Micros::SECOND))
    }

    /// RFC 6238's own secret, whose code at 1111111109 ends in 081804.
    fn example() -> SecondFactor {
        SecondFactor { secret: "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ".into(), last_step: 0 }
    }

    #[test]
    fn a_code_is_good_once() {
        let mut factor = example();
        assert!(accepts(&mut factor, "081 804", 1_111_111_109));
        assert!(!accepts(&mut factor, "081804", 1_111_111_109));
    }

    #[test]
    fn a_code_is_good_for_one_step_more_and_no_longer() {
        assert!(accepts(&mut example(), "081804", 1_111_111_139));
        assert!(!accepts(&mut example(), "081804", 1_111_111_140));
        assert!(!accepts(&mut example(), "", 1_111_111_109));
    }
}
