//! Where a request comes from.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use axum::http::HeaderMap;
use ipnet::IpNet;

use crate::dspace::rest::NOWHERE;
use crate::infra::listener::Ends;

/// One address, or a range of them.
#[derive(Debug, Clone)]
pub struct Network(IpNet);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        let problem = |_| format!("`{text}` is no address or range; write 10.0.0.7 or 10.0.0.0/8");
        network.map(Self).map_err(problem)
    }
}

impl Ends {
    /// The client's address. In `X-Forwarded-For`, only what a trusted proxy added is believed.
    ///
    /// If no client is found, or only this machine, it is [`NOWHERE`]. DSpace passes over the
    /// address of a proxy, and would then go by rightsd's own.
    pub fn client(self, headers: &HeaderMap, trusted: &[Network]) -> IpAddr {
        let lists = headers.get_all("x-forwarded-for").iter().rev();
        let hops = lists.flat_map(|list| list.to_str().unwrap_or_default().rsplit(','));
        let is_proxy = |address: &IpAddr| trusted.iter().any(|network| network.0.contains(address));
        // The peer is an untrusted proxy, so neither its address nor its header names the client.
        if headers.contains_key("x-forwarded-for") && !is_proxy(&self.peer) {
            return NOWHERE;
        }
        let this_machine = [
            self.own,
            Some(Ipv4Addr::LOCALHOST.into()),
            Some(Ipv6Addr::LOCALHOST.into()),
        ];
        [Some(self.peer)]
            .into_iter()
            .chain(hops.map(parse))
            .find(|address| !address.as_ref().is_some_and(is_proxy))
            .filter(|address| !this_machine.contains(address))
            .flatten()
            .unwrap_or(NOWHERE)
    }
}

/// Parses one address of `X-Forwarded-For`. Some proxies add the port.
fn parse(hop: &str) -> Option<IpAddr> {
    let hop = hop.trim();
    let address = hop
        .parse()
        .or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_trusted_proxies_added_is_believed() {
        let trusted = ["10.0.0.0/8", "127.0.0.1"].map(|network| network.parse().unwrap());
        for (peer, forwarded, client) in [
            ("203.0.113.9", "", "203.0.113.9"),
            ("203.0.113.9", "198.51.100.1", "192.0.2.1"),
            (
                "10.0.0.2",
                "198.51.100.1, 203.0.113.9, 10.0.0.3",
                "203.0.113.9",
            ),
            ("127.0.0.1", "[2001:db8::1]:443", "2001:db8::1"),
            ("10.0.0.2", "::ffff:203.0.113.9", "203.0.113.9"),
            ("10.0.0.2", "198.51.100.1, unknown", "192.0.2.1"),
            ("10.0.0.2", "10.0.0.3", "192.0.2.1"),
            ("198.51.100.7", "", "192.0.2.1"),
        ] {
            let ends = Ends {
                peer: peer.parse().unwrap(),
                own: "198.51.100.7".parse().ok(),
            };
            let mut headers = HeaderMap::new();
            if !forwarded.is_empty() {
                headers.insert("x-forwarded-for", forwarded.parse().unwrap());
            }
            assert_eq!(
                ends.client(&headers, &trusted).to_string(),
                client,
                "{forwarded}"
            );
        }
    }
}
