//! The configuration: strict TOML, a file for each section. Every error names its line and how
//! to correct it.

pub mod alert;
mod cross_check;
mod examples;
mod expected;
pub mod forward;
pub mod listen;
pub mod mirror;
pub mod retention;
pub mod rules;
pub mod s3;
mod section;
pub mod source;
pub mod store;
pub mod trust;
pub mod values;
pub mod web;
pub mod witness;

use std::path::{Path, PathBuf};

pub use section::{Section, ValidationError};
use section::{TableId, invalid};
use serde::Deserialize;
use source::Source;

use crate::{
    chain::{Hash, policy::Policy},
    error::{Error, Result},
    health::Expectation,
    normalize::Normalizer,
    store::DataDir,
};

const SYSTEM_FILE: &str = "/etc/sealspool/sealspool.toml";
const DEFAULT_DATA_DIR: &str = "sealspool-data";

/// The whole configuration. After `load`, every table is valid and its paths are resolved.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    data_dir: Option<PathBuf>,
    pub store: store::Store,
    pub integrity: store::Integrity,
    pub retention: Option<retention::Retention>,
    pub backup: Option<retention::Backup>,
    pub s3: Option<s3::S3>,
    pub listen: Vec<listen::Listen>,
    #[serde(rename = "source")]
    expected: Vec<expected::ExpectedSource>,
    pub normalize: rules::Normalize,
    pub rule: Vec<rules::Rule>,
    pub mask: Vec<rules::Mask>,
    pub forward: Vec<forward::Forward>,
    pub alert: Vec<alert::Alert>,
    pub witness: Vec<witness::Witness>,
    pub web: Option<web::Web>,
    pub mirror: Option<mirror::Mirror>,
    /// `None` when there is no configuration file at all.
    #[serde(skip)]
    pub source: Option<Source>,
    /// A digest of the file and of those it includes. It shows a change and reveals no secret.
    #[serde(skip)]
    pub fingerprint: String,
}

/// The flags that every command takes.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Where", about = None, long_about = None)]
pub struct Location {
    /// The configuration file [default: $SEALSPOOL_CONFIG, or /etc/sealspool/sealspool.toml if
    /// present]
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The data folder, in place of the configured one
    #[arg(long, global = true, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
}

impl Location {
    fn file(&self) -> Option<PathBuf> {
        if self.config.is_some() || self.data_dir.is_some() {
            return self.config.clone();
        }
        if let Some(path) = std::env::var_os("SEALSPOOL_CONFIG")
            && !path.is_empty()
        {
            return Some(path.into());
        }
        // A file that this user may not see is still there, and ignoring it would point a command
        // at the wrong log.
        let exists = Path::new(SYSTEM_FILE).try_exists().unwrap_or(true);
        exists.then(|| SYSTEM_FILE.into())
    }
}

type Sections<'a> = Vec<(TableId, &'a mut dyn Section)>;

impl Config {
    /// Reads and validates the configuration file, or returns the defaults if there is none.
    /// Certificates and secrets are not read.
    pub fn load(location: &Location) -> Result<Self> {
        let Some(file) = location.file() else {
            let data_dir = location.data_dir.clone().unwrap_or_else(|| DEFAULT_DATA_DIR.into());
            let listen = listen::defaults(&data_dir);
            let web = Some(web::Web::default());
            return Ok(Self {
                data_dir: Some(data_dir),
                listen,
                web,
                fingerprint: "none".into(),
                ..Self::default()
            });
        };
        let source = Source::read(&file)?;
        let mut config: Self = source.parse()?;
        let base = source.folder();
        let mut names = std::collections::HashSet::new();
        let mut content = source.text.clone().into_bytes();
        for (table, section) in config.sections() {
            section.validate(&base).map_err(|invalid| source.locate(table, &invalid))?;
            if let Some(name) = section.name()
                && !names.insert((table.key, name.to_string()))
            {
                let message = format!(
                    "two [[{}]] tables are named {name:?}; give each its own name",
                    table.key
                );
                return Err(source.locate(table, &invalid("name", message)));
            }
            for file in section.included_files() {
                content.extend(std::fs::read(file).unwrap_or_default());
            }
        }
        expected::check_distinct(&config.expected)
            .map_err(|(table, invalid)| source.locate(table, &invalid))?;
        let from_systemd = || std::env::var_os("STATE_DIRECTORY").map(PathBuf::from);
        let configured = config.data_dir.take().or_else(from_systemd);
        let configured = base.join(configured.unwrap_or_else(|| DEFAULT_DATA_DIR.into()));
        let data_dir = location.data_dir.clone().or(Some(configured));
        Ok(Self {
            data_dir,
            fingerprint: Hash::of(&content).to_string(),
            source: Some(source),
            ..config
        })
    }

