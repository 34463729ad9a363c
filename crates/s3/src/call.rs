//! One S3 request, from its head to the handler of its operation.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri};
use hyper::body::Incoming;
use inkfish_store::catalog::{Bucket, Catalog};
use inkfish_store::object::{Objects, Refusal};

use crate::access::Ask;
use crate::auth::{self, Caller};
use crate::error::Result;
use crate::headers::GetHeader;
use crate::operation::{Need, Operation};
use crate::payload::Payload;
use crate::reply::Reply;
use crate::target::Target;
use crate::{Origin, Server};

/// Headers that ask for something that is not built.
const UNBUILT_HEADERS: [&str; 6] = [
    "content-range",
    "x-amz-mfa",
    "x-amz-rename-source",
    "x-amz-server-side-encryption-aws-kms-key-id",
    "x-amz-server-side-encryption-context",
    "x-amz-write-offset-bytes",
];

/// The fields after `payload` start out empty, and [`Call::run`] fills them in.
pub(crate) struct Call {
    pub(crate) server: Arc<Server>,
    pub(crate) id: String,
    pub(crate) origin: Origin,
    pub(crate) method: Method,
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    pub(crate) payload: Payload,
    pub(crate) target: Target,
    pub(crate) operation: &'static Operation,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) caller: Caller,
    /// The work that policies have cost it so far.
    pub(crate) policy_steps: AtomicUsize,
}

impl Call {
    pub(crate) fn new(
        server: Arc<Server>,
        request: Request<Incoming>,
        origin: Origin,
        id: String,
    ) -> Self {
        let (head, body) = request.into_parts();
        Self {
            payload: Payload::new(body, &head.headers, server.config.idle_timeout),
            server,
            id,
            origin,
            method: head.method,
            uri: head.uri,
            headers: head.headers,
            target: Target::default(),
            operation: Operation::unknown(),
            catalog: Arc::default(),
            caller: Caller::anonymous(),
            policy_steps: AtomicUsize::new(0),
        }
    }

    pub(crate) async fn run(&mut self) -> Result<Reply> {
        self.check_head()?;
        let host = self.headers.text("host").unwrap_or("");
        self.target = Target::parse(&self.uri, host, &self.server.config.domains)?;
        let mut hoisted = self.hoisted_headers()?;
        let copies = [&self.headers, &hoisted].iter().any(|h| h.contains_key("x-amz-copy-source"));
        self.operation = Operation::find(&self.method, &self.target, copies)?;
        self.catalog = self.server.store.catalog_for(&self.target.bucket).await?;

        let (caller, chunk_signer) = auth::authenticate(self, &mut hoisted).await?;
        self.caller = caller;
        self.headers.extend(hoisted);
        self.check_features()?;
        self.payload.prepare(&self.headers, chunk_signer)?;

        if !self.target.bucket.is_empty() && self.operation.name != "CreateBucket" {
            self.check_owner(self.bucket()?, "x-amz-expected-bucket-owner")?;
        }
        if let Need::Named(action) = self.operation.need {
            self.require(&self.ask(action)?)?;
        }
        (self.operation.run)(self).await
    }

    /// A header that decides something must not pass for absent because it is not text. Nor may a
    /// second copy of a signed header be other than text: `s3s` would leave it out of the signature.
    fn check_head(&self) -> Result<()> {
        for (name, value) in &self.headers {
            let decides = name.as_str().starts_with("x-amz-") || name.as_str().starts_with("if-");
            let repeated = || self.headers.get_all(name).iter().nth(1).is_some();
            let sound = str::from_utf8(value.as_bytes()).is_ok() || !(decides || repeated());
            ensure!(sound, InvalidArgument, "the header {name} is not UTF-8");
        }
        Ok(())
    }

    /// The `x-amz-` headers that a presigned URL carries as parameters.
    fn hoisted_headers(&self) -> Result<HeaderMap> {
        let mut hoisted = HeaderMap::new();
        for (name, value) in self.target.query.iter() {
            let prefixed = name.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("x-amz-"));
            if prefixed && !auth::PRESIGNING_PARAMETERS.contains(&name) {
                let (name, value) = header(name, value)?;
                hoisted.insert(name, value);
            }
        }
        // AWS's JavaScript SDK presigns a PUT with the checksum of no body, whatever will be sent.
        if hoisted.text("x-amz-checksum-crc32") == Some("AAAAAA==") {
            hoisted.remove("x-amz-checksum-crc32");
        }
        Ok(hoisted)
    }

    pub(crate) fn check_features(&self) -> Result<()> {
        match UNBUILT_HEADERS.iter().find(|name| self.headers.contains_key(**name)) {
            Some(name) => {
                Err(error!(NotImplemented, "{name} asks for a feature that inkfish does not have"))
            }
            None => Ok(()),
        }
    }

    /// Checks a header that says who the client believes owns `bucket`.
    pub(crate) fn check_owner(&self, bucket: &Bucket, header: &str) -> Result<()> {
        let expected = self.headers.text(header).is_none_or(|id| id.parse() == Ok(bucket.owner));
        ensure!(expected, AccessDenied, "the bucket's owner is not the one in {header}");
        Ok(())
    }

    pub(crate) fn bucket(&self) -> Result<&Arc<Bucket>> {
        Ok(self.catalog.bucket(&self.target.bucket).ok_or(Refusal::NoSuchBucket)?)
    }

    pub(crate) fn objects(&self) -> Result<Objects> {
        Ok(self.server.store.objects(&self.catalog, self.bucket()?))
    }

    /// Asks to do `action` to what the request names.
    pub(crate) fn ask(&self, action: &'static str) -> Result<Ask<'_>> {
        Ok(Ask::new(action, self.bucket()?, &self.target.key)
            .of_version(self.target.query.version()?))
    }
}

/// Makes a header of a parameter or a form's field.
pub(crate) fn header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue)> {
    match (HeaderName::from_bytes(name.as_bytes()), HeaderValue::from_bytes(value.as_bytes())) {
        (Ok(name), Ok(value)) => Ok((name, value)),
        _ => Err(error!(
            InvalidArgument,
            "{name:?} or its value holds a character that a header cannot"
        )),
    }
}
