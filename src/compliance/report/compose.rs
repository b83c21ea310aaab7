//! Chooses a report's sections by its period, and puts the report together.

use std::collections::BTreeSet;

use super::{Report, Section, Verified, composer::Composer};
use crate::{
    chain::note::Signed,
    compliance::{Period, Span, period::format_minute, review},
    config::Config,
    entry::Micros,
    error::Result,
    query::Reader,
    verify::{self, record::Verification},
};

/// Builds the report for `span`. A quarter's report verifies the whole log, which takes a while.
pub fn compose(reader: &Reader, config: &Config, span: &Span, now: Micros) -> Result<Report> {
    let source = reader.single_source()?;
    let checkpoint = source.snapshot.checkpoint()?;
    let dir = &source.snapshot.dir;
    let mut warnings = Vec::new();
    // A view of the archive has no records of its own.
    let home = if source.is_main { config.data_dir() } else { dir.clone() };
    let verification = match span.period {
        Period::Quarter => {
            let report = verify::verify(dir, &Default::default(), &Default::default())?;
            Some(Verification::of(&report, ""))
        }
        _ => Verification::last(&home)?,
    };
    if let Some(verification) = &verification
        && !verification.is_valid
    {
        warnings.push(verification.summary.clone());
    }
    let composer = Composer { reader, config, span, now, home, verification };
    let is_signed = source
        .identity
        .as_ref()
        .is_some_and(|identity| checkpoint.signed_by(&identity.trust.identity_key) == Signed::Good);
    if !is_signed {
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
    let reviewers: BTreeSet<_> = sign_offs.into_iter().map(|it| it.reviewer).collect();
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
        reviewers: reviewers.into_iter().collect(),
        warnings: [warnings, reader.damage().open].concat(),
        sections,
        checkpoint_size: checkpoint.size,
        checkpoint: checkpoint.note,
    })
}

impl Composer<'_> {
    fn sign_offs(&self, sign_offs: &[review::SignOff]) -> Section {
        let mut sentences: Vec<_> = sign_offs
            .iter()
            .map(|it| {
                format!(
                    "{}, at {}. {}",
                    it.event().description,
                    format_minute(it.signed_at),
                    it.note
                )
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
