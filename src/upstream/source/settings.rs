//! The `sources` setting.

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{self, Deserializer};

use crate::model::units::{Fault, Network, Secret, ensure};
use crate::upstream::bucket::{Bucket, KeySource, Style};
use crate::upstream::settings::{Address, Location, OriginSettings};
use crate::url::SourcePattern;

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SourceSettings {
    /// Where a dialect's URL may have its picture fetched from, besides the site.
    pub allow: Vec<AllowedSource>,
}

impl SourceSettings {
    pub fn patterns(&self) -> Vec<SourcePattern> {
        self.allow.iter().map(|entry| entry.url.clone()).collect()
    }

    pub fn check(&self) -> Result<(), Fault> {
        let each =
            |(place, entry): (usize, &AllowedSource)| entry.check().map_err(Fault::under(place));
        self.allow.iter().enumerate().try_for_each(each).map_err(Fault::under("allow"))
    }
}

/// A source: its URL alone, or a map with more to say.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, remote = "Self")]
#[schemars(rename = "AllowedSource", extend("type" = ["string", "object"]))]
pub struct AllowedSource {
    pub url: SourcePattern,
    /// The private addresses that its host's name may resolve to.
    #[serde(default)]
    pub networks: Vec<Network>,
    /// The S3 server, if it is not AWS's.
    endpoint: Option<Address>,
    region: Option<String>,
    style: Option<Style>,
    access_key_id: Option<Secret>,
    secret_access_key: Option<Secret>,
    session_token: Option<Secret>,
    credentials: Option<KeySource>,
}

impl AllowedSource {
    fn of(url: SourcePattern) -> Self {
        Self {
            url,
            networks: Vec::new(),
            endpoint: None,
            region: None,
            style: None,
            access_key_id: None,
            secret_access_key: None,
            session_token: None,
            credentials: None,
        }
    }

    /// How to reach an `s3://` entry's bucket. One that says nothing of that goes by whichever of
    /// the node's `origins` is in the same bucket, and then by the environment.
    pub fn bucket<'a>(
        &self,
        mut origins: impl Iterator<Item = &'a OriginSettings>,
    ) -> Option<(Bucket, OriginSettings)> {
        let bucket = Bucket { name: self.url.bucket()?.to_owned(), prefix: String::new() };
        let is_same = |origin: &&OriginSettings| matches!(&origin.url, Location::S3(its) if its.name == bucket.name);
        let settings = match origins.find(is_same) {
            Some(origin) if !self.has_bucket_settings() => origin.clone(),
            _ => OriginSettings {
                endpoint: self.endpoint.clone(),
                region: self.region.clone(),
                style: self.style,
                access_key_id: self.access_key_id.clone(),
                secret_access_key: self.secret_access_key.clone(),
                session_token: self.session_token.clone(),
                credentials: self.credentials,
                ..Location::S3(bucket.clone()).into()
            },
        };
        Some((bucket, settings))
    }

    fn has_bucket_settings(&self) -> bool {
        *self != Self { networks: self.networks.clone(), ..Self::of(self.url.clone()) }
    }

    fn check(&self) -> Result<(), Fault> {
        let Some((_, settings)) = self.bucket(std::iter::empty()) else {
            let problem = "only an s3:// source takes an endpoint, a region or keys";
            return ensure(!self.has_bucket_settings(), "url", problem);
        };
        ensure(self.networks.is_empty(), "networks", "a bucket is wherever its `endpoint` is")?;
        settings.check()
    }
}

impl<'de> Deserialize<'de> for AllowedSource {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrMap;

        impl<'de> de::Visitor<'de> for TextOrMap {
            type Value = AllowedSource;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a URL, or a map with `url`")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<AllowedSource, E> {
                text.parse().map(AllowedSource::of).map_err(E::custom)
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<AllowedSource, A::Error> {
                AllowedSource::deserialize(de::value::MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_any(TextOrMap)
    }
}
