//! A report as one printable page that loads nothing and runs nothing.

use askama::Template;

use super::{Chart, Listing, Report};
use crate::{
    entry::Severity,
    error::{Error, Result},
    text::{grouped, visible},
};

/// A timeline labels at most this many of its bars.
const MAX_LABELS: usize = 12;
/// A longer listing goes to the appendix, so that the findings of all sections come first.
const MAX_INLINE_ROWS: usize = 15;

#[derive(Template)]
#[template(path = "compliance/report/page.html")]
struct Page<'a> {
    report: &'a Report,
    appendix: Vec<&'a Listing>,
    style: &'static str,
}

struct Bar {
    label: String,
    count: String,
    /// Of the full length. Whatever is not zero can be seen.
    percent: String,
    is_labelled: bool,
    tone: &'static str,
}

impl Chart {
    fn most(&self) -> u64 {
        self.bars.iter().map(|(_, count)| *count).max().unwrap_or_default()
    }

    /// The round distance between two lines of the grid, of which there are at most four.
    fn grid_step(&self) -> u64 {
        let mut round = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
        round.find(|step| *step >= self.most().div_ceil(4)).unwrap_or(u64::MAX)
    }

    fn ceiling(&self) -> u64 {
        self.most().next_multiple_of(self.grid_step())
    }

    /// Each line's height in percent, and its count.
    fn grid(&self) -> Vec<(String, String)> {
        let step = self.grid_step();
        let lines = self.ceiling() / self.grid_step();
        (1..=lines)
            .map(|at| (format!("{:.1}", at as f64 * 100.0 / lines as f64), grouped(at * step)))
            .collect()
    }

    fn drawn(&self, full: u64) -> Vec<Bar> {
        let most = full.max(1) as f64;
        let stride = self.bars.len().div_ceil(MAX_LABELS);
        let bar = |(at, (label, count)): (usize, &(String, u64))| Bar {
            label: visible(label).into(),
            count: grouped(*count),
            percent: format!(
                "{:.1}",
                (*count as f64 * 100.0 / most).max(if *count > 0 { 1.0 } else { 0.0 })
            ),
            is_labelled: at % stride == 0,
            tone: match Severity::named(label) {
                Some(Severity::Critical | Severity::Error) => "alarm",
                Some(Severity::Warning) => "caution",
                _ => "",
            },
        };
        self.bars.iter().enumerate().map(bar).collect()
    }
}

impl Page<'_> {
    /// Direction marks in a sender's text would reorder what stands around it.
    fn shown(&self, text: &str) -> String {
        visible(text).into()
    }

    fn number_in_appendix(&self, listing: &Listing) -> Option<usize> {
        self.appendix.iter().position(|other| std::ptr::eq(*other, listing)).map(|at| at + 1)
    }
}

impl Report {
    /// Renders the report as one self-contained page.
    pub fn html(&self) -> Result<String> {
        let listings = self.sections.iter().flat_map(|section| &section.listings);
        let appendix = listings.filter(|listing| listing.rows.len() > MAX_INLINE_ROWS).collect();
        Page { report: self, appendix, style: include_str!("page.css") }
            .render()
            .map_err(|cause| Error::io(format!("cannot make the page: {cause}")))
    }
}
