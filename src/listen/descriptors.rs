//! The one budget for the daemon's file descriptors. Each part gets a reserve for the most that it
//! can have open, and the senders' connections share what is left.

use crate::{
    accept,
    config::{
        Config,
        forward::{Forward, Transport},
        listen::Listen,
    },
    error::{Error, Result},
    text::grouped,
};

/// Under a lower limit, even the smallest shares for connections leave the log too little.
const MIN_LIMIT: u64 = 64;

/// The standard streams, the runtime, signals and systemd.
const PROCESS: u64 = 16;
/// The lock, the open segment, state files, and the rewriting of segments.
const LOG: u64 = 24;
const INDEX: u64 = 8;
/// Retention, backups and verification, with their connections to a bucket.
const MAINTENANCE: u64 = 24;
const CONTROL_CONNECTIONS: u32 = 32;
/// Its socket, the sender that is next in line, and the watch on its certificate.
const EACH_LISTENER: u64 = 8;
/// A followed file, and its rotated files while their writer may go on with them.
const EACH_FOLLOWED_PATH: usize = 8;
const MAX_OPEN_FOLLOWED_FILES: usize = 256;
/// Its connections, a name lookup, a segment and a state file. Witnesses need no more.
const EACH_FOLLOWER: u64 = 8;
/// A Kafka client has a socket and a pipe for each broker.
const EACH_KAFKA_DESTINATION: u64 = 48;
/// The web server's 256 connections, its live views and its short jobs.
const WEB: u64 = 320;
/// A query or an export keeps up to 80 segments open, and parts of the index.
const EACH_READER: u64 = 90;
const EXPORTS: u64 = 2;
/// A page of results keeps some segments open until it is sent.
const EACH_PAGE: u64 = 26;

/// A listener may always have this many connections, whatever the other listeners hold.
pub const RESERVED_CONNECTIONS: u32 = 4;

/// How the process's limit on open files is divided under one configuration.
pub struct DescriptorBudget {
    limit: u64,
    reserved: u64,
    /// The connections that the listeners are configured for.
    wanted: u64,
}

impl DescriptorBudget {
    /// Divides this process's limit. It fails if the daemon cannot run under that limit at all.
    pub fn of(config: &Config) -> Result<Self> {
        let budget = Self {
            limit: accept::open_file_limit(),
            reserved: reserved_for(config),
            wanted: wanted_connections(&config.listen),
        };
        if budget.limit < MIN_LIMIT {
            return Err(Error::config(format!(
                "the limit of {} open files is too low to run; {}",
                budget.limit,
                budget.cure()
            )));
        }
        Ok(budget)
    }

    /// Returns the reserve for the web server and its readers.
    pub fn for_web(max_queries: usize) -> u64 {
        let queries = max_queries as u64;
        let pages = queries / 2 + 3;
        WEB + (queries + EXPORTS) * EACH_READER + pages * EACH_PAGE
    }

    /// Returns how many connections all listeners together may have. If the reserves alone exceed
    /// the limit, senders still get a small share of it.
    pub fn connections(&self) -> u64 {
        self.limit.saturating_sub(self.reserved).max((self.limit / 8).min(64))
    }

    /// Returns a warning if the limit is too low for the configuration.
    pub fn warning(&self) -> Option<String> {
        if self.limit >= self.reserved + self.wanted {
            return None;
        }
        let effect = if self.connections() < self.wanted {
            format!(
                "only {} of {} senders (max_connections) can be connected at once",
                grouped(self.connections()),
                grouped(self.wanted)
            )
        } else {
            "not all parts can be busy at once".into()
        };
        Some(format!(
            "the limit of {} open files is too low for this configuration, so {effect}; {}",
            self.limit,
            self.cure()
        ))
    }

    fn cure(&self) -> String {
        let needed = self.reserved + self.wanted;
        format!("raise it to {needed} or more, with LimitNOFILE= or `ulimit -n`")
    }
}

fn reserved_for(config: &Config) -> u64 {
    let control = u64::from(accept::connections_within_limit(CONTROL_CONNECTIONS));
    let listeners: u64 = config.listen.iter().map(reserved_for_listener).sum();
    let destinations: u64 = config.forward.iter().map(reserved_for_destination).sum();
    let others = (config.alert.len() + config.witness.len()) as u64 * EACH_FOLLOWER;
    let web = config.web.as_ref().map_or(0, |web| DescriptorBudget::for_web(web.max_queries));
    PROCESS + LOG + INDEX + MAINTENANCE + control + listeners + destinations + others + web
}

fn reserved_for_listener(table: &Listen) -> u64 {
    if !table.kind.has_connections() {
        return EACH_LISTENER + open_followed_files(table) as u64;
    }
    EACH_LISTENER + u64::from(RESERVED_CONNECTIONS)
}

/// Returns how many of the files that a listener follows it may keep open.
pub(super) fn open_followed_files(table: &Listen) -> usize {
    let paths = table.followed_paths();
    if paths.iter().any(|path| path.to_string_lossy().contains(['*', '?', '['])) {
        return MAX_OPEN_FOLLOWED_FILES;
    }
    (paths.len() * EACH_FOLLOWED_PATH).min(MAX_OPEN_FOLLOWED_FILES)
}

fn reserved_for_destination(table: &Forward) -> u64 {
    if table.transport == Transport::Kafka { EACH_KAFKA_DESTINATION } else { EACH_FOLLOWER }
}

/// Adds up the stated limits. The default is only a ceiling, so listeners that keep it are not
/// expected to reach it all at once.
fn wanted_connections(tables: &[Listen]) -> u64 {
    let mut stated = 0;
    let mut default = 0;
    for table in tables.iter().filter(|table| table.kind.has_connections()) {
        if table.sets_max_connections() {
            stated += u64::from(table.max_connections());
        } else {
            default = u64::from(table.max_connections());
        }
    }
    stated + default
}
