//! A configured path, whose parts may have the wildcards `*`, `?` and `[...]`.

use std::{
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::Path,
};

use regex::Regex;

/// One of a listener's paths.
pub struct Pattern {
    /// The path as it is configured.
    pub text: String,
    pub folders: Vec<Part>,
    pub name: Part,
}

/// What stands between two slashes of a pattern.
pub struct Part {
    pub text: OsString,
    wildcard: Option<Regex>,
}

impl Pattern {
    /// Reads an absolute path. As in a shell, a bracket that starts no valid set stands for itself.
    pub fn new(path: &Path) -> Self {
        let mut folders: Vec<_> = path.iter().map(Part::new).collect();
        let name = folders.pop().unwrap_or_else(|| Part::new(OsStr::new("")));
        Self { text: path.to_string_lossy().into_owned(), folders, name }
    }

    /// Whether it can match more than one path.
    pub fn has_wildcard(&self) -> bool {
        self.parts().any(Part::has_wildcard)
    }

    /// Whether it matches the whole of `path`.
    pub fn matches(&self, path: &Path) -> bool {
        path.iter().count() == self.folders.len() + 1
            && self.parts().zip(path).all(|(part, name)| part.matches(name))
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.folders.iter().chain([&self.name])
    }
}

impl Part {
    fn new(text: &OsStr) -> Self {
        let has_wildcard = text.as_bytes().iter().any(|byte| b"*?[".contains(byte));
        let expression = has_wildcard.then(|| as_expression(&text.to_string_lossy()));
        Self { text: text.into(), wildcard: expression.and_then(|it| Regex::new(&it).ok()) }
    }

    /// Whether it can match more than one name.
    pub fn has_wildcard(&self) -> bool {
        self.wildcard.is_some()
    }

    /// Whether it matches a name. No wildcard matches a leading dot, since editors and rsync give
    /// such names to their temporary files.
    pub fn matches(&self, name: &OsStr) -> bool {
        if name == self.text {
            return true;
        }
        if name.as_bytes().starts_with(b".") && !self.text.as_bytes().starts_with(b".") {
            return false;
        }
        self.wildcard.as_ref().is_some_and(|regex| regex.is_match(&name.to_string_lossy()))
    }
}

fn as_expression(part: &str) -> String {
    let literal = |character: char| regex::escape(character.encode_utf8(&mut [0; 4]));
    let mut expression = String::from("(?s)^");
    let mut rest = part.chars();
    while let Some(character) = rest.next() {
        match (character, rest.as_str().split_once(']')) {
            ('*', _) => expression.push_str(".*"),
            ('?', _) => expression.push('.'),
            ('[', Some((set, after))) if !set.is_empty() => {
                let excluded = set.strip_prefix(['!', '^']);
                expression.push_str(if excluded.is_some() { "[^" } else { "[" });
                let members = excluded.unwrap_or(set).chars();
                expression
                    .extend(members.map(|it| if it == '-' { "-".into() } else { literal(it) }));
                expression.push(']');
                rest = after.chars();
            }
            _ => expression.push_str(&literal(character)),
        }
    }
    expression + "$"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_match_as_in_a_shell_and_a_name_always_matches_itself() {
        for (pattern, path, is_match) in [
            ("/l/*.log", "/l/a.log", true),
            ("/l/*.log", "/l/a.log.1", false),
            ("/l/*.log", "/l/axlog", false),
            ("/l/*.log", "/l/.a.log", false),
            ("/l/*.log", "/l/x/a.log", false),
            ("/l/*/a?.log", "/l/x/aé.log", true),
            ("/l/[a-c][!0-9]", "/l/bx", true),
            ("/l/[a-c][!0-9]", "/l/b1", false),
            ("/l[1]/a", "/l[1]/a", true),
            ("/l/a[*", "/l/a[b", true),
            ("/l/[z-a]", "/l/b", false),
        ] {
            let matches = Pattern::new(Path::new(pattern)).matches(Path::new(path));
            assert_eq!(matches, is_match, "{pattern} {path}");
        }
    }
}
