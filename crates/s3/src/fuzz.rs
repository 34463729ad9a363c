//! Entry points for `cargo fuzz`.

use s3s::dto::{BucketLifecycleConfiguration, CompletedMultipartUpload, Delete, Tagging};

pub use crate::access::fuzz::policy;
pub use crate::payload::fuzz::{chunked, form};
use crate::target::{self, Target};
use crate::{date, xml};

/// Reads the input as each of the documents that clients send most.
pub fn document(input: &[u8]) {
    _ = xml::parse::<Delete>(input);
    _ = xml::parse::<Tagging>(input);
    _ = xml::parse::<CompletedMultipartUpload>(input);
    _ = xml::parse::<BucketLifecycleConfiguration>(input);
}

/// Reads the input as each part of a request's head: its target, its host and its dates.
pub fn head(text: &str) {
    let (host, path) = text.split_once(' ').unwrap_or(("", text));
    if let Ok(uri) = path.parse() {
        _ = Target::parse(&uri, host, &["example".into()]);
    }
    _ = target::parse_version(text);
    _ = (date::parse_http(text), date::parse_iso(text), date::parse_compact(text));
    let encoded = target::encode(text).to_string();
    assert_eq!(target::decode(&encoded).ok().as_deref(), Some(text));
}
