//! Signature Version 4: by header, by URL, by form, and chunk by chunk.

use aws_lc_rs::{digest, hmac};
use inkfish_store::object::SECOND;

use super::verify::is_signed;
use super::{
    Caller, IN_FORM, IN_HEADER, IN_QUERY, Proof, check_clock, compare, expired, look_up, mismatch,
};
use crate::call::Call;
use crate::config::is_region;
use crate::date;
use crate::error::Result;
use crate::headers::{GetHeader, SetHeader, items};
use crate::limits::PRESIGNED_LIFE;

pub(super) const ALGORITHM: &str = "AWS4-HMAC-SHA256";

/// The parameters that make up a presigned URL's signature.
pub(crate) const PRESIGNING_PARAMETERS: [&str; 6] = [
    "X-Amz-Algorithm",
    "X-Amz-Credential",
    "X-Amz-Date",
    "X-Amz-Expires",
    "X-Amz-Signature",
    "X-Amz-SignedHeaders",
];

/// `ACCESS_KEY/DAY/REGION/s3/aws4_request`, with the time of signing.
struct Credential<'a> {
    access_key: &'a str,
    /// All that follows the access key.
    scope: &'a str,
    time: &'a str,
    signed_at: u64,
}

impl<'a> Credential<'a> {
    fn parse(credential: &'a str, time: &'a str) -> Result<Self> {
        let signed_at = date::parse_compact(time).ok_or_else(|| {
            error!(AccessDenied, "x-amz-date must be given, in the form 20250131T235959Z")
        })?;
        let (access_key, scope) = credential.split_once('/').unwrap_or((credential, ""));
        let valid = match scope.split('/').collect::<Vec<_>>()[..] {
            [day, region, "s3", "aws4_request"] => {
                time.get(..8) == Some(day) && (region.is_empty() || is_region(region))
            }
            _ => false,
        };
        ensure!(
            valid,
            AuthorizationHeaderMalformed,
            "the credential must be ACCESS_KEY/DAY/REGION/s3/aws4_request, with the day of x-amz-date \
             and a region in lowercase"
        );
        Ok(Self { access_key, scope, time, signed_at })
    }

    fn look_up<'c>(&self, call: &'c Call, carrier: &'static str) -> Result<(Caller, &'c str)> {
        let proof = Proof { version: ALGORITHM, carrier, signed_at: Some(self.signed_at) };
        look_up(call, self.access_key, proof)
    }

    fn signing_key(&self, secret: &str) -> hmac::Key {
        let key = |bytes: &[u8]| hmac::Key::new(hmac::HMAC_SHA256, bytes);
        let step =
            |so_far: hmac::Key, part: &str| key(hmac::sign(&so_far, part.as_bytes()).as_ref());
        self.scope.split('/').fold(key(format!("AWS4{secret}").as_bytes()), step)
    }
}

pub(super) async fn by_header(call: &Call, fields: &str) -> Result<(Caller, Option<ChunkSigner>)> {
    let field = |name: &str| {
        let mut values =
            items(fields).filter_map(|item| item.strip_prefix(name)?.strip_prefix('='));
        let value = values.next().filter(|_| values.next().is_none());
        value.ok_or_else(|| {
            error!(AuthorizationHeaderMalformed, "the Authorization header needs one {name}")
        })
    };
    let credential =
        Credential::parse(field("Credential")?, call.headers.text("x-amz-date").unwrap_or(""))?;
    check_clock(credential.signed_at)?;
    let payload = call.headers.text("x-amz-content-sha256");
    let payload = payload
        .ok_or_else(|| error!(InvalidRequest, "the header x-amz-content-sha256 is missing"))?;
    crate::payload::check_declaration(&call.headers)?;
    let (caller, secret) = credential.look_up(call, IN_HEADER)?;
    verify(call, secret, field("SignedHeaders")?).await?;
    let seed = field("Signature")?;
    let chunked = payload.starts_with("STREAMING-AWS4");
    Ok((caller, chunked.then(|| ChunkSigner::new(&credential, secret, seed))))
}

