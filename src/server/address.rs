//! An address to listen on, as settings name it.

use std::fmt;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use crate::model::units::deserialize_from_text;

/// An address and port. A port alone is on loopback, and `:8080` on every IPv4 and IPv6 address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen(pub SocketAddr);

impl Listen {
    pub const ADMIN: Self = Self::loopback(9080);

    pub const fn loopback(port: u16) -> Self {
        Self(SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), port))
    }

    /// Whether the two cannot both be bound. `[::]` takes in `0.0.0.0`, and port 0 is any free
    /// port.
    pub fn clashes_with(self, other: Self) -> bool {
        let (ours, theirs) = (self.0.ip(), other.0.ip());
        let is_same_host = ours == theirs || ours.is_unspecified() && theirs.is_unspecified();
        is_same_host && self.0.port() == other.0.port() && self.0.port() != 0
    }
}

impl Default for Listen {
    fn default() -> Self {
        Self::loopback(8080)
    }
}

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let whole = match text.trim() {
            port if !port.contains(':') => format!("127.0.0.1:{port}"),
            port if port.starts_with(':') => format!("[::]{port}"),
            whole => whole.to_owned(),
        };
        let found = whole
            .to_socket_addrs()
            .ok()
            .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
        found.map(Self).ok_or_else(|| {
            format!("`{text}` is not an address to listen on; write one like 127.0.0.1:8080")
        })
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

deserialize_from_text!(Listen);
