//! The problems that the benchmark solves.

use fastrand::Rng;

use crate::model::{self, Digest, Format, Loss, Original, OutputFormat, Qualities, Recipe, Size};
use crate::solver::{
    CacheNode, DemandRate, MediaObject, MediaVersion, PlacementProblem, TranscodeEdge, Uplink,
};

const WIDTHS: [u32; 5] = [320, 640, 960, 1280, 1920];
/// Each format's share of requests, its bytes for a megapixel, and its milliseconds to encode and
/// decode one.
const FORMATS: [(OutputFormat, f64, f64, f64, f64); 3] = [
    (OutputFormat::Avif, 0.75, 85e3, 70.0, 14.0),
    (OutputFormat::Webp, 0.2, 115e3, 60.0, 10.0),
    (OutputFormat::Jpeg, 0.05, 160e3, 8.0, 5.0),
];
/// From the top down: milliseconds and Mbit/s.
const LINKS: [(f64, f64); 3] = [(80.0, 100.0), (30.0, 200.0), (10.0, 400.0)];

/// Originals of about 2 MB with Zipf 0.8 popularity, each asked for in five widths and three
/// formats and leaning to widths of its own. Three tiers of `fan_out` children each, every node
/// with `share` of the originals' bytes. Rates add up to 1, so a cost is the mean milliseconds of a
/// request.
pub fn modern(images: usize, fan_out: usize, share: f64) -> PlacementProblem {
    let rng = &mut Rng::with_seed(1);
    let (mut nodes, mut tier) = (Vec::new(), vec![None]);
    let mut edges = Vec::new();
    for (latency, megabits) in LINKS {
        let link = Uplink { latency, per_byte: 8e-3 / megabits };
        let first = nodes.len();
        nodes.extend(
            tier.iter().map(|&parent| CacheNode::new(parent, share * 2e6 * images as f64, link)),
        );
        edges = (first..nodes.len()).collect();
        tier = edges.iter().flat_map(|&node| vec![Some(node); fan_out]).collect();
    }
    let popularity = |rank: usize| ((rank + 1) as f64).powf(-0.8);
    let total: f64 = (0..images).map(popularity).sum();
    let graph = graph();
    PlacementProblem {
        nodes,
        objects: (0..images)
            .map(|rank| image(rng, &graph, &edges, popularity(rank) / total))
            .collect(),
    }
}

/// The path-placement paper's setting: equal links and sizes, a line of versions, all at the
/// origin, a slot a node.
pub fn line(
    nodes: usize,
    versions: usize,
    link: f64,
    transcode: f64,
    mut rate: impl FnMut() -> f64,
) -> PlacementProblem {
    let demand = (0..nodes * versions).map(|at| DemandRate {
        node: at / versions,
        version: at % versions,
        rate: rate(),
    });
    let object = MediaObject {
        versions: vec![MediaVersion { size: 1.0, at_origin: true }; versions],
        edges: (1..versions)
            .map(|to| TranscodeEdge { from: to - 1, to, cost: transcode })
            .collect(),
        composes: true,
        demand: demand.collect(),
        ..MediaObject::default()
    };
    let node =
        |at: usize| CacheNode::new(at.checked_sub(1), 1.0, Uplink { latency: link, per_byte: 0.0 });
    PlacementProblem { nodes: (0..nodes).map(node).collect(), objects: vec![object] }
}

fn megapixels(width: u32) -> f64 {
    f64::from(width * width) / 1.5e6
}

/// The original is version 0, and the rest follow by width and then format. Edges are the product's
/// own.
fn graph() -> Vec<TranscodeEdge> {
    let size = |width: u32| Size { width, height: width * 2 / 3 };
    let original = Original {
        digest: Digest(0),
        bytes: 2_000_000,
        format: Format::Jpeg,
        size: size(4000),
        frames: 1,
        alpha: false,
        graphic: false,
        ordinary: true,
        metadata: false,
        wide: false,
    };
    let made: Vec<_> =
        WIDTHS.iter().flat_map(|&width| FORMATS.map(|format| (width, format))).collect();
    let version = |width, format| {
        model::Version::Made(Recipe::whole(size(width), format, Qualities::USUAL.of(format)))
    };
    let mut edges = Vec::new();
    for (to, &(width, (format, _, _, encode, _))) in (1..).zip(&made) {
        edges.push(TranscodeEdge { from: 0, to, cost: 20.0 + megapixels(width) * (5.0 + encode) });
        for (from, &(source_width, (source, _, _, _, decode))) in (1..).zip(&made) {
            if model::derivation(
                &original,
                &version(source_width, source),
                Loss::NONE,
                &version(width, format),
            )
            .is_some()
            {
                edges.push(TranscodeEdge {
                    from,
                    to,
                    cost: megapixels(source_width) * decode + megapixels(width) * encode,
                });
            }
        }
    }
    edges
}

fn image(rng: &mut Rng, graph: &[TranscodeEdge], entrances: &[usize], rate: f64) -> MediaObject {
    let detail = 0.5 + rng.f64();
    let leaning = WIDTHS.map(|_| rng.f64().powi(3) + 0.01);
    let rate = rate / leaning.iter().sum::<f64>() / entrances.len() as f64;
    let mut object = MediaObject { edges: graph.to_vec(), ..MediaObject::default() };
    object.versions.reserve_exact(1 + WIDTHS.len() * FORMATS.len());
    object.demand.reserve_exact(WIDTHS.len() * FORMATS.len() * entrances.len());
    object.versions.push(MediaVersion { size: (2e6 * detail).round(), at_origin: true });
    for (width, leaning) in WIDTHS.into_iter().zip(leaning) {
        for (_, share, bytes, ..) in FORMATS {
            let version = object.versions.len();
            let size = (bytes * detail * megapixels(width).powf(0.85)).round();
            object.versions.push(MediaVersion { size, at_origin: false });
            object.demand.extend(entrances.iter().map(|&node| DemandRate {
                node,
                version,
                rate: rate * leaning * share,
            }));
        }
    }
    object
}
