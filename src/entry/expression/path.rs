//! Finds the values that a dotted path names in a body.

use crate::entry::json::{MAX_DEPTH, Scanner};

/// Whether `test` holds for the JSON text of any value at `path`. A name may itself hold dots, and
/// a path goes on in each item of a list. The body is read once.
pub fn any_at(body: &str, path: &str, mut test: impl FnMut(&str) -> bool) -> bool {
    let mut is_found = false;
    visit(&mut Scanner::new(body), path, MAX_DEPTH, &mut |written| {
        is_found = test(written);
        // `None` ends the walk at the first match.
        if is_found { None } else { Some(()) }
    });
    is_found
}

fn visit(
    value: &mut Scanner<'_>,
    path: &str,
    depth: usize,
    found: &mut impl FnMut(&str) -> Option<()>,
) -> Option<()> {
    match value.peek()? {
        b'{' => value.object(|name, member| {
            let rest = path.strip_prefix(name.as_ref());
            if rest == Some("") {
                return found(member.skip()?);
            }
            match rest.and_then(|rest| rest.strip_prefix('.')) {
                Some(rest) => visit(member, rest, depth.checked_sub(1)?, found),
                None => member.skip().map(drop),
            }
        }),
        b'[' => value.list(|item| visit(item, path, depth.checked_sub(1)?, found)),
        _ => value.skip().map(drop),
    }
}
