//! A stored entry as its readers see it, borrowed from its line.

use std::borrow::Cow;

use super::{Micros, Severity, json, json::Scanner};

/// The member that says that `timestamp` is only the time of receipt.
pub const TIMESTAMP_IS_RECEIPT: &str = "timestampIsReceipt";
/// That member as a body has it, right behind `timestamp`.
pub const RECEIPT_MARK: &str = r#""timestampIsReceipt":true"#;

/// Whether an entry is an event or a control entry. Its number is part of the entry's hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// What happened outside.
    Event = 0,
    /// What happened to the log.
    Control = 1,
}

impl Kind {
    /// The value of a line's `kind` member.
    pub fn name(self) -> &'static str {
        match self {
            Self::Event => "event",
            Self::Control => "control",
        }
    }
}

/// An entry that still has its body.
#[derive(Debug)]
pub struct Entry<'a> {
    pub block: u64,
    pub kind: Kind,
    pub received_at: Micros,
    /// As stored, with its `sha256:`.
    pub entry_hash: &'a str,
    /// The line's own members, from its `{` to the quote that closes `entryHash`.
    pub head: &'a str,
    /// The body as stored, `{` to `}`.
    pub body: &'a str,
    pub fields: Fields<'a>,
}

impl Entry<'_> {
    /// The event's own time, or the time it was received.
    pub fn timestamp(&self) -> Micros {
        self.fields.timestamp.unwrap_or(self.received_at)
    }

    /// Whether the entry says that its record had no time of its own.
    pub fn timestamp_is_receipt(&self) -> bool {
        // Neither `id` nor `timestamp` holds a comma.
        self.body.split(',').nth(2) == Some(RECEIPT_MARK)
    }

    /// Appends the flat JSON form that `search`, exports and the API show. Nothing is serialised
    /// again.
    pub fn write_flat(&self, out: &mut Vec<u8>) {
        let members = self.body.get(1..).unwrap_or("}");
        out.extend_from_slice(self.head.as_bytes());
        if members.trim_start() != "}" {
            out.push(b',');
        }
        out.extend_from_slice(members.as_bytes());
    }
}

type Text<'a> = Option<Cow<'a, str>>;

/// The members of a body that filters and encoders use.
#[derive(Debug, Default, PartialEq)]
pub struct Fields<'a> {
    pub id: Cow<'a, str>,
    pub timestamp: Option<Micros>,
    pub action: Cow<'a, str>,
    pub category: Cow<'a, str>,
    pub severity: Severity,
    pub success: Option<bool>,
    pub description: Text<'a>,
    pub actor_id: Text<'a>,
    pub actor_type: Text<'a>,
    pub ip_address: Text<'a>,
    pub resource_type: Text<'a>,
    pub resource_id: Text<'a>,
    pub resource_name: Text<'a>,
    /// The `metadata` object as JSON text.
    pub metadata: Option<&'a str>,
    pub facility: Option<u8>,
    pub level: Option<u8>,
    pub hostname: Text<'a>,
    pub app_name: Text<'a>,
    pub proc_id: Text<'a>,
    pub msg_id: Text<'a>,
    /// `source.listener`.
    pub listener: Text<'a>,
}

impl<'a> Fields<'a> {
    /// Whether the collector wrote it. A sender can choose every other field, but not its listener.
    pub fn is_own(&self) -> bool {
        self.listener.as_deref() == Some(super::OWN_LISTENER)
    }

    /// Parses a body as far as its fields go. `None` if it is not JSON up to there.
    pub fn read(body: &'a str) -> Option<Self> {
        Self::read_usual(&mut Scanner::new(body)).or_else(|| Self::read_any(body))
    }

    /// Parses a body like `read`, but only if it is one JSON object to its end. That costs less
    /// than a separate check.
    pub fn read_whole(body: &'a str) -> Option<Self> {
        let mut at = Scanner::new(body);
        match Self::read_usual(&mut at) {
            usual @ Some(_) if at.ends_with_string_member() => usual,
            _ if json::is_one_object(body) => Self::read(body),
            _ => None,
        }
    }

