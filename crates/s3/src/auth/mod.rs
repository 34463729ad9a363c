//! Who is asking. `v4` reads a signature's claims and applies the guards that `s3s` lacks, and
//! `verify` has `s3s` check the signature itself. `v2` checks its own, as `s3s` would not compare
//! it in constant time.

mod v2;
mod v4;
mod verify;

use std::sync::Arc;

use http::HeaderMap;
use inkfish_store::catalog::{AccessKey, AccountId};
use subtle::ConstantTimeEq;

pub(crate) use self::v4::{ChunkSigner, PRESIGNING_PARAMETERS};
use crate::call::Call;
use crate::error::{Error, Result};
use crate::headers::GetHeader;
use crate::limits::CLOCK_SKEW;

#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) account: AccountId,
    /// Root has none.
    pub(crate) key: Option<Arc<AccessKey>>,
    pub(crate) proof: Option<Proof>,
}

/// How a request was signed, in the words of policy conditions.
#[derive(Clone, Copy)]
pub(crate) struct Proof {
    pub(crate) version: &'static str,
    pub(crate) carrier: &'static str,
    pub(crate) signed_at: Option<u64>,
}

const IN_HEADER: &str = "REST-HEADER";
const IN_QUERY: &str = "REST-QUERY-STRING";
const IN_FORM: &str = "POST";

impl Caller {
    pub(crate) fn anonymous() -> Self {
        Self { account: AccountId::ANONYMOUS, key: None, proof: None }
    }

    pub(crate) fn is_anonymous(&self) -> bool {
        self.account == AccountId::ANONYMOUS
    }

    pub(crate) fn is_root(&self) -> bool {
        self.account == AccountId::ROOT
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.key.as_ref().map(|key| key.name.as_str()).or(self.is_root().then_some("root"))
    }
}

/// Finds the caller, and what will check the body if that is signed chunk by chunk.
/// `hoisted` holds the URL's parameters that act as headers, and gains any that were signed as such.
pub(crate) async fn authenticate(
    call: &Call,
    hoisted: &mut HeaderMap,
) -> Result<(Caller, Option<ChunkSigner>)> {
    let query = &call.target.query;
    let header = call.headers.text("authorization");
    let v4_query = ["X-Amz-Signature", "X-Amz-Credential"].iter().any(|name| query.has(name));
    let v2_query = ["Signature", "AWSAccessKeyId"].iter().any(|name| query.has(name));
    let signatures = call.headers.get_all("authorization").iter().count()
        + usize::from(v4_query)
        + usize::from(v2_query);
    // A browser's preflight carries the URL's signature, which is for another method.
    if signatures == 0 || call.operation.name == "Preflight" {
        return Ok((Caller::anonymous(), None));
    }
    ensure!(
        signatures == 1,
        InvalidArgument,
        "a request is signed in one way only: by header or by URL"
    );
    match header.map(|header| header.split_once(' ').unwrap_or((header, ""))) {
        Some((v4::ALGORITHM, rest)) => v4::by_header(call, rest).await,
        Some((v2::ALGORITHM, rest)) => Ok((v2::by_header(call, rest, hoisted)?, None)),
        Some(("", _)) => Err(error!(AccessDenied, "the Authorization header is empty")),
        None if v4_query => Ok((v4::by_query(call).await?, None)),
        None if v2_query => Ok((v2::by_query(call, hoisted)?, None)),
        _ => Err(error!(
            InvalidArgument,
            "the Authorization header must be {} or {}",
            v4::ALGORITHM,
            v2::ALGORITHM
        )),
    }
}

/// Finds who signed a form's policy. `field` takes a name in lowercase.
pub(crate) fn authenticate_form<'a>(
    call: &Call,
    field: impl Fn(&str) -> Option<&'a str>,
) -> Result<Caller> {
    let required = |name: &str| {
        field(name).ok_or_else(|| error!(InvalidArgument, "a signed form needs the field {name}"))
    };
    let any = |names: &[&str]| names.iter().any(|name| field(name).is_some());
    if any(&["x-amz-signature", "x-amz-credential"]) {
        let algorithm = required("x-amz-algorithm")?;
        ensure!(
            algorithm == v4::ALGORITHM,
            InvalidArgument,
            "x-amz-algorithm must be {}",
            v4::ALGORITHM
        );
        let (credential, date) = (required("x-amz-credential")?, required("x-amz-date")?);
        v4::by_form(call, credential, date, required("policy")?, required("x-amz-signature")?)
    } else if any(&["signature", "awsaccesskeyid", "policy"]) {
        v2::by_form(call, required("awsaccesskeyid")?, required("policy")?, required("signature")?)
    } else {
        Ok(Caller::anonymous())
    }
}

/// Who would be calling, if the signature is good, and the secret that will tell.
fn look_up<'a>(call: &'a Call, access_key: &str, proof: Proof) -> Result<(Caller, &'a str)> {
    let (root, proof) = (&call.server.config.root, Some(proof));
    if access_key == root.access_key {
        return Ok((Caller { account: AccountId::ROOT, key: None, proof }, &root.secret_key));
    }
    let key = call.catalog.key(access_key);
    let key =
        key.ok_or_else(|| error!(InvalidAccessKeyId, "the access key does not exist here"))?;
    Ok((Caller { account: key.id, key: Some(key.clone()), proof }, &key.secret_key))
}

fn check_clock(signed_at: u64) -> Result<()> {
    let (now, skew) = (crate::date::now(), CLOCK_SKEW.as_micros() as u64);
    ensure!(
        now.abs_diff(signed_at) <= skew,
        RequestTimeTooSkewed,
        "the request's time is too far from the server's, {}; check both clocks",
        crate::date::Iso(now)
    );
    Ok(())
}

fn expired() -> Error {
    error!(AccessDenied, "Request has expired")
}

fn mismatch() -> Error {
    error!(
        SignatureDoesNotMatch,
        "the signature does not match; check the secret key, and that no proxy changes the URL or headers"
    )
}

fn compare(computed: &str, given: &str) -> Result<()> {
    if computed.as_bytes().ct_eq(given.as_bytes()).into() { Ok(()) } else { Err(mismatch()) }
}
