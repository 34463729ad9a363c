//! Writing stripes anew to reach the store's code: which ones, and in what room.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use inkfish_disk::{DiskId, Room};
use inkfish_stripe::{Kind, Site, StripeId};

use super::Pass;
use super::census::Census;
use super::repack::Purpose;
use crate::lineage::Rights;
use crate::{Error, Store};

/// What a stripe would be like if it were written now.
pub(super) struct Prospect {
    pub(super) site: Arc<Site>,
    /// Its data shards, or 0 if none could be written.
    k: usize,
    /// The same, if it borrowed from the headroom.
    k_on_loan: usize,
    full: BTreeSet<DiskId>,
    /// A code that was typed may be a slip, and takes no parity from what is stored already.
    may_lower_m: bool,
    rights: Rights,
}

impl Prospect {
    pub(super) fn of(store: &Store) -> Result<Self, Error> {
        let site = store.stripes.site()?;
        let m = usize::from(site.placement.code.m);
        let [k, k_on_loan] = [Room::Normal, Room::Headroom]
            .map(|room| store.stripes.writable_width(room).saturating_sub(m));
        let full = site.members.values().filter(|member| member.health().full);
        let full = full.map(|member| member.id()).collect();
        let may_lower_m = store.layout.plan()?.chosen_code.is_none();
        Ok(Self { site, k, k_on_loan, full, may_lower_m, rights: store.rights() })
    }

    fn m(&self) -> usize {
        self.site.placement.code.m.into()
    }

    /// Whether it has less parity than the code, or a shard with no place.
    pub(super) fn is_unsafe(&self, id: &StripeId) -> bool {
        id.m() < self.m() || self.site.homes(id).len() < id.width()
    }

    /// The fewest data shards with which it would take less space than it does.
    pub(super) fn cheaper_k(&self, id: &StripeId) -> Option<usize> {
        match id.m() {
            m if m == self.m() => Some(id.k() + 1),
            m if m > self.m() && self.may_lower_m => Some(self.m() * id.k() / m + 1),
            _ => None,
        }
    }

    /// The room in which `id` can be written anew with `least_k` data shards. It borrows only if
    /// every full disk will get back at least as much as it lends.
    pub(super) fn room_for(&self, id: &StripeId, least_k: usize) -> Option<Room> {
        let repays = || {
            let homes = self.site.homes(id);
            self.rights.may_delete(id)
                && self.full.iter().all(|disk| homes.iter().any(|home| home.disk == *disk))
        };
        if self.k >= least_k {
            Some(Room::Normal)
        } else if id.kind() != Kind::Archive && self.k_on_loan >= least_k.max(id.k()) && repays() {
            Some(Room::Headroom)
        } else {
            None
        }
    }
}

impl Pass<'_> {
    /// Repacks the data stripes, those in danger first, and returns how many it has replaced.
    pub(super) async fn reshape(
        &self,
        misshapen: BTreeMap<usize, Vec<StripeId>>,
        census: &Census,
    ) -> Result<u64, Error> {
        let mut reshaped = 0;
        for (least_k, ids) in misshapen {
            let data = ids.into_iter().filter(|id| id.kind() == Kind::Data);
            let data = data.map(|id| (id, census.stripes[&id].0.len())).collect();
            reshaped += self.repack(data, Purpose::Reshape { least_k }).await?.stripes;
            // What it may have borrowed is given back by the next round.
            if reshaped > 0 && !Prospect::of(self.store)?.full.is_empty() {
                break;
            }
        }
        Ok(reshaped)
    }
}
