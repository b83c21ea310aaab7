//! Chooses a report's sections, and fills those that count events.

use std::{collections::BTreeSet, ops::ControlFlow};

use super::{Chart, Figure, Listing, Report, Section, Verified};
use crate::{
    chain::note::Signed,
    compliance::{Period, Span, review, rules::minute},
    config::Config,
    entry::{
        Entry, Micros,
        filter::{Filter, FilterSpec},
    },
    error::{Error, Result},
    query::{Query, Reader, Stats},
    store::DataDir,
    text::grouped,
    verify::{self, record::Verification},
};

/// A listing has at most this many rows, and a cell this many bytes.
pub(super) const MAX_ROWS: usize = 100;
const MAX_CELL_BYTES: usize = 300;
const MAX_BARS: usize = 10;
pub(super) const ENTRY_COLUMNS: &[&str] =
    &["Block", "Time", "Action", "Actor", "Result", "Description"];

pub(super) struct Composer<'a> {
    pub reader: &'a Reader,
    pub config: &'a Config,
    pub span: &'a Span,
    pub now: Micros,
    /// The log's own folder.
    pub home: DataDir,
    pub verification: Option<Verification>,
}

/// A quarter's report verifies the whole log, which takes a while.
pub fn compose(reader: &Reader, config: &Config, span: &Span, now: Micros) -> Result<Report> {
    let source = reader.single_source()?;
    let checkpoint = source.snapshot.checkpoint()?;
    let dir = &source.snapshot.dir;
    let mut warnings = Vec::new();
    // A view of the archive has no records of its own.
    let home = if source.is_main { config.data_dir() } else { dir.clone() };
    let verification = match span.period {
        Period::Quarter => Some(Verification::of(
            &verify::verify(dir, &Default::default(), &Default::default())?,
            "",
        )),
        _ => Verification::last(&home)?,
    };
    warnings.extend(verification.iter().filter(|it| !it.is_valid).map(|it| it.summary.clone()));
    let composer = Composer { reader, config, span, now, home, verification };
    if source
        .identity
        .as_ref()
        .is_none_or(|it| checkpoint.signed_by(&it.trust.identity_key) != Signed::Good)
    {
        warnings.push("the newest checkpoint is not signed by this log's key".into());
    }
    let mut sections = match span.period {
        Period::Day => vec![composer.security()?],
        Period::Week => vec![composer.admin()?],
        Period::Month => {
            let activity = composer.activity()?;
            let security = composer.security()?;
            let admin = composer.admin()?;
            vec![activity, security, admin, composer.integrity()?, composer.retention()?]
        }
        Period::Quarter => vec![composer.integrity()?],
        Period::Year => vec![composer.retention()?],
    };
    let sign_offs: Vec<_> =
        review::sign_offs(reader)?.into_iter().filter(|it| it.span == *span).collect();
    sections.push(composer.sign_offs(&sign_offs));
    let adjective = span.period.adjective();
    Ok(Report {
        title: format!(
            "{}{} report of {}: {}",
            adjective[..1].to_uppercase(),
            &adjective[1..],
            span.period.subject(),
            span.label
        ),
        span: span.clone(),
        origin: source.origin.clone(),
        generated_at: now,
        verification: composer
            .verification
            .map(|it| Verified { verified_at: it.verified_at, is_valid: it.is_valid }),
        reviewers: BTreeSet::from_iter(sign_offs.into_iter().map(|it| it.reviewer))
            .into_iter()
            .collect(),
        warnings: [warnings, reader.damage().open].concat(),
        sections,
        checkpoint_size: checkpoint.size,
        checkpoint: checkpoint.note,
    })
}

pub(super) fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

pub(super) fn figure(label: &'static str, count: u64) -> Figure {
    Figure { label, value: grouped(count) }
}

pub(super) fn cell(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_CELL_BYTES)];
    if kept.len() < text.len() { format!("{kept}…") } else { text.into() }
}

