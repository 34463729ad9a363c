//! Bodies must read the same however the network cuts them up.

use std::collections::VecDeque;

use async_trait::async_trait;
use bytes::Bytes;

use super::{Decoder, Form, Source};
use crate::error::Result;

#[async_trait]
impl Source for VecDeque<Bytes> {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        Ok(self.pop_front())
    }
}

fn pieces(input: &[u8], step: usize) -> VecDeque<Bytes> {
    input.chunks(step).map(Bytes::copy_from_slice).collect()
}

/// Decodes an aws-chunked body.
pub fn chunked(input: &[u8]) {
    let decode = |step| {
        let (mut decoder, mut content) = (Decoder::new(None, None), Vec::new());
        for piece in pieces(input, step) {
            decoder.feed(piece);
            while let Some(data) = decoder.next().ok()? {
                content.extend(data);
            }
        }
        decoder.finish().ok().map(|()| (content, decoder.trailers().to_vec()))
    };
    assert_eq!(decode(3), decode(usize::MAX));
}

/// Reads a form whose boundary is `edge`.
pub async fn form(input: &[u8]) {
    let read = async |step| {
        let mut body = pieces(input, step);
        let form = Form::read("multipart/form-data; boundary=edge", &mut body).await.ok()?;
        let (fields, mut file, mut content) = (form.fields.clone(), form.file(&mut body), vec![]);
        while let Some(bytes) = file.next().await.ok()? {
            content.extend(bytes);
        }
        Some((fields, content))
    };
    assert_eq!(read(3).await, read(usize::MAX).await);
}
