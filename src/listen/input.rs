//! Where a listener's records come from.

use std::sync::Arc;

use super::socket::Endpoint;
use crate::config::listen::Kind;

/// A socket that senders write to, or something on this machine that the listener reads by itself.
#[derive(Clone)]
pub enum Input {
    Socket(Arc<Endpoint>),
    /// The journal or files. Its position is saved under the listener's name, so a reload that keeps
    /// the name and the kind keeps the listener's task.
    Local {
        name: String,
        kind: Kind,
    },
}

impl Input {
    /// The listener's socket, if it has one.
    pub fn endpoint(&self) -> Option<&Arc<Endpoint>> {
        match self {
            Self::Socket(endpoint) => Some(endpoint),
            Self::Local { .. } => None,
        }
    }

    /// Whether a running listener with this input can go on as the one with `other`.
    pub fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Socket(ours), Self::Socket(theirs)) => Arc::ptr_eq(ours, theirs),
            (Self::Local { name, kind }, Self::Local { name: other_name, kind: other_kind }) => {
                name == other_name && kind == other_kind
            }
            _ => false,
        }
    }
}
