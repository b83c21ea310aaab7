//! Finds the address that a request came from, also behind trusted proxies.

use std::net::IpAddr;

use axum::http::HeaderMap;

use crate::config::web::Web;

/// Where a request came from, as recorded in the log and counted by the throttle.
#[derive(Clone, Copy)]
pub struct Client {
    pub address: IpAddr,
    pub(super) through_proxy: bool,
}

impl Client {
    /// Takes the peer's address or, if the peer is a trusted proxy, the one in `X-Forwarded-For`.
    pub fn of(peer: IpAddr, headers: &HeaderMap, web: &Web) -> Self {
        let peer = peer.to_canonical();
        let Some(proxy) = web.proxy.as_ref().filter(|proxy| proxy.is_at(peer)) else {
            return Self { address: peer, through_proxy: false };
        };
        // Each proxy appends the address that it saw. Whatever stands before the first stranger's
        // is that stranger's claim, and need not even be text.
        let lists = headers.get_all("x-forwarded-for").iter().rev();
        let hops = lists.flat_map(|list| list.as_bytes().rsplit(|byte| *byte == b','));
        let hops = hops.map(<[u8]>::trim_ascii).filter(|hop| !hop.is_empty());
        let address = hops.map_while(parse_hop).find(|hop| !proxy.is_at(*hop));
        Self { address: address.unwrap_or(peer), through_proxy: true }
    }
}

/// Reads an address as proxies write it: perhaps quoted, in brackets, with a zone or with a port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim_matches('"');
    let address = |text: &str| text.split('%').next()?.parse::<IpAddr>().ok();
    let address = match hop.strip_prefix('[') {
        Some(rest) => address(rest.split_once(']')?.0),
        None => address(hop).or_else(|| {
            let (host, port) = hop.rsplit_once(':')?;
            port.parse::<u16>().ok().and(address(host))
        }),
    };
    Some(address?.to_canonical())
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderValue;

    use super::*;

    #[test]
    fn the_client_is_the_last_hop_that_is_no_proxy_however_it_is_written() {
        let web: Web =
            toml::from_str("[proxy]\naddresses = ['10.0.0.0/8', '::ffff:172.16.0.0/108']").unwrap();
        let cases: [(&[u8], &str); 14] = [
            (b"192.0.2.7:51234", "192.0.2.7"),
            (b"[2001:db8::7]:443", "2001:db8::7"),
            (b"[2001:db8::7]", "2001:db8::7"),
            (b"2001:db8::7", "2001:db8::7"),
            (b"2001:db8::7:51234", "2001:db8::7"),
            (b"\"[fe80::7%eth0]:1\"", "fe80::7"),
            (b"::ffff:192.0.2.7", "192.0.2.7"),
            (b"::ffff:192.0.2.7:80", "192.0.2.7"),
            (b"198.51.100.9, 192.0.2.7:1, [::ffff:10.0.0.2]:2, 10.0.0.3:3", "192.0.2.7"),
            (b"192.0.2.7, 172.16.0.9", "192.0.2.7"),
            (b"\xff, 192.0.2.7", "192.0.2.7"),
            (b"192.0.2.7, ,", "192.0.2.7"),
            (b"198.51.100.9, unknown", "10.0.0.1"),
            (b"198.51.100.9, 192.0.2.7:http", "10.0.0.1"),
        ];
        for (list, client) in cases {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", HeaderValue::from_bytes(list).unwrap());
            let found = Client::of("::ffff:10.0.0.1".parse().unwrap(), &headers, &web);
            assert_eq!(found.address.to_string(), client, "{}", list.escape_ascii());
        }
    }
}
