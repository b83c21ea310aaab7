//! Tells whether an SQL statement changes an account, a privilege or a setting.

/// The SQL of one server. They differ in quoting and in comments.
#[derive(Clone, Copy, PartialEq)]
pub enum Flavor {
    Postgresql,
    Mariadb,
}

/// What a statement changes.
pub struct Change {
    pub action: &'static str,
    /// The type and the name of the account or the setting. Of a list, this is the first.
    pub resource: Option<(&'static str, String)>,
}

enum Token<'a> {
    /// A keyword or a bare name.
    Word(&'a str),
    /// A quoted name or a string, without its quotes.
    Quoted(String),
    Symbol(char),
}

impl Token<'_> {
    fn is(&self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }
}

/// The words with which the statements of interest begin. No other is read any further.
const VERBS: [&str; 7] = ["alter", "create", "drop", "grant", "rename", "revoke", "set"];

/// Returns what `text` changes, if it is a single statement of a known kind.
pub fn change_in(text: &str, flavor: Flavor) -> Option<Change> {
    let tokens = tokens_of(text, flavor)?;
    let mut statement = Statement { rest: &tokens, flavor };
    if statement.take(&["alter", "default", "privileges"]) {
        let is_verb = |token: &Token| token.is("grant") || token.is("revoke");
        statement.rest = &statement.rest[statement.rest.iter().position(is_verb)?..];
    }
    if statement.take(&["grant"]) {
        let has_object = statement.rest.iter().any(|token| token.is("on"));
        let action = if has_object { "permission_granted" } else { "role_assigned" };
        return Some(statement.grant(action, "to"));
    }
    if statement.take(&["revoke"]) {
        return Some(statement.grant("permission_revoked", "from"));
    }
    if statement.take(&["set"]) {
        return statement.assignment();
    }
    if statement.take(&["alter", "system"]) {
        statement.skip_any(&["set", "reset"]);
        return Some(statement.change("settings_updated", "setting"));
    }
    statement.account_change()
}

/// The tokens of a statement that are still to be read.
struct Statement<'tokens, 'a> {
    rest: &'tokens [Token<'a>],
    flavor: Flavor,
}

impl Statement<'_, '_> {
    /// Passes these keywords if all of them come next.
    fn take(&mut self, keywords: &[&str]) -> bool {
        let Some((next, rest)) = self.rest.split_at_checked(keywords.len()) else { return false };
        let is_next = next.iter().zip(keywords).all(|(token, keyword)| token.is(keyword));
        if is_next {
            self.rest = rest;
        }
        is_next
    }

    /// Passes each of these keywords that comes next, in their order. Returns whether any did.
    fn skip_any(&mut self, keywords: &[&str]) -> bool {
        let before = self.rest.len();
        for keyword in keywords {
            self.take(&[keyword]);
        }
        self.rest.len() < before
    }

    fn take_symbol(&mut self, symbol: char) -> bool {
        let is_next = matches!(self.rest.first(), Some(Token::Symbol(next)) if *next == symbol);
        if is_next {
            self.rest = &self.rest[1..];
        }
        is_next
    }

    /// Takes a name as the server knows it.
    fn name(&mut self) -> Option<String> {
        let (first, rest) = self.rest.split_first()?;
        self.rest = rest;
        match first {
            // PostgreSQL's U&"..." has escapes that are not resolved here.
            Token::Word(_) if self.take_symbol('&') => None,
            Token::Word(word) if self.flavor == Flavor::Postgresql => {
                Some(word.to_ascii_lowercase())
            }
            Token::Word(word) => Some((*word).to_owned()),
            Token::Quoted(name) => Some(name.clone()),
            Token::Symbol(_) => None,
        }
    }

    /// Takes the name of the resource, with the parts after its dots and without an account's host.
    fn change(&mut self, action: &'static str, kind: &'static str) -> Change {
        let is_own_account =
            self.skip_any(&["current_user", "current_role", "session_user", "none", "default"]);
        let mut name = if is_own_account { None } else { self.name() };
        while self.take_symbol('.') {
            name = name.zip(self.name()).map(|(start, part)| start + "." + &part);
        }
        if self.take_symbol('@') {
            self.name();
        }
        Change { action, resource: name.map(|name| (kind, name)) }
    }

    /// Reads a GRANT or a REVOKE, whose account follows `preposition`.
    fn grant(&mut self, action: &'static str, preposition: &str) -> Change {
        // After a dot, a keyword is a name.
        let is_before_account =
            |pair: &[Token]| !matches!(pair[0], Token::Symbol('.')) && pair[1].is(preposition);
        let at = self.rest.windows(2).position(is_before_account);
        self.rest = at.map_or(&[], |at| &self.rest[at + 2..]);
        self.take(&["group"]);
        self.change(action, "user")
    }

