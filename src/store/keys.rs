//! Private keys on disk. An epoch key's file is named for its public half, so a verifier never
//! reads a secret.

use std::{
    io,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::DataDir;
use crate::{
    chain::note::{KeyType, Signer, VerifierKey},
    disk,
    error::{FileContext, Result},
};

const IDENTITY: &str = "identity.key";

fn epoch_path(folder: &Path, key: &VerifierKey) -> PathBuf {
    folder.join(format!("epoch-{}.key", key.hex()))
}

fn epoch_of(file_name: &str) -> Option<&str> {
    file_name.strip_prefix("epoch-")?.strip_suffix(".key")
}

/// Makes a key and saves it durably at the path that `path_of` gives. The file is the seed in hex
/// and a line feed.
pub fn create(
    name: &str,
    key_type: KeyType,
    path_of: impl FnOnce(&VerifierKey) -> PathBuf,
) -> io::Result<Signer> {
    // Straight from the kernel: a generator in this process could be made to repeat an old epoch's
    // key.
    let mut seed = Zeroizing::new([0; 32]);
    rand::TryRng::try_fill_bytes(&mut rand::rngs::SysRng, &mut *seed).map_err(io::Error::other)?;
    let signer = Signer::new(name, key_type, &seed);
    let mut text = Zeroizing::new([b'\n'; 65]);
    faster_hex::hex_encode(&*seed, &mut text[..64]).map_err(io::Error::other)?;
    disk::replace(&path_of(&signer.public), &*text, disk::PRIVATE)?;
    Ok(signer)
}

/// Reads a private key; `None` if the file is missing or holds no key. A file that cannot be read
/// is an error, never a lost key.
pub fn load(path: &Path, name: &str, key_type: KeyType) -> Result<Option<Signer>> {
    let Some(mut file) =
        disk::if_present(disk::open_regular(path)).cannot("read the private key", path)?
    else {
        return Ok(None);
    };
    let mut text = Zeroizing::new([0; 64]);
    let mut seed = Zeroizing::new([0; 32]);
    match io::Read::read_exact(&mut file, &mut *text) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
        other => other.cannot("read the private key", path)?,
    }
    if faster_hex::hex_decode(&*text, &mut *seed).is_err() {
        return Ok(None);
    }
    Ok(Some(Signer::new(name, key_type, &seed)))
}

/// The two private keys that sign every checkpoint. The identity key lasts as long as the log, and
/// the epoch key until the next rotation.
pub(super) struct Keys {
    pub identity: Signer,
    pub epoch: Signer,
}

impl Keys {
    /// Makes and saves the keys of a new log.
    pub fn create(folder: &Path, origin: &str) -> io::Result<Self> {
        disk::create_dir(folder, disk::PRIVATE)?;
        Ok(Self {
            identity: create(origin, KeyType::Log, |_| folder.join(IDENTITY))?,
            epoch: Self::create_epoch(folder, origin)?,
        })
    }

    /// Makes and saves an epoch key, beside any that is there.
    pub fn create_epoch(folder: &Path, origin: &str) -> io::Result<Signer> {
        create(origin, KeyType::Log, |key| epoch_path(folder, key))
    }

    /// `None` unless the folder holds the secrets of both keys.
    pub fn load(
        dir: &DataDir,
        identity: &VerifierKey,
        epoch: &VerifierKey,
    ) -> Result<Option<Self>> {
        let matching = |path: PathBuf, key: &VerifierKey| -> Result<_> {
            Ok(load(&path, &key.name, KeyType::Log)?.filter(|signer| signer.public == *key))
        };
        let identity = matching(dir.keys().join(IDENTITY), identity)?;
        let epoch = matching(epoch_path(&dir.keys(), epoch), epoch)?;
        Ok(identity.zip(epoch).map(|(identity, epoch)| Self { identity, epoch }))
    }

    /// Destroys every epoch key but the one in force, and whatever a crash left half written.
    pub fn destroy_others(&self, dir: &DataDir) -> io::Result<()> {
        let keep = epoch_path(&dir.keys(), &self.epoch.public);
        for name in disk::names_in(&dir.keys())? {
            let path = dir.keys().join(&name);
            if path != keep && (epoch_of(&name).is_some() || name.starts_with(".tmp-")) {
                disk::wipe(&path)?;
                disk::remove(&path)?;
            }
        }
        Ok(())
    }

    /// Writes the epoch key's public half where a verifier can read it without access to `keys/`.
    pub fn publish(&self, dir: &DataDir) -> io::Result<()> {
        disk::replace(
            &dir.published_key(),
            format!("{}\n", self.epoch.public.hex()).as_bytes(),
            disk::SHARED,
        )
    }
}

/// What can be learnt about a folder's keys without reading a secret.
pub(super) enum KeyListing {
    /// A copy, a backup or a mirror.
    NoFolder,
    Listed {
        has_identity: bool,
        epochs: Vec<String>,
    },
    /// The folder is closed to this user, so the published key stands in.
    Published(Option<String>),
}

/// Finds out which keys the folder has, from file names alone.
pub(super) fn list(dir: &DataDir) -> Result<KeyListing> {
    if !dir.keys().exists() {
        return Ok(KeyListing::NoFolder);
    }
    match disk::names_in(&dir.keys()) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            let text = disk::read_small(&dir.published_key(), 1024)
                .cannot("read", &dir.published_key())?;
            Ok(KeyListing::Published(text.map(|text| String::from_utf8_lossy(&text).trim().into())))
        }
        listing => {
            let names = listing.cannot("list", &dir.keys())?;
            let epochs = names.iter().filter_map(|name| epoch_of(name)).map(String::from).collect();
            Ok(KeyListing::Listed {
                has_identity: names.iter().any(|name| name == IDENTITY),
                epochs,
            })
        }
    }
}
