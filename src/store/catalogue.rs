//! One shard's packed objects, which can be found by id and by URL.

use bytes::Bytes;
use hashbrown::HashTable;

use super::packed::{PackedHead, PackedObject, UrlPrint, unpack_head};
use crate::model::packing::{Packer, Unpacker};
use crate::model::{ObjectId, PackedList, UrlHash};

#[derive(Default)]
pub struct Catalogue {
    objects: PackedList,
    /// The places in `objects` that have been given up. All others, up to their count, are in use.
    free_places: Vec<u32>,
    by_id: HashTable<u32>,
    by_url: HashTable<u32>,
    /// Without a disk, the objects' bodies.
    bodies: Vec<Bytes>,
    free_bodies: Vec<u32>,
}

impl Catalogue {
    /// A copy of an object, which stays.
    pub fn get(&self, id: ObjectId) -> Option<PackedObject> {
        let bytes = self.objects.get(self.place_of(id)? as usize);
        Some(PackedObject::unpack(bytes, |number| self.bodies[number as usize].clone()))
    }

    /// The objects at a URL, whose path and query have this hash.
    pub fn at_url(&self, url: UrlPrint, hash: UrlHash) -> impl Iterator<Item = ObjectId> {
        let keys = self.by_url.iter_hash(hash_url(url)).map(|&place| keys(&self.objects, place));
        keys.filter(move |&(id, its)| its == url && id.url_hash() == hash).map(|(id, _)| id)
    }

    pub fn heads(&self) -> impl Iterator<Item = (ObjectId, PackedHead)> {
        let places = 0..self.by_id.len() + self.free_places.len();
        let objects = places.map(|place| self.objects.get(place)).filter(|bytes| !bytes.is_empty());
        objects.map(|bytes| unpack_head(&mut Unpacker::new(bytes))).map(|(id, _, head)| (id, head))
    }

    /// Adds an object that is not here yet, and returns the length of its packed form.
    pub fn insert(&mut self, packed: &PackedObject) -> usize {
        let mut out = Packer::default();
        packed.pack(&mut out, |body| self.set_aside(body));
        let place = self.free_places.pop().unwrap_or(self.by_id.len() as u32);
        self.objects.set(place as usize, out.as_bytes());
        let keys = |&place: &u32| keys(&self.objects, place);
        self.by_id.insert_unique(hash_id(packed.id), place, |place| hash_id(keys(place).0));
        self.by_url.insert_unique(hash_url(packed.url), place, |place| hash_url(keys(place).1));
        out.as_bytes().len()
    }

    /// Returns the object, and the length that its packed form had.
    pub fn remove(&mut self, id: ObjectId) -> Option<(PackedObject, usize)> {
        let place = self.place_of(id)?;
        let bytes = self.objects.get(place as usize);
        let packed = PackedObject::unpack(bytes, |number| {
            self.free_bodies.push(number);
            std::mem::take(&mut self.bodies[number as usize])
        });
        let length = bytes.len();
        for (table, hash) in
            [(&mut self.by_id, hash_id(id)), (&mut self.by_url, hash_url(packed.url))]
        {
            if let Ok(found) = table.find_entry(hash, |&other| other == place) {
                found.remove();
            }
        }
        self.objects.set(place as usize, &[]);
        self.free_places.push(place);
        if self.by_id.is_empty() {
            *self = Self::default();
        }
        Some((packed, length))
    }

    fn place_of(&self, id: ObjectId) -> Option<u32> {
        self.by_id.find(hash_id(id), |&place| keys(&self.objects, place).0 == id).copied()
    }

    fn set_aside(&mut self, body: Bytes) -> u32 {
        if let Some(number) = self.free_bodies.pop() {
            self.bodies[number as usize] = body;
            return number;
        }
        if self.bodies.len() == self.bodies.capacity() {
            self.bodies.reserve_exact(self.bodies.len() / 8 + 4);
        }
        self.bodies.push(body);
        self.bodies.len() as u32 - 1
    }
}

fn keys(objects: &PackedList, place: u32) -> (ObjectId, UrlPrint) {
    let mut input = Unpacker::new(objects.get(place as usize));
    (ObjectId(input.take()), UrlPrint(input.take()))
}

/// All but an id's first four bytes come from a cryptographic hash.
fn hash_id(id: ObjectId) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| id.0[4 + at]))
}

/// The table uses a hash's highest bits as well as its lowest.
fn hash_url(url: UrlPrint) -> u64 {
    u64::from(u32::from_le_bytes(url.0)) * ((1 << 32) + 1)
}
