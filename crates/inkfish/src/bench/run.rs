//! Running loads and timing them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use base64::Engine;
use bytes::Bytes;
use futures::future::try_join_all;
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use md5::{Digest, Md5};
use serde::Serialize;

use super::connection::{Connection, Server};
use super::content::Content;
use super::load::{Load, PAGE};
use crate::client::Found;
use crate::exit::Exit;
use crate::limits::{ADMIN_REPLY_BYTES, BENCH_REQUEST_WAIT};
use crate::terminal::{Bar, Unit};

/// A prime, so that reads meet every object, and far from the one before.
const STRIDE: u64 = 2_654_435_761;

/// When a load ends.
#[derive(Clone, Copy)]
pub(crate) enum Length {
    Time(Duration),
    Requests(u64),
}

/// What one run of one load came to.
#[derive(Serialize)]
pub(crate) struct Figures {
    pub(crate) load: String,
    pub(crate) connections: usize,
    /// Requests that got the right answer.
    pub(crate) requests: usize,
    /// Requests that the server asked to have sent more slowly.
    pub(crate) slowed: u64,
    pub(crate) seconds: f64,
    pub(crate) requests_per_second: f64,
    pub(crate) mib_per_second: f64,
    pub(crate) p50_ms: f64,
    pub(crate) p99_ms: f64,
}

pub(crate) struct Bench {
    server: Server,
    bucket: String,
    /// Every key begins with this, so that nothing of the user's is overwritten or deleted.
    prefix: String,
    source: Content,
    /// How many objects each GET load reads among, if not the usual few.
    fill: Option<u64>,
    /// By size, how many objects have been begun. They are numbered from 0.
    written: RefCell<BTreeMap<u64, u64>>,
}

/// The server answered 503.
#[derive(Debug, thiserror::Error)]
#[error("the server is too busy: {0}")]
struct Slowed(String);

impl Bench {
    pub(crate) fn new(
        found: Found,
        region: String,
        bucket: &str,
        prefix: &str,
        fill: Option<u64>,
    ) -> anyhow::Result<Bench> {
        let (server, source) = (Server::new(found, region)?, Content::random());
        let (bucket, prefix) = (crate::sigv4::escape(bucket), prefix.into());
        Ok(Bench { server, bucket, prefix, source, fill, written: RefCell::default() })
    }

    /// Creates or deletes the bucket.
    pub(crate) async fn bucket(&self, method: Method) -> anyhow::Result<()> {
        let request = self.server.request(method, &self.bucket, Content::of(""))?;
        whole(succeed(&mut Connection::to(&self.server), request).await?).await.map(drop)
    }

    /// Writes what `load` needs, and then times it.
    pub(crate) async fn run(
        &self,
        load: Load,
        connections: usize,
        length: Length,
    ) -> anyhow::Result<Figures> {
        let have = self.written.borrow().get(&load.size()).copied().unwrap_or(0);
        let fill = Load::Put(load.size());
        let missing = self.working_set(load).saturating_sub(have);
        self.time(fill, fill.connections(), Length::Requests(missing)).await?;
        self.time(load, connections, length).await
    }

    async fn time(
        &self,
        load: Load,
        connections: usize,
        length: Length,
    ) -> anyhow::Result<Figures> {
        let bar = Bar::new(&load.to_string(), 0, Unit::Items);
        let (begun, slowed, latencies) = (Cell::new(0), Cell::new(0), RefCell::new(Vec::new()));
        let start = Instant::now();
        let more = || match length {
            Length::Time(time) => start.elapsed() < time,
            Length::Requests(count) => begun.get() < count,
        };
        let worker = async || {
            let mut connection = Connection::to(&self.server);
            while more() {
                let number = self.number(load, begun.replace(begun.get() + 1));
                let sent = Instant::now();
                let attempts = async {
                    // Retrying leaves no gap among the keys, and shows up as latency.
                    loop {
                        match self.once(&mut connection, load, number).await {
                            Err(error) if error.is::<Slowed>() => slowed.set(slowed.get() + 1),
                            outcome => return outcome,
                        }
                        tokio::time::sleep(Duration::from_millis(10)).await;
                    }
                };
                let outcome = tokio::time::timeout(BENCH_REQUEST_WAIT, attempts).await;
                outcome.context("a request got no answer but 503, or none")??;
                latencies.borrow_mut().push(sent.elapsed().as_secs_f32());
                bar.advance(1);
            }
            anyhow::Ok(())
        };
        try_join_all((0..connections).map(|_| worker())).await.with_context(|| load.to_string())?;

        let (seconds, mut latencies) = (start.elapsed().as_secs_f64(), latencies.take());
        latencies.sort_by(f32::total_cmp);
        let requests = latencies.len();
        let ms =
            |percent| latencies.get(requests * percent / 100).map_or(0.0, |&s| f64::from(s) * 1e3);
        let mib = if load == Load::List { 0.0 } else { load.size() as f64 / f64::from(1 << 20) };
        Ok(Figures {
            load: load.to_string(),
            connections,
            requests,
            slowed: slowed.get(),
            seconds,
            requests_per_second: requests as f64 / seconds,
            mib_per_second: requests as f64 * mib / seconds,
            p50_ms: ms(50),
            p99_ms: ms(99),
        })
    }

