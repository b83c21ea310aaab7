//! Mistakes that no table shows by itself, and tables that are valid but cannot do what their
//! writer meant.

use std::net::SocketAddr;

use super::{Config, ConfigOrigin, Invalid, forward::Transport, invalid, listen::Listen};
use crate::entry::{
    catalogue::CONTROL_ACTIONS,
    filter::{FilterSpec, KindChoice},
};

/// A port as a socket takes it. Port 0 takes none that another could want.
#[derive(Clone, Copy)]
struct Port {
    address: SocketAddr,
    is_datagram: bool,
}

impl Port {
    fn of(listener: &Listen) -> Option<Self> {
        let address = listener.address.as_ref().and_then(|_| listener.socket_address().ok())?;
        Some(Self { address, is_datagram: listener.kind.is_datagram() })
    }

    fn has_number_of(self, other: Self) -> bool {
        self.is_datagram == other.is_datagram
            && self.address.port() == other.address.port()
            && self.address.port() != 0
    }

    fn is(self, other: Self) -> bool {
        self.has_number_of(other) && self.address.ip() == other.address.ip()
    }

    fn takes_what_goes_to(self, target: Self) -> bool {
        let own = self.address.ip();
        let wanted = target.address.ip();
        let takes_all =
            own.is_unspecified() && wanted.is_loopback() && (own.is_ipv6() || wanted.is_ipv4());
        self.has_number_of(target) && (own == wanted || takes_all)
    }
}

impl Config {
    /// The first table that wants another's socket, or that would feed the log its own entries
    /// without end.
    pub(super) fn find_clash(&self) -> Option<(ConfigOrigin, Invalid)> {
        let ports: Vec<_> =
            self.listen.iter().filter_map(|it| Some((&it.name, Port::of(it)?))).collect();
        let taken = |name: &String| {
            invalid("address", format!("the listener {name} has this address; change one"))
        };
        let among_listeners = self.listen.iter().enumerate().find_map(|(at, table)| {
            let port = Port::of(table)?;
            let mut earlier = ports.iter().take_while(|(name, _)| **name != table.name);
            Some((("listen", Some(at)), taken(earlier.find(|(_, other)| other.is(port))?.0)))
        });
        let with_web = || {
            let port = Port { address: self.web.as_ref()?.address, is_datagram: false };
            Some((("web", None), taken(ports.iter().find(|(_, other)| other.is(port))?.0)))
        };
        let looping = || {
            self.forward.iter().enumerate().find_map(|(at, table)| {
                // Only literal addresses: a destination's name is not looked up before it is
                // dialled.
                let addresses = table
                    .addresses()
                    .into_iter()
                    .map(|it| it.replace("localhost:", "127.0.0.1:").parse());
                let is_datagram = table.transport == Transport::Udp;
                let mut targets = addresses.flatten().map(|address| Port { address, is_datagram });
                let (name, _) = targets.find_map(|target| {
                    ports.iter().find(|(_, it)| it.takes_what_goes_to(target))
                })?;
                let message = format!(
                    "this is the log's own listener {name}, so it would grow without end; \
                         name the SIEM"
                );
                Some((("forward", Some(at)), invalid("address", message)))
            })
        };
        among_listeners.or_else(with_web).or_else(looping)
    }

    /// A sentence for each filter that will most likely never match what it names.
    pub fn warnings(&self) -> Vec<String> {
        let alerts = self.alert.iter().map(|it| ("alert", &it.name, &it.filter));
        let filters =
            alerts.chain(self.forward.iter().map(|it| ("destination", &it.name, &it.filter)));
        let starred = filters.filter_map(|(role, name, filter)| {
            let value = values(filter).find(|value| value.contains('*'))?;
            Some(format!(
                "the {role} {name} looks for {value:?} as it stands; a filter has no \
                 wildcards, so list each value"
            ))
        });
        let of_events =
            self.alert.iter().filter(|it| it.filter.kind.unwrap_or_default() == KindChoice::Event);
        let deaf = of_events.filter_map(|alert| {
            let action = alert
                .filter
                .actions
                .iter()
                .find(|action| CONTROL_ACTIONS.contains(&action.as_str()))?;
            Some(format!(
                "the alert {} will never see {action}, a control entry; add kind = \"all\" to \
                 its filter",
                alert.name
            ))
        });
        starred.chain(deaf).collect()
    }
}

fn values(filter: &FilterSpec) -> impl Iterator<Item = &String> {
    let FilterSpec {
        actions,
        categories,
        actor_ids,
        actor_types,
        resource_ids,
        resource_types,
        hosts,
        apps,
        ..
    } = filter;
    [actions, categories, actor_ids, actor_types, resource_ids, resource_types, hosts, apps]
        .into_iter()
        .flatten()
}
