//! What one node says of itself in answer to a status survey.

use std::sync::atomic::Ordering::Relaxed;

use crate::admin::state::Admin;
use crate::model::ObjectId;
use crate::placement::NodeId;
use crate::proxy::Verdict;
use crate::telemetry::{Count, Counts};
use crate::wire::survey::{NodeStats, StatusReport};

/// How many objects the status page lists, and so the most that a report covers.
pub const MOST_WANTED: usize = 20;
/// Failures count as the node's problem, and not one visitor's, past this share of a minute's
/// requests.
const PROBLEM_SHARE: f64 = 0.05;

/// Builds this node's report, with what it holds of `objects`.
pub fn report(admin: &Admin, objects: &[ObjectId], history_of: NodeId) -> StatusReport {
    let (proxy, member) = (admin.proxy.load(), admin.cluster.itself());
    let (store, parents) = (&proxy.shared.store, admin.cluster.parent_members(None));
    let (usage, status) = (store.usage(), store.placer.inspect(|placer| placer.status()));
    let held = |&object: &ObjectId| {
        let stored = store.get_blocking(object)?;
        let key = &stored.object.key;
        Some((
            format!("{}://{}", if key.secure { "https" } else { "http" }, key.url.as_str()),
            proxy.explainer.kept(&stored),
        ))
    };
    let held = objects.iter().take(MOST_WANTED).map(held).collect();

    let history = admin.history.lock();
    let totals = admin.telemetry.totals(&proxy.upstream);
    let [minute, ten_minutes] = [60.0, 600.0].map(|seconds| history.lately(&totals, seconds));
    let named =
        |counts: Counts| counts.named().map(|(name, count)| (name.to_owned(), count)).collect();
    let has_disk = usage.disk_capacity > 0;
    let states = [
        (!admin.ready.load(Relaxed), "It is stopping"),
        (usage.disk_degraded, "Its disk cannot be written"),
    ];
    let problems =
        (states.into_iter().filter(|(holds, _)| *holds).map(|(_, problem)| problem.to_owned()))
            .chain(
                parents
                    .iter()
                    .filter(|parent| parent.is_down)
                    .map(|parent| format!("{} is down", parent.name)),
            )
            .chain(failures(&minute));
    let vitals = NodeStats {
        problems: problems.collect(),
        release: env!("CARGO_PKG_VERSION").to_owned(),
        uptime_seconds: totals.get(Count::Seconds) as u64,
        has_origin: proxy.upstream.parents().is_none(),
        has_disk,
        bytes: if has_disk { usage.disk } else { usage.memory },
        capacity_bytes: if has_disk { usage.disk_capacity } else { usage.memory_capacity },
        versions: usage.versions,
        price: status.price * 1e3,
        plan_age_seconds: status.plan_age.map(|age| age.as_secs_f64()),
        copies_made: status.copies.made,
        copies_used: status.copies.used,
        copies_wasted: status.copies.wasted,
        copies_saved_seconds: status.copies.saved_ms / 1e3,
        link_rtt_seconds: status.rtt.as_secs_f64(),
        last_minute: named(minute),
        last_ten_minutes: named(ten_minutes),
    };
    let history = (member.id == Some(history_of)).then(|| history.columns());
    StatusReport { member, parents, children: admin.cluster.child_members(), vitals, held, history }
}

/// Words each kind of failure that was frequent in the last minute.
fn failures(minute: &Counts) -> impl Iterator<Item = String> + use<> {
    let requests: f64 = Verdict::ALL.map(|verdict| minute.answered(verdict)).iter().sum();
    let failures = minute.get(Count::UpstreamFailures);
    let shares = [
        (
            failures,
            failures + minute.get(Count::UpstreamRequests),
            "of its requests upstream failed",
        ),
        (minute.answered(Verdict::Error), requests, "of its answers were errors"),
        (minute.get(Count::StandIns), requests, "of its answers were stand-ins"),
    ];
    let troubles = shares.into_iter().filter(|(bad, all, _)| *bad > PROBLEM_SHARE * all);
    troubles.map(|(bad, all, what)| format!("{:.0}% {what} in the last minute", 100.0 * bad / all))
}
