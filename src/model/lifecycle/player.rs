//! Plays one seeded history through the real writer, commands and files.

use std::{fs, path::PathBuf, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::{
    Tally,
    search::{Files, search},
    truth::{TrueEvent, TrueHold, Truth},
};
use crate::{
    backup::{create, fetch::Backup, remote::Changes, restore},
    chain::{
        Hash,
        control::{Control, Started},
        line::{self, Head},
    },
    clock::{self, Offset},
    config::{Config, retention::Target},
    control::store_settings,
    entry::{Kind, Micros, filter::FilterSpec},
    error::Result,
    index,
    lifecycle::{self, Act, Command, HoldFollower, Reply},
    model::history::{self, config_in, copy_folder, scratch},
    object_storage::Storage,
    runtime,
    store::{self, Batch, Compressor, DataDir, Log, OpenMode, Snapshot, Writer},
    verify::{self, Options, Progress},
};

const PEOPLE: [&str; 4] =
    ["ana@example.com", "diana@example.com", "maria.ana@example.com", "ana@example.com.au"];
const BEGINNING: &str = "2026-01-01T00:00:00Z";

#[derive(Clone, Copy, Debug)]
enum Step {
    Send,
    Seal,
    Hold,
    Release,
    Erase,
    Prune,
    Wait,
    WrongClock,
    Crash,
    BackUp,
    Restore,
    LoseSegment,
    LoseCopy,
    LoseState,
    Acknowledge,
    MountOrUnmount,
    Retire,
}

const WEIGHTS: [(Step, u32); 17] = [
    (Step::Send, 14),
    (Step::Seal, 10),
    (Step::Hold, 6),
    (Step::Release, 4),
    (Step::Erase, 9),
    (Step::Prune, 12),
    (Step::Wait, 9),
    (Step::WrongClock, 3),
    (Step::Crash, 3),
    (Step::BackUp, 5),
    (Step::Restore, 4),
    (Step::LoseSegment, 3),
    (Step::LoseCopy, 1),
    (Step::LoseState, 2),
    (Step::Acknowledge, 2),
    (Step::MountOrUnmount, 3),
    (Step::Retire, 1),
];

pub struct Player<'a> {
    folder: tempfile::TempDir,
    seed: u64,
    random: StdRng,
    truth: Truth,
    tally: &'a mut Tally,
    log: Option<Log>,
    follower: Option<(HoldFollower, CancellationToken)>,
    /// How far the collector's clock is from the true time.
    clock_error: i64,
    /// Whether a file was destroyed, or a log retired. Some events may then stay for ever.
    has_scars: bool,
    story: Vec<String>,
}

fn act() -> Act {
    Act { by: "operator".into(), reason: "asked".into() }
}

impl<'a> Player<'a> {
    pub fn play(seed: u64, tally: &'a mut Tally) {
        let mut player = Self {
            folder: scratch(),
            seed,
            random: StdRng::seed_from_u64(seed),
            truth: Truth::default(),
            tally,
            log: None,
            follower: None,
            clock_error: 0,
            has_scars: false,
            story: Vec::new(),
        };
        player.truth.days = 30;
        player.truth.archive_days = Some(90).filter(|_| !seed.is_multiple_of(4));
        let archive = player
            .truth
            .archive_days
            .map(|days| format!("archive = 'archive'\narchive_days = {days}"));
        let config =
            format!("data_dir = 'data'\n[retention]\ndays = 30\n{}", archive.unwrap_or_default());
        fs::write(player.path("sealspool.toml"), config).unwrap();
        Offset::set_clock(Micros::parse(BEGINNING).unwrap());
        player.start(&OpenMode::Collect);
        for _ in 0..player.random.random_range(30..70) {
            player.story.push(String::new());
            let step = WEIGHTS.choose_weighted(&mut player.random, |it| it.1).unwrap().0;
            player.tell(format!("{step:?}"));
            player.take(step);
            player.check();
            player.tally.steps += 1;
        }
        player.end();
        player.tally.histories += 1;
    }

