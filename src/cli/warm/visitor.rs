//! Sends requests to the node at a bounded rate. A URL's own host goes in `Host`, and is never connected to.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use http::uri::{Authority, Scheme};
use http::{HeaderMap, HeaderValue, Request, Response, header};
use http_body_util::{BodyExt, Limited};
use tokio::sync::Mutex;
use tokio::time::{Interval, MissedTickBehavior};

use super::device::Device;
use super::link::Link;
use super::tally::Outcome;
use super::{Args, list};
use crate::cli::remote;
use crate::server::Settings;
use crate::upstream::{Address, Body, Client, Error};

/// How long to wait before each further try of a request that found the node busy.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(4)];
const MAX_CLIENTS: usize = 64;

pub struct Visitor {
    /// Where `http` and `https` URLs go. A node caches the two apart.
    plain: Address,
    secure: Address,
    site: Option<Address>,
    /// Visitors may reach the node by `https`, so a bare path could mean either scheme.
    has_two_schemes: bool,
    /// The node believes other proxies' `X-Forwarded-Proto`, but would not believe ours.
    is_doubted: bool,
    client: Client,
    /// By the name that the node's certificate must have.
    clients: RefCell<HashMap<String, Client>>,
    turns: Mutex<Interval>,
}

pub struct Way<'a> {
    node: &'a Address,
    host: &'a Authority,
    is_secure: bool,
}

impl Visitor {
    pub fn new(args: &Args, settings: Settings) -> anyhow::Result<Self> {
        ensure!(args.node.as_ref().is_none_or(|node| node.base.is_empty()), "--node cannot have a path");
        ensure!(args.site.as_ref().is_none_or(|site| site.base.is_empty()), "--site cannot have a path");
        let plain = args.node.clone().map_or_else(|| remote::reachable(settings.listen), Ok)?;
        let secure = match settings.tls.as_ref().filter(|_| args.node.is_none()) {
            Some(tls) => Address { scheme: Scheme::HTTPS, ..remote::reachable(tls.listen)? },
            None => plain.clone(),
        };
        let own: Option<std::net::IpAddr> = plain.authority.host().trim_matches(['[', ']']).parse().ok();
        let proxies = &settings.trusted_proxies;
        let is_trusted = own.is_some_and(|own| proxies.iter().any(|network| network.0.contains(&own)));
        let mut turns = tokio::time::interval(Duration::from_secs_f64(1.0 / args.rate));
        turns.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self {
            has_two_schemes: args.node.is_none() && (settings.tls.is_some() || !proxies.is_empty()),
            is_doubted: args.node.is_none() && settings.tls.is_none() && !proxies.is_empty() && !is_trusted,
            plain,
            secure,
            site: args.site.clone(),
            client: remote::client(&settings)?,
            clients: RefCell::default(),
            turns: Mutex::new(turns),
        })
    }

    /// Fails where a request would fill another entry than the one that visitors use.
    pub fn way_to<'a>(&'a self, link: &'a Link) -> anyhow::Result<Way<'a>> {
        ensure!(
            link.secure.is_some() || self.site.is_some() || !self.has_two_schemes,
            "`{link}` has no scheme, and the node caches http and https apart; give --site https://your.site"
        );
        let site = self.site.as_ref().unwrap_or(&self.plain);
        let is_secure = link.secure.unwrap_or(site.scheme == Scheme::HTTPS);
        ensure!(
            !is_secure || !self.is_doubted,
            "the node would cache `{link}` as http; add {} to its `trusted_proxies`, or give your load balancer as --node",
            self.plain.authority.host()
        );
        let node = if is_secure { &self.secure } else { &self.plain };
        Ok(Way { node, host: link.host.as_ref().unwrap_or(&site.authority), is_secure })
    }

    /// With the answer's fields. Fails only if the node cannot be reached.
    pub async fn visit(&self, link: &Link, device: &Device) -> anyhow::Result<(Outcome, HeaderMap)> {
        let (way, mut pauses) = (self.way_to(link)?, PAUSES.into_iter());
        loop {
            let exchange = async {
                let (head, mut body) = self.send(&way, link, device).await?.into_parts();
                while body.chunk().await?.is_some() {}
                Ok((Outcome::of(head.status, &head.headers), head.headers))
            };
            match (exchange.await, pauses.next()) {
                (Ok((Outcome::Busy, _)), Some(pause)) => tokio::time::sleep(pause).await,
                (Ok(answer), _) => return Ok(answer),
                (Err(error @ Error::Unreachable(_)), _) => return Err(way.explain(error)),
                (Err(error), _) => return Ok((Outcome::Failed(error.to_string()), HeaderMap::new())),
            }
        }
    }

    pub async fn download(&self, link: &Link) -> anyhow::Result<Bytes> {
        let way = self.way_to(link)?;
        let response = self.send(&way, link, &Device::default()).await.map_err(|error| way.explain(error))?;
        let moved = response.headers().get(header::LOCATION).map(|to| format!(", to {to:?}")).unwrap_or_default();
        ensure!(response.status().is_success(), "the node answered {}{moved}", response.status());
        let body = Limited::new(response.into_body(), list::MAX_SIZE.0 as usize).collect().await;
        Ok(body.map_err(|error| anyhow!(error)).context("its body is broken or too long")?.to_bytes())
    }

    async fn send(&self, way: &Way<'_>, link: &Link, device: &Device) -> Result<Response<Body>, Error> {
        let request = Request::get(&link.target)
            .header(header::HOST, way.host.as_str())
            .header(header::USER_AGENT, concat!("rendition-warm/", env!("CARGO_PKG_VERSION")))
            .header("x-forwarded-proto", if way.is_secure { "https" } else { "http" });
        let (mut head, ()) = request.body(()).map_err(|_| Error::Target)?.into_parts();
        head.headers.extend(device.headers.clone());
        if !device.headers.is_empty() {
            // A browser's, since pages are cached by their coding.
            head.headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("gzip, deflate, br, zstd"));
        }
        self.turns.lock().await.tick().await;
        self.client_for(way).send(way.node, head, Body::empty(), false).await
    }

    fn client_for(&self, way: &Way<'_>) -> Client {
        if way.node.scheme != Scheme::HTTPS {
            return self.client.clone();
        }
        let (mut clients, name) = (self.clients.borrow_mut(), way.host.host());
        if clients.len() > MAX_CLIENTS {
            clients.clear();
        }
        clients.entry(name.to_owned()).or_insert_with(|| self.client.certified_as(name)).clone()
    }
}

impl Way<'_> {
    fn explain(&self, error: Error) -> anyhow::Error {
        anyhow!(error).context(format!("no node answers for {} at {}", self.host, self.node))
    }
}
