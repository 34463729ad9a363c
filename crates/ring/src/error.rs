//! Errors, classed by what the caller does.

use serde::{Deserialize, Serialize};

const UNAVAILABLE: &str = "the index is unavailable: ";

/// Broken local storage or an unreadable command. A client never causes one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub String);

/// Why a request to the ring failed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    /// Retry. A commit may or may not have happened.
    #[error("{UNAVAILABLE}{0}")]
    Unavailable(String),
    /// Too many requests are waiting, and this one had no effect. Retry later.
    #[error("the index is busy; retry")]
    Busy,
    /// The node's own drive is full, and the request had no effect.
    #[error("the drive that holds the node's folder is full; free some space on it")]
    Full,
    /// A key, command or reply is over its limit.
    #[error("the request is too large for the index")]
    TooLarge,
    /// The node has been shut down.
    #[error("the node has stopped")]
    Stopped,
    /// The request cannot be met as things stand. Tell the operator.
    #[error("{0}")]
    Refused(String),
    /// Something stored is damaged or from a newer version. Tell the operator.
    #[error("{0}")]
    Fault(#[from] Fault),
}

impl Error {
    /// `why` may quote another such error, whose opening is then not said twice.
    pub(crate) fn unavailable(why: impl ToString) -> Error {
        Error::Unavailable(why.to_string().replace(UNAVAILABLE, ""))
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        match error.kind() {
            std::io::ErrorKind::StorageFull | std::io::ErrorKind::QuotaExceeded => Error::Full,
            _ => Fault(format!("cannot use the index's files: {error}")).into(),
        }
    }
}