    fn working_set(&self, load: Load) -> u64 {
        self.fill.filter(|_| matches!(load, Load::Get(_))).unwrap_or(load.working_set())
    }

    /// The object for a load's `nth` request.
    fn number(&self, load: Load, nth: u64) -> u64 {
        let Load::Put(size) = load else {
            return nth.wrapping_mul(STRIDE) % self.working_set(load);
        };
        let mut written = self.written.borrow_mut();
        let count = written.entry(size).or_default();
        std::mem::replace(count, *count + 1)
    }

    fn key(&self, size: u64, number: u64) -> String {
        format!("{}/{size}/{number:09}", self.prefix)
    }

    async fn once(
        &self,
        connection: &mut Connection<'_>,
        load: Load,
        number: u64,
    ) -> anyhow::Result<()> {
        let (bucket, size) = (&self.bucket, load.size());
        let path = format!("{bucket}/{}", self.key(size, number));
        let mut content = self.source.object(number, size);
        match load {
            Load::Put(_) => {
                let request = self.server.request(Method::PUT, &path, content)?;
                whole(succeed(connection, request).await?).await?;
            }
            Load::Get(_) => {
                let request = self.server.request(Method::GET, &path, Content::of(""))?;
                let mut body = succeed(connection, request).await?.into_body();
                while let Some(frame) = body.frame().await {
                    let right = frame?.data_ref().is_none_or(|bytes| content.expect(bytes));
                    ensure!(right, "{path} came back with other bytes than were written");
                }
                ensure!(content.len() == 0, "{path} came back short");
            }
            Load::List => {
                let query =
                    format!("list-type=2&max-keys={PAGE}&prefix={}%2F{size}%2F", self.prefix);
                let request = self.server.request(
                    Method::GET,
                    &format!("{bucket}?{query}"),
                    Content::of(""),
                )?;
                let page = whole(succeed(connection, request).await?).await?;
                let full = str::from_utf8(&page)?.contains(&format!("/{:09}</Key>", PAGE - 1));
                ensure!(full, "a listing did not reach its last key");
            }
        }
        Ok(())
    }

    /// Deletes every object that was written.
    pub(crate) async fn tidy(&self) -> anyhow::Result<()> {
        let written = self.written.take();
        let bar = Bar::new("deleting", written.values().sum(), Unit::Items);
        let mut connection = Connection::to(&self.server);
        for (size, count) in written {
            for first in (0..count).step_by(PAGE as usize) {
                let numbers = first..count.min(first + PAGE);
                bar.advance(numbers.end - first);
                let element = |n| format!("<Object><Key>{}</Key></Object>", self.key(size, n));
                let objects: String = numbers.map(element).collect();
                let xml = format!("<Delete><Quiet>true</Quiet>{objects}</Delete>");
                let md5 = base64::prelude::BASE64_STANDARD.encode(Md5::digest(&xml));
                let path = format!("{}?delete=", self.bucket);
                let mut request = self.server.request(Method::POST, &path, Content::of(xml))?;
                request.headers_mut().insert("content-md5", md5.parse()?);
                let delete = async { whole(succeed(&mut connection, request).await?).await };
                let reply = tokio::time::timeout(BENCH_REQUEST_WAIT, delete).await??;
                ensure!(!str::from_utf8(&reply)?.contains("<Error>"), "some deletes were refused");
            }
        }
        Ok(())
    }
}

async fn succeed(
    connection: &mut Connection<'_>,
    request: Request<Content>,
) -> anyhow::Result<Response<Incoming>> {
    let reply = connection.send(request).await?;
    let status = reply.status();
    if status.is_success() {
        return Ok(reply);
    }
    let body: String = String::from_utf8_lossy(&whole(reply).await?).chars().take(400).collect();
    let told = format!("the server answered {status}: {body}");
    Err(match status {
        StatusCode::SERVICE_UNAVAILABLE => Slowed(body).into(),
        StatusCode::FORBIDDEN => Exit::Denied.because(told),
        StatusCode::NOT_FOUND => Exit::NotFound.because(told),
        _ => anyhow!(told),
    })
}

async fn whole(reply: Response<Incoming>) -> anyhow::Result<Bytes> {
    let body = Limited::new(reply.into_body(), ADMIN_REPLY_BYTES).collect().await;
    Ok(body.map_err(|error| anyhow!(error))?.to_bytes())
}
