//! Corrections of the clock. A time far in the future dates everything after it, and would block
//! retention until it came.

use super::{
    Act,
    records::{Records, durable_state},
};
use crate::{
    chain::{
        control::Control,
        state::{Dated, DatedKind},
    },
    entry::Micros,
    error::Result,
    store::Log,
};

/// A time that is fewer days ahead than this, beyond the notice period, is not corrected but waited
/// out.
const LEAST_DAYS_AHEAD: u32 = 30;

/// Records a correction if the log holds times far in the future that none covers yet.
///
/// The clock could as well be behind now. So unless the operator `insists`, the log must show a
/// leap from a time that has passed to one far ahead.
pub fn correct_if_needed(log: &Log, is_forced: bool, act: &Act, now: Micros) -> Result<()> {
    let records = Records::read(log.dir(), durable_state(log)?)?;
    let notice_days = records.timeline(now).notice_days(records.live_number(), now);
    let far = now.plus_days(LEAST_DAYS_AHEAD).plus_days(notice_days);
    let mut times = Vec::new();
    let mut is_corrected = true;
    for chain_state in &records.chain_states {
        for Dated { greatest, kind, .. } in &chain_state.history {
            let time = if let DatedKind::Seal { latest, .. } = kind {
                *greatest.max(latest)
            } else {
                *greatest
            };
            times.push(time);
            is_corrected = matches!(kind, DatedKind::Correction(at) if *at <= now)
                || (is_corrected && time <= now);
        }
        if let Some(time) = chain_state.greatest_undated {
            times.push(time);
            is_corrected &= time <= now;
        }
    }
    let is_leap =
        times.iter().position(|time| *time > now).is_some_and(|at| at > 0 && times[at] > far);
    if is_corrected || !(is_leap || is_forced) {
        return Ok(());
    }
    let control = Control::ClockCorrected { by: act.by.clone(), reason: act.reason.clone() };
    log.call_blocking(move |writer| writer.record(&control))?;
    Ok(())
}
