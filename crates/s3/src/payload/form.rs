//! A `multipart/form-data` body: a few bounded fields, and then a file that streams.

use std::collections::BTreeMap;

use async_trait::async_trait;
use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem;

use super::Source;
use crate::error::{Error, Result};
use crate::limits::FORM_FIELDS_LEN;

/// A form that has been read up to its file.
pub(crate) struct Form {
    /// By name, in lowercase.
    pub(crate) fields: BTreeMap<String, String>,
    pub(crate) file_name: String,
    /// What ends a part: a line break, two hyphens and the boundary.
    delimiter: Vec<u8>,
    buffer: BytesMut,
    /// Bytes that may still be spent on anything but the file.
    allowance: usize,
}

fn malformed(why: &str) -> Error {
    error!(MalformedPOSTRequest, "the form is not well-formed multipart/form-data: {why}")
}

fn too_long() -> Error {
    error!(MaxPostPreDataLengthExceededError, "the form's fields are over {FORM_FIELDS_LEN} bytes")
}

/// The value of `name` in a header such as `form-data; name="key"`.
fn parameter<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    let mut rest = header.split_once(';')?.1;
    loop {
        let (found, after) = rest.split_once('=')?;
        let (value, after) = match after.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => after.split_once(';').unwrap_or((after, "")),
        };
        if found.trim_matches([' ', '\t', ';']).eq_ignore_ascii_case(name) {
            return Some(value);
        }
        rest = after;
    }
}

impl Form {
    pub(crate) async fn read(content_type: &str, body: &mut dyn Source) -> Result<Self> {
        let is_form = content_type.to_ascii_lowercase().starts_with("multipart/form-data");
        let boundary = parameter(content_type, "boundary").filter(|_| is_form);
        let boundary =
            boundary.ok_or_else(|| malformed("Content-Type must say so, and give a boundary"))?;
        let mut form = Self {
            fields: BTreeMap::new(),
            file_name: String::new(),
            delimiter: format!("\r\n--{boundary}").into_bytes(),
            // The first delimiter has no line to end.
            buffer: BytesMut::from("\r\n"),
            allowance: FORM_FIELDS_LEN,
        };
        let delimiter = form.delimiter.clone();
        form.text_until(&delimiter, body).await?;
        loop {
            let head = form.text_until(b"\r\n\r\n", body).await?;
            let disposition = head
                .lines()
                .find(|line| line.to_ascii_lowercase().starts_with("content-disposition:"));
            let name = disposition.and_then(|line| parameter(line, "name"));
            let name = name.ok_or_else(|| malformed("a field has no name"))?.to_ascii_lowercase();
            if name == "file" {
                form.file_name =
                    disposition.and_then(|line| parameter(line, "filename")).unwrap_or("").into();
                return Ok(form);
            }
            let value = form.text_until(&delimiter, body).await?;
            ensure!(
                !form.fields.contains_key(&name),
                InvalidArgument,
                "the field {name:?} is given twice"
            );
            form.fields.insert(name, value);
        }
    }

    async fn text_until(&mut self, end: &[u8], body: &mut dyn Source) -> Result<String> {
        let mut searched = 0;
        let len = loop {
            if let Some(at) = memmem::find(&self.buffer[searched..], end) {
                break searched + at;
            }
            if self.buffer.len() > self.allowance {
                return Err(too_long());
            }
            searched = self.buffer.len().saturating_sub(end.len());
            let more = body.next().await?.ok_or_else(|| malformed("it has no field named file"))?;
            self.buffer.extend_from_slice(&more);
        };
        self.allowance = self.allowance.checked_sub(len + end.len()).ok_or_else(too_long)?;
        let text = String::from_utf8(self.buffer.split_to(len).into());
        self.buffer.advance(end.len());
        text.map_err(|_| malformed("a field is not UTF-8"))
    }

    /// The file's bytes, from the rest of the same body.
    pub(crate) fn file(self, body: &mut dyn Source) -> impl Source {
        File { form: self, body }
    }
}

struct File<'a> {
    form: Form,
    body: &'a mut dyn Source,
}

#[async_trait]
impl Source for File<'_> {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let Form { buffer, delimiter, .. } = &mut self.form;
        loop {
            let end = memmem::find(buffer, delimiter);
            // The last bytes may be the start of a delimiter.
            let len = end.unwrap_or(buffer.len().saturating_sub(delimiter.len()));
            if len > 0 {
                return Ok(Some(buffer.split_to(len).freeze()));
            }
            if end.is_some() {
                break;
            }
            buffer.extend_from_slice(
                &self.body.next().await?.ok_or_else(|| malformed("the file has no end"))?,
            );
        }
        // As on AWS, fields after the file mean nothing. The body must still end properly.
        let mut allowance = FORM_FIELDS_LEN;
        while let Some(ignored) = self.body.next().await? {
            allowance = allowance.checked_sub(ignored.len()).ok_or_else(too_long)?;
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use futures::executor::block_on;
    use proptest::prelude::*;

    use super::*;

    async fn parse(body: &[u8], step: usize) -> Result<(String, String, Vec<u8>)> {
        let mut body: VecDeque<_> = body.chunks(step).map(Bytes::copy_from_slice).collect();
        let form = Form::read("multipart/form-data; boundary=\"edge\"", &mut body).await?;
        let (key, name) =
            (form.fields.get("key").cloned().unwrap_or_default(), form.file_name.clone());
        let (mut file, mut content) = (form.file(&mut body), Vec::new());
        while let Some(bytes) = file.next().await? {
            content.extend(bytes);
        }
        Ok((key, name, content))
    }

    proptest! {
        #[test]
        fn near_delimiters_are_content_however_the_body_is_cut_up(
            content in "(\r\n|--|edg|\r\n--edg_|x){0,12}",
            step in 1..70usize,
            cut: prop::sample::Index,
        ) {
            let body = format!(
                "--edge\r\nContent-Disposition: form-data; name=\"Key\"\r\n\r\n{content}\r\n\
                 --edge\r\ncontent-disposition: form-data; filename=\"a;name=b\"; name=file\r\n\r\n{content}\r\n--edge"
            );
            prop_assume!(!content.contains("\r\n--edge"));
            let parsed = block_on(parse(format!("{body}--\r\n").as_bytes(), step)).unwrap();
            prop_assert_eq!(parsed, (content.clone(), "a;name=b".into(), content.into_bytes()));
            prop_assert!(block_on(parse(&body.as_bytes()[..cut.index(body.len())], step)).is_err());
        }
    }
}
