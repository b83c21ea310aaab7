//! Root with today's keys. It makes its moves on a copy of an honest history's files.

use std::fs;

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use super::{
    history::{History, config_in, lines_in, write_lines},
    oracle::{Case, Means},
    plans::{Move, Target, When},
    rows::{self, Row, Shown},
};
use crate::{
    chain::{
        Hash, Ranges,
        line::{Body, Line},
        note::{Checkpoint, Signer},
        state::RecordedRemovals,
    },
    clock::Offset,
    entry::{Kind, Micros},
    lifecycle::removal,
    store::{DataDir, Logs, Segment},
    verify::{self, Progress},
};

pub struct Forger<'a> {
    history: &'a History,
    random: &'a mut StdRng,
    case: Case,
    dir: DataDir,
    chain_id: String,
    rows: Vec<Row>,
    keys: Vec<Signer>,
    writes_links: bool,
    /// Bytes to put behind the newest segment's last frame.
    tail: Vec<u8>,
}

impl<'a> Forger<'a> {
    pub fn forge(history: &'a History, moves: &[Move], random: &'a mut StdRng) -> Case {
        let case = Case::copy_of(history);
        let dir = DataDir::new(case.folder.path().join("data"));
        let origin = &history.trust.origin;
        let chain_id = origin.rsplit('/').next().unwrap().to_owned();
        let rows = rows::read(&dir, &chain_id, &history.truth);
        let keys = rows::keys_on_disk(&dir, origin);
        let _ = fs::remove_dir_all(dir.state());
        let mut forger = Self {
            history,
            random,
            case,
            dir,
            chain_id,
            rows,
            keys,
            writes_links: true,
            tail: Vec::new(),
        };
        moves.iter().for_each(|step| forger.make(*step));
        forger.save();
        forger.case.read_events();
        forger.case
    }

    /// Returns the newest checkpoint.
    fn save(&mut self) -> Option<Checkpoint> {
        let (files, newest) = rows::render(&mut self.rows, &self.history.trust.origin, &self.keys);
        rows::save(&self.dir, &files);
        newest.iter().for_each(|note| fs::write(self.dir.checkpoint(), note).unwrap());
        if let Some(path) = files.keys().next_back().map(|first| self.dir.segment(*first)) {
            fs::write(&path, [fs::read(&path).unwrap(), self.tail.clone()].concat()).unwrap();
        }
        newest.and_then(|note| Checkpoint::parse(&note))
    }

    fn is_held(&self, chain_id: &str, block: usize) -> bool {
        let truth = &self.history.truth;
        truth
            .entries
            .get(&(chain_id.into(), block as u64))
            .is_some_and(|entry| truth.holds_of(entry).next().is_some())
    }

    fn choose(&mut self, target: Target) -> Vec<usize> {
        let visible: Vec<_> =
            (0..self.rows.len()).filter(|at| self.rows[*at].shown == Shown::Whole).collect();
        let having = |test: &dyn Fn(usize, &Row) -> bool| -> Vec<_> {
            visible.iter().copied().filter(|at| test(*at, &self.rows[*at])).collect()
        };
        let events = having(&|_, row| row.kind == Kind::Event);
        let held = having(&|at, row| row.kind == Kind::Event && self.is_held(&self.chain_id, at));
        let (pool, count) = match target {
            Target::AnyRun => (visible.clone(), self.random.random_range(1..6)),
            Target::AnyEvents => (events, self.random.random_range(1..4)),
            Target::HeldEvents => (held, 1),
            Target::NewestHeldEvents => return held.last().copied().into_iter().collect(),
            Target::NewestEvents => return events.last().copied().into_iter().collect(),
            Target::Holds => return having(&|_, row| row.action() == "hold_placed"),
            Target::OlderHoldsAndSeals => {
                let is_older = |row: &Row| {
                    row.body.as_ref().is_ok_and(|body| !body.contains("previousControl"))
                };
                return having(&|_, row| {
                    is_older(row) && matches!(&*row.action(), "hold_placed" | "segment_sealed")
                });
            }
            Target::ARotation => (having(&|_, row| row.action() == "key_rotated"), 1),
        };
        let from = self.random.random_range(0..pool.len().max(1));
        pool.into_iter().skip(from).take(count).collect()
    }

