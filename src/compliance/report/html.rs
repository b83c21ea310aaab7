//! A report as one printable page that loads nothing and runs nothing.

use askama::Template;

use super::{Chart, Report};
use crate::{
    error::{Error, Result},
    text::{grouped, visible},
};

/// A timeline labels at most this many of its bars.
const MAX_LABELS: usize = 12;

#[derive(Template)]
#[template(path = "compliance/report/page.html")]
struct Page<'a> {
    report: &'a Report,
}

struct Bar {
    label: String,
    count: String,
    /// Of the longest bar. Whatever is not zero can be seen.
    percent: String,
    is_labelled: bool,
}

impl Chart {
    fn most(&self) -> u64 {
        self.bars.iter().map(|(_, count)| *count).max().unwrap_or_default()
    }

    fn peak(&self) -> String {
        grouped(self.most())
    }

    fn drawn(&self) -> Vec<Bar> {
        let (most, stride) = (self.most().max(1) as f64, self.bars.len().div_ceil(MAX_LABELS));
        let bar = |(at, (label, count)): (usize, &(String, u64))| Bar {
            label: visible(label).into(),
            count: grouped(*count),
            percent: format!("{:.1}", (*count as f64 * 100.0 / most).max(if *count > 0 { 1.0 } else { 0.0 })),
            is_labelled: at % stride == 0,
        };
        self.bars.iter().enumerate().map(bar).collect()
    }
}

impl Page<'_> {
    /// Direction marks in a sender's text would reorder what stands around it.
    fn shown(&self, text: &str) -> String {
        visible(text).into()
    }
}

impl Report {
    pub fn html(&self) -> Result<String> {
        Page { report: self }.render().map_err(|cause| Error::io(format!("cannot make the page: {cause}")))
    }
}
