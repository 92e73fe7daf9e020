//! An object's identity, and what is known of its original.

use std::fmt;

use ring::digest;

use super::format::Format;
use super::geometry::{Layout, Size};

/// Names an object on every node alike. It is cut from a cryptographic hash of the object's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ObjectId(pub [u8; 12]);

impl ObjectId {
    /// `variant` is whatever else sets the object apart from others at the same path and query.
    pub fn of(target: &str, variant: &[u8]) -> Self {
        let mut hash = digest::Context::new(&digest::SHA256);
        for part in [target.as_bytes(), b" ", variant] {
            hash.update(part);
        }
        let mut id = [0; 12];
        id[..4].copy_from_slice(&UrlHash::of(target).0.to_le_bytes());
        id[4..].copy_from_slice(&hash.finish().as_ref()[..8]);
        Self(id)
    }

    /// An id starts with its URL's hash, so that can be had without the URL.
    pub fn url_hash(self) -> UrlHash {
        let [a, b, c, d, ..] = self.0;
        UrlHash(u32::from_le_bytes([a, b, c, d]))
    }
}

/// Places an object among parents and in a disk's folders. It depends on the path and query alone,
/// so it is known before the origin has said what the object varies on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UrlHash(pub u32);

impl UrlHash {
    pub fn of(target: &str) -> Self {
        Self(Digest::of(target.as_bytes()).0 as u32)
    }
}

/// What an object's bytes turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Not a picture, or one that the origin forbids us to transform.
    Plain,
    Picture(Original),
    Unfit(Unfit),
}

impl Kind {
    pub fn original(&self) -> Option<&Original> {
        match self {
            Self::Picture(original) => Some(original),
            Self::Plain | Self::Unfit(_) => None,
        }
    }
}

/// Identifies a body by its bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Digest(pub u64);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(bytes))
    }
}

/// The properties of an original picture that decide which versions it has. They travel with every
/// version, so a node can choose and derive without ever seeing the original.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Original {
    pub digest: Digest,
    pub bytes: u64,
    pub format: Format,
    /// As shown: after its orientation and any crop of its own.
    pub size: Size,
    /// 1 for a still picture.
    pub frames: u32,
    /// Some pixel is not opaque.
    pub alpha: bool,
    /// Flat colours or text, which a lossy codec would smear.
    pub graphic: bool,
    /// Stored upright and in RGB or grey, so that any decoder shows it rightly.
    pub ordinary: bool,
    /// It has metadata that its stripped version drops.
    pub metadata: bool,
    /// Its colour space reaches beyond sRGB, in gamut or in brightness. Its pixels may not.
    pub wide: bool,
}

impl Original {
    /// Whether a real picture could have these properties. What a peer or a file holds may be
    /// anything.
    pub fn is_sound(&self) -> bool {
        self.frames > 0 && Layout::whole(self.size).is_sound()
    }
}

/// Why a picture is passed on as it came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfit {
    /// The original has more bytes than the settings allow.
    SourceBytes,
    Pixels,
    Frames,
    /// The result would be too large, though another size may not be.
    OutputSize,
    /// Its decoder found it damaged.
    Undecodable,
    /// It is a kind of picture that this build has no code for.
    Unsupported,
    /// Making it took too long, though another size may not.
    Time,
}

impl Unfit {
    pub const ALL: [Self; 7] = [
        Self::SourceBytes,
        Self::Pixels,
        Self::Frames,
        Self::OutputSize,
        Self::Undecodable,
        Self::Unsupported,
        Self::Time,
    ];

    /// The token for `Cache-Status`, the log and metric labels.
    pub fn name(self) -> &'static str {
        match self {
            Self::SourceBytes => "too-many-bytes",
            Self::Pixels => "too-many-pixels",
            Self::Frames => "too-many-frames",
            Self::OutputSize => "output-too-large",
            Self::Undecodable => "undecodable",
            Self::Unsupported => "unsupported",
            Self::Time => "too-slow",
        }
    }

    /// Whether a limit in the settings is the reason.
    pub fn is_limit(self) -> bool {
        !matches!(self, Self::Undecodable | Self::Unsupported)
    }
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