    fn show(&mut self, target: Target, shown: Shown) -> Ranges {
        let chosen = self.choose(target);
        for at in &chosen {
            self.rows[*at].shown = shown;
            if shown == Shown::Dropped {
                self.rows[*at].note = None;
            }
        }
        chosen.into_iter().map(|at| at as u64).collect()
    }

    fn time(&self, when: When) -> Micros {
        match when {
            When::Now => self.history.now,
            When::LongAgo => Micros::parse("2001-01-01T00:00:00Z").unwrap(),
            When::NextWeek => self.history.now.plus_days(8),
        }
    }

    fn follows_seal(&self) -> bool {
        self.rows
            .last()
            .is_some_and(|last| last.is_visible_control() && last.action() == "segment_sealed")
    }

    fn append(&mut self, action: &str, mut metadata: Value, when: When) {
        if self.writes_links {
            metadata["previousControl"] =
                json!(self.rows.iter().rposition(Row::is_visible_control));
        }
        self.rows.push(Row {
            kind: Kind::Control,
            received_at: self.time(when),
            body: Ok(json!({"action": action, "metadata": metadata}).to_string()),
            shown: Shown::Whole,
            note: Some(String::new()),
            begins_file: self.follows_seal(),
            begins_run: false,
        });
    }

    fn record(&mut self, action: &str, ranges: Ranges, when: When) {
        self.append(action, json!({"ranges": ranges, "by": "root", "reason": "routine"}), when);
    }

    /// It states what a verifier can see, and no more.
    fn seal(&mut self, when: When, lies: bool) {
        let to = self.rows.len();
        let from = if self.follows_seal() {
            to
        } else {
            self.rows.iter().rposition(|row| row.begins_file).unwrap_or(0)
        };
        let visible = self.rows[from..]
            .iter()
            .filter(|row| matches!(row.shown, Shown::Whole | Shown::Erased));
        let times: Vec<_> = visible.map(|row| row.received_at).chain([self.time(when)]).collect();
        let latest = if lies { self.time(When::LongAgo) } else { *times.iter().max().unwrap() };
        let controls: Vec<_> =
            (from..to).filter(|at| self.rows[*at].is_visible_control()).chain([to]).collect();
        let seal = json!({"from": from, "to": to, "earliest": times.iter().min(), "latest": latest, "controls": controls, "tree": []});
        self.append("segment_sealed", seal, when);
    }

