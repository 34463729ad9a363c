//! Putting an object whole, from a stream or by sharing another's bytes.

use inkfish_ring::ItemMut;
use serde::{Deserialize, Serialize};

use super::limits::ATTEMPTS;
use super::rows::{self, StoredPart};
use super::write::{Change, Halt, Rules, attach};
use super::{
    Content, Digests, ETag, Failure, NewObject, Object, Objects, Part, Read, Stamp, Version,
    VersionId,
};
use crate::body::Claim;

#[derive(Serialize, Deserialize)]
pub(super) struct Put {
    new: NewObject,
    claim: Claim,
    digests: Digests,
}

impl Change for Put {
    const TAG: u16 = 110;
    type Reply = Version;

    fn apply(self, item: &mut dyn ItemMut, rules: &Rules) -> Result<Version, Halt> {
        let Put { new, claim, digests } = self;
        let top = rules.admit(item, &new.conditions)?;
        let body = attach(claim, item)?;
        let (now, size) = (Stamp(item.now().0), body.len());
        let object = Object {
            size,
            etag: ETag::whole(digests.md5),
            checksum: digests.checksum.clone(),
            content: now,
            attributes: new.attributes,
        };
        let part = Part { number: 1, stamp: now, size, digests };
        rows::put_part(item, now, &StoredPart { part, body })?;
        let version = rules.version(now, new.owner, Some(object));
        top.push(item, &version)?;
        Ok(version)
    }
}

impl Objects {
    /// Takes all of `content`, and only then makes it the key's current version.
    pub async fn put(
        &self,
        key: &str,
        new: NewObject,
        content: &mut dyn Content,
    ) -> Result<Version, Failure> {
        let put = |claim, digests| Put { new: new.clone(), claim, digests };
        self.write_content(key, content, put).await
    }

    /// As [`Objects::put`], sharing the stripes of the version of `source_key` made at `stamp`.
    /// `None` means that they cannot be shared, and that the caller should read and put the bytes.
    pub async fn put_shared(
        &self,
        key: &str,
        new: NewObject,
        (source, source_key, stamp): (&Objects, &str, Stamp),
    ) -> Result<Option<Version>, Failure> {
        if !(self.seen.bucket.kind.is_indexed() && source.seen.bucket.kind.is_indexed()) {
            return Ok(None);
        }
        self.store.admit_record()?;
        for _ in 0..ATTEMPTS {
            let read = Read::whole(Some(VersionId::At(stamp)));
            let Some(answer) = source.find(source_key, read).await? else { return Ok(None) };
            // A multipart ETag is not the MD5 of the content, which a copy's must be.
            let plain = |o: &Object| o.etag.parts == 0 && o.attributes.customer_key.is_none();
            let Some(object) = answer.version.object.filter(plain) else { return Ok(None) };
            let digests = Digests { md5: object.etag.md5, checksum: object.checksum, salt: None };
            let Ok(claim) = Claim::share(answer.located) else { return Ok(None) };
            let put = Put { new: new.clone(), claim, digests };
            if let Some(version) = self.write(key, object.size, put).await? {
                // A restore must not hold a later delete of the source without this copy.
                self.store.index.ring().order_after(source.item_key(source_key)).await?;
                return Ok(Some(version));
            }
        }
        Ok(None)
    }
}
