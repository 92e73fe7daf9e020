//! Counts answers. Each thread counts by itself, and a scrape adds the counts up.

use std::time::Duration;

use prometheus::local::{LocalHistogram, LocalIntCounter};
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};

use super::counts::{Count, Counts};
use super::register::register;
use crate::model::Unfit;
use crate::proxy::{ProxyResponse, Verdict};
use crate::store::Striped;

pub struct Requests {
    stripes: Striped<ThreadCounts>,
    untransformed: IntCounterVec,
    stand_ins: IntCounter,
    quick: IntCounter,
}

/// How a response went out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Served {
    Whole,
    HeadOnly,
    ByFastPath,
}

/// One thread's counts.
struct ThreadCounts {
    by_verdict: [(LocalIntCounter, LocalHistogram); Verdict::ALL.len()],
    sent: LocalIntCounter,
    saved: LocalIntCounter,
    fast_hits: LocalIntCounter,
    totals: Counts,
}

impl Requests {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let counter = |name, help| register(registry, IntCounter::new(name, help));
        let counters = |name, help, label| {
            register(registry, IntCounterVec::new(Opts::new(name, help), &[label]))
        };
        let requests = counters(
            "rendition_requests_total",
            "Requests from visitors and children, by how they were answered.",
            "result",
        )?;
        let seconds = HistogramOpts::new(
            "rendition_request_duration_seconds",
            "Time until the head of the answer was ready.",
        )
        .buckets(vec![0.0001, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0]);
        let seconds = register(registry, HistogramVec::new(seconds, &["result"]))?;
        let sent = counter(
            "rendition_response_bytes_total",
            "Body bytes of answers whose length was known.",
        )?;
        let saved = counter(
            "rendition_saved_bytes_total",
            "Bytes by which the pictures sent were lighter than their originals.",
        )?;
        let fast_hits = counter(
            "rendition_fast_path_hits_total",
            "Hits on HTTP/1.1 that were written without hyper.",
        )?;
        let untransformed = counters(
            "rendition_untransformed_total",
            "Pictures passed on as they came, or refused, by reason.",
            "reason",
        )?;
        for unfit in Unfit::ALL {
            untransformed.with_label_values(&[unfit.name()]);
        }
        let of_verdict = |verdict: Verdict| {
            (
                requests.with_label_values(&[verdict.name()]).local(),
                seconds.with_label_values(&[verdict.name()]).local(),
            )
        };
        Ok(Self {
            stripes: Striped::new(|| ThreadCounts {
                by_verdict: Verdict::ALL.map(of_verdict),
                sent: sent.local(),
                saved: saved.local(),
                fast_hits: fast_hits.local(),
                totals: Counts::default(),
            }),
            untransformed,
            quick: counter(
                "rendition_quick_answers_total",
                "Answers in a quicker format than the best, while transcodes queued.",
            )?,
            stand_ins: counter(
                "rendition_stand_ins_total",
                "Answers that were another version than the one wanted, for lack of capacity.",
            )?,
        })
    }

    pub fn count(&self, response: &ProxyResponse, served: Served, took: Duration) {
        let (outcome, verdict) = (&response.outcome, response.outcome.verdict);
        if let Some(unfit) = outcome.unfit() {
            self.untransformed.with_label_values(&[unfit.name()]).inc();
        }
        if outcome.quick {
            self.quick.inc();
        } else if outcome.stand_in {
            self.stand_ins.inc();
        }
        let length = response.length.filter(|_| served != Served::HeadOnly);
        let is_whole = length.is_some() && response.status == http::StatusCode::OK;
        let sent = length.unwrap_or(0);
        // What the visitor would have been sent without us.
        let original =
            outcome.picture.filter(|_| is_whole).map_or(sent, |(original, _)| original.bytes);

        let mut stripe = self.stripes.own();
        stripe.fast_hits.inc_by(u64::from(served == Served::ByFastPath));
        let (requests, seconds) = &stripe.by_verdict[verdict as usize];
        requests.inc();
        seconds.observe(took.as_secs_f64());
        stripe.sent.inc_by(sent);
        stripe.saved.inc_by(original.saturating_sub(sent));

        let totals = &mut stripe.totals;
        totals.0[verdict as usize] += 1.0;
        totals.add(Count::SentBytes, sent as f64);
        if !outcome.for_peer {
            totals.add(Count::VisitorRequests, 1.0);
            totals.add(Count::VisitorWaitSeconds, took.as_secs_f64());
            totals.add(Count::VisitorBytes, sent as f64);
            totals.add(Count::OriginalBytes, original as f64);
        }
    }

    pub fn totals(&self) -> Counts {
        let mut totals = Counts::default();
        totals.add(Count::StandIns, self.stand_ins.get() as f64);
        for stripe in self.stripes.each() {
            totals.0.iter_mut().zip(stripe.totals.0).for_each(|(total, count)| *total += count);
        }
        totals
    }

    pub fn flush(&self) {
        for stripe in self.stripes.each() {
            for (requests, seconds) in &stripe.by_verdict {
                requests.flush();
                seconds.flush();
            }
            stripe.sent.flush();
            stripe.saved.flush();
            stripe.fast_hits.flush();
        }
    }
}
