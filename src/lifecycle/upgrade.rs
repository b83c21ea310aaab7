//! Brings a log that the first release began under today's rules, by recording what that release
//! left unsaid.
//!
//! Each step can be repeated after a crash, and `log_upgraded` comes last.

use super::{
    Act, handle,
    holds::{filters, place},
    maintenance_state::MaintenanceState,
    records::{Records, durable_state},
};
use crate::{
    chain::{
        Ranges,
        control::{Acceptance, Control, ControlLink, Earlier},
        state::ChainState,
    },
    error::Result,
    store::{DataDir, Log, Logs, Writer},
    verify::{History, Options, Progress},
};

/// Upgrades the log if the first release began it or one of its predecessors. The caller must hold
/// `Log::lock_rewrites`. This blocks the thread.
pub fn upgrade(log: &Log) -> Result<()> {
    let chain_state = durable_state(log)?;
    if chain_state.is_upgraded || !has_log_of_first_release(log.dir(), &chain_state)? {
        return Ok(());
    }
    // This ends any run of blocks behind a loss, whose hashes can then be pinned.
    log.call_blocking(Writer::rotate_key)?;
    mark_holds_on_everything(log, &chain_state)?;
    record_archived(log)?;
    let records = Records::read(log.dir(), chain_state)?;
    let mut restated = Acceptance::default();
    if records.chain_states.iter().any(|chain_state| !chain_state.acceptance.findings.is_empty()) {
        let logs = Logs::find(log.dir())?;
        restated = History::check(logs, &Options::default(), &Progress::default())?.restated;
    }
    log.call_blocking(move |writer| {
        writer.record(&Control::LogUpgraded(restated))?;
        writer.rotate_key()
    })
}

fn has_log_of_first_release(dir: &DataDir, live: &ChainState) -> Result<bool> {
    if live.controls.linked_from != Some(1) {
        return Ok(true);
    }
    if live.identity.as_ref().is_some_and(|identity| identity.predecessor.is_none()) {
        return Ok(false);
    }
    for earlier in Logs::find(dir)?.earlier() {
        let link =
            earlier.subject.snapshot.body(1)?.and_then(|(body, _)| ControlLink::parse(&body).ok());
        if link.is_none_or(|link| link.previous_control.is_none()) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn mark_holds_on_everything(log: &Log, chain_state: &ChainState) -> Result<()> {
    let filters = filters::read(log.dir(), &chain_state.holds)?;
    for (name, placed) in chain_state.holds.iter().filter(|(_, placed)| !placed.covers_all) {
        if !filters.get(name).is_some_and(|filter| place::matches_everything(&filter.spec)) {
            continue;
        }
        let control = Control::HoldPlaced {
            name: name.clone(),
            by: placed.by.clone(),
            reason: placed.reason.clone(),
            ranges: Ranges::default(),
            filter_block: placed.filter_block,
            earlier: Earlier::new(),
            all: true,
        };
        log.call_blocking(move |writer| writer.record(&control))?;
    }
    Ok(())
}

/// Records what the first release noted in `state/`. Copies that it has no note of are found by
/// `Archive::apply_removals`.
fn record_archived(log: &Log) -> Result<()> {
    let act = Act { by: "sealspool".into(), reason: "archived by an earlier release".into() };
    MaintenanceState::update(log.dir(), |maintenance| {
        for handle in handle::all(log.dir())? {
            handle.record(
                log,
                Control::SegmentsArchived,
                &maintenance.in_archive(handle.id()),
                &act,
            )?;
            maintenance.forget_archive(handle.id());
        }
        Ok(())
    })
}
