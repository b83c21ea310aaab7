//! The `name=value` list of a Keycloak event, in the quoted form and in the older, bare one.

use std::borrow::Cow;

/// The values of one event.
pub struct Values<'a> {
    pairs: Vec<(&'a str, Cow<'a, str>)>,
    /// `false` if the list was cut or could not be read to its end.
    pub is_whole: bool,
}

impl<'a> Values<'a> {
    /// Reads a list that begins with the event's type and its realm.
    pub fn read(line: &'a str) -> Option<Self> {
        let rest = line.strip_prefix("type=").or_else(|| line.strip_prefix("operationType="))?;
        let (kind, rest) = rest.split_once(", ")?;
        let is_name = |byte: u8| byte.is_ascii_uppercase() || b"0123456789_\"'".contains(&byte);
        if !kind.bytes().all(is_name) || !rest.starts_with("realmId=") {
            return None;
        }
        // Old containers end a line with a colour code.
        let line = line.trim_end_matches("\x1b[0m");
        Some(match kind.chars().next()? {
            quote @ ('"' | '\'') => read_quoted(line, quote),
            _ => read_bare(line),
        })
    }

    /// Returns the first value of that name, unless it is Java's `null`.
    pub fn get(&self, name: &str) -> Option<&str> {
        // A detail may be called `type` too.
        let searched = if name == "type" { self.pairs.get(..1)? } else { &self.pairs };
        let (_, value) = searched.iter().find(|pair| pair.0 == name)?;
        Some(&**value).filter(|value| *value != "null")
    }
}

fn read_quoted(mut rest: &str, quote: char) -> Values<'_> {
    let escaped_quote = format!("\\{quote}");
    let mut pairs = Vec::new();
    while let Some((name, opened)) = opening(rest, quote) {
        let Some((value, after)) = split_value(opened, quote) else { break };
        pairs.push((name, value.replace(&escaped_quote, &escaped_quote[1..]).into()));
        rest = after.strip_prefix(", ").unwrap_or(after);
    }
    Values { pairs, is_whole: rest.is_empty() }
}

/// Splits `name="` off the front.
fn opening(text: &str, quote: char) -> Option<(&str, &str)> {
    let (name, rest) = text.split_at(text.find(|c: char| !is_name_character(c))?);
    Some((name, rest.strip_prefix('=')?.strip_prefix(quote)?))
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '-' | '.')
}

/// Splits a value from what follows its closing quote. Keycloak escapes quotes but not backslashes,
/// so the closing quote of a value that ends in a backslash looks escaped.
fn split_value(text: &str, quote: char) -> Option<(&str, &str)> {
    let is_next_pair =
        |after: &str| after.strip_prefix(", ").is_some_and(|next| opening(next, quote).is_some());
    let mut quotes = text.match_indices(quote).map(|(at, _)| at);
    let Some(bare) = quotes.find(|at| !text[..*at].ends_with('\\')) else {
        return Some((text.strip_suffix(quote)?, ""));
    };
    let after = &text[bare + 1..];
    if after.is_empty() || is_next_pair(after) || after.starts_with(", cookies=[") {
        return Some((&text[..bare], after));
    }
    // That quote opens the next value, so the one before it closed this one.
    let closing = text[..bare].rfind(quote)?;
    is_next_pair(&text[closing + 1..]).then(|| (&text[..closing], &text[closing + 1..]))
}

/// Nothing is escaped here. A client chooses `clientId`, which comes before the user and the
/// address, and some details, which come after them and are in single quotes if they have a space.
fn read_bare(line: &str) -> Values<'_> {
    let is_admin_event = line.starts_with("operationType=");
    let start = if is_admin_event { line.find(", userId=") } else { own_user_id(line) };
    let (before, after) = line.split_at(start.unwrap_or(line.len()));
    let (fixed, client) = before.split_once(", clientId=").unwrap_or((before, ""));
    let mut pairs: Vec<_> = fixed.split(", ").filter_map(bare_pair).collect();
    if start.is_some() {
        pairs.push(("clientId", client.into()));
    }
    // From the first quoted value on, a pair may be part of a client's text.
    let certain = after.find("='").map_or(after, |at| &after[..at]);
    pairs.extend(certain.split(", ").filter_map(bare_pair).filter(|pair| pair.0 != "username"));
    let name = user_name(after, certain.len(), line.starts_with("type=LOGIN_ERROR,"));
    pairs.extend(name.map(|name| ("username", name.into())));
    // Other paths end in a name that an administrator chose, and that can imitate an error.
    let has_only_ids = |path: &str| path.starts_with("users/") || path.starts_with("groups/");
    let path = after.split_once(", resourcePath=").map(|(_, path)| path);
    let is_in_doubt =
        is_admin_event && path.is_none_or(|path| path.contains(", ") && !has_only_ids(path));
    if is_in_doubt {
        pairs.retain(|pair| pair.0 != "error");
    }
    Values { pairs, is_whole: start.is_some() && !is_in_doubt }
}

fn bare_pair(text: &str) -> Option<(&str, Cow<'_, str>)> {
    text.split_once('=').map(|(name, value)| (name, value.into()))
}

/// Finds the `userId` that Keycloak wrote. After an imitation in `clientId` the real one is null,
/// since no such client exists. An imitation in a detail has a closing quote after it. If both fit,
/// there is no telling.
fn own_user_id(line: &str) -> Option<usize> {
    let first = line.find(", userId=")?;
    let Some(last_null) = line.rfind(", userId=null, ").filter(|at| *at > first) else {
        return Some(first);
    };
    (!line[last_null..].contains('\'')).then_some(last_null)
}

/// Returns the `username` among `details`, whose first `certain_bytes` hold no client's pairs. For
/// a failed login a later one will do, since the client chooses that name in any case.
fn user_name(details: &str, certain_bytes: usize, is_failed_login: bool) -> Option<&str> {
    const NAME: &str = ", username=";
    let at = details.find(NAME)?;
    let rest = &details[at + NAME.len()..];
    if at > certain_bytes && (!is_failed_login || rest.contains(NAME)) {
        return None;
    }
    let Some(quoted) = rest.strip_prefix('\'') else { return rest.split(", ").next() };
    let (name, after) = quoted.split_once('\'')?;
    let is_last_quote = !after.contains('\'') && (after.is_empty() || after.starts_with(", "));
    (is_last_quote && name.contains(' ')).then_some(name)
}
