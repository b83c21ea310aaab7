//! Plays an honest history through the real writer, commands and files.

use std::{
    fs,
    path::{Path, PathBuf},
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::truth::{TrueHold, TruePolicy, Truth};
use crate::{
    chain::{Ranges, note::Checkpoint, state::Trust},
    clock::{self, Offset},
    config::{Config, Location},
    control::store_settings,
    entry::{Micros, OwnEvent, filter::FilterSpec},
    lifecycle::{self, Act, Command},
    store::{self, Batch, DataDir, Log, Logs, OpenMode, Snapshot, Writer},
    verify::{self, Options, Progress, anchors::Evidence},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Send,
    Rotate,
    Seal,
    Anchor,
    Hold,
    Release,
    Erase,
    ChangePolicy,
    Prune,
    Wait,
    Restart,
    Crash,
    Lose,
    Retire,
    WrongClock,
    /// Only as the last step: a successor begins, and the machine stops before anything else is
    /// done.
    RetireAndStop,
}

const WEIGHTS: [(Step, u32); 15] = [
    (Step::Send, 24),
    (Step::Rotate, 6),
    (Step::Seal, 9),
    (Step::Anchor, 8),
    (Step::Hold, 6),
    (Step::Release, 2),
    (Step::Erase, 3),
    (Step::ChangePolicy, 4),
    (Step::Prune, 8),
    (Step::Wait, 9),
    (Step::Restart, 2),
    (Step::Crash, 2),
    (Step::Lose, 2),
    (Step::Retire, 1),
    (Step::WrongClock, 2),
];

pub struct History {
    /// It holds `sealspool.toml`, `data/` and `archive/`.
    pub folder: tempfile::TempDir,
    pub truth: Truth,
    pub trust: Trust,
    /// The true time at its end.
    pub now: Micros,
    pub steps: Vec<Step>,
}

/// In memory where possible, since a history syncs hundreds of times.
pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if file.path().is_dir() {
            copy_folder(&file.path(), &to.join(file.file_name()));
        } else {
            fs::copy(file.path(), to.join(file.file_name())).unwrap();
        }
    }
}

pub fn config_in(folder: &Path) -> Config {
    Config::load(&Location { config: Some(folder.join("sealspool.toml")), data_dir: None }).unwrap()
}

/// The lines of a segment, as far as it can be read.
pub fn lines_in(path: &Path) -> Vec<String> {
    let segment = store::Segment::open(path, 0).unwrap();
    let text: Vec<u8> =
        segment.chunks(0, u64::MAX).flat_map(|chunk| chunk.unwrap().lines).collect();
    String::from_utf8(text).unwrap().lines().map(String::from).collect()
}

pub fn write_lines(path: &Path, lines: &[String]) {
    let text: String = lines.iter().map(|line| format!("{line}\n")).collect();
    let mut frame = Vec::new();
    store::Compressor::quick().unwrap().compress(text.as_bytes(), &mut frame).unwrap();
    fs::write(path, frame).unwrap();
}

/// Accepts all damage, as `sealspool acknowledge` does.
pub fn acknowledge(log: &Log, config: &Config) {
    let run = |command| lifecycle::execute(command, log, config, clock::now()).unwrap();
    run(Command::PrepareAcknowledgement);
    let archive = config.archive().map(|_| lifecycle::archive_for_verifying(None, config).unwrap());
    let options = Options { archive, ..Options::default() };
    let report = verify::verify(log.dir(), &options, &Progress::default()).unwrap();
    let open = report.findings.iter().filter(|finding| !finding.acknowledged);
    let ranges: Ranges = open.map(|finding| (finding.from, finding.to)).collect::<Vec<_>>().into();
    let act = Act { by: "operator".into(), reason: "seen".into() };
    run(Command::Acknowledge { ranges, damage: report.damage, act });
    run(Command::Uphold);
}

struct Player {
    folder: PathBuf,
    random: StdRng,
    truth: Truth,
    policy: TruePolicy,
    has_archive: bool,
    log: Option<Log>,
    holds_placed: usize,
}

