//! A running node: puts the modules together, listens, reloads and stops.
//!
//! `listener` accepts connections, and `protocol` finds out what each one speaks. HTTP/1.1 starts
//! on the `fast_path`, which answers hits by itself through `send`, and makes a `handover` of the
//! rest to hyper in `connection`. `http2` is hyper's throughout. From hyper, a request goes through
//! the tower `layers` to the proxy. All of them read and write through `client_io`, and below that
//! `tls_io`. `settings` is the whole config file, and `resources` what follows from it and from the
//! machine.

mod address;
mod client_io;
mod connection;
mod fast_path;
mod handover;
mod http2;
mod layers;
mod listener;
mod protocol;
mod resources;
mod send;
#[cfg(target_os = "linux")]
mod sendfile;
mod settings;
mod tls;
mod tls_io;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;
use prometheus::Registry;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use address::Listen;
pub use settings::Settings;

use self::connection::Frontend;
use self::listener::ConnectionLimit;
use self::resources::Resources;
use self::tls::Certificate;
use crate::admin::Admin;
use crate::cluster::Cluster;
use crate::placement::{Coordinator, NodeId, Placer};
use crate::planner::Planner;
use crate::proxy::{Proxy, Shared};
use crate::store::Store;
use crate::telemetry::Telemetry;
use crate::transcode::Transcoder;
use crate::upstream::{self, Upstream};
use crate::wire::ClusterKey;

const ADMIN_CONNECTIONS: usize = 64;
/// How long a node with a disk cache waits to hear of the purges that it missed, before it serves.
const CATCH_UP: Duration = Duration::from_millis(500);

pub struct Node {
    pub name: String,
    pub address: SocketAddr,
    pub tls_address: Option<SocketAddr>,
    pub admin_address: Option<SocketAddr>,
    /// What it started with, and what was last loaded.
    started_with: Settings,
    settings: Settings,
    admin: Arc<Admin>,
    planner: Arc<Planner>,
    upstream_metrics: upstream::Metrics,
    certificate: Option<Arc<Certificate>>,
    following: CancellationToken,
    connections: TaskTracker,
    /// Stops the public listeners first, and then all the rest.
    draining: CancellationToken,
    stop: CancellationToken,
}

impl Node {
    pub async fn start(settings: Settings) -> anyhow::Result<Self> {
        let plain = listener::bind(settings.listen, "listen")?;
        let secure = settings
            .tls
            .as_ref()
            .map(|tls| listener::bind(tls.listen, "tls.listen"))
            .transpose()?;
        let private = match settings.admin.listen {
            Some(listen) => Some(listener::bind(listen, "admin.listen")?),
            None => listener::bind(Listen::ADMIN, "admin.listen")
                .inspect_err(|error| tracing::warn!("{error:#}; going on without it"))
                .ok(),
        };
        let address = plain.local_addr()?;
        let name = settings.name.clone().unwrap_or_else(|| {
            format!("{}-{}", rustix::system::uname().nodename().to_string_lossy(), address.port())
        });

        let (id, registry, stop) =
            (NodeId(fastrand::u64(..)), Registry::new(), CancellationToken::new());
        let resources = Resources::of(&settings);
        let key = settings.cluster.secret.as_ref().map(ClusterKey::new);
        let upstream_metrics = upstream::Metrics::register(&registry)?;
        let upstream = Arc::new(
            Upstream::start(&settings.destinations(), key.clone(), upstream_metrics.clone())
                .await?,
        );
        let placer = |capacity| {
            Placer::new(
                id,
                capacity,
                &settings.placement,
                settings.link,
                settings.parents.is_empty(),
            )
        };
        let store = Store::open(
            &settings.cache,
            resources.buffers,
            resources.cache_files,
            placer,
            Coordinator::new(&settings.placement),
        )?;
        let cluster = Cluster::new(&name, id, key, store.clone(), &registry, stop.clone())?;
        let shared = Shared::new(
            &name,
            id,
            store,
            Transcoder::new(resources.transcode)?,
            cluster.roster.clone(),
            &registry,
        )?;
        let following = cluster.follow(&upstream);
        let proxy = Arc::new(ArcSwap::new(new_proxy(&settings, Arc::new(shared), upstream)));
        let planner = Arc::new(Planner::new(
            proxy.clone(),
            cluster.clone(),
            settings.placement.interval.0,
            &registry,
        )?);
        let admin_address = private.as_ref().map(TcpListener::local_addr).transpose()?;
        let admin = Admin::start(
            proxy,
            cluster,
            Telemetry::new(registry)?,
            settings.admin.token.clone(),
            admin_address,
        );

        let node = Self {
            name,
            address,
            tls_address: secure.as_ref().map(TcpListener::local_addr).transpose()?,
            admin_address,
            certificate: settings.tls.as_ref().map(Certificate::new).transpose()?,
            started_with: settings.clone(),
            settings,
            admin,
            planner,
            upstream_metrics,
            following,
            connections: TaskTracker::new(),
            draining: stop.child_token(),
            stop,
        };
        node.open(plain, secure, private, resources.connections).await?;
        Ok(node)
    }