    fn tell(&mut self, words: String) {
        *self.story.last_mut().unwrap() += &format!("{words} ");
    }

    fn require(&self, kept: Result<(), String>) {
        if let Err(promise) = kept {
            panic!("seed {}: {promise}\n{}", self.seed, self.story.join("\n"));
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn dir(&self) -> DataDir {
        DataDir::new(self.path("data"))
    }

    fn config(&self) -> Config {
        config_in(self.folder.path())
    }

    fn log(&self) -> &Log {
        self.log.as_ref().unwrap()
    }

    fn true_time(&self) -> Micros {
        Micros(clock::now().0 - self.clock_error)
    }

    fn files(&self) -> Files {
        search(self.folder.path(), &["data", "archive", "unmounted"])
    }

    fn check(&mut self) {
        let kept = self.truth.check_step(&self.files(), self.true_time(), self.tally);
        self.require(kept);
    }

    /// Starts as the daemon does. Every other history has the holds' follower.
    fn start(&mut self, mode: &OpenMode) {
        let config = self.config();
        let mut settings = store_settings(&config);
        settings.segment_age = std::time::Duration::from_secs(1 << 33);
        let log = store::open(self.dir().lock().unwrap(), settings, mode).unwrap().log;
        let started = Control::CollectorStarted(Started::default());
        log.call_blocking(move |writer| writer.record(&started)).unwrap();
        if self.seed.is_multiple_of(2) {
            let stopping = CancellationToken::new();
            self.follower = Some((HoldFollower::start(&log, stopping.clone()), stopping));
        }
        if let Err(error) = lifecycle::maintain(&log, &config) {
            self.note_refusal(&error.message);
        }
        self.log = Some(log);
    }

    fn stop(&mut self) {
        let runtime = runtime::on_this_thread().unwrap();
        if let Some((follower, stopping)) = self.follower.take() {
            stopping.cancel();
            runtime.block_on(follower.ended());
        }
        let log = self.log.take().unwrap();
        runtime.block_on(log.stop(None)).unwrap();
        log.unlock();
    }

    /// Only a fault gives a command reason to refuse.
    fn note_refusal(&mut self, message: &str) {
        self.tell(format!("refused ({message})"));
        if !self.truth.has_had_faults {
            self.require(Err("a command failed in a sound log".into()));
        }
    }

    fn run_with(&mut self, command: Command, config: &Config) -> Option<Reply> {
        let reply = lifecycle::execute(command, self.log(), config, clock::now());
        reply.inspect_err(|error| self.note_refusal(&error.message)).ok()
    }

    fn run(&mut self, command: Command) -> Option<Reply> {
        self.run_with(command, &self.config())
    }

    /// Now and then an operator gives only `--data-dir`.
    fn some_config(&mut self) -> Config {
        if self.random.random_bool(0.85) {
            return self.config();
        }
        self.tell("without a configuration".into());
        let location = crate::config::Location { config: None, data_dir: Some(self.path("data")) };
        Config::load(&location).unwrap()
    }

    fn person(&mut self) -> &'static str {
        let person = PEOPLE.choose(&mut self.random).unwrap();
        self.tell(person.to_string());
        person
    }

    /// Makes the body of a new event, which names its person in one of four ways.
    fn new_event(&mut self, is_torn: bool) -> String {
        let person = *PEOPLE.choose(&mut self.random).unwrap();
        let mark = format!("<ev{}>", self.truth.events.len());
        let mut body = json!({"action": "user_updated", "description": mark});
        let way = self.random.random_range(0..4);
        match way {
            0 => body["actor"] = json!({"id": person}),
            1 => body["resource"] = json!({"id": person}),
            2 => body["description"] = json!(format!("{mark} to <{}>.", person.to_uppercase())),
            _ => body["rawBase64"] = json!(STANDARD.encode([b"\xe9 ", person.as_bytes()].concat())),
        }
        let arrived_at = self.true_time();
        let is_actor = way == 0;
        self.truth.events.push(TrueEvent {
            person,
            is_actor,
            arrived_at,
            is_torn,
            is_to_be_erased: false,
        });
        body.to_string()
    }

    fn send(&mut self) {
        let mut batch = Batch::default();
        for _ in 0..self.random.random_range(1..7) {
            let body = self.new_event(false);
            batch.push(clock::now(), |out| out.extend_from_slice(body.as_bytes()));
        }
        self.tell(format!("up to event {}", self.truth.events.len() - 1));
        let durable = async { self.log().submit_for_receipt(batch).await?.durable().await };
        runtime::on_this_thread().unwrap().block_on(durable).unwrap();
        if self.random.random_bool(0.3) {
            let _ = index::catch_up(&self.dir());
        }
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Send => self.send(),
            Step::Seal => {
                self.send();
                self.log().call_blocking(Writer::seal).unwrap();
            }
            Step::Hold => self.hold(),
            Step::Release => self.release(),
            Step::Erase => self.erase(),
            Step::Prune => self.prune(),
            Step::Wait => {
                let days = *[2, 20, 35, 35, 100, 400].choose(&mut self.random).unwrap();
                self.tell(format!("{days} days"));
                self.restart_after(days, 0);
            }
            Step::WrongClock => self.run_with_a_wrong_clock(),
            Step::Crash => self.crash(),
            Step::BackUp => self.back_up(),
            Step::Restore => {
                if let Err(error) = self.restore() {
                    self.tell(format!("refused ({error})"));
                }
            }
            Step::LoseSegment => self.lose_segment(),
            Step::LoseCopy => {
                let copies: Vec<_> =
                    self.files().into_keys().filter(|it| it.starts_with("archive/")).collect();
                if let Some(copy) = copies.choose(&mut self.random) {
                    self.destroy(self.path(copy));
                }
            }
            Step::LoseState => self.lose_state(),
            Step::Acknowledge => self.acknowledge(),
            Step::MountOrUnmount => self.mount_or_unmount(),
            Step::Retire => {
                self.stop();
                self.start(&OpenMode::Succeed("cloned".into()));
                self.has_scars = true;
            }
        }
    }

