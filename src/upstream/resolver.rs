//! Looks up a server's addresses for each new connection.
//!
//! A source that a visitor names is judged here, on the very addresses that are then connected to.
//! A check made any earlier could be given one answer, and the connection another.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use hyper_util::client::legacy::connect::dns::Name;
use ipnet::IpNet;
use tokio::sync::Semaphore;

use crate::url::may_connect;

/// A lookup holds a thread until it ends. Visitors may name many hosts whose name servers are slow,
/// and the origin's lookups and the disk need those threads too.
static STRANGERS_LOOKUPS: Semaphore = Semaphore::const_new(64);

#[derive(Clone)]
pub enum Resolver {
    /// For the servers that the settings name.
    Any,
    /// Gives only public addresses, and those in these networks.
    PublicOr(Arc<[IpNet]>),
}

#[derive(Debug, thiserror::Error)]
#[error("{name} is at the private address {address}, which is not among its entry's `networks`")]
pub struct PrivateAddress {
    name: String,
    address: std::net::IpAddr,
}

impl tower::Service<Name> for Resolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let resolver = self.clone();
        let lookup = async move {
            let permit = match resolver {
                Self::Any => None,
                Self::PublicOr(_) => Some(STRANGERS_LOOKUPS.acquire().await?),
            };
            let host = name.clone();
            let lookup = tokio::task::spawn_blocking(move || {
                let _until_the_thread_is_free = permit;
                (host.as_str(), 0).to_socket_addrs()
            });
            let found = lookup.await??;
            let (allowed, refused): (Vec<_>, Vec<_>) = found.partition(|found| match &resolver {
                Self::Any => true,
                Self::PublicOr(networks) => may_connect(found.ip(), networks),
            });
            match refused.first().filter(|_| allowed.is_empty()) {
                Some(found) => {
                    Err(PrivateAddress { name: name.to_string(), address: found.ip() }.into())
                }
                None => Ok(allowed.into_iter()),
            }
        };
        lookup.boxed()
    }
}