    /// Applies what can change while running, and keeps the cache. Returns the settings that need a
    /// restart.
    pub async fn reload(&mut self, settings: Settings) -> anyhow::Result<Vec<&'static str>> {
        let was_top = self.started_with.parents.is_empty();
        anyhow::ensure!(
            settings.parents.is_empty() == was_top,
            "changing between `origin` and `parents` needs a restart"
        );
        let running = self.admin.proxy.load_full();
        let mut upstream = running.upstream.clone();
        // A CA file may have changed under the same name.
        if settings.destinations() != self.settings.destinations() || settings.upstream.ca.is_some()
        {
            upstream = Arc::new(
                Upstream::start(
                    &settings.destinations(),
                    upstream.key().cloned(),
                    self.upstream_metrics.clone(),
                )
                .await?,
            );
            self.following.cancel();
            self.following = self.admin.cluster.follow(&upstream);
        }
        self.admin.proxy.store(new_proxy(&settings, running.shared.clone(), upstream));
        self.admin.token.store(settings.admin.token.clone().map(Arc::new));
        self.certificate.iter().for_each(|certificate| certificate.reload(settings.tls.as_ref()));
        self.settings = settings;
        Ok(self.settings.needing_restart(&self.started_with))
    }

    /// Finishes the requests under way, within `shutdown.timeout`, and saves what should outlast
    /// the process.
    pub async fn stop(self) {
        self.admin.ready.store(false, Relaxed);
        tokio::time::sleep(self.settings.shutdown.delay.0).await;
        self.draining.cancel();
        self.connections.close();
        if tokio::time::timeout(self.settings.shutdown.timeout.0, self.connections.wait())
            .await
            .is_err()
        {
            tracing::warn!(
                connections = self.connections.len(),
                "closing connections that outlasted `shutdown.timeout`"
            );
        }
        self.stop.cancel();
        self.planner.save().await;
        let store = self.admin.proxy.load().shared.store.clone();
        tokio::task::spawn_blocking(move || store.flush()).await.ok();
    }

    async fn open(
        &self,
        plain: TcpListener,
        secure: Option<TcpListener>,
        private: Option<TcpListener>,
        connections: usize,
    ) -> anyhow::Result<()> {
        let (limits, telemetry) = (self.settings.limits, &self.admin.telemetry);
        if self.settings.cache.disk.is_some() {
            tokio::time::timeout(CATCH_UP, self.admin.cluster.caught_up()).await.ok();
        }
        self.admin.ready.store(true, Relaxed);
        let limit = ConnectionLimit::new(
            connections,
            Some((telemetry.connections.clone(), telemetry.refused_connections.clone())),
        );
        let acceptor = self.certificate.as_ref().map(Certificate::acceptor).transpose()?;
        for (listener, tls) in
            [(plain, None)].into_iter().chain(secure.map(|secure| (secure, acceptor)))
        {
            let frontend =
                Frontend { node: self.admin.clone(), limits, stop: self.draining.clone() };
            let tasks = self.connections.clone();
            let serve = move |stream, client, permit| {
                let frontend = frontend.clone();
                match tls.clone() {
                    Some(tls) => {
                        tasks.spawn(protocol::secure(frontend, tls, stream, client, permit))
                    }
                    None => tasks.spawn(protocol::plain(frontend, stream, client, permit)),
                };
            };
            self.connections.spawn(listener::accept(
                listener,
                limit.clone(),
                self.draining.clone(),
                serve,
            ));
        }
        if let Some(private) = private {
            let admin = self.admin.clone();
            let serve = move |stream, _, permit| {
                drop(tokio::spawn(connection::serve_admin(
                    admin.clone(),
                    stream,
                    limits.client_timeout.0,
                    permit,
                )))
            };
            tokio::spawn(listener::accept(
                private,
                ConnectionLimit::new(ADMIN_CONNECTIONS, None),
                self.stop.clone(),
                serve,
            ));
        }
        if let Some(certificate) = self.certificate.clone() {
            tokio::spawn(self.stop.clone().run_until_cancelled_owned(certificate.watch()));
        }
        let planner = self.planner.clone();
        tokio::spawn(
            self.draining.clone().run_until_cancelled_owned(async move { planner.run().await }),
        );
        Ok(())
    }
}

fn new_proxy(settings: &Settings, shared: Arc<Shared>, upstream: Arc<Upstream>) -> Arc<Proxy> {
    Arc::new(Proxy::new(settings.for_proxy(), shared, upstream))
}
