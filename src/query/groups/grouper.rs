//! Puts entries, or rows of the index, into their groups.

use std::{collections::HashMap, sync::Mutex};

use super::{
    field::{GroupField, Place},
    key,
    table::{Capacity, Groups, Table, Tally},
};
use crate::{
    entry::Entry,
    index::{Dictionary, Facet, Part, Selection, Shape},
    runtime::locked,
};

/// An entry whose fields hold lists counts in at most this many groups.
const MAX_GROUPS_PER_ENTRY: usize = 256;

/// One facet of a part of the index.
pub struct FacetColumn {
    facet: Facet,
    dictionary: Dictionary,
    codes: Vec<u16>,
}

/// The selected rows of a part, with what every grouping needs of them.
pub struct Rows<'a> {
    pub origin: &'a str,
    pub selection: &'a Selection,
    /// By the code of a shape.
    pub shapes: &'a [Option<Shape<'a>>],
    pub times: &'a [i64],
}

/// One grouping. All threads share it, so its bound on memory holds for any number of them.
pub struct Grouper {
    fields: Vec<GroupField>,
    table: Mutex<Table>,
}

impl Grouper {
    /// Begins a grouping that keeps at most so many groups, and so many bytes of their values.
    pub fn new(fields: Vec<GroupField>, groups: usize, key_bytes: usize) -> Self {
        Self { fields, table: Mutex::new(Table::new(Capacity { groups, key_bytes })) }
    }

    /// Whether a field is not in the index, so that each match has to be read.
    pub fn needs_entries(&self) -> bool {
        self.fields.iter().any(|field| matches!(field.place, Place::Body(_)))
    }

    /// Counts an entry once in each group that it belongs to.
    pub fn add_entry(&self, origin: &str, entry: &Entry<'_>) {
        let mut keys = vec![Vec::new()];
        let mut is_complete = true;
        for field in &self.fields {
            let value = match &field.place {
                Place::Column(column) => column.of_entry(entry),
                Place::Origin => Some(origin),
                Place::Body(path) => {
                    let mut values = DistinctValues::new(MAX_GROUPS_PER_ENTRY / keys.len());
                    path.visit(entry, |value| values.add(value));
                    is_complete &= !values.has_more;
                    keys = values.append_to_each(&keys);
                    continue;
                }
            };
            for key in &mut keys {
                key::push(key, value);
            }
        }
        let has_failed = entry.fields.success == Some(false);
        let tally = Tally::of_one(entry.timestamp().0, entry.occurrences(), has_failed);
        let mut table = locked(&self.table);
        for key in keys {
            table.add(&key, tally);
        }
        if !is_complete {
            table.note_omission();
        }
    }

    /// Reads the facets that `add_rows` needs, or returns `None` if the index is damaged.
    pub fn read_columns(&self, part: &Part) -> Option<Vec<FacetColumn>> {
        let mut columns: Vec<FacetColumn> = Vec::new();
        for field in &self.fields {
            let Place::Column(column) = field.place else { continue };
            let facet = column.facet();
            if columns.iter().all(|known| known.facet != facet) {
                let dictionary = part.dictionary(facet)?;
                columns.push(FacetColumn { facet, dictionary, codes: part.codes(facet)? });
            }
        }
        Some(columns)
    }

    /// Counts the selected rows from the index alone. The grouping must not need entries.
    pub fn add_rows(&self, columns: &[FacetColumn], rows: &Rows<'_>) {
        let chosen = &rows.selection.rows;
        let codes = combined_codes(columns, chosen);
        let known = codes.iter().max().map_or(0, |highest| usize::from(*highest) + 1);
        let mut tallies = vec![Tally::EMPTY; known];
        // Any row of a combination has its values.
        let mut examples = vec![0; known];
        for row in (0..chosen.len()).filter(|row| chosen[*row]) {
            let shape = rows.shapes.get(usize::from(rows.selection.shapes[row]));
            let Some(Some(shape)) = shape else { continue };
            let has_failed = shape.success == Some(false);
            let code = usize::from(codes[row]);
            tallies[code].merge(Tally::of_one(rows.times[row], shape.occurrences, has_failed));
            examples[code] = row;
        }

        let mut key = Vec::new();
        let mut table = locked(&self.table);
        for (tally, row) in tallies.into_iter().zip(examples).filter(|(tally, _)| tally.count > 0) {
            key.clear();
            for field in &self.fields {
                key::push(&mut key, value_in_row(field, columns, rows.origin, row));
            }
            table.add(&key, tally);
        }
    }

    /// Takes the result, with its `top` largest groups.
    pub fn finish(&self, top: usize) -> Groups {
        let names = self.fields.iter().map(|field| field.name.clone()).collect();
        std::mem::take(&mut *locked(&self.table)).finish(names, top)
    }
}

fn value_in_row<'a>(
    field: &GroupField,
    columns: &'a [FacetColumn],
    origin: &'a str,
    row: usize,
) -> Option<&'a str> {
    match field.place {
        Place::Column(column) => {
            let stored = columns.iter().find(|stored| stored.facet == column.facet())?;
            column.of_key(stored.dictionary.get(stored.codes[row]))
        }
        Place::Origin => Some(origin),
        Place::Body(_) => None,
    }
}

/// Gives chosen rows the same code exactly if they have the same code in every column. A part has
/// few enough rows for these codes to fit 16 bits too.
fn combined_codes(columns: &[FacetColumn], chosen: &[bool]) -> Vec<u16> {
    let Some((first, others)) = columns.split_first() else { return vec![0; chosen.len()] };
    let mut combined = first.codes.clone();
    for column in others {
        let mut pairs = HashMap::new();
        for row in (0..chosen.len()).filter(|row| chosen[*row]) {
            let next = pairs.len() as u16;
            let pair = u32::from(combined[row]) << 16 | u32::from(column.codes[row]);
            combined[row] = *pairs.entry(pair).or_insert(next);
        }
    }
    combined
}

/// The different values that one entry has at a path, each encoded as in a key.
struct DistinctValues {
    encoded: Vec<Vec<u8>>,
    limit: usize,
    has_more: bool,
}

impl DistinctValues {
    fn new(limit: usize) -> Self {
        Self { encoded: Vec::new(), limit, has_more: false }
    }

    /// Returns false if there is no room for the value.
    fn add(&mut self, value: &str) -> bool {
        let mut encoded = Vec::new();
        key::push(&mut encoded, Some(value));
        if self.encoded.contains(&encoded) {
            return true;
        }
        if self.encoded.len() == self.limit {
            self.has_more = true;
            return false;
        }
        self.encoded.push(encoded);
        true
    }

    /// Each key followed by each value, or by the absence of one.
    fn append_to_each(mut self, keys: &[Vec<u8>]) -> Vec<Vec<u8>> {
        if self.encoded.is_empty() {
            let mut absent = Vec::new();
            key::push(&mut absent, None);
            self.encoded.push(absent);
        }
        let mut longer = Vec::new();
        for key in keys {
            longer.extend(self.encoded.iter().map(|value| [&key[..], &value[..]].concat()));
        }
        longer
    }
}
