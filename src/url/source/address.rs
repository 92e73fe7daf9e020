//! Which IP addresses a source that a visitor names may be at.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

const fn v4([a, b, c, d]: [u8; 4], length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), length)
}

const fn v6([a, b]: [u16; 2], length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), length)
}

/// The special-purpose blocks that do not lead to a host on the internet.
const SPECIAL_V4: [Ipv4Net; 15] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    v4([100, 64, 0, 0], 10),
    v4([127, 0, 0, 0], 8),
    // Azure answers a machine's questions about itself at this public address.
    v4([168, 63, 129, 16], 32),
    v4([169, 254, 0, 0], 16),
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 0, 2, 0], 24),
    v4([192, 88, 99, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([198, 18, 0, 0], 15),
    v4([198, 51, 100, 0], 24),
    v4([203, 0, 113, 0], 24),
    // Multicast, the reserved block and broadcast.
    v4([224, 0, 0, 0], 3),
];

const GLOBAL_V6: Ipv6Net = v6([0x2000, 0], 3);
/// The IETF's own block, which holds Teredo, and the two for documentation.
const SPECIAL_V6: [Ipv6Net; 3] =
    [v6([0x2001, 0], 23), v6([0x2001, 0xdb8], 32), v6([0x3fff, 0], 20)];
/// These two carry an IPv4 address, to which a gateway passes the packet (RFC 6052, RFC 3056).
const NAT64: Ipv6Net = v6([0x64, 0xff9b], 96);
const SIX_TO_FOUR: Ipv6Net = v6([0x2002, 0], 16);

/// Whether an address is on the internet, or within the `networks` that the operator has named.
pub fn may_connect(address: IpAddr, networks: &[IpNet]) -> bool {
    let address = address.to_canonical();
    is_public(address) || networks.iter().any(|network| network.contains(&address))
}

fn is_public(address: IpAddr) -> bool {
    let carried = |bits: u128| is_public(Ipv4Addr::from_bits(bits as u32).into());
    match address {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|block| block.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => carried(address.to_bits()),
        IpAddr::V6(address) if SIX_TO_FOUR.contains(&address) => carried(address.to_bits() >> 80),
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !SPECIAL_V6.iter().any(|block| block.contains(&address))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_an_inner_address_is_public() {
        let inner = "0.0.0.0 10.1.2.3 100.64.0.1 127.8.8.8 169.254.1.1 172.31.255.255 192.168.0.1 \
            198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 ::ffff:0:a00:1 \
            64:ff9b::127.0.0.1 64:ff9b:1::1 2002:a00:1:: 2001::1 fc00::1 fd12::1 fe80::1 fec0::1 ff02::1";
        for address in inner.split_whitespace() {
            assert!(!may_connect(address.parse().unwrap(), &[]), "{address}");
        }
        let outer = "9.255.255.255 11.0.0.0 100.128.0.0 172.32.0.0 223.255.255.255 ::ffff:11.0.0.1 \
            64:ff9b::11.0.0.1 2002:b00:1:: 2600::1";
        for address in outer.split_whitespace() {
            assert!(may_connect(address.parse().unwrap(), &[]), "{address}");
        }
    }

    #[test]
    fn a_named_network_opens_only_itself() {
        let may = |address: &str| {
            may_connect(address.parse().unwrap(), &["10.1.0.0/16".parse().unwrap()])
        };
        assert!(may("10.1.2.3") && may("::ffff:10.1.2.3") && !may("10.2.0.1") && !may("::1"));
    }
}
