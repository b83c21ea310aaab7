//! The PROXY header, in which a load balancer names the client that it relays. Version 1 is a line
//! of text, and version 2 is binary. Nothing here does I/O.

use std::{net::SocketAddr, time::Duration};

use proxy_protocol_rs::{InvalidReason, ParseError, V2_SIGNATURE};

/// The longest header that is accepted. That leaves room for a client's certificate in version 2.
pub const MAX_HEADER_BYTES: usize = 16 << 10;
/// The longest header of version 1. `begins_with_header` never needs more bytes than this.
pub const MAX_LINE_BYTES: usize = 107;
const V1_SIGNATURE: &[u8] = b"PROXY ";
/// The signature, the command, the address family, and the length of the rest.
const V2_FIXED_BYTES: usize = 16;

/// A complete and valid header.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    /// It is `None` for a health check, and for a client that has no IP address.
    pub client: Option<SocketAddr>,
    /// The client's own data starts after this many bytes.
    pub length: usize,
}

/// Why a connection or a datagram is refused on account of a PROXY header.
#[derive(Clone, Debug, PartialEq)]
pub enum Refusal {
    Missing,
    /// The input ends inside the header. On a connection, the rest may still come.
    Unfinished,
    TooSlow(Duration),
    TooLong,
    Malformed(String),
    WrongChecksum,
    /// The sender is not in `proxy_from`.
    Unlisted,
    /// The header follows another, comes inside TLS, or comes on a Unix socket.
    Misplaced,
}

/// Reads the header at the start of `bytes`. Any result but `Unfinished` stays the same, whatever
/// bytes follow.
pub fn parse(bytes: &[u8]) -> Result<Header, Refusal> {
    if may_start_with(bytes, V2_SIGNATURE) {
        parse_binary(bytes)
    } else if may_start_with(bytes, V1_SIGNATURE) {
        parse_line(bytes)
    } else {
        Err(Refusal::Missing)
    }
}

/// Whether input that should hold only records begins with a header, or `None` if it is too short
/// to tell. A line that merely starts with the word PROXY is a record.
#[inline]
pub fn begins_with_header(bytes: &[u8]) -> Option<bool> {
    if !matches!(bytes.first()?, b'\r' | b'P') {
        return Some(false);
    }
    if bytes.starts_with(V2_SIGNATURE) {
        return Some(true);
    }
    match parse(bytes) {
        Err(Refusal::Unfinished) => None,
        outcome => Some(outcome.is_ok()),
    }
}

fn may_start_with(bytes: &[u8], signature: &[u8]) -> bool {
    bytes.starts_with(signature) || signature.starts_with(bytes)
}

fn parse_line(bytes: &[u8]) -> Result<Header, Refusal> {
    let start = &bytes[..bytes.len().min(MAX_LINE_BYTES)];
    let line = match memchr::memchr(b'\n', start) {
        Some(end) => &start[..=end],
        None if start.len() == MAX_LINE_BYTES => return Err(Refusal::TooLong),
        None => return Err(Refusal::Unfinished),
    };
    // The search for a later CRLF would take records for a part of the header.
    if !line.ends_with(b"\r\n") {
        return Err(Refusal::Malformed("its line ends without a carriage return".into()));
    }
    decode(line)
}

fn parse_binary(bytes: &[u8]) -> Result<Header, Refusal> {
    let Some([.., high, low]) = bytes.first_chunk::<V2_FIXED_BYTES>() else {
        return Err(Refusal::Unfinished);
    };
    let length = V2_FIXED_BYTES + usize::from(u16::from_be_bytes([*high, *low]));
    if length > MAX_HEADER_BYTES {
        return Err(Refusal::TooLong);
    }
    decode(bytes.get(..length).ok_or(Refusal::Unfinished)?)
}

/// Decodes exactly one header.
fn decode(header: &[u8]) -> Result<Header, Refusal> {
    let length = header.len();
    match proxy_protocol_rs::parse(header) {
        Ok((stated, _)) => Ok(Header { client: stated.source_inet(), length }),
        // The protocol leaves it to the receiver whether to take a client of unknown kind.
        Err(ParseError::Invalid(InvalidReason::UnspecWithProxy)) => {
            Ok(Header { client: None, length })
        }
        Err(ParseError::CrcMismatch { .. }) => Err(Refusal::WrongChecksum),
        Err(ParseError::Invalid(reason)) => Err(Refusal::Malformed(reason.to_string())),
        Err(other) => Err(Refusal::Malformed(other.to_string())),
    }
}

