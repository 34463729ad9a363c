//! Repair and scrub: bringing every stripe in use to its full width, on the disks that the table names.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt, TryStreamExt, stream};
use inkfish_disk::DiskId;
use inkfish_stripe::{ARCHIVE_SHELF, Group, Holding, Kind, StripeId};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::census::{Census, Part};
use super::findings::Record;
use super::inspect::{Patient, View};
use super::lost::Lost;
use super::round::{Round, believed_spare};
use super::shape::Prospect;
use super::verdict::may_settle;
use super::{Cleaned, LostObject, Pass};
use crate::archive::is_whole;
use crate::limits::{UPKEEP_BYTES, UPKEEP_STRIPES};
use crate::lineage::unix_now;
use crate::tenant::TENANTS;
use crate::{Error, Progress, Store};

/// Rounds in one pass. Another is needed after each that rewrote stripes, and on full disks each
/// can rewrite only a little more than the last.
const ROUNDS: usize = 64;

/// What a repair or a scrub did.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Repaired {
    /// Stripes in use.
    pub stripes: u64,
    /// Shards that were missing or bad, and have been made again from the others.
    pub rebuilt_shards: u64,
    /// Shards copied to the disks where they now belong.
    pub moved_shards: u64,
    /// Stripes rewritten in the current code.
    pub reshaped_stripes: u64,
    /// For each disk, its shards that failed their check.
    pub bad_shards: BTreeMap<DiskId, u64>,
    /// Stripes that could not be put right, for lack of a disk or of room.
    pub unfinished_stripes: u64,
    /// Objects that cannot be read.
    pub lost_objects: u64,
    /// The first of them.
    pub lost: Vec<LostObject>,
    /// Volumes of which some or all cannot be read.
    pub lost_volumes: BTreeSet<String>,
}

impl Store {
    /// Rebuilds missing shards, the most endangered first, finishes moves and widens narrow stripes.
    /// A disk that is down now is taken for dead.
    pub async fn repair(&self, progress: &Progress) -> Result<Repaired, Error> {
        self.mend_now(false, progress).await
    }

    /// A repair that reads every shard, and so finds rot and lies too.
    pub async fn scrub(&self, progress: &Progress) -> Result<Repaired, Error> {
        self.mend_now(true, progress).await
    }

    async fn mend_now(&self, deep: bool, progress: &Progress) -> Result<Repaired, Error> {
        let _turn = self.upkeep.take_turn_now(progress).await;
        self.refresh_layout().await?;
        self.probe_disks().await?;
        let pass = Pass { store: self, progress, throttle: None };
        let mut repaired = pass.repair_all(deep).await?;
        if deep {
            pass.finish_scrub(&mut repaired).await?;
        }
        Ok(repaired)
    }
}

