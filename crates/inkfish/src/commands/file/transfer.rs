//! `inkfish file get` and `inkfish file put`.

use std::path::{Path, PathBuf};

use anyhow::Context;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, header};
use md5::{Digest, Md5};
use serde_json::json;
use tokio::fs::File;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::{Place, Version};
use crate::client::Client;
use crate::client::s3::{child_text, read_xml};
use crate::commands::saving::{Existing, save_as};
use crate::exit::Exit;
use crate::limits::{UPLOAD_PART_BYTES, UPLOAD_PARTS};
use crate::terminal::{Bar, Output, Unit, safe, size};

/// Download a file. It never overwrites one
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish file get photos/cat.jpg cat.jpg
  inkfish file get logs/today - | less")]
pub(crate) struct Get {
    #[command(flatten)]
    file: Version,
    /// Where to save it, or - for stdout
    #[arg(value_name = "FILE|-")]
    to: PathBuf,
}

/// Upload a file
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish file put cat.jpg photos/2025/
  tar c docs | inkfish file put - backups/docs.tar --replace")]
pub(crate) struct Put {
    /// The file, or - for stdin
    #[arg(value_name = "FILE|-")]
    from: PathBuf,
    /// Where it goes. In a bucket or a folder, it keeps its name
    #[arg(value_name = "BUCKET[/KEY]", value_parser = Place::parse)]
    place: Place,
    /// Overwrite a file of that name
    #[arg(long)]
    replace: bool,
}

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

impl Get {
    pub(super) async fn run(self, client: &Client, out: Output) -> anyhow::Result<()> {
        let reply = client.s3(&self.file.ask(Method::GET), HeaderMap::new(), Bytes::new()).await?;
        if is_standard(&self.to) {
            return save(reply, tokio::io::stdout()).await.map(drop);
        }
        let shown = self.to.display();
        if self.to.symlink_metadata().is_ok() {
            return Err(Exit::Refused.because(format!("{shown} exists; choose another name")));
        }
        let fill = async |file| save(reply, File::from_std(file)).await;
        let bytes = save_as(&self.to, 0o666, Existing::Keep, fill).await?;
        out.result(&json!({ "bytes": bytes }), |_| format!("Saved {} as {shown}.", size(bytes)))
    }
}

async fn save(
    mut reply: reqwest::Response,
    mut to: impl AsyncWrite + Unpin,
) -> anyhow::Result<u64> {
    let total = reply.content_length().unwrap_or_default();
    let bar = Bar::new("downloading", total, Unit::Bytes);
    // The error's URL is a signed one.
    let cut = |error: reqwest::Error| {
        Exit::Unavailable.because(format!("the download broke off: {}", error.without_url()))
    };
    while let Some(chunk) = reply.chunk().await.map_err(cut)? {
        to.write_all(&chunk).await?;
        bar.advance(chunk.len() as u64);
    }
    to.flush().await?;
    Ok(total)
}

/// A file on its way up, a part at a time.
struct Upload<'a> {
    client: &'a Client,
    place: Place,
    source: Box<dyn AsyncRead + Unpin>,
    part_bytes: u64,
    sent: u64,
    bar: Bar,
}

impl Put {
    pub(super) async fn run(self, client: &Client, out: Output) -> anyhow::Result<()> {
        let Put { from, mut place, replace } = self;
        if place.key.is_empty() || place.key.ends_with('/') {
            let name =
                from.file_name().and_then(|name| name.to_str()).filter(|_| !is_standard(&from));
            place.key +=
                name.ok_or_else(|| Exit::Usage.because("give the file a name, as BUCKET/NAME"))?;
        }
        let (source, total): (Box<dyn AsyncRead + Unpin>, _) = match is_standard(&from) {
            true => (Box::new(tokio::io::stdin()), 0),
            false => {
                let unreadable =
                    |error| Exit::Usage.because(format!("cannot read {}: {error}", from.display()));
                let file = File::open(&from).await.map_err(unreadable)?;
                let total = file.metadata().await?.len();
                (Box::new(file), total)
            }
        };
        let mut condition = HeaderMap::new();
        if !replace {
            if client.s3(&place.ask(Method::HEAD), HeaderMap::new(), Bytes::new()).await.is_ok() {
                return Err(
                    Exit::Refused.because("a file of that name exists; --replace overwrites it")
                );
            }
            condition.insert(header::IF_NONE_MATCH, HeaderValue::from_static("*"));
        }
        let (key, part_bytes) =
            (place.key.clone(), UPLOAD_PART_BYTES.max(total.div_ceil(UPLOAD_PARTS)));
        let bar = Bar::new("uploading", total, Unit::Bytes);
        let bytes =
            Upload { client, place, source, part_bytes, sent: 0, bar }.run(condition).await?;
        out.result(&json!({ "key": key, "bytes": bytes }), |_| {
            format!("Stored {} as {}.", size(bytes), safe(&key))
        })
    }
}

impl Upload<'_> {
    async fn run(mut self, condition: HeaderMap) -> anyhow::Result<u64> {
        let first = self.read().await?;
        if (first.len() as u64) < self.part_bytes {
            self.send(None, condition, first).await?;
            return Ok(self.sent);
        }
        let stop = crate::stop::requested();
        let begun = self
            .client
            .s3_text(&self.place.ask(Method::POST).with("uploads", ""), String::new())
            .await?;
        let id = read_xml(&begun, |root| child_text(root, "UploadId").to_owned())?;
        let outcome = tokio::select! {
            biased;
            () = stop => Err(anyhow::anyhow!("interrupted")),
            sent = self.send_parts(&id, first, condition) => sent,
        };
        if outcome.is_err() {
            let abort = self.place.ask(Method::DELETE).with("uploadId", &*id);
            // The first failure is the one to report.
            let _ = self.client.s3_text(&abort, String::new()).await;
        }
        outcome.map(|()| self.sent)
    }

    async fn send_parts(
        &mut self,
        id: &str,
        mut part: Bytes,
        condition: HeaderMap,
    ) -> anyhow::Result<()> {
        let (mut number, mut parts) = (0, String::new());
        while !part.is_empty() {
            number += 1;
            let etag = self.send(Some((id, number)), HeaderMap::new(), part).await?;
            parts += &format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>");
            part = self.read().await?;
        }
        let list = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let complete = self.place.ask(Method::POST).with("uploadId", id);
        let reply = self.client.s3(&complete, condition, list.into()).await?;
        read_xml(&reply.text().await.map_err(reqwest::Error::without_url)?, |_| ())
    }

    async fn read(&mut self) -> anyhow::Result<Bytes> {
        let mut part = Vec::new();
        (&mut self.source)
            .take(self.part_bytes)
            .read_to_end(&mut part)
            .await
            .context("cannot read the file")?;
        Ok(part.into())
    }

    /// Sends the whole file, or a numbered part of an upload. Returns the MD5 that the node checked.
    async fn send(
        &mut self,
        part: Option<(&str, u32)>,
        mut headers: HeaderMap,
        bytes: Bytes,
    ) -> anyhow::Result<String> {
        let (md5, len) = (Md5::digest(&bytes), bytes.len() as u64);
        headers.insert("content-md5", BASE64_STANDARD.encode(md5).parse()?);
        let ask = self.place.ask(Method::PUT).with("uploadId", part.map(|(id, _)| id));
        let ask = ask.with("partNumber", part.map(|(_, number)| number.to_string()).as_deref());
        self.client.s3(&ask, headers, bytes).await?;
        self.sent += len;
        self.bar.advance(len);
        Ok(hex::encode(md5))
    }
}
