//! Noticing that a lone node's folder is a copy or a backup.
//!
//! A node saves its clock before it claims a time in the archive. So a claim that is later than all
//! in the folder, and earlier than this start, was made from a newer folder. This one would lose
//! those commits, and its cleaner would delete their data.

use futures::{StreamExt, TryStreamExt, stream};

use super::record::read_header;
use crate::error::Error;
use crate::limits::{KEPT_ABSENCES, RECORD_READERS, VETTED_RECORDS};
use crate::node::Node;
use crate::storage::log::Record;

impl Node {
    /// Call it once the folder is read, and before anything is committed.
    pub(crate) fn note_absence(&self) {
        // In a cluster, the others went on archiving meanwhile.
        if self.is_alone() {
            // Earlier ones are still there if the disks were away. The first is the one that tells.
            let mut absences = self.local.log.contents().absences.clone();
            absences.push(self.clock.last().next()..self.clock.stamp());
            absences.truncate(KEPT_ABSENCES);
            self.local.log.record([Record::Absences(absences)], || {});
        }
    }

    /// Stops the node if the archive was written during an absence. Nothing is archived before this.
    pub(crate) async fn vet_archive(&self) -> Result<(), Error> {
        let absences = self.local.log.contents().absences.clone();
        if absences.is_empty() {
            return Ok(());
        }
        let archive = &*self.archiver.archive;
        let records = archive.list().await?.into_iter().rev().take(VETTED_RECORDS);
        let reads: Vec<_> = records.map(|(id, len)| read_header(archive, id, len)).collect();
        let headers: Vec<_> =
            stream::iter(reads).buffer_unordered(RECORD_READERS).try_collect().await?;
        let claims: Vec<_> = headers.into_iter().filter_map(|found| found?.0.claims).collect();
        if claims.iter().any(|claims| absences.iter().any(|absence| absence.contains(&claims.upto)))
        {
            let refusal = Error::Refused(
                "the disks hold later changes than this node's folder, so it is a copy or a backup; \
                 start the newest folder, or make a new one with `inkfish restore`"
                    .into(),
            );
            self.halt(refusal.clone());
            return Err(refusal);
        }
        // With none, the disks may only be away.
        if !claims.is_empty() {
            self.local.log.record([Record::Absences(Vec::new())], || {});
        }
        Ok(())
    }
}
