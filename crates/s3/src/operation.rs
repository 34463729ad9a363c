//! The table of S3's operations: how each is recognised, what it needs, and what carries it out.

use futures::future::BoxFuture;
use http::Method;

use self::Level::{Bucket, Object, Service};
use self::Need::{Found, Itself, Named};
use crate::call::Call;
use crate::error::Result;
use crate::ops::{
    acl, attributes, bucket, copy, cors, delete, get, lifecycle, list, lock, multipart, policy,
    post, put, settings, tagging, uploads,
};
use crate::reply::Reply;
use crate::target::Target;

pub(crate) struct Operation {
    pub(crate) name: &'static str,
    method: Method,
    level: Level,
    /// The parameter that selects it, or the empty string.
    pub(crate) selector: &'static str,
    pub(crate) need: Need,
    pub(crate) run: for<'a> fn(&'a mut Call) -> BoxFuture<'a, Result<Reply>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Level {
    Service,
    Bucket,
    Object,
}

/// The permission that an operation needs, by its name in a policy.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// It depends only on the names, and is checked before the handler runs.
    Named(&'static str),
    /// It depends on the object, and is checked by `Call::open`, the handler's way to that.
    Found(&'static str),
    /// The handler asks for itself.
    Itself,
}

macro_rules! operations {
    ($($name:ident: $method:ident $level:ident $selector:literal, $need:expr => $run:path;)*) => {
        [$(Operation {
            name: stringify!($name),
            method: Method::$method,
            level: $level,
            selector: $selector,
            need: $need,
            run: |call| Box::pin($run(call)),
        }),*]
    };
}

/// A copy is a PUT with `x-amz-copy-source`, and stands just after the PUT that it is like.
static OPERATIONS: &[Operation] = &operations! {
    Unknown: TRACE Service "", Itself => unknown;
    GetObject: GET Object "", Found("GetObject") => get::object;
    HeadObject: HEAD Object "", Found("GetObject") => get::object;
    PutObject: PUT Object "", Named("PutObject") => put::object;
    CopyObject: PUT Object "", Named("PutObject") => copy::object;
    DeleteObject: DELETE Object "", Itself => delete::object;
    DeleteObjects: POST Bucket "delete", Itself => delete::batch;
    PostObject: POST Bucket "", Itself => post::object;
    GetObjectAttributes: GET Object "attributes", Found("GetObject") => attributes::get;
    GetObjectAcl: GET Object "acl", Found("GetObjectAcl") => acl::get_object;
    PutObjectAcl: PUT Object "acl", Found("PutObjectAcl") => acl::put_object;
    GetObjectTagging: GET Object "tagging", Found("GetObjectTagging") => tagging::get_object;
    PutObjectTagging: PUT Object "tagging", Found("PutObjectTagging") => tagging::put_object;
    DeleteObjectTagging: DELETE Object "tagging", Found("DeleteObjectTagging") => tagging::delete_object;
    GetObjectRetention: GET Object "retention", Found("GetObjectRetention") => lock::get_retention;
    PutObjectRetention: PUT Object "retention", Found("PutObjectRetention") => lock::put_retention;
    GetObjectLegalHold: GET Object "legal-hold", Found("GetObjectLegalHold") => lock::get_hold;
    PutObjectLegalHold: PUT Object "legal-hold", Found("PutObjectLegalHold") => lock::put_hold;

    CreateMultipartUpload: POST Object "uploads", Named("PutObject") => multipart::create;
    UploadPart: PUT Object "uploadId", Named("PutObject") => multipart::put_part;
    UploadPartCopy: PUT Object "uploadId", Named("PutObject") => copy::part;
    CompleteMultipartUpload: POST Object "uploadId", Named("PutObject") => multipart::complete;
    AbortMultipartUpload: DELETE Object "uploadId", Named("AbortMultipartUpload") => multipart::abort;
    ListParts: GET Object "uploadId", Named("ListMultipartUploadParts") => uploads::list_parts;
    ListMultipartUploads: GET Bucket "uploads", Named("ListBucketMultipartUploads") => uploads::list;

    ListObjects: GET Bucket "", Named("ListBucket") => list::objects;
    ListObjectsV2: GET Bucket "list-type", Named("ListBucket") => list::objects_v2;
    ListObjectVersions: GET Bucket "versions", Named("ListBucketVersions") => list::versions;

    ListBuckets: GET Service "", Itself => bucket::list;
    CreateBucket: PUT Bucket "", Itself => bucket::create;
    HeadBucket: HEAD Bucket "", Named("ListBucket") => bucket::head;
    DeleteBucket: DELETE Bucket "", Named("DeleteBucket") => bucket::delete;
    GetBucketLocation: GET Bucket "location", Named("GetBucketLocation") => bucket::location;
    GetBucketAcl: GET Bucket "acl", Named("GetBucketAcl") => acl::get_bucket;
    PutBucketAcl: PUT Bucket "acl", Named("PutBucketAcl") => acl::put_bucket;
    GetBucketCors: GET Bucket "cors", Named("GetBucketCORS") => cors::get;
    PutBucketCors: PUT Bucket "cors", Named("PutBucketCORS") => cors::put;
    DeleteBucketCors: DELETE Bucket "cors", Named("PutBucketCORS") => cors::delete;
    GetBucketEncryption: GET Bucket "encryption", Named("GetEncryptionConfiguration") => settings::get_encryption;
    PutBucketEncryption: PUT Bucket "encryption", Named("PutEncryptionConfiguration") => settings::put_encryption;
    DeleteBucketEncryption: DELETE Bucket "encryption", Named("PutEncryptionConfiguration") => settings::delete_encryption;
    GetBucketLifecycleConfiguration: GET Bucket "lifecycle", Named("GetLifecycleConfiguration") => lifecycle::get;
    PutBucketLifecycleConfiguration: PUT Bucket "lifecycle", Named("PutLifecycleConfiguration") => lifecycle::put;
    DeleteBucketLifecycle: DELETE Bucket "lifecycle", Named("PutLifecycleConfiguration") => lifecycle::delete;
    GetObjectLockConfiguration: GET Bucket "object-lock", Named("GetBucketObjectLockConfiguration") => lock::get_settings;
    PutObjectLockConfiguration: PUT Bucket "object-lock", Named("PutBucketObjectLockConfiguration") => lock::put_settings;
    GetBucketOwnershipControls: GET Bucket "ownershipControls", Named("GetBucketOwnershipControls") => settings::get_ownership;
    PutBucketOwnershipControls: PUT Bucket "ownershipControls", Named("PutBucketOwnershipControls") => settings::put_ownership;
    DeleteBucketOwnershipControls: DELETE Bucket "ownershipControls", Named("PutBucketOwnershipControls") => settings::delete_ownership;
    GetBucketPolicy: GET Bucket "policy", Named("GetBucketPolicy") => policy::get;
    PutBucketPolicy: PUT Bucket "policy", Named("PutBucketPolicy") => policy::put;
    DeleteBucketPolicy: DELETE Bucket "policy", Named("DeleteBucketPolicy") => policy::delete;
    GetBucketPolicyStatus: GET Bucket "policyStatus", Named("GetBucketPolicyStatus") => policy::status;
    GetPublicAccessBlock: GET Bucket "publicAccessBlock", Named("GetBucketPublicAccessBlock") => policy::get_block;
    PutPublicAccessBlock: PUT Bucket "publicAccessBlock", Named("PutBucketPublicAccessBlock") => policy::put_block;
    DeletePublicAccessBlock: DELETE Bucket "publicAccessBlock", Named("PutBucketPublicAccessBlock") => policy::delete_block;
    GetBucketTagging: GET Bucket "tagging", Named("GetBucketTagging") => tagging::get_bucket;
    PutBucketTagging: PUT Bucket "tagging", Named("PutBucketTagging") => tagging::put_bucket;
    DeleteBucketTagging: DELETE Bucket "tagging", Named("PutBucketTagging") => tagging::delete_bucket;
    GetBucketVersioning: GET Bucket "versioning", Named("GetBucketVersioning") => settings::get_versioning;
    PutBucketVersioning: PUT Bucket "versioning", Named("PutBucketVersioning") => settings::put_versioning;
    Preflight: OPTIONS Bucket "", Itself => cors::preflight;
};

/// The selectors of operations that are not built.
const UNBUILT: &[&str] = &[
    "abac",
    "accelerate",
    "analytics",
    "annotation",
    "intelligent-tiering",
    "inventory",
    "logging",
    "metadataConfiguration",
    "metadataInventoryTable",
    "metadataJournalTable",
    "metadataTable",
    "metrics",
    "notification",
    "part",
    "renameObject",
    "replication",
    "requestPayment",
    "restore",
    "select",
    "session",
    "torrent",
    "website",
];

/// Parameters that clients send with no value, and that select nothing.
const MAY_BE_EMPTY: &[&str] = &[
    "bucket-region",
    "continuation-token",
    "delimiter",
    "encoding-type",
    "fetch-owner",
    "key-marker",
    "marker",
    "max-keys",
    "max-parts",
    "max-uploads",
    "part-number-marker",
    "prefix",
    "start-after",
    "upload-id-marker",
    "version-id-marker",
    "versionId",
];

async fn unknown(call: &mut Call) -> Result<Reply> {
    Err(error!(MethodNotAllowed, "{} is not allowed on this resource", call.method))
}

/// The actions that the table names.
pub(crate) fn actions() -> impl Iterator<Item = &'static str> {
    OPERATIONS.iter().filter_map(|operation| match operation.need {
        Named(action) | Found(action) => Some(action),
        Itself => None,
    })
}

