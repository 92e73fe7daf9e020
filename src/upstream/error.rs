//! Why upstream gave no answer. These causes may name our addresses, so they are for the log.

#[derive(Clone, Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("cannot connect: {0}")]
    Unreachable(String),
    #[error("no answer in time")]
    TimedOut,
    #[error("the connection failed: {0}")]
    Broken(String),
    #[error("no origin serves this host and path")]
    NoRoute,
    #[error("the path cannot be sent to the origin")]
    Target,
    #[error("the request's body did not arrive whole")]
    Upload,
    #[error(
        "NTLM logs in a connection, which visitors share here, so it cannot pass through this proxy"
    )]
    ConnectionLogin,
    #[error(
        "the origin sent `{0}`, which needs a web server such as nginx between it and this node"
    )]
    SendFile(&'static str),
    /// A source, a redirect from one, or the address of either.
    #[error("{0}")]
    Forbidden(String),
    #[error("the source redirects too often")]
    Redirects,
}

impl UpstreamError {
    /// Whether upstream is at fault, and not the request.
    pub fn is_upstreams(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::TimedOut | Self::Broken(_) | Self::SendFile(_))
    }
}

impl From<std::io::Error> for UpstreamError {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::TimedOut {
            Self::TimedOut
        } else {
            Self::Broken(error.to_string())
        }
    }
}
