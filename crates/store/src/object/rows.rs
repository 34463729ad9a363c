//! The rows of one key's item, and the steps that keep them consistent.
//!
//! | Table | Row | Value |
//! |---|---|---|
//! | `LISTED` | empty | the [`Summary`] of the current version, unless that is a delete marker |
//! | `VERSIONS` | the stamp's complement, so the newest is first | a [`Version`] |
//! | `BURIED_NULL` | empty | the null version's stamp, once a newer version has covered it |
//! | `UPLOADS` | the id | an [`Upload`] |
//! | `PARTS` | an upload's or content's id, and a number | a [`StoredPart`]; at number 0, the [`Manifest`] |
//!
//! So a listing reads no old version, no delete marker and no content, and completing an upload
//! moves no part.

use std::ops::Bound;

use inkfish_ring::{Fault, Item, ItemMut, Table};
use serde::{Deserialize, Serialize};

use super::{Object, Part, Stamp, Summary, Upload, Version, VersionId};
use crate::body::Body;
use crate::index::{decode, encode, get_row};

pub(super) const LISTED: Table = Table(13);
pub(super) const VERSIONS: Table = Table(14);
const BURIED_NULL: Table = Table(15);
pub(super) const UPLOADS: Table = Table(16);
const PARTS: Table = Table(17);

#[derive(Serialize, Deserialize)]
pub(super) struct StoredPart {
    pub(super) part: Part,
    pub(super) body: Body,
}

/// The number and size of each part of an object, in order. Only multipart objects store one.
pub(super) type Manifest = Vec<(u16, u64)>;

pub(super) fn version_row(stamp: Stamp) -> [u8; 8] {
    (!stamp.0).to_be_bytes()
}

pub(super) fn upload_row(id: Stamp) -> [u8; 8] {
    id.0.to_be_bytes()
}

fn part_row(id: Stamp, number: u16) -> Vec<u8> {
    [&id.0.to_be_bytes()[..], &number.to_be_bytes()].concat()
}

/// Up to `limit` versions, the current one first.
pub(super) fn newest(item: &dyn Item, limit: usize) -> Result<Vec<Version>, Fault> {
    let rows = item.rows(VERSIONS, Bound::Unbounded, Bound::Unbounded, limit)?;
    rows.iter().map(|(_, value)| decode(value)).collect()
}

pub(super) fn current(item: &dyn Item) -> Result<Option<Version>, Fault> {
    Ok(newest(item, 1)?.pop())
}

pub(super) fn version_at(item: &dyn Item, stamp: Stamp) -> Result<Option<Version>, Fault> {
    get_row(item, VERSIONS, &version_row(stamp))
}

/// The version with this id, or else the current one.
pub(super) fn version(item: &dyn Item, id: Option<VersionId>) -> Result<Option<Version>, Fault> {
    match id {
        None => current(item),
        Some(VersionId::At(stamp)) => version_at(item, stamp),
        Some(VersionId::Null) => null_version(item, current(item)?.as_ref()),
    }
}

pub(super) fn null_version(
    item: &dyn Item,
    current: Option<&Version>,
) -> Result<Option<Version>, Fault> {
    match current {
        Some(current) if !current.null => match get_row(item, BURIED_NULL, b"")? {
            Some(stamp) => version_at(item, stamp),
            None => Ok(None),
        },
        _ => Ok(current.cloned()),
    }
}

/// The two versions that a new one may affect.
pub(super) struct Top {
    pub(super) current: Option<Version>,
    /// The null version, if the new one is to take its place.
    pub(super) replaced: Option<Version>,
}

impl Top {
    /// Makes `version` the current one.
    pub(super) fn push(self, item: &mut dyn ItemMut, version: &Version) -> Result<(), Fault> {
        match (self.replaced, self.current) {
            (Some(replaced), _) => erase(item, &replaced)?,
            (None, Some(current)) if current.null => {
                item.put(BURIED_NULL, b"", &encode(&current.stamp))?;
            }
            _ => {}
        }
        rewrite(item, version)?;
        list(item, version.summary())
    }
}

pub(super) fn rewrite(item: &mut dyn ItemMut, version: &Version) -> Result<(), Fault> {
    item.put(VERSIONS, &version_row(version.stamp), &encode(version))
}

/// Removes a version for good. The next older one may become current.
pub(super) fn remove(item: &mut dyn ItemMut, version: &Version) -> Result<(), Fault> {
    erase(item, version)?;
    let summary = current(item)?.and_then(|current| current.summary());
    list(item, summary)
}

fn erase(item: &mut dyn ItemMut, version: &Version) -> Result<(), Fault> {
    if let Some(object) = &version.object {
        drop_parts(item, object.content, |_| true)?;
        if object.etag.parts > 0 {
            item.delete(PARTS, &part_row(object.content, 0))?;
        }
    }
    if version.null {
        item.delete(BURIED_NULL, b"")?;
    }
    item.delete(VERSIONS, &version_row(version.stamp))
}

fn list(item: &mut dyn ItemMut, summary: Option<Summary>) -> Result<(), Fault> {
    match summary {
        Some(summary) => item.put(LISTED, b"", &encode(&summary)),
        None => item.delete(LISTED, b""),
    }
}

pub(super) fn upload(item: &dyn Item, id: Stamp) -> Result<Option<Upload>, Fault> {
    get_row(item, UPLOADS, &upload_row(id))
}

pub(super) fn put_upload(item: &mut dyn ItemMut, upload: &Upload) -> Result<(), Fault> {
    item.put(UPLOADS, &upload_row(upload.id), &encode(upload))
}

pub(super) fn part(item: &dyn Item, id: Stamp, number: u16) -> Result<Option<StoredPart>, Fault> {
    get_row(item, PARTS, &part_row(id, number))
}

/// Up to `limit` parts with numbers above `after`.
pub(super) fn parts(
    item: &dyn Item,
    id: Stamp,
    after: u16,
    limit: usize,
) -> Result<Vec<StoredPart>, Fault> {
    let Some(first) = after.checked_add(1) else { return Ok(Vec::new()) };
    let (first, last) = (part_row(id, first), part_row(id, u16::MAX));
    let rows = item.rows(PARTS, Bound::Included(&first), Bound::Included(&last), limit)?;
    rows.iter().map(|(_, value)| decode(value)).collect()
}

pub(super) fn put_part(item: &mut dyn ItemMut, id: Stamp, part: &StoredPart) -> Result<(), Fault> {
    item.put(PARTS, &part_row(id, part.part.number), &encode(part))
}

/// Removes the parts whose numbers are `doomed`, and lets go of their bytes.
pub(super) fn drop_parts(
    item: &mut dyn ItemMut,
    id: Stamp,
    doomed: impl Fn(u16) -> bool,
) -> Result<(), Fault> {
    for stored in parts(item, id, 0, u16::MAX.into())? {
        if doomed(stored.part.number) {
            stored.body.release(item)?;
            item.delete(PARTS, &part_row(id, stored.part.number))?;
        }
    }
    Ok(())
}

pub(super) fn manifest(item: &dyn Item, object: &Object) -> Result<Manifest, Fault> {
    if object.etag.parts == 0 {
        return Ok(vec![(1, object.size)]);
    }
    get_row(item, PARTS, &part_row(object.content, 0))?.ok_or_else(incomplete)
}

pub(super) fn put_manifest(
    item: &mut dyn ItemMut,
    id: Stamp,
    parts: &Manifest,
) -> Result<(), Fault> {
    item.put(PARTS, &part_row(id, 0), &encode(parts))
}

pub(super) fn incomplete() -> Fault {
    Fault("an object's record names a part that the index lacks".into())
}