impl History {
    /// Every fourth history goes on from the log that the first release wrote.
    pub fn play(seed: u64) -> Self {
        let folder = scratch();
        let mut random = StdRng::seed_from_u64(seed);
        let is_upgrade = seed % 4 == 3;
        let length = if random.random_bool(0.25) {
            random.random_range(1..6)
        } else {
            random.random_range(10..50)
        };
        let mut steps: Vec<_> = (0..length)
            .map(|_| WEIGHTS.choose_weighted(&mut random, |it| it.1).unwrap().0)
            .collect();
        steps.push(if random.random_bool(0.1) { Step::RetireAndStop } else { Step::Send });
        let mut player = Player {
            folder: folder.path().into(),
            has_archive: is_upgrade || random.random_bool(0.5),
            random,
            truth: Truth::default(),
            policy: TruePolicy { days: Some(30), notice_days: 7, archive_days: None },
            log: None,
            holds_placed: 0,
        };
        Offset::set_clock(Micros::parse("2025-02-21T09:00:00Z").unwrap());
        if is_upgrade {
            player.begin_with_first_release();
        } else {
            player.choose_policy();
        }
        player.write_config();
        player.start(&OpenMode::Collect);
        for step in &steps {
            player.take(*step);
            player.note_lines(true);
        }
        player.keep_anchor();
        // Like a running daemon's, its last epoch has no record of matches yet.
        player.stop_at_once();
        let trust = Snapshot::open(&player.dir()).unwrap().identity().unwrap().trust;
        Self { folder, truth: player.truth, trust, now: clock::now(), steps }
    }
}

impl Player {
    fn config(&self) -> Config {
        config_in(&self.folder)
    }

    fn dir(&self) -> DataDir {
        DataDir::new(self.folder.join("data"))
    }

    fn log(&self) -> &Log {
        self.log.as_ref().unwrap()
    }

    fn begin_with_first_release(&mut self) {
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1");
        for name in ["data", "archive"] {
            copy_folder(&fixture.join(name), &self.folder.join(name));
        }
        if self.random.random_bool(0.5) {
            fs::remove_dir_all(self.dir().state()).unwrap();
        }
        for log in Logs::find(&self.dir()).unwrap().logs.iter().rev() {
            self.truth.policies.push((log.chain_id().into(), Micros(0), self.policy));
            for first in &log.subject.snapshot.first_blocks {
                let copy = self
                    .folder
                    .join("archive")
                    .join(log.chain_id())
                    .join(DataDir::segment_name(*first));
                for line in lines_in(&if copy.exists() { copy } else { log.dir().segment(*first) })
                {
                    self.truth.note_line(log.chain_id(), &line, Some(clock::now()));
                }
            }
        }
        self.truth.holds.insert("case-1".into(), TrueHold { actor: Some("user-1".into()) });
        for name in ["early-anchor.txt", "anchor.txt"] {
            self.truth.anchors.extend(Evidence::read(&fixture.join(name)).unwrap().checkpoints);
        }
    }

    fn choose_policy(&mut self) {
        let days = *[None, Some(0), Some(10), Some(30), Some(30), Some(365)]
            .choose(&mut self.random)
            .unwrap();
        let days = days.or(self.has_archive.then_some(30));
        let longer = *[None, Some(20), Some(700)].choose(&mut self.random).unwrap();
        self.policy = TruePolicy {
            days,
            notice_days: *[0, 7, 7, 7].choose(&mut self.random).unwrap(),
            archive_days: days
                .zip(longer)
                .map(|(days, more)| days + more)
                .filter(|_| self.has_archive),
        };
    }

    fn write_config(&self) {
        let TruePolicy { days, notice_days, archive_days } = self.policy;
        let mut text =
            "data_dir = 'data'\n[store]\nsegment_age = '3000d'\n[retention]\n".to_owned();
        text += &format!("notice_days = {notice_days}\n");
        text += &days.map(|days| format!("days = {days}\n")).unwrap_or_default();
        text += &archive_days.map(|days| format!("archive_days = {days}\n")).unwrap_or_default();
        text += if self.has_archive { "archive = 'archive'\n" } else { "" };
        fs::write(self.folder.join("sealspool.toml"), text).unwrap();
    }

