//! A query on the command line: the positional argument, its warnings, and suggestions.

use std::ffi::OsString;

use crate::{
    cli::output,
    entry::{
        expression::{Expression, write_value},
        filter::{Filter, FilterSpec},
    },
    error::{Error, Result},
    query::{Reader, Suggestion},
    text::visible,
};

/// The filter of a command that only reads, which takes a query as its argument too.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct FilterArgs {
    /// A query, such as 'action:login_failed -ip:10.0.0.0/8 (root OR admin)', in one argument.
    /// Terms must all match; OR, NOT or -, and brackets combine them; * is any text
    #[arg(value_name = "QUERY")]
    argument: Option<String>,
    #[command(flatten)]
    flags: FilterSpec,
}

impl FilterArgs {
    /// Checks the queries, and returns the filter in which the argument and the flags must all
    /// match.
    pub fn spec(&self) -> Result<FilterSpec> {
        check_query(self.argument.as_deref())?;
        check_query(self.flags.query.as_deref())?;
        let query = match (&self.argument, &self.flags.query) {
            (Some(argument), Some(flag)) => Some(format!("({argument}) ({flag})")),
            (argument, flag) => argument.as_ref().or(flag.as_ref()).cloned(),
        };
        Ok(FilterSpec { query, ..self.flags.clone() })
    }
}

/// Refuses a query that has a mistake, and warns of each place that hardly says what was meant.
pub fn check_query(query: Option<&str>) -> Result<()> {
    let Some(query) = query else { return Ok(()) };
    let parsed = Expression::parse(query).map_err(|mistake| Error::usage(mistake.to_string()))?;
    for warning in parsed.warnings() {
        output::warn(&visible(&format!("warning: {warning}")));
    }
    Ok(())
}

/// Says on standard error which stored values a filter without matches may have meant.
pub fn print_suggestions(reader: &mut Reader, filter: &Filter) {
    for Suggestion { field, given, value, query } in reader.suggest(filter) {
        let value = write_value(&value);
        let given = write_value(&given);
        let term = match query {
            Some(_) => format!("{field}:{value}"),
            None => format!("--{field} {value}"),
        };
        output::note(&visible(&format!("Did you mean {term} instead of {given}?")));
    }
}

/// Returns the command line with each word in turn marked as positional that may be a query with a
/// leading minus, such as `-app:cron`. A flag's name with one dash, such as `-json`, is none.
pub fn with_negation_as_argument(
    words: &[OsString],
    command: &clap::Command,
) -> Vec<Vec<OsString>> {
    let flag = |name: &str| {
        let of_commands = command.get_subcommands().flat_map(clap::Command::get_arguments);
        of_commands.chain(command.get_arguments()).find(|flag| flag.get_long() == Some(name))
    };
    let mut lines = Vec::new();
    for (at, word) in words.iter().enumerate().skip(1) {
        let Some(rest) = word.to_str().and_then(|word| word.strip_prefix('-')) else { continue };
        let before = words[at - 1].to_str().and_then(|it| flag(it.strip_prefix("--")?));
        let is_value = before.is_some_and(|flag| flag.get_action().takes_values());
        let is_flag = rest.len() < 2 || rest.starts_with('-') || rest == "help";
        if !is_value && !is_flag && flag(rest).is_none() {
            let mut line = words.to_vec();
            line.remove(at);
            line.extend(["--".into(), word.clone()]);
            lines.push(line);
        }
    }
    lines
}
