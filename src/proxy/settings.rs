//! The settings that the request path reads, and what follows from them alone.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

use super::rules::{self, AppliedRules, Rule};
use super::typed_url::TypedUrl;
use crate::device::{DeviceReader, Oversize};
use crate::model::Unfit;
use crate::semantics::{Moment, fields};
use crate::store::{self, Purge};

pub struct ProxySettings {
    /// Holds the `images` and `devices` settings.
    pub reader: DeviceReader,
    pub cache: store::CacheSettings,
    pub rules: Vec<Rule>,
    pub trusted_proxies: Vec<IpNet>,
    /// When these settings were read.
    pub loaded: Moment,
}

impl ProxySettings {
    pub fn rules_for<'a>(&self, host: &str, target: &'a str) -> AppliedRules<'a> {
        rules::apply(&self.rules, &self.cache, host, target)
    }

    /// Whether the rules make what is stored depend on the host.
    pub fn splits_hosts(&self) -> bool {
        self.rules.iter().any(Rule::splits_hosts)
    }

    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|network| network.contains(&address))
    }

    /// The visitor's address: the client's, or the one that trusted proxies say they act for.
    pub fn visitor(&self, client: IpAddr, headers: &HeaderMap) -> IpAddr {
        if !self.trusts(client) {
            return client;
        }
        let hops: Vec<&[u8]> = fields::list(headers, fields::FORWARDED_FOR).collect();
        // Each proxy appends its own client, so only what trusted ones appended can be believed.
        let mut told = hops.into_iter().rev().map_while(|hop| {
            let text = str::from_utf8(hop).ok()?;
            let address = text.parse().ok().or_else(|| Some(text.parse::<SocketAddr>().ok()?.ip()));
            address.map(|address: IpAddr| address.to_canonical())
        });
        let mut visitor = client;
        while self.trusts(visitor)
            && let Some(earlier) = told.next()
        {
            visitor = earlier;
        }
        visitor
    }

    /// Whether the operator would have a picture refused, and not passed on, for this reason.
    pub fn refuses(&self, unfit: Unfit) -> bool {
        self.reader.settings.oversize == Oversize::Refuse && unfit.is_limit()
    }

    /// A path and query as a visitor would send it, less what is not part of the object.
    pub fn object_target(&self, host: &str, target: &str) -> String {
        let rules = self.rules_for(host, target);
        if rules.transform {
            self.reader.without_parameters(&rules.target)
        } else {
            rules.target.into_owned()
        }
    }

    /// What to purge for a URL as visitors see it. One with our parameters may also have been
    /// stored whole, if the origin needed them as its own.
    pub fn url_purges(&self, url: &str) -> Option<Vec<Purge>> {
        let TypedUrl { host, target, .. } = TypedUrl::parse(url)?;
        let name = host.as_deref().unwrap_or_default();
        let mut targets = vec![
            self.object_target(name, &target),
            self.rules_for(name, &target).target.into_owned(),
        ];
        targets.dedup();
        Some(targets.into_iter().map(|target| Purge::Url { host: host.clone(), target }).collect())
    }

    pub fn prefix_purge(&self, url: &str) -> Option<Purge> {
        TypedUrl::parse(url).map(|url| Purge::Prefix { host: url.host, prefix: url.target })
    }
}
