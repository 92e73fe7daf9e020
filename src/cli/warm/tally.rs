//! What came of the requests.

use std::fmt;

use http::{HeaderMap, StatusCode};

use crate::semantics::{Unstorable, fields};

/// Problems that are printed. The rest are only counted.
const MAX_SHOWN: u64 = 50;

pub enum Outcome {
    Held,
    Filled,
    Redirected,
    /// With the node's reason.
    Uncacheable(String),
    Busy,
    Failed(String),
}

impl Outcome {
    /// By the nearest node's member of `Cache-Status`.
    pub fn of(status: StatusCode, headers: &HeaderMap) -> Self {
        let member = fields::list(headers, "cache-status").last().map(String::from_utf8_lossy).unwrap_or_default();
        let has = |parameter: &str| member.split("; ").skip(1).any(|given| given == parameter);
        let detail = member.rsplit_once("; detail=").map(|(_, detail)| detail);
        match status.as_u16() {
            429 | 503 => Self::Busy,
            400.. => Self::Failed(format!("answered {status}")),
            _ if member.is_empty() => Self::Failed("the answer has no Cache-Status, so it is not a node's".to_owned()),
            300.. => Self::Redirected,
            _ if detail == Some("stand-in") => Self::Busy,
            _ if has("hit") && detail != Some("derived") || has("fwd-status=304") => Self::Held,
            _ => match detail.filter(|detail| Unstorable::ALL.map(Unstorable::name).contains(detail)) {
                Some(reason) => Self::Uncacheable(reason.to_owned()),
                None => Self::Filled,
            },
        }
    }
}

#[derive(Default)]
pub struct Tally {
    urls: u64,
    filled: u64,
    held: u64,
    redirected: u64,
    uncacheable: u64,
    failed: u64,
    problems: u64,
}

impl Tally {
    /// Counts one URL's outcomes, and gives what there is to say of them.
    pub fn add(&mut self, outcomes: &[Outcome]) -> Option<String> {
        let mut problem = None;
        for outcome in outcomes {
            let (count, said) = match outcome {
                Outcome::Held => (&mut self.held, None),
                Outcome::Filled => (&mut self.filled, None),
                Outcome::Redirected => (&mut self.redirected, None),
                Outcome::Uncacheable(reason) => (&mut self.uncacheable, Some(format!("not cacheable ({reason})"))),
                Outcome::Busy => (&mut self.failed, Some("the node or its origin stayed busy".to_owned())),
                Outcome::Failed(cause) => (&mut self.failed, Some(cause.clone())),
            };
            *count += 1;
            problem = said.or(problem);
        }
        self.urls += 1;
        self.problems += u64::from(problem.is_some());
        problem.filter(|_| self.problems <= MAX_SHOWN)
    }

    pub fn failed(&self) -> u64 {
        self.failed
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { urls, filled, held, redirected, uncacheable, failed, .. } = self;
        write!(
            f,
            "URLs: {urls}. Answers: {filled} fetched or made, {held} already cached, {redirected} redirected, \
             {uncacheable} not cacheable, {failed} failed."
        )
    }
}
