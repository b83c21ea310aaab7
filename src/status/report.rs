//! The status report, and the part of it that the data folder alone shows.

use serde::{Deserialize, Serialize};

use crate::{
    alert::AlertStatus,
    chain::state::Identity,
    clock, disk,
    entry::Micros,
    error::{FileContext, Result},
    forward::DestinationStatus,
    health::{PartHealth, SourceStatus},
    listen::ListenerStatus,
    store::{DataDir, DiskState, Space},
    verify::record::Verification,
    witness,
};

/// Whether a daemon is collecting into the log.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum State {
    Running,
    Stopping,
    Stopped,
    /// The daemon could not be asked, so only the files were read.
    Unknown,
}

/// All that `sealspool status` and the API report about a collector or a mirror.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    pub version: String,
    pub state: State,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Micros>,
    pub checked_at: Micros,
    /// What needs a person, each with its remedy. It is empty when all is well.
    pub problems: Vec<String>,
    /// Each part's own report. `problems` repeats the problems among them.
    #[serde(default)]
    pub parts: Vec<PartHealth>,
    pub log: LogStatus,
    /// Only for a mirror's folder, whose `log` then holds sums.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirrored_logs: Option<u64>,
    /// Those of them that have an open alarm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alarmed_logs: Option<u64>,
    pub disk: DiskStatus,
    pub listeners: Vec<ListenerStatus>,
    /// The listeners and the senders that have `expect_every`.
    #[serde(default)]
    pub expected_sources: Vec<SourceStatus>,
    pub destinations: Vec<DestinationStatus>,
    pub alerts: Vec<AlertStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_verification: Option<Verification>,
    /// When a witness last cosigned a checkpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_cosigned_at: Option<Micros>,
}

/// The identity and the size of the log.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LogStatus {
    /// Absent, like `chain_id`, if block 0 is lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain_id: Option<String>,
    pub data_dir: String,
    pub total_entries: u64,
    pub signed_entries: u64,
    pub segments: u64,
    pub stored_bytes: u64,
}

/// The space on the log's disk, and whether it is enough for intake.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DiskStatus {
    #[serde(flatten)]
    pub space: Space,
    pub room: DiskState,
}

impl Status {
    /// Starts a status from the data folder. The caller adds what a daemon knows, and then the
    /// parts.
    pub(super) fn of_folder(
        dir: &DataDir,
        identity: Option<&Identity>,
        total_entries: u64,
        signed_entries: u64,
    ) -> Result<Self> {
        let (segments, stored_bytes) = measure_segments(dir)?;
        let space = measure_disk(dir)?;
        Ok(Self {
            version: env!("CARGO_PKG_VERSION").into(),
            state: State::Stopped,
            started_at: None,
            checked_at: clock::now(),
            problems: Vec::new(),
            parts: Vec::new(),
            log: LogStatus {
                origin: identity.map(|it| it.trust.origin.clone()),
                chain_id: identity.map(|it| it.chain_id.clone()),
                data_dir: dir.path().display().to_string(),
                total_entries,
                signed_entries,
                segments,
                stored_bytes,
            },
            mirrored_logs: None,
            alarmed_logs: None,
            disk: DiskStatus { space, room: space.disk_state() },
            listeners: Vec::new(),
            expected_sources: Vec::new(),
            destinations: Vec::new(),
            alerts: Vec::new(),
            // The parts report a file that cannot be read.
            last_verification: Verification::last(dir).ok().flatten(),
            last_cosigned_at: witness::client::last_cosigned(dir).ok().flatten(),
        })
    }

    /// Sets the parts' reports, and the problems from them.
    pub(super) fn set_parts(&mut self, parts: Vec<PartHealth>) {
        self.problems = parts.iter().filter_map(|part| part.problem.clone()).collect();
        self.parts = parts;
    }
}

/// Measures the disk that holds the segments, or the folder if it has none.
pub(super) fn measure_disk(dir: &DataDir) -> Result<Space> {
    Space::of(&dir.segments()).or_else(|_| Space::of(dir.path())).cannot("measure", dir.path())
}

/// Returns the number of segment files, and their total size in bytes.
pub(super) fn measure_segments(dir: &DataDir) -> Result<(u64, u64)> {
    let names = disk::names_in(&dir.segments()).cannot("list", &dir.segments())?;
    let mut count = 0;
    let mut bytes = 0;
    for first in names.iter().filter_map(|name| DataDir::first_block_of(name)) {
        if let Ok(file) = dir.segment(first).metadata() {
            count += 1;
            bytes += file.len();
        }
    }
    Ok((count, bytes))
}
