//! Multipart uploads.

use inkfish_ring::{Fault, Item, ItemMut};
use serde::{Deserialize, Serialize};

use super::limits::{PAGE, PARTS, RECENT_VERSIONS};
use super::request::Assembled;
use super::rows::{self, StoredPart, UPLOADS};
use super::write::{Change, Halt, Rules, attach};
use super::{
    Completion, Content, Digests, Failure, Object, Objects, Part, Refusal, Stamp, Upload,
    UploadPlan, Version,
};
use crate::body::Claim;
use crate::index::{Command, Query};

#[derive(Serialize, Deserialize)]
pub(super) struct Create(UploadPlan);

impl Change for Create {
    const TAG: u16 = 113;
    type Reply = Stamp;

    fn apply(self, item: &mut dyn ItemMut, _: &Rules) -> Result<Stamp, Halt> {
        let id = Stamp(item.now().0);
        rows::put_upload(item, &Upload { id, size: 0, plan: self.0 })?;
        Ok(id)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct PutPart {
    id: Stamp,
    number: u16,
    claim: Claim,
    digests: Digests,
}

impl Change for PutPart {
    const TAG: u16 = 114;
    type Reply = Part;

    fn apply(self, item: &mut dyn ItemMut, _: &Rules) -> Result<Part, Halt> {
        let PutPart { id, number, claim, digests } = self;
        let mut upload = rows::upload(item, id)?.ok_or(Refusal::NoSuchUpload)?;
        let body = attach(claim, item)?;
        if let Some(old) = rows::part(item, id, number)? {
            old.body.release(item)?;
            upload.size -= old.part.size;
        }
        let part = Part { number, stamp: Stamp(item.now().0), size: body.len(), digests };
        upload.size += part.size;
        rows::put_upload(item, &upload)?;
        rows::put_part(item, id, &StoredPart { part: part.clone(), body })?;
        Ok(part)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Complete(Stamp, Completion);

impl Change for Complete {
    const TAG: u16 = 115;
    type Reply = Version;

    fn apply(self, item: &mut dyn ItemMut, rules: &Rules) -> Result<Version, Halt> {
        let Complete(id, completion) = self;
        let Some(Upload { plan, .. }) = rows::upload(item, id)? else {
            // A client that lost the reply asks again.
            let made_by_it = |o: &Object| o.content == id && Some(o.etag) == completion.etag();
            let mut recent = rows::newest(item, RECENT_VERSIONS)?.into_iter();
            let made = recent.find(|version| version.object.as_ref().is_some_and(made_by_it));
            return Ok(made.ok_or(Refusal::NoSuchUpload)?);
        };
        let uploaded = rows::parts(item, id, 0, PARTS.into())?;
        let uploaded: Vec<Part> = uploaded.into_iter().map(|stored| stored.part).collect();
        let Assembled { parts, size, etag, checksum } = completion.assemble(&plan, &uploaded)?;
        let top = rules.admit(item, &completion.conditions)?;

        rows::drop_parts(item, id, |n| parts.binary_search_by_key(&n, |part| part.0).is_err())?;
        rows::put_manifest(item, id, &parts)?;
        item.delete(UPLOADS, &rows::upload_row(id))?;
        let object = Object { size, etag, checksum, content: id, attributes: plan.attributes };
        let version = rules.version(Stamp(item.now().0), plan.owner, Some(object));
        top.push(item, &version)?;
        Ok(version)
    }
}

/// Replies with whether there was such an upload.
#[derive(Serialize, Deserialize)]
pub(super) struct Abort(pub(super) Stamp);

impl Command for Abort {
    const TAG: u16 = 116;
    type Reply = bool;

    fn apply(self, item: &mut dyn ItemMut) -> Result<bool, Fault> {
        let found = rows::upload(item, self.0)?.is_some();
        if found {
            rows::drop_parts(item, self.0, |_| true)?;
            item.delete(UPLOADS, &rows::upload_row(self.0))?;
        }
        Ok(found)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct FindUpload(Stamp);

impl Query for FindUpload {
    const TAG: u16 = 122;
    type Reply = Option<Upload>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        rows::upload(item, self.0)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct ListParts {
    id: Stamp,
    after: u16,
    limit: usize,
}

impl Query for ListParts {
    const TAG: u16 = 123;
    type Reply = Vec<Part>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        let parts = rows::parts(item, self.id, self.after, self.limit)?;
        Ok(parts.into_iter().map(|stored| stored.part).collect())
    }
}

impl Objects {
    /// Begins an upload, and returns its id.
    pub async fn create_upload(&self, key: &str, plan: UploadPlan) -> Result<Stamp, Failure> {
        if self.seen.bucket.kind.is_indexed() {
            self.store.admit_record()?;
        }
        self.write_record(key, Create(plan)).await
    }

    /// Finds an unfinished upload.
    pub async fn upload(&self, key: &str, id: Stamp) -> Result<Upload, Failure> {
        Ok(self.query(key, &FindUpload(id)).await?.ok_or(Refusal::NoSuchUpload)?)
    }

    /// Adds or replaces a part of an unfinished upload.
    pub async fn put_part(
        &self,
        key: &str,
        id: Stamp,
        number: u16,
        content: &mut dyn Content,
    ) -> Result<Part, Failure> {
        if !(1..=PARTS).contains(&number) {
            return Err(Refusal::InvalidPart(number).into());
        }
        let put = |claim, digests| PutPart { id, number, claim, digests };
        self.write_content(key, content, put).await
    }

    /// Up to `limit` parts with numbers above `after`, of an upload or of an object's `content`,
    /// and whether more follow.
    pub async fn parts(
        &self,
        key: &str,
        id: Stamp,
        after: u16,
        limit: usize,
    ) -> Result<(Vec<Part>, bool), Failure> {
        let limit = limit.min(PAGE);
        let mut parts = self.query(key, &ListParts { id, after, limit: limit + 1 }).await?;
        let truncated = parts.len() > limit;
        parts.truncate(limit);
        Ok((parts, truncated))
    }

    /// Turns an upload into the key's current version. Repeating it returns the same version.
    pub async fn complete(
        &self,
        key: &str,
        id: Stamp,
        how: Completion,
    ) -> Result<Version, Failure> {
        if how.parts.is_empty() {
            return Err(Refusal::Invalid("an object needs at least one part".into()).into());
        }
        self.write_record(key, Complete(id, how)).await
    }

    /// Drops an upload and its parts.
    pub async fn abort(&self, key: &str, id: Stamp) -> Result<(), Failure> {
        let found = self.commit(key, &Abort(id)).await?;
        if found { Ok(()) } else { Err(Refusal::NoSuchUpload.into()) }
    }
}
