//! A node's whole configuration. Each section's type belongs to the module that uses it.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use super::address::Listen;
use super::tls::TlsSettings;
use crate::model::units::{ByteSize, Fault, Network, Secret, Span, ensure};
use crate::upstream::{Destinations, OriginSettings, ParentAddress, Route};
use crate::url::{DialectSettings, Dialects};
use crate::{device, placement, proxy, store, telemetry, upstream};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// In `Via`, `Cache-Status` and purge replies. The host's name and the port when absent.
    pub name: Option<String>,
    /// The public address. `8080` is on loopback, and `:8080` on every IPv4 and IPv6 address.
    pub listen: Listen,
    /// A second public listener, with TLS and HTTP/2.
    pub tls: Option<TlsSettings>,
    pub origin: Option<OriginSettings>,
    /// Other origins, by host or path.
    pub routes: Vec<Route>,
    /// Where misses go, on every node but the top one.
    pub parents: Vec<ParentAddress>,
    /// An origin to use while no parent is up.
    pub fallback: Option<OriginSettings>,
    pub upstream: upstream::UpstreamSettings,
    pub link: placement::LinkSettings,
    pub cluster: ClusterSettings,
    pub admin: AdminSettings,
    pub cache: store::CacheSettings,
    pub images: device::ImageSettings,
    pub devices: Vec<device::DeviceRule>,
    pub rules: Vec<proxy::Rule>,
    /// Other products' URLs to understand.
    pub dialects: Vec<DialectSettings>,
    pub sources: upstream::SourceSettings,
    pub placement: placement::PlacementSettings,
    /// Whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed.
    pub trusted_proxies: Vec<Network>,
    pub limits: Limits,
    pub shutdown: Shutdown,
    pub log: telemetry::LogSettings,
}

impl Settings {
    pub fn check(&self) -> Result<(), Fault> {
        let is_top = self.origin.is_some() || !self.routes.is_empty();
        ensure(
            is_top || !self.parents.is_empty(),
            "origin",
            "give either `origin`, for the top node, or `parents`",
        )?;
        ensure(
            !is_top || self.parents.is_empty(),
            "parents",
            "give either `origin` or `parents`, not both; see also `fallback`",
        )?;
        ensure(!is_top || self.fallback.is_none(), "fallback", "it is for a node with `parents`")?;
        let is_name =
            |name: &String| (1..=128).contains(&name.len()) && !name.contains(char::is_control);
        ensure(
            self.name.as_ref().is_none_or(is_name),
            "name",
            "it must be 1 to 128 bytes of printable text",
        )?;
        let clashes =
            |other: Option<Listen>| other.is_some_and(|other| other.clashes_with(self.listen));
        ensure(!clashes(self.admin.listen), "listen", "it is the public listener's address")
            .map_err(Fault::under("admin"))?;
        ensure(
            !clashes(self.tls.as_ref().map(|tls| tls.listen)),
            "listen",
            "it is the plain listener's address",
        )
        .map_err(Fault::under("tls"))?;

        self.origin.iter().try_for_each(OriginSettings::check).map_err(Fault::under("origin"))?;
        self.fallback
            .iter()
            .try_for_each(OriginSettings::check)
            .map_err(Fault::under("fallback"))?;
        each(&self.routes, Route::check).map_err(Fault::under("routes"))?;
        each(&self.devices, device::DeviceRule::check).map_err(Fault::under("devices"))?;
        each(&self.rules, proxy::Rule::check).map_err(Fault::under("rules"))?;
        self.sources.check().map_err(Fault::under("sources"))?;
        Dialects::check(&self.dialects(), &self.sources.patterns())
            .map_err(Fault::under("dialects"))?;
        self.upstream.check().map_err(Fault::under("upstream"))?;
        self.cache.check().map_err(Fault::under("cache"))?;
        self.images.check().map_err(Fault::under("images"))?;
        self.placement
            .check()
            .map_err(|(key, problem)| Fault::at(key)(problem))
            .map_err(Fault::under("placement"))?;
        self.limits.check().map_err(Fault::under("limits"))?;
        self.tls
            .iter()
            .try_for_each(|tls| super::tls::load(tls).map(drop))
            .map_err(|error| Fault::at("tls")(format!("{error:#}")))
    }

    /// Makes every path relative to `base`, the config file's folder.
    pub fn rebase(&mut self, base: &Path) {
        let routed = self.routes.iter_mut().map(|route| &mut route.origin);
        self.origin
            .iter_mut()
            .chain(&mut self.fallback)
            .chain(routed)
            .for_each(|origin| origin.rebase(base));
        let tls = self.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
        let paths = self
            .cache
            .disk
            .iter_mut()
            .map(|disk| &mut disk.path)
            .chain(&mut self.upstream.ca)
            .chain(tls);
        paths.for_each(|path| *path = base.join(&*path));
    }

    pub(super) fn destinations(&self) -> Destinations {
        let origin = self.origin.clone().or_else(|| self.fallback.clone());
        Destinations {
            parents: self.parents.clone(),
            routes: self.routes.clone(),
            origin,
            sources: self.sources.clone(),
            settings: self.upstream.clone(),
        }
    }

