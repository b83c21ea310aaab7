//! Retention: which sealed segments are due, and giving up their events, here and later in the archive.

use serde::{Deserialize, Serialize};

use super::{
    Act,
    archive::Archive,
    book::{self, Book},
    durable_ledger, hold,
    marks::Marks,
    pending, record_policy, sealed,
};
use crate::{
    chain::{
        Ranges,
        control::{Control, Seal},
        ledger::{Ledger, Named},
        policy::Policy,
        verify::are_removals_acknowledged,
    },
    clock,
    config::Config,
    entry::Micros,
    error::{Error, Result},
    forward::{self, DestinationStatus},
    store::{self, DataDir, Log, Segment, Snapshot},
};

#[derive(Clone, Copy, Default, Serialize, Deserialize, clap::Args)]
#[serde(rename_all = "camelCase")]
#[command(about = None, long_about = None)]
pub struct Overrides {
    /// Prune events that a destination has not received; it never will. The record says so
    #[arg(long)]
    pub ignore_destinations: bool,
    /// Prune without a copy in the archive; the events are then gone. The record says so
    #[arg(long)]
    pub ignore_archive: bool,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Pruning {
    pub dry_run: bool,
    /// The days in force; `None` keeps events for ever.
    pub days: Option<u32>,
    /// A shorter policy, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
    pub pruned: Vec<Portion>,
    /// What left the archive.
    pub expired: Vec<Portion>,
    /// Events that are due and that a hold keeps.
    pub held_entries: u64,
    /// Why something that is due is still there.
    pub obstacles: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Portion {
    pub file: String,
    pub entries: u64,
    pub archived: bool,
}

/// The part of one segment that is due.
struct Due {
    seal: Seal,
    blocks: Ranges,
    to_archive: bool,
}

impl Due {
    fn events(&self) -> Ranges {
        self.blocks.without(&self.seal.controls.iter().copied().collect())
    }

    fn portion(&self, book: &Book) -> Portion {
        Portion { file: book.file(self.seal.from), entries: self.events().count(), archived: self.to_archive }
    }
}

struct Plan {
    book: Book,
    here: Vec<Due>,
    in_archive: Vec<Due>,
}

struct Planner<'a> {
    ledger: &'a Ledger,
    config: &'a Config,
    overrides: Overrides,
    now: Micros,
    destinations: Vec<DestinationStatus>,
    report: Pruning,
}

fn plan(
    dir: &DataDir,
    ledger: &Ledger,
    config: &Config,
    overrides: Overrides,
    now: Micros,
) -> Result<(Vec<Plan>, Pruning)> {
    let standing = ledger.policy.at(now);
    let days = standing.in_force.longer_of(config.policy()).days;
    let report = Pruning { days, waiting: standing.waiting, ..Pruning::default() };
    if days.is_none() {
        return Ok((Vec::new(), report));
    }
    let destinations = if overrides.ignore_destinations { Vec::new() } else { forward::saved_statuses(dir, config)? };
    let mut planner = Planner { ledger, config, overrides, now, destinations, report };
    let (mut plans, mut marks, mut history) = (Vec::new(), Marks::read(dir)?, ledger.policy.clone());
    for book in book::all(dir)? {
        if !book.is_live() {
            history = store::read_ledger(&book.dir)?.policy.followed_by(&history);
        }
        let (policy, expired) =
            (history.at(now).in_force.longer_of(config.policy()), marks.of(book.id()).expired.clone());
        plans.push(planner.plan_book(book, policy, &expired)?);
    }
    Ok((plans, planner.report))
}

impl Planner<'_> {
    fn plan_book(&mut self, book: Book, policy: Policy, expired: &Ranges) -> Result<Plan> {
        let (snapshot, held, named) = (Snapshot::take(&book.dir)?, book.held(self.ledger), book.named(self.ledger));
        let in_all = self.config.retention.as_ref().and_then(|it| it.archive_days);
        let mut plan = Plan { book, here: Vec::new(), in_archive: Vec::new() };
        for (first, last) in
            snapshot.spans().filter(|(first, _)| !plan.book.is_live() || *first < self.ledger.open.from)
        {
            let gone = if in_all.is_some() { expired } else { &named.pruned };
            if Ranges::span(first, last).without(gone).is_empty() {
                continue;
            }
            let segment = snapshot.segment(first)?;
            if sealed::first_received(&segment)?.is_some_and(|received| !policy.has_expired(received, self.now)) {
                continue;
            }
            let seal = match sealed::read_seal(&segment, last)? {
                Some(seal) if seal.from == first && policy.has_expired(seal.latest, self.now) => seal,
                // A retired log's last segment was never sealed.
                None if last != u64::MAX => {
                    self.report.obstacles.push(is_damaged(&plan.book, first));
                    continue;
                }
                _ => continue,
            };
            let span = Ranges::span(first, seal.to);
            self.report.held_entries += span.shared_with(&held).without(&named.pruned).count();
            let outlived = in_all.is_some_and(|days| seal.latest.plus_days(days) <= self.now);
            let to_archive = self.config.archive().is_some() && !outlived && !self.overrides.ignore_archive;
            let here = Due { seal: seal.clone(), blocks: span.without(&held).without(&named.pruned), to_archive };
            if !here.events().is_empty() {
                if let Some(waiting) = self.destinations.iter().find(|it| needs(it, &plan.book, &here)) {
                    self.report.obstacles.push(format!(
                        "{} is kept, because the destination {} has not received all of it; wait, or give --ignore-destinations",
                        plan.book.file(first),
                        waiting.name
                    ));
                    continue;
                }
                plan.here.push(here);
            }
            let in_archive = Due { seal, blocks: span.without(&held).without(expired), to_archive: false };
            plan.in_archive.extend(Some(in_archive).filter(|it| outlived && !it.blocks.is_empty()));
        }
        Ok(plan)
    }
}