impl Operation {
    pub(crate) fn unknown() -> &'static Self {
        &OPERATIONS[0]
    }

    pub(crate) fn find(method: &Method, target: &Target, copies: bool) -> Result<&'static Self> {
        let level = match (target.bucket.is_empty(), target.key.is_empty()) {
            (true, _) => Service,
            (false, true) => Bucket,
            (false, false) => Object,
        };
        // A preflight carries the parameters of the request that it asks about.
        let (level, selector) = match *method {
            Method::OPTIONS if level != Service => (Bucket, ""),
            Method::GET | Method::HEAD => (level, selector(target, level == Object)?),
            _ => (level, selector(target, false)?),
        };
        let matches =
            |op: &&Self| op.level == level && op.method == method && op.selector == selector;
        let mut matching = OPERATIONS.iter().filter(matches);
        let first = matching.next();
        let copy = if copies { matching.next() } else { None };
        Ok(copy.or(first).unwrap_or(Self::unknown()))
    }

    /// Whether it adds to an upload whose attributes were checked when that began.
    pub(crate) fn continues_upload(&self) -> bool {
        self.selector == "uploadId"
    }
}

/// A parameter with no value is how S3 names a subresource. One that we do not know must not be
/// passed over, or `DELETE /bucket?novelty` would delete the bucket. Only a download is `lenient`,
/// as links get such parameters to defeat caches.
fn selector(target: &Target, lenient: bool) -> Result<&str> {
    let mut selector = "";
    for (name, value) in target.query.iter() {
        if name.starts_with("X-Amz-") || name.starts_with("x-amz-") || MAY_BE_EMPTY.contains(&name)
        {
            continue;
        }
        if OPERATIONS.iter().any(|op| op.selector == name) {
            ensure!(
                selector.is_empty(),
                InvalidArgument,
                "?{selector} and ?{name} cannot be used together"
            );
            selector = name;
        } else if UNBUILT.contains(&name) || (value.is_empty() && !lenient) {
            return Err(error!(NotImplemented, "inkfish does not have the operations of ?{name}"));
        }
    }
    Ok(selector)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(method: Method, uri: &str, copies: bool) -> String {
        let target = Target::parse(&uri.parse().unwrap(), "", &[]).unwrap();
        Operation::find(&method, &target, copies)
            .map_or_else(|e| e.code().into(), |op| op.name.into())
    }

    #[test]
    fn a_stray_subresource_never_falls_through_to_a_write() {
        assert_eq!(name(Method::DELETE, "/b?novelty", false), "NotImplemented");
        assert_eq!(name(Method::DELETE, "/b?versioning", false), "Unknown");
        assert_eq!(name(Method::PUT, "/b/k?encryption", false), "Unknown");
        assert_eq!(name(Method::PUT, "/b/k?acl&tagging", false), "InvalidArgument");
        assert_eq!(name(Method::PUT, "/b/k?acl", true), "PutObjectAcl");
        assert_eq!(
            name(Method::PUT, "/b/k?uploadId=1&x-id=UploadPartCopy", true),
            "UploadPartCopy"
        );
        assert_eq!(name(Method::GET, "/b/k?1700000000", false), "GetObject");
        assert_eq!(name(Method::GET, "/b/k?annotation", false), "NotImplemented");
    }
}
