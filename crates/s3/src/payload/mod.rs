//! A request's body: read within deadlines, unwrapped from aws-chunked, and checked.

pub(crate) mod checksum;
mod chunked;
pub(crate) mod customer;
mod document;
mod form;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod hashing;
mod intake;

use std::time::Duration;

use async_trait::async_trait;
use aws_lc_rs::digest;
use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use http_body::Body;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout};

use self::chunked::Decoder;
pub(crate) use self::form::Form;
pub(crate) use self::intake::{Checks, Intake};
use crate::auth::ChunkSigner;
use crate::error::{Error, Result};
use crate::headers::{GetHeader, items};
use crate::limits::{DRAIN_LEN, LINGER, SLOWEST_SENDER};

const DECLARATION: &str = "x-amz-content-sha256";

/// Where content comes from: a body, a form's file or another object.
#[async_trait]
pub(crate) trait Source: Send {
    /// The next bytes. `None` means that all have come, and have passed the source's own checks.
    async fn next(&mut self) -> Result<Option<Bytes>>;

    fn expected_len(&self) -> Option<u64> {
        None
    }

    /// The names and values that followed the bytes.
    fn trailers(&self) -> &[(String, String)] {
        &[]
    }
}

pub(crate) struct Payload {
    wire: Wire,
    check: Check,
    expected_len: Option<u64>,
    /// Its share of the memory for large documents.
    budget: Option<OwnedSemaphorePermit>,
}

enum Check {
    None,
    Sha256(Box<digest::Context>, [u8; 32]),
    Chunked(Box<Decoder>),
}

/// What `x-amz-content-sha256` says of the body.
enum Declared {
    Nothing,
    Sha256([u8; 32]),
    Chunks { signed: bool },
}

fn declared(headers: &HeaderMap) -> Result<Declared> {
    Ok(match headers.text(DECLARATION) {
        None | Some("UNSIGNED-PAYLOAD") => Declared::Nothing,
        Some("STREAMING-UNSIGNED-PAYLOAD-TRAILER") => Declared::Chunks { signed: false },
        Some(
            "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" | "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
        ) => Declared::Chunks { signed: true },
        Some(other) => Declared::Sha256(hex::FromHex::from_hex(other).map_err(|_| {
            error!(
                InvalidArgument,
                "{DECLARATION} must be a SHA-256, UNSIGNED-PAYLOAD or a STREAMING value for HMAC"
            )
        })?),
    })
}

/// Names what is wrong with a declaration that would otherwise only fail its signature.
pub(crate) fn check_declaration(headers: &HeaderMap) -> Result<()> {
    if let Declared::Chunks { .. } = declared(headers)? {
        let length = headers.parsed::<u64>("x-amz-decoded-content-length")?;
        ensure!(length.is_some(), MissingContentLength, "x-amz-decoded-content-length is missing");
        let trailed = headers.text(DECLARATION).is_some_and(|text| text.ends_with("-TRAILER"));
        ensure!(
            !trailed || headers.contains_key("x-amz-trailer"),
            InvalidRequest,
            "x-amz-trailer is missing"
        );
    }
    Ok(())
}

impl Payload {
    pub(crate) fn new(body: Incoming, headers: &HeaderMap, idle: Duration) -> Self {
        let waiting =
            headers.text("expect").is_some_and(|text| text.eq_ignore_ascii_case("100-continue"));
        let expected_len = body.size_hint().exact();
        let wire = Wire { body, waiting, state: State::Open, idle, patience: idle, received: 0 };
        Self { wire, check: Check::None, expected_len, budget: None }
    }

