//! A tier of parents: which one has an object, and which are up.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use http::{HeaderMap, Request, Response, request};
use tokio::sync::watch;

use super::client::Client;
use super::settings::ParentAddress;
use super::{Address, Body, Error};
use crate::model::{Digest, Share};

/// Answered on every node's public listener: 204, or 503 while it shuts down.
pub const READY_PATH: &str = "/.rendition/ready";
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
const DISCOVERY_INTERVAL: Duration = Duration::from_secs(5);
/// Addresses taken from one name.
const MAX_DISCOVERED: usize = 256;

pub type Tier = Arc<[Arc<Parent>]>;

pub struct Parents(watch::Sender<Tier>);

pub struct Parent {
    pub address: Address,
    client: Client,
    seed: u64,
    is_up: watch::Sender<bool>,
}

impl Parents {
    /// `has_fallback` says that a request has somewhere else to go even when there is one parent.
    pub async fn start(addresses: &[ParentAddress], client: &Client, has_fallback: bool) -> Arc<Self> {
        let parents = Arc::new(Self(watch::Sender::new(Tier::from([]))));
        let discovers = addresses.iter().any(|address| address.discover);
        let checked = has_fallback || discovers || addresses.len() > 1;
        let mut found = HashMap::new();
        parents.discover(addresses, client, checked, &mut found).await;
        if discovers {
            let (weak, addresses, client) = (Arc::downgrade(&parents), addresses.to_vec(), client.clone());
            tokio::spawn(async move {
                while let ((), Some(parents)) = (tokio::time::sleep(DISCOVERY_INTERVAL).await, weak.upgrade()) {
                    parents.discover(&addresses, &client, checked, &mut found).await;
                }
            });
        }
        parents
    }

    pub fn watch(&self) -> watch::Receiver<Tier> {
        self.0.subscribe()
    }

    pub fn all(&self) -> Tier {
        self.0.borrow().clone()
    }

    /// The parents in the order to try them. Rendezvous hashing: a new parent takes only its own share.
    pub fn ranked(&self, share: Share) -> Vec<Arc<Parent>> {
        let mut ranked = self.all().to_vec();
        ranked.sort_by_cached_key(|parent| std::cmp::Reverse(parent.rank(share)));
        ranked
    }

    /// A name that fails to resolve keeps the addresses that it had.
    async fn discover(
        &self,
        addresses: &[ParentAddress],
        client: &Client,
        checked: bool,
        found: &mut HashMap<usize, Vec<Address>>,
    ) {
        let before = self.all();
        let mut tier: Vec<Arc<Parent>> = Vec::new();
        for (place, ParentAddress { address: named, discover }) in addresses.iter().enumerate() {
            let resolved = if *discover {
                resolve(named, client.settings().connect_timeout.0).await
            } else {
                Some(vec![named.clone()])
            };
            found.extend(resolved.map(|resolved| (place, resolved)));
            for address in found.get(&place).into_iter().flatten() {
                if !tier.iter().any(|parent| parent.address == *address) {
                    let known = before.iter().find(|parent| parent.address == *address).cloned();
                    let client =
                        || if *discover { client.certified_as(named.authority.host()) } else { client.clone() };
                    tier.push(known.unwrap_or_else(|| Parent::start(address.clone(), client(), checked)));
                }
            }
        }
        if tier.len() != before.len() || tier.iter().zip(&*before).any(|(a, b)| !Arc::ptr_eq(a, b)) {
            self.0.send_replace(tier.into());
        }
    }
}

impl Parent {
    fn start(address: Address, client: Client, checked: bool) -> Arc<Self> {
        let seed = Digest::of(address.to_string().as_bytes()).0;
        let parent = Arc::new(Self { address, client, seed, is_up: watch::Sender::new(true) });
        if checked {
            tokio::spawn(check(Arc::downgrade(&parent)));
        }
        parent
    }

    pub fn is_up(&self) -> bool {
        *self.is_up.borrow()
    }

    /// The highest takes the object.
    pub fn rank(&self, share: Share) -> (bool, u64) {
        (self.is_up(), xxhash_rust::xxh3::xxh3_64_with_seed(&share.0.to_le_bytes(), self.seed))
    }

    pub async fn send(&self, head: request::Parts, body: Body) -> Result<Response<Body>, Error> {
        let sent = self.client.send(&self.address, head, body, true).await;
        if let Err(error @ Error::Unreachable(_)) = &sent {
            self.set_up(Err(error));
        }
        sent
    }

    /// A request of the node's own, to a route under `/.rendition/`.
    pub async fn call(&self, path: &'static str, headers: HeaderMap) -> Result<Response<Body>, Error> {
        let (mut head, body) = Request::new(Body::empty()).into_parts();
        (head.uri, head.headers) = (http::Uri::from_static(path), headers);
        tokio::time::timeout(CHECK_TIMEOUT, self.send(head, body)).await.unwrap_or(Err(Error::TimedOut))
    }

    /// Returns once the parent fails a check.
    pub async fn down(&self) {
        self.is_up.subscribe().wait_for(|is_up| !is_up).await.ok();
    }

    pub fn set_up(&self, health: Result<(), &Error>) {
        if self.is_up.send_if_modified(|is_up| std::mem::replace(is_up, health.is_ok()) != health.is_ok()) {
            match health {
                Ok(()) => tracing::info!(parent = %self.address, "parent is up again"),
                Err(error) => tracing::warn!(parent = %self.address, %error, "parent is down"),
            }
        }
    }
}

async fn check(parent: Weak<Parent>) {
    while let Some(parent) = parent.upgrade() {
        let health = parent.call(READY_PATH, HeaderMap::new()).await.and_then(|response| match response.status() {
            status if status.is_server_error() => Err(Error::Unreachable(format!("its health check says {status}"))),
            _ => Ok(()),
        });
        parent.set_up(health.as_ref().map(|_| ()));
        drop(parent);
        tokio::time::sleep(CHECK_INTERVAL).await;
    }
}

async fn resolve(named: &Address, timeout: Duration) -> Option<Vec<Address>> {
    let port = named.authority.port_u16().unwrap_or(if named.scheme == http::uri::Scheme::HTTPS { 443 } else { 80 });
    let lookup =
        tokio::time::timeout(timeout, tokio::net::lookup_host(format!("{}:{port}", named.authority.host()))).await;
    let found = lookup.unwrap_or_else(|elapsed| Err(elapsed.into()));
    let mut found: Vec<_> =
        found.inspect_err(|error| tracing::warn!(name = %named, %error, "cannot find parents")).ok()?.collect();
    found.sort();
    let address =
        |socket: &std::net::SocketAddr| Some(Address { authority: socket.to_string().parse().ok()?, ..named.clone() });
    Some(found.iter().take(MAX_DISCOVERED).filter_map(address).collect())
}
