//! `rendition demo`: a chain of three on loopback, and a gallery that shows what each device gets.

mod gallery;

use std::fs;

use anyhow::Context;

use super::serve::{self, StopSignals};
use crate::model::units::{ByteSize, Span};
use crate::server::{Listen, Node, Settings};
use crate::telemetry::{self, Level, Logging};
use crate::transcode;
use crate::upstream::{Location, Route};

/// The gallery comes through the chain like any page, beside whatever the origin has.
const GALLERY: &str = "/_gallery";

#[derive(clap::Args)]
pub struct Args {
    /// A site or a folder of your own, in place of the generated pictures
    #[arg(long, value_name = "URL|DIR")]
    origin: Option<Location>,
    /// The edge's address [default: 127.0.0.1:8080, or any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let _logging = Logging::start(telemetry::Settings { level: Level::Warn, ..Default::default() });
    let scratch =
        tempfile::Builder::new().prefix("rendition-demo-").tempdir().context("cannot make a temporary folder")?;
    let origin = args.origin.clone().unwrap_or_else(|| Location::Folder(scratch.path().to_owned()));
    let mut shield = serve::of_origin(Some(origin.clone()))?;
    if args.origin.is_none() {
        transcode::samples().into_iter().try_for_each(|(name, bytes)| fs::write(scratch.path().join(name), bytes))?;
    }
    let pages = Location::Folder(scratch.path().to_owned()).into();
    shield.routes.push(Route { hosts: None, prefix: GALLERY.to_owned(), strip_prefix: true, origin: pages });
    shield.cluster.secret = format!("{:032x}", fastrand::u128(..)).parse().ok();
    shield.placement.interval = Span::seconds(2);
    shield.cache.memory = ByteSize::mib(64);
    shield.shutdown.timeout = Span::seconds(1);
    (shield.listen, shield.admin.listen) = (Listen::loopback(0), Some(Listen::loopback(0)));

    super::block_on(async {
        let mut stop = StopSignals::new()?;
        let below = |name: &str, parent: &Node| {
            let parents = vec![format!("http://{}", parent.address).parse().map_err(anyhow::Error::msg)?];
            anyhow::Ok(Settings {
                name: Some(name.to_owned()),
                parents,
                origin: None,
                routes: Vec::new(),
                ..shield.clone()
            })
        };
        let top = Node::start(Settings { name: Some("shield".to_owned()), ..shield.clone() }).await?;
        let regional = Node::start(below("regional", &top)?).await?;
        let mut edge =
            Settings { listen: args.listen.unwrap_or_else(|| if_free(Listen::default())), ..below("edge", &regional)? };
        edge.admin.listen = Some(if_free(Listen::ADMIN));
        let nodes = [Node::start(edge).await?, regional, top];

        fs::write(scratch.path().join("index.html"), gallery::page(&origin, &nodes))?;
        let path = if args.origin.is_some() { GALLERY } else { "" };
        println!(
            "A chain of three is running: edge, regional and shield. Open this, and press Ctrl-C to stop:\n\n    http://{}{path}/\n",
            nodes[0].address
        );
        stop.next().await;
        futures_util::future::join_all(nodes.map(Node::stop)).await;
        Ok(())
    })
}

fn if_free(listen: Listen) -> Listen {
    if std::net::TcpListener::bind(listen.0).is_ok() { listen } else { Listen::loopback(0) }
}