    /// Reads a body whose members come in the order that intake writes, three times as fast, by
    /// expecting each name. It stops behind the name `raw`, and all that it has passed is well
    /// formed.
    fn read_usual(at: &mut Scanner<'a>) -> Option<Self> {
        let mut fields = Self { id: at.string_after(r#"{"id":""#)?, ..Self::default() };
        fields.timestamp = Micros::parse(&at.string_after(r#","timestamp":""#)?);
        at.passes(r#","timestampIsReceipt":true"#);
        fields.action = at.string_after(r#","action":""#)?;
        fields.category = at.string_after(r#","category":""#)?;
        fields.severity = Severity::named(&at.string_after(r#","severity":""#)?)?;
        fields.success = if at.passes(r#","success":true"#) {
            Some(true)
        } else if at.passes(r#","success":false"#) {
            Some(false)
        } else {
            None
        };
        fields.description = at.string_after(r#","description":""#);
        if at.passes(r#","actor":{"#) {
            fields.actor_id = at.string_after(r#","id":""#);
            fields.actor_type = at.string_after(r#","type":""#);
            fields.ip_address = at.string_after(r#","ipAddress":""#);
            if !at.passes("}") {
                return None;
            }
        }
        if at.passes(r#","resource":{"#) {
            fields.resource_type = at.string_after(r#","type":""#);
            fields.resource_id = at.string_after(r#","id":""#);
            fields.resource_name = at.string_after(r#","name":""#);
            if !at.passes("}") {
                return None;
            }
        }
        if at.passes(r#","metadata":"#) {
            fields.metadata = Some(at.skip_below(1)?);
        }
        if at.passes(r#","syslog":{"facility":"#) {
            fields.facility = at.scalar()??.parse().ok();
            if !at.passes(r#","level":"#) {
                return None;
            }
            fields.level = at.scalar()??.parse().ok();
            fields.hostname = at.string_after(r#","hostname":""#);
            fields.app_name = at.string_after(r#","appName":""#);
            fields.proc_id = at.string_after(r#","procId":""#);
            fields.msg_id = at.string_after(r#","msgId":""#);
            if at.passes(r#","structuredData":"#) {
                at.skip_below(2)?;
            }
            if !at.passes("}") {
                return None;
            }
        }
        if !at.passes(r#","source":{"#) {
            return None;
        }
        fields.listener = Some(at.string_after(r#","listener":""#)?);
        at.string_after(r#","peer":""#);
        while at.passes(",") {
            if at.string()? == "listener" || !at.passes(":") {
                return None;
            }
            at.skip_below(2)?;
        }
        at.passes(r#"},"raw""#).then_some(fields)
    }

    fn read_any(body: &'a str) -> Option<Self> {
        let mut fields = Self::default();
        let mut complete = false;
        let whole = Scanner::new(body).object(|name, value| {
            // The raw message is a third of a body and comes after every field, so it is not even
            // skipped.
            complete = name == "raw" && fields.listener.is_some();
            if complete { None } else { fields.read_member(&name, value) }
        });
        (complete || whole.is_some()).then_some(fields)
    }

    fn read_member(&mut self, name: &str, value: &mut Scanner<'a>) -> Option<()> {
        match name {
            "id" => self.id = value.scalar()?.unwrap_or_default(),
            "timestamp" => self.timestamp = value.scalar()?.and_then(|text| Micros::parse(&text)),
            "action" => self.action = value.scalar()?.unwrap_or_default(),
            "category" => self.category = value.scalar()?.unwrap_or_default(),
            "severity" => {
                self.severity =
                    value.scalar()?.and_then(|text| Severity::named(&text)).unwrap_or_default()
            }
            "success" => self.success = value.scalar()?.and_then(|text| text.parse().ok()),
            "description" => self.description = value.scalar()?,
            "metadata" => self.metadata = Some(value.skip()?),
            "actor" | "resource" | "syslog" | "source" if value.peek()? == b'{' => {
                value.object(|inner, value| self.read_nested(name, &inner, value))?;
            }
            _ => {
                value.skip()?;
            }
        }
        Some(())
    }

    #[inline]
    fn read_nested(&mut self, outer: &str, inner: &str, value: &mut Scanner<'a>) -> Option<()> {
        let text = value.scalar()?;
        match (outer, inner) {
            ("actor", "id") => self.actor_id = text,
            ("actor", "type") => self.actor_type = text,
            ("actor", "ipAddress") => self.ip_address = text,
            ("resource", "type") => self.resource_type = text,
            ("resource", "id") => self.resource_id = text,
            ("resource", "name") => self.resource_name = text,
            ("syslog", "facility") => self.facility = text.and_then(|text| text.parse().ok()),
            ("syslog", "level") => self.level = text.and_then(|text| text.parse().ok()),
            ("syslog", "hostname") => self.hostname = text,
            ("syslog", "appName") => self.app_name = text,
            ("syslog", "procId") => self.proc_id = text,
            ("syslog", "msgId") => self.msg_id = text,
            ("source", "listener") => self.listener = text,
            _ => {}
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const BODY: &str = concat!(
        r#"{"id":"1","timestamp":"2026-01-31T00:00:00Z","action":"a","category":"c","severity":"error","success":false,"#,
        r#""description":"x\"é","actor":{"type":"t","ipAddress":"::1"},"resource":{"type":"r","id":"2","name":"n"},"#,
        r#""metadata":{"k":[1]},"syslog":{"facility":13,"level":6,"hostname":"h","msgId":"m","structuredData":{}},"#,
        r#""source":{"listener":"l","peer":"p","uid":7},"raw":""}"#
    );

    #[test]
    fn the_order_that_intake_writes_takes_the_quick_way() {
        assert_eq!(
            Fields::read_usual(&mut Scanner::new(BODY)).unwrap().description.unwrap(),
            "x\"é"
        );
        let marked = BODY.replace(r#""action""#, &format!(r#"{RECEIPT_MARK},"action""#));
        assert_eq!(Fields::read_usual(&mut Scanner::new(&marked)), Fields::read(BODY));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(4096))]
        #[test]
        fn the_quick_way_reads_what_the_general_one_does(
            at in 0..BODY.len() - 12,
            cut in 0..12_usize,
            put in r#"[{}:,"\\0a ]{0,2}"#
        ) {
            let bytes = BODY.as_bytes();
            let body = [&bytes[..at], put.as_bytes(), &bytes[at + cut..]].concat();
            let body = String::from_utf8_lossy(&body);
            prop_assert_eq!(
                format!("{:?}", Fields::read(&body)),
                format!("{:?}", Fields::read_any(&body))
            );
            let whole = Fields::read(&body).filter(|_| json::is_one_object(&body));
            prop_assert_eq!(format!("{:?}", Fields::read_whole(&body)), format!("{whole:?}"));
        }
    }

    #[test]
    fn a_whole_body_has_no_more_than_the_deepest_nesting_and_nothing_after_its_end() {
        for depth in json::MAX_DEPTH - 4..json::MAX_DEPTH + 2 {
            let nested = format!("{}1{}", "[".repeat(depth), "]".repeat(depth));
            for member in [r#"{"k":[1]}"#, "{}", "7"] {
                let body = BODY.replace(member, &nested);
                assert_eq!(
                    Fields::read_whole(&body).is_some(),
                    json::is_one_object(&body),
                    "{depth} {member}"
                );
            }
        }
        for end in [r#":""} "#, r#":""}}"#, r#":"\x"}"#, r#":"","a"}"#, ":}", "}"] {
            assert!(Fields::read_whole(&BODY.replace(r#":""}"#, end)).is_none(), "{end}");
        }
    }
}
