//! Text made of `name=value` and `name="some value"`, as firewalls and logfmt write it.

use super::{
    message::Param,
    scan::{closing_quote, word},
};

/// The pairs of `text` in order. Other words are passed over, and nothing inside quotes is a pair.
pub fn read(mut text: &str) -> impl Iterator<Item = Param<'_>> {
    std::iter::from_fn(move || {
        loop {
            text = text.trim_ascii_start();
            let at = text.find([' ', '=', '"'])?;
            let (name, rest) = text.split_at(at);
            let is_pair = rest.starts_with('=');
            let value = if is_pair { &rest[1..] } else { rest };
            let (escaped, after) = match value.strip_prefix('"') {
                Some(quoted) => {
                    let end = closing_quote(quoted.as_bytes())?;
                    (&quoted[..end], &quoted[end + 1..])
                }
                None => word(value),
            };
            text = after;
            if is_pair {
                return Some(Param { element: "", name, escaped });
            }
        }
    })
}
