//! Which addresses a script may reach: public ones, and those in `[fetch] allow_private`.

use ipnet::{Ipv4Net, Ipv6Net};
use rex_config::PrivateTarget;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

const SPECIAL_V4: [Ipv4Net; 19] = [
    v4([0, 0, 0, 0], 8),        // this network
    v4([10, 0, 0, 0], 8),       // private
    v4([100, 64, 0, 0], 10),    // carrier-grade NAT
    v4([127, 0, 0, 0], 8),      // loopback
    v4([168, 63, 129, 16], 32), // Azure's host agent, which is local to each machine
    v4([169, 254, 0, 0], 16),   // link-local, with the clouds' metadata services
    v4([172, 16, 0, 0], 12),    // private
    v4([192, 0, 0, 0], 24),     // protocol assignments
    v4([192, 0, 2, 0], 24),     // documentation
    v4([192, 31, 196, 0], 24),  // AS112
    v4([192, 52, 193, 0], 24),  // multicast tunnels
    v4([192, 88, 99, 0], 24),   // 6to4 relays
    v4([192, 168, 0, 0], 16),   // private
    v4([192, 175, 48, 0], 24),  // AS112
    v4([198, 18, 0, 0], 15),    // benchmarking
    v4([198, 51, 100, 0], 24),  // documentation
    v4([203, 0, 113, 0], 24),   // documentation
    v4([224, 0, 0, 0], 4),      // multicast
    v4([240, 0, 0, 0], 4),      // reserved, and broadcast
];

/// Loopback, link-local, unique-local, multicast and all that is unassigned lie outside this.
const GLOBAL_UNICAST: Ipv6Net = v6([0x2000, 0, 0], 3);

const SPECIAL_V6: [Ipv6Net; 4] = [
    v6([0x2001, 0, 0], 23),         // protocol assignments, Teredo among them
    v6([0x2001, 0xdb8, 0], 32),     // documentation
    v6([0x2620, 0x4f, 0x8000], 48), // AS112
    v6([0x3fff, 0, 0], 20),         // documentation
];

const NAT64: Ipv6Net = v6([0x64, 0xff9b, 0], 96);
const SIX_TO_FOUR: Ipv6Net = v6([0x2002, 0, 0], 16);

const fn v4([a, b, c, d]: [u8; 4], bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), bits)
}

const fn v6([a, b, c]: [u16; 3], bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, c, 0, 0, 0, 0, 0), bits)
}

pub(super) struct AddressRule {
    allowed: Vec<PrivateTarget>,
}

impl AddressRule {
    pub(super) fn new(allowed: &[PrivateTarget]) -> Self {
        Self { allowed: allowed.into() }
    }

    /// `address` is one that the URL's `host` resolved to.
    pub(super) fn allows(&self, host: &str, address: SocketAddr) -> bool {
        let ip = address.ip().to_canonical();
        let host = host.strip_suffix('.').unwrap_or(host);
        is_public(ip)
            || self.allowed.iter().any(|target| match target {
                PrivateTarget::Network(network) => network.contains(&ip),
                PrivateTarget::Socket(socket) => {
                    socket.ip().to_canonical() == ip && socket.port() == address.port()
                }
                PrivateTarget::Host { name, port } => {
                    name.eq_ignore_ascii_case(host)
                        && port.is_none_or(|port| port == address.port())
                }
            })
    }
}

fn is_public(ip: IpAddr) -> bool {
    // A gateway delivers these to the IPv4 address inside them.
    let inner = |bits: u128| is_public(Ipv4Addr::from_bits(bits as u32).into());
    match ip {
        IpAddr::V4(ip) => !SPECIAL_V4.iter().any(|range| range.contains(&ip)),
        IpAddr::V6(ip) if NAT64.contains(&ip) => inner(ip.to_bits()),
        IpAddr::V6(ip) if SIX_TO_FOUR.contains(&ip) => inner(ip.to_bits() >> 80),
        IpAddr::V6(ip) => {
            GLOBAL_UNICAST.contains(&ip) && !SPECIAL_V6.iter().any(|range| range.contains(&ip))
        }
    }
}

/// These judge addresses as values. Nothing here opens a socket.
#[cfg(test)]
mod tests {
    use super::*;

    fn allows(allowed: &[&str], host: &str, ip: &str, port: u16) -> bool {
        let allowed: Vec<_> = allowed.iter().map(|target| target.parse().unwrap()).collect();
        AddressRule::new(&allowed).allows(host, SocketAddr::new(ip.parse().unwrap(), port))
    }

    #[test]
    fn special_purpose_addresses_are_refused_in_every_form() {
        let refused = "0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 \
            127.0.0.1 127.255.255.255 168.63.129.16 169.254.0.0 169.254.255.255 172.16.0.0 \
            172.31.255.255 192.0.0.192 192.0.2.1 192.88.99.1 192.168.255.255 198.19.255.255 \
            198.51.100.1 203.0.113.1 224.0.0.1 239.255.255.255 240.0.0.0 255.255.255.255 \
            :: ::1 ::10.0.0.1 ::ffff:127.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 \
            100::1 2001::1 2001:2::1 2001:db8::1 2002:7f00:1:: 2002:c0a8:101::1 3fff::1 5f00::1 \
            fc00::1 fdff::1 fe80::1 fec0::1 ff02::1";
        for ip in refused.split(' ') {
            assert!(!allows(&[], "a.test", ip, 80), "{ip}");
        }
    }

    #[test]
    fn the_addresses_next_to_them_are_public() {
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 \
            128.0.0.0 169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.167.255.255 \
            192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255 ::ffff:11.0.0.0 \
            64:ff9b::11.0.0.0 2002:b00:0::1 2001:200::1 2001:db9::1 2a00::1";
        for ip in public.split(' ') {
            assert!(allows(&[], "a.test", ip, 80), "{ip}");
        }
    }

    #[test]
    fn each_exception_allows_what_it_names_and_no_more() {
        let list = ["10.1.0.0/16", "127.0.0.1:81", "[::1]:82", "cache", "db.test:83"];
        let cases = [
            ("a.test", "10.1.2.3", 1, true),
            ("a.test", "::ffff:10.1.2.3", 1, true),
            ("a.test", "10.2.0.0", 1, false),
            ("localhost", "127.0.0.1", 81, true),
            ("localhost", "127.0.0.1", 82, false),
            ("localhost", "::1", 82, true),
            ("Cache.", "192.168.0.1", 1, true),
            ("x.cache", "192.168.0.1", 1, false),
            ("db.test", "192.168.0.1", 83, true),
            ("db.test", "192.168.0.1", 84, false),
        ];
        for (host, ip, port, expected) in cases {
            assert_eq!(allows(&list, host, ip, port), expected, "{host} at {ip} port {port}");
        }
    }
}
