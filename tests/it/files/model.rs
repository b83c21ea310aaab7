//! A seeded history of writes, rotations, compression, kills and downtime. At its end each line
//! must be stored exactly once, and no gap may have been chained.
//!
//! `SEALSPOOL_TEST_SEED=7 cargo test --test it files::model` tries another history.

use std::{thread::sleep, time::Duration};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::delivery::model::seed;

const STEPS: usize = 90;
/// Every file begins with this line, so that no start tells two files apart.
const HEADING: &str = "# time, user, action";

struct History {
    site: Site,
    random: StdRng,
    daemon: Option<Daemon>,
    is_dated: bool,
    /// The rotated files, newest first, each as its date or number and its ending.
    rotated: Vec<(usize, &'static str)>,
    rotations: usize,
    /// The rest of a line of which only the start is written.
    unwritten: String,
    is_live_empty: bool,
    written: Vec<String>,
}

impl History {
    fn name(&self, (number, ending): (usize, &str)) -> String {
        if self.is_dated {
            return format!("{LOG}-2026{number:04}{ending}");
        }
        format!("{LOG}.{number}{ending}")
    }

    fn write(&mut self, may_stop_within_a_line: bool) {
        let mut bytes = std::mem::take(&mut self.unwritten);
        let most = if self.random.random_bool(0.2) { 400 } else { 5 };
        let first = self.written.len();
        let heading = std::mem::take(&mut self.is_live_empty).then(|| HEADING.to_owned());
        let numbers = first..first + self.random.random_range(2..most);
        for line in heading.into_iter().chain(numbers.map(line)) {
            bytes += &format!("{line}\n");
            self.written.push(line);
        }
        if may_stop_within_a_line && self.random.random_bool(0.4) {
            self.unwritten = bytes.split_off(bytes.len() - self.random.random_range(1..20));
        }
        append(&self.site, LOG, bytes);
    }

    fn rotate(&mut self) {
        if !self.unwritten.is_empty() {
            self.write(false);
        }
        self.rotations += 1;
        if !self.is_dated {
            for at in (0..self.rotated.len()).rev() {
                let from = self.name(self.rotated[at]);
                self.rotated[at].0 += 1;
                rename(&self.site, &from, &self.name(self.rotated[at]));
            }
        }
        self.rotated.insert(0, (if self.is_dated { self.rotations } else { 1 }, ""));
        let name = self.name(self.rotated[0]);
        if self.random.random_bool(0.5) {
            copy_and_truncate(&self.site, LOG, &name);
        } else {
            rename(&self.site, LOG, &name);
            append(&self.site, LOG, "");
        }
        self.is_live_empty = true;
    }

    fn compress_oldest_plain_file(&mut self) {
        let Some(at) = self.rotated.iter().rposition(|(_, ending)| ending.is_empty()) else {
            return;
        };
        let ending = if self.random.random_bool(0.5) { ".gz" } else { ".zst" };
        compress(&self.site, &self.name(self.rotated[at]), &ending[1..]);
        self.rotated[at].1 = ending;
    }

    /// Waits until all is stored, and stops the daemon.
    fn catch_up(&mut self) {
        self.write(false);
        let daemon = self.daemon.take().unwrap_or_else(|| self.site.start());
        wait_until("all lines or a gap", || {
            self.site.events().len() >= self.written.len() || !gaps(&self.site).is_empty()
        });
        daemon.stop();
        assert_eq!(gaps(&self.site), [] as [Value; 0], "seed {}", seed());
        let mut surplus = std::collections::BTreeMap::<String, i32>::new();
        for raw in raws(&self.site.events()) {
            *surplus.entry(raw.into()).or_default() += 1;
        }
        for line in &self.written {
            *surplus.entry(line.clone()).or_default() -= 1;
        }
        surplus.retain(|_, count| *count != 0);
        assert!(surplus.is_empty(), "seed {}: {surplus:?}", seed());
    }

    /// Frees inode numbers for the next files.
    fn remove_old_files(&mut self) {
        self.catch_up();
        for old in self.rotated.split_off(self.rotated.len().min(2)) {
            fs::remove_file(self.site.path(self.name(old))).unwrap();
        }
    }

    fn step(&mut self) {
        match self.random.random_range(0..100) {
            0..35 => self.write(true),
            35..55 => self.rotate(),
            55..67 => self.compress_oldest_plain_file(),
            67..69 => self.remove_old_files(),
            69..85 if self.daemon.is_none() => self.daemon = Some(self.site.start()),
            69..78 => self.daemon.take().into_iter().for_each(Daemon::kill),
            78..81 => drop(self.daemon.take().map(Daemon::stop)),
            _ if self.daemon.is_some() => {
                sleep(Duration::from_millis(self.random.random_range(0..300)))
            }
            _ => {}
        }
    }
}

fn play(path: &str, is_dated: bool) {
    let site = site(&[path], "");
    append(&site, LOG, "");
    let mut history = History {
        daemon: Some(site.start()),
        site,
        random: StdRng::seed_from_u64(seed() * 2 + u64::from(is_dated)),
        is_dated,
        rotated: Vec::new(),
        rotations: 0,
        unwritten: String::new(),
        is_live_empty: true,
        written: Vec::new(),
    };
    for _ in 0..STEPS {
        history.step();
    }
    history.catch_up();
    history.site.verify(&[], 0);
}

#[test]
fn each_line_of_a_numbered_log_is_stored_once() {
    play(LOG, false);
}

#[test]
fn each_line_of_a_dated_log_under_a_wildcard_is_stored_once() {
    play("logs/app*", true);
}
