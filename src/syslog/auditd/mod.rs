//! The records of the Linux audit system, as auditd writes them and as the kernel logs them when
//! no auditd runs. An *event* is all the records that have one node and one stamp.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::{Message, scan::word};
use crate::entry::Micros;

/// The longest name of a node or of a record type.
const MAX_NAME_BYTES: usize = 255;

/// One record: `[node=N ]type=T msg=audit(SECONDS.MILLIS:SERIAL): name=value ...`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record<'a> {
    /// The machine on which it happened, if auditd is set to state that.
    pub node: Option<&'a str>,
    /// Its type, such as `SYSCALL`. The kernel's log has numbers, which are named if they are known.
    pub kind: &'a str,
    /// `SECONDS.MILLIS:SERIAL`, as written.
    pub stamp: &'a str,
    pub time: Micros,
    pub serial: u64,
    /// All that follows the stamp.
    pub body: &'a str,
}

/// What a record tells about the end of its event.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    /// More may follow.
    Inner,
    /// Only `EOE` may follow, which a relay passes on and audit.log leaves out.
    BeforeEnd,
    /// It is `EOE`, the end of the event.
    End,
    /// It is an event by itself.
    Alone,
}

/// False if these bytes hold no audit record. This is much quicker than reading a header.
#[inline]
pub fn may_be_in(bytes: &[u8]) -> bool {
    static STAMP: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("audit("));
    STAMP.find(bytes).is_some()
}

impl<'a> Record<'a> {
    /// Reads the record with which MSG begins. One that is quoted further on is not taken, since a
    /// program may be repeating what its user typed.
    #[inline]
    pub fn of(message: &Message<'a>) -> Option<Self> {
        let text = without_kernel_prefix(message.text.trim_ascii_start());
        Self::read(text).or_else(|| {
            // rsyslog's file reader writes its tag without a colon, unless it is given one.
            let may_have_bare_tag = message.hostname.is_some() && message.app_name.is_none();
            if may_have_bare_tag { Self::read(word(text).1) } else { None }
        })
    }

    #[inline]
    fn read(text: &'a str) -> Option<Self> {
        let (node, text) = match text.strip_prefix("node=").map(word) {
            Some((node, rest)) => (Some(node).filter(|node| !node.is_empty()), rest),
            None => (None, text),
        };
        let (kind, rest) = word(text.strip_prefix("type=")?);
        let rest = rest.strip_prefix("msg=").unwrap_or(rest).strip_prefix("audit(")?;
        let (stamp, body) = rest.split_once(')')?;
        let (time, serial) = read_stamp(stamp)?;
        let is_name = |name: &str| {
            (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
        };
        if !is_name(kind) || !node.is_none_or(is_name) {
            return None;
        }
        let body = body.strip_prefix(':').unwrap_or(body);
        Some(Self { node, kind: type_name(kind), stamp, time, serial, body })
    }

    /// Says whether the record ends its event.
    pub fn position(&self) -> Position {
        // What a program reports is an event by itself, and has its fields inside `msg='...'`.
        let is_from_program = |kind: &str| {
            kind.starts_with("USER") || kind.starts_with("DAEMON_") || self.body.contains(" msg='")
        };
        match self.kind {
            "EOE" => Position::End,
            "KERNEL" => Position::Alone,
            "PROCTITLE" => Position::BeforeEnd,
            // It spells out the path of a socket, which may hold any text.
            "SOCKADDR" => Position::Inner,
            kind if is_from_program(kind) => Position::Alone,
            _ => Position::Inner,
        }
    }
}

/// Passes the `[  12.345678] audit: ` of the kernel's log.
#[inline]
fn without_kernel_prefix(text: &str) -> &str {
    let is_uptime = |byte: &u8| byte.is_ascii_digit() || matches!(byte, b' ' | b'.');
    let after_uptime = text.strip_prefix('[').and_then(|rest| {
        let length = rest.bytes().take_while(is_uptime).count();
        rest[length..].strip_prefix("] ")
    });
    let text = after_uptime.unwrap_or(text);
    text.strip_prefix("audit: ").unwrap_or(text)
}

fn read_stamp(stamp: &str) -> Option<(Micros, u64)> {
    let number = |digits: &str| {
        digits.parse::<u64>().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let (time, serial) = stamp.split_once(':')?;
    let (seconds, millis) = time.split_once('.')?;
    if seconds.len() > 11 || millis.len() != 3 || serial.len() > 15 {
        return None;
    }
    let time = (number(seconds)? * 1000 + number(millis)?) * 1000;
    Some((Micros(i64::try_from(time).ok()?), number(serial)?))
}

/// Names the numbered types that have a meaning here. The numbers are part of the kernel's
/// interface.
fn type_name(written: &str) -> &str {
    let unknown = written.strip_prefix("UNKNOWN[").and_then(|rest| rest.strip_suffix(']'));
    match unknown.unwrap_or(written) {
        "1006" => "LOGIN",
        "1100" => "USER_AUTH",
        "1101" => "USER_ACCT",
        "1102" => "USER_MGMT",
        "1103" => "CRED_ACQ",
        "1104" => "CRED_DISP",
        "1105" => "USER_START",
        "1106" => "USER_END",
        "1107" => "USER_AVC",
        "1108" => "USER_CHAUTHTOK",
        "1110" => "CRED_REFR",
        "1112" => "USER_LOGIN",
        "1113" => "USER_LOGOUT",
        "1114" => "ADD_USER",
        "1115" => "DEL_USER",
        "1116" => "ADD_GROUP",
        "1117" => "DEL_GROUP",
        "1123" => "USER_CMD",
        "1124" => "USER_TTY",
        "1127" => "SYSTEM_BOOT",
        "1128" => "SYSTEM_SHUTDOWN",
        "1130" => "SERVICE_START",
        "1131" => "SERVICE_STOP",
        "1132" => "GRP_MGMT",
        "1300" => "SYSCALL",
        "1302" => "PATH",
        "1305" => "CONFIG_CHANGE",
        "1306" => "SOCKADDR",
        "1307" => "CWD",
        "1309" => "EXECVE",
        "1319" => "TTY",
        "1320" => "EOE",
        "1325" => "NETFILTER_CFG",
        "1326" => "SECCOMP",
        "1327" => "PROCTITLE",
        "1330" => "KERN_MODULE",
        "1400" => "AVC",
        "1701" => "ANOM_ABEND",
        "2000" => "KERNEL",
        _ => written,
    }
}
