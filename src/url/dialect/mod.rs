//! Other products' URLs, turned into the same object and parameters as our own.
//!
//! Each dialect is a file or a folder with a `grammar`, which checks a URL's signature and reads the
//! rest of it into a `draft`. `values` and `boxed` have what several of them read alike. This file
//! does all that they have in common: it finds the dialect that a URL belongs to, and applies the
//! `settings`, `sources.allow` and what the site has `allowed` to the draft.

mod allowed;
mod boxed;
mod cloudflare;
mod draft;
mod grammar;
mod imgix;
mod imgproxy;
mod next;
mod settings;
mod thumbor;
mod values;

pub use settings::{DialectKind, DialectSettings};

use self::draft::Draft;
use self::grammar::{Grammar, Signature};
use super::native::Allow;
use super::refusal::Refusal;
use super::source::{Source, SourcePattern, SourceScheme, SourceUrl, is_source_path};
use crate::model::Format;
use crate::model::units::{Fault, Secret, ensure};

const GRAMMARS: &[(DialectKind, &Grammar)] = &[
    (DialectKind::Imgproxy, &imgproxy::GRAMMAR),
    (DialectKind::Thumbor, &thumbor::GRAMMAR),
    (DialectKind::Imagor, &thumbor::GRAMMAR),
    (DialectKind::Next, &next::GRAMMAR),
    (DialectKind::Cloudflare, &cloudflare::GRAMMAR),
    (DialectKind::Imgix, &imgix::GRAMMAR),
];

/// A node's dialects, and the sources that their URLs may name.
#[derive(Default)]
pub struct Dialects {
    /// The longest prefix comes first.
    list: Vec<Dialect>,
    allowed: Vec<SourcePattern>,
}

struct Dialect {
    settings: DialectSettings,
    grammar: &'static Grammar,
    /// Empty, or starts with a slash and does not end with one.
    prefix: String,
}

/// A URL that belongs to a dialect.
#[derive(Clone, Copy)]
pub struct DialectUrl<'a> {
    dialect: &'a Dialect,
    /// What follows the prefix.
    rest: &'a str,
}

/// What `images.signing` and `images.allow` ask of a URL that its dialect has not signed.
#[derive(Clone, Copy)]
pub struct Restrictions<'a> {
    pub needs_signature: bool,
    pub allow: Option<&'a Allow>,
}

/// A dialect's URL that may be answered.
#[derive(Clone, Debug)]
pub struct Translation {
    /// The object's path and query.
    pub target: String,
    /// The format that the source's name suggests.
    pub source_format: Option<Format>,
    pub asked: Draft,
    /// Only a signed URL can show this picture, so no larger version may stand in for it.
    pub hides_original: bool,
}

impl Dialects {
    pub fn new(settings: &[DialectSettings], allowed: Vec<SourcePattern>) -> Self {
        let mut list: Vec<Dialect> = settings.iter().map(Dialect::new).collect();
        list.sort_by_key(|it| {
            let takes_any_picture = it.settings.kind == DialectKind::Imgix && !it.stands_apart();
            (std::cmp::Reverse(it.prefix.len()), takes_any_picture)
        });
        Self { list, allowed }
    }

    /// A fault's path starts with the place of its entry in `settings`.
    pub fn check(settings: &[DialectSettings], allowed: &[SourcePattern]) -> Result<(), Fault> {
        let list: Vec<Dialect> = settings.iter().map(Dialect::new).collect();
        list.iter().enumerate().try_for_each(|(place, dialect)| {
            dialect.check(&list[..place], allowed).map_err(Fault::under(place))
        })
    }

    #[inline]
    pub fn find<'a>(&'a self, host: &str, target: &'a str) -> Option<DialectUrl<'a>> {
        self.list.iter().find_map(|dialect| {
            let url = dialect.strip_prefix(target)?;
            let is_its = match &dialect.settings.hosts {
                Some(hosts) => hosts.matches(host),
                None => url.is_marked(),
            };
            is_its.then_some(url)
        })
    }

    /// The same for a URL from a log or a command, which may lack its host.
    pub fn guess<'a>(&'a self, host: Option<&str>, target: &'a str) -> Option<DialectUrl<'a>> {
        let on_any_host = || {
            let urls = self.list.iter().filter_map(|dialect| dialect.strip_prefix(target));
            urls.into_iter().find(DialectUrl::is_marked).filter(|_| host.is_none())
        };
        self.find(host.unwrap_or_default(), target).or_else(on_any_host)
    }

