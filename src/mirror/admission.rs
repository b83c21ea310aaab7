//! Decides whether a log that the mirror has not seen before gets a copy.

use std::{collections::HashMap, time::Instant};

use super::problem::{Problem, ProblemKind};
use crate::{
    chain::{
        item::{Item, check_lines},
        kernel::Scan,
        state::{Identity, Trust},
    },
    clock,
    config::mirror::Mirror,
};

/// Checks the identity of each new log against the configured trust files.
pub struct Admission {
    config: Mirror,
    /// The contents of the trust files, by origin.
    trusted: HashMap<String, Trust>,
    /// The files are read again for each unknown log, but for no more than a tenth of the time.
    read_again_at: Instant,
}

impl Admission {
    /// Creates the check. The trust files are first read when a new log arrives.
    pub fn new(config: &Mirror) -> Self {
        Self { config: config.clone(), trusted: HashMap::new(), read_again_at: Instant::now() }
    }

    /// Returns the identity of a log that may get a copy. `lines` must have passed
    /// `precheck::check_form`, and `first` is the first of them, parsed.
    pub fn admit(
        &mut self,
        chain_id: &str,
        lines: &[u8],
        first: &Item,
    ) -> Result<Identity, Problem> {
        let untrusted = |detail: String| Problem::new(ProblemKind::Identity, 0, detail);
        match first {
            Item::Entry(entry) if entry.block > 0 => return Err(Problem::gap(0, entry.block)),
            Item::Checkpoint(note) => return Err(Problem::gap(0, note.checkpoint.size)),
            Item::Pruned(run) => return Err(Problem::gap(0, run.from)),
            _ => {}
        }
        let identity = signed_identity(lines).filter(|identity| identity.chain_id == chain_id);
        let Some(identity) = identity else {
            let detail = "its block 0 is not a signed log_created with this chain id";
            return Err(Problem::new(ProblemKind::Invalid, 0, detail));
        };
        let origin = &identity.trust.origin;
        if self.trusted.get(origin) != Some(&identity.trust) && Instant::now() >= self.read_again_at
        {
            self.read_trust_files();
        }
        match self.trusted.get(origin) {
            Some(trust) if *trust == identity.trust => Ok(identity),
            Some(_) => {
                Err(untrusted(format!("{origin} has another key or block 0 than its trust file")))
            }
            None if self.config.trust_on_first_sight => Ok(identity),
            None => Err(untrusted(format!(
                "no trust file names {origin}; if it is yours, add one and run `sealspool \
                 replay NAME --from-block 0` there"
            ))),
        }
    }

    fn read_trust_files(&mut self) {
        let began = Instant::now();
        match crate::config::trust::read_all(&self.config.trust) {
            Ok(trusts) => {
                self.trusted =
                    trusts.into_iter().map(|trust| (trust.origin.clone(), trust)).collect()
            }
            Err(error) => tracing::error!("{error}; the trust files last read stay in force"),
        }
        self.read_again_at = began + 10 * began.elapsed();
    }
}

/// Returns the identity in block 0, if the checkpoint that follows it is valid.
fn signed_identity(lines: &[u8]) -> Option<Identity> {
    let end = memchr::memchr_iter(b'\n', lines).nth(1)?;
    let mut scan = Scan::new("", Vec::new(), false, clock::now());
    scan.begin_file(0, "");
    scan.feed(&mut check_lines(&lines[..=end]));
    let scanned = scan.finish();
    if !scanned.signed.contains(0) || !scanned.faults.is_empty() {
        return None;
    }
    scanned.identity
}
