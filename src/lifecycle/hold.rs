//! Legal holds. A hold's filter may name a person, so it lives in an ordinary event, which can be
//! erased after release.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Act,
    archive::Archive,
    handle,
    records::{Records, durable_state},
    register,
    subject::SubjectPattern,
};
use crate::{
    chain::{
        Ranges,
        control::{Control, Earlier, MAX_RANGES},
    },
    config::Config,
    entry::{
        Micros, OwnEvent,
        filter::{Filter, FilterSpec, KindChoice},
    },
    error::{Error, Result},
    store::{
        Log, Segment, Snapshot,
        matching::{EntryPredicate, MatchScan, filter_of},
    },
    text::nearest,
};

const FILTER_ACTION: &str = "audit_hold_filter";
const MAX_HOLDS: usize = 1000;

/// The result of placing a hold.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PlacedHold {
    pub block_number: u64,
    /// The events that it covers so far.
    pub entries: u64,
}

/// Returns the events of a segment that any of the filters matches.
pub(super) fn matching_in(segment: &Segment, filters: &[Filter]) -> Result<Ranges> {
    let tests: [EntryPredicate<'_>; 1] =
        [&|entry| filters.iter().any(|filter| filter.matches(entry))];
    let mut matches = MatchScan::from_block(0, &tests);
    if !filters.is_empty() {
        matches.read(segment, 0)?;
    }
    Ok(Ranges::union(&matches.blocks))
}

/// Whether a hold with this filter covers every event.
pub(super) fn matches_everything(filter: &FilterSpec) -> bool {
    *filter == FilterSpec { kind: filter.kind, ..FilterSpec::default() }
}

/// Places a new hold on the events that `spec` matches, past and future. The filter's values are
/// redacted from the reason.
pub fn place(
    log: &Log,
    config: &Config,
    name: &str,
    spec: &FilterSpec,
    act: Act,
    now: Micros,
) -> Result<PlacedHold> {
    let chain_state = durable_state(log)?;
    if chain_state.holds.contains_key(name) {
        return Err(Error::usage(format!(
            "the hold {name} is in force already; choose another name, or release it"
        )));
    }
    if chain_state.holds.len() >= MAX_HOLDS {
        return Err(Error::usage(format!(
            "{MAX_HOLDS} holds are in force, which is the limit; release one first"
        )));
    }
    if spec.kind == Some(KindChoice::Control) {
        return Err(Error::usage(
            "control entries are never removed and need no hold; leave --kind out",
        ));
    }
    let filter = spec.compile(now).map_err(Error::usage)?;
    let act = Act { reason: SubjectPattern::of(spec).redact(&act.reason), ..act };
    extend(log, config, name, filter, &Earlier::new(), act)
}

/// Makes the hold of this name cover all that the filter matches, and the `inherited` blocks.
/// Records of one name add up, so this never narrows a hold.
pub(super) fn extend(
    log: &Log,
    config: &Config,
    name: &str,
    filter: Filter,
    inherited: &Earlier,
    act: Act,
) -> Result<PlacedHold> {
    let mut cover = find_coverage(log, config, &filter)?;
    for (chain_id, blocks) in inherited.iter().filter(|(_, blocks)| !blocks.is_empty()) {
        cover.earlier.entry(chain_id.clone()).or_default().add_all(blocks);
    }
    let placed = record(log, name, filter.clone(), cover, act.clone())?;
    register::add(log.dir(), name, filter.pinned(), act)?;
    Ok(placed)
}

/// The blocks that a hold's filter matches, in the data folder and in the archive.
#[derive(Default)]
struct Coverage {
    live: Ranges,
    earlier: Earlier,
    /// The block of the live log at which the search ended.
    searched_to: u64,
}

fn find_coverage(log: &Log, config: &Config, filter: &Filter) -> Result<Coverage> {
    Snapshot::take(log.dir())?.identity()?;
    let archive = Archive::open(config)?;
    let mut cover = Coverage::default();
    let records = Records::read(log.dir(), durable_state(log)?)?;
    let tests: [EntryPredicate<'_>; 1] = [&|entry| filter.matches(entry)];
    for handle in handle::all(log.dir())?.iter().rev() {
        let mut matches = MatchScan::from_block(0, &tests);
        if let Some(archive) = &archive {
            archive.search(handle, &records, &mut matches)?;
        }
        matches.end = 0;
        // The second pass takes what arrived during the first, so that the writer has little left
        // to wait for.
        matches.catch_up(&handle.dir)?;
        matches.catch_up(&handle.dir)?;
        // What cannot be read today may match once it is repaired.
        let (ranges, earlier) =
            handle.address(Ranges::union([&matches.blocks[0], &matches.untested(&handle.dir)?]));
        cover.earlier.extend(earlier.into_iter().filter(|(_, blocks)| !blocks.is_empty()));
        cover.live = ranges;
        cover.searched_to = matches.end;
    }
    Ok(cover)
}

fn record(log: &Log, name: &str, filter: Filter, cover: Coverage, act: Act) -> Result<PlacedHold> {
    let name = name.to_owned();
    let Coverage { live: mut ranges, earlier, searched_to } = cover;
    log.call_blocking(move |writer| {
        writer.flush()?;
        let tests: [EntryPredicate<'_>; 1] = [&|entry| filter.matches(entry)];
        let mut newest = MatchScan::from_block(searched_to, &tests);
        newest.catch_up(writer.dir())?;
        ranges.add_all(&Ranges::union(&newest.blocks));
        let entries = ranges.count() + earlier.values().map(Ranges::count).sum::<u64>();
        let event =
            OwnEvent::new(FILTER_ACTION, "system", format!("The filter of the hold {name}"));
        let metadata = json!({"name": name, "filter": filter.pinned()});
        let block =
            writer.record_event(&OwnEvent { actor: Some(act.by.clone()), metadata, ..event })?;
        ranges.add(block, block);
        let mut parts = Vec::new();
        for part in ranges.parts(MAX_RANGES) {
            parts.push((part, Earlier::new()));
        }
        for (chain_id, blocks) in &earlier {
            for part in blocks.parts(MAX_RANGES) {
                parts.push((Ranges::default(), Earlier::from([(chain_id.clone(), part)])));
            }
        }
        let all = matches_everything(&filter.spec);
        for (ranges, earlier) in parts {
            let name = name.clone();
            let Act { by, reason } = act.clone();
            writer.record(&Control::HoldPlaced {
                name,
                by,
                reason,
                ranges,
                filter_block: Some(block),
                earlier,
                all,
            })?;
        }
        // With the key that signed the hold destroyed, root can no longer hide it.
        writer.rotate_key()?;
        Ok(PlacedHold { block_number: block + 1, entries })
    })
}

/// Ends a hold, and returns the block that records this. The filter's values are redacted from the
/// reason.
pub fn release(log: &Log, name: String, Act { by, reason }: Act) -> Result<u64> {
    let chain_state = durable_state(log)?;
    let Some(hold) = chain_state.holds.get(&name) else {
        let hint = match nearest(&name, chain_state.holds.keys().map(String::as_str)) {
            Some(near) => format!("did you mean {near}?"),
            None => "`sealspool hold list` shows those that are".into(),
        };
        return Err(Error::usage(format!("no hold named {name} is in force; {hint}")));
    };
    let filter = filter_of(&Snapshot::take(log.dir())?, hold)?.unwrap_or_default();
    let reason = SubjectPattern::of(&filter).redact(&reason);
    register::remove(log.dir(), &name)?;
    log.call_blocking(|writer| writer.record(&Control::HoldReleased { name, by, reason }))
}
