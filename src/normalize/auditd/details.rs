//! Writes `metadata.audit`: every field of every record of an event, decoded.

use super::records::{Parsed, Records};
use crate::{
    entry::json::push_string,
    syslog::auditd::{Field, Origin, as_text},
};

/// Returns a JSON object with a member for each record, named after its type. A name may repeat,
/// which the body's writer turns into a list.
pub fn as_json(records: &Records) -> String {
    let mut out = vec![b'{'];
    for record in &records.all {
        if !matches!(record.kind, "EOE" | "PATH" | "EXECVE") {
            push_name(&mut out, record.kind);
            push_record(&mut out, record);
        }
    }
    if records.of_kind("EXECVE").next().is_some() {
        push_name(&mut out, "EXECVE");
        push_arguments(&mut out, records);
    }
    // Always a list, so that a reader need not ask how many paths there are.
    if records.of_kind("PATH").next().is_some() {
        push_name(&mut out, "PATH");
        out.push(b'[');
        for record in records.of_kind("PATH") {
            push_record(&mut out, record);
        }
        close(&mut out, b']');
    }
    close(&mut out, b'}');
    out.pop();
    String::from_utf8(out).unwrap_or_default()
}

fn push_arguments(out: &mut Vec<u8>, records: &Records) {
    out.push(b'{');
    if let Some(count) = records.value("EXECVE", "argc") {
        push_name(out, "argc");
        push_text(out, &count);
    }
    push_name(out, "argv");
    out.push(b'[');
    if !records.arguments.is_empty() {
        for argument in records.arguments.bytes.split(|byte| *byte == 0) {
            push_text(out, &as_text(argument));
        }
    }
    close(out, b']');
    close(out, b'}');
}

/// What the program reported stays apart, in `msg`, so that it cannot pass for the kernel's.
fn push_record(out: &mut Vec<u8>, record: &Parsed) {
    let (reported, others): (Vec<&Field>, Vec<&Field>) =
        record.fields.iter().partition(|field| field.origin == Origin::Program);
    out.push(b'{');
    push_fields(out, record.kind, &others);
    if !reported.is_empty() {
        push_name(out, "msg");
        out.push(b'{');
        push_fields(out, record.kind, &reported);
        close(out, b'}');
    }
    close(out, b'}');
}

fn push_fields(out: &mut Vec<u8>, kind: &str, fields: &[&Field]) {
    let mut words = Vec::new();
    for field in fields {
        if field.name.is_empty() {
            words.push(field.written);
            continue;
        }
        let text = field.text(kind);
        // The keys of several rules are divided by 0x01.
        for value in text.split(|character| field.name == "key" && character == '\x01') {
            push_name(out, field.name);
            push_text(out, value);
        }
    }
    if !words.is_empty() {
        push_name(out, "text");
        push_text(out, &words.join(" "));
    }
}

fn push_name(out: &mut Vec<u8>, name: &str) {
    push_string(out, name);
    out.push(b':');
}

fn push_text(out: &mut Vec<u8>, text: &str) {
    push_string(out, text);
    out.push(b',');
}

/// Every value is followed by a comma, and the bracket takes the place of the last.
fn close(out: &mut Vec<u8>, bracket: u8) {
    out.pop_if(|last| *last == b',');
    out.extend([bracket, b',']);
}
