//! Errors, classed by what the caller does.

use serde::{Deserialize, Serialize};

/// Why the store could not do something.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    /// Too few disks or nodes answer. Retry; a write may or may not have happened.
    #[error("{0}")]
    Unavailable(String),
    /// Too much is waiting, and nothing happened. Retry later.
    #[error("the store is busy; retry")]
    Busy,
    /// There is no room, and nothing happened. Tell the user.
    #[error("{0}")]
    Full(String),
    /// Stored bytes cannot be read back. Tell the operator.
    #[error("{0}")]
    Damaged(String),
    /// The request cannot be met as things stand, and nothing happened. Do not retry.
    #[error("{0}")]
    Refused(String),
    /// The master key is not this store's. Tell the operator.
    #[error("{0}")]
    WrongKey(String),
}

impl From<inkfish_ring::Error> for Error {
    fn from(error: inkfish_ring::Error) -> Self {
        use inkfish_ring::Error as Ring;
        match error {
            Ring::Busy => Self::Busy,
            Ring::Full => Self::Full(error.to_string()),
            Ring::TooLarge | Ring::Refused(_) => Self::Refused(error.to_string()),
            Ring::Fault(_) => Self::Damaged(error.to_string()),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl From<inkfish_ring::Fault> for Error {
    fn from(fault: inkfish_ring::Fault) -> Self {
        Self::Damaged(fault.0)
    }
}

impl From<inkfish_stripe::Error> for Error {
    fn from(error: inkfish_stripe::Error) -> Self {
        use inkfish_stripe::Error as Stripe;
        let message = error.to_string();
        match error {
            Stripe::Full => Self::Full(message),
            Stripe::Unreadable { .. } => Self::Damaged(message),
            Stripe::Invalid(_) => Self::Refused(message),
            Stripe::TooFewDisks { .. } | Stripe::Disk(..) | Stripe::NotReady => {
                Self::Unavailable(message)
            }
        }
    }
}
