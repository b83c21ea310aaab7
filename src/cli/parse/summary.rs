//! `sealspool parse --summary`: the share of the records that each rule took, and the commonest
//! shapes that none did.

use std::{cmp::Reverse, collections::BTreeMap};

use serde::Serialize;
use serde_json::Value;

use super::shapes::{Shape, ShapeCounter};
use crate::{
    entry::Fields,
    text::{counted, grouped},
};

const SHOWN_SHAPES: usize = 20;

/// Counts records as they are read.
#[derive(Default)]
pub struct Counts {
    records: u64,
    left_out: u64,
    by_rule: BTreeMap<String, u64>,
    shapes: ShapeCounter,
}

impl Counts {
    /// Counts a record by the body that it became, and by the rule that took it.
    pub fn add(&mut self, rule: Option<&str>, body: &str, is_left_out: bool) {
        self.records += 1;
        self.left_out += u64::from(is_left_out);
        if let Some(rule) = rule {
            *self.by_rule.entry(rule.into()).or_default() += 1;
            return;
        }
        // Both come from the body, so that what a mask hides stays hidden.
        let Some(fields) = Fields::read(body) else { return };
        let message = fields.description.as_deref().unwrap_or_default();
        self.shapes.add(Shape::of(fields.app_name.as_deref(), message), || {
            let entry: Value = serde_json::from_str(body).unwrap_or_default();
            entry["raw"].as_str().unwrap_or(message).to_owned()
        });
    }

    /// Returns the result so far.
    pub fn summary(&self) -> Summary<'_> {
        let share = |count: u64| count as f64 / self.records.max(1) as f64;
        let mut rules = Vec::new();
        for (rule, &count) in &self.by_rule {
            rules.push(RuleRow { rule, count, share: share(count) });
        }
        rules.sort_by_key(|row| Reverse(row.count));
        let mut shapes = Vec::new();
        for (shape, tally) in self.shapes.commonest(SHOWN_SHAPES) {
            shapes.push(ShapeRow {
                app: shape.app.as_deref(),
                shape: &shape.text,
                count: tally.count,
                share: share(tally.count),
                example: &tally.example,
            });
        }
        let unparsed = self.records - self.by_rule.values().sum::<u64>();
        Summary {
            records: self.records,
            unparsed,
            unparsed_share: share(unparsed),
            left_out: self.left_out,
            rules,
            shapes,
            shape_counts_are_exact: self.shapes.is_exact(),
        }
    }
}

/// What `--summary` prints. Each share is of all the records, from 0 to 1.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary<'a> {
    records: u64,
    unparsed: u64,
    unparsed_share: f64,
    left_out: u64,
    rules: Vec<RuleRow<'a>>,
    shapes: Vec<ShapeRow<'a>>,
    shape_counts_are_exact: bool,
}

#[derive(Serialize)]
struct RuleRow<'a> {
    rule: &'a str,
    count: u64,
    share: f64,
}

#[derive(Serialize)]
struct ShapeRow<'a> {
    app: Option<&'a str>,
    shape: &'a str,
    count: u64,
    share: f64,
    example: &'a str,
}

impl Summary<'_> {
    /// Returns the summary for a person. The lines hold senders' text as it came.
    pub fn lines(&self) -> Vec<String> {
        if self.records == 0 {
            return vec!["The input has no records.".into()];
        }
        let read = self.records - self.unparsed;
        let mut lines = vec![format!(
            "{}: {} ({}) taken by a rule, {} ({}) by none.",
            counted(self.records, "record", "records"),
            grouped(read),
            self.percent(read),
            grouped(self.unparsed),
            self.percent(self.unparsed),
        )];
        if self.left_out > 0 {
            let count = grouped(self.left_out);
            lines.push(format!("The listener's keep and drop would leave out {count} of them."));
        }
        if !self.rules.is_empty() {
            lines.extend([String::new(), self.row("RECORDS", "SHARE", "RULE")]);
            lines.extend(self.rules.iter().map(|row| self.counted_row(row.count, row.rule)));
        }
        if !self.shapes.is_empty() {
            lines.extend([String::new(), self.row("RECORDS", "SHARE", "SHAPE THAT NO RULE TOOK")]);
        }
        for row in &self.shapes {
            let tag = row.app.map(|app| format!("{app}: ")).unwrap_or_default();
            lines.push(self.counted_row(row.count, &format!("{tag}{}", row.shape)));
        }
        let others = self.unparsed - self.shapes.iter().map(|row| row.count).sum::<u64>();
        if others > 0 {
            lines.push(self.counted_row(others, "(rarer shapes)"));
        }
        if !self.shape_counts_are_exact {
            lines.push("There are too many shapes to count all, so a count may be too low.".into());
        }
        lines
    }

    fn counted_row(&self, count: u64, text: &str) -> String {
        self.row(&grouped(count), &self.percent(count), text)
    }

    fn row(&self, count: &str, share: &str, text: &str) -> String {
        let width = grouped(self.records).len().max("RECORDS".len());
        format!("{count:>width$}  {share:>5}  {text}")
    }

    /// Only none reads as 0%, and only all as 100%.
    fn percent(&self, count: u64) -> String {
        let percent = count as f64 * 100.0 / self.records as f64;
        match count {
            0 => "0%".into(),
            all if all == self.records => "100%".into(),
            _ if percent < 0.1 => "<0.1%".into(),
            _ => format!("{:.1}%", percent.min(99.9)),
        }
    }
}