impl Refusal {
    /// Returns a name for the kind of refusal, by which warnings are kept rare.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Missing => "proxy header missing",
            Self::Unfinished => "proxy header unfinished",
            Self::TooSlow(_) => "proxy header too slow",
            Self::TooLong => "proxy header too long",
            Self::Malformed(_) => "proxy header malformed",
            Self::WrongChecksum => "proxy header checksum",
            Self::Unlisted => "proxy header unlisted",
            Self::Misplaced => "proxy header misplaced",
        }
    }

    /// Gives the cause and the cure. The text continues a sentence whose subject is the sender.
    pub fn explanation(&self) -> String {
        match self {
            Self::Missing => {
                "is in proxy_from, but sends no PROXY header. Turn the PROXY protocol \
                 on there, or take its address out of proxy_from."
                    .into()
            }
            Self::Unfinished => "sends only a part of a PROXY header. Check that balancer: each \
                 connection and each datagram needs a whole header."
                .into(),
            Self::TooSlow(limit) => format!(
                "is in proxy_from, but has sent no whole PROXY header in {limit:?}. Have it send \
                 the header as soon as it connects, or raise handshake_timeout."
            ),
            Self::TooLong => format!(
                "sends a PROXY header that is too long. Have it keep within {MAX_LINE_BYTES} bytes \
                 for version 1, and {MAX_HEADER_BYTES} for version 2."
            ),
            Self::Malformed(reason) => format!(
                "sends a malformed PROXY header ({reason}). Have it send version 1 or 2 of the \
                 PROXY protocol."
            ),
            Self::WrongChecksum => "sends a PROXY header with a wrong checksum. Check that \
                 balancer, and the network between it and this machine."
                .into(),
            Self::Unlisted => "sends a PROXY header, but is not in proxy_from. Add its address to \
                 proxy_from if it is your balancer, or turn the PROXY protocol off there."
                .into(),
            Self::Misplaced => "sends a PROXY header where records belong. Have it send at most \
                 one, before TLS, to a network listener that has its address in proxy_from."
                .into(),
        }
    }
}

/// Watches the first bytes of a stream of records for a header, however they are split into reads.
pub enum StreamStart {
    /// These bytes may yet become a header.
    Undecided(Vec<u8>),
    Records,
    Header,
}

