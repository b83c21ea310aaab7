//! A parsed query as a tree of terms, and what follows from its shape alone.

use std::ops::Range;

use super::{pattern::Pattern, term::Term};

/// A part of a query.
#[derive(Clone, Debug)]
pub enum Node {
    Leaf(Box<Leaf>),
    Not(Box<Node>),
    All(Vec<Node>),
    Any(Vec<Node>),
}

/// A term, and how the query gave it.
#[derive(Clone, Debug)]
pub struct Leaf {
    pub term: Term,
    /// The field's name. It is empty for a bare word or phrase.
    pub name: String,
    /// The value in its own letter case, without quotes and escapes.
    pub value: Pattern,
    /// The bytes of the query that hold the value.
    pub(super) span: Range<usize>,
}

impl Node {
    /// Adds each leaf from left to right, and whether an odd number of negations applies to it.
    pub(super) fn collect<'a>(&'a self, is_negated: bool, leaves: &mut Vec<(&'a Leaf, bool)>) {
        match self {
            Self::Leaf(leaf) => leaves.push((leaf, is_negated)),
            Self::Not(inner) => inner.collect(!is_negated, leaves),
            Self::All(nodes) | Self::Any(nodes) => {
                for node in nodes {
                    node.collect(is_negated, leaves);
                }
            }
        }
    }

    /// Whether all parts of this node must hold, and not only one. A negation swaps the two.
    pub fn needs_all(&self, is_negated: bool) -> bool {
        matches!(self, Self::All(_)) != is_negated
    }

    /// Does the work of `Expression::required`.
    pub(super) fn required<'a, T>(
        &'a self,
        is_negated: bool,
        pick: &impl Fn(&'a Leaf) -> Option<T>,
    ) -> Option<Vec<T>> {
        let nodes = match self {
            Self::Leaf(_) if is_negated => return None,
            Self::Leaf(leaf) => return Some(vec![pick(leaf)?]),
            Self::Not(inner) => return inner.required(!is_negated, pick),
            Self::All(nodes) | Self::Any(nodes) => nodes,
        };
        let parts = nodes.iter().map(|node| node.required(is_negated, pick));
        if self.needs_all(is_negated) {
            return parts.flatten().min_by_key(Vec::len);
        }
        let alternatives: Vec<_> = parts.collect::<Option<_>>()?;
        Some(alternatives.into_iter().flatten().collect())
    }

    /// Returns the same tree, with each leaf for which `replace` gives a node replaced by that.
    pub(super) fn replacing(&self, replace: &impl Fn(&Leaf) -> Option<Self>) -> Self {
        let each = |nodes: &[Self]| nodes.iter().map(|node| node.replacing(replace)).collect();
        match self {
            Self::Leaf(leaf) => replace(leaf).unwrap_or_else(|| self.clone()),
            Self::Not(inner) => Self::Not(Box::new(inner.replacing(replace))),
            Self::All(nodes) => Self::All(each(nodes)),
            Self::Any(nodes) => Self::Any(each(nodes)),
        }
    }
}
