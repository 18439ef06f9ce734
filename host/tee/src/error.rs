//! Why a report could not be had, or a setting could not be read.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

/// Why a [`Source`](crate::Source) gave no evidence.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A configfs-tsm file could not be used: there is no TEE, or no permission.
    #[error("configfs-tsm is unavailable at `{}`", path.display())]
    Tsm {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// The entry's `generation` did not advance by exactly our own writes.
    #[error("the configfs-tsm entry `{}` has another writer, or ignored the request", path.display())]
    Raced {
        /// The entry.
        path: PathBuf,
    },
    /// The agent was not reached, or its reply was late, too large or not HTTP.
    #[error("the attestation agent at `{address}` is unavailable")]
    Agent {
        /// Where the agent was expected.
        address: SocketAddr,
        /// What went wrong.
        source: io::Error,
    },
    /// The agent answered with an error status.
    #[error("the attestation agent answered {status}: {reason}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The agent's words, or the usual cause of that status.
        reason: String,
    },
    /// The report is malformed, or from a platform that is not supported.
    #[error("the TEE report is unusable: {0}")]
    Unusable(String),
    /// The report's data is not what was asked for.
    #[error("the TEE report does not carry the attestation hash")]
    Unbound,
}

/// Text that is not a [`Source`](crate::Source) or a [`MinTcb`](crate::MinTcb).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not {expected}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
}

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        Self { text: printable(text), expected }
    }
}

/// Text from outside, made short and safe for one line of a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().take(600).map(|c| if c.is_ascii_graphic() { c } else { ' ' }).collect()
}