    fn hold(&mut self) {
        let person = self.person();
        let mut filter = Box::<FilterSpec>::default();
        let hold = match self.random.random_range(0..7) {
            0 => TrueHold::Everything,
            1..4 => TrueHold::Subject(person),
            _ => TrueHold::Actor(person),
        };
        match hold {
            TrueHold::Everything => {}
            TrueHold::Subject(_) => filter.subjects.push(person.into()),
            TrueHold::Actor(_) => filter.actor_ids.push(person.into()),
        }
        let name = format!("case-{}", self.story.len());
        self.tell(format!("{name} {hold:?}"));
        let config = self.some_config();
        if self
            .run_with(Command::PlaceHold { name: name.clone(), filter, act: act() }, &config)
            .is_some()
        {
            self.truth.holds.insert(name, hold);
        }
    }

    fn release(&mut self) {
        let Some(name) = self.truth.holds.keys().next().cloned() else { return };
        self.tell(name.clone());
        if self.run(Command::ReleaseHold { name: name.clone(), act: act() }).is_some() {
            self.truth.holds.remove(&name);
        }
    }

    fn erase(&mut self) {
        let person = self.person();
        let filter =
            Box::new(FilterSpec { subjects: vec![person.into()], ..FilterSpec::default() });
        let config = self.some_config();
        self.truth.has_had_faults |= config.source.is_none();
        self.truth.begin_erasure(person);
        let command = Command::Erase { filter, act: act(), dry_run: false, below: None };
        let Some(Reply::Erasure(report)) = self.run_with(command, &config) else { return };
        self.tell(json!(report).to_string());
        let kept = self.truth.check_erasure(person, &report, &self.files(), self.tally);
        self.require(kept);
    }

    fn prune(&mut self) {
        let command = Command::Prune { overrides: Default::default(), act: act(), dry_run: false };
        if let Some(Reply::Pruning(report)) = self.run(command) {
            self.tell(json!(report).to_string());
        }
    }

