//! Deleting the stripes that nothing names, and repacking those that are partly dead.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use inkfish_stripe::{ARCHIVE_SHELF, Holding, Kind, StripeId, Survey};
use serde::{Deserialize, Serialize};

use super::Pass;
use super::census::{Census, Part};
use super::findings::Record;
use super::repack::Purpose;
use super::verdict::{Evidence, Verdict};
use crate::archive::is_whole;
use crate::body::{Abandon, UPLOADS, Uploading};
use crate::guard::Guard;
use crate::limits::{SMALL_STRIPE, SMALL_STRIPES_MERGED};
use crate::lineage::unix_now;
use crate::{Error, Progress, Store};

/// Cycles in one pass. On full disks each frees only what the headroom lets it repack.
const CYCLES: usize = 64;

/// What the cleaner did, or in a dry run would do. Bytes are bytes on the disks, parity included.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cleaned {
    /// Stripes deleted.
    pub deleted_stripes: u64,
    /// Their size.
    pub freed_bytes: u64,
    /// Stripes whose live bytes were moved to new ones.
    pub repacked_stripes: u64,
    /// Uploads that were cut off, and whose stripes were let go.
    pub abandoned_uploads: u64,
    /// Unused bytes that stay for now: they are being read, or another copy of the store may need them.
    pub held_bytes: u64,
}

impl Store {
    /// Frees all that can be freed now: deletes unused stripes, repacks those that are over a tenth
    /// dead, deletes those too, and compacts the archive.
    pub async fn clean(&self, dry_run: bool, progress: &Progress) -> Result<Cleaned, Error> {
        let _turn = self.upkeep.take_turn_now(progress).await;
        self.probe_disks().await?;
        let pass = Pass { store: self, progress, throttle: None };
        if dry_run {
            return pass.foresee().await;
        }
        let cleaned = pass.clean(10).await?;
        progress.begin("compacting the archive", 0);
        self.ring().compact_archive().await?;
        // So that the very next write finds the room.
        self.reserve_for_archive().await?;
        self.probe_disks().await?;
        Ok(cleaned)
    }
}