pub(super) fn entry_row(entry: &Entry<'_>) -> Vec<String> {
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
    /// `spec` within the period.
    pub fn filter(&self, spec: &FilterSpec) -> Result<Filter> {
        let since = Some(self.span.since);
        let until = Some(self.span.until);
        Ok(Filter { since, until, ..spec.compile(self.now).map_err(Error::usage)? })
    }

    pub fn stats(&self, spec: &FilterSpec) -> Result<Stats> {
        self.reader.stats(&Query::oldest_first(self.filter(spec)?), MAX_BARS)
    }

    pub fn command_for_all(&self, spec: &FilterSpec) -> String {
        let lists = [
            ("action", &spec.actions),
            ("category", &spec.categories),
            ("severity", &spec.severities),
            ("listener", &spec.listeners),
        ];
        let flags = lists
            .into_iter()
            .flat_map(|(flag, values)| values.iter().map(move |it| format!(" --{flag} {it}")));
        let flags = flags.collect::<String>();
        let kind = spec.kind.map_or("", |_| " --kind all");
        let since = self.span.since.civil().date();
        let until = self.span.until.civil().date();
        format!("sealspool export --format csv --since {since} --until {until}{flags}{kind}")
    }

    fn listing(&self, title: &'static str, spec: &FilterSpec) -> Result<Listing> {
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

    /// The hours of a day, the months of a year, and the days of anything between.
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
        let counts: Vec<_> = match self.span.period {
            Period::Day => stats
                .events_over_time
                .steps
                .iter()
                .map(|step| (Some(step.start), step.count))
                .collect(),
            _ => stats
                .events_by_day
                .0
                .iter()
                .map(|(day, count)| (Micros::parse(&format!("{day}T00:00:00Z")), *count))
                .collect(),
        };
        for (name, count) in
            counts.into_iter().filter_map(|(time, count)| Some((label(time?), count)))
        {
            bars.iter_mut().filter(|bar| bar.0 == name).for_each(|bar| bar.1 += count);
        }
        Chart { title, bars }
    }

    fn activity(&self) -> Result<Section> {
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

    fn security(&self) -> Result<Section> {
        let all = FilterSpec { categories: names(&["security"]), ..FilterSpec::default() };
        let logins = FilterSpec { actions: names(&["login_failed"]), ..FilterSpec::default() };
        let grave =
            FilterSpec { severities: names(&["critical", "error"]), ..FilterSpec::default() };
        let stats = self.stats(&all)?;
        let logins = self.stats(&logins)?;
        Ok(Section {
            title: "Security",
            figures: vec![
                figure("Security events", stats.total_events),
                figure("Failed logins", logins.total_events),
                figure("Critical and error events", self.stats(&grave)?.total_events),
            ],
            timeline: Some(self.timeline("Security events over time", &stats)),
            charts: vec![
                chart("Top actions", &stats.events_by_action.0),
                actors("Most failed logins", &logins),
            ],
            listings: vec![
                self.listing("Critical and error events, of any category", &grave)?,
                self.listing("Security events", &all)?,
            ],
            ..Section::default()
        })
    }

    fn admin(&self) -> Result<Section> {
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
        let (on_the_log, _) = self.own("Actions on the audit log itself", &on_the_log)?;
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

    fn sign_offs(&self, sign_offs: &[review::SignOff]) -> Section {
        let mut sentences: Vec<_> = sign_offs
            .iter()
            .map(|it| {
                format!("{}, at {}. {}", it.event().description, minute(it.signed_at), it.note)
                    .trim_end()
                    .into()
            })
            .collect();
        if sentences.is_empty() {
            let period = self.span.period.name();
            let date = self.span.since.civil().date();
            sentences.push(format!(
                "Not signed off. To do so: sealspool review --period {period} --date \
                     {date} --by NAME"
            ));
        }
        Section { title: "Sign-off", sentences, ..Section::default() }
    }
}
