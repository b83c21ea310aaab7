//! Remembers where nested objects and lists end, so that a reader that visits every level of a
//! value scans it once, and not once for each level.

use super::{MAX_DEPTH, Scanner, skip};

/// The objects and lists that have been passed so far in one text of valid JSON, in order.
#[derive(Default)]
pub struct Extents(Vec<Extent>);

struct Extent {
    /// The address of the opening bracket, which is the same in every slice of the text.
    address: usize,
    length: usize,
}

impl Extents {
    /// Passes a value and returns it as written, like `Scanner::skip`. It does not validate an
    /// object or a list, and does not read one again that lay within a value passed before.
    #[inline]
    pub fn skip<'a>(&mut self, scanner: &mut Scanner<'a>) -> Option<&'a str> {
        if !matches!(scanner.peek()?, b'{' | b'[') {
            return scanner.skip();
        }
        scanner.take(|text| {
            match self.0.binary_search_by_key(&text.as_ptr().addr(), |extent| extent.address) {
                Ok(at) => text.get(self.0[at].length..),
                Err(_) => self.record_contents(text, MAX_DEPTH),
            }
        })
    }

    /// Records each object and list inside the one that `text` begins with, and returns what
    /// follows that one.
    fn record_contents<'a>(&mut self, text: &'a [u8], depth: usize) -> Option<&'a [u8]> {
        let mut rest = text.get(1..)?;
        loop {
            let (next, after) = rest.split_first()?;
            rest = match next {
                b'"' => skip::string(after)?,
                b'}' | b']' => return Some(after),
                b'{' | b'[' => {
                    let at = self.0.len();
                    self.0.push(Extent { address: rest.as_ptr().addr(), length: 0 });
                    let after = self.record_contents(rest, depth.checked_sub(1)?)?;
                    self.0[at].length = rest.len() - after.len();
                    after
                }
                _ => after,
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nested_value_is_passed_by_its_recorded_length_without_being_read() {
        let text = r#"[{"a]":"\"[", "b":[1,[]]} ,2]"#;
        let mut extents = Extents::default();
        assert_eq!(extents.skip(&mut Scanner::new(text)), Some(text));
        let lengths: Vec<_> = extents.0.iter().map(|extent| extent.length).collect();
        assert_eq!(lengths, [24, 6, 2]);

        let inner = &text[text.find("[1").unwrap()..];
        assert_eq!(extents.skip(&mut Scanner::new(inner)), Some("[1,[]]"));
        extents.0[1].length = 2;
        assert_eq!(extents.skip(&mut Scanner::new(inner)), Some("[1"));
    }
}
