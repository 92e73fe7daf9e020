//! The records of a table, each under its index and its object's id.
//!
//! A record is unpacked when it is used, and [`Records::pack_idle`] packs it again later. So the
//! code that decides sees only whole records, while a node with millions of objects keeps a few
//! thousand in that form. The simulator never packs any.

use std::cell::{OnceCell, RefCell};
use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use super::packed;
use super::record::ObjectRecord;
use crate::model::packing::Packer;
use crate::model::{ObjectId, PackedList};

/// The list grows a page at a time and has many small hash tables, so that no request has to wait
/// while all records are copied or rehashed.
const PAGE: usize = 1024;
const TABLES: usize = 256;

pub struct Records {
    pages: Vec<Vec<Entry>>,
    index: Vec<HashTable<u32>>,
    hasher: FixedState,
    packed: PackedList,
    /// The records that are unpacked, in the order in which that happened.
    unpacked: RefCell<VecDeque<u32>>,
}

/// What the table needs to know of a record without unpacking it.
#[derive(Clone, Copy, Default)]
pub struct Marks {
    /// The table's queues that it is in, a bit for each.
    pub queued: u8,
    pub is_ranked: bool,
}

struct Entry {
    id: ObjectId,
    marks: Marks,
    /// The record may differ from its packed form.
    is_changed: bool,
    record: OnceCell<Box<ObjectRecord>>,
}

impl Records {
    pub fn new(seed: u64) -> Self {
        Self {
            pages: Vec::new(),
            index: vec![HashTable::new(); TABLES],
            hasher: FixedState::with_seed(seed),
            packed: PackedList::default(),
            unpacked: RefCell::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.pages.last().map_or(0, |last| (self.pages.len() - 1) * PAGE + last.len())
    }

    pub fn find(&self, id: ObjectId) -> Option<usize> {
        let is_it = |&at: &u32| entry(&self.pages, at as usize).id == id;
        self.index[table_of(id)].find(self.hasher.hash_one(id), is_it).map(|&at| at as usize)
    }

    /// Adds a record, and returns its index.
    pub fn push(&mut self, record: ObjectRecord) -> usize {
        let (at, id, marks) = (self.len(), record.id, Marks::default());
        self.pages.resize_with(at / PAGE + 1, Vec::new);
        let record = Box::new(record).into();
        self.pages[at / PAGE].push(Entry { id, marks, is_changed: true, record });
        self.unpacked.get_mut().push_back(at as u32);
        self.add_to_index(id, at);
        at
    }

    /// Gives an index to another object. Its marks stay.
    pub fn replace(&mut self, at: usize, record: ObjectRecord) {
        let id = record.id;
        *self.get_mut(at) = record;
        let old = std::mem::replace(&mut self.entry_mut(at).id, id);
        let hash = self.hasher.hash_one(old);
        if let Ok(found) = self.index[table_of(old)].find_entry(hash, |&it| it as usize == at) {
            found.remove();
        }
        self.add_to_index(id, at);
    }

    pub fn get(&self, at: usize) -> &ObjectRecord {
        let entry = entry(&self.pages, at);
        entry.record.get_or_init(|| {
            self.unpacked.borrow_mut().push_back(at as u32);
            Box::new(packed::unpack(entry.id, self.packed.get(at)))
        })
    }

    pub fn get_mut(&mut self, at: usize) -> &mut ObjectRecord {
        self.get(at);
        let entry = self.entry_mut(at);
        entry.is_changed = true;
        entry.record.get_mut().expect("it has just been unpacked")
    }

    pub fn marks(&mut self, at: usize) -> &mut Marks {
        &mut self.entry_mut(at).marks
    }

    /// Packs up to `most` records, the longest unpacked first, and leaves at least `spared`.
    pub fn pack_idle(&mut self, spared: usize, most: usize) {
        for _ in 0..self.unpacked.get_mut().len().saturating_sub(spared).min(most) {
            let Some(at) = self.unpacked.get_mut().pop_front() else { break };
            let entry = self.entry_mut(at as usize);
            if let (Some(record), true) =
                (entry.record.take(), std::mem::take(&mut entry.is_changed))
            {
                let mut out = Packer::default();
                packed::pack(&record, &mut out);
                self.packed.set(at as usize, out.as_bytes());
            }
        }
    }

    fn add_to_index(&mut self, id: ObjectId, at: usize) {
        let rehash = |&at: &u32| self.hasher.hash_one(entry(&self.pages, at as usize).id);
        self.index[table_of(id)].insert_unique(self.hasher.hash_one(id), at as u32, rehash);
    }

    fn entry_mut(&mut self, at: usize) -> &mut Entry {
        &mut self.pages[at / PAGE][at % PAGE]
    }
}

fn entry(pages: &[Vec<Entry>], at: usize) -> &Entry {
    &pages[at / PAGE][at % PAGE]
}

/// The last byte of an id comes from a cryptographic hash, so it spreads objects evenly.
fn table_of(id: ObjectId) -> usize {
    usize::from(id.0[11]) % TABLES
}
