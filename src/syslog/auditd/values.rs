//! Decodes the values of an audit record. A string that holds a space, a quote or any byte outside
//! printable ASCII is written in hexadecimal, and only the field's name tells it from a number.

use std::{
    borrow::Cow,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
};

use encoding_rs::WINDOWS_1252;

use super::Field;
use crate::text;

impl<'a> Field<'a> {
    /// Returns the number of the argument that this field of an `EXECVE` record holds: `a2`, or a
    /// part of a long one such as `a2[0]`.
    pub fn argument_number(&self) -> Option<u32> {
        let rest = self.name.strip_prefix('a')?;
        rest.split_once('[').map_or(rest, |(number, _part)| number).parse().ok()
    }

    /// Whether the value is a string in hexadecimal, in a record of the type `kind`.
    pub fn is_encoded(&self, kind: &str) -> bool {
        let is_string = match self.name {
            "acct" | "grp" | "new_group" | "cmd" | "proctitle" | "data" | "key" => true,
            "exe" | "comm" | "ocomm" | "cwd" | "name" | "path" | "dir" | "file" | "watch" => true,
            "device" | "vm" | "cgroup" | "profile" | "target" | "sw" | "root_dir" => true,
            "saddr" => kind == "SOCKADDR",
            _ => kind == "EXECVE" && self.argument_number().is_some(),
        };
        is_string && self.looks_like_hex()
    }

    /// Returns the bytes that the value stands for.
    pub fn bytes(&self, kind: &str) -> Cow<'a, [u8]> {
        if self.is_encoded(kind) {
            return decode_hex(self.written).into();
        }
        self.written.as_bytes().into()
    }

    /// Returns the value as people read it.
    pub fn text(&self, kind: &str) -> Cow<'a, str> {
        if !self.is_encoded(kind) {
            return self.written.into();
        }
        let bytes = decode_hex(self.written);
        match self.name {
            "saddr" => socket_address(&bytes).map_or(self.written.into(), Cow::Owned),
            "proctitle" => command_line(&bytes).into(),
            _ => as_text(&bytes).into(),
        }
    }
}

/// Decodes upper-case hexadecimal. The odd digit at the end of a record that was cut is left out.
pub fn decode_hex(digits: &str) -> Vec<u8> {
    let value = |digit: u8| char::from(digit).to_digit(16).unwrap_or_default() as u8;
    digits
        .as_bytes()
        .as_chunks()
        .0
        .iter()
        .map(|[high, low]| value(*high) << 4 | value(*low))
        .collect()
}

/// Reads UTF-8 as such, and any other byte as Windows-1252.
pub fn as_text(bytes: &[u8]) -> String {
    text::decode_mixed(bytes, WINDOWS_1252)
}

/// Turns arguments that are divided by NULs into one line.
pub fn command_line(arguments: &[u8]) -> String {
    as_text(arguments).trim_end_matches('\0').replace('\0', " ")
}

/// Reads a `struct sockaddr` of a Unix, IPv4 or IPv6 socket. Its family is in the byte order of the
/// machine that wrote it.
fn socket_address(bytes: &[u8]) -> Option<String> {
    let (family, rest) = bytes.split_first_chunk()?;
    let port = || Some(u16::from_be_bytes(*rest.first_chunk()?));
    match family {
        [1, 0] | [0, 1] => {
            // An abstract name begins with a NUL, which is commonly shown as `@`.
            let (mark, name) = rest.strip_prefix(b"\0").map_or(("", rest), |name| ("@", name));
            Some(format!("{mark}{}", as_text(name.split(|byte| *byte == 0).next()?)))
        }
        [2, 0] | [0, 2] => {
            let address = Ipv4Addr::from(*rest.get(2..)?.first_chunk::<4>()?);
            Some(SocketAddr::from((address, port()?)).to_string())
        }
        [10, 0] | [0, 10] => {
            let address = Ipv6Addr::from(*rest.get(6..)?.first_chunk::<16>()?);
            Some(SocketAddr::from((address.to_canonical(), port()?)).to_string())
        }
        _ => None,
    }
}

/// The arguments of a command, put together from the fields of its `EXECVE` records.
#[derive(Default)]
pub struct Arguments {
    /// The arguments with a NUL between each two, as in a process title.
    pub bytes: Vec<u8>,
    last_number: Option<u32>,
}

impl Arguments {
    /// Adds the next field. If it is an argument or a part of one, this returns where it begins in
    /// `bytes`.
    pub fn add(&mut self, field: &Field) -> Option<usize> {
        let number = field.argument_number()?;
        if self.last_number.replace(number).is_some_and(|last| last != number) {
            self.bytes.push(0);
        }
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&field.bytes("EXECVE"));
        Some(start)
    }

    /// Whether no argument has been added.
    pub fn is_empty(&self) -> bool {
        self.last_number.is_none()
    }
}
