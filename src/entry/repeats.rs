//! How often an entry happened, where one record stands for several.

use super::{Entry, json::Scanner};

/// A sender states the number, so it is limited to one whose sums cannot overflow.
const MAX_OCCURRENCES: u32 = 1_000_000_000;

impl Entry<'_> {
    /// How many times the event happened. That is `metadata.repeated` if it is a whole number, as
    /// after `message repeated 9 times`, and otherwise 1.
    pub fn occurrences(&self) -> u32 {
        self.fields.metadata.and_then(stated_repeats).unwrap_or(1)
    }
}

fn stated_repeats(metadata: &str) -> Option<u32> {
    if !metadata.contains(r#""repeated""#) {
        return None;
    }
    let mut stated = None;
    Scanner::new(metadata).object(|name, value| {
        let text = value.scalar()?;
        if name == "repeated" {
            stated = text;
        }
        Some(())
    })?;
    // Text counts too, since structured data carries a number as text.
    let count: u64 = stated?.parse().ok()?;
    Some(count.clamp(1, MAX_OCCURRENCES.into()) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_number_directly_in_the_metadata_states_repeats() {
        for (metadata, wanted) in [
            (r#"{"a":[1],"repeated":5}"#, Some(5)),
            (r#"{"repeated": "5"}"#, Some(5)),
            (r#"{"repeated":0}"#, Some(1)),
            (r#"{"repeated":18446744073709551615}"#, Some(MAX_OCCURRENCES)),
            (r#"{"repeated":-5}"#, None),
            (r#"{"repeated":2.5}"#, None),
            (r#"{"repeated":[5]}"#, None),
            (r#"{"inner":{"repeated":5}}"#, None),
        ] {
            assert_eq!(stated_repeats(metadata), wanted, "{metadata}");
        }
    }
}
