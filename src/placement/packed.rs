//! The form that a record has while nothing uses it. It loses nothing, so packing never changes a
//! decision.

use super::record::{ObjectRecord, Reason, VersionSlot};
use crate::model::ObjectId;
use crate::model::packing::{Packer, Unpacker, pack_fields, pack_variants};

pack_variants!(Reason {
    HadRoom,
    Outbid,
    Chosen,
    Planned,
    Restored,
    CopiedAhead,
    MadeAhead,
    Foreseen
});

pack_fields!(VersionSlot {
    version,
    bytes,
    loss,
    holders,
    count,
    worth,
    unsent,
    precounted,
    reliable,
    asked,
    offered,
    reason
});

/// Packs all but the id, which the table keeps.
pub fn pack(record: &ObjectRecord, out: &mut Packer) {
    out.put(&record.original);
    out.put(&record.locator);
    out.put_all(&record.slots);
    out.put_all(&record.branches);
    out.put(&record.stamp);
    out.put(&record.seen);
    out.put(&record.rank);
    out.put(&record.stale);
    out.put(&record.moved);
    out.put(&record.restate);
}

pub fn unpack(id: ObjectId, bytes: &[u8]) -> ObjectRecord {
    let mut input = Unpacker::new(bytes);
    ObjectRecord {
        id,
        original: input.take(),
        locator: input.take(),
        slots: input.take_all::<VersionSlot, _>(),
        branches: input.take_all::<(u8, f32), _>(),
        stamp: input.take(),
        seen: input.take(),
        rank: input.take(),
        stale: input.take(),
        moved: input.take(),
        restate: input.take(),
    }
}
