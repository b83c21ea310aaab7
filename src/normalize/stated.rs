//! The three ways in which an application states its own audit fields.

use std::borrow::Cow;

use super::{
    event::{Event, Field},
    json, values,
};
use crate::{
    entry::catalogue,
    syslog::{Message, Param},
};

/// MSG without the space around it and without what a relay wrapped it in, and the count of a
/// repeated one.
#[inline]
pub fn unwrap(text: &str) -> (&str, Option<&str>) {
    let text = text.trim_ascii();
    let repeated = || {
        let (count, rest) = text.strip_prefix("message repeated ")?.split_once(" times: [")?;
        let is_number = count.parse::<u32>().is_ok() && !count.starts_with(['0', '+']);
        is_number.then(|| (rest.strip_suffix(']').unwrap_or(rest).trim_ascii(), Some(count)))
    };
    // Solaris: `[ID 800047 auth.info] text`.
    let numbered =
        || Some((text.strip_prefix("[ID ")?.split_once("] ")?.1.trim_ascii_start(), None));
    repeated().or_else(numbered).unwrap_or((text, None))
}

/// Takes the fields of the first form that gives an action, and returns the form's name.
pub fn read<'a>(
    message: &mut Message<'a>,
    text: &'a str,
    event: &mut Event<'a>,
) -> Option<&'static str> {
    let gives_action = |param: &Param| {
        param.name == "action" && is_audit(param) && !param.escaped.trim().is_empty()
    };
    if message.params.iter().any(gives_action) {
        let is_encoded = take_audit_element(message, event);
        // The collector's own syslog output says the action in both places.
        let text = if is_encoded { decoded(message.text.into()) } else { message.text.into() };
        let again =
            event.text(Field::Action).and_then(|action| match text.strip_prefix(action)? {
                "" => (message.app_name == Some("audit")).then_some(text.len()),
                rest => after_action(rest).map(|description| text.len() - description.len()),
            });
        let description = again.map(|start| match text {
            Cow::Borrowed(text) => Cow::Borrowed(&text[start..]),
            Cow::Owned(text) => text[start..].to_owned().into(),
        });
        let _ = description.map(|description| event.set(Field::Description, description));
        return Some("structured-data");
    }
    if json::read(text, event) && event.has_action() {
        // An exported entry that had no description gets none.
        let _ = event.exported_header.map(|_| event.set(Field::Description, "".into()));
        return Some("json");
    }
    event.clear();
    action_prefix(message, text, event).map(|()| "action-prefix")
}

#[inline]
fn is_audit(param: &Param) -> bool {
    let is_number =
        |id: &str| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    param.element.strip_prefix("audit@").is_some_and(is_number)
}

/// Moves the parameters of `audit@<number>` from the message to the event, where they fill the
/// fields still open. Returns whether they were percent-encoded, which a parameter before them
/// says.
pub fn take_audit_element<'a>(message: &mut Message<'a>, event: &mut Event<'a>) -> bool {
    let mut is_encoded = false;
    message.params.retain(|param| {
        let taken = is_audit(param) && !param.name.is_empty();
        if taken && (param.name, param.escaped) == catalogue::PERCENT_ENCODING {
            is_encoded = true;
        } else if taken {
            // The header has the time.
            let field = Field::named(param.name).filter(|field| *field != Field::Timestamp);
            event.put(
                param.name,
                field,
                if is_encoded { decoded(param.value()) } else { param.value() },
            );
        }
        !taken
    });
    is_encoded
}

fn decoded(text: Cow<'_, str>) -> Cow<'_, str> {
    percent_encoding::percent_decode_str(&text).decode_utf8_lossy().into_owned().into()
}

fn after_action(text: &str) -> Option<&str> {
    text.strip_prefix(": ").or((text == ":").then_some(""))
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