    fn open(&mut self, purpose: &OpenMode) {
        let config = self.config();
        let mut settings = store_settings(&config);
        settings.segment_age = std::time::Duration::from_secs(1 << 33);
        self.log = Some(store::open(self.dir().lock().unwrap(), settings, purpose).unwrap().log);
        self.note_policy();
    }

    /// Starts as the daemon does.
    fn start(&mut self, purpose: &OpenMode) {
        self.open(purpose);
        lifecycle::upgrade(self.log()).unwrap();
        self.record_policy();
        lifecycle::maintain(self.log(), &self.config()).unwrap();
        self.note_lines(true);
    }

    fn note_policy(&mut self) {
        let chain_id = self.log().identity().chain_id.clone();
        if self
            .truth
            .policies
            .last()
            .is_none_or(|(log, _, policy)| *log != chain_id || *policy != self.policy)
        {
            self.truth.policies.push((chain_id, clock::now(), self.policy));
        }
    }

    /// Does what the daemon's follower has done by the time of a rotation or a stop.
    fn match_holds(&self) {
        lifecycle::match_holds(self.log()).unwrap();
    }

    fn record_policy(&mut self) {
        self.match_holds();
        let policy = self.config().policy();
        self.log().call_blocking(move |writer| lifecycle::record_policy(writer, policy)).unwrap();
        self.note_policy();
    }

    fn stop(&mut self) {
        self.match_holds();
        self.note_lines(true);
        self.stop_at_once();
    }

    fn stop_at_once(&mut self) {
        let log = self.log.take().unwrap();
        crate::runtime::on_this_thread().unwrap().block_on(log.stop(None)).unwrap();
        log.unlock();
    }

    fn run(&self, command: Command) {
        lifecycle::execute(command, self.log(), &self.config(), clock::now()).unwrap();
    }

    fn note_lines(&mut self, is_clock_right: bool) {
        for log in Logs::find(&self.dir()).unwrap().logs.iter().rev() {
            let chain_id = log.chain_id().to_owned();
            let known = self
                .truth
                .entries
                .range((chain_id.clone(), 0)..=(chain_id.clone(), u64::MAX))
                .count() as u64;
            for first in log.subject.snapshot.first_blocks_from(known) {
                for line in lines_in(&log.dir().segment(*first)) {
                    self.truth.note_line(&chain_id, &line, is_clock_right.then(clock::now));
                }
            }
        }
    }

    fn keep_anchor(&mut self) {
        self.note_lines(true);
        self.truth.anchors.push(self.log().head().checkpoint);
    }

    fn actor(&mut self) -> String {
        format!("user-{}", self.random.random_range(0..5))
    }

    fn send(&mut self) {
        let mut batch = Batch::default();
        for _ in 0..self.random.random_range(0..5) {
            let event = OwnEvent {
                actor: Some(self.actor()),
                ..OwnEvent::new("user_login", "user", "Signed in")
            };
            batch.push(clock::now(), |out| event.write_body(clock::now(), out));
        }
        let last = OwnEvent {
            actor: Some(self.actor()),
            ..OwnEvent::new("user_logout", "user", "Signed out")
        };
        crate::runtime::on_this_thread().unwrap().block_on(self.log().submit(batch)).unwrap();
        self.log().call_blocking(move |writer| writer.record_event(&last)).unwrap();
    }

