//! Begins a log: the first one, or a successor to one that cannot be continued. Each step can be
//! repeated after a crash.

use std::{io, path::PathBuf};

use super::{
    Compressor, DataDir, Snapshot, chain_builder::ChainBuilder, keys::Keys, prove::TreeCache,
};
use crate::{
    chain::{
        control::{Control, Genesis, Predecessor},
        policy::Policy,
        state::ChainState,
    },
    clock, disk, entry,
    error::{FileContext, Result},
};

/// The keys of a log that is being made. Renaming this folder to `keys` is what makes the log
/// exist.
fn staged_keys(dir: &DataDir) -> PathBuf {
    dir.path().join("keys.new")
}

/// Holds the predecessor from the decision to retire it until its successor exists.
fn intent_path(dir: &DataDir) -> PathBuf {
    dir.path().join("succession.json")
}

/// Decides, durably, that the log in this folder is to be retired.
pub(super) fn record_intent(dir: &DataDir, predecessor: &Predecessor) -> Result<()> {
    let write =
        || disk::replace(&intent_path(dir), &serde_json::to_vec(predecessor)?, disk::SHARED);
    write().cannot("write", &intent_path(dir))
}

/// Carries out a decided succession, and makes a log where there is none.
pub(super) fn ensure_log(dir: &DataDir, origin_prefix: &str, policy: Policy) -> Result<()> {
    let decided = disk::read_small(&intent_path(dir), 1 << 20).cannot("read", &intent_path(dir))?;
    let predecessor: Option<Predecessor> =
        decided.and_then(|bytes| serde_json::from_slice(&bytes).ok());
    if staged_keys(dir).exists() && !dir.keys().exists() && Snapshot::take(dir)?.body(2)?.is_none()
    {
        // A crash interrupted `create`, and nothing of that log ever left the machine.
        let leftovers = [dir.segment(0), dir.checkpoint(), dir.published_key(), staged_keys(dir)];
        for path in &leftovers {
            disk::remove(path).cannot("remove", path)?;
        }
    }
    if let Some(old) = &predecessor {
        let destination = dir.previous(&old.chain_id);
        retire(dir, &destination).cannot("move the old log to", destination.path())?;
    }
    let snapshot = Snapshot::take(dir)?;
    if snapshot.first_blocks.is_empty() && snapshot.head.is_none() && !dir.keys().exists() {
        create(dir, origin_prefix, policy, predecessor)?;
    }
    disk::remove(&intent_path(dir)).cannot("remove", &intent_path(dir))
}

fn retire(dir: &DataDir, destination: &DataDir) -> io::Result<()> {
    let done = destination.path().join("retired");
    if done.exists() {
        return Ok(());
    }
    disk::create_dir(destination.path(), disk::SHARED)?;
    let parts: [fn(&DataDir) -> PathBuf; 7] = [
        DataDir::segments,
        DataDir::checkpoint,
        DataDir::keys,
        DataDir::published_key,
        DataDir::set_aside,
        DataDir::index,
        DataDir::cache,
    ];
    for part in parts {
        if part(dir).exists() {
            disk::rename(&part(dir), &part(destination))?;
        }
    }
    // The names are evidence. The secrets could only serve a forger now.
    for name in disk::names_in(&destination.keys())? {
        let path = destination.keys().join(name);
        if path.is_file() {
            disk::wipe(&path)?;
        }
    }
    disk::replace(&done, b"", disk::SHARED)
}

fn create(
    dir: &DataDir,
    origin_prefix: &str,
    policy: Policy,
    predecessor: Option<Predecessor>,
) -> Result<()> {
    let chain_id = entry::new_id().to_string();
    let origin = format!("{origin_prefix}/{chain_id}");
    let keys = Keys::create(&staged_keys(dir), &origin).cannot("create keys in", dir.path())?;
    let identity_key = keys.identity.public.clone();
    let epoch_key = keys.epoch.public.clone();
    disk::remove(&dir.cache()).cannot("remove", &dir.cache())?;
    let mut builder =
        ChainBuilder::new(ChainState::default(), keys, 0, TreeCache::for_writing(dir));
    let genesis = Genesis { chain_id, origin, identity_key, epoch_key, predecessor };
    builder.control(&Control::LogCreated(Box::new(genesis)), clock::now())?;
    let checkpoint = builder.control(&Control::PolicyChanged(policy), clock::now())?;
    let write = || {
        let mut frame = Vec::new();
        Compressor::quick()?.compress(&builder.lines.bytes, &mut frame)?;
        disk::create_dir(&dir.segments(), disk::SHARED)?;
        disk::replace(&dir.segment(0), &frame, disk::SHARED)?;
        disk::replace(&dir.checkpoint(), checkpoint.note.as_bytes(), disk::SHARED)?;
        builder.keys.publish(dir)?;
        disk::rename(&staged_keys(dir), &dir.keys())
    };
    write().cannot("create the log in", dir.path())
}