/// A destination finishes the earlier logs before it takes the first entry of the live one.
fn needs(destination: &DestinationStatus, book: &Book, due: &Due) -> bool {
    if book.is_live() { due.events().touches(destination.next_block, u64::MAX) } else { destination.next_block == 0 }
}

fn is_damaged(book: &Book, first: u64) -> String {
    format!("{} is kept, because it is damaged; run `sealspool verify`", book.file(first))
}

pub fn dry_run(
    dir: &DataDir,
    mut ledger: Ledger,
    config: &Config,
    overrides: Overrides,
    now: Micros,
) -> Result<Pruning> {
    if config.source.is_some() && ledger.policy.newest() != Some(config.policy()) {
        ledger.policy.record(ledger.greatest_received.max(now), config.policy());
    }
    let ((plans, mut report), mut marks) = (plan(dir, &ledger, config, overrides, now)?, Marks::read(dir)?);
    for Plan { book, here, in_archive } in &plans {
        report.pruned.extend(here.iter().map(|due| due.portion(book)));
        let archived = &marks.of(book.id()).archived;
        let is_archived = |due: &&Due| archived.touches(due.seal.from, due.seal.to);
        report.expired.extend(in_archive.iter().filter(is_archived).map(|due| due.portion(book)));
    }
    Ok(Pruning { dry_run: true, ..report })
}

/// A person who prunes vouches for the clock, so automatic pruning goes on afterwards.
pub fn by_hand(log: &Log, config: &Config, overrides: Overrides, act: &Act) -> Result<Pruning> {
    if config.source.is_none() {
        return Err(Error::usage("retention and its archive come from the configuration; give --config"));
    }
    let policy = config.policy();
    log.call_blocking(move |writer| record_policy(writer, policy))?;
    let ledger = durable_ledger(log)?;
    Marks::update(log.dir(), |marks| {
        marks.of(&log.identity().chain_id).clock_confirmed_at = ledger.size();
        Ok(())
    })?;
    // Later than the policy's record, so that a notice of no days has passed.
    prune(log, config, overrides, act, clock::now())
}

