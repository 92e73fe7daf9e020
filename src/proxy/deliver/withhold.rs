//! Keeps from a visitor what a crop, a blur or a watermark is there to hide.
//!
//! Every way in which a request falls back on the original ends in a reply, so each reply is judged
//! here, whatever led to it. A child is sent anything, since it judges for its own visitors.

use http::{HeaderMap, StatusCode};

use crate::device::Query;
use crate::model::{Kind, Unfit};
use crate::proxy::error::ProxyError;
use crate::proxy::reply::Reply;
use crate::proxy::request::RequestContext;
use crate::semantics::fields;
use crate::wire::Role;

/// Fails if the request takes nothing but its very version, and the reply is some other picture.
pub fn check(request: &RequestContext, reply: &Reply) -> Result<(), ProxyError> {
    let wanted = &request.picture.wanted;
    if request.sender.child.is_some() || !wanted.takes_no_other() {
        return Ok(());
    }
    let (is_safe, unfit, role) = match reply {
        Reply::Version(selected) => {
            let (object, version) = (&selected.object, selected.version.version);
            let unfit = selected.untransformed.as_ref().map(|it| it.reason);
            match &object.kind {
                Kind::Picture(original) => {
                    let is_wanted = wanted.acceptable(original).contains(&version)
                        || wanted.choose(original).or_original == Some(version);
                    (is_wanted, unfit, selected.role)
                }
                Kind::Unfit(unfit) => (false, Some(*unfit), selected.role),
                Kind::Plain => (
                    shows_nothing(request, object.status, &object.fields.to_map()),
                    None,
                    selected.role,
                ),
            }
        }
        Reply::Stream(stream) | Reply::Passed(stream) => {
            let head = &stream.head;
            let is_safe = head.meta.kind == Kind::Plain
                && shows_nothing(request, head.upstream.status, &head.headers);
            (is_safe, head.untransformed.as_ref().map(|it| it.reason), head.meta.role)
        }
    };
    if is_safe { Ok(()) } else { Err(error(request, unfit, role)) }
}

/// Whether an answer that is no picture of ours can show none, nor lead to one.
fn shows_nothing(request: &RequestContext, status: StatusCode, headers: &HeaderMap) -> bool {
    // A page or a redirect may yet show that the query was the site's own.
    let may_be_the_sites = request.picture.query == Query::Taken
        && (status.is_redirection() || fields::is_document(headers));
    let is_followed = request.picture.dialect.is_some() && status.is_redirection();
    may_be_the_sites || is_followed || status.is_client_error() || status.is_server_error()
}

fn error(request: &RequestContext, unfit: Option<Unfit>, role: Role) -> ProxyError {
    match role {
        Role::StandIn => ProxyError::Busy,
        _ if request.picture.wanted.describes() => ProxyError::Undescribed(unfit),
        _ => ProxyError::Withheld(unfit),
    }
}