    /// What the request path reads.
    /// Each with the site's own presets.
    fn dialects(&self) -> Vec<DialectSettings> {
        let site_presets = || self.images.presets.clone();
        self.dialects
            .iter()
            .map(|it| DialectSettings { site_presets: site_presets(), ..it.clone() })
            .collect()
    }

    pub fn for_proxy(&self) -> proxy::ProxySettings {
        proxy::ProxySettings {
            reader: device::DeviceReader::new(self.images.clone(), self.devices.clone()),
            dialects: Dialects::new(&self.dialects(), self.sources.patterns()),
            cache: self.cache.clone(),
            rules: self.rules.clone(),
            trusted_proxies: self.trusted_proxies.iter().map(|network| network.0).collect(),
            loaded: std::time::SystemTime::now().into(),
        }
    }

    /// The settings that differ from `running` and that only a restart can change.
    pub(super) fn needing_restart(&self, running: &Self) -> Vec<&'static str> {
        let (images, were) = (&self.images, &running.images);
        let changes = [
            ("name", self.name != running.name),
            ("listen", self.listen != running.listen),
            (
                "tls.listen",
                self.tls.as_ref().map(|tls| tls.listen)
                    != running.tls.as_ref().map(|tls| tls.listen),
            ),
            ("admin.listen", self.admin.listen != running.admin.listen),
            ("cluster.secret", self.cluster != running.cluster),
            ("cache.memory", self.cache.memory != running.cache.memory),
            ("cache.disk", self.cache.disk != running.cache.disk),
            ("images.keep_copyright", images.keep_copyright != were.keep_copyright),
            ("images.max_pixels", images.max_pixels != were.max_pixels),
            ("images.max_frames", images.max_frames != were.max_frames),
            ("images.max_output_pixels", images.max_output_pixels != were.max_output_pixels),
            ("images.max_time", images.max_time != were.max_time),
            ("link", self.link != running.link),
            ("placement", self.placement != running.placement),
            ("limits", self.limits != running.limits),
            ("log.format", self.log.format != running.log.format),
        ];
        changes.into_iter().filter_map(|(key, has_changed)| has_changed.then_some(key)).collect()
    }
}

fn each<T>(items: &[T], check: impl Fn(&T) -> Result<(), Fault>) -> Result<(), Fault> {
    items.iter().enumerate().try_for_each(|(place, item)| check(item).map_err(Fault::under(place)))
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterSettings {
    /// The same on every node that is to cooperate.
    #[serde(deserialize_with = "unless_empty")]
    pub secret: Option<Secret>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AdminSettings {
    /// When absent, 127.0.0.1:9080 if that is free.
    pub listen: Option<Listen>,
    /// The bearer token for purges.
    #[serde(deserialize_with = "unless_empty")]
    pub token: Option<Secret>,
}

/// An empty secret is none, so that `${NAME:-}` can make one optional.
fn unless_empty<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Secret>, D::Error> {
    Ok(Option::<String>::deserialize(deserializer)?.and_then(|text| text.parse().ok()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub connections: u32,
    /// A request's line and fields together.
    pub header_size: ByteSize,
    pub url_size: ByteSize,
    /// For a client to send a request's head, to go on sending or reading, and to reuse an idle
    /// connection.
    pub client_timeout: Span,
    /// Buffers and pixels in flight. When absent, what the cgroup leaves beside the cache, up to 1
    /// GiB.
    pub in_flight: Option<ByteSize>,
    /// When absent, the CPUs that the process may use.
    pub transcode_threads: Option<u16>,
    pub transcode_queue: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            header_size: ByteSize::kib(64),
            url_size: ByteSize::kib(16),
            client_timeout: Span::seconds(30),
            in_flight: None,
            transcode_threads: None,
            transcode_queue: 256,
        }
    }
}

impl Limits {
    fn check(&self) -> Result<(), Fault> {
        ensure(self.connections > 0, "connections", "it must be above zero")?;
        ensure(
            (ByteSize::kib(8)..=ByteSize::kib(256)).contains(&self.header_size),
            "header_size",
            "it must be from 8KiB to 256KiB",
        )?;
        ensure(
            (ByteSize(256)..ByteSize::kib(64)).contains(&self.url_size),
            "url_size",
            "it must be at least 256B and under 64KiB",
        )?;
        ensure(!self.client_timeout.0.is_zero(), "client_timeout", "it must be above zero")?;
        ensure(
            self.in_flight.is_none_or(|size| size >= ByteSize::mib(16)),
            "in_flight",
            "it must be at least 16MiB",
        )?;
        ensure(
            matches!(self.transcode_threads, None | Some(1..=1024)),
            "transcode_threads",
            "it must be from 1 to 1024",
        )?;
        ensure(self.transcode_queue > 0, "transcode_queue", "it must be above zero")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Shutdown {
    /// How long to go on accepting after `/readyz` turns off, so that a load balancer can notice.
    pub delay: Span,
    /// How long requests under way then have to finish.
    pub timeout: Span,
}

impl Default for Shutdown {
    fn default() -> Self {
        Self { delay: Span::seconds(0), timeout: Span::seconds(20) }
    }
}
