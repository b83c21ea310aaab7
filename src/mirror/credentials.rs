//! Notices when the files that the mirror logs in with have been renewed.

use crate::{chain::Hash, config::forward::Security, disk};

const MAX_FILE_BYTES: usize = 4 << 20;

/// A digest of each file that a Kafka client reads only once. It is `None` for one that cannot be
/// read.
#[derive(PartialEq)]
pub struct CredentialDigests(Vec<Option<Hash>>);

impl CredentialDigests {
    /// Reads the files as they are now.
    pub fn read(security: Security<'_>) -> Self {
        let password = security.sasl.and_then(|sasl| sasl.password_file.as_deref());
        let paths = [security.ca, security.cert, security.key, password].into_iter().flatten();
        let digest = |path| {
            let bytes = zeroize::Zeroizing::new(disk::read_required(path, MAX_FILE_BYTES).ok()?);
            Some(Hash::of(&bytes))
        };
        Self(paths.map(digest).collect())
    }
}
