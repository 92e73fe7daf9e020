//! The fields that a child adds when it asks for what a dialect's URL names.
//!
//! A parent that knows nothing of sources would take a source's path for one of the site's, and ask
//! the origin for it. So such a request says `only-if-cached`, and its real `Cache-Control` travels
//! in another field. Older nodes drop that field, so none of them can be made to pass one on.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::key::ClusterKey;
use crate::model::units::Secret;
use crate::semantics::fields;

static SOURCE: HeaderName = HeaderName::from_static("rendition-source");
static SIGNER: HeaderName = HeaderName::from_static("rendition-signer");

/// Marks a request as one for a source.
pub fn wrap_request(headers: &mut HeaderMap) {
    let directives: Vec<&[u8]> = fields::list(headers, header::CACHE_CONTROL).collect();
    // An empty field might be dropped on the way, so the value starts with its version.
    let value = [&[&b"2"[..]], &directives[..]].concat().join(&b", "[..]);
    headers.insert(&SOURCE, HeaderValue::try_from(value).unwrap_or(HeaderValue::from_static("2")));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("only-if-cached"));
}

/// Undoes [`wrap_request`]. Returns whether the request had been through that.
pub fn unwrap_request(headers: &mut HeaderMap) -> bool {
    let Some(value) = headers.get(&SOURCE).cloned() else { return false };
    headers.remove(header::CACHE_CONTROL);
    let directives = fields::split(value.as_bytes(), b',').skip(1);
    for directive in directives.filter_map(|directive| HeaderValue::from_bytes(directive).ok()) {
        fields::append(headers, header::CACHE_CONTROL, directive);
    }
    true
}

/// Proves that the sender holds each of its dialects' keys. It could then have signed any URL for
/// this object, so a parent with the same dialect loses nothing by believing it.
pub fn prove_keys<'a>(
    headers: &mut HeaderMap,
    target: &str,
    keys: impl Iterator<Item = &'a Secret>,
) {
    for key in keys {
        let proof = ClusterKey::new(key).prove(&[b"signer", target.as_bytes()]);
        fields::append(headers, SIGNER.clone(), fields::text(URL_SAFE_NO_PAD.encode(proof)));
    }
}

/// Whether a request proves one of these keys.
pub fn proves_key<'a>(
    headers: &HeaderMap,
    target: &str,
    mut keys: impl Iterator<Item = &'a Secret>,
) -> bool {
    keys.any(|key| {
        let (key, proofs) = (ClusterKey::new(key), fields::list(headers, &SIGNER).take(32));
        let mut proofs = proofs.filter_map(|proof| URL_SAFE_NO_PAD.decode(proof).ok());
        proofs.any(|proof| key.verify(&[b"signer", target.as_bytes()], &proof))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_requests_own_directives_come_back_unwrapped() {
        for (lines, sent) in
            [("", "2"), ("cache-control: no-cache, max-age=0", "2, no-cache, max-age=0")]
        {
            let mut headers = fields::parse(lines);
            wrap_request(&mut headers);
            assert_eq!(headers["rendition-source"], sent);
            assert_eq!(headers["cache-control"], "only-if-cached");
            assert!(unwrap_request(&mut headers));
            assert_eq!(headers.get("cache-control"), fields::parse(lines).get("cache-control"));
        }
    }
}