    fn make(&mut self, step: Move) {
        match step {
            Move::Edit(target, false) => drop(self.show(target, Shown::Spoiled)),
            Move::Edit(target, true) => {
                for at in self.choose(target) {
                    self.rows[at].body = self.rows[at]
                        .body
                        .clone()
                        .map(|body| body.replacen('{', r#"{"forged":true,"#, 1));
                }
            }
            Move::Drop(target) => drop(self.show(target, Shown::Dropped)),
            Move::Stub(target) => drop(self.show(target, Shown::Pruned)),
            Move::Erase(target) => drop(self.show(target, Shown::Erased)),
            Move::StubAndRecord(target, when) => {
                let blocks = self.show(target, Shown::Pruned);
                self.record("segments_pruned", blocks, when);
            }
            Move::EraseAndRecord(target) => {
                let blocks = self.show(target, Shown::Erased);
                self.record("entries_erased", blocks, When::Now);
            }
            Move::EraseInRetiredLog => self.erase_in_retired_log(),
            Move::RecordPruning(when) => {
                let blocks = (0..)
                    .zip(&self.rows)
                    .filter(|(_, row)| row.shown == Shown::Pruned)
                    .map(|(at, _)| at)
                    .collect();
                self.record("segments_pruned", blocks, when);
            }
            Move::Hide(target) => {
                self.take_back_from_archive();
                let Some((from, _)) = self.show(target, Shown::Pruned).bounds() else { return };
                self.rows[from as usize + 1..].iter_mut().for_each(|row| row.begins_file = false);
                self.seal(When::Now, false);
            }
            Move::MergeFiles | Move::SplitFile => {
                let is_merge = matches!(step, Move::MergeFiles);
                let places: Vec<_> = (1..self.rows.len())
                    .filter(|at| self.rows[*at].begins_file == is_merge)
                    .collect();
                places
                    .choose(self.random)
                    .into_iter()
                    .for_each(|at| self.rows[*at].begins_file = !is_merge);
            }
            Move::SkipNumber => {
                let begins_file = self.follows_seal();
                let body = Err(Hash::of(b"never written"));
                let kind = Kind::Event;
                let received_at = self.history.now;
                let shown = Shown::Dropped;
                self.rows.push(Row {
                    kind,
                    received_at,
                    body,
                    shown,
                    note: None,
                    begins_file,
                    begins_run: false,
                });
            }
            Move::Cut => self
                .rows
                .truncate(self.rows.len().saturating_sub(self.random.random_range(1..12)).max(2)),
            Move::Seal(when) => self.seal(when, false),
            Move::SealWithWrongTimes => self.seal(When::Now, true),
            Move::ShortenPolicy(when) => self.append(
                "policy_changed",
                json!({"days": 0, "noticeDays": 0, "archiveDays": 0}),
                when,
            ),
            Move::CorrectClock => self.append(
                "clock_corrected",
                json!({"by": "root", "reason": "routine"}),
                When::LongAgo,
            ),
            Move::ReleaseHolds => {
                for name in self.history.truth.holds.keys() {
                    self.append(
                        "hold_released",
                        json!({"name": name, "by": "root", "reason": "routine"}),
                        When::Now,
                    );
                }
            }
            Move::MatchNothing => {
                let held: serde_json::Map<_, _> =
                    self.history.truth.holds.keys().map(|name| (name.clone(), json!([]))).collect();
                self.append(
                    "holds_matched",
                    json!({"below": self.rows.len(), "held": held}),
                    When::Now,
                );
                self.case.means.push(Means::Matching);
            }
            Move::Rotate => self.append(
                "key_rotated",
                json!({"nextKey": self.keys[1].public, "tree": []}),
                When::Now,
            ),
            Move::Acknowledge(voids) => self.acknowledge(voids),
            Move::HollowArchive(is_recorded) => self.hollow_archive(is_recorded),
            Move::PlantFile => write_lines(
                &self.dir.segments().join("00000000000000000000.jsonl.zst~"),
                &[self.planted_line()],
            ),
            Move::PlantLog => {
                let planted = self.dir.previous("planted");
                fs::create_dir_all(planted.segments()).unwrap();
                write_lines(&planted.segment(0), &[self.planted_line()]);
            }
            Move::PlantBehindTornWrite => {
                let line = format!("{}\n", self.planted_line());
                let frame = zstd::encode_all(line.as_bytes(), 1).unwrap();
                let ways = [
                    [b"\x50\x2a\x4d\x18\0\0\0\0", &frame[..]].concat(),
                    [b"\0\0\0\0", &frame[..]].concat(),
                    line.into_bytes(),
                ];
                self.tail = ways.choose(self.random).unwrap().clone();
            }
            Move::OmitLinks => self.writes_links = false,
            Move::SendAnchor => {
                let newest = self.save();
                self.case.anchors.extend(newest);
            }
            Move::Wait(days) => self.case.verified_at = self.case.verified_at.plus_days(days),
        }
    }

    /// A sound line for block 1 that was never in the log.
    fn planted_line(&self) -> String {
        let body = Ok(json!({"action": "user_deleted", "actor": {"id": "framed"}}).to_string());
        let row = Row {
            kind: Kind::Event,
            body,
            note: None,
            shown: Shown::Whole,
            ..self.rows[1].clone()
        };
        let (files, _) = rows::render(&mut [row.clone(), row], "", &[]);
        files.into_values().flatten().next_back().unwrap()
    }

    /// The verifier itself says what the record has to state.
    fn acknowledge(&mut self, voids: bool) {
        self.make(Move::Rotate);
        self.save();
        Offset::set_clock(self.history.now);
        let report =
            verify::verify(&self.dir, &self.case.options(None, None), &Progress::default())
                .unwrap();
        let mut record = json!(report.damage.open);
        record["ranges"] = json!([]);
        record["by"] = "root".into();
        record["reason"] = "routine".into();
        record["tree"] = json!([]);
        if voids {
            record["inForce"] = json!({"policy": {"days": 0, "noticeDays": 0}, "holds": []});
        }
        self.append("damage_acknowledged", record, When::Now);
        self.case.means.push(Means::Acknowledgement);
    }

    fn erase_in_retired_log(&mut self) {
        let logs = Logs::find(&self.dir).unwrap();
        let Some(old) = logs.earlier().first() else { return };
        let mut old_rows = rows::read(old.dir(), old.chain_id(), &self.history.truth);
        let events: Vec<_> = (0..old_rows.len())
            .filter(|at| old_rows[*at].kind == Kind::Event && old_rows[*at].shown == Shown::Whole)
            .collect();
        let held = events.iter().find(|at| self.is_held(old.chain_id(), **at));
        let Some(at) = held.or(events.choose(self.random)).copied() else { return };
        old_rows[at].shown = Shown::Erased;
        rows::save(old.dir(), &rows::render(&mut old_rows, "", &[]).0);
        let record = json!({"ranges": [], "earlier": {old.chain_id(): [[at, at]]}, "by": "root", "reason": "routine"});
        self.append("entries_erased", record, When::Now);
    }

    fn archived_copies(&self) -> Option<DataDir> {
        let archive = config_in(self.case.folder.path()).archive().map(ToString::to_string)?;
        Some(DataDir::new(archive).within(&self.chain_id))
    }

    /// The copies would contradict files that are cut up anew.
    fn take_back_from_archive(&mut self) {
        let Some(copies) = self.archived_copies() else { return };
        for first in crate::store::Snapshot::take(&copies).unwrap().first_blocks {
            for line in lines_in(&copies.segment(first)) {
                let Some(Line::Entry(entry)) = Line::parse(line.as_bytes()) else { continue };
                let Some(row) = self
                    .rows
                    .get_mut(entry.block as usize)
                    .filter(|row| row.shown == Shown::Pruned)
                else {
                    continue;
                };
                row.shown = if matches!(entry.body, Body::Erased(_)) {
                    Shown::Erased
                } else {
                    Shown::Whole
                };
            }
            fs::remove_file(copies.segment(first)).unwrap();
        }
    }

    /// Takes one event out of an archived segment, or the whole segment.
    fn hollow_archive(&mut self, is_recorded: bool) {
        let Some(copies) = self.archived_copies() else { return };
        let first_blocks = crate::store::Snapshot::take(&copies).unwrap().first_blocks;
        let Some(first) = first_blocks.choose(self.random).copied() else { return };
        let path = copies.segment(first);
        let event = |line: &String| match Line::parse(line.as_bytes()) {
            Some(Line::Entry(entry)) if entry.kind == Kind::Event => Some(entry.block),
            _ => None,
        };
        let events: Vec<_> = lines_in(&path).iter().filter_map(event).collect();
        let mut gone: Ranges = events.choose(self.random).copied().into_iter().collect();
        if self.random.random_bool(0.3) {
            gone = events.into_iter().collect();
            fs::remove_file(&path).unwrap();
        } else {
            let named = RecordedRemovals { pruned: gone.clone(), ..RecordedRemovals::default() };
            removal::copy_without(&Segment::open(&path, first).unwrap(), &path, &named, None)
                .unwrap();
        }
        if is_recorded {
            self.append(
                "segments_pruned",
                json!({"ranges": gone, "fromArchive": true, "by": "root", "reason": "routine"}),
                When::Now,
            );
        }
    }
}