    fn set_clock(&mut self, true_time: Micros, error: i64) {
        self.clock_error = error;
        Offset::set_clock(Micros(true_time.0 + error));
    }

    fn restart_after(&mut self, days: u32, error: i64) {
        self.stop();
        self.set_clock(self.true_time().plus_days(days), error);
        self.start(&OpenMode::Collect);
    }

    /// The machine starts with a wrong clock, perhaps after a long time, seals some events, and is
    /// put right.
    fn run_with_a_wrong_clock(&mut self) {
        let downtime = *[0, 40, 400].choose(&mut self.random).unwrap();
        let beginning = Micros::parse(BEGINNING).unwrap();
        let wrong_times = [Micros(0), Micros(beginning.0 - 3650 * Micros::DAY), clock::now()];
        let kind = self.random.random_range(0..wrong_times.len());
        self.tell(format!("{downtime} days, then at {}", wrong_times[kind]));
        self.restart_after(downtime, wrong_times[kind].0 - self.true_time().plus_days(downtime).0);
        self.take(Step::Seal);
        // A clock that goes on from where it stopped shows its error only in a running step.
        if kind == 2 || self.random.random_bool(0.5) {
            self.set_clock(self.true_time(), 0);
        } else {
            self.restart_after(0, 0);
        }
    }

    /// A frame that was never committed is cut short, in its checksum or before.
    fn crash(&mut self) {
        self.send();
        self.stop();
        let snapshot = Snapshot::take(&self.dir()).unwrap();
        let mut lines = Vec::new();
        for block in (snapshot.head.unwrap().size..).take(3) {
            let body = self.new_event(true).into_bytes();
            let now = clock::now();
            let hash = Hash::of_entry(Kind::Event, block, now, &Hash::ZERO, &Hash::of(&body));
            let received_at = &now.stored();
            let head =
                Head { block, kind: Kind::Event, received_at, previous: &Hash::ZERO, hash: &hash };
            line::write_entry(&mut lines, &head, &body);
        }
        let mut frame = Vec::new();
        Compressor::quick().unwrap().compress(&lines, &mut frame).unwrap();
        frame.truncate(frame.len() - [2, 2, 40].choose(&mut self.random).unwrap());
        let newest = self.dir().segment(*snapshot.first_blocks.last().unwrap());
        fs::write(&newest, [fs::read(&newest).unwrap(), frame].concat()).unwrap();
        self.start(&OpenMode::Collect);
    }

    fn backup(&self) -> Arc<Storage> {
        Arc::new(Storage::open(&Target::Folder(self.path("backup")), &self.config()).unwrap())
    }

    fn back_up(&mut self) {
        match create::back_up(&self.dir(), &self.backup(), false, &Progress::default()) {
            Ok(summary) if summary.notices.is_empty() => {
                self.truth.erased_since_backup.clear();
                for (name, content) in search(self.folder.path(), &["backup"]) {
                    if let Some(event) = content.events.intersection(&self.truth.erased).next() {
                        self.require(Err(format!("the erased event {event} is still in {name}")));
                    }
                }
            }
            Ok(_) => {}
            Err(error) => self.tell(format!("refused ({error})")),
        }
    }

    /// As `sealspool restore` does beside a running daemon.
    fn restore(&mut self) -> Result<()> {
        let progress = Progress::default();
        let backup = Backup::open(&self.backup(), Changes::Refuse)?;
        let report = backup.verify(&Options::default(), &progress)?;
        self.run(Command::Seal);
        let prepared = restore::prepare(&self.dir(), &backup, &report, &progress)?;
        let files = prepared.staged.files();
        self.tell(format!("{files:?}"));
        if !prepared.moves_head && !files.is_empty() {
            self.tally.restored_files += files.len() as u64;
            self.run(Command::Swap(prepared.staged.clone()));
        }
        Ok(())
    }

