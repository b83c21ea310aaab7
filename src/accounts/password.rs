//! Passwords, hashed with Argon2id.

use argon2::{
    Algorithm, Argon2, Params, PasswordHash, PasswordHasher, PasswordVerifier, Version,
    password_hash::SaltString,
};

use crate::error::{Error, Result};

const MIN_CHARACTERS: usize = 12;
const MAX_BYTES: usize = 1024;
/// Above the 32 MiB from which the allocator always gives memory back, so a login leaves the daemon
/// no larger.
const MEMORY_KIB: u32 = 46 << 10;
const PASSES: u32 = 2;

/// Hashes a password with a new salt, and refuses one that is too short or too long. This is slow
/// on purpose, and blocks the thread.
pub fn hash(password: &str) -> Result<String> {
    if password.chars().count() < MIN_CHARACTERS {
        return Err(Error::usage(format!(
            "the password is too short; give at least {MIN_CHARACTERS} characters"
        )));
    }
    if password.len() > MAX_BYTES {
        return Err(Error::usage(format!(
            "the password is too long; give at most {MAX_BYTES} bytes"
        )));
    }
    hash_any(password).map_err(|cause| Error::io(format!("cannot hash the password: {cause}")))
}

fn hash_any(password: &str) -> argon2::password_hash::Result<String> {
    let hasher =
        Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(MEMORY_KIB, PASSES, 1, None)?);
    let salt = SaltString::encode_b64(&rand::random::<[u8; 16]>())?;
    Ok(hasher.hash_password(password.as_bytes(), &salt)?.to_string())
}

/// Checks a password against its hash. It takes as long without a stored hash, so the time does not
/// tell whether an account exists.
pub fn matches(password: &str, stored: Option<&str>) -> bool {
    match stored.and_then(|stored| PasswordHash::new(stored).ok()) {
        Some(stored) => Argon2::default().verify_password(password.as_bytes(), &stored).is_ok(),
        None => {
            std::hint::black_box(hash_any(password).is_ok());
            false
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_password_matches_its_argon2id_hash() {
        let stored = hash("zwölf Äpfel!").unwrap();
        assert!(stored.starts_with("$argon2id$v=19$m=47104,t=2,p=1$"));
        assert!(matches("zwölf Äpfel!", Some(&stored)));
        assert!(!matches("zwölf Äpfel?", Some(&stored)));
        assert!(!matches("", None));
    }

    #[test]
    fn length_is_counted_in_characters() {
        assert!(hash("äääääääääää").unwrap_err().message.contains("at least 12"));
    }
}
