//! Why a URL cannot be answered.

/// The text is what the visitor reads.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("bad parameter `{name}`: {problem}")]
    Parameter { name: String, problem: String },
    #[error("{0}")]
    Signature(&'static str),
    /// A dialect's options that would change what is shown, and that we do not have.
    #[error("this is not supported: `{}`", .0.join("`, `"))]
    Lacking(Vec<String>),
    /// A dialect's source, on this server, is not one that the operator allows.
    #[error("the source at {0} is not in `sources.allow`")]
    Unlisted(String),
    /// A dialect's source is not one that could be allowed.
    #[error("{0}")]
    Source(&'static str),
    /// The time that a dialect's URL gives has passed.
    #[error("this URL has expired")]
    Expired,
}

impl Refusal {
    pub fn parameter(name: &str, problem: impl Into<String>) -> Self {
        Self::Parameter { name: name.to_owned(), problem: problem.into() }
    }
}
