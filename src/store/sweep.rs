//! Carries out a purge.
//!
//! Most objects can be judged from memory. Those whose heads are on disk, and whose sketches admit
//! the purge, are suspects: their files decide. Until then the purge stays on record, and a request
//! that recalls a suspect applies it first. So it holds from the start, however long the files take.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::contents::Contents;
use super::disk::Waiting;
use super::object::Url;
use super::packed::PackedHead;
use super::purge::{self, Sweep};
use super::recall::{self, Purpose};
use super::sketch::SketchedPurge;
use crate::model::{ObjectId, Purge, UrlHash};
use crate::semantics::Moment;

/// A purge reads suspects' files for this long before it answers, and the rest afterwards.
const READING_TIME: Duration = Duration::from_millis(500);
/// Past this many purges that have answered but still read files, a new one removes its suspects unread.
const MAX_SWEEPS: usize = 16;

/// Removes the objects that a purge covers, but for those that the origin gave after `until`, and
/// returns how many there were. Suspects that it has yet to read count too. `by_host` says that
/// objects are keyed by host.
pub fn purge(
    contents: &Arc<Contents>,
    purge: Purge,
    until: Option<Moment>,
    by_host: bool,
) -> usize {
    purge_within(contents, Sweep { purge, until }, by_host, READING_TIME)
}

pub fn purge_within(
    contents: &Arc<Contents>,
    sweep: Sweep,
    by_host: bool,
    time: Duration,
) -> usize {
    if let Purge::Url { host, target } = &sweep.purge
        && (host.is_some() || !by_host)
    {
        return purge_url(contents, host.as_deref().unwrap_or_default(), target, &sweep);
    }
    // Fills that start from now on see the purge, and each shard's lock waits out those that did
    // not.
    contents.change_purges(|purges| purges.begin(&sweep));
    let is_crowded = contents.shards.disk.as_ref().is_some_and(|disk| disk.sweeps() >= MAX_SWEEPS);
    let (mut count, mut suspects) = (0, Vec::new());
    for shard in contents.shards.each() {
        let (mut covered, sketched) = (Vec::new(), SketchedPurge::of(&sweep.purge));
        let objects = shard.all_expanded().map(|stored| &stored.object);
        covered.extend(objects.filter(|object| sweep.removes(object)).map(|object| object.id));
        for (id, head) in shard.all_packed().filter(|(_, head)| sweep.is_old(head.born())) {
            match (&head, &sweep.purge) {
                (PackedHead::Whole(object), _) => {
                    covered.extend(sweep.removes(object).then_some(id))
                }
                (_, Purge::Url { target, .. }) if id.url_hash() != UrlHash::of(target) => {}
                (PackedHead::OnDisk(summary), _) if !sketched.may_cover(&summary.sketch) => {}
                _ if is_crowded || purge::covers_everything(&sweep.purge) => covered.push(id),
                _ => suspects.push(id),
            }
        }
        drop(shard);
        count += covered.len();
        covered.into_iter().for_each(|id| remove(contents, id));
    }
    contents.change_purges(|purges| purges.record(sweep.purge.clone(), true));

    let started = Instant::now();
    while started.elapsed() < time
        && let Some(id) = suspects.pop()
    {
        count += usize::from(judge(contents, id));
    }
    count += suspects.len();
    finish_behind(contents, sweep, suspects);
    count
}

/// It is recorded under the URL's lock, so a fill either comes before it or sees it.
fn purge_url(contents: &Contents, host: &str, target: &str, sweep: &Sweep) -> usize {
    let hash = UrlHash::of(target);
    let (mut shard, mut count) = (contents.shards.lock(hash), 0);
    let named = (!host.is_empty()).then(|| Url::new(host, target));
    for url in named.iter().map(Url::as_str).chain([target]) {
        let expanded = contents.shards.index.variants(url);
        let expanded = expanded.iter().map(|it| (it.object.id, it.object.freshness.born));
        let packed = shard.packed_at(url, hash);
        let packed = packed.filter_map(|id| Some((id, shard.packed(id)?.head.born())));
        let old: Vec<_> = expanded.chain(packed).filter(|&(_, born)| sweep.is_old(born)).collect();
        count += old.len();
        old.into_iter().for_each(|(id, _)| shard.remove_object(id));
    }
    contents.change_purges(|purges| purges.record(sweep.purge.clone(), false));
    count
}

/// Reads the remaining suspects on a thread of its own. Meanwhile the purge is on disk too, so that
/// a node which stops applies it when it loads its index again.
fn finish_behind(contents: &Arc<Contents>, sweep: Sweep, suspects: Vec<ObjectId>) {
    let Some(disk) = contents.shards.disk.clone().filter(|_| !suspects.is_empty()) else {
        return contents.change_purges(|purges| purges.end(&sweep));
    };
    let pending = (sweep.purge.clone(), Moment::from(SystemTime::now()));
    disk.begin_sweep(pending.clone());
    let contents = contents.clone();
    let work = Arc::new(move || {
        suspects.iter().for_each(|&id| _ = judge(&contents, id));
        contents.change_purges(|purges| purges.end(&sweep));
        disk.end_sweep(pending.clone());
    });
    let shared = work.clone();
    if std::thread::Builder::new().name("purge".to_owned()).spawn(move || shared()).is_err() {
        work();
    }
}

/// Recalling an object applies the purges under way. Returns whether it is gone.
fn judge(contents: &Contents, id: ObjectId) -> bool {
    matches!(recall::object(contents, id, Purpose::Inspection, Waiting::Allowed), Ok(None))
}

fn remove(contents: &Contents, id: ObjectId) {
    contents.shards.lock(id.url_hash()).remove_object(id);
}
