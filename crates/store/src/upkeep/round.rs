//! The tally of one round of repair.

use std::collections::{BTreeMap, BTreeSet};

use inkfish_stripe::{Group, Holding, Kind, StripeId};

use super::inspect::{Outcome, Patient, View};
use super::shape::Prospect;
use crate::Store;

/// What one round has found, over all the parts of its census.
#[derive(Default)]
pub(super) struct Round {
    pub(super) stripes: u64,
    pub(super) unfinished: u64,
    pub(super) unsettled: BTreeSet<Group>,
    pub(super) least_spare: Option<i32>,
    pub(super) lost: BTreeMap<StripeId, Vec<Holding>>,
    /// Stripes with a bad shard that could not be replaced, which no listing would show.
    pub(super) rotten: Vec<StripeId>,
    /// Stripes to write anew, by the fewest data shards that make it worth while.
    pub(super) misshapen: BTreeMap<usize, Vec<StripeId>>,
    pub(super) strays: Vec<(StripeId, Holding)>,
    pub(super) plan_versions: BTreeSet<u64>,
}

impl Round {
    pub(super) fn count(
        &mut self,
        prospect: &Prospect,
        outcome: Outcome,
        Patient { id, found, .. }: Patient,
    ) {
        self.stripes += 1;
        self.strays.extend(outcome.strays.iter().map(|stray| (id, *stray)));
        if outcome.lost {
            match id.kind() {
                // Most likely it was compacted away meanwhile. If not, a new snapshot replaces it.
                Kind::Archive => self.reshape(prospect, id, 1),
                // It may only have been deleted since the census: a second look at the index tells.
                _ => drop(self.lost.insert(id, found)),
            }
            return;
        }
        self.least_spare =
            Some(self.least_spare.map_or(outcome.spare, |least| least.min(outcome.spare)));
        if !outcome.settled {
            self.unsettled.insert(id.group());
            self.rotten.extend((!outcome.liars.is_empty()).then_some(id));
        }
        let is_unsafe = outcome.cramped || prospect.is_unsafe(&id);
        self.unfinished += u64::from(is_unsafe || !outcome.settled);
        if let Some(least_k) = if is_unsafe { Some(1) } else { prospect.cheaper_k(&id) } {
            self.reshape(prospect, id, least_k);
        }
    }

    fn reshape(&mut self, prospect: &Prospect, id: StripeId, least_k: usize) {
        if prospect.room_for(&id, least_k).is_some() {
            self.misshapen.entry(least_k).or_default().push(id);
        }
    }
}

/// A lost stripe's shards beyond k, if the disks that are down have theirs.
pub(super) fn believed_spare(store: &Store, id: &StripeId, found: &[Holding]) -> i32 {
    let Ok(site) = store.stripes.site() else { return -1 };
    let unlisted = &site.members.keys().copied().filter(|disk| !site.is_up(*disk)).collect();
    Patient { id: *id, found: found.to_vec(), deep: false }
        .outcome(&View { site: &site, unlisted })
        .spare
}
