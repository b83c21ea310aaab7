//! Gathers what has really happened and how the files really are.

use super::{
    clock_sync::{self, ClockSync},
    permissions::{self, PermissiveFile},
    review::{self, SignOff},
};
use crate::{
    accounts::{self, PasswordAccount},
    alert,
    chain::{policy::Policy, state::ChainState},
    config::Config,
    entry::{Entry, Fields, Kind, Micros, OwnEvent},
    error::{Error, Result},
    forward,
    lifecycle::{self, RetentionStatus},
    query::{Limits, Reader},
    store::DataDir,
    verify::record::{Successes, Verification},
    witness,
};

/// Everything that the checks look at, gathered first so that they need no I/O.
pub(super) struct Facts {
    pub retention_status: RetentionStatus,
    /// What the configuration asks for, which the log records at the next start or reload.
    pub configured: Policy,
    /// The days in all, if there is an archive; `Some(None)` keeps it for ever.
    pub archive_days: Option<Option<u32>>,
    pub last_verification: Option<Verification>,
    pub successes: Successes,
    /// When a checkpoint last left this machine, and where to.
    pub last_anchor: Option<SentAnchor>,
    pub sign_offs: Vec<SignOff>,
    pub permissive_files: Vec<PermissiveFile>,
    /// The alerts that a failed verification sets off.
    pub alarms: Vec<String>,
    /// Each account, and whether it has a second factor. Not everyone may read them.
    pub accounts: Result<Vec<PasswordAccount>>,
    /// What was met while looking for sign-offs.
    pub damage: Vec<String>,
    pub clock: ClockSync,
}

/// Reads the facts from the data folder. A mirror's folder is refused.
pub(super) fn gather(
    config: &Config,
    chain_state: Option<ChainState>,
    now: Micros,
) -> Result<Facts> {
    let dir = config.data_dir();
    if !dir.mirrored()?.is_empty() {
        return Err(Error::usage(
            "this folder holds mirrored logs; check compliance on each collector",
        ));
    }
    let reader = Reader::open(&dir, &[], Limits::default())?;
    Ok(Facts {
        retention_status: lifecycle::read_retention_status(&dir, chain_state, now)?,
        configured: config.policy(),
        archive_days: config
            .retention
            .as_ref()
            .filter(|it| it.archive.is_some())
            .map(|it| it.archive_days),
        last_verification: Verification::last(&dir)?,
        successes: Verification::last_successes(&dir)?,
        last_anchor: last_anchor(&dir, config)?,
        sign_offs: review::sign_offs(&reader)?,
        permissive_files: permissions::permissive_files(
            &dir,
            config.source.as_ref().map(|source| source.path.as_path()),
        ),
        alarms: alarms(config, now),
        accounts: accounts::password_accounts(&dir),
        damage: reader.damage().open,
        clock: clock_sync::ask(),
    })
}

/// A checkpoint that has left this machine. The order is by time first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SentAnchor {
    pub at: Micros,
    /// Who has it, in words for a sentence.
    pub holder: String,
}

/// Finds the checkpoint that most recently went to a destination or a witness.
pub(super) fn last_anchor(dir: &DataDir, config: &Config) -> Result<Option<SentAnchor>> {
    let mut sent = Vec::new();
    for destination in forward::saved_statuses(dir, config)? {
        if let Some(at) = destination.last_anchor_at {
            sent.push(SentAnchor { at, holder: format!("the destination {}", destination.name) });
        }
    }
    if let Some(at) = witness::client::last_cosigned(dir)? {
        sent.push(SentAnchor { at, holder: "a witness".into() });
    }
    Ok(sent.into_iter().max())
}

/// Names the alerts that match the very event that a failed verification writes.
fn alarms(config: &Config, now: Micros) -> Vec<String> {
    let mut body = Vec::new();
    OwnEvent::alarm("TAMPERED", serde_json::json!({})).write_body(now, &mut body);
    let body = String::from_utf8_lossy(&body);
    let fields = Fields::read(&body).unwrap_or_default();
    let entry = Entry {
        block: 0,
        kind: Kind::Event,
        received_at: now,
        entry_hash: "",
        head: "",
        body: &body,
        fields,
    };
    alert::triggered_by(config, &entry)
}
