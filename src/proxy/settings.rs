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
use crate::url::{
    DialectUrl, Dialects, Refusal, Restrictions, SourceScheme, SourceUrl, Translation,
    is_source_path,
};

pub struct ProxySettings {
    /// Holds the `images` and `devices` settings.
    pub reader: DeviceReader,
    /// Holds `dialects`, and the URLs in `sources.allow`.
    pub dialects: Dialects,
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

    /// Whether an object's path is one where pictures are.
    pub fn expects_picture(&self, target: &str) -> bool {
        let path = target.split_once('?').map_or(target, |(path, _)| path);
        is_source_path(path) || self.reader.is_picture_path(path)
    }

    /// A path and query as a visitor would send it, less what is not part of the object.
    pub fn object_target(&self, host: &str, target: &str) -> String {
        let rules = self.rules_for(host, target);
        if rules.transform && !is_source_path(target) {
            self.reader.without_parameters(&rules.target)
        } else {
            rules.target.into_owned()
        }
    }

    /// A dialect's URL, under the restrictions that hold for our own. Our parameters are taken out
    /// of its source, since an original that was stored under them would pass for their result.
    pub fn translate(&self, url: DialectUrl<'_>, host: &str) -> Result<Translation, Refusal> {
        let images = &self.reader.settings;
        let restrictions = Restrictions {
            needs_signature: images.signing.is_some(),
            allow: images.allow.as_ref(),
        };
        let mut translation = self.dialects.translate(url, host, restrictions)?;
        if translation.target.contains('?') {
            translation.target = self.object_target(host, &translation.target);
        }
        Ok(translation)
    }

    /// What to purge for a URL as visitors see it, or for a source's own. One with our parameters
    /// may also have been stored whole, if the origin needed them as its own.
    pub fn url_purges(&self, url: &str) -> Option<Vec<Purge>> {
        let TypedUrl { host, target, .. } = TypedUrl::parse(url)?;
        let name = host.as_deref().unwrap_or_default();
        let (source, may_be_on_site) = self.as_source(url);
        let translated = self.dialects.guess(host.as_deref(), &target);
        let behind = translated.and_then(|url| self.dialects.object_behind(url, name));
        let mut targets: Vec<String> =
            behind.iter().chain(&source).map(|target| self.object_target(name, target)).collect();
        if may_be_on_site {
            targets.push(self.object_target(name, &target));
            targets.push(self.rules_for(name, &target).target.into_owned());
        }
        targets.dedup();
        let purge = |target: String| Purge::Url {
            host: host.clone().filter(|_| !is_source_path(&target)),
            target,
        };
        Some(targets.into_iter().map(purge).collect())
    }

    pub fn prefix_purges(&self, url: &str) -> Option<Vec<Purge>> {
        let TypedUrl { host, target, .. } = TypedUrl::parse(url)?;
        let (source, may_be_on_site) = self.as_source(url);
        let on_site = may_be_on_site.then_some(Purge::Prefix { host, prefix: target });
        Some(
            on_site
                .into_iter()
                .chain(source.map(|prefix| Purge::Prefix { host: None, prefix }))
                .collect(),
        )
    }

    /// The path that a URL has as a source, if it is on a server that `sources.allow` names or in a
    /// bucket, and whether it could be the site's own URL as well.
    fn as_source(&self, url: &str) -> (Option<String>, bool) {
        match SourceUrl::parse(url) {
            Ok(url) if url.scheme == SourceScheme::S3 => (Some(url.object_path()), false),
            Ok(url) if self.dialects.names_server(&url) => (Some(url.object_path()), true),
            _ => (None, true),
        }
    }
}
