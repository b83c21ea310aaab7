//! The sections that count events: all activity, security and administration.

use super::{
    Chart, Figure, Section,
    composer::{Composer, MAX_BARS, figure, names},
};
use crate::{entry::filter::FilterSpec, error::Result, query::Stats};

fn chart(title: &'static str, bars: &[(String, u64)]) -> Chart {
    Chart { title, bars: bars.iter().take(MAX_BARS).cloned().collect() }
}

fn actors(title: &'static str, stats: &Stats) -> Chart {
    Chart {
        title,
        bars: stats.top_actors.iter().map(|actor| (actor.actor_id.clone(), actor.count)).collect(),
    }
}

impl Composer<'_> {
    /// Summarises all events by category, severity, action and actor.
    pub fn activity(&self) -> Result<Section> {
        let stats = self.stats(&FilterSpec::default())?;
        let rate =
            Figure { label: "Failure rate", value: format!("{:.1}%", stats.failure_rate * 100.0) };
        Ok(Section {
            title: "All activity",
            figures: vec![
                figure("Events", stats.total_events),
                figure("Failed", stats.failed_events),
                rate,
            ],
            timeline: Some(self.timeline("Events over time", &stats)),
            charts: vec![
                chart("By category", &stats.events_by_category.0),
                chart("By severity", &stats.events_by_severity.0),
                chart("Top actions", &stats.events_by_action.0),
                actors("Top actors", &stats),
            ],
            ..Section::default()
        })
    }

    /// Summarises security events, failed logins, and errors of any category.
    pub fn security(&self) -> Result<Section> {
        let all = FilterSpec { categories: names(&["security"]), ..FilterSpec::default() };
        let logins = FilterSpec { actions: names(&["login_failed"]), ..FilterSpec::default() };
        let severe =
            FilterSpec { severities: names(&["critical", "error"]), ..FilterSpec::default() };
        let stats = self.stats(&all)?;
        let logins = self.stats(&logins)?;
        Ok(Section {
            title: "Security",
            figures: vec![
                figure("Security events", stats.total_events),
                figure("Failed logins", logins.total_events),
                figure("Critical and error events", self.stats(&severe)?.total_events),
            ],
            timeline: Some(self.timeline("Security events over time", &stats)),
            charts: vec![
                chart("Top actions", &stats.events_by_action.0),
                actors("Most failed logins", &logins),
            ],
            listings: vec![
                self.listing("Critical and error events, of any category", &severe)?,
                self.listing("Security events", &all)?,
            ],
            ..Section::default()
        })
    }

    /// Summarises admin actions, and actions on the audit log itself.
    pub fn admin(&self) -> Result<Section> {
        let all = FilterSpec { categories: names(&["admin"]), ..FilterSpec::default() };
        let on_the_log = [
            "audit_exported",
            "config_changed",
            "policy_changed",
            "hold_placed",
            "hold_released",
            "entries_erased",
        ];
        let stats = self.stats(&all)?;
        let (on_the_log, _) = self.own_entries("Actions on the audit log itself", &on_the_log)?;
        Ok(Section {
            title: "Administration",
            figures: vec![
                figure("Admin actions", stats.total_events),
                figure("Failed", stats.failed_events),
            ],
            timeline: Some(self.timeline("Admin actions over time", &stats)),
            charts: vec![
                chart("Top actions", &stats.events_by_action.0),
                actors("Top administrators", &stats),
            ],
            listings: vec![self.listing("Admin actions", &all)?, on_the_log],
            ..Section::default()
        })
    }
}
