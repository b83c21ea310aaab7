//! A log's whole life, on a disk that loses power after every step and on one that flips a bit.

use std::{collections::HashSet, fs, path::Path};

use rand::{SeedableRng, rngs::StdRng};

use super::{Act, Command, execute, pending};
use crate::{
    chain::note::Checkpoint,
    clock,
    config::{Config, Location},
    control::store_settings,
    entry::{OwnEvent, filter::FilterSpec},
    power_cut::Recording,
    store::{self, Batch, Log, OpenMode, Writer},
    verify::{self, Options, Progress, Report, anchors::Evidence},
};

/// In memory where possible, since these tests sync thousands of times.
fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn config_in(folder: &Path) -> Config {
    let file = folder.join("sealspool.toml");
    fs::write(&file, "data_dir = 'data'\n[retention]\ndays = 0\n").unwrap();
    Config::load(&Location { config: Some(file), data_dir: None }).unwrap()
}

fn start(config: &Config) -> Log {
    let opened =
        store::open(config.data_dir().lock().unwrap(), store_settings(config), &OpenMode::Collect)
            .unwrap();
    assert_eq!(opened.alarm().map(|alarm| alarm.description), None);
    opened.log
}

fn stop(log: &Log) {
    crate::runtime::on_this_thread().unwrap().block_on(log.stop(None)).unwrap();
    log.unlock();
}

/// Returns the log's size when they are acknowledged.
fn send(log: &Log, actors: &[&str]) -> u64 {
    let mut batch = Batch::default();
    for actor in actors {
        let event = OwnEvent {
            actor: Some(actor.to_string()),
            ..OwnEvent::new("user_login", "user", "Signed in")
        };
        batch.push(clock::now(), |out| event.write_body(clock::now(), out));
    }
    let durable = async { log.submit_for_receipt(batch).await?.durable().await };
    crate::runtime::on_this_thread().unwrap().block_on(durable).unwrap().end
}

/// Creates, commits, seals, rotates, holds, prunes and erases. `told` learns whatever leaves the
/// machine.
fn live(config: &Config, mut told: impl FnMut(u64, Checkpoint)) {
    let act = || Act { by: "operator".into(), reason: "asked".into() };
    let of = |actor: &str| {
        Box::new(FilterSpec { actor_ids: vec![actor.into()], ..FilterSpec::default() })
    };
    let runs = [
        vec![
            Command::PlaceHold { name: "case".into(), filter: of("held"), act: act() },
            Command::Seal,
            Command::Prune { overrides: Default::default(), act: act(), dry_run: false },
        ],
        vec![Command::Erase { filter: of("erased"), act: act(), dry_run: false, below: None }],
    ];
    for commands in runs {
        let log = start(config);
        for command in commands {
            for actors in [&["erased", "held"][..], &["other"]] {
                told(send(&log, actors), log.head().checkpoint);
            }
            execute(command, &log, config, clock::now()).unwrap();
            told(log.head().size, log.head().checkpoint);
        }
        stop(&log);
    }
}

fn check(config: &Config, anchor: Option<&Checkpoint>) -> Report {
    let evidence =
        anchor.map(|anchor| Evidence { name: "outside".into(), checkpoints: vec![anchor.clone()] });
    let options = Options { evidence: evidence.into_iter().collect(), ..Options::default() };
    verify::verify(&config.data_dir(), &options, &Progress::default()).unwrap()
}

#[test]
fn a_power_cut_after_any_step_loses_nothing_acknowledged_and_raises_no_alarm() {
    let folder = scratch();
    let mut promises = Vec::new();
    let recording = Recording::of(folder.path());
    let config = config_in(folder.path());
    live(&config, |size, checkpoint| promises.push((recording.steps_so_far(), size, checkpoint)));
    let whole = check(&config, None);
    assert!(whole.is_valid && whole.erased_entries > 0 && whole.pruned_entries > 0);

    let mut random = StdRng::seed_from_u64(6);
    let mut seen = HashSet::new();
    for (step, disk) in recording.end().iter().enumerate() {
        let promise = promises.iter().rfind(|(made_at, ..)| *made_at <= step);
        let size = promise.map_or(0, |it| it.1);
        let anchor = promise.map(|it| &it.2);
        for remains in
            [0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0].map(|chance| disk.cut(chance, &mut random))
        {
            if !seen.insert((remains.clone(), size)) {
                continue;
            }
            let folder = scratch();
            remains.write_to(folder.path());
            let config = config_in(folder.path());
            let assert_sound = |when: &str| {
                let report = check(&config, anchor);
                assert!(
                    report.is_valid && report.total_entries >= size,
                    "step {step}, {when}: {report:#?}"
                );
                report
            };
            if config.data_dir().keys().exists() {
                assert_sound("before the start");
            }
            let log = start(&config);
            assert!(
                log.identity().predecessor.is_none()
                    && pending::finish(&log, &config).unwrap().is_empty()
            );
            let named =
                log.call_blocking(|writer: &mut Writer| Ok(writer.chain_state().named())).unwrap();
            stop(&log);
            let report = assert_sound("after the start");
            assert_eq!(
                report.erased_entries,
                named.erased.count(),
                "step {step}: an erasure is left pending"
            );
            assert!(
                named.pruned.is_empty() || report.pruned_entries > 0,
                "step {step}: pruning is left pending"
            );
        }
    }
    assert!(seen.len() > 200, "only {} states were tried", seen.len());
}

/// What `zstdcat` prints, also if it then complains.
fn lines_of(segment: &[u8]) -> Vec<u8> {
    let mut lines = Vec::new();
    let _ = zstd::stream::copy_decode(segment, &mut lines);
    lines
}

#[test]
fn a_flipped_bit_anywhere_is_found_or_changes_no_line() {
    let folder = scratch();
    let config = config_in(folder.path());
    live(&config, |_, _| ());
    let dir = config.data_dir();
    let segments = fs::read_dir(dir.segments()).unwrap().map(|file| file.unwrap().path());
    let mut found = 0;
    let mut harmless = 0;
    for path in segments.chain([dir.checkpoint()]) {
        let sound = fs::read(&path).unwrap();
        let lines = lines_of(&sound);
        // Every bit of each frame's header and checksum, and one bit of every seventh byte between.
        let edges: Vec<_> = memchr::memmem::find_iter(&sound, &[0x28, 0xb5, 0x2f, 0xfd])
            .chain([sound.len()])
            .collect();
        let edges =
            [&edges[..edges.len().min(2)], &edges[edges.len().saturating_sub(2)..]].concat();
        let is_tried = |bit: &usize| {
            bit.is_multiple_of(57) || edges.iter().any(|at| (bit / 8 + 4).wrapping_sub(*at) < 14)
        };
        for bit in (0..sound.len() * 8).filter(is_tried) {
            let mut flipped = sound.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            fs::write(&path, &flipped).unwrap();
            if !check(&config, None).is_valid {
                found += 1;
            } else if path != dir.checkpoint() {
                assert!(lines_of(&flipped) == lines, "bit {bit} of {}", path.display());
                harmless += 1;
            }
        }
        fs::write(&path, sound).unwrap();
    }
    assert!(found > 1000 && harmless < found / 50, "{found} found, {harmless} harmless");
}