    /// Loads the configuration and reads every file that it names.
    pub fn load_checked(location: &Location) -> Result<Self> {
        let mut config = Self::load(location)?;
        let Err((table, invalid)) = config.check_files_and_conflicts() else { return Ok(config) };
        Err(match &config.source {
            Some(source) => source.locate(table, &invalid),
            None => Error::config(invalid.message),
        })
    }

    fn check_files_and_conflicts(&mut self) -> Result<(), (TableId, ValidationError)> {
        for (table, section) in self.sections() {
            section.check_files().map_err(|invalid| (table, invalid))?;
        }
        for (index, table) in self.listen.iter().enumerate() {
            let checked = table.check_paths_are_outside(self.data_dir().path());
            checked.map_err(|invalid| (TableId { key: "listen", index: Some(index) }, invalid))?;
        }
        cross_check::check_ports(&self.listen, self.web.as_ref(), &self.forward)
    }

    /// Returns a sentence for each valid setting that most likely does not do what is meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = cross_check::warnings(&self.alert, &self.forward);
        warnings.extend(self.listen.iter().filter_map(listen::Listen::zone_warning));
        warnings.extend(self.listen.iter().flat_map(listen::Listen::path_warnings));
        warnings.extend(self.listen.iter().flat_map(listen::Listen::selection_warnings));
        warnings.extend(self.failed_examples());
        warnings
    }

    /// Runs the examples of the rules, and returns a sentence for each difference. Loading does
    /// not, so that a failing example never stops collection.
    pub fn failed_examples(&self) -> Vec<String> {
        let Some(file) = self.source.as_ref().filter(|_| self.example_count() > 0) else {
            return Vec::new();
        };
        examples::failures(&self.rule, &self.listen, &self.normalizer(), file)
    }

    /// Returns the number of examples that the rules carry.
    pub fn example_count(&self) -> usize {
        self.rule.iter().map(|rule| rule.examples().len()).sum()
    }

    /// Returns each listener and each sender that has `expect_every`.
    pub fn expectations(&self) -> Vec<Expectation> {
        expected::expectations(&self.listen, &self.expected)
    }

    /// Returns the data folder: the flag's, else the file's, else systemd's, else the default.
    pub fn data_dir(&self) -> DataDir {
        DataDir::new(self.data_dir.clone().unwrap_or_else(|| DEFAULT_DATA_DIR.into()))
    }

    /// Returns the retention policy that the configuration asks for. The log decides when it
    /// applies.
    pub fn policy(&self) -> Policy {
        self.retention.as_ref().map(retention::Retention::policy).unwrap_or_default()
    }

    /// Returns where segments are archived, if anywhere.
    pub fn archive(&self) -> Option<&retention::Target> {
        self.retention.as_ref()?.archive.as_ref()
    }

    /// Builds the normalizer for the configured rules and masks. This takes milliseconds, so keep
    /// it for many records.
    pub fn normalizer(&self) -> Normalizer {
        self.normalize.normalizer(&self.rule, &self.mask)
    }

    fn sections(&mut self) -> Sections<'_> {
        fn one<'a>(key: &'static str, section: Option<&'a mut impl Section>) -> Sections<'a> {
            let Some(section) = section else { return Vec::new() };
            vec![(TableId { key, index: None }, section as &mut dyn Section)]
        }
        fn many<'a>(key: &'static str, sections: &'a mut [impl Section]) -> Sections<'a> {
            let mut all: Sections<'a> = Vec::new();
            for (index, section) in sections.iter_mut().enumerate() {
                all.push((TableId { key, index: Some(index) }, section));
            }
            all
        }
        let all = [
            one("store", Some(&mut self.store)),
            one("integrity", Some(&mut self.integrity)),
            one("retention", self.retention.as_mut()),
            one("backup", self.backup.as_mut()),
            one("s3", self.s3.as_mut()),
            many("listen", &mut self.listen),
            many("source", &mut self.expected),
            one("normalize", Some(&mut self.normalize)),
            many("rule", &mut self.rule),
            many("mask", &mut self.mask),
            many("forward", &mut self.forward),
            many("alert", &mut self.alert),
            many("witness", &mut self.witness),
            one("web", self.web.as_mut()),
            one("mirror", self.mirror.as_mut()),
        ];
        all.into_iter().flatten().collect()
    }
}