impl Pass<'_> {
    /// Cleans, repacking the stripes that are more than `dead_percent` dead.
    pub(super) async fn clean(&self, dead_percent: u64) -> Result<Cleaned, Error> {
        let mut cleaned =
            Cleaned { abandoned_uploads: self.abandon_uploads(false).await?, ..Cleaned::default() };
        // The first cycle repacks. Later ones do so only if the disks were too full to finish.
        let mut repack = true;
        for _ in 0..CYCLES {
            let (mut parts, mut moved, mut cut_short) = (vec![Part::ALL], 0, false);
            cleaned.held_bytes = 0;
            while let Some(census) = self.next_census(&mut parts).await? {
                self.sweep(&census, false, &mut cleaned).await?;
                if repack {
                    self.store.probe_disks().await?;
                    let repacked =
                        self.repack(self.wasteful(&census, dead_percent), Purpose::Free).await?;
                    (moved, cut_short) =
                        (moved + repacked.stripes, cut_short || repacked.out_of_room);
                }
            }
            cleaned.repacked_stripes += moved;
            if moved == 0 {
                break;
            }
            repack = cut_short;
        }
        self.sweep_archive(&mut cleaned).await?;
        self.store.record(Record::Cleaned(unix_now())).await?;
        Ok(cleaned)
    }

    async fn foresee(&self) -> Result<Cleaned, Error> {
        let mut cleaned =
            Cleaned { abandoned_uploads: self.abandon_uploads(true).await?, ..Cleaned::default() };
        let mut parts = vec![Part::ALL];
        while let Some(census) = self.next_census(&mut parts).await? {
            self.sweep(&census, true, &mut cleaned).await?;
            for (id, _) in self.wasteful(&census, 10) {
                let dead = u64::from(id.size()) - census.stripes[&id].live_bytes();
                cleaned.repacked_stripes += 1;
                cleaned.freed_bytes += dead * id.width() as u64 / id.k() as u64;
            }
        }
        Ok(cleaned)
    }

    /// Deletes every stripe that the census shows to be unused, and that nobody is still reading.
    pub(super) async fn sweep(
        &self,
        census: &Census,
        dry_run: bool,
        cleaned: &mut Cleaned,
    ) -> Result<(), Error> {
        let store = self.store;
        let reports = store.ask_in_use().await.into_values().flatten();
        let being_read: BTreeSet<StripeId> = reports.flat_map(|report| report.stripes).collect();
        if !dry_run && Guard::Archive.stands() {
            store.ring().flush_archive().await?;
        }
        let rights = store.fresh_rights().await?;
        let shelves = census.part.shelves(&store.layout.plan()?.placement);
        self.progress.begin("deleting unused stripes", shelves.len() as u64);
        let mut surveys = self.surveys(shelves);
        while let Some(survey) = surveys.try_next().await? {
            let (mut free, mut held) = (Vec::new(), Vec::new());
            for id in survey.stripes.keys() {
                let evidence = Evidence {
                    // Another incarnation's epochs say nothing about ours.
                    older: id.epoch() < census.epoch
                        || id.incarnation() != store.identity.incarnation,
                    named: census.stripes.contains_key(id),
                    being_read: being_read.contains(id),
                    ours: rights.may_delete(id),
                };
                match evidence.verdict() {
                    Verdict::InUse => {}
                    Verdict::Held => held.push(id),
                    Verdict::Delete => free.push(id),
                }
            }
            cleaned.held_bytes += held.iter().map(|id| stored_bytes(&survey, id)).sum::<u64>();
            self.delete(&survey, free, dry_run, cleaned).await;
            self.progress.advance(1);
        }
        Ok(())
    }

    /// Deletes the archives of incarnations that are gone, and the remains of our own records: those
    /// whose write was cut short, and those deleted while a disk was away. The ring deletes the rest.
    async fn sweep_archive(&self, cleaned: &mut Cleaned) -> Result<(), Error> {
        let store = self.store;
        let before = store.stripes.survey(ARCHIVE_SHELF).await?;
        // Whatever was being written at the first listing is finished by the second.
        let quiet = store
            .ask_in_use()
            .await
            .values()
            .all(|report| report.as_ref().is_some_and(|report| report.whole));
        let after = store.stripes.survey(ARCHIVE_SHELF).await?;
        let all_seen = before.unlisted.is_empty() && after.unlisted.is_empty();
        let sure = quiet && all_seen && !store.refresh_layout().await?.placement.is_moving();
        let broken = |survey: &Survey, id| {
            survey.stripes.get(id).is_some_and(|holdings| !is_whole(id, holdings))
        };
        let rights = store.rights();
        let useless = after.stripes.keys().filter(|id| {
            match id.incarnation() == store.identity.incarnation {
                true => sure && broken(&before, id) && broken(&after, id),
                false => rights.inherits(id.incarnation()),
            }
        });
        self.delete(&after, useless.collect(), false, cleaned).await;
        Ok(())
    }

    async fn delete(
        &self,
        survey: &Survey,
        ids: Vec<&StripeId>,
        dry_run: bool,
        cleaned: &mut Cleaned,
    ) {
        cleaned.deleted_stripes += ids.len() as u64;
        cleaned.freed_bytes += ids.iter().map(|id| stored_bytes(survey, id)).sum::<u64>();
        if !dry_run {
            let shards: Vec<(StripeId, Holding)> = ids
                .into_iter()
                .flat_map(|id| survey.all_of(*id).map(|holding| (*id, holding)))
                .collect();
            self.store.stripes.delete(shards).await;
        }
    }

    /// Lets go of the long uploads whose nodes say that they are over, or are no longer members.
    async fn abandon_uploads(&self, dry_run: bool) -> Result<u64, Error> {
        let mut uploads = Vec::new();
        let visit = |key: &bytes::Bytes, row: &bytes::Bytes, by: Uploading| {
            uploads.push((key.clone(), row.clone(), by))
        };
        self.store.index.walk(UPLOADS, visit).await?;
        if uploads.is_empty() {
            return Ok(0);
        }
        let reports = self.store.ask_in_use().await;
        uploads.retain(|(_, _, by)| {
            reports.get(&by.node).is_none_or(|report| {
                report.as_ref().is_some_and(|report| !report.uploads.contains(&by.ticket))
            })
        });
        let count = uploads.len() as u64;
        if !dry_run {
            self.commit_all(
                uploads.into_iter().map(|(key, row, _)| (key, Abandon { row })).collect(),
            )
            .await?;
        }
        Ok(count)
    }

    /// The stripes worth repacking, the deadest first, each with its count of references.
    fn wasteful(&self, census: &Census, dead_percent: u64) -> Vec<(StripeId, usize)> {
        let rights = self.store.rights();
        let (mut dead, mut small) = (Vec::new(), Vec::new());
        for (id, used) in &census.stripes {
            // A stripe that could not be deleted afterwards would only be stored twice.
            if id.kind() != Kind::Data || used.0.is_empty() || !rights.may_delete(id) {
                continue;
            }
            let live_per_mille = used.live_bytes() * 1000 / u64::from(id.size());
            if live_per_mille < 1000 - dead_percent * 10 {
                dead.push((live_per_mille, *id, used.0.len()));
            } else if id.size() < SMALL_STRIPE {
                small.push((live_per_mille, *id, used.0.len()));
            }
        }
        if small.len() >= SMALL_STRIPES_MERGED {
            dead.append(&mut small);
        }
        dead.sort_unstable();
        dead.into_iter().map(|(_, id, references)| (id, references)).collect()
    }
}

fn stored_bytes(survey: &Survey, id: &StripeId) -> u64 {
    survey.all_of(*id).count() as u64 * id.stored_len()
}
