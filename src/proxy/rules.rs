//! The operator's `rules`, by host and path.

use std::borrow::Cow;

use http::{HeaderMap, HeaderValue, header};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::device::QualitySettings;
use crate::model::units::{Fault, Span};
use crate::semantics::{Lifetimes, fields};
use crate::store;
use crate::url::{Hosts, Patterns, is_source_path};

/// The seconds for which a source elsewhere is fresh, if neither it nor the operator says. It is
/// asked as a stranger, so its answer cannot be one visitor's.
const SOURCE_LIFETIME: u32 = 3600;

/// Every rule that matches applies. Where two set one thing, the earlier wins.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    hosts: Option<Hosts>,
    paths: Option<Patterns>,
    /// False sends every request upstream, and stores nothing.
    cache: Option<bool>,
    /// False leaves pictures, and their queries, as they are.
    transform: Option<bool>,
    ttl: Option<Span>,
    default_ttl: Option<Span>,
    quality: Option<QualitySettings>,
    /// Left out of the key, and so out of what the origin is asked.
    #[serde(default)]
    ignore_parameters: Patterns,
    /// Store an answer that sets a cookie, without the cookie.
    ignore_set_cookie: Option<bool>,
    /// Request fields that the origin names in `Vary`, but that do not change its answer.
    #[serde(default)]
    ignore_vary: Patterns,
}

impl Rule {
    pub fn check(&self) -> Result<(), Fault> {
        self.paths.iter().try_for_each(Patterns::check_paths).map_err(Fault::at("paths"))?;
        self.ignore_vary.check_field_names().map_err(Fault::at("ignore_vary"))?;
        self.quality.iter().try_for_each(QualitySettings::check).map_err(Fault::under("quality"))
    }

    /// Whether it makes what is stored depend on the host.
    pub fn splits_hosts(&self) -> bool {
        self.hosts.is_some()
            && (self.ttl.is_some()
                || self.default_ttl.is_some()
                || self.ignore_set_cookie.is_some()
                || !self.ignore_vary.is_empty())
    }

    fn applies(&self, host: &str, path: &str) -> bool {
        self.hosts.as_ref().is_none_or(|hosts| hosts.matches(host))
            && self.paths.as_ref().is_none_or(|paths| paths.matches_path(path))
    }
}

fn matching<'a>(rules: &'a [Rule], host: &str, target: &str) -> Vec<&'a Rule> {
    let path = target.split_once('?').map_or(target, |(path, _)| path);
    rules.iter().filter(|rule| rule.applies(host, path)).collect()
}

pub fn ignores_set_cookie(rules: &[Rule], host: &str, target: &str) -> bool {
    matching(rules, host, target).iter().find_map(|rule| rule.ignore_set_cookie).unwrap_or(false)
}

/// Takes the ignored fields out of an answer's `Vary`, so that the caches below ignore them too.
pub fn ignore_vary(rules: &[Rule], host: &str, target: &str, response: &mut HeaderMap) {
    let rules = matching(rules, host, target);
    let is_ignored = |name: &&[u8]| rules.iter().any(|rule| rule.ignore_vary.has_name(name));
    let (ignored, kept): (Vec<_>, Vec<_>) =
        fields::list(response, header::VARY).partition(is_ignored);
    if !ignored.is_empty() {
        match HeaderValue::try_from(kept.join(&b", "[..])) {
            Ok(kept) if !kept.is_empty() => response.insert(header::VARY, kept),
            _ => response.remove(header::VARY),
        };
    }
}

/// What the rules say of one request.
pub struct AppliedRules<'a> {
    pub cache: bool,
    pub transform: bool,
    pub lifetimes: Lifetimes,
    pub quality: Option<QualitySettings>,
    /// Without the parameters that are ignored.
    pub target: Cow<'a, str>,
}

pub fn apply<'a>(
    rules: &[Rule],
    cache: &store::CacheSettings,
    host: &str,
    target: &'a str,
) -> AppliedRules<'a> {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let rules = matching(rules, host, target);
    let seconds = |span: Span| span.0.as_secs().min(1 << 31) as u32;
    let is_source = is_source_path(target);
    let cached = rules.iter().find_map(|rule| rule.cache).unwrap_or(true);

    let is_ignored = |pair: &&str| {
        rules.iter().any(|rule| {
            rule.ignore_parameters.matches(pair.split_once('=').map_or(pair, |(name, _)| name))
        })
    };
    let target = if cached && !rules.is_empty() && query.split('&').any(|pair| is_ignored(&pair)) {
        let rest = query.split('&').filter(|pair| !is_ignored(pair)).collect::<Vec<_>>().join("&");
        if rest.is_empty() { Cow::Borrowed(path) } else { Cow::Owned(format!("{path}?{rest}")) }
    } else {
        Cow::Borrowed(target)
    };
    AppliedRules {
        cache: cached,
        transform: is_source || rules.iter().find_map(|rule| rule.transform).unwrap_or(true),
        lifetimes: Lifetimes {
            default: rules
                .iter()
                .find_map(|rule| rule.default_ttl)
                .or(cache.default_ttl)
                .map(seconds)
                .or(is_source.then_some(SOURCE_LIFETIME)),
            forced: rules.iter().find_map(|rule| rule.ttl).or(cache.ttl).map(seconds),
        },
        quality: rules.iter().find_map(|rule| rule.quality),
        target,
    }
}
