//! The flags that name what was kept on other machines: a trust file, anchors and witnesses.

use std::path::PathBuf;

use crate::{
    config::Config,
    error::{Error, Result},
    runtime,
    store::Snapshot,
    verify::{Options, anchors::Evidence},
    witness::client,
};

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct EvidenceArgs {
    /// The output of `sealspool trust`, kept elsewhere; it pins the log's identity
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// Checkpoints kept elsewhere: notes, or a SIEM's export as CEF, LEEF, CSV or JSON
    #[arg(long, value_name = "FILE")]
    anchor: Vec<PathBuf>,
    /// Fetch an anchor from a witness, by configured name or by URL; alone, from every configured
    /// one
    #[arg(long, value_name = "NAME_OR_URL", num_args = 0..=1, default_missing_value = "")]
    witness: Vec<String>,
}

/// The trust file and the anchors that the flags named, as far as they could be fetched.
pub struct LoadedEvidence {
    pub options: Options,
    /// A sentence for each witness that gave no anchor.
    pub witness_errors: Vec<String>,
}

impl LoadedEvidence {
    /// Returns the options, or an error if any witness gave no anchor.
    pub fn require_all_witnesses(self) -> Result<Options> {
        match self.witness_errors.first() {
            Some(cause) => Err(Error::io(cause)),
            None => Ok(self.options),
        }
    }
}

impl EvidenceArgs {
    /// Whether the flags pin the log's identity.
    pub fn has_trust(&self) -> bool {
        self.trust.is_some()
    }

    /// Whether the flags name a checkpoint that was kept elsewhere, in a file or by a witness.
    pub fn has_anchor(&self) -> bool {
        !self.anchor.is_empty() || !self.witness.is_empty()
    }

    /// Reads the files and asks the witnesses. Call this before reading the log, so that no anchor
    /// is newer than what is checked.
    pub fn read(&self, config: &Config) -> Result<LoadedEvidence> {
        let trust = self.trust.as_deref().map(crate::config::trust::read).transpose()?;
        let evidence =
            self.anchor.iter().map(|path| Evidence::read(path)).collect::<Result<_>>()?;
        let mut loaded = LoadedEvidence {
            options: Options { trust, evidence, ..Options::default() },
            witness_errors: Vec::new(),
        };
        for wanted in &self.witness {
            fetch(wanted, config, &mut loaded)?;
        }
        Ok(loaded)
    }
}

fn fetch(wanted: &str, config: &Config, loaded: &mut LoadedEvidence) -> Result<()> {
    let known = config.witness.iter().filter(|it| ["", &it.name, &it.url].contains(&wanted));
    let mut witnesses: Vec<_> =
        known.map(|witness| (witness.url.as_str(), Some(witness))).collect();
    if witnesses.is_empty() && wanted.contains("://") {
        witnesses.push((wanted, None));
    } else if witnesses.is_empty() {
        let named = if wanted.is_empty() { String::new() } else { format!(" named {wanted:?}") };
        let remedy = "add one, or give --witness a URL such as http://host:8515";
        return Err(Error::usage(format!("the configuration has no [[witness]]{named}; {remedy}")));
    }
    let origin = match &loaded.options.trust {
        Some(trust) => trust.origin.clone(),
        None => Snapshot::open(&config.data_dir())?.checkpoint()?.origin,
    };
    for (url, known) in witnesses {
        let name = format!("the witness {}", known.map_or(url, |witness| &witness.name));
        match runtime::on_this_thread()?.block_on(client::fetch(url, known, &origin)) {
            Ok(checkpoint) => loaded
                .options
                .evidence
                .push(Evidence { name: name.into(), checkpoints: vec![checkpoint] }),
            Err(cause) => loaded
                .witness_errors
                .push(format!("The log was not checked against {name}: {cause}.")),
        }
    }
    Ok(())
}
