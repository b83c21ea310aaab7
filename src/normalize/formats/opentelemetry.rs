//! The parts of an OpenTelemetry log record, as OTLP's JSON and the SDKs' console exporters write
//! them.

use std::borrow::Cow;

use super::logger_names::{first_text, severity_named};
use crate::{
    entry::Severity,
    normalize::json::{Object, items, text_of, without_type},
};

/// The members that only such a record has.
const MARKS: [&str; 9] = [
    "timeUnixNano",
    "observedTimeUnixNano",
    "severityNumber",
    "severityText",
    "severity_number",
    "severity_text",
    "SeverityNumber",
    "SeverityText",
    "resourceLogs",
];

/// One log record.
pub struct LogRecord<'a> {
    pub time: Option<Cow<'a, str>>,
    pub severity: Option<Severity>,
    pub body: Option<Cow<'a, str>>,
    pub event_name: Option<Cow<'a, str>>,
    pub attributes: Object<'a>,
    /// The attributes of the program that logs.
    pub resource: Object<'a>,
}

/// Whether an object has the members of a log record, or of an OTLP request.
pub fn is_marked(object: &Object) -> bool {
    let has = |name| object.written(name).is_some();
    MARKS.into_iter().any(has)
        || (has("body") && has("attributes"))
        || (has("Body") && has("Attributes"))
}

impl<'a> LogRecord<'a> {
    /// Reads a log record, or an OTLP request that holds exactly one. An entry has one actor and
    /// one time, so a request with more gives `None`.
    pub fn read(object: &Object<'a>) -> Option<Self> {
        if object.written("resourceLogs").is_none() {
            return Some(Self::of(object, object));
        }
        let only_item = |parent: &Object<'a>, name| match items(parent.written(name)?)[..] {
            [only] => Some(Object::read(only)),
            _ => None,
        };
        let of_resource = only_item(object, "resourceLogs")?;
        let record = only_item(&only_item(&of_resource, "scopeLogs")?, "logRecords")?;
        Some(Self::of(&record, &of_resource))
    }

    fn of(record: &Object<'a>, resource_holder: &Object<'a>) -> Self {
        let either = |object: &Object<'a>, [name, capitalized]: [&str; 2]| {
            object.written(name).or_else(|| object.written(capitalized)).unwrap_or_default()
        };
        let attributes = Object::of_attributes(either(record, ["attributes", "Attributes"]));
        let resource = Object::of_attributes(either(resource_holder, ["resource", "Resource"]));
        // A time that was never set is written as zero.
        let is_set = |time: &Cow<str>| time != "0" && !time.starts_with("0001-");
        let times = ["timeunixnano", "timestamp", "observedtimeunixnano", "observedtimestamp"];
        let number = first_text(record, &["severitynumber", "severity"]);
        Self {
            time: times.into_iter().find_map(|name| first_text(record, &[name]).filter(is_set)),
            severity: number
                .and_then(|number| severity_numbered(&number))
                .or_else(|| severity_named(&first_text(record, &["severitytext"])?)),
            body: text_of(without_type(either(record, ["body", "Body"]))),
            event_name: first_text(record, &["eventname"])
                .or_else(|| attributes.find("event.name")),
            resource: resource.written("attributes").map_or(resource, Object::of_attributes),
            attributes,
        }
    }
}

fn severity_numbered(number: &str) -> Option<Severity> {
    match number.parse::<u8>() {
        Ok(1..=12) => Some(Severity::Info),
        Ok(13..=16) => Some(Severity::Warning),
        Ok(17..=20) => Some(Severity::Error),
        Ok(21..=24) => Some(Severity::Critical),
        Ok(_) => None,
        Err(_) => severity_named(number.strip_prefix("SEVERITY_NUMBER_")?),
    }
}
