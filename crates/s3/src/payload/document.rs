//! Bodies that are read whole: XML documents and policies.

use inkfish_store::object::Piece;
use tokio::time::timeout;

use super::{Checks, Intake};
use crate::call::Call;
use crate::error::Result;
use crate::limits::{DOCUMENT_LEN, QUEUE_WAIT};
use crate::xml;

impl Call {
    /// The body, if it is at most `limit` bytes and passes `checks`.
    pub(crate) async fn read_checked(&mut self, limit: usize, checks: Checks) -> Result<Vec<u8>> {
        let check_len = |len: u64| {
            ensure!(
                len <= limit as u64,
                MaxMessageLengthExceeded,
                "the document is over its limit of {limit} bytes"
            );
            Ok(())
        };
        let most = self.payload.expected_len.unwrap_or(limit as u64);
        check_len(most)?;
        if most > DOCUMENT_LEN as u64 {
            let budget = match self.caller.is_anonymous() {
                true => &self.server.unsigned_documents,
                false => &self.server.documents,
            };
            let share = budget.clone().acquire_many_owned(most as u32);
            let share = timeout(QUEUE_WAIT, share).await.ok().and_then(Result::ok);
            self.payload.budget =
                Some(share.ok_or_else(|| error!(SlowDown, "too many large requests; try again"))?);
        }
        let (mut intake, mut document) =
            (Intake::new(&mut self.payload, checks, None)?, Vec::new());
        while let Piece::Bytes(bytes) = intake.advance().await? {
            check_len((document.len() + bytes.len()) as u64)?;
            document.extend_from_slice(&bytes);
        }
        Ok(document)
    }

    /// The body, checked against whichever of `Content-MD5` and the checksums the client sent.
    pub(crate) async fn read(&mut self, limit: usize) -> Result<Vec<u8>> {
        let checks = Checks::all(&self.headers)?;
        self.read_checked(limit, checks).await
    }

    pub(crate) async fn read_xml<T: for<'xml> s3s::xml::Deserialize<'xml>>(
        &mut self,
        limit: usize,
    ) -> Result<T> {
        xml::parse(&self.read(limit).await?)
    }
}
