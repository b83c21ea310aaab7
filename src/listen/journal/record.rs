//! Makes an RFC 5424 record and a `source` of a journal entry, so that rules, masks and `multiline`
//! treat it like any other.

use std::io::Write;

use serde_json::{Value, json};

use super::{
    cursor::Cursor,
    export::{Entry, Field},
};
use crate::{entry::Micros, normalize::caller_in_sudo_json};

/// The login uid or session of a process that belongs to no login.
const UNSET: u32 = u32::MAX;
const MAX_NAME_CHARACTERS: usize = 255;
/// The facility `user` and the level `info`, as journald assumes them.
const DEFAULT_FACILITY: u8 = 1;
const DEFAULT_LEVEL: u8 = 6;
/// The programs that act as root, but log under the uid of whoever ran them.
const SETUID_PROGRAMS: [&str; 10] =
    ["sudo", "sudoedit", "sudo-rs", "su", "doas", "pkexec", "passwd", "chsh", "chfn", "gpasswd"];

/// Returns the uid of the person whose login the process belongs to.
pub fn login_uid(entry: &Entry) -> Option<u32> {
    entry.number(Field::LoginUid).filter(|uid| *uid != UNSET)
}

/// Returns what journald vouches for, as members of `source`.
pub fn details(cursor: &Cursor, entry: &Entry, login_user: Option<String>) -> Value {
    let session = entry.text(Field::AuditSession).filter(|session| session.parse() != Ok(UNSET));
    json!({
        "uid": entry.number::<u32>(Field::Uid),
        "gid": entry.number::<u32>(Field::Gid),
        "pid": entry.number::<u32>(Field::Pid),
        "exe": entry.bytes(Field::Exe).map(String::from_utf8_lossy),
        "unit": entry.text(Field::Unit),
        "loginUid": login_uid(entry),
        "loginUser": login_user,
        "session": session.or(entry.text(Field::LogindSession)),
        "boot": format!("{:032x}", cursor.boot),
        "transport": entry.text(Field::Transport),
    })
}

/// Returns the sender's uid if it is not root's, and the entry has the name of a setuid program.
pub fn uid_to_verify(entry: &Entry) -> Option<u32> {
    let name = entry.text(Field::Identifier).or(entry.text(Field::Command))?;
    let is_setuid = SETUID_PROGRAMS.iter().any(|program| program.eq_ignore_ascii_case(name));
    entry.number(Field::Uid).filter(|uid| is_setuid && *uid != 0)
}

/// Whether journald saw that such an entry came from the installed program of its name. `user` is
/// the name of the sender's uid, which is the only one that sudo could state as its caller.
///
/// A quick sudo has often ended before journald looks at it. Its line then counts if it names its
/// sender as the caller, so that whoever imitates one can blame nobody else.
pub fn is_verified(entry: &Entry, user: Option<&str>) -> bool {
    let name = entry.text(Field::Identifier).or(entry.text(Field::Command)).unwrap_or_default();
    let exe = entry.text(Field::Exe).unwrap_or_default();
    let is_installed = exe.starts_with("/usr/") || exe.starts_with("/bin/");
    let program = exe.rsplit('/').next().unwrap_or_default();
    if !name.starts_with("sudo") {
        return is_installed && program == name;
    }
    let message = String::from_utf8_lossy(entry.bytes(Field::Message).unwrap_or_default());
    let in_json = caller_in_sudo_json(&message);
    let caller = in_json.as_deref().or_else(|| Some(message.split_once(" : ")?.0.trim()));
    if entry.bytes(Field::Exe).is_none() {
        return user.is_some() && caller == user;
    }
    let names_another = caller.zip(user).is_some_and(|(caller, user)| caller != user);
    is_installed && matches!(program, "sudo" | "sudo-rs" | "sudo.ws") && !names_another
}

/// Writes the record into `out`, and returns whether any of the entry had to be left out. The
/// sender's own fields become structured data as far as they fit `max_bytes` beside the message.
pub fn write(
    cursor: &Cursor,
    entry: &Entry,
    is_unverified: bool,
    max_bytes: usize,
    out: &mut Vec<u8>,
) -> bool {
    let facility = entry.number(Field::Facility).filter(|it| *it < 24).unwrap_or(DEFAULT_FACILITY);
    let level = entry.number(Field::Priority).filter(|it| *it < 8).unwrap_or(DEFAULT_LEVEL);
    let time = entry.number(Field::SourceTime).map_or(cursor.time(), Micros);
    out.clear();
    // Writing to memory cannot fail.
    let _ = write!(out, "<{}>1 {time} ", facility * 8 + level);
    write_name(entry.bytes(Field::Host), out);
    write_name(entry.bytes(Field::Identifier).or(entry.bytes(Field::Command)), out);
    write_name(entry.bytes(Field::Pid).or(entry.bytes(Field::StatedPid)), out);
    write_name(is_unverified.then_some(b"unverified"), out);
    let message = entry.bytes(Field::Message).unwrap_or_default();
    let is_whole = write_fields(entry, max_bytes.saturating_sub(message.len() + "] ".len()), out);
    if !message.is_empty() {
        out.push(b' ');
        out.extend_from_slice(message);
    }
    let is_truncated = entry.is_truncated || !is_whole || out.len() > max_bytes;
    out.truncate(max_bytes);
    is_truncated
}

/// Writes one field of the header and a space. Nothing in the name can pass for a later field.
fn write_name(name: Option<&[u8]>, out: &mut Vec<u8>) {
    let name = String::from_utf8_lossy(name.filter(|name| !name.is_empty()).unwrap_or(b"-"));
    for (at, character) in name.chars().take(MAX_NAME_CHARACTERS).enumerate() {
        let is_separator =
            character.is_whitespace() || character.is_control() || (at == 0 && character == '[');
        let character = if is_separator { '_' } else { character };
        out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    }
    out.push(b' ');
}

/// Writes the structured data without letting `out` grow beyond `limit`, and returns whether every
/// field is in it.
fn write_fields(entry: &Entry, limit: usize, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    out.extend_from_slice(b"[journal");
    let empty = out.len();
    let mut is_whole = true;
    for (name, value) in entry.others() {
        let before = out.len();
        out.extend_from_slice(&[b" ", name, b"=\""].concat());
        for byte in String::from_utf8_lossy(value).bytes() {
            out.extend(matches!(byte, b'"' | b'\\' | b']').then_some(b'\\'));
            out.push(byte);
        }
        out.push(b'"');
        if out.len() > limit {
            out.truncate(before);
            is_whole = false;
        }
    }
    if out.len() == empty {
        out.truncate(start);
        out.push(b'-');
    } else {
        out.push(b']');
    }
    is_whole
}
