//! What an erasure answers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A list of places names this many, and then says that there are more.
const MAX_PLACES: usize = 1000;

/// What an erasure did, or what it would do in a dry run, and what it cannot reach.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ErasureReport {
    pub dry_run: bool,
    /// Every event erased, `recorded_queries` included.
    pub erased_entries: u64,
    /// Recorded searches, exports and released holds that name the person.
    pub recorded_queries: u64,
    pub held_entries: u64,
    /// How many of the `held_entries` each hold keeps.
    pub holds: BTreeMap<String, u64>,
    /// The blocks of the `entries_erased` records.
    pub records: Vec<u64>,
    /// The copies that this erasure cannot change, or not yet.
    pub beyond_reach: Vec<String>,
    /// Whether the person may be left in the data folder or the archive, outside what holds keep and
    /// what is an acknowledged loss. `not_cleaned` says where.
    pub is_incomplete: bool,
    /// Those of `beyond_reach` that make it incomplete.
    #[serde(default)]
    pub not_cleaned: Vec<String>,
    /// Where the erasure is recorded but still has to be carried out.
    pub pending: Vec<String>,
    /// The live log's events from this block on arrived later, and are left alone.
    #[serde(default)]
    pub searched_below: u64,
    /// The files of `set-aside/` that it changes, and the earlier versions that it deletes.
    #[serde(default)]
    pub cleaned_files: Vec<String>,
    /// The lines there that name the person, and that a hold keeps.
    #[serde(default)]
    pub held_lines: u64,
    /// The events that stay because they have a subject only inside a longer word.
    #[serde(default)]
    pub near_matches: u64,
    /// Who and what would be hit. Only a dry run has it, so that no record of the erasure does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub preview: Option<Preview>,
}

/// The events that would be erased, counted in three ways.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Preview {
    /// Each whole word or value in which the filter's text, subject or id was found.
    pub matched_values: Counts,
    pub actors: Counts,
    pub actions: Counts,
}

/// Distinct values with the number of events that have each, the commonest first.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Counts {
    pub values: Vec<Count>,
    /// How often a value was met after the list was full.
    pub others: u64,
}

/// One value, and the number of events that have it.
#[derive(Serialize, Deserialize)]
pub struct Count {
    pub value: String,
    pub count: u64,
}

impl ErasureReport {
    /// Names a place that may still hold the person, with the cure.
    pub(super) fn name_as_not_cleaned(&mut self, place: String) {
        self.is_incomplete = true;
        let place = match self.not_cleaned.len() {
            ..MAX_PLACES => place,
            MAX_PLACES => "more places; deal with these, then erase again".into(),
            _ => return,
        };
        if !self.not_cleaned.contains(&place) {
            self.not_cleaned.push(place.clone());
            self.beyond_reach.push(place);
        }
    }
}