impl Pass<'_> {
    pub(super) async fn repair(&self, whole: Part, deep: bool) -> Result<Repaired, Error> {
        let (mut repaired, mut round) = (Repaired::default(), Round::default());
        let (doubted, mut compacted) = (self.store.lost_stripes().await?, false);
        let mut renewed = false;
        let mut suspects: BTreeSet<StripeId> = doubted.iter().copied().collect();
        for number in 0..ROUNDS {
            let last = std::mem::take(&mut round);
            suspects.extend(last.lost.into_keys().chain(last.rotten));
            let (mut parts, mut rewritten) = (vec![whole], false);
            while let Some(census) = self.next_census(&mut parts).await? {
                if number > 0 {
                    self.sweep(&census, false, &mut Cleaned::default()).await?;
                    self.store.probe_disks().await?;
                }
                let deep = |id: &StripeId| suspects.contains(id) || (deep && number == 0);
                self.mend_part(&census, &deep, &mut round, &mut repaired).await?;
                self.drop_strays(std::mem::take(&mut round.strays), &census).await?;

                let misshapen = std::mem::take(&mut round.misshapen);
                let all: Vec<StripeId> = misshapen.values().flatten().copied().collect();
                if !compacted && all.iter().any(|id| id.kind() == Kind::Archive) {
                    // The objects come next, even if there is no room for a second archive.
                    let done = self.store.ring().compact_archive().await;
                    let done = done
                        .inspect_err(|error| tracing::warn!(%error, "the archive stays as it is"));
                    (compacted, rewritten) = (true, rewritten || done.is_ok());
                }
                if !renewed && self.store.renew_generations(&all, self.progress).await? {
                    (renewed, rewritten) = (true, true);
                }
                let reshaped = self.reshape(misshapen, &census).await?;
                repaired.reshaped_stripes += reshaped;
                rewritten |= reshaped > 0;
            }
            if !rewritten {
                break;
            }
        }
        let lost = self.name_lost(&round.lost).await?;
        round.unsettled.extend(lost.stripes.iter().map(StripeId::group));
        let worst =
            lost.stripes.iter().map(|id| believed_spare(self.store, id, &round.lost[id])).min();
        round.least_spare = round.least_spare.into_iter().chain(worst).min();
        (repaired.stripes, repaired.unfinished_stripes) = (round.stripes, round.unfinished);
        (repaired.lost_objects, repaired.lost) = (lost.objects, lost.names.clone());
        let doubted = lost.stripes.iter().chain(&round.rotten).copied().collect();
        let lost = Lost { stripes: doubted, ..lost }.bounded();
        if whole == Part::ALL {
            self.settle(&round).await?;
            self.store.record(Record::Repaired(unix_now(), lost)).await?;
        } else if !lost.stripes.is_empty() {
            self.store.record(Record::Doubted(lost.stripes)).await?;
        }
        Ok(repaired)
    }

    /// Replaces dead disks, and repairs all the stripes and then the tenants' data.
    pub(super) async fn repair_all(&self, deep: bool) -> Result<Repaired, Error> {
        self.store.replace_dead(self.dead_after()).await?;
        let mut repaired = self.repair(Part::ALL, deep).await?;
        for tenant in TENANTS {
            tenant.repair(self, &mut repaired).await?;
        }
        Ok(repaired)
    }

    /// The end of a scrub: the labels, which have no parity, and the tenants' data.
    pub(super) async fn finish_scrub(&self, found: &mut Repaired) -> Result<(), Error> {
        self.store.tend_labels().await;
        for member in self.store.stripes.site()?.members.values().filter(|member| member.is_up()) {
            if let Err(error) = self.store.label(&**member.disk()).await {
                tracing::warn!(disk = %member.id(), %error, "the disk's labels could not be written");
            }
        }
        for tenant in TENANTS {
            tenant.scrub(self, found).await?;
        }
        self.store.record(Record::Scrubbed(unix_now())).await
    }

    /// Lists the part's shelves, and then treats the stripes that need it, the weakest first.
    async fn mend_part(
        &self,
        census: &Census,
        deep: &(dyn Fn(&StripeId) -> bool + Sync),
        round: &mut Round,
        repaired: &mut Repaired,
    ) -> Result<(), Error> {
        let own = self.store.identity.incarnation;
        let prospect = Prospect::of(self.store)?;
        let site = prospect.site.clone();
        round.plan_versions.extend([census.plan_version, self.store.layout.version()]);
        let mut by_shelf = BTreeMap::<u16, Vec<StripeId>>::new();
        for id in census.stripes.keys() {
            by_shelf.entry(id.shelf()).or_default().push(*id);
        }
        by_shelf.extend(census.part.has(ARCHIVE_SHELF).then(|| (ARCHIVE_SHELF, Vec::new())));

        self.progress.begin("listing the disks", by_shelf.len() as u64);
        let (mut patients, mut unlisted) = (Vec::new(), BTreeSet::new());
        let mut surveys = self.surveys(by_shelf.keys().copied().collect());
        let mut by_shelf = by_shelf.into_iter();
        while let (Some((shelf, mut ids)), Some(mut survey)) =
            (by_shelf.next(), surveys.try_next().await?)
        {
            unlisted.append(&mut survey.unlisted);
            if shelf == ARCHIVE_SHELF {
                let ours = |id: &StripeId| id.incarnation() == own && id.epoch() < census.epoch;
                ids.extend(
                    survey
                        .stripes
                        .iter()
                        .filter(|(id, found)| ours(id) && is_whole(id, found))
                        .map(|(id, _)| *id),
                );
            }
            let view = View { site: &site, unlisted: &unlisted };
            for id in ids {
                // A young generation is left alone: it will be read and replaced soon enough.
                let deep =
                    deep(&id) && (id.kind() != Kind::Generation || id.epoch() < census.epoch);
                let patient =
                    Patient { id, found: survey.stripes.remove(&id).unwrap_or_default(), deep };
                if patient.margin() >= 0 && (deep || !patient.gaps(&view).is_empty()) {
                    patients.push(patient);
                } else {
                    round.count(&prospect, patient.outcome(&view), patient);
                }
            }
            self.progress.advance(1);
        }

        patients.sort_by_cached_key(Patient::margin);
        let phase = if patients.iter().all(|patient| patient.deep) {
            "checking shards"
        } else {
            "rebuilding shards"
        };
        self.progress
            .begin_bytes(phase, patients.iter().map(|patient| u64::from(patient.id.size())).sum());
        let (view, memory) =
            (&View { site: &site, unlisted: &unlisted }, &Semaphore::new(UPKEEP_BYTES as usize));
        let treat = move |mut patient: Patient| async move {
            let _memory = memory.acquire_many(patient.id.size().min(UPKEEP_BYTES)).await;
            (self.treat(&mut patient, view).await, patient)
        };
        let mut treated = stream::iter(patients).map(treat).buffer_unordered(UPKEEP_STRIPES);
        while let Some((outcome, patient)) = treated.next().await {
            self.progress.advance(patient.id.size().into());
            repaired.rebuilt_shards += outcome.rebuilt;
            repaired.moved_shards += outcome.moved;
            for liar in &outcome.liars {
                *repaired.bad_shards.entry(*liar).or_default() += 1;
            }
            round.count(&prospect, outcome, patient);
        }
        Ok(())
    }

    /// Deletes the old copies of shards that have moved, once a restore would look in the new place.
    async fn drop_strays(
        &self,
        mut strays: Vec<(StripeId, Holding)>,
        census: &Census,
    ) -> Result<(), Error> {
        if strays.is_empty() || self.store.ring().flush_archive().await.is_err() {
            return Ok(());
        }
        let rights = self.store.fresh_rights().await?;
        strays.retain(|(id, _)| rights.may_delete(id));
        for strays in strays.chunks(crate::limits::ROWS_PER_PAGE) {
            // Under a newer table, a stray may be home again.
            if self.store.refresh_layout().await?.version != census.plan_version {
                break;
            }
            self.store.stripes.delete(strays.to_vec()).await;
        }
        Ok(())
    }

    /// Ends the moves that are complete, and records how safe the weakest stripe is.
    async fn settle(&self, round: &Round) -> Result<(), Error> {
        let change = self.store.change_plan(|plan| {
            if round.plan_versions.iter().all(|version| may_settle(*version, plan.version)) {
                let groups: Vec<Group> = plan.placement.groups().map(|(group, _)| group).collect();
                for group in groups.into_iter().filter(|group| !round.unsettled.contains(group)) {
                    plan.placement.settle(group);
                }
                let m = plan.placement.code.m.into();
                plan.least_spare = round.least_spare.map_or(m, |least| least.min(m));
            }
            Ok(())
        });
        change.await.map(drop)
    }
}
