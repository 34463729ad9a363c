//! Listing what the disks hold, and deleting from them.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use inkfish_disk::{DiskId, Listed, ShardName};
use inkfish_seal::Keyring;
use tokio::time::{Instant, timeout_at};

use crate::limits::{LIST_PAGE, LIST_WAIT, LIST_WAIT_FOR_EACH, MAX_LISTED};
use crate::{Error, Holding, Member, StripeId, Stripes};

/// What the disks hold on one shelf. Shards of other stores, and invented names, are left out.
#[derive(Debug, Default)]
pub struct Survey {
    /// Each stripe, with the shards that have the right length.
    pub stripes: BTreeMap<StripeId, Vec<Holding>>,
    /// Shards of those stripes that have a wrong length.
    pub misshapen: BTreeSet<(StripeId, Holding)>,
    /// The disks that could not be listed.
    pub unlisted: BTreeSet<DiskId>,
}

impl Survey {
    /// Every file of `id` that was found, whatever its length.
    pub fn all_of(&self, id: StripeId) -> impl Iterator<Item = Holding> + '_ {
        let first = Holding { shard: 0, disk: DiskId([0; 8]) };
        let misshapen =
            self.misshapen.range((id, first)..).take_while(move |(other, _)| *other == id);
        self.stripes
            .get(&id)
            .into_iter()
            .flatten()
            .copied()
            .chain(misshapen.map(|(_, holding)| *holding))
    }
}

impl Stripes {
    /// Lists `shelf` on every disk that is up.
    pub async fn survey(&self, shelf: u16) -> Result<Survey, Error> {
        let site = self.site()?;
        let listings =
            join_all(site.members.values().map(|member| list(member, shelf, &self.keyring))).await;
        let mut survey = Survey::default();
        for (&disk, listing) in site.members.keys().zip(listings) {
            let Some(listing) = listing else {
                survey.unlisted.insert(disk);
                continue;
            };
            for (id, shard, len) in listing {
                let (holdings, holding) =
                    (survey.stripes.entry(id).or_default(), Holding { shard, disk });
                if len == id.stored_len() {
                    holdings.push(holding);
                } else {
                    survey.misshapen.insert((id, holding));
                }
            }
        }
        Ok(survey)
    }

    /// Deletes these shards, and returns whether all are gone. A disk that is down keeps its own.
    pub async fn delete(&self, shards: impl IntoIterator<Item = (StripeId, Holding)>) -> bool {
        let mut by_disk: BTreeMap<DiskId, Vec<ShardName>> = BTreeMap::new();
        for (id, holding) in shards {
            by_disk.entry(holding.disk).or_default().push(id.shard_name(holding.shard));
        }
        let Ok(site) = &self.site() else { return false };
        let delete = |(disk, names): (DiskId, Vec<ShardName>)| async move {
            let member = site.members.get(&disk).filter(|member| member.is_up())?;
            for page in names.chunks(LIST_PAGE / 10) {
                member.disk().delete(page).await.ok()?;
            }
            Some(())
        };
        join_all(by_disk.into_iter().map(delete)).await.iter().all(Option::is_some)
    }

    /// Deletes whole stripes from wherever the table says that they may be.
    pub async fn delete_stripes(&self, ids: &[StripeId]) -> bool {
        let Ok(site) = self.site() else { return false };
        let shards =
            ids.iter().flat_map(|id| site.candidates(id).into_iter().map(|holding| (*id, holding)));
        self.delete(shards.collect::<Vec<_>>()).await
    }
}

/// This store's shards on the shelf, each with its length. `None` if the disk fails, repeats itself
/// or never ends. Only true names take memory and earn time, as a disk can invent any number.
async fn list(member: &Member, shelf: u16, keyring: &Keyring) -> Option<Vec<(StripeId, u8, u64)>> {
    let (mut ours, mut last, began) = (Vec::new(), None::<ShardName>, Instant::now());
    let mut names = 0;
    while member.is_up() && names <= MAX_LISTED {
        let deadline = began + LIST_WAIT + LIST_WAIT_FOR_EACH * ours.len() as u32;
        let page = member.disk().list(shelf, last.as_ref(), LIST_PAGE);
        let page = timeout_at(deadline, page).await.ok()?.ok()?;
        if page.is_empty() {
            return Some(ours);
        }
        names += page.len();
        for Listed { name, len } in page {
            if last.as_ref().is_some_and(|last| *last >= name) {
                return None;
            }
            let id = StripeId::from_listing(&name.stripe, keyring)
                .filter(|id| id.shelf() == shelf && usize::from(name.shard) < id.width());
            ours.extend(id.map(|id| (id, name.shard, len)));
            last = Some(name);
        }
    }
    None
}
