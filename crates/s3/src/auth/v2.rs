//! Signature Version 2, for old clients.

use std::collections::BTreeSet;

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::HeaderMap;
use inkfish_store::object::SECOND;

use super::{Caller, IN_FORM, IN_HEADER, IN_QUERY, Proof, check_clock, compare, expired, look_up};
use crate::call::Call;
use crate::date;
use crate::error::Result;
use crate::headers::{GetHeader, SetHeader};
use crate::limits::{CLOCK_SKEW, PRESIGNED_LIFE};

pub(super) const ALGORITHM: &str = "AWS";

/// The headers, other than `x-amz-*` and the date, that the signature covers, in its order.
const CONTENT_HEADERS: [&str; 2] = ["content-md5", "content-type"];

/// The parameters that it covers.
const COVERED: &str = "accelerate acl analytics cors delete inventory lifecycle location logging \
    metrics notification object-lock partNumber policy replication requestPayment \
    response-cache-control response-content-disposition response-content-encoding \
    response-content-language response-content-type response-expires restore select select-type \
    tagging torrent uploadId uploads versionId versioning versions website";

/// Selectors that are newer than this signature, which does not cover them. Whoever holds a URL
/// for a PUT could add `?retention` to it.
const UNCOVERED: [&str; 7] = [
    "attributes",
    "encryption",
    "legal-hold",
    "ownershipControls",
    "policyStatus",
    "publicAccessBlock",
    "retention",
];

fn claimant<'a>(
    call: &'a Call,
    access_key: &str,
    carrier: &'static str,
) -> Result<(Caller, &'a str)> {
    let allowed = call.server.config.signature_v2 && !UNCOVERED.contains(&call.operation.selector);
    ensure!(
        allowed,
        InvalidRequest,
        "Signature Version 2 is not accepted here; use AWS4-HMAC-SHA256"
    );
    look_up(call, access_key, Proof { version: ALGORITHM, carrier, signed_at: None })
}

pub(super) fn by_header(call: &Call, credential: &str, hoisted: &HeaderMap) -> Result<Caller> {
    let (access_key, signature) = credential.split_once(':').ok_or_else(|| {
        error!(InvalidArgument, "the Authorization header must be AWS ACCESS_KEY:SIGNATURE")
    })?;
    let (caller, secret) = claimant(call, access_key, IN_HEADER)?;
    let name = if call.headers.contains_key("x-amz-date") { "x-amz-date" } else { "date" };
    let once =
        call.headers.get_all(name).iter().count() == 1 && !hoisted.contains_key("x-amz-date");
    let signed_at = call.headers.text(name).filter(|_| once).and_then(date::parse_http);
    check_clock(
        signed_at
            .ok_or_else(|| error!(AccessDenied, "a valid Date or x-amz-date header is needed"))?,
    )?;
    // An `x-amz-date` is signed among the other `x-amz-*` headers.
    let time = call.headers.text("date").filter(|_| name == "date").unwrap_or("");
    verify(call, secret, hoisted, time, signature).map(|()| caller)
}

pub(super) fn by_query(call: &Call, hoisted: &mut HeaderMap) -> Result<Caller> {
    let query = &call.target.query;
    let (caller, secret) = claimant(call, query.text("AWSAccessKeyId"), IN_QUERY)?;
    let expires: u64 = query.text("Expires").parse().map_err(|_| expired())?;
    let left = expires.checked_sub(date::now() / SECOND).ok_or_else(expired)?;
    let longest = (PRESIGNED_LIFE + CLOCK_SKEW).as_secs();
    ensure!(left <= longest, AccessDenied, "a presigned URL lasts at most a week");
    // Clients move these into the URL too, but sign them as headers.
    for name in CONTENT_HEADERS {
        if let Some(value) = query.get(name).filter(|_| !call.headers.contains_key(name)) {
            hoisted.set(name, value);
        }
    }
    verify(call, secret, hoisted, query.text("Expires"), query.text("Signature")).map(|()| caller)
}

pub(super) fn by_form(
    call: &Call,
    access_key: &str,
    policy: &str,
    signature: &str,
) -> Result<Caller> {
    let (caller, secret) = claimant(call, access_key, IN_FORM)?;
    compare(&sign(secret, policy.as_bytes()), signature).map(|()| caller)
}

/// Parameters that will act as headers must have been signed as headers.
fn verify(
    call: &Call,
    secret: &str,
    hoisted: &HeaderMap,
    time: &str,
    signature: &str,
) -> Result<()> {
    let mut headers = call.headers.clone();
    headers.extend(hoisted.clone());
    let values = |name: &str| -> Vec<_> {
        headers.get_all(name).iter().map(|value| value.as_bytes().trim_ascii()).collect()
    };
    let mut head = format!("{}\n", call.method).into_bytes();
    for name in CONTENT_HEADERS {
        ensure!(values(name).len() < 2, InvalidArgument, "the header {name} is given twice");
        head.extend([&values(name).concat()[..], b"\n"].concat());
    }
    head.extend(format!("{time}\n").bytes());
    let names: BTreeSet<_> = headers.keys().map(|name| name.as_str()).collect();
    for name in names.into_iter().filter(|name| name.starts_with("x-amz-")) {
        head.extend([name.as_bytes(), b":", &values(name).join(&b','), b"\n"].concat());
    }
    if call.target.virtual_host {
        head.extend(format!("/{}", call.target.bucket).bytes());
    }

    let (path, query) = (call.uri.path(), covered_query(call));
    let check = |slash: &str| {
        let signed = [&head[..], path.as_bytes(), slash.as_bytes(), query.as_bytes()].concat();
        compare(&sign(secret, &signed), signature)
    };
    // boto signs a bucket's path with a slash that it does not send.
    let may_lack_slash = call.target.key.is_empty() && !path.ends_with('/');
    check("").or_else(|error| if may_lack_slash { check("/") } else { Err(error) })
}

fn covered_query(call: &Call) -> String {
    let covered = |name: &str| COVERED.split(' ').any(|covered| covered == name);
    let mut text = String::new();
    for (name, value) in call.target.query.iter().filter(|(name, _)| covered(name)) {
        let lead = if text.is_empty() { "?" } else { "&" };
        text.extend([lead, name, if value.is_empty() { "" } else { "=" }, value]);
    }
    text
}

fn sign(secret: &str, message: &[u8]) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, secret.as_bytes());
    BASE64_STANDARD.encode(hmac::sign(&key, message))
}
