//! S3's errors, and which of them each failure of the store is.

use http::{HeaderMap, StatusCode};
use inkfish_store::object::{Failure, Refusal};
use s3s::{S3Error, S3ErrorCode};

use crate::headers::SetHeader;
use crate::reply::Reply;
use crate::xml::Xml;

/// An [`Error`] with one of S3's codes and a formatted message.
macro_rules! error {
    ($code:ident, $($message:tt)+) => {
        $crate::error::Error::from(s3s::s3_error!($code, $($message)+))
    };
}

/// Returns such an error unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $code:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(error!($code, $($message)+));
        }
    };
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What the client is told.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", self.code(), self.message())]
pub(crate) struct Error(#[from] S3Error);

impl Error {
    /// An error with a code that `s3s` does not list.
    pub(crate) fn custom(code: &str, status: StatusCode, message: impl Into<String>) -> Self {
        Self(S3Error::with_message(S3ErrorCode::Custom(code.into()), message.into()))
            .with_status(status)
    }

    pub(crate) fn with_status(mut self, status: StatusCode) -> Self {
        self.0.set_status_code(status);
        self
    }

    pub(crate) fn with_header(mut self, name: &'static str, value: impl ToString) -> Self {
        let mut headers: HeaderMap = self.0.headers().cloned().unwrap_or_default();
        headers.set(name, value.to_string());
        self.0.set_headers(headers);
        self
    }

    pub(crate) fn code(&self) -> &str {
        self.0.code().as_str()
    }

    pub(crate) fn message(&self) -> &str {
        self.0.message().unwrap_or("")
    }

    pub(crate) fn status(&self) -> StatusCode {
        self.0.status_code().unwrap_or(StatusCode::BAD_REQUEST)
    }

    pub(crate) fn reply(&self, request_id: &str, region: &str) -> Reply {
        let mut reply = Xml::bare_reply("Error", |xml| {
            xml.text("Code", self.code());
            xml.text("Message", self.message());
            if *self.0.code() == S3ErrorCode::AuthorizationHeaderMalformed {
                // Clients that guessed a region read this, and sign again.
                xml.text("Region", region);
            }
            xml.text("RequestId", request_id);
        });
        *reply.status_mut() = self.status();
        reply.headers_mut().extend(self.0.headers().cloned().unwrap_or_default());
        reply
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        use S3ErrorCode as Code;
        let code = match refusal {
            Refusal::NoSuchBucket => Code::NoSuchBucket,
            Refusal::NoSuchKey => Code::NoSuchKey,
            Refusal::NoSuchVersion => Code::NoSuchVersion,
            Refusal::NoSuchUpload => Code::NoSuchUpload,
            Refusal::NoSuchAccessKey => Code::InvalidAccessKeyId,
            Refusal::BucketExists => Code::BucketAlreadyExists,
            Refusal::BucketName => Code::InvalidBucketName,
            Refusal::BucketNotEmpty => Code::BucketNotEmpty,
            Refusal::TooManyBuckets => Code::TooManyBuckets,
            Refusal::KeyTooLong => Code::KeyTooLongError,
            Refusal::LockNeedsVersioning => Code::InvalidBucketState,
            Refusal::Locked => Code::AccessDenied,
            Refusal::PreconditionFailed => Code::PreconditionFailed,
            Refusal::InvalidPart(_) => Code::InvalidPart,
            Refusal::InvalidPartOrder => Code::InvalidPartOrder,
            Refusal::PartTooSmall(_) => Code::EntityTooSmall,
            Refusal::BadDigest => Code::BadDigest,
            Refusal::BadContent => Code::IncompleteBody,
            Refusal::Contended => Code::SlowDown,
            Refusal::Unsupported(_) => Code::NotImplemented,
            Refusal::Invalid(_) | Refusal::KeyExists | Refusal::TooManyKeys => Code::InvalidRequest,
            Refusal::OverQuota(_) => {
                return Self::custom("QuotaExceeded", StatusCode::FORBIDDEN, refusal.to_string());
            }
        };
        Self(S3Error::with_message(code, refusal.to_string()))
    }
}

impl From<inkfish_store::Error> for Error {
    fn from(failure: inkfish_store::Error) -> Self {
        use inkfish_store::Error as Store;
        match failure {
            Store::Unavailable(_) => error!(ServiceUnavailable, "{failure}"),
            Store::Busy => error!(SlowDown, "{failure}"),
            Store::Full(why) => {
                Self::custom("InsufficientStorage", StatusCode::INSUFFICIENT_STORAGE, why)
            }
            Store::Damaged(_) | Store::WrongKey(_) => error!(InternalError, "{failure}"),
            Store::Refused(_) => error!(InvalidRequest, "{failure}"),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(refusal) => refusal.into(),
            Failure::Store(failure) => failure.into(),
        }
    }
}