    /// The dialect that a URL seems to be in, whatever the settings. Any picture's URL may be
    /// imgix's, so that is never the answer.
    pub fn likely_kind(target: &str) -> Option<DialectKind> {
        let below_first = target.get(1..).and_then(|rest| Some(&rest[rest.find('/')?..]));
        let is_its = |grammar: &Grammar| match grammar.default_prefix {
            "" => [Some(target), below_first].into_iter().flatten().any(grammar.recognises),
            prefix => target.strip_prefix(prefix).is_some_and(grammar.recognises),
        };
        let mut distinct = GRAMMARS.iter().filter(|(kind, _)| *kind != DialectKind::Imgix);
        distinct.find(|(_, grammar)| is_its(grammar)).map(|(kind, _)| *kind)
    }

    /// The keys of the dialects that take only signed URLs.
    pub fn signing_keys(&self) -> impl Iterator<Item = &Secret> {
        let signed = self.list.iter().filter(|dialect| dialect.settings.demands_signature());
        signed.filter_map(|dialect| dialect.settings.key.as_ref())
    }

    /// The signature is checked first, so that a stranger learns nothing else of a URL.
    pub fn translate(
        &self,
        url: DialectUrl<'_>,
        host: &str,
        restrictions: Restrictions<'_>,
    ) -> Result<Translation, Refusal> {
        let Dialect { settings, grammar, .. } = url.dialect;
        let signature = match settings.key {
            Some(_) => (grammar.verify)(url.rest, settings),
            None => Signature::Absent,
        };
        let allow = match signature {
            Signature::Right => None,
            Signature::Wrong => {
                return Err(Refusal::Signature("the signature does not match this URL"));
            }
            Signature::Absent if settings.demands_signature() || restrictions.needs_signature => {
                return Err(Refusal::Signature("this URL needs a signature"));
            }
            Signature::Absent => restrictions.allow,
        };
        let mut asked = Draft::default();
        (grammar.read)(url.rest, settings, &mut asked)?;
        let lacking = asked.take_lacking(&settings.ignore);
        if !lacking.is_empty() {
            return Err(Refusal::Lacking(lacking));
        }
        allow.map_or(Ok(()), |allow| allowed::check(&asked, allow))?;
        let target = self.locate(url, &std::mem::take(&mut asked.source), &asked, host)?;
        if let Some(file) = asked.watermark.take() {
            let path = self.locate(url, &file, &asked, host)?;
            asked.parameters.name_watermark(&path);
            asked.watermark = Some(path);
        }
        // imgix's URL for a picture on the site is that picture's own.
        let is_only_way = is_source_path(&target) || settings.kind == DialectKind::Imgix;
        let hides_original = settings.demands_signature() && is_only_way;
        Ok(Translation {
            source_format: values::format_in_name(&target),
            target,
            asked,
            hides_original,
        })
    }

    /// The object behind a URL that an operator gives, whatever is wrong with the rest of it.
    pub fn object_behind(&self, url: DialectUrl<'_>, host: &str) -> Option<String> {
        let mut draft = Draft::default();
        (url.dialect.grammar.read)(url.rest, &url.dialect.settings, &mut draft).ok();
        self.locate(url, &draft.source, &draft, host).ok()
    }

    /// The object's path for a source as `url` has it.
    fn locate(
        &self,
        url: DialectUrl<'_>,
        text: &str,
        draft: &Draft,
        host: &str,
    ) -> Result<String, Refusal> {
        let may_be_host = draft.may_lack_scheme && url.dialect.settings.base_url.is_none();
        let schemes =
            ["https", "http"].into_iter().filter(|_| may_be_host && !Source::is_absolute(text));
        let mut guesses =
            schemes.filter_map(|scheme| SourceUrl::parse(&format!("{scheme}://{text}")).ok());
        // A file's own name has a dot too, so a host must have a path after it.
        let listed = guesses.find(|guess| guess.target != "/" && self.allows(guess));
        self.object_path(
            listed.map_or_else(|| url.source(text), |it| Ok(Source::Elsewhere(it)))?,
            host,
        )
    }

    /// The path and query under which a source is cached, if it may be fetched for `host`.
    pub fn object_path(&self, source: Source, host: &str) -> Result<String, Refusal> {
        match source {
            Source::OnSite(target) => Ok(target),
            Source::Elsewhere(url) if !self.allows(&url) => {
                Err(Refusal::Unlisted(format!("{}://{}", url.scheme.name(), url.authority())))
            }
            // Fetching it would only bring the request back here.
            Source::Elsewhere(url) if url.scheme != SourceScheme::S3 && url.authority() == host => {
                self.object_path(Source::parse(&url.target)?, host)
            }
            Source::Elsewhere(url) => Ok(url.object_path()),
        }
    }

