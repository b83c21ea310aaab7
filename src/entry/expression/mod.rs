//! The query language: a query is parsed once into an `Expression`, which is then tried on entries.
//!
//! Invariants:
//! - A field that has a flag's name means what that flag means.
//! - `parser` limits a query's length, nesting and number of terms. Each term reads an entry at
//!   most once, and nothing backtracks, so no query or entry can make a match slow.

mod diagnostic;
mod field_path;
mod names;
mod parser;
mod path;
mod pattern;
mod term;
#[cfg(test)]
mod tests;
mod value;

use std::fmt;

pub use diagnostic::Diagnostic;
pub use field_path::FieldPath;
use parser::Node;

use super::{Entry, Micros};

/// A parsed query. It is displayed with every operator and bracket written out.
#[derive(Clone, Debug)]
pub struct Expression {
    root: Node,
    warnings: Vec<Diagnostic>,
}

impl Expression {
    /// Parses a query. The error says where the first mistake is, and what was expected there.
    pub fn parse(query: &str) -> Result<Self, Diagnostic> {
        let (root, warnings) = parser::parse(query)?;
        Ok(Self { root, warnings })
    }

    /// Whether the entry matches. An age, as in `since:24h`, counts back from `now`.
    pub fn matches(&self, entry: &Entry<'_>, now: Micros) -> bool {
        holds(&self.root, entry, now)
    }

    /// The places at which the query is valid, but most likely does not say what was meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

fn holds(node: &Node, entry: &Entry<'_>, now: Micros) -> bool {
    match node {
        Node::Term { term, .. } => term.matches(entry, now),
        Node::Not(inner) => !holds(inner, entry, now),
        Node::All(nodes) => nodes.iter().all(|node| holds(node, entry, now)),
        Node::Any(nodes) => nodes.iter().any(|node| holds(node, entry, now)),
    }
}

impl fmt::Display for Expression {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&spell(&self.root))
    }
}

fn spell(node: &Node) -> String {
    let operand = |node: &Node| match node {
        Node::All(_) | Node::Any(_) => format!("({})", spell(node)),
        Node::Term { .. } | Node::Not(_) => spell(node),
    };
    match node {
        Node::Term { written, .. } => written.clone(),
        Node::Not(inner) => format!("NOT {}", operand(inner)),
        Node::All(nodes) => Vec::from_iter(nodes.iter().map(operand)).join(" AND "),
        Node::Any(nodes) => Vec::from_iter(nodes.iter().map(operand)).join(" OR "),
    }
}
