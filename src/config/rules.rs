//! `[normalize]`, `[[rule]]` and `[[mask]]`.

use std::path::Path;

use serde::Deserialize;

use super::{
    section::{Section, ValidationError, invalid},
    values::check_name,
};
use crate::normalize::{AUDITD_RULE, Formats, Names, Normalizer, Products, built_in_rules};
pub use crate::normalize::{Mask, Rule};

/// The `[normalize]` table, whose settings apply to the records of every listener.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Normalize {
    /// Built-in rules that do not apply.
    skip_rules: Names,
    max_json_depth: usize,
}

impl Default for Normalize {
    fn default() -> Self {
        Self { skip_rules: Names::default(), max_json_depth: 32 }
    }
}

impl Normalize {
    /// Builds a normalizer that tries `rules` before the built-in rules that are not skipped.
    pub(super) fn normalizer(&self, rules: &[Rule], masks: &[Mask]) -> Normalizer {
        let built_in =
            built_in_rules().into_iter().filter(|rule| !self.skip_rules.admit(rule.name()));
        let rules = rules.iter().cloned().chain(built_in).collect();
        let machine_name = rustix::system::uname().nodename().to_string_lossy().into_owned();
        Normalizer::new(rules, masks.to_vec(), self.max_json_depth)
            .with_machine_name(machine_name)
            .reading_products(Products::all_but(&self.skip_rules))
            .reading_formats(Formats::all_but(&self.skip_rules))
            .reading_auditd(!self.skip_rules.admit(AUDITD_RULE))
    }
}

impl Section for Normalize {
    fn validate(&mut self, _: &Path) -> Result<(), ValidationError> {
        if !(2..=64).contains(&self.max_json_depth) {
            return Err(invalid("max_json_depth", "max_json_depth is out of range; give 2 to 64"));
        }
        // Every command validates, and most configurations spare it the parsing of the rules.
        if self.skip_rules.0.is_empty() {
            return Ok(());
        }
        let rules = built_in_rules();
        for name in &self.skip_rules.0 {
            let wanted = Names(vec![name.clone()]);
            let is_rule = rules.iter().any(|rule| wanted.admit(rule.name()))
                || Products::names().chain(Formats::names()).any(|name| wanted.admit(name));
            if !is_rule && !wanted.admit(AUDITD_RULE) {
                let advice = "`sealspool parse` shows the name of the rule that takes a line";
                return Err(invalid(
                    "skip_rules",
                    format!("no built-in rule is named {name:?}; {advice}"),
                ));
            }
        }
        Ok(())
    }
}

impl Section for Rule {
    fn validate(&mut self, _: &Path) -> Result<(), ValidationError> {
        check_name(Rule::name(self))?;
        self.check().map_err(|error| invalid(error.key, error.message))
    }

    fn name(&self) -> Option<&str> {
        Some(Rule::name(self))
    }
}

impl Section for Mask {
    fn validate(&mut self, _: &Path) -> Result<(), ValidationError> {
        if let Some(name) = &self.name {
            check_name(name)?;
        }
        self.compile().map_err(|error| invalid(error.key, error.message))
    }

    fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }
}
