//! Counts answers. Each thread counts by itself, and a scrape adds the counts up.

use std::time::Duration;

use prometheus::local::{LocalHistogram, LocalIntCounter};
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};

use super::{Count, Counts, register};
use crate::model::Unfit;
use crate::proxy::{Answer, Verdict};
use crate::semantics::fields;
use crate::store::Striped;

pub struct Requests {
    stripes: Striped<Stripe>,
    untransformed: IntCounterVec,
    stand_ins: IntCounter,
}

struct Stripe {
    by_verdict: [(LocalIntCounter, LocalHistogram); Verdict::ALL.len()],
    sent: LocalIntCounter,
    saved: LocalIntCounter,
    totals: Counts,
}

impl Requests {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let counter = |name, help| register(registry, IntCounter::new(name, help));
        let counters = |name, help, label| register(registry, IntCounterVec::new(Opts::new(name, help), &[label]));
        let requests = counters(
            "rendition_requests_total",
            "Requests from visitors and children, by how they were answered.",
            "result",
        )?;
        let seconds =
            HistogramOpts::new("rendition_request_duration_seconds", "Time until the head of the answer was ready.")
                .buckets(vec![0.0001, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0]);
        let seconds = register(registry, HistogramVec::new(seconds, &["result"]))?;
        let sent = counter("rendition_response_bytes_total", "Body bytes of answers whose length was known.")?;
        let saved = counter(
            "rendition_saved_bytes_total",
            "Bytes by which the pictures sent were lighter than their originals.",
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
            stripes: Striped::new(|| Stripe {
                by_verdict: Verdict::ALL.map(of_verdict),
                sent: sent.local(),
                saved: saved.local(),
                totals: Counts::default(),
            }),
            untransformed,
            stand_ins: counter(
                "rendition_stand_ins_total",
                "Answers that were another version than the one wanted, for lack of capacity.",
            )?,
        })
    }

    pub fn count(&self, Answer { response, outcome }: &Answer, has_body: bool, took: Duration) {
        let length = fields::content_length(response.headers()).filter(|_| has_body);
        let is_whole = length.is_some() && response.status() == http::StatusCode::OK;
        let original = outcome.picture.filter(|_| is_whole).map(|(original, _)| original.bytes);
        self.add(outcome.verdict, took, length.unwrap_or(0), original, !outcome.for_peer);
        if let Some(unfit) = outcome.unfit {
            self.untransformed.with_label_values(&[unfit.name()]).inc();
        }
        if outcome.stand_in {
            self.stand_ins.inc();
        }
    }

    /// `original` is the weight of the picture that was `sent` in its place.
    pub fn add(&self, verdict: Verdict, took: Duration, sent: u64, original: Option<u64>, for_visitor: bool) {
        let (mut stripe, original) = (self.stripes.own(), original.unwrap_or(sent));
        let (requests, seconds) = &stripe.by_verdict[verdict as usize];
        requests.inc();
        seconds.observe(took.as_secs_f64());
        stripe.sent.inc_by(sent);
        stripe.saved.inc_by(original.saturating_sub(sent));

        let totals = &mut stripe.totals;
        totals.0[verdict as usize] += 1.0;
        totals.add(Count::SentBytes, sent as f64);
        if for_visitor {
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
        }
    }
}
