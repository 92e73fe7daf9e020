//! A photo, its versions, and a node to keep them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crate::model::{
    Digest, Format, Loss, ObjectId, Original, OutputFormat, Recipe, Replica, Size, Version,
};
use crate::placement::{Coordinator, LinkSettings, Move, NodeId, PlacementSettings, Placer};

pub const PHOTO: Original = Original {
    digest: Digest(1),
    bytes: 2_000_000,
    format: Format::Jpeg,
    size: Size::new(3840, 2560),
    frames: 1,
    alpha: false,
    graphic: false,
    ordinary: true,
    metadata: false,
    wide: false,
};

pub fn id(number: u32) -> ObjectId {
    let mut id = [0; 12];
    id[8..].copy_from_slice(&number.to_be_bytes());
    ObjectId(id)
}

pub fn replica(width: u32, format: OutputFormat, bytes: u64) -> Replica {
    let quality = crate::model::Qualities::USUAL.of(format);
    let version = Version::Made(Recipe::whole(Size::new(width, width * 2 / 3), format, quality));
    Replica { version, bytes, loss: Loss::NONE }
}

/// A placer, and a store that obeys it.
pub struct TestNode {
    pub placer: Placer,
    pub coordinator: Coordinator,
    pub store: HashMap<(ObjectId, Version), u64>,
    pub now: Duration,
}

impl TestNode {
    pub fn new(capacity: u64, is_top: bool) -> Self {
        let placer = Placer::new(
            NodeId(1),
            capacity,
            &PlacementSettings::default(),
            LinkSettings::default(),
            is_top,
        );
        let coordinator = Coordinator::new(&PlacementSettings::default());
        Self { placer, coordinator, store: HashMap::new(), now: Duration::ZERO }
    }

    pub fn want(&mut self, object: u32, wanted: Replica) {
        self.now += Duration::from_millis(10);
        self.placer.describe(id(object), Some(&PHOTO), Some(&Arc::from("/photo.jpg")), self.now);
        self.placer.count(id(object), wanted.version, 1, None, self.now);
    }

    pub fn request(&mut self, object: u32, wanted: Replica) {
        self.want(object, wanted);
        if !self.holds(object, wanted) {
            self.offer(id(object), wanted);
        }
    }

    pub fn offer(&mut self, object: ObjectId, replica: Replica) {
        let decision = self.placer.offer(object, replica, None, None, self.now);
        decision.evict.iter().for_each(|key| assert!(self.store.remove(key).is_some()));
        self.store.extend(decision.keep.then_some(((object, replica.version), replica.bytes)));
    }

    pub fn holds(&self, object: u32, replica: Replica) -> bool {
        self.store.contains_key(&(id(object), replica.version))
    }

    pub fn plan(&mut self) -> Option<Move> {
        self.now += Duration::from_secs(1);
        let lock = &mut (&mut self.placer, self.now);
        let solved = self.coordinator.snapshot(lock).unwrap().solve();
        self.coordinator.adopt(lock, &solved.plan);
        self.placer.next_move(self.now)
    }
}