pub fn prune(log: &Log, config: &Config, overrides: Overrides, act: &Act, now: Micros) -> Result<Pruning> {
    // No body that is due for erasure may reach the archive.
    pending::finish(log, config)?;
    let ledger = durable_ledger(log)?;
    let (plans, mut report) = plan(log.dir(), &ledger, config, overrides, now)?;
    let warnings = [
        (overrides.ignore_destinations, " (OVERRIDE: without waiting for destinations)"),
        (overrides.ignore_archive, " (OVERRIDE: without an archive copy)"),
    ];
    let warnings: String = warnings.iter().filter(|(given, _)| *given).map(|(_, words)| *words).collect();
    let act = Act { by: act.by.clone(), reason: format!("{}{warnings}", act.reason) };
    // After the archive's first failure, no other segment waits for it again.
    let mut archive = Archive::open(config);
    for plan in &plans {
        let ready = prepare(log, plan, &ledger, &mut archive, &mut report)?;
        plan.book.record(log, Control::SegmentsPruned, &ready, &act)?;
        if let Ok(Some(archive)) = &archive {
            report.obstacles.extend(expire(log, plan, archive, &act, &mut report.expired).err().map(|it| it.message));
        }
    }
    report.obstacles.extend(pending::finish(log, config)?);
    Ok(report)
}

/// Checks each due segment and archives it. Returns the blocks that may now go.
fn prepare(
    log: &Log,
    Plan { book, here, .. }: &Plan,
    ledger: &Ledger,
    archive: &mut Result<Option<Archive>>,
    report: &mut Pruning,
) -> Result<Ranges> {
    let (named, mut ready) = (book.named(ledger), Ranges::default());
    // An earlier log also has records of its own.
    let own = if book.is_live() || here.is_empty() { named.clone() } else { store::read_ledger(&book.dir)?.named() };
    let holds = if here.is_empty() { Vec::new() } else { hold::filters(log.dir(), ledger)? };
    for due in here {
        let first = due.seal.from;
        let segment = Segment::open(&book.dir.segment(first), first)?;
        // Pruning would wipe out the trace of an unrecorded removal, unless an operator has seen it.
        let is_lawful = |sound: &sealed::Sound| {
            let erased = sound.erased.without(&named.erased).without(&own.erased);
            let pruned = sound.pruned.without(&named.pruned).without(&own.pruned);
            are_removals_acknowledged(&Named { erased, pruned }, &ledger.acknowledged)
        };
        let Some(sound) = sealed::check(&segment, &book.identity.trust.identity_key)?.filter(is_lawful) else {
            report.obstacles.push(is_damaged(book, first));
            continue;
        };
        let held = hold::matching_in(&segment, &holds)?;
        let events = due.events().without(&sound.pruned).without(&held);
        if let (true, Ok(Some(open))) = (due.to_archive && !events.is_empty(), &*archive)
            && let Err(error) = open.keep(log.dir(), book, &segment, &sound, &events)
        {
            *archive = Err(error);
        }
        if let (true, Err(error)) = (due.to_archive, &*archive) {
            let file = book.file(first);
            report.obstacles.push(format!("{file} is kept, because it has no checked copy in the archive: {error}"));
            continue;
        }
        ready.add_all(&due.blocks.without(&held));
        report.pruned.extend((!events.is_empty()).then(|| Portion { entries: events.count(), ..due.portion(book) }));
    }
    Ok(ready)
}

fn expire(log: &Log, plan: &Plan, archive: &Archive, act: &Act, expired: &mut Vec<Portion>) -> Result<()> {
    let Plan { book, in_archive, .. } = plan;
    if in_archive.is_empty() {
        return Ok(());
    }
    archive.check_mounted(book)?;
    let (ledger, copies) = (durable_ledger(log)?, archive.copies(book)?);
    let (held, named) = (book.held(&ledger), book.named(&ledger));
    // A segment that could not be pruned here may be damaged, and then the archive has the only good copy.
    let due: Vec<_> = in_archive.iter().filter(|due| due.events().without(&named.pruned).is_empty()).collect();
    let present = due.iter().filter(|due| copies.contains_key(&due.seal.from));
    let act = Act { by: act.by.clone(), reason: format!("{}; removed from the archive", act.reason) };
    book.record(log, Control::SegmentsPruned, &Ranges::union(present.map(|due| &due.blocks)), &act)?;
    Marks::update(log.dir(), |marks| {
        for due in due {
            if copies.contains_key(&due.seal.from) {
                archive.expire(book, due.seal.from, &due.blocks, held.touches(due.seal.from, due.seal.to))?;
                expired.push(due.portion(book));
            }
            marks.of(book.id()).expired.add_all(&due.blocks);
        }
        Ok(())
    })
}
