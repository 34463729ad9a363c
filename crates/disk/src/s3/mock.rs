//! A small S3 server on loopback, which can be told to misbehave.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

use axum::{
    Router,
    extract::{DefaultBodyLimit, Query, State},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode, Uri};
use parking_lot::{Mutex, MutexGuard};

use crate::Address;

/// Far fewer than S3's thousand, so that every listing is paged.
const PAGE: usize = 3;

#[derive(Clone)]
pub(crate) struct MockS3 {
    pub(crate) port: u16,
    state: Arc<Mutex<Contents>>,
}

#[derive(Default)]
pub(crate) struct Contents {
    /// Each key's bytes and ETag.
    pub(crate) objects: BTreeMap<String, (Bytes, String)>,
    /// Sent in place of the next replies; `None` lets a request through.
    pub(crate) script: VecDeque<Option<Response>>,
    /// As some servers do with `If-Match` and `If-None-Match` on a PUT.
    pub(crate) ignores_conditions: bool,
    pub(crate) requests: usize,
}

pub(crate) fn error(status: u16, code: &str) -> Response {
    let body = format!("<Error><Code>{code}</Code><Message>mock</Message></Error>");
    (StatusCode::from_u16(status).unwrap(), body).into_response()
}

impl MockS3 {
    pub(crate) async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let router = Router::new().fallback(handle).layer(DefaultBodyLimit::disable());
        tokio::spawn(axum::serve(listener, router.with_state(mock.clone())).into_future());
        mock
    }

    pub(crate) fn address(&self, prefix: &str) -> Address {
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        format!("s3://access:secret@bucket/{prefix}?endpoint={endpoint}").parse().unwrap()
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Contents> {
        self.state.lock()
    }
}

async fn handle(
    State(mock): State<MockS3>,
    Query(query): Query<HashMap<String, String>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let mut contents = mock.lock();
    contents.requests += 1;
    let header = |name| headers.get(name).map(|value| value.to_str().unwrap());
    if let Some(scripted) = contents.script.pop_front().flatten() {
        return scripted;
    }
    if !header("authorization").is_some_and(|signed| signed.contains("Credential=access/")) {
        return error(403, "InvalidAccessKeyId");
    }
    let key = match uri.path().strip_prefix("/bucket") {
        Some("") => return contents.list(&query),
        Some(rest) if rest.starts_with('/') => &rest[1..],
        _ => return error(404, "NoSuchBucket"),
    };
    match method {
        Method::GET | Method::HEAD => contents.get(key, header("range")),
        Method::PUT => contents.put(key, body, header("if-match"), header("if-none-match")),
        Method::DELETE => {
            contents.objects.remove(key);
            StatusCode::NO_CONTENT.into_response()
        }
        _ => error(501, "NotImplemented"),
    }
}

impl Contents {
    fn get(&self, key: &str, range: Option<&str>) -> Response {
        let Some((bytes, tag)) = self.objects.get(key).cloned() else {
            return error(404, "NoSuchKey");
        };
        let Some((first, last)) = range.and_then(|range| range[6..].split_once('-')) else {
            return ([("etag", tag)], bytes).into_response();
        };
        let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap());
        if first >= bytes.len() {
            return error(416, "InvalidRange");
        }
        let last = last.min(bytes.len() - 1);
        let headers =
            [("etag", tag), ("content-range", format!("bytes {first}-{last}/{}", bytes.len()))];
        (StatusCode::PARTIAL_CONTENT, headers, bytes.slice(first..=last)).into_response()
    }

    fn put(
        &mut self,
        key: &str,
        body: Bytes,
        must: Option<&str>,
        must_not: Option<&str>,
    ) -> Response {
        let old = self.objects.get(key).map(|(_, tag)| tag.as_str());
        let fails = (must.is_some() && must != old) || (must_not.is_some() && old.is_some());
        if fails && !self.ignores_conditions {
            return error(412, "PreconditionFailed");
        }
        let tag = format!("\"{}\"", self.requests);
        self.objects.insert(key.into(), (body, tag.clone()));
        [("etag", tag)].into_response()
    }

    fn list(&self, query: &HashMap<String, String>) -> Response {
        let after = query.get("continuation-token").or(query.get("start-after"));
        let len = query["max-keys"].parse::<usize>().unwrap().min(PAGE);
        let wanted = |key: &String| key.starts_with(&query["prefix"]) && Some(key) > after;
        let found: Vec<_> = self.objects.iter().filter(|(key, _)| wanted(key)).collect();
        let page = found.iter().take(len).map(|(key, (bytes, _))| (key.as_str(), bytes.len()));
        listing(page, (found.len() > len).then(|| found[len - 1].0.as_str()))
    }
}

pub(crate) fn listing<'a>(
    page: impl IntoIterator<Item = (&'a str, usize)>,
    token: Option<&str>,
) -> Response {
    let mut xml = String::from("<ListBucketResult>");
    for (key, size) in page {
        xml += &format!(
            "<Contents><Key>{key}</Key><Size>{size}</Size>\
             <LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
        );
    }
    if let Some(token) = token {
        xml += &format!("<NextContinuationToken>{token}</NextContinuationToken>");
    }
    (xml + "</ListBucketResult>").into_response()
}
