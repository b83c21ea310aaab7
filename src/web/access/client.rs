//! Finds the address that a request came from, also behind trusted proxies.

use std::net::{IpAddr, Ipv4Addr};

use axum::extract::Request;

use crate::{config::web::Web, web::server::Peer};

/// Where a request came from, as recorded in the log and counted by the throttle.
#[derive(Clone, Copy)]
pub struct Client {
    pub address: IpAddr,
    pub(super) through_proxy: bool,
}

impl Client {
    /// Takes the peer's address or, if the peer is a trusted proxy, the one in `X-Forwarded-For`.
    pub fn of(request: &Request, web: &Web) -> Self {
        let peer = request
            .extensions()
            .get()
            .map_or(Ipv4Addr::UNSPECIFIED.into(), |Peer(peer)| peer.ip().to_canonical());
        let Some(proxy) = web.proxy.as_ref().filter(|proxy| proxy.is_at(peer)) else {
            return Self { address: peer, through_proxy: false };
        };
        // Each proxy appends the address that it saw. Whatever stands before the first stranger's
        // is that stranger's claim.
        let lists = request.headers().get_all("x-forwarded-for").iter().rev();
        let hops = lists.flat_map(|list| list.to_str().unwrap_or_default().rsplit(','));
        let address = hops.map_while(|hop| hop.trim().parse().ok()).find(|hop| !proxy.is_at(*hop));
        Self { address: address.unwrap_or(peer), through_proxy: true }
    }
}
