//! An entry of the `dialects` setting.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::model::units::{Secret, choices};
use crate::url::native::Preset;
use crate::url::patterns::{Hosts, Patterns};

/// Another product's URLs, and where on the site they are.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DialectSettings {
    pub kind: DialectKind,
    /// Whole segments at the start of the path, which are taken off before a signature is checked.
    pub prefix: Option<String>,
    /// All, when absent.
    pub hosts: Option<Hosts>,
    /// Written as that product takes it.
    pub key: Option<Secret>,
    pub salt: Option<Secret>,
    /// Take URLs that have no signature.
    #[serde(default)]
    pub unsigned: bool,
    /// Options that we lack, to leave out and not refuse.
    #[serde(default)]
    pub ignore: Patterns,
    /// Put before each source that has no scheme.
    pub base_url: Option<String>,
    /// Names for sets of options, written in the dialect itself.
    #[serde(default)]
    pub presets: BTreeMap<String, String>,
    /// How much of a signature URLs have: bytes for imgproxy, and characters for imagor.
    pub signature_size: Option<u8>,
    /// Choose the format by `Accept` where the URL names none.
    #[serde(default)]
    pub auto_format: bool,
    /// A source in base64 is followed by a file name.
    #[serde(default)]
    pub includes_filename: bool,
    /// A copy of `images.presets`, which URLs may name too.
    #[serde(skip)]
    pub site_presets: BTreeMap<String, Preset>,
}

impl DialectSettings {
    /// Whether only the holder of the key can write its URLs.
    pub fn demands_signature(&self) -> bool {
        self.key.is_some() && !self.unsigned
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DialectKind {
    Imgproxy,
    Thumbor,
    Imagor,
    Next,
    Cloudflare,
    Imgix,
}
choices!(DialectKind {
    "imgproxy" => Imgproxy, "thumbor" => Thumbor, "imagor" => Imagor,
    "next" => Next, "cloudflare" => Cloudflare, "imgix" => Imgix
});

impl fmt::Display for DialectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}
