//! CopyObject and UploadPartCopy. The source needs its own permission, as a GET of it would.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use inkfish_store::catalog::Bucket;
use inkfish_store::object::{ETag, Failure, Found, Match, Read, Refusal, Span, Version, VersionId};

use super::{get, multipart, object_of, put, shown_id, tagging};
use crate::access::Ask;
use crate::call::Call;
use crate::date;
use crate::error::Result;
use crate::headers::{GetHeader, SetHeader};
use crate::payload::customer::{self, CustomerKey, FOR_SOURCE};
use crate::payload::{Checks, Intake, Source, checksum};
use crate::reply::{Reply, patiently};
use crate::target::{check_key_len, decode, parse_version};
use crate::xml::Xml;

/// The object to copy, opened.
struct Original {
    bucket: Arc<Bucket>,
    name: String,
    /// The version that the request named, if any.
    named: Option<VersionId>,
    version: Version,
    len: u64,
    bytes: BoxStream<'static, Result<Bytes>>,
}

#[async_trait]
impl Source for Original {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        self.bytes.try_next().await
    }

    fn expected_len(&self) -> Option<u64> {
        Some(self.len)
    }
}

impl Original {
    async fn open(call: &Call, span: Span) -> Result<Self> {
        let source = call.headers.text("x-amz-copy-source").unwrap_or("");
        let (path, named) = match source.rsplit_once("?versionId=") {
            Some((path, version)) => (path, Some(parse_version(version)?)),
            None => (source, None),
        };
        let path = decode(path)?;
        let names = path
            .strip_prefix('/')
            .unwrap_or(&path)
            .split_once('/')
            .filter(|(_, key)| !key.is_empty());
        let (bucket, name) =
            names.ok_or_else(|| error!(InvalidArgument, "x-amz-copy-source must be BUCKET/KEY"))?;
        check_key_len(name)?;
        let bucket = call.catalog.bucket(bucket).ok_or(Refusal::NoSuchBucket)?;
        call.check_owner(bucket, "x-amz-source-expected-bucket-owner")?;

        let ask = Ask::new("GetObject", bucket, name).of_version(named);
        let found: Found = call
            .open_as(ask, Read { version: named, span, bytes: true })
            .await
            .map_err(|error| {
                // Its headers would describe the source as if it were the target.
                match error.code() {
                    "MethodNotAllowed" => {
                        error!(InvalidRequest, "the source's version is a delete marker")
                    }
                    "NoSuchKey" => Refusal::NoSuchKey.into(),
                    _ => error,
                }
            })?;
        let version = found.version.clone();
        let stored_key = object_of(&version).attributes.customer_key.as_ref();
        let key = CustomerKey::matching(&call.headers, FOR_SOURCE, stored_key)?;
        if !get::is_wanted(&call.headers, "x-amz-copy-source-", &version)? {
            return Err(Refusal::PreconditionFailed.into());
        }
        let len = found.range.as_ref().map_or(0, |range| range.end - range.start);
        let bytes = get::plain_bytes(found, key);
        Ok(Self { bucket: bucket.clone(), name: name.to_owned(), named, version, len, bytes })
    }

    fn describe(&self, mut reply: Reply, key: Option<&CustomerKey>) -> Reply {
        if let Some(id) = shown_id(&self.bucket, &self.version) {
            reply.headers_mut().set("x-amz-copy-source-version-id", id.to_string());
        }
        customer::describe(reply.headers_mut(), key);
        reply
    }
}

/// Whether a directive says to take the request's values, and not the source's.
fn replaces(call: &Call, directive: &str) -> Result<bool> {
    match call.headers.text(directive) {
        None | Some("COPY") => Ok(false),
        Some("REPLACE") => Ok(true),
        Some(_) => Err(error!(InvalidArgument, "{directive} is COPY or REPLACE")),
    }
}

