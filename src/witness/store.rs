//! What a witness keeps: its key, the newest cosigned checkpoint of each log, and the evidence of a
//! fork.
//!
//! A checkpoint is durable before its cosignature is handed out. Otherwise a crash would let the
//! witness cosign a fork.

use std::{
    collections::HashMap,
    io,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use super::protocol::{AddCheckpoint, Decision, origin_id};
use crate::{
    chain::note::{Checkpoint, KeyType, MAX_NOTE_BYTES, Signed, Signer, VerifierKey},
    clock, disk,
    entry::Micros,
    error::{Error, FileContext, Result},
    store::{DataDir, Lock, keys},
};

/// A request for an unknown log makes the witness read its trust files again, at most this often.
const REREAD_INTERVAL: Duration = Duration::from_secs(1);

/// A witness's answer to a request to cosign.
pub enum CosignResponse {
    /// The witness's signature line.
    Cosigned(String),
    UnknownLog,
    NotSignedByLog,
    Refused(Decision),
}

/// A witness's folder, which stays locked for as long as this lives.
pub struct WitnessStore {
    lock: Lock,
    signer: Signer,
    trust_paths: Vec<PathBuf>,
    /// Each trusted origin's identity key.
    logs: HashMap<String, VerifierKey>,
    read_at: Instant,
}

/// The file that holds a log's newest cosigned checkpoint.
pub fn checkpoint_path(folder: &Path, origin_id: &str) -> PathBuf {
    folder.join("logs").join(origin_id)
}

/// The folder that holds one file of evidence for each log that has forked.
pub fn forks_folder(folder: &Path) -> PathBuf {
    folder.join("forks")
}

impl WitnessStore {
    /// Reads the trust files and locks the folder. The first call creates the witness's key.
    pub fn open(folder: &Path, name: &str, trust_paths: Vec<PathBuf>) -> Result<Self> {
        let logs = crate::config::trust::read_all(&trust_paths)?
            .into_iter()
            .map(|it| (it.origin, it.identity_key))
            .collect();
        let lock = DataDir::new(folder).lock()?;
        let key_path = folder.join("witness.key");
        let signer = match keys::load(&key_path, name, KeyType::Cosigner)? {
            Some(signer) => signer,
            None if key_path.exists() => {
                let path = key_path.display();
                return Err(Error::io(format!(
                    "{path} holds no key; put it back, or delete it to get a new one"
                )));
            }
            None => keys::create(name, KeyType::Cosigner, |_| key_path.clone())
                .cannot("create", &key_path)?,
        };
        prepare_folder(folder, &signer.public).cannot("write to", folder)?;
        Ok(Self { lock, signer, trust_paths, logs, read_at: Instant::now() })
    }

    /// The public key with which others verify this witness's cosignatures.
    pub fn key(&self) -> &VerifierKey {
        &self.signer.public
    }

    /// Counts the logs whose checkpoints this witness accepts.
    pub fn trusted_logs(&self) -> usize {
        self.logs.len()
    }

    /// Cosigns a checkpoint that extends the one held, and stores it durably first. This blocks the
    /// thread.
    pub fn add(&mut self, request: &AddCheckpoint) -> Result<CosignResponse> {
        let checkpoint = &request.checkpoint;
        let Some(key) = self.key_of(&checkpoint.origin) else {
            return Ok(CosignResponse::UnknownLog);
        };
        if checkpoint.signed_by(key) != Signed::Good {
            return Ok(CosignResponse::NotSignedByLog);
        }
        let path = checkpoint_path(self.lock.dir.path(), &origin_id(&checkpoint.origin));
        let held = read_held(&path).cannot("read", &path)?;
        match (request.decide(held.as_ref()), held) {
            (Decision::Cosign, _) => {
                let seconds = (clock::now().0 / Micros::SECOND).max(0) as u64;
                let line = self.signer.cosign(checkpoint.text(), seconds);
                let kept =
                    format!("{}{line}", checkpoint.only_signed_by(&self.logs[&checkpoint.origin]));
                disk::replace(&path, kept.as_bytes(), disk::SHARED).cannot("write", &path)?;
                Ok(CosignResponse::Cosigned(line))
            }
            (Decision::Fork, Some(held)) => {
                self.keep_fork(&held, request)?;
                Ok(CosignResponse::Refused(Decision::Fork))
            }
            (decision, _) => Ok(CosignResponse::Refused(decision)),
        }
    }

    fn key_of(&mut self, origin: &str) -> Option<&VerifierKey> {
        if !self.logs.contains_key(origin) && self.read_at.elapsed() >= REREAD_INTERVAL {
            self.read_at = Instant::now();
            match crate::config::trust::read_all(&self.trust_paths) {
                Ok(trusts) => {
                    self.logs.extend(trusts.into_iter().map(|it| (it.origin, it.identity_key)))
                }
                Err(error) => tracing::warn!("no new log is trusted: {error}"),
            }
        }
        self.logs.get(origin)
    }

    /// Keeps and reports the first fork of each log, until an operator removes its file.
    fn keep_fork(&self, held: &Checkpoint, request: &AddCheckpoint) -> Result<()> {
        let path = forks_folder(self.lock.dir.path()).join(origin_id(&held.origin));
        if path.exists() {
            return Ok(());
        }
        let evidence = format!(
            "Cosigned earlier:\n\n{}\nRefused at {}:\n\n{request}",
            held.note,
            clock::now()
        );
        disk::replace(&path, evidence.as_bytes(), disk::SHARED).cannot("write", &path)?;
        tracing::error!(
            "refused a fork of {}: its checkpoint of {} entries does not extend the one of {} \
             cosigned here; treat that machine as compromised or cloned; the evidence is in {}",
            held.origin,
            request.checkpoint.size,
            held.size,
            path.display()
        );
        Ok(())
    }
}

/// Publishes the witness's public key, creates the subfolders, and clears what a crash left there.
fn prepare_folder(folder: &Path, key: &VerifierKey) -> io::Result<()> {
    disk::replace(&folder.join("witness.vkey"), format!("{key}\n").as_bytes(), disk::SHARED)?;
    for inner in [checkpoint_path(folder, ""), forks_folder(folder)] {
        disk::create_dir(&inner, disk::SHARED)?;
        disk::remove_temporary_files(&inner)?;
    }
    Ok(())
}

/// A damaged file is an error: taking it for an empty one would make the witness forget the log.
fn read_held(path: &Path) -> io::Result<Option<Checkpoint>> {
    let Some(bytes) = disk::read_small(path, MAX_NOTE_BYTES)? else { return Ok(None) };
    match str::from_utf8(&bytes).ok().and_then(Checkpoint::parse) {
        Some(checkpoint) => Ok(Some(checkpoint)),
        None => Err(io::Error::other("it holds no checkpoint; put it back from a copy")),
    }
}
