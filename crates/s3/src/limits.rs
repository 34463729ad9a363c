//! Every bound on a request. Those that S3 also has are at least AWS's.

use std::time::Duration;

/// Bytes in one PUT, form upload, part or copy.
pub(crate) const CONTENT_LEN: u64 = 5 << 30;
/// Bytes in a request's line and headers.
pub(crate) const HEAD_LEN: usize = 64 << 10;
/// Bytes that a connection buffers in each direction.
pub(crate) const BUFFER_LEN: usize = 128 << 10;
/// Headers in a request.
pub(crate) const HEADERS: usize = 256;
/// Parameters in a query string.
pub(crate) const PARAMETERS: usize = 256;
/// Bytes in the names and values of an object's user metadata.
pub(crate) const USER_METADATA_LEN: usize = 8 << 10;
/// Bytes in an object's content headers.
pub(crate) const CONTENT_HEADERS_LEN: usize = 8 << 10;
/// Tags on an object.
pub(crate) const OBJECT_TAGS: usize = 10;
/// Tags on a bucket.
pub(crate) const BUCKET_TAGS: usize = 50;
/// Characters in a tag's key.
pub(crate) const TAG_KEY_LEN: usize = 128;
/// Characters in a tag's value.
pub(crate) const TAG_VALUE_LEN: usize = 256;
/// Entries in an access control list.
pub(crate) const ACL_ENTRIES: usize = 100;
/// Rules in a CORS configuration.
pub(crate) const CORS_RULES: usize = 100;
/// Rules in a lifecycle configuration.
pub(crate) const LIFECYCLE_RULES: usize = 1000;
/// Characters in a rule's id.
pub(crate) const RULE_ID_LEN: usize = 255;
/// Years in a default retention.
pub(crate) const RETENTION_YEARS: i32 = 100;
/// Keys in a batch delete.
pub(crate) const BATCH_KEYS: usize = 1000;
/// Deletions of one batch that are under way together.
pub(crate) const BATCH_WIDTH: usize = 64;
/// Buckets in one page of their list.
pub(crate) const BUCKET_PAGE: usize = 10_000;

/// Bytes in a bucket policy.
pub(crate) const POLICY_LEN: usize = 20 << 10;
/// Characters that policies may compare for one request. A full batch under 20 KiB of
/// patterns, each read once, takes 20 million.
pub(crate) const POLICY_STEPS: usize = 50_000_000;
/// Bytes in most XML documents.
pub(crate) const DOCUMENT_LEN: usize = 64 << 10;
/// Bytes in a lifecycle configuration.
pub(crate) const LIFECYCLE_LEN: usize = 1 << 20;
/// Bytes in the list of a batch delete, or of an upload's parts.
pub(crate) const LIST_DOCUMENT_LEN: usize = 4 << 20;
/// Bytes of documents above [`DOCUMENT_LEN`] that all requests together may hold.
pub(crate) const DOCUMENT_BUDGET: usize = 64 << 20;
/// The same for unsigned requests, which are kept apart so that they cannot hold up the others.
pub(crate) const UNSIGNED_DOCUMENT_BUDGET: usize = 16 << 20;
/// Elements that are open at once in an XML document.
pub(crate) const XML_DEPTH: usize = 16;
/// Bytes of a form that come before its file, and after it.
pub(crate) const FORM_FIELDS_LEN: usize = 64 << 10;
/// Bytes in the line that begins a chunk, and in all trailers. Chunks stream, whatever their size.
pub(crate) const CHUNK_FRAMING_LEN: usize = 1024;
/// Parsed policies that are kept.
pub(crate) const CACHED_POLICIES: usize = 1024;

/// How far a signature's time may be from ours.
pub(crate) const CLOCK_SKEW: Duration = Duration::from_secs(15 * 60);
/// The longest life of a presigned URL.
pub(crate) const PRESIGNED_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
/// How long a request waits for its turn before it is told to slow down.
pub(crate) const QUEUE_WAIT: Duration = Duration::from_secs(5);
/// Bytes a second below which a sender uses up the idle timeout.
pub(crate) const SLOWEST_SENDER: u32 = 1024;
/// Bytes of a refused request's body that are read so that its connection can be kept.
pub(crate) const DRAIN_LEN: u64 = 256 << 10;
/// How long unwanted bytes are discarded before a close, so that the client can read its answer.
pub(crate) const LINGER: Duration = Duration::from_secs(2);
/// How long to wait after the system refuses to accept a connection.
pub(crate) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How often the certificate's files are looked at.
pub(crate) const CERTIFICATE_POLL: Duration = Duration::from_secs(2);
/// Bytes in a certificate's or key's file.
pub(crate) const CERTIFICATE_FILE_LEN: u64 = 1 << 20;
/// How long a copy may be silent before blanks are sent to keep its client waiting.
pub(crate) const SILENCE: Duration = Duration::from_secs(10);
/// Bytes that are hashed in one go on another thread. Shorter bodies are hashed where they are read.
pub(crate) const HASH_BATCH_LEN: usize = 1 << 20;
/// Pieces in one such batch.
pub(crate) const HASH_BATCH_PIECES: usize = 256;
/// Bodies that gather batches at once. Any others are hashed where they are read.
pub(crate) const HASH_THREADS: usize = 16;
