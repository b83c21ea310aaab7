//! The queries, listings and timelines from which a report's sections are made.

use std::{collections::HashMap, ops::ControlFlow};

use super::{Chart, Figure, Listing};
use crate::{
    chain::control::Removal,
    compliance::{Period, Span, review},
    config::Config,
    entry::{
        Entry, Micros,
        filter::{Filter, FilterSpec, KindChoice},
    },
    error::{Error, Result},
    query::{Query, Reader, Stats},
    store::DataDir,
    text::grouped,
    verify::record::Verification,
};

/// A listing has at most this many rows, and a cell this many bytes.
const MAX_ROWS: usize = 100;
const MAX_CELL_BYTES: usize = 300;
/// A ranking shows at most this many bars.
pub(super) const MAX_BARS: usize = 10;
const ENTRY_COLUMNS: &[&str] = &["Block", "Time", "Action", "Actor", "Result", "Description"];

/// What every section needs: the log, the period and the last verification.
pub(super) struct Composer<'a> {
    pub reader: &'a Reader,
    pub config: &'a Config,
    pub span: &'a Span,
    pub now: Micros,
    /// The log's own folder.
    pub home: DataDir,
    pub verification: Option<Verification>,
}

/// What the collector's own entries of one action add up to.
#[derive(Clone, Copy, Default)]
pub(super) struct ActionTotals {
    pub entries: u64,
    pub failed: u64,
    /// The blocks that they removed.
    pub blocks: u64,
}

/// Copies names into the owned list that a filter takes.
pub(super) fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

/// Makes a figure from a count, with its digits grouped.
pub(super) fn figure(label: &'static str, count: u64) -> Figure {
    Figure { label, value: grouped(count) }
}

/// Cuts text to `MAX_CELL_BYTES`, and marks a cut with an ellipsis.
pub(super) fn cell(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_CELL_BYTES)];
    if kept.len() < text.len() { format!("{kept}…") } else { text.into() }
}

fn entry_row(entry: &Entry<'_>) -> Vec<String> {
    let fields = &entry.fields;
    vec![
        entry.block.to_string(),
        entry.timestamp().civil().strftime("%Y-%m-%d %H:%M:%S").to_string(),
        cell(&fields.action),
        cell(fields.actor_id.as_deref().unwrap_or_default()),
        fields.success.map_or("", |success| if success { "ok" } else { "failed" }).into(),
        cell(fields.description.as_deref().unwrap_or_default()),
    ]
}

impl Composer<'_> {
    /// Compiles `spec`, limited to the report's period.
    pub fn filter(&self, spec: &FilterSpec) -> Result<Filter> {
        let since = Some(self.span.since);
        let until = Some(self.span.until);
        Ok(Filter { since, until, ..spec.compile(self.now).map_err(Error::usage)? })
    }

    /// Counts the period's entries that match `spec`.
    pub fn stats(&self, spec: &FilterSpec) -> Result<Stats> {
        self.reader.stats(&Query::oldest_first(self.filter(spec)?), MAX_BARS)
    }

    /// Returns the command that exports all the entries of a listing that was cut short.
    pub fn command_for_all(&self, spec: &FilterSpec) -> String {
        let lists = [
            ("action", &spec.actions),
            ("category", &spec.categories),
            ("severity", &spec.severities),
            ("listener", &spec.listeners),
        ];
        let mut flags = String::new();
        for (flag, values) in lists {
            for value in values {
                flags += &format!(" --{flag} {value}");
            }
        }
        let kind = spec.kind.map_or("", |_| " --kind all");
        let since = self.span.since.civil().date();
        let until = self.span.until.civil().date();
        format!("sealspool export --format csv --since {since} --until {until}{flags}{kind}")
    }

    /// Lists up to `MAX_ROWS` of the period's entries that match `spec`.
    pub fn listing(&self, title: &'static str, spec: &FilterSpec) -> Result<Listing> {
        let query =
            Query { filter: self.filter(spec)?, limit: Some(MAX_ROWS as u64), ..Query::default() };
        let mut rows = Vec::new();
        let has_more = self.reader.visit(&query, |found| {
            rows.push(entry_row(&found.entry));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Listing {
            title,
            columns: ENTRY_COLUMNS,
            rows,
            more: has_more.then(|| self.command_for_all(spec)),
        })
    }

    /// Charts counts over the period: by hour for a day, by month for a year, and otherwise by day.
    pub fn timeline(&self, title: &'static str, stats: &Stats) -> Chart {
        let (step, form) = match self.span.period {
            Period::Day => (Micros::DAY / 24, "%H:00"),
            Period::Year => (Micros::DAY, "%Y-%m"),
            _ => (Micros::DAY, "%m-%d"),
        };
        let label = |time: Micros| time.civil().strftime(form).to_string();
        let times = (self.span.since.0..=self.span.until.0).step_by(step as usize);
        let mut bars: Vec<_> = times.map(|time| (label(Micros(time)), 0)).collect();
        bars.dedup();
        let mut add = |time: Micros, count: u64| {
            let name = label(time);
            for (bar_name, total) in &mut bars {
                if *bar_name == name {
                    *total += count;
                }
            }
        };
        if self.span.period == Period::Day {
            for step in &stats.events_over_time.steps {
                add(step.start, step.count);
            }
        } else {
            for (day, count) in &stats.events_by_day.0 {
                if let Some(midnight) = Micros::parse(&format!("{day}T00:00:00Z")) {
                    add(midnight, *count);
                }
            }
        }
        Chart { title, bars }
    }

    /// The collector's own entries that have these actions, and the sum for each action.
    pub fn own_entries(
        &self,
        title: &'static str,
        actions: &[&str],
    ) -> Result<(Listing, HashMap<String, ActionTotals>)> {
        let spec = FilterSpec {
            actions: names(actions),
            listeners: names(&[crate::entry::OWN_LISTENER]),
            kind: Some(KindChoice::All),
            ..FilterSpec::default()
        };
        let mut rows = Vec::new();
        let mut sums = HashMap::<_, ActionTotals>::new();
        let mut has_more = false;
        review::visit_own(self.reader, self.filter(&spec)?, |found| {
            let fields = &found.entry.fields;
            let removal =
                fields.metadata.and_then(|metadata| serde_json::from_str::<Removal>(metadata).ok());
            let sum = sums.entry(fields.action.to_string()).or_default();
            sum.entries += 1;
            sum.failed += u64::from(fields.success == Some(false));
            sum.blocks += removal.map_or(0, |removal| removal.ranges.count());
            has_more = rows.len() == MAX_ROWS;
            if !has_more {
                rows.push(entry_row(&found.entry));
            }
            ControlFlow::Continue(())
        })?;
        let more = has_more.then(|| self.command_for_all(&spec));
        Ok((Listing { title, columns: ENTRY_COLUMNS, rows, more }, sums))
    }
}