    /// Whether anything on a URL's server is allowed.
    pub fn names_server(&self, url: &SourceUrl) -> bool {
        self.allowed.iter().any(|pattern| pattern.matches_server(url))
    }

    fn allows(&self, url: &SourceUrl) -> bool {
        self.allowed.iter().any(|pattern| pattern.matches(url))
    }
}

impl DialectUrl<'_> {
    pub fn kind(&self) -> DialectKind {
        self.dialect.settings.kind
    }

    pub fn demands_signature(&self) -> bool {
        self.dialect.settings.demands_signature()
    }

    /// Whether the URL can be nothing but the dialect's. Otherwise the site may take uploads at it.
    pub fn is_exclusive(&self) -> bool {
        self.dialect.stands_apart() || self.demands_signature()
    }

    /// Whether the URL shows that it is the dialect's, with no help from its host.
    fn is_marked(&self) -> bool {
        !self.dialect.prefix.is_empty() || (self.dialect.grammar.recognises)(self.rest)
    }

    fn source(&self, text: &str) -> Result<Source, Refusal> {
        match &self.dialect.settings.base_url {
            _ if text.trim_matches('/').is_empty() => {
                Err(Refusal::parameter("source", "the URL names no picture"))
            }
            Some(base) if !Source::is_absolute(text) => {
                let (base, text) =
                    (base.trim().trim_end_matches('/'), text.trim_start_matches('/'));
                Source::parse(&format!("{base}/{text}"))
            }
            _ => Source::parse(text),
        }
    }
}

impl Dialect {
    fn new(settings: &DialectSettings) -> Self {
        let found = GRAMMARS.iter().find(|(kind, _)| *kind == settings.kind);
        let grammar = found.expect("every kind has a grammar").1;
        let prefix = settings.prefix.as_deref().unwrap_or(grammar.default_prefix);
        let prefix = prefix.trim().trim_end_matches('/').to_owned();
        Self { settings: settings.clone(), grammar, prefix }
    }

    /// Whether a prefix or a host keeps it apart from the site, so that all URLs there are its own.
    fn stands_apart(&self) -> bool {
        !self.prefix.is_empty() || self.settings.hosts.is_some()
    }

    fn strip_prefix<'a>(&'a self, target: &'a str) -> Option<DialectUrl<'a>> {
        let rest = target.strip_prefix(&self.prefix)?;
        (rest.is_empty() || rest.starts_with(['/', '?']))
            .then_some(DialectUrl { dialect: self, rest })
    }

    fn check(&self, earlier: &[Self], allowed: &[SourcePattern]) -> Result<(), Fault> {
        let Self { settings, grammar, prefix } = self;
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*?#".contains(&byte);
        ensure(
            prefix.is_empty() || prefix.starts_with('/') && prefix.bytes().all(is_plain),
            "prefix",
            "it must be the start of a path as browsers send it, such as /img",
        )?;
        let given = [
            ("key", settings.key.is_some()),
            ("salt", settings.salt.is_some()),
            ("presets", !settings.presets.is_empty()),
            ("signature_size", settings.signature_size.is_some()),
            ("includes_filename", settings.includes_filename),
            ("auto_format", settings.auto_format),
        ];
        for (name, is_given) in given {
            let problem = format!("the {} dialect has no use for it", settings.kind);
            ensure(!is_given || grammar.takes.contains(&name), name, &problem)?;
        }
        ensure(
            !grammar.needs_key || settings.key.is_some() || settings.unsigned,
            "key",
            &format!("the {} dialect needs `key`, or `unsigned: true`", settings.kind),
        )?;
        let hides = |other: &Self| {
            other.prefix == *prefix
                && (other.settings.hosts.is_none() || other.settings.hosts == settings.hosts)
                && (other.stands_apart()
                    || !self.stands_apart() && other.settings.kind == settings.kind)
        };
        ensure(
            !earlier.iter().any(hides),
            "prefix",
            "an earlier dialect takes all of its URLs; give it another `prefix` or other `hosts`",
        )?;
        if settings.base_url.is_some() {
            match (DialectUrl { dialect: self, rest: "" }).source("a") {
                Ok(Source::Elsewhere(url)) => ensure(
                    allowed.iter().any(|pattern| pattern.matches(&url)),
                    "base_url",
                    "add it to `sources.allow`, or give a path on the site",
                )?,
                Ok(Source::OnSite(_)) => {}
                Err(refusal) => return Err(Fault::at("base_url")(refusal.to_string())),
            }
        }
        (grammar.check)(settings)
    }
}
