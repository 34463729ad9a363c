//! Keeping room on the disks for the archive.

use std::collections::BTreeMap;

use inkfish_disk::DiskId;
use inkfish_stripe::ARCHIVE_SHELF;

use crate::{Error, Store};

impl Store {
    /// A new record reaches the disks through the archive, so it needs disks and room too. The
    /// archive would take it from the headroom, which deleting and cleaning cannot do without.
    pub(crate) fn admit_record(&self) -> Result<(), Error> {
        Ok(self.stripes.admit()?)
    }

    pub(super) fn least_free(&self) -> u64 {
        let Ok(site) = self.stripes.site() else { return 0 };
        let usages = site.members.values().filter_map(|member| member.health().usage);
        usages.map(|usage| usage.free).min().unwrap_or(0)
    }

    /// Compacting the archive needs room for a second copy of it, so near the end of the disks
    /// that much is kept from new objects.
    pub(super) async fn reserve_for_archive(&self) -> Result<(), Error> {
        let site = self.stripes.site()?;
        let usages = site.members.values().filter_map(|member| member.health().usage);
        let tight = usages.into_iter().any(|usage| usage.free < usage.capacity / 2);
        let mut held = BTreeMap::<DiskId, u64>::new();
        if tight {
            for (id, holdings) in self.stripes.survey(ARCHIVE_SHELF).await?.stripes {
                holdings
                    .iter()
                    .for_each(|holding| *held.entry(holding.disk).or_default() += id.stored_len());
            }
        }
        site.members
            .iter()
            .for_each(|(id, member)| member.reserve(held.get(id).copied().unwrap_or(0)));
        Ok(())
    }
}
