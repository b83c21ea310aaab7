//! The three ways in which an application states its own audit fields.

use std::borrow::Cow;

use super::{
    event::{Event, Field},
    json, values,
};
use crate::{
    entry::{TIMESTAMP_IS_RECEIPT, catalogue},
    syslog::{Message, Param},
};

/// The name of the form in which MSG is a JSON object that states its action.
pub const JSON_FORM: &str = "json";

/// Returns MSG without surrounding space and without what a relay wrapped it in. The second value
/// is the count from "message repeated N times".
#[inline]
pub fn strip_wrapper(text: &str) -> (&str, Option<&str>) {
    let text = text.trim_ascii();
    if let Some(rest) = text.strip_prefix("message repeated ")
        && let Some((count, rest)) = rest.split_once(" times: [")
        && count.parse::<u32>().is_ok()
        && !count.starts_with(['0', '+'])
    {
        return (rest.strip_suffix(']').unwrap_or(rest).trim_ascii(), Some(count));
    }
    // Solaris writes `[ID 800047 auth.info] text`.
    if let Some(rest) = text.strip_prefix("[ID ")
        && let Some((_, rest)) = rest.split_once("] ")
    {
        return (rest.trim_ascii_start(), None);
    }
    (text, None)
}

/// Takes the fields of the first form that gives an action, and returns the form's name.
pub fn read<'a>(
    message: &mut Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<&'static str> {
    let mut audit = AuditElement::default();
    let gives_action = |param: &Param<'a>| {
        param.name == "action" && audit.holds(param) && !param.escaped.trim().is_empty()
    };
    if message.params.iter().any(gives_action) {
        let is_encoded = take_audit_element(message, event);
        // The collector's own syslog output says the action in both places.
        let text = if is_encoded { decoded(message.text.into()) } else { message.text.into() };
        if let Some(action) = event.text(Field::Action)
            && let Some(start) = description_start(&text, action, message.app_name)
        {
            let description = match text {
                Cow::Borrowed(text) => Cow::Borrowed(&text[start..]),
                Cow::Owned(text) => text[start..].to_owned().into(),
            };
            let _ = event.set(Field::Description, description);
        }
        return Some("structured-data");
    }
    if json::read_strict(text, event) && event.has_action() {
        // An exported entry that had no description gets none.
        if event.exported_header.is_some() {
            let _ = event.set(Field::Description, "".into());
        }
        return Some(JSON_FORM);
    }
    event.clear();
    action_prefix(message, text, event)?;
    Some("action-prefix")
}

/// Returns where the description begins in a MSG that starts by repeating `action`.
fn description_start(text: &str, action: &str, app_name: Option<&str>) -> Option<usize> {
    let rest = text.strip_prefix(action)?;
    if rest.is_empty() && app_name == Some("audit") {
        return Some(text.len());
    }
    Some(text.len() - after_action(rest)?.len())
}

/// Recognises the parameters of `audit@<number>`. It reads an element's name once, however many
/// parameters the element has.
#[derive(Default)]
struct AuditElement<'a> {
    last_name: &'a str,
    is_audit: bool,
}

impl<'a> AuditElement<'a> {
    #[inline]
    fn holds(&mut self, param: &Param<'a>) -> bool {
        let is_number = |id: &str| {
            !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        };
        if !std::ptr::eq(param.element, self.last_name) {
            self.last_name = param.element;
            self.is_audit = param.element.strip_prefix("audit@").is_some_and(is_number);
        }
        self.is_audit
    }
}

/// Moves the parameters of `audit@<number>` from the message to the event, where they fill the
/// fields still open. Returns whether they were percent-encoded, which a parameter before them
/// says.
pub fn take_audit_element<'a>(message: &mut Message<'a>, event: &mut Event<'a>) -> bool {
    let mut is_encoded = false;
    let mut audit = AuditElement::default();
    let header_has_time = message.timestamp.is_some();
    message.params.retain(|param| {
        let taken = audit.holds(param) && !param.name.is_empty();
        if taken && (param.name, param.escaped) == catalogue::PERCENT_ENCODING {
            is_encoded = true;
        } else if taken && (param.name, param.escaped) == (TIMESTAMP_IS_RECEIPT, "true") {
            event.timestamp_is_receipt = true;
        } else if taken {
            let is_open = |field: &Field| *field != Field::Timestamp || !header_has_time;
            let field = Field::named(param.name).filter(is_open);
            let value = if is_encoded { decoded(param.value()) } else { param.value() };
            event.put(param.name, field, value);
        }
        !taken
    });
    is_encoded
}

fn decoded(text: Cow<'_, str>) -> Cow<'_, str> {
    percent_encoding::percent_decode_str(&text).decode_utf8_lossy().into_owned().into()
}

fn after_action(text: &str) -> Option<&str> {
    if text == ":" { Some("") } else { text.strip_prefix(": ") }
}

fn action_prefix<'a>(
    message: &mut Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<()> {
    let is_catalogued = |word| values::in_lower_case(word, catalogue::category_of).is_some();
    let length = text
        .find(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | '.' | '-'))
        .unwrap_or(text.len());
    let (word, rest) = text.split_at(length);
    let (action, description) = match (after_action(rest), message.app_name) {
        (Some(description), Some("audit")) if !word.is_empty() => (word, description),
        _ if rest.starts_with(':') && is_catalogued(word) => {
            (word, after_action(rest).unwrap_or(&rest[1..]))
        }
        // With no tag before it, as from Python, the action was taken for one.
        (_, Some(tag)) if message.tag_may_be_text && is_catalogued(tag) => {
            (message.app_name.take()?, text)
        }
        _ => return None,
    };
    event.put("action", Some(Field::Action), action.into());
    event.put("description", Some(Field::Description), description.into());
    Some(())
}
