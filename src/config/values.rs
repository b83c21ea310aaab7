//! The kinds of value that sections share: lengths of time, sizes, names, paths and secrets.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;
use zeroize::Zeroizing;

use super::section::{ValidationError, invalid};
use crate::{disk, entry::time::parse_duration, error::Error, text, tls};

/// A length of time above zero and within a century, written like `"15m"`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "RawQuantity")]
pub struct Period(pub Duration);

/// A number of bytes, written like `"64MiB"` or as a plain number.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "RawQuantity")]
pub struct Size(pub u64);

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "write a number with its unit, in quotes, such as \"15m\" or \"64MiB\""
)]
enum RawQuantity {
    Number(u64),
    Text(String),
}

impl TryFrom<RawQuantity> for Period {
    type Error = String;

    fn try_from(written: RawQuantity) -> Result<Self, String> {
        let text = match written {
            RawQuantity::Text(text) => text,
            RawQuantity::Number(number) => {
                return Err(format!(
                    "{number} has no unit; write it in quotes, such as \"{number}s\" or \
                     \"{number}m\""
                ));
            }
        };
        let length = parse_duration(&text)?;
        if length.is_zero() || length.as_secs() > 36_500 * 86_400 {
            return Err(format!(
                "{text:?} is out of range; give a time above zero and below a century"
            ));
        }
        Ok(Self(length))
    }
}

impl TryFrom<RawQuantity> for Size {
    type Error = String;

    fn try_from(written: RawQuantity) -> Result<Self, String> {
        let text = match written {
            RawQuantity::Text(text) => text,
            RawQuantity::Number(bytes) => return Ok(Self(bytes)),
        };
        let Ok(size) = text.trim().parse::<bytesize::ByteSize>() else {
            return Err(format!(
                "{text:?} is not a size; write a number and a unit, such as \"64KiB\" or \"64MiB\""
            ));
        };
        Ok(Self(size.as_u64()))
    }
}

/// Checks that `name` is safe to use as a file name and as a metric label.
pub fn check_name(name: &str) -> Result<(), ValidationError> {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if plain && (1..=64).contains(&name.len()) && !name.starts_with('.') {
        return Ok(());
    }
    Err(invalid(
        "name",
        format!(
            "{name:?} cannot be a name; use 1 to 64 letters, digits, dashes, dots or underscores"
        ),
    ))
}

/// Makes a relative path start at `base`. `credential:NAME` stands for a systemd credential.
pub fn resolve(base: &Path, path: &mut PathBuf) {
    let credentials = || {
        std::env::var_os("CREDENTIALS_DIRECTORY")
            .map_or("/run/credentials/sealspool.service".into(), PathBuf::from)
    };
    *path = match path.to_str().and_then(|text| text.strip_prefix("credential:")) {
        Some(name) => credentials().join(name),
        None => base.join(&*path),
    };
}

/// Applies `resolve` to each of the paths that is set.
pub fn resolve_all<const N: usize>(base: &Path, paths: [Option<&mut PathBuf>; N]) {
    for path in paths.into_iter().flatten() {
        resolve(base, path);
    }
}

/// Reads a file that holds one secret, without the white space around it.
pub fn read_secret(path: &Path) -> Result<Zeroizing<String>, String> {
    let bytes = disk::read_required(path, 64 << 10)
        .map_err(|cause| Error::file("read the secret", path, &cause).message)?;
    let bytes = Zeroizing::new(bytes);
    match text::decode(&bytes) {
        Ok(text) if !text.trim().is_empty() => Ok(Zeroizing::new(text.trim().to_owned())),
        _ => Err(format!(
            "{} is empty or not text; put the secret in it, alone on one line",
            path.display()
        )),
    }
}

/// Checks that the file which a table's `ca` key names, if any, holds usable CA certificates.
pub fn check_ca(ca: Option<&Path>) -> Result<(), ValidationError> {
    if let Some(path) = ca {
        tls::load_roots(path).map_err(|message| invalid("ca", message))?;
    }
    Ok(())
}
