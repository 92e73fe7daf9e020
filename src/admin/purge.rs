//! `POST /purge`, with one of `url`, `prefix` or `tag` in the query.

use http::{Response, StatusCode};
use serde_json::json;

use super::query::parameters;
use super::reply::{json_reply, text};
use super::state::Admin;
use crate::cluster::merge_receipts;
use crate::store::Purge;
use crate::upstream::Body;
use crate::wire::PurgeReceipt;

/// Purges this node and every node that it can reach, and replies with which ones those were.
pub async fn handle(admin: &Admin, query: &str) -> Response<Body> {
    let purges = match read_purge(admin, query) {
        Ok(purges) => purges,
        Err(problem) => return text(StatusCode::BAD_REQUEST, &problem),
    };
    let mut receipt = PurgeReceipt::default();
    for purge in &purges {
        merge_receipts(&mut receipt, admin.cluster.purge(purge.clone()).await);
    }
    let unreached: Vec<&str> = receipt.unreached.iter().map(|(_, name)| name.as_str()).collect();
    tracing::info!(purge = ?purges[0], ?unreached, "purged");
    let reached: Vec<_> = receipt
        .reached
        .iter()
        .map(|(_, node, objects)| json!({ "node": node, "objects": objects }))
        .collect();
    json_reply(&json!({ "reached": reached, "unreached": unreached }))
}

/// Reads what to purge from the query. A second parameter is refused, because it usually means that
/// an `&` in the URL was not encoded, and the wrong object would be purged.
fn read_purge(admin: &Admin, query: &str) -> Result<Vec<Purge>, String> {
    let usage = "give one of `url`, `prefix` or `tag`, with any `&` in its value written as %26";
    let [(name, value)] = parameters(query)?.try_into().map_err(|_| usage)?;
    let settings = &admin.proxy.load().settings;
    let no_url = || format!("`{name}` must start with http://, https:// or /");
    match name.as_str() {
        "url" => settings.url_purges(&value).ok_or_else(no_url),
        "prefix" => settings.prefix_purges(&value).ok_or_else(no_url),
        "tag" if value.trim().is_empty() => Err("`tag` is empty".to_owned()),
        "tag" => Ok(vec![Purge::Tag(value.trim().to_owned())]),
        _ => Err(usage.to_owned()),
    }
}