    /// Sets up the checks that the headers call for.
    pub(crate) fn prepare(
        &mut self,
        headers: &HeaderMap,
        signer: Option<ChunkSigner>,
    ) -> Result<()> {
        let decoded_len = headers.parsed("x-amz-decoded-content-length")?;
        // Clients that do not use Signature Version 4 only say so in these.
        let framed = headers
            .text("content-encoding")
            .is_some_and(|all| items(all).any(|e| e == "aws-chunked"))
            && (decoded_len.is_some() || headers.contains_key("x-amz-trailer"));
        match declared(headers)? {
            Declared::Nothing if !framed => {}
            Declared::Sha256(hash) => {
                ensure!(
                    !framed,
                    InvalidRequest,
                    "an aws-chunked body needs a STREAMING value in {DECLARATION}"
                );
                self.check = Check::Sha256(Box::new(digest::Context::new(&digest::SHA256)), hash);
            }
            Declared::Chunks { signed: true } if signer.is_none() => {
                return Err(error!(
                    InvalidRequest,
                    "signed chunks need an Authorization header of Version 4"
                ));
            }
            Declared::Nothing | Declared::Chunks { .. } => {
                self.expected_len = decoded_len;
                self.check = Check::Chunked(Box::new(Decoder::new(signer, decoded_len)));
            }
        }
        Ok(())
    }

    pub(crate) fn received(&self) -> u64 {
        self.wire.received
    }

    /// Deals with what the handler left unread. False means that the connection must close.
    pub(crate) async fn settle(&mut self) -> bool {
        let wire = &mut self.wire;
        // The client has had no `100 Continue`. It may or may not send a body now, and some
        // clients then misread the next response, even if the body is empty.
        if wire.waiting || wire.state == State::Broken {
            return false;
        }
        if wire.state == State::Ended || wire.body.is_end_stream() {
            return true;
        }
        if self.expected_len.is_some_and(|len| len <= DRAIN_LEN) {
            let drain = async { while let Ok(Some(_)) = wire.next().await {} };
            // Whether it finished shows in the state.
            let _ = timeout(LINGER, drain).await;
        }
        self.wire.state == State::Ended
    }
}

#[async_trait]
impl Source for Payload {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        match &mut self.check {
            Check::None => self.wire.next().await,
            Check::Sha256(hash, declared) => {
                let bytes = self.wire.next().await?;
                match &bytes {
                    Some(bytes) => hash.update(bytes),
                    None if hash.clone().finish().as_ref() == declared => {}
                    None => {
                        let why = format!("the body does not have the SHA-256 in {DECLARATION}");
                        return Err(Error::custom(
                            "XAmzContentSHA256Mismatch",
                            StatusCode::BAD_REQUEST,
                            why,
                        ));
                    }
                }
                Ok(bytes)
            }
            Check::Chunked(decoder) => loop {
                if let Some(bytes) = decoder.next()? {
                    return Ok(Some(bytes));
                }
                match self.wire.next().await? {
                    Some(bytes) => decoder.feed(bytes),
                    None => return decoder.finish().map(|()| None),
                }
            },
        }
    }

    fn expected_len(&self) -> Option<u64> {
        self.expected_len
    }

    fn trailers(&self) -> &[(String, String)] {
        if let Check::Chunked(decoder) = &self.check { decoder.trailers() } else { &[] }
    }
}

/// The body as HTTP delivers it.
struct Wire {
    body: Incoming,
    /// Whether the client still waits for `100 Continue`, which the first read sends.
    waiting: bool,
    state: State,
    idle: Duration,
    /// How much longer we will wait. Bytes earn it back, so a trickle runs out as silence does.
    patience: Duration,
    received: u64,
}

#[derive(PartialEq)]
enum State {
    Open,
    Ended,
    Broken,
}

impl Wire {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        self.waiting &= self.body.is_end_stream();
        while self.state == State::Open {
            let began = Instant::now();
            self.state = State::Broken;
            let frame = timeout(self.patience, self.body.frame()).await;
            let frame = frame.map_err(|_| error!(RequestTimeout, "the body came too slowly"))?;
            let frame =
                frame.transpose().map_err(|_| error!(IncompleteBody, "the body was cut short"))?;
            self.state = if frame.is_some() { State::Open } else { State::Ended };
            if let Some(bytes) = frame.and_then(|frame| frame.into_data().ok()) {
                let earned = Duration::from_secs(bytes.len() as u64) / SLOWEST_SENDER;
                self.patience =
                    (self.patience.saturating_sub(began.elapsed()) + earned).min(self.idle);
                self.received += bytes.len() as u64;
                return Ok(Some(bytes));
            }
        }
        ensure!(self.state == State::Ended, IncompleteBody, "the body was cut short");
        Ok(None)
    }
}
