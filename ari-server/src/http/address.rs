//! Whose request it is, also behind a proxy.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;
use ipnet::IpNet;

/// The address of the client behind `peer`.
///
/// Each proxy appends its own peer to `X-Forwarded-For`, and a client can start the list as it likes. So the list is
/// read from its end, for as long as the address that vouches for it is trusted.
pub(crate) fn client(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(parse);
    let mut client = peer;
    while is_proxy(client, proxies)
        && let Some(Some(hop)) = hops.next()
    {
        client = hop;
    }
    client
}

pub(crate) fn is_proxy(address: IpAddr, proxies: &[IpNet]) -> bool {
    proxies.iter().any(|proxy| proxy.contains(&address))
}

/// Some proxies add the port, or brackets.
fn parse(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    let bare = || hop.trim_start_matches('[').trim_end_matches(']').parse().ok();
    let address = hop.parse().ok().map(|with_port: SocketAddr| with_port.ip()).or_else(bare)?;
    Some(address.to_canonical())
}

/// What limits count as one address: an IPv4 address, or the /64 that one IPv6 subscriber gets.
pub(crate) fn network(address: IpAddr) -> IpNet {
    IpNet::new_assert(address, if address.is_ipv4() { 32 } else { 64 }).trunc()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_trusted_proxy_speaks_for_a_client() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, lines, expected) in [
            ("192.0.2.1", &["192.0.2.9"][..], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("10.0.0.1", &["192.0.2.9"], "192.0.2.9"),
            ("10.0.0.1", &["10.1.1.1, 192.0.2.8, 192.0.2.9"], "192.0.2.9"),
            ("10.0.0.1", &["192.0.2.8", "192.0.2.9 ,10.0.0.2"], "192.0.2.9"),
            ("10.0.0.1", &["é, 192.0.2.9:4711"], "192.0.2.9"),
            ("10.0.0.1", &["192.0.2.9, unknown"], "10.0.0.1"),
            ("10.0.0.1", &["[2001:db8::1]:443"], "2001:db8::1"),
            ("10.0.0.1", &["[2001:db8::1]"], "2001:db8::1"),
            ("10.0.0.1", &["::ffff:192.0.2.9"], "192.0.2.9"),
        ] {
            let header = |line: &&str| {
                ("x-forwarded-for".parse().unwrap(), line.as_bytes().try_into().unwrap())
            };
            let found =
                client(peer.parse().unwrap(), &lines.iter().map(header).collect(), &proxies);
            assert_eq!(found.to_string(), expected, "{lines:?}");
        }
    }
}
