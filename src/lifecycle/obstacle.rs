//! Why something that should be removed is still there.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Error;

/// A sentence with the cause and the cure. It is serialised as that sentence alone.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum Obstacle {
    /// It ends by itself, as when a destination catches up.
    Wait(String),
    /// It needs a person.
    Fault(String),
}

impl fmt::Display for Obstacle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Wait(text) | Self::Fault(text)) = self;
        formatter.write_str(text)
    }
}

impl From<Obstacle> for String {
    fn from(obstacle: Obstacle) -> Self {
        obstacle.to_string()
    }
}

impl From<String> for Obstacle {
    fn from(text: String) -> Self {
        Self::Fault(text)
    }
}

impl From<Error> for Obstacle {
    fn from(error: Error) -> Self {
        Self::Fault(error.message)
    }
}
