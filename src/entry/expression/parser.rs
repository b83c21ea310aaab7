//! The grammar of a query, by recursive descent:
//!
//! ```text
//! any   = all ("OR" all)*
//! all   = unary ("AND"? unary)*
//! unary = ("NOT" | "-") unary | "(" any ")" | term
//! term  = value | field ":" value | field ":(" value ("OR" value)* ")"
//! ```

use super::{
    Diagnostic,
    names::{self, Field},
    term::Term,
    tree::{Leaf, Node},
    value::{self, Value, ends_word},
};

/// The longest query.
pub const MAX_QUERY_BYTES: usize = 8192;
/// The most brackets and negations around one term.
pub const MAX_NESTING: usize = 32;
/// The most terms. Each value in a list of alternatives is one.
pub const MAX_TERMS: usize = 256;

const EXPECTED_TERM: &str = "expected a word, a \"phrase\", field:value or a bracket";

type Parsed<T> = Result<T, Diagnostic>;

/// Parses a whole query, and returns its warnings too.
pub fn parse(query: &str) -> Parsed<(Node, Vec<Diagnostic>)> {
    let mut parser = Parser { query, at: 0, terms: 0, warnings: Vec::new() };
    if query.len() > MAX_QUERY_BYTES {
        parser.at = query.floor_char_boundary(MAX_QUERY_BYTES);
        return parser.fail(format!("expected the end; a query may have {MAX_QUERY_BYTES} bytes"));
    }
    let root = parser.any(0)?;
    if !parser.rest().is_empty() {
        return parser.fail("this bracket was never opened; expected a term or the end");
    }
    Ok((root, parser.warnings))
}