    fn take(&mut self, step: Step) {
        let act = Act { by: "operator".into(), reason: "asked".into() };
        let filter = |actor: Option<String>| {
            Box::new(FilterSpec { actor_ids: Vec::from_iter(actor), ..FilterSpec::default() })
        };
        match step {
            Step::Send => self.send(),
            Step::Rotate => {
                self.match_holds();
                self.log().call_blocking(Writer::rotate_key).unwrap();
            }
            Step::Seal => self.run(Command::Seal),
            Step::Anchor => self.keep_anchor(),
            Step::Hold => {
                let actor = self.random.random_bool(0.8).then(|| self.actor());
                self.holds_placed += 1;
                let name = format!("hold-{}", self.holds_placed);
                self.run(Command::PlaceHold {
                    name: name.clone(),
                    filter: filter(actor.clone()),
                    act,
                });
                self.truth.holds.insert(name, TrueHold { actor });
            }
            Step::Release => {
                if let Some((name, _)) = self.truth.holds.pop_first() {
                    self.run(Command::ReleaseHold { name, act });
                }
            }
            Step::Erase => {
                let filter = filter(Some(self.actor()));
                self.run(Command::Erase { filter, act, dry_run: false, below: None });
            }
            Step::ChangePolicy => {
                self.choose_policy();
                self.write_config();
                self.record_policy();
            }
            Step::Prune => {
                self.run(Command::Prune { overrides: Default::default(), act, dry_run: false })
            }
            Step::Wait => {
                let days = *[1, 8, 8, 40, 40, 400].choose(&mut self.random).unwrap();
                // No time passes in a step of a running clock.
                self.stop();
                Offset::set_clock(clock::now().plus_days(days));
                self.open(&OpenMode::Amend);
            }
            Step::Restart => {
                self.stop();
                if self.random.random_bool(0.5) {
                    fs::remove_dir_all(self.dir().cache()).unwrap();
                }
                self.start(&OpenMode::Collect);
            }
            Step::Crash => self.crash(),
            Step::Lose => self.lose(),
            Step::Retire => {
                self.keep_anchor();
                self.stop();
                self.start(&OpenMode::Succeed("cloned".into()));
                self.acknowledge();
            }
            Step::WrongClock => self.step_clock(),
            Step::RetireAndStop => {
                self.keep_anchor();
                self.stop();
                self.open(&OpenMode::Succeed("cloned".into()));
                self.truth.has_open_break = true;
            }
        }
    }

    /// The folder's checkpoint lags, and half a frame follows the last whole one.
    fn crash(&mut self) {
        let older: Checkpoint = self.log().head().checkpoint;
        self.send();
        self.note_lines(true);
        self.stop();
        fs::write(self.dir().checkpoint(), older.note).unwrap();
        let newest =
            self.dir().segment(*Snapshot::take(&self.dir()).unwrap().first_blocks.last().unwrap());
        let bytes = fs::read(&newest).unwrap();
        fs::write(&newest, [&bytes[..], &bytes[..30]].concat()).unwrap();
        self.start(&OpenMode::Collect);
    }

    /// A sealed segment other than the first goes, or some of its lines, and an operator accepts
    /// that.
    fn lose(&mut self) {
        let first_blocks = Snapshot::take(&self.dir()).unwrap().first_blocks;
        let Some(first) = first_blocks
            .get(1..first_blocks.len() - 1)
            .and_then(|sealed| sealed.choose(&mut self.random))
        else {
            return;
        };
        let path = self.dir().segment(*first);
        let mut lines = lines_in(&path);
        let from = self.random.random_range(0..lines.len());
        let lost: Vec<_> =
            lines.drain(from..lines.len().min(from + self.random.random_range(1..6))).collect();
        if lines.is_empty()
            || self.random.random_bool(0.4)
            || lost.iter().all(|line| line.contains(r#"{"kind":"checkpoint""#))
        {
            fs::remove_file(&path).unwrap();
        } else {
            write_lines(&path, &lines);
        }
        self.truth.has_loss = true;
        self.acknowledge();
    }

    fn acknowledge(&self) {
        acknowledge(self.log(), &self.config());
    }

    /// The clock is wrong for a while: a little ahead or behind, or by decades.
    fn step_clock(&mut self) {
        let right = clock::now();
        let days = *[-20_000, -3, 3, 40_000].choose(&mut self.random).unwrap();
        Offset::set_clock(Micros(right.0 + days * Micros::DAY));
        self.send();
        if self.random.random_bool(0.5) {
            self.run(Command::Seal);
        }
        self.note_lines(false);
        Offset::set_clock(Micros(right.0 + Micros::SECOND));
    }
}
