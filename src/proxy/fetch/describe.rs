//! Says which object an answer is of, and whether it may be stored (RFC 9111 sections 3 and 4.1).

use http::{HeaderMap, header};

use super::exchange::ReceivedHead;
use crate::device;
use crate::model::{Digest, Format, Kind};
use crate::proxy::request::RequestContext;
use crate::proxy::rules::{self, Rule};
use crate::semantics::{Exchange, Freshness, Selector, Unstorable, fields};
use crate::store::{Fields, Key, Object, Url};
use crate::upstream::coding;

/// The object, whose digest is still to be set, and why it may not be stored. A cookie that a rule
/// ignores is taken out of `head`.
pub fn describe(
    rules: &[Rule],
    request: &RequestContext,
    head: &mut ReceivedHead,
    kind: Kind,
) -> (Object, Option<Unstorable>) {
    let (mut freshness, mut unstorable) = judge(request, head, &head.headers, kind);
    if unstorable == Some(Unstorable::SetCookie)
        && rules::ignores_set_cookie(rules, &request.url.host, &request.url.target)
    {
        // An answer that cannot be stored even so, such as a login's, keeps its cookie.
        let mut headers = head.headers.clone();
        headers.remove(header::SET_COOKIE);
        if let (fresh, None) = judge(request, head, &headers, kind) {
            (freshness, unstorable, head.headers) = (fresh, None, headers);
        }
    }
    head.is_per_request = freshness.is_per_request();
    let (key, fields) = (key(request, head, kind), Fields::of(&head.headers));
    (
        Object {
            id: key.id(),
            key,
            status: head.status,
            fields,
            freshness,
            kind,
            digest: Digest::default(),
        },
        unstorable,
    )
}

fn judge(
    request: &RequestContext,
    head: &ReceivedHead,
    headers: &HeaderMap,
    kind: Kind,
) -> (Freshness, Option<Unstorable>) {
    let exchange = Exchange {
        status: head.status,
        headers,
        requested: head.requested,
        received: head.received,
        is_picture: kind != Kind::Plain,
        had_cookie: request.headers.contains_key(header::COOKIE),
    };
    match request
        .cache
        .forbids_storing()
        .map_or_else(|| Freshness::of(&exchange, request.cache.lifetimes), Err)
    {
        Ok(freshness) => (freshness, None),
        Err(why) => (Freshness::unstored(&exchange), Some(why)),
    }
}

/// The key has the fields that the origin names in `Vary`, less those that cannot have shaped the
/// answer, and with those that may have without its saying so.
fn key(request: &RequestContext, head: &ReceivedHead, kind: Kind) -> Key {
    let (url, mut names) = (&request.url, Selector::names(&head.headers));
    if request.picture.is_expected {
        names.retain(|name| !device::is_hint(name));
    }
    if kind != Kind::Plain && !coding::is_encoded(&head.headers) {
        names.retain(|name| name != header::ACCEPT_ENCODING);
    }
    // nginx by default compresses without saying `Vary`, so plain text that was fetched for a
    // client with no gzip must not become the answer for those that have it.
    if kind == Kind::Plain && coding::could_be_lighter(&request.headers, &head.headers) {
        names.push(header::ACCEPT_ENCODING);
    }
    names.extend((head.varies_by_host && !head.by_host).then_some(header::HOST));
    names.extend((head.varies_by_host || head.by_host).then_some(fields::FORWARDED_HOST));
    let site = if head.by_host { &url.host } else { "" };
    let is_for_drawing = match kind.original() {
        Some(original) => original.format == Format::Svg,
        None => request.may_draw(head.status, &head.headers),
    };
    let selector = Selector::of(names, &url.host, &request.headers);
    Key {
        url: Url::new(site, &url.target),
        secure: url.secure,
        selector: if is_for_drawing { selector.for_drawing() } else { selector },
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::proxy::testing::{request, store_with_page};

    fn described(rules: &str, lines: &str, varies_by_host: bool) -> (Object, Option<Unstorable>) {
        let request = request("/", "host: a.test\naccept-encoding: gzip");
        let mut head = ReceivedHead {
            status: http::StatusCode::OK,
            headers: fields::parse(lines),
            meta: None,
            advice: None,
            by_host: false,
            varies_by_host,
            is_per_request: false,
            epoch: store_with_page("etag: \"a\"").purge_epoch(),
            requested: request.now,
            received: request.now,
            sent: Instant::now(),
            first_byte: Duration::ZERO,
        };
        describe(
            &serde_json::from_str::<Vec<Rule>>(rules).unwrap(),
            &request,
            &mut head,
            Kind::Plain,
        )
    }

    #[test]
    fn an_answer_that_the_host_may_have_shaped_is_for_that_host_only() {
        let serves = |varies, host| {
            described("[]", "", varies).0.key.selector.matches(host, &HeaderMap::new())
        };
        assert!(serves(true, "a.test") && !serves(true, "b.test") && serves(false, "b.test"));
    }

    #[test]
    fn an_ignored_cookie_goes_only_if_the_answer_is_then_stored() {
        let outcome = |lines| {
            let (object, unstorable) = described(r#"[{"ignore_set_cookie": true}]"#, lines, false);
            (object.fields.to_map().contains_key(header::SET_COOKIE), unstorable)
        };
        assert_eq!(outcome("set-cookie: a=1\ncache-control: max-age=9"), (false, None));
        assert_eq!(outcome("set-cookie: a=1"), (true, Some(Unstorable::SetCookie)));
    }
}
