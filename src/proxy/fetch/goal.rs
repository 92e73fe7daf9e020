//! What a request goes upstream for. It changes as the request learns what the cache has.

use http::{HeaderMap, header};

use crate::model::{Kind, Unfit, Version, Wanted};
use crate::proxy::candidates::choose;
use crate::proxy::request::RequestContext;
use crate::semantics::{Moment, ResponseDirectives, Selector, conditional};
use crate::store::{Object, StoredObject};

#[derive(Clone)]
pub struct FetchGoal {
    /// What a parent is asked for. The origin has one answer for every version.
    pub(super) wanted: Wanted,
    /// This is to be revalidated, not fetched.
    pub(super) stale: Option<StoredObject>,
    /// The request shares no one's fetch.
    pub(super) is_alone: bool,
    /// The request's own conditions and range go upstream with it.
    pub(super) keeps_conditions: bool,
    /// What the URL is known to vary on, with this request's values.
    pub(super) selector: Selector,
}

impl FetchGoal {
    pub fn new(request: &RequestContext) -> Self {
        Self {
            wanted: request.picture.wanted,
            stale: None,
            is_alone: false,
            keeps_conditions: false,
            selector: Selector::default(),
        }
    }

    /// Forgets what the last look in the cache found.
    pub fn begin_round(&mut self, is_last: bool) {
        self.stale = None;
        self.is_alone |= is_last;
    }

    /// Asks for a version to derive from here, if the placer has named one.
    pub fn prefer(&mut self, source: Option<Version>) {
        if let Some(source) = source.filter(|_| self.wanted != Wanted::ORIGINAL) {
            self.wanted = Wanted::Exactly(source);
        }
    }

    /// What upstream sent was of no use. The original always is, so it is asked for if it is what
    /// was `lacking`, or if this has happened before.
    pub fn fall_back(&mut self, lacking: Option<Version>, is_repeated: bool) {
        if is_repeated || lacking == Some(Version::Original) {
            self.wanted = Wanted::ORIGINAL;
        }
    }

    /// A 304 is of use only if what is held can then answer. A picture that was passed on before
    /// the settings were `loaded` is fetched and judged again, since the limits or the release may
    /// have changed.
    pub fn revalidate(&mut self, request: &RequestContext, stale: &StoredObject, loaded: Moment) {
        let object = &stale.object;
        let was_passed_on = match object.kind {
            Kind::Unfit(unfit) => unfit != Unfit::Undecodable,
            Kind::Plain => {
                request.picture.is_expected
                    && !ResponseDirectives::read(&object.fields.to_map()).no_transform
            }
            Kind::Picture(_) => false,
        };
        let is_outdated = was_passed_on && object.freshness.received < loaded;
        let can_answer = !is_outdated && stale.can_give(&choose(request, stale).version);
        self.stale = (can_answer && !validators(request, object).is_empty()).then(|| stale.clone());
        self.is_alone |= object.freshness.is_per_request();
        self.selector = object.key.selector.clone();
    }
}

/// The conditions that ask upstream whether an object is still this visitor's answer.
pub fn validators(request: &RequestContext, object: &Object) -> HeaderMap {
    let could_differ = object.kind != Kind::Plain || request.headers.contains_key(header::COOKIE);
    conditional::validators(
        &object.fields.to_map(),
        object.freshness.is_per_request() && could_differ,
    )
}

/// A request's conditions and range go upstream where the answer `will_pass` without being stored
/// or transcoded, and where a child revalidates what this node does not hold.
pub fn keeps_conditions(request: &RequestContext, will_pass: bool) -> bool {
    let has_conditions =
        || conditional::CONDITIONS.iter().any(|name| request.headers.contains_key(name));
    let is_for_picture = request.picture.is_expected || request.picture.dialect.is_some();
    request.sender.child.is_some() && has_conditions() || will_pass && !is_for_picture
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proxy::testing::{request, store_with_page};

    #[test]
    fn a_date_never_confirms_for_a_visitor_with_a_cookie_what_was_never_fresh() {
        let is_conditional = |stored: &str, asked| {
            let store =
                store_with_page(&format!("last-modified: Sun, 06 Nov 1994 08:49:37 GMT\n{stored}"));
            let (request, stale) = (request("/", asked), store.variants(&"/".into()).remove(0));
            let mut goal = FetchGoal::new(&request);
            goal.revalidate(&request, &stale, Moment(0));
            goal.stale.is_some()
        };
        assert!(
            is_conditional("cache-control: no-cache", "")
                && is_conditional("cache-control: max-age=1", "cookie: a")
        );
        assert!(!is_conditional("cache-control: no-cache", "cookie: a"));
    }
}
