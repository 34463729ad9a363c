//! AWS Signature Version 4, which admin requests carry just as S3 requests do. So the secret
//! never crosses the network, and `curl --aws-sigv4` or any S3 library can call the admin API.

pub(crate) mod presign;

use aws_lc_rs::{digest, hmac};
use http::{HeaderMap, HeaderValue, Method, Uri, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use subtle::ConstantTimeEq;
use time::format_description::BorrowedFormatItem;
use time::{PrimitiveDateTime, UtcDateTime};

use crate::limits::CLOCK_SKEW;
use crate::node::Credentials;

const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const DATE: &str = "x-amz-date";
const PAYLOAD: &str = "x-amz-content-sha256";
const STAMP: &[BorrowedFormatItem] =
    time::macros::format_description!("[year][month][day]T[hour][minute][second]Z");
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Escapes a name for use as one segment of a path, or as a value in a query.
pub(crate) fn escape(name: impl AsRef<[u8]>) -> String {
    percent_encode(name.as_ref(), RESERVED).to_string()
}

/// The hash by which a signature covers a body.
pub(crate) fn hash(bytes: &[u8]) -> String {
    hex::encode(digest::digest(&digest::SHA256, bytes))
}

/// What a signature covers, apart from headers.
pub(crate) struct Covered<'a> {
    pub(crate) method: &'a Method,
    pub(crate) uri: &'a Uri,
    /// The body's [`hash`], or `UNSIGNED-PAYLOAD`.
    pub(crate) payload: &'a str,
}

/// The headers that sign a request to the absolute URI in `request`.
pub(crate) fn sign(
    request: &Covered,
    credentials: &Credentials,
    region: &str,
    now: UtcDateTime,
) -> anyhow::Result<HeaderMap> {
    let stamp = now.format(STAMP)?;
    let host = request.uri.authority().map_or("", |authority| authority.as_str());
    let mut headers = HeaderMap::new();
    headers.insert(header::HOST, host.parse()?);
    headers.insert(PAYLOAD, request.payload.parse()?);
    headers.insert(DATE, stamp.parse()?);
    let scope = format!("{}/{region}/s3/aws4_request", &stamp[..8]);
    let names = format!("host;{PAYLOAD};{DATE}");
    let signature = signature(request, &headers, &names, &stamp, &scope, credentials.secret_key());
    let key = credentials.access_key();
    let value = format!(
        "{ALGORITHM} Credential={key}/{scope}, SignedHeaders={names}, Signature={signature}"
    );
    headers.insert(header::AUTHORIZATION, HeaderValue::try_from(value)?);
    Ok(headers)
}

/// A request's claim to come from the holder of an access key.
pub(crate) struct Claim<'a> {
    pub(crate) access_key: &'a str,
    headers: &'a HeaderMap,
    scope: &'a str,
    names: &'a str,
    stamp: &'a str,
    signature: &'a str,
}

impl<'a> Claim<'a> {
    /// Reads the claim in `headers`, if there is a well-formed one.
    pub(crate) fn parse(headers: &'a HeaderMap) -> Option<Claim<'a>> {
        let fields = headers.get(header::AUTHORIZATION)?.to_str().ok()?.strip_prefix(ALGORITHM)?;
        let field = |name| fields.split(',').find_map(|field| field.trim().strip_prefix(name));
        let (access_key, scope) = field("Credential=")?.split_once('/')?;
        let stamp = headers.get(DATE)?.to_str().ok()?;
        let (names, signature) = (field("SignedHeaders=")?, field("Signature=")?);
        // The day in the scope is what makes a derived signing key expire.
        let day = stamp.get(..8)?;
        (scope.split('/').next() == Some(day) && names.split(';').any(|name| name == "host"))
            .then_some(Claim { access_key, headers, scope, names, stamp, signature })
    }

    /// Whether the request was signed recently enough.
    pub(crate) fn is_fresh(&self, now: UtcDateTime) -> bool {
        PrimitiveDateTime::parse(self.stamp, STAMP)
            .is_ok_and(|signed| (now - signed.as_utc()).unsigned_abs() <= CLOCK_SKEW)
    }

    /// What the request says that its body's hash is.
    pub(crate) fn payload(&self) -> Option<&'a str> {
        self.headers.get(PAYLOAD)?.to_str().ok()
    }

    /// Whether `secret` signed exactly this request.
    pub(crate) fn holds(&self, request: &Covered, secret: &str) -> bool {
        let expected = signature(request, self.headers, self.names, self.stamp, self.scope, secret);
        expected.as_bytes().ct_eq(self.signature.as_bytes()).into()
    }
}

fn signature(
    request: &Covered,
    headers: &HeaderMap,
    names: &str,
    stamp: &str,
    scope: &str,
    secret: &str,
) -> String {
    let canonical = canonical(request, headers, names);
    let message = format!("{ALGORITHM}\n{stamp}\n{scope}\n{}", hash(canonical.as_bytes()));
    let mac = |key: Vec<u8>, part: &str| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec()
    };
    hex::encode(scope.split('/').chain([&*message]).fold(format!("AWS4{secret}").into(), mac))
}

fn canonical(request: &Covered, headers: &HeaderMap, names: &str) -> String {
    let respell = |part: &str| escape(percent_decode_str(part).collect::<Vec<u8>>());
    let path: Vec<_> = request.uri.path().split('/').map(respell).collect();
    let pairs = request.uri.query().unwrap_or("").split('&').filter(|pair| !pair.is_empty());
    let mut query: Vec<_> = pairs
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| (respell(name), respell(&value.replace('+', " "))))
        .collect();
    query.sort();
    let query: Vec<_> = query.iter().map(|(name, value)| format!("{name}={value}")).collect();
    let mut text = format!("{}\n{}\n{}\n", request.method, path.join("/"), query.join("&"));
    for name in names.split(';') {
        let squeeze = |value: &HeaderValue| {
            String::from_utf8_lossy(value.as_bytes())
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
        };
        let values: Vec<_> = headers.get_all(name).iter().map(squeeze).collect();
        text += &format!("{name}:{}\n", values.join(","));
    }
    format!("{text}\n{names}\n{}", request.payload)
}

#[cfg(test)]
mod tests {
    use time::macros::utc_datetime;

    use super::*;

    #[test]
    fn a_signature_covers_the_method_path_query_body_and_time() {
        let credentials = Credentials::new("ROOT", "a secret key").unwrap();
        let now = utc_datetime!(2026-01-02 03:04:05);
        let uri: Uri = "http://localhost:9000/a%20b?y=2&x=1".parse().unwrap();
        let request = Covered { method: &Method::POST, uri: &uri, payload: &hash(b"body") };
        let headers = sign(&request, &credentials, "us-east-1", now).unwrap();
        let claim = Claim::parse(&headers).unwrap();

        assert_eq!(claim.access_key, "ROOT");
        assert!(claim.holds(&request, "a secret key") && !claim.holds(&request, "another"));
        let holds = |request| claim.holds(&request, "a secret key");
        let uris = ["/a%20b?x=1&y=2", "/a%20c?x=1&y=2", "/a%20b?x=1&y=3"].map(Uri::from_static);
        assert_eq!(
            uris.each_ref().map(|uri| holds(Covered { uri, ..request })),
            [true, false, false]
        );
        assert!(!holds(Covered { method: &Method::DELETE, ..request }));
        assert!(!holds(Covered { payload: "UNSIGNED-PAYLOAD", ..request }));
        assert!(claim.is_fresh(now + CLOCK_SKEW) && !claim.is_fresh(now - 2 * CLOCK_SKEW));
    }
}