pub(crate) async fn object(call: &mut Call) -> Result<Reply> {
    let mut original = Original::open(call, Span::Whole).await?;
    let source = object_of(&original.version).clone();
    if !replaces(call, "x-amz-tagging-directive")? {
        let read_tags = Ask::new("GetObjectTagging", &original.bucket, &original.name);
        let readable = call.may(&read_tags.of_version(original.named).on(&original.version))?;
        // The policy must judge the tags that the copy will have, whatever the request claimed.
        tagging::set_header(
            &mut call.headers,
            if readable { &source.attributes.tags } else { &[] },
        );
        call.require(&call.ask("PutObject")?)?;
    }
    let (mut new, key) = put::describe(call)?;
    let (bucket, name) = (call.bucket()?.clone(), call.target.key.clone());

    let new_metadata = replaces(call, "x-amz-metadata-directive")?;
    let changing =
        ["x-amz-storage-class", "x-amz-server-side-encryption", "x-amz-checksum-algorithm"];
    let changes = new_metadata
        || key.is_some()
        || source.attributes.customer_key.is_some()
        || changing.iter().any(|name| call.headers.contains_key(*name));
    let onto_itself =
        original.bucket.id == bucket.id && original.name == name && original.named.is_none();
    ensure!(
        changes || !onto_itself,
        InvalidRequest,
        "a copy of an object onto itself must change its metadata or encryption"
    );
    if !new_metadata {
        new.attributes.metadata = source.attributes.metadata;
    }

    // Otherwise it would undo a write that came meanwhile.
    let conditions = &mut new.conditions;
    let guarded =
        onto_itself && conditions.if_match.is_none() && conditions.if_none_match.is_none();
    if guarded {
        conditions.if_match = Some(Match::OneOf(vec![source.etag.to_string()]));
    }
    let overtaken = move |failure| match failure {
        Failure::Refused(Refusal::PreconditionFailed) if guarded => {
            inkfish_store::Error::Unavailable(
                "the object was replaced during the copy; retry".into(),
            )
            .into()
        }
        failure => failure,
    };

    let had = source.checksum.map(|sum| sum.algorithm);
    let algorithm = checksum::named_algorithm(&call.headers)?.or(had);
    let (from, to) = (call.server.store.objects(&call.catalog, &original.bucket), call.objects()?);
    let work = async move {
        let mut shared = None;
        if key.is_none() && algorithm == had {
            shared = to
                .put_shared(&name, new.clone(), (&from, &original.name, original.version.stamp))
                .await
                .map_err(overtaken)?;
        }
        let version = match shared {
            Some(version) => version,
            None => {
                let mut intake =
                    Intake::new(&mut original, Checks::summing(algorithm), key.as_ref())?;
                let outcome = to.put(&name, new, &mut intake).await;
                intake.explain(outcome.map_err(overtaken))?
            }
        };
        let mut reply = Xml::reply("CopyObjectResult", |xml| {
            write_result(xml, object_of(&version).etag, version.stamp.0);
            checksum::write_with_kind(xml, object_of(&version).checksum.as_ref());
        });
        put::set_fate(reply.headers_mut(), &bucket, &name, &version);
        Ok(original.describe(reply, key.as_ref()))
    };
    patiently(call.id.clone(), work).await
}

pub(crate) async fn part(call: &mut Call) -> Result<Reply> {
    let number = multipart::part_number(call)?;
    let span = match call.headers.text("x-amz-copy-source-range").map(get::parse_range) {
        None => Span::Whole,
        Some(Some(span @ Span::Between(_, last))) if last < u64::MAX => span,
        Some(_) => {
            return Err(error!(
                InvalidArgument,
                "x-amz-copy-source-range must be bytes=FIRST-LAST"
            ));
        }
    };
    let (upload, key) = multipart::open_for_part(call).await?;
    let mut original = Original::open(call, span).await?;
    let size = object_of(&original.version).size;
    let within = !matches!(span, Span::Between(_, last) if last >= size);
    ensure!(within, InvalidRange, "the range goes beyond the source's {size} bytes");

    let (objects, name) = (call.objects()?, call.target.key.clone());
    let work = async move {
        let checks = Checks::summing(upload.plan.checksum.map(|(algorithm, _)| algorithm));
        let mut intake = Intake::new(&mut original, checks, key.as_ref())?;
        let outcome = objects.put_part(&name, upload.id, number, &mut intake).await;
        let part = intake.explain(outcome)?;
        let reply = Xml::reply("CopyPartResult", |xml| {
            write_result(xml, ETag::whole(part.digests.md5), part.stamp.0);
            checksum::write_value(xml, part.digests.checksum.as_ref());
        });
        Ok(original.describe(reply, key.as_ref()))
    };
    patiently(call.id.clone(), work).await
}

pub(super) fn write_result(xml: &mut Xml, etag: ETag, modified: u64) {
    xml.value("LastModified", date::Iso::whole_second(modified));
    xml.value("ETag", format_args!("\"{etag}\""));
}
