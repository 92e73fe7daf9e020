//! What a node with these settings would make of one URL, short of fetching anything.

use http::HeaderMap;

use crate::cli::warm::WarmUrl;
use crate::device::{Query, ReadOptions};
use crate::proxy::ProxySettings;
use crate::semantics::Moment;
use crate::url::{DialectKind, Dialects, Refusal};

pub enum UrlVerdict {
    /// It goes to the site as it is.
    NoPicture,
    /// With no `causes`, it is understood. With no `kind`, it is in our own form.
    Picture { kind: Option<DialectKind>, causes: Vec<String> },
}

/// A URL that has expired since it was logged is still one that is understood.
pub fn judge(settings: &ProxySettings, url: &WarmUrl) -> UrlVerdict {
    let (host, target) = (url.host_name(), url.target.as_str());
    let name = host.as_deref().unwrap_or_default();
    if let Some(url) = settings.dialects.guess(host.as_deref(), target) {
        let causes = settings.translate(url, name).err().map(causes).unwrap_or_default();
        return UrlVerdict::Picture { kind: Some(url.kind()), causes };
    }
    if let Some(kind) = Dialects::likely_kind(target) {
        let cause = "no entry in `dialects` takes it".to_owned();
        return UrlVerdict::Picture { kind: Some(kind), causes: vec![cause] };
    }
    if !settings.expects_picture(target) {
        return UrlVerdict::NoPicture;
    }
    let rules = settings.rules_for(name, target);
    let options =
        ReadOptions { quality: None, no_transform: false, keeps_query: false, now: Moment(0) };
    let causes = match settings.reader.read(&rules.target, &HeaderMap::new(), &options) {
        _ if !rules.transform => Vec::new(),
        Ok(reading) if reading.query == Query::Foreign => {
            vec!["the query is another product's, so it is left to the origin".to_owned()]
        }
        Ok(_) => Vec::new(),
        Err(refusal) => causes(refusal),
    };
    UrlVerdict::Picture { kind: None, causes }
}

fn causes(refusal: Refusal) -> Vec<String> {
    match refusal {
        Refusal::Lacking(names) => {
            names.iter().map(|name| format!("`{name}` is not supported")).collect()
        }
        refusal => vec![refusal.to_string()],
    }
}