pub(super) async fn by_query(call: &Call) -> Result<Caller> {
    let query = &call.target.query;
    ensure!(
        PRESIGNING_PARAMETERS.iter().all(|name| query.has(name))
            && query.text("X-Amz-Algorithm") == ALGORITHM,
        AuthorizationQueryParametersError,
        "a presigned URL needs {}, with the algorithm {ALGORITHM}",
        PRESIGNING_PARAMETERS.join(", ")
    );
    let credential = Credential::parse(query.text("X-Amz-Credential"), query.text("X-Amz-Date"))?;
    let longest = PRESIGNED_LIFE.as_secs();
    let life = query.text("X-Amz-Expires").parse::<u64>().ok().filter(|&life| life <= longest);
    let life = life.ok_or_else(|| {
        error!(
            AuthorizationQueryParametersError,
            "X-Amz-Expires is at most {longest} seconds, a week"
        )
    })?;
    let now = date::now();
    check_clock(credential.signed_at.max(now))?;
    if now >= credential.signed_at + life * SECOND {
        return Err(expired());
    }
    let (caller, secret) = credential.look_up(call, IN_QUERY)?;
    verify(call, secret, query.text("X-Amz-SignedHeaders")).await?;
    Ok(caller)
}

pub(super) fn by_form(
    call: &Call,
    credential: &str,
    time: &str,
    policy: &str,
    signature: &str,
) -> Result<Caller> {
    let credential = Credential::parse(credential, time)?;
    let (caller, secret) = credential.look_up(call, IN_FORM)?;
    compare(
        &hex::encode(hmac::sign(&credential.signing_key(secret), policy.as_bytes())),
        signature,
    )?;
    Ok(caller)
}

async fn verify(call: &Call, secret: &str, signed_headers: &str) -> Result<()> {
    // Whoever holds a presigned URL could otherwise add a header such as x-amz-copy-source.
    let amz = |name: &&str| name.starts_with("x-amz-") && *name != "x-amz-content-sha256";
    for name in call.headers.keys().map(|name| name.as_str()).filter(amz).chain(["host"]) {
        let signed = signed_headers.split(';').any(|signed| signed == name);
        ensure!(signed, AccessDenied, "the header {name} is not covered by the signature");
    }
    if is_signed(call, secret, call.headers.clone()).await {
        return Ok(());
    }
    for host in respellings(call.headers.text("host").unwrap_or("")) {
        let mut headers = call.headers.clone();
        headers.set("host", host);
        if is_signed(call, secret, headers).await {
            return Ok(());
        }
    }
    Err(mismatch())
}

/// What the client may have signed, if a proxy has added or dropped a default port.
fn respellings(host: &str) -> Vec<String> {
    if let Some(bare) = host.strip_suffix(":80").or(host.strip_suffix(":443")) {
        vec![bare.to_owned()]
    } else if host.ends_with(']') || !host.contains(':') {
        vec![format!("{host}:443"), format!("{host}:80")]
    } else {
        Vec::new()
    }
}

/// Checks the chain of signatures in a body. Each covers a chunk and the signature before it.
pub(crate) struct ChunkSigner {
    key: hmac::Key,
    time_and_scope: String,
    previous: String,
}

impl ChunkSigner {
    fn new(credential: &Credential, secret: &str, seed: &str) -> Self {
        let time_and_scope = format!("{}\n{}", credential.time, credential.scope);
        Self { key: credential.signing_key(secret), time_and_scope, previous: seed.to_owned() }
    }

    pub(crate) fn check_chunk(&mut self, hash: digest::Digest, signature: &str) -> Result<()> {
        let no_headers = hex::encode(digest::digest(&digest::SHA256, b""));
        self.check("PAYLOAD", &format!("{no_headers}\n{}", hex::encode(hash)), signature)
    }

    pub(crate) fn check_trailers(&mut self, canonical: &str, signature: &str) -> Result<()> {
        let hash = digest::digest(&digest::SHA256, canonical.as_bytes());
        self.check("TRAILER", &hex::encode(hash), signature)
    }

    fn check(&mut self, kind: &str, hashes: &str, signature: &str) -> Result<()> {
        let signed =
            format!("{ALGORITHM}-{kind}\n{}\n{}\n{hashes}", self.time_and_scope, self.previous);
        self.previous = hex::encode(hmac::sign(&self.key, signed.as_bytes()));
        compare(&self.previous, signature)
    }
}
