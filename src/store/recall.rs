//! Brings packed objects back for the requests that need them.
//!
//! A head that is on disk is read with no lock held, and is used only if the catalogue still says
//! the same of the object afterwards.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::contents::Contents;
use super::disk::Waiting;
use super::idle;
use super::object::{Object, StoredObject};
use super::packed::{PackedHead, PackedObject};
use super::shard::Shard;
use crate::model::{ObjectId, UrlHash};

/// Each try but the last has found one of the object's files damaged, or lost a race.
const MAX_TRIES: usize = 80;
/// While expanded objects fill their share of memory, only one hit in this many expands its own.
/// Popular objects soon get in, and a long tail does not keep turning the others out.
const HITS_WHEN_FULL: u8 = 8;
const PACKING_STEPS: usize = 16;

/// What an object is recalled for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// It will be looked for again, so it is expanded.
    Use,
    Hit,
    /// It stays packed.
    Inspection,
}

/// A head could not be read without waiting for the disk.
pub struct WouldWait;

/// Every object at a URL, the newest first. `hash` is that of its path and query.
pub fn url(
    contents: &Contents,
    url: &str,
    hash: UrlHash,
    purpose: Purpose,
    waiting: Waiting,
) -> Result<Vec<StoredObject>, WouldWait> {
    let (shard, index) = (contents.shards.lock(hash), &contents.shards.index);
    let (packed, mut variants): (Vec<_>, _) =
        (shard.packed_at(url, hash).collect(), index.variants(url));
    if packed.is_empty() {
        index.set_partial(url, false);
        return Ok(variants);
    }
    drop(shard);
    // Each hit on a URL with several objects would otherwise read all their heads.
    let purpose = if packed.len() + variants.len() > 1 { Purpose::Use } else { purpose };
    for id in packed {
        let recalled = object(contents, id, purpose, waiting)?;
        variants.extend(recalled.filter(|stored| stored.object.key.url.as_str() == url));
    }
    variants.sort_by_key(|stored| std::cmp::Reverse(stored.object.freshness.received));
    Ok(variants)
}

/// Returns `None` if the object is not stored, or has just turned out to be damaged or purged.
pub fn object(
    contents: &Contents,
    id: ObjectId,
    purpose: Purpose,
    waiting: Waiting,
) -> Result<Option<StoredObject>, WouldWait> {
    let shards = &contents.shards;
    let mut shard = shards.lock(id.url_hash());
    for _ in 0..MAX_TRIES {
        let Some(packed) = shard.packed(id) else { return Ok(shard.expanded(id).cloned()) };
        let summary = match &packed.head {
            PackedHead::OnDisk(summary) => summary,
            PackedHead::Whole(head) => {
                let head = head.clone();
                return Ok(finish(contents, shard, packed, head, purpose));
            }
        };
        let (Some(disk), Some(carrier)) = (&shards.disk, packed.head_carrier()) else { break };
        drop(shard);
        let head = disk.read_head(id, carrier, waiting).filter(|it| summary.has_same_original(it));
        if head.is_none() && waiting == Waiting::Never {
            return Err(WouldWait);
        }
        shard = shards.lock(id.url_hash());
        let is_unchanged = |current: &PackedObject| {
            matches!(&current.head, PackedHead::OnDisk(its) if its == summary)
                && current.held.iter().any(|held| held.meta() == carrier.meta())
        };
        match (shard.packed(id).filter(is_unchanged), head) {
            (Some(current), Some(head)) => {
                return Ok(finish(contents, shard, current, Arc::new(head), purpose));
            }
            (Some(_), None) => {
                disk.report_damage(&std::io::ErrorKind::InvalidData.into());
                shard.remove_version(id, &carrier.version);
            }
            (None, _) => {}
        }
    }
    Ok(None)
}

/// Joins a packed object to its head, and releases the shard.
fn finish(
    contents: &Contents,
    mut shard: Shard<'_>,
    packed: PackedObject,
    head: Arc<Object>,
    purpose: Purpose,
) -> Option<StoredObject> {
    if contents.purges().awaits(&packed.head, &head) {
        shard.remove_object(packed.id);
        return None;
    }
    let expands = match purpose {
        Purpose::Use => true,
        Purpose::Hit => !shard.all.has_too_much_expanded() || fastrand::u8(..HITS_WHEN_FULL) == 0,
        Purpose::Inspection => false,
    };
    if !expands {
        packed.held.iter().for_each(|held| held.is_transient.store(true, Relaxed));
        return Some(packed.with_head(head));
    }
    let stored = shard.expand(head);
    drop(shard);
    idle::pack_idle(&contents.shards, PACKING_STEPS);
    stored
}