    /// Reads what follows SET.
    fn assignment(&mut self) -> Option<Change> {
        if self.take(&["password"]) {
            let action = "user_password_changed";
            let names_account = self.take(&["for"]);
            return Some(if names_account {
                self.change(action, "user")
            } else {
                Change { action, resource: None }
            });
        }
        self.skip_any(&["session", "local", "session"]);
        if self.skip_any(&["role", "authorization"]) {
            let _ = self.take(&["to"]) || self.take_symbol('=');
            return Some(self.change("user_switched", "user"));
        }
        while self.take_symbol('@') {}
        if self.flavor == Flavor::Mariadb && self.skip_any(&["global", "persist", "persist_only"]) {
            self.take_symbol('.');
            return Some(self.change("settings_updated", "setting"));
        }
        None
    }

    /// Reads a CREATE, ALTER, RENAME or DROP, if it is of a user or a role.
    fn account_change(&mut self) -> Option<Change> {
        let (of_user, of_role) = if self.take(&["create"]) {
            self.take(&["or", "replace"]);
            ("user_created", "role_created")
        } else if self.take(&["drop"]) {
            ("user_deleted", "role_deleted")
        } else {
            self.skip_any(&["alter", "rename"]).then_some(("user_updated", "role_updated"))?
        };
        let (action, kind) = if self.take(&["user"]) {
            (of_user, "user")
        } else {
            self.skip_any(&["role", "group"]).then_some((of_role, "role"))?
        };
        if self.take(&["mapping", "for"]) || self.take(&["mapping", "if"]) {
            return None;
        }
        let _ = self.take(&["if", "not", "exists"]) || self.take(&["if", "exists"]);
        let mut change = self.change(action, kind);
        self.skip_any(&["with", "encrypted"]);
        if of_user == "user_updated" && self.skip_any(&["password", "identified"]) {
            // MariaDB's PASSWORD EXPIRE sets none.
            if !self.take(&["expire"]) {
                change.action = "user_password_changed";
            }
        }
        Some(change)
    }
}

/// Splits a statement, leaving out its comments. `None` if it begins with none of `VERBS`, if
/// another follows it, or if a quote or a comment has no end.
fn tokens_of(text: &str, flavor: Flavor) -> Option<Vec<Token<'_>>> {
    let is_in_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '$') || !c.is_ascii();
    let mut tokens = Vec::new();
    let mut has_ended = false;
    let mut rest = without_comments(text, flavor)?;
    while let Some(first) = rest.chars().next() {
        let (token, after) = if is_in_word(first) {
            let (word, after) = rest.split_at(rest.find(|c| !is_in_word(c)).unwrap_or(rest.len()));
            (Token::Word(word), after)
        } else if matches!(first, '"' | '\'' | '`') {
            quoted(&rest[1..], first, flavor)?
        } else {
            (Token::Symbol(first), &rest[1..])
        };
        rest = without_comments(after, flavor)?;
        if matches!(token, Token::Symbol(';')) {
            has_ended = true;
            continue;
        }
        if has_ended || (tokens.is_empty() && !VERBS.iter().any(|verb| token.is(verb))) {
            return None;
        }
        tokens.push(token);
    }
    Some(tokens)
}

/// Reads up to the closing `quote`, and returns what follows too.
fn quoted(text: &str, quote: char, flavor: Flavor) -> Option<(Token<'_>, &str)> {
    let mut value = String::new();
    let mut chars = text.chars();
    loop {
        match chars.next()? {
            '\\' if flavor == Flavor::Mariadb && quote != '`' => value.push(chars.next()?),
            other if other != quote => value.push(other),
            _ if chars.as_str().starts_with(quote) => value.extend(chars.next()),
            _ => return Some((Token::Quoted(value), chars.as_str())),
        }
    }
}

/// Passes white space and comments. `None` at a comment that MariaDB runs or PostgreSQL nests,
/// since a name in it could be taken for the true one.
fn without_comments(mut text: &str, flavor: Flavor) -> Option<&str> {
    loop {
        text = text.trim_ascii_start();
        if text.starts_with("--") || (flavor == Flavor::Mariadb && text.starts_with('#')) {
            text = text.split_once(['\n', '\r']).map_or("", |(_, rest)| rest);
            continue;
        }
        let Some(inner) = text.strip_prefix("/*") else { return Some(text) };
        let (comment, rest) = inner.split_once("*/")?;
        let nests = comment.contains("/*") || comment.ends_with('/');
        if nests || comment.starts_with('!') || comment.starts_with("M!") {
            return None;
        }
        text = rest;
    }
}
