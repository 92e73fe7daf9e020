//! The objects and requests of a run, and what each piece of work truly costs.

use std::collections::HashMap;
use std::time::Duration;

use crate::model::cost::{Codecs, Graph};
use crate::model::{
    Bounds, Digest, Format, Loss, ObjectId, Original, OutputFormat, Qualities, Recipe, Replica,
    Size, Version,
};

/// The truth about the traffic, of which a simulated node sees only what reaches it.
pub struct Workload {
    pub graph: Graph,
    pub items: Vec<CatalogueItem>,
    /// In order of time.
    pub requests: Vec<Request>,
    pub versions: Vec<Version>,
    indices: HashMap<Version, u32>,
    /// The share of all objects that it covers. A long log is sampled.
    pub sample: f64,
}

#[derive(Clone, Debug)]
pub struct CatalogueItem {
    /// `None` for what is not a picture.
    pub original: Option<Original>,
    pub bytes: u64,
    /// How much heavier its versions are than the graph says. Nodes have to find that out.
    pub size_ratio: f32,
    /// The versions whose true sizes a log or a scenario gave.
    pub known: Vec<(Version, u64)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub at: Duration,
    pub item: u32,
    /// An index into the workload's versions.
    pub version: u32,
    pub node: u16,
}

impl CatalogueItem {
    /// An ordinary still photo, with no alpha and no metadata.
    pub fn photo(bytes: u64, size: Size, format: Format) -> Self {
        let bytes = bytes.max(1);
        let (digest, frames) = (Digest(bytes), 1);
        let (alpha, graphic, ordinary, metadata) = (false, false, true, false);
        let original = Original {
            digest,
            bytes,
            format,
            size,
            frames,
            alpha,
            graphic,
            ordinary,
            metadata,
            wide: false,
        };
        Self { original: Some(original), bytes, size_ratio: 1.0, known: Vec::new() }
    }

    /// The version at a width, which never enlarges it, and in a format at its usual quality.
    pub fn version(&self, width: Option<u32>, format: Option<Format>) -> Version {
        self.fitted(Bounds { width, ..Bounds::default() }, format, None)
    }

    /// The version that fits `bounds`. A request that changes nothing gets the original.
    pub fn fitted(&self, bounds: Bounds, format: Option<Format>, quality: Option<u8>) -> Version {
        let Some(original) = self.original else { return Version::Original };
        let (size, format) =
            (bounds.layout(original.size).canvas, format.unwrap_or(original.format));
        if (size, format, quality) == (original.size, original.format, None) {
            return Version::Original;
        }
        // A node converts a picture whose own format is only ever read.
        let format = format.output().unwrap_or(OutputFormat::Jpeg);
        Version::Made(Recipe::whole(size, format, quality.unwrap_or(Qualities::USUAL.of(format))))
    }
}

impl Workload {
    pub fn new() -> Self {
        let (items, requests, versions) = (Vec::new(), Vec::new(), Vec::new());
        let graph = Graph::Pictures(Codecs::default());
        Self { graph, items, requests, versions, indices: HashMap::new(), sample: 1.0 }
    }

    /// Appends a request. Each distinct version is stored once, to keep requests small.
    pub fn request(&mut self, at: Duration, item: usize, version: Version, node: usize) {
        let version = *self.indices.entry(version).or_insert_with(|| {
            self.versions.push(version);
            self.versions.len() as u32 - 1
        });
        self.requests.push(Request { at, item: item as u32, version, node: node as u16 });
    }

    /// Sets each item's size ratio from the sizes that are known of it.
    pub fn weigh(&mut self) {
        for item in &mut self.items {
            let made = item.known.iter().filter(|(version, _)| matches!(version, Version::Made(_)));
            if let (Some(original), Some((version, bytes))) =
                (&item.original, made.max_by_key(|(_, bytes)| bytes))
            {
                item.size_ratio = *bytes as f32 / self.graph.bytes(original, version);
            }
        }
    }

    pub fn catalogue_bytes(&self) -> f64 {
        self.items.iter().map(|item| item.bytes as f64).sum()
    }

    /// A version's true size: as the log gave it, or else as the graph has it for this item.
    pub fn bytes(&self, item: u32, version: Version) -> u64 {
        let item = &self.items[item as usize];
        match (&item.original, item.known.iter().find(|(known, _)| *known == version)) {
            (_, Some(&(_, bytes))) => bytes,
            (Some(original), _) if version != Version::Original => {
                ((self.graph.bytes(original, &version) * item.size_ratio) as u64).max(1)
            }
            _ => item.bytes,
        }
    }

    /// What the origin sends toward `version`: that version, if it has it, or else the original.
    pub fn at_origin(&self, item: u32, version: Version) -> Replica {
        let version = if self.graph.origin_has(&version) { version } else { Version::Original };
        Replica { version, bytes: self.bytes(item, version), loss: Loss::NONE }
    }

    /// `to`, made from `from` if it can be, and the milliseconds that takes.
    pub fn make(&self, item: u32, from: &Replica, to: Version) -> Option<(Replica, f32)> {
        if from.version == to {
            return Some((*from, 0.0));
        }
        let original = self.items[item as usize].original.as_ref()?;
        let (time, loss) = self.graph.transcode(original, &from.version, from.loss, &to)?;
        Some((Replica { version: to, bytes: self.bytes(item, to), loss }, time))
    }
}

/// An item's id is its index, so that the placer's decisions can be mapped back.
pub fn object_id(item: u32) -> ObjectId {
    let mut id = [0; 12];
    id[..4].copy_from_slice(&item.to_le_bytes());
    ObjectId(id)
}

pub fn item_of(ObjectId([a, b, c, d, ..]): ObjectId) -> u32 {
    u32::from_le_bytes([a, b, c, d])
}