    /// Deletes a file, or damages one of its frames.
    fn destroy(&mut self, path: PathBuf) {
        self.tell(path.strip_prefix(self.folder.path()).unwrap().display().to_string());
        if self.random.random_bool(0.5) {
            fs::remove_file(path).unwrap();
        } else {
            let mut bytes = fs::read(&path).unwrap();
            let frames: Vec<_> = memchr::memmem::find_iter(&bytes, &[0x28, 0xb5]).collect();
            let Some(frame) = frames.choose(&mut self.random) else { return };
            bytes[*frame] = 0;
            fs::write(path, bytes).unwrap();
            self.tell("damaged".into());
        }
        self.has_scars = true;
        self.truth.accept_loss(&self.files());
    }

    fn lose_segment(&mut self) {
        let firsts = Snapshot::take(&self.dir()).unwrap().first_blocks;
        let sealed = firsts.get(1..firsts.len().saturating_sub(2)).unwrap_or_default();
        if let Some(first) = sealed.choose(&mut self.random) {
            self.destroy(self.dir().segment(*first));
        }
    }

    fn lose_state(&mut self) {
        self.stop();
        let state = self.dir().state();
        let name = *["holds", "lifecycle", "", ""].choose(&mut self.random).unwrap();
        self.tell(name.into());
        if name.is_empty() {
            let _ = fs::remove_dir_all(state);
            let _ = fs::remove_dir_all(self.dir().cache());
        } else if state.exists() {
            fs::write(self.dir().state_file(name), "{\"").unwrap();
        }
        self.truth.has_had_faults = true;
        self.start(&OpenMode::Collect);
    }

    /// An operator accepts all damage. A hold of which every trace is gone ends with that.
    fn acknowledge(&mut self) {
        for name in ["holds", "lifecycle"] {
            if self.dir().read_state::<serde_json::Value>(name).is_err() {
                fs::remove_file(self.dir().state_file(name)).unwrap();
            }
        }
        if self.path("unmounted").exists() {
            self.mount_or_unmount();
        }
        history::acknowledge(self.log(), &self.config());
        let Some(Reply::Retention(status)) = self.run(Command::Standing) else { return };
        if self.has_scars {
            self.truth.holds.retain(|name, _| status.holds.iter().any(|it| it.name == *name));
        }
    }

    fn mount_or_unmount(&mut self) {
        if self.path("unmounted").exists() {
            self.tell("mounted".into());
            copy_folder(&self.path("unmounted"), &self.path("archive"));
            fs::remove_dir_all(self.path("unmounted")).unwrap();
        } else if self.files().keys().any(|name| name.starts_with("archive/")) {
            self.tell("unmounted".into());
            fs::rename(self.path("archive"), self.path("unmounted")).unwrap();
            self.truth.has_had_faults = true;
        }
    }

    /// All that was done must verify. Without the holds, retention must in the end take every
    /// event, from `set-aside/` and the archive too.
    fn end(&mut self) {
        self.story.push("End ".into());
        self.acknowledge();
        while !self.truth.holds.is_empty() {
            let holds = self.truth.holds.len();
            self.release();
            assert!(self.truth.holds.len() < holds, "{}", self.story.join("\n"));
        }
        self.take(Step::Seal);
        self.check();
        self.restart_after(100, 0);
        self.prune();
        self.check();
        self.stop();
        let config = self.config();
        let archive =
            config.archive().map(|_| lifecycle::archive_for_verifying(None, &config).unwrap());
        let options = Options { archive, ..Options::default() };
        let report = verify::verify(&self.dir(), &options, &Progress::default()).unwrap();
        if !report.is_valid {
            self.require(Err(format!("it does not verify: {}", json!(report.findings))));
        }
        let files = self.files();
        let left =
            files.iter().find(|(name, it)| !it.events.is_empty() && !name.contains("index/"));
        if let Some((name, content)) = left.filter(|_| !self.has_scars) {
            self.require(Err(format!("retention has left {:?} in {name}", content.events)));
        }
    }
}
