//! Comparing one stripe's shards with the placement table, and putting them right.

use std::collections::BTreeSet;

use inkfish_disk::DiskId;
use inkfish_stripe::{Error as StripeError, Holding, Site, StripeId};

use super::Pass;
use crate::Error;
use crate::archive::distinct_shards;

/// A stripe in use, as a listing found it.
pub(super) struct Patient {
    pub(super) id: StripeId,
    pub(super) found: Vec<Holding>,
    /// Whether to read its shards, and not trust the listing.
    pub(super) deep: bool,
}

/// How a stripe was left.
#[derive(Default)]
pub(super) struct Outcome {
    pub(super) rebuilt: u64,
    pub(super) moved: u64,
    /// The disks whose shards failed their check.
    pub(super) liars: Vec<DiskId>,
    /// Fewer than k shards could be read.
    pub(super) lost: bool,
    /// Every shard is where it belongs, or was on a disk that is away and has not moved since.
    pub(super) settled: bool,
    /// How many more disks it can lose, if those that are away have their shards.
    pub(super) spare: i32,
    /// A shard that it lacks has no room where it belongs.
    pub(super) cramped: bool,
    /// Copies that are not needed, as the shard is also where it belongs.
    pub(super) strays: Vec<Holding>,
}

/// The table, and the disks that could not be listed under it.
pub(super) struct View<'a> {
    pub(super) site: &'a Site,
    pub(super) unlisted: &'a BTreeSet<DiskId>,
}

impl Patient {
    /// Shards beyond k that can be read now. Repair takes the lowest first.
    pub(super) fn margin(&self) -> i32 {
        distinct_shards(&self.found) as i32 - self.id.k() as i32
    }

    /// Where a shard belongs, is not, and can be put.
    pub(super) fn gaps(&self, view: &View<'_>) -> Vec<Holding> {
        let mut homes = view.site.homes(&self.id);
        homes.retain(|home| !self.found.contains(home) && !view.unlisted.contains(&home.disk));
        homes
    }

    pub(super) fn outcome(&self, view: &View<'_>) -> Outcome {
        let homes = view.site.homes(&self.id);
        let places = view.site.placement.places_of(&self.id).unwrap_or_default();
        let away = |home: &Holding| {
            view.unlisted.contains(&home.disk) && places[usize::from(home.shard)].from.is_empty()
        };
        let at_home =
            |shard: u8| homes.iter().any(|home| home.shard == shard && self.found.contains(home));
        // Until a disk has handed on the shard that it had, the loss of it would cost two.
        let is_safe = |home: &Holding| {
            self.found.contains(home)
                && self.found.iter().all(|copy| copy.disk != home.disk || at_home(copy.shard))
        };
        let is_stray = |copy: &&Holding| {
            homes.iter().any(|home| home.shard == copy.shard && home != *copy && is_safe(home))
        };
        // The table's own count of what is missing takes in every place that names an absent disk.
        let is_absent =
            |disk: &DiskId| view.unlisted.contains(disk) || !view.site.members.contains_key(disk);
        let absent = (0..).zip(&places).filter_map(|(shard, place)| {
            Some(Holding { shard, disk: place.disks().find(is_absent)? })
        });
        let believed: Vec<Holding> = self.found.iter().copied().chain(absent).collect();
        let beyond_k = |shards: usize| shards as i32 - self.id.k() as i32;
        Outcome {
            lost: self.margin() < 0,
            settled: homes.len() == self.id.width()
                && homes.iter().all(|home| self.found.contains(home) || away(home)),
            spare: beyond_k(distinct_shards(&believed))
                .min(beyond_k(shards_apart(&believed)).max(0)),
            strays: self.found.iter().filter(is_stray).copied().collect(),
            ..Outcome::default()
        }
    }
}

/// How many different shards can be found on different disks, at the least.
fn shards_apart(holdings: &[Holding]) -> usize {
    let copies = |holding: &Holding| holdings.iter().filter(|h| h.shard == holding.shard).count();
    let (mut rarest_first, mut apart) = (holdings.to_vec(), Vec::<Holding>::new());
    rarest_first.sort_by_key(copies);
    for holding in rarest_first {
        if apart.iter().all(|taken| taken.shard != holding.shard && taken.disk != holding.disk) {
            apart.push(holding);
        }
    }
    apart.len()
}

impl Pass<'_> {
    /// Checks the stripe if it is to be checked, and writes the shards that it lacks.
    pub(super) async fn treat(&self, patient: &mut Patient, view: &View<'_>) -> Outcome {
        let (id, stripes) = (patient.id, &self.store.stripes);
        self.pay(id.size().into()).await;
        // A shard that failed its check may still give the chunks that others lack.
        let sources = patient.found.clone();
        let bad = if patient.deep {
            stripes.check(id, &sources).await.unwrap_or_default()
        } else {
            Vec::new()
        };
        patient.found.retain(|holding| !bad.contains(holding));

        let gaps = patient.gaps(view);
        let moved = gaps
            .iter()
            .filter(|gap| patient.found.iter().any(|copy| copy.shard == gap.shard))
            .count() as u64;
        let mended = if gaps.is_empty() { Ok(()) } else { stripes.mend(id, &sources, &gaps).await };
        if mended.is_ok() {
            patient.found.extend(&gaps);
        }
        let mut outcome = Outcome {
            liars: bad.iter().map(|holding| holding.disk).collect(),
            ..patient.outcome(view)
        };
        match mended {
            Ok(()) => (outcome.moved, outcome.rebuilt) = (moved, gaps.len() as u64 - moved),
            Err(StripeError::Unreadable { .. }) => outcome.lost = true,
            Err(StripeError::Full) => outcome.cramped = shards_apart(&patient.found) < id.width(),
            Err(error) => tracing::debug!(stripe = %id, %error, "a shard could not be mended"),
        }
        outcome
    }

    /// Mends the stripes in which this node's reads have met a bad or missing shard.
    pub(super) async fn mend_suspects(&self) -> Result<(), Error> {
        let stripes = &self.store.stripes;
        for id in stripes.take_suspects() {
            self.progress.begin("mending what reads found", 0);
            self.pay(id.size().into()).await;
            let site = stripes.site()?;
            let bad = stripes.check(id, &site.homes(&id)).await?;
            // One that cannot be mended was deleted meanwhile, or is left for repair to report.
            if !bad.is_empty() && stripes.mend(id, &site.candidates(&id), &bad).await.is_ok() {
                tracing::info!(stripe = %id, shards = bad.len(), "mended shards that a read found bad");
            }
        }
        Ok(())
    }
}