impl StreamStart {
    /// Takes the next bytes of the stream.
    #[inline]
    pub fn observe(&mut self, bytes: &[u8]) {
        let Self::Undecided(seen) = self else { return };
        seen.extend_from_slice(&bytes[..bytes.len().min(MAX_LINE_BYTES)]);
        match begins_with_header(seen) {
            Some(true) => *self = Self::Header,
            Some(false) => *self = Self::Records,
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::testing::seeded;

    /// CRC32C, bit by bit.
    fn checksum(bytes: &[u8]) -> u32 {
        let shift = |sum: u32, _| (sum >> 1) ^ ((sum & 1) * 0x82f6_3b78);
        !bytes.iter().fold(!0, |sum, byte| (0..8).fold(sum ^ u32::from(*byte), shift))
    }

    fn binary(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
        let length = (rest.len() as u16).to_be_bytes();
        [&V2_SIGNATURE[..], &[command, family], &length, rest].concat()
    }

    /// A header of version 2, with an extension of the balancer's own, and a checksum at its end.
    fn binary_for(client: SocketAddr, extension: &[u8]) -> Vec<u8> {
        let (family, address) = match client.ip() {
            IpAddr::V4(address) => (0x11, address.octets().to_vec()),
            IpAddr::V6(address) => (0x21, address.octets().to_vec()),
        };
        let mut rest = [address.clone(), vec![9; address.len()]].concat();
        rest.extend([client.port(), 514].map(u16::to_be_bytes).concat());
        rest.extend([0xea, 0, extension.len() as u8]);
        rest.extend(extension);
        rest.extend([3, 0, 4, 0, 0, 0, 0]);
        let mut header = binary(0x21, family, &rest);
        let sum = checksum(&header).to_be_bytes();
        *header.last_chunk_mut().unwrap() = sum;
        header
    }

    fn line_for(client: SocketAddr) -> Vec<u8> {
        let (family, own) = if client.is_ipv4() { ("TCP4", "192.0.2.1") } else { ("TCP6", "::1") };
        format!("PROXY {family} {} {own} {} 514\r\n", client.ip(), client.port()).into()
    }

    fn clients() -> impl Strategy<Value = SocketAddr> {
        any::<(IpAddr, u16)>().prop_map(SocketAddr::from)
    }

    fn is_seen_as_header(stream: &[u8], step: usize) -> bool {
        let mut start = StreamStart::Undecided(Vec::new());
        stream.chunks(step).for_each(|bytes| start.observe(bytes));
        matches!(start, StreamStart::Header)
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn a_header_gives_its_client_once_it_is_whole_and_takes_no_byte_of_the_records(
            client in clients(),
            extension in vec(any::<u8>(), 0..200),
            records in vec(any::<u8>(), 0..200),
            step in 1..150usize,
        ) {
            for header in [line_for(client), binary_for(client, &extension)] {
                let length = header.len();
                for end in 0..length {
                    prop_assert_eq!(parse(&header[..end]), Err(Refusal::Unfinished));
                }
                let stream = [header, records.clone()].concat();
                prop_assert_eq!(parse(&stream), Ok(Header { client: Some(client), length }));
                prop_assert!(is_seen_as_header(&stream, step));
            }
        }

        #[test]
        fn a_changed_address_fails_the_checksum(client in clients(), bit in 0..96usize) {
            let mut header = binary_for(client, b"");
            header[V2_FIXED_BYTES + bit / 8] ^= 1 << (bit % 8);
            prop_assert_eq!(parse(&header), Err(Refusal::WrongChecksum));
        }

        #[test]
        fn the_verdict_on_a_damaged_header_does_not_depend_on_how_much_has_arrived(
            client in clients(),
            edits in vec((0..60usize, any::<u8>()), 1..4),
            step in 1..20usize,
        ) {
            for mut stream in [line_for(client), binary_for(client, b"x")] {
                stream.extend(b"<14>app: text\r\n".repeat(8));
                edits.iter().for_each(|(at, byte)| stream[*at] = *byte);
                let whole = parse(&stream);
                for end in 0..stream.len() {
                    let early = parse(&stream[..end]);
                    prop_assert!(early == whole || early == Err(Refusal::Unfinished));
                }
                let is_header = is_seen_as_header(&stream, step);
                prop_assert_eq!(Some(is_header), begins_with_header(&stream));
            }
        }
    }

    #[test]
    fn health_checks_and_clients_without_an_address_name_nobody() {
        for header in [
            b"PROXY UNKNOWN\r\n".to_vec(),
            b"PROXY UNKNOWN ::1 ::2 1 2\r\n".to_vec(),
            binary(0x20, 0, b""),
            binary(0x20, 0x11, &[7; 12]),
            binary(0x21, 0, b""),
            binary(0x21, 0x31, &[b'a'; 216]),
        ] {
            assert_eq!(parse(&header), Ok(Header { client: None, length: header.len() }));
        }
    }

    #[test]
    fn what_the_protocol_forbids_is_malformed() {
        for header in [
            b"PROXY UNKNOWN x\n<14>a record\r\n".to_vec(),
            b"PROXY TCP4 ::1 ::1 1 2\r\n".to_vec(),
            b"PROXY TCP4 192.0.2.09 192.0.2.1 1 2\r\n".to_vec(),
            b"PROXY TCP4 192.0.2.9 192.0.2.1 65536 2\r\n".to_vec(),
            b"PROXY TCP4 192.0.2.9 192.0.2.1 1\r\n".to_vec(),
            binary(0x11, 0x11, &[7; 12]),
            binary(0x22, 0x11, &[7; 12]),
            binary(0x21, 0x41, &[7; 12]),
            binary(0x21, 0x21, &[7; 12]),
            binary(0x21, 0x11, &[7; 15]),
        ] {
            assert!(matches!(parse(&header), Err(Refusal::Malformed(_))), "{header:?}");
        }
    }

    #[test]
    fn the_longest_headers_pass_and_one_more_byte_is_too_long() {
        let line = |length: usize| format!("{:1$}\r\n", "PROXY UNKNOWN", length - 2).into_bytes();
        let padded = |length: usize| binary(0x20, 0, &vec![0; length - V2_FIXED_BYTES]);
        assert!(parse(&line(MAX_LINE_BYTES)).is_ok() && parse(&padded(MAX_HEADER_BYTES)).is_ok());
        assert_eq!(parse(&line(MAX_LINE_BYTES + 1)), Err(Refusal::TooLong));
        assert_eq!(parse(&padded(MAX_HEADER_BYTES + 1)[..V2_FIXED_BYTES]), Err(Refusal::TooLong));
    }

    #[test]
    fn a_record_that_only_resembles_a_header_is_none() {
        for record in ["PROXY TCP4 is down\r\n", "PROXY UNKNOWN\n", "Paid\n", "\r\n\r\n<14>a\n"] {
            assert_eq!(begins_with_header(record.as_bytes()), Some(false), "{record:?}");
        }
    }
}
