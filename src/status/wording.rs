//! Ages and lengths of time in words.

use std::time::Duration;

use crate::{entry::Micros, text::counted};

/// Formats a length of time, such as "2 hours", in the largest unit that counts at least two.
pub(super) fn span(length: Duration) -> String {
    match length.as_secs() {
        seconds @ ..120 => counted(seconds, "second", "seconds"),
        seconds @ ..7200 => counted(seconds / 60, "minute", "minutes"),
        seconds @ ..172_800 => counted(seconds / 3600, "hour", "hours"),
        seconds => counted(seconds / 86_400, "day", "days"),
    }
}

/// Formats the age of `then`, such as "2 hours ago".
pub(super) fn ago(then: Micros, now: Micros) -> String {
    match u64::try_from((now.0 - then.0) / Micros::SECOND) {
        Ok(seconds) => format!("{} ago", span(Duration::from_secs(seconds))),
        Err(_) => format!("at {then}, which is in the future"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_age_takes_the_largest_unit_that_counts_two() {
        let said = [1, 119, 120, 7200, 172_799, 172_800]
            .map(|seconds| ago(Micros(0), Micros(seconds * Micros::SECOND)));
        assert_eq!(
            said,
            [
                "1 second ago",
                "119 seconds ago",
                "2 minutes ago",
                "2 hours ago",
                "47 hours ago",
                "2 days ago"
            ]
        );
        assert!(ago(Micros(Micros::DAY), Micros(0)).ends_with("in the future"));
    }
}
