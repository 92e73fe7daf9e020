//! What each dialect's file has to give.

use subtle::ConstantTimeEq;

use super::draft::Draft;
use super::settings::DialectSettings;
use crate::model::units::Fault;
use crate::url::refusal::Refusal;

/// Each function's text is a URL's path and query as they were sent, less the prefix.
pub struct Grammar {
    pub default_prefix: &'static str,
    /// The operator must give a `key`, or say `unsigned: true`.
    pub needs_key: bool,
    /// The settings that it has a use for, of those such as `key` that only some dialects have.
    pub takes: &'static [&'static str],
    /// Checks the values of those settings. No fault may repeat a secret.
    pub check: fn(&DialectSettings) -> Result<(), Fault>,
    /// Whether a URL has this dialect's shape. It decides where neither a prefix nor a host keeps
    /// the dialect apart from the site, and then it runs on every request.
    pub recognises: fn(&str) -> bool,
    /// It is called only if there is a key.
    pub verify: fn(&str, &DialectSettings) -> Signature,
    /// Reads all but the signature. It sets the source first if it can, so that a purge works even
    /// for a URL that is refused.
    pub read: fn(&str, &DialectSettings, &mut Draft) -> Result<(), Refusal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signature {
    Absent,
    Right,
    Wrong,
}

/// Compares in a time that does not tell where two signatures differ.
pub fn same_bytes(given: &[u8], expected: &[u8]) -> bool {
    given.ct_eq(expected).into()
}
