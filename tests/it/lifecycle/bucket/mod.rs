//! Backups and archives in S3: against a stand-in that can fail on demand, and a real server.

mod credentials;
mod erasure;
mod mock;
mod requests;
mod seaweed;
mod server;
mod versions;

use std::process::Command;

use mock::MockBucket;

use super::log_with;
use crate::support::{Ran, Site, TCP};

const BACKUP: &str = "[backup]\ndestination = 's3://audit/backup'";
const ARCHIVE: &str = "[retention]\ndays = 0\nnotice_days = 0\narchive = 's3://audit/archive'";
const KEYS: &str = "access_key_id = 'test'\nsecret_access_key_file = 'secret'";
const LOCK: &str = "object_lock = 'governance'\nobject_lock_days = 30";

/// Points the site at the service at `endpoint`. `settings` are further lines of `[s3]`.
fn configure(site: &Site, endpoint: &str, tables: &str, settings: &str) {
    site.write("secret", "test-secret\n");
    site.configure(&format!("{tables}\n[s3]\nendpoint = '{endpoint}'\n{settings}\n{TCP}"));
}

/// A log of 150 events, and an empty bucket for its backup and its archive.
fn log_and_bucket(tables: &str, settings: &str) -> (Site, MockBucket) {
    let site = log_with("[retention]\ndays = 1\nnotice_days = 0");
    let bucket = MockBucket::start();
    configure(&site, &bucket.endpoint(), tables, &format!("{KEYS}\n{settings}"));
    (site, bucket)
}

/// A command that sees no AWS setting of whoever runs the tests, and no metadata service.
fn command(site: &Site, words: &str) -> Command {
    let mut command = site.command(&words.split(' ').collect::<Vec<_>>());
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("AWS_") {
            command.env_remove(name);
        }
    }
    command.env("AWS_EC2_METADATA_DISABLED", "true").env("HOME", site.path(""));
    command
}

fn run_with(site: &Site, words: &str, variables: &[(&str, &str)]) -> Ran {
    command(site, words).envs(variables.iter().copied()).output().unwrap().into()
}

fn run(site: &Site, words: &str) -> Ran {
    run_with(site, words, &[])
}

/// The time that a message suggests for `--as-of`.
#[track_caller]
fn suggested_time(ran: &Ran) -> String {
    let rest = ran.stderr.split_once("`--as-of ").expect(&ran.stderr).1;
    rest.split_once('`').unwrap().0.into()
}

/// The files that the findings of this type name.
fn files_found(ran: &Ran, kind: &str) -> Vec<String> {
    let report = ran.json();
    let findings = report["findings"].as_array().unwrap().iter().filter(|it| it["type"] == kind);
    findings.map(|it| it["file"].as_str().unwrap().into()).collect()
}