struct Parser<'a> {
    query: &'a str,
    /// The offset of the next character.
    at: usize,
    terms: usize,
    warnings: Vec<Diagnostic>,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.query[self.at..]
    }

    fn fail<T>(&self, message: impl Into<String>) -> Parsed<T> {
        Err(Diagnostic::new(self.query, self.at, message))
    }

    /// Passes white space, and returns what follows up to the next space or bracket.
    fn next_word(&mut self) -> &'a str {
        self.at = self.query.len() - self.rest().trim_start().len();
        self.rest().split(ends_word).next().unwrap_or_default()
    }

    fn take_operator(&mut self, operator: &str) -> bool {
        let is_next = self.next_word() == operator;
        if is_next {
            self.at += operator.len();
        }
        is_next
    }

    fn take(&mut self, character: char) -> bool {
        let is_next = self.rest().starts_with(character);
        if is_next {
            self.at += character.len_utf8();
        }
        is_next
    }

    fn any(&mut self, nesting: usize) -> Parsed<Node> {
        let mut nodes = vec![self.all(nesting)?];
        while self.take_operator("OR") {
            nodes.push(self.all(nesting)?);
        }
        Ok(join(nodes, Node::Any))
    }

    fn all(&mut self, nesting: usize) -> Parsed<Node> {
        let mut nodes = vec![self.unary(nesting)?];
        while self.next_word() != "OR" && self.rest().starts_with(|next| next != ')') {
            self.take_operator("AND");
            nodes.push(self.unary(nesting)?);
        }
        Ok(join(nodes, Node::All))
    }

    fn unary(&mut self, nesting: usize) -> Parsed<Node> {
        let word = self.next_word();
        let start = self.at;
        if nesting > MAX_NESTING {
            return self.fail(format!("expected at most {MAX_NESTING} levels of brackets and NOT"));
        }
        if self.take('(') {
            let inner = self.any(nesting + 1)?;
            if !self.take(')') {
                self.at = start;
                return self.fail("this bracket is never closed; expected a )");
            }
            return Ok(inner);
        }
        if word.starts_with("--") || (word == "-" && !self.rest().starts_with("-(")) {
            return self.fail("expected a term right after one -; to look for a dash, use quotes");
        }
        if self.take_operator("NOT") || self.take('-') {
            return Ok(Node::Not(Box::new(self.unary(nesting + 1)?)));
        }
        if matches!(word, "" | "OR" | "AND") {
            return self.fail(EXPECTED_TERM);
        }
        if matches!(word, "|" | "||" | "&" | "&&") || word.starts_with('!') {
            return self.fail("expected OR, AND or NOT; to look for these signs, use quotes");
        }
        match field_name(word) {
            Some(name) => self.field_term(name),
            None => self.text_term(word),
        }
    }

    fn text_term(&mut self, word: &str) -> Parsed<Node> {
        let start = self.at;
        let node = self.term("", Field::Text)?;
        let operator = word.to_uppercase();
        if matches!(operator.as_str(), "OR" | "AND" | "NOT") {
            let advice = format!("write {operator} for the operator, or \"{word}\" for the word");
            // Before a field or a bracket it is no part of a sentence, and as text it would make
            // the query match next to nothing.
            let next = self.next_word().trim_start_matches('-');
            if field_name(next).is_some() || self.rest().starts_with('(') {
                return Err(Diagnostic::new(self.query, start, advice));
            }
            self.warn(start, format!("this is looked for as text; {advice}"));
        }
        if let Some((name, value)) = word.split_once('=')
            && names::field(name).is_some()
        {
            self.warn(start, format!("this is looked for as text; did you mean `{name}:{value}`?"));
        }
        Ok(node)
    }

    fn field_term(&mut self, name: &str) -> Parsed<Node> {
        let Some(field) = names::field(name) else {
            return self.fail(names::explain_unknown(name));
        };
        if let Some(guess) = names::near_source_member(name) {
            self.warn(self.at, format!("no listener sets `{name}`; did you mean `{guess}`?"));
        }
        self.at += name.len() + 1;
        if !self.take('(') {
            return self.term(name, field);
        }
        let mut nodes = Vec::new();
        loop {
            let word = self.next_word();
            if matches!(word, "" | "OR" | "AND" | "NOT") || word.starts_with('-') {
                return self.fail(format!("expected a value of {name}"));
            }
            nodes.push(self.term(name, field)?);
            if !self.take_operator("OR") {
                break;
            }
        }
        if !self.take(')') {
            return self.fail(format!("expected OR and another value of {name}, or a )"));
        }
        Ok(join(nodes, Node::Any))
    }

    /// Reads a value of the field. `name` is empty for a bare word or phrase.
    fn term(&mut self, name: &str, field: Field) -> Parsed<Node> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            return self.fail(format!("expected the end; a query may have {MAX_TERMS} terms"));
        }
        let Value { pattern, written, has_quoted_star } = value::read(self.query, self.at)?;
        let term = Term::new(name, field, pattern.clone()).or_else(|message| self.fail(message))?;
        if has_quoted_star {
            let advice = "put it outside them for any text, or write \\* for a star";
            self.warn(self.at, format!("a * in quotes stands for itself; {advice}"));
        }
        if !name.is_empty() && written.contains(',') && !written.contains('"') {
            let advice = format!("write {name}:(a OR b) for alternatives, or use quotes");
            self.warn(self.at, format!("a comma is part of the value; {advice}"));
        }
        let span = self.at..self.at + written.len();
        self.at = span.end;
        Ok(Node::Leaf(Box::new(Leaf { term, name: name.into(), value: pattern, span })))
    }

    fn warn(&mut self, at: usize, message: String) {
        self.warnings.push(Diagnostic::new(self.query, at, message));
    }
}

/// The name before the first colon. A word that begins with no letter, such as `12:30`, has none.
fn field_name(word: &str) -> Option<&str> {
    let (name, _) = word.split_once(':')?;
    (name.starts_with(char::is_alphabetic) && !name.contains(['"', '*'])).then_some(name)
}

fn join(nodes: Vec<Node>, operator: fn(Vec<Node>) -> Node) -> Node {
    match <[Node; 1]>::try_from(nodes) {
        Ok([only]) => only,
        Err(nodes) => operator(nodes),
    }
}
