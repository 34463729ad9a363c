//! Noticing the changes that call for a repair.
//!
//! Each change interrupts the pass under way, and a repair goes first. So a disk that keeps coming
//! and going would let no cleaning or scrub ever finish, and such a disk is held to be away.

use std::collections::BTreeMap;

use inkfish_disk::DiskId;
use inkfish_stripe::{Code, Standing};
use tokio::time::Instant;

use crate::Store;
use crate::limits::{FLAPS, STEADY_AFTER};

/// The code, and each disk's standing and whether it is leaving.
pub(super) type Situation = (Code, BTreeMap<DiskId, (Standing, bool)>);

#[derive(Default)]
pub(super) struct Watch(BTreeMap<DiskId, History>);

struct History {
    standing: Standing,
    since: Instant,
    changes: u32,
}

impl Watch {
    pub(super) fn situation(&mut self, store: &Store) -> Option<Situation> {
        let (plan, site) = (store.layout.plan().ok()?, store.stripes.site().ok()?);
        self.0.retain(|id, _| site.members.contains_key(id));
        let disks = plan.disks.iter().map(|disk| {
            let standing = site.members.get(&disk.id)?.standing(store.upkeep.pace.dead_after);
            Some((disk.id, (self.steadied(disk.id, standing), disk.leaving)))
        });
        Some((plan.placement.code, disks.collect::<Option<_>>()?))
    }

    fn steadied(&mut self, disk: DiskId, standing: Standing) -> Standing {
        let since = Instant::now();
        let history = self.0.entry(disk).or_insert(History { standing, since, changes: 0 });
        if history.standing != standing {
            *history = History { standing, since, changes: history.changes.saturating_add(1) };
        } else if history.since.elapsed() >= STEADY_AFTER {
            history.changes = 0;
        }
        if standing == Standing::Present && history.changes > FLAPS {
            Standing::Away
        } else {
            standing
        }
    }
}

#[cfg(test)]
mod tests {
    use Standing::{Away, Dead, Present};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_flapping_disk_stops_being_news_until_it_dies_or_is_steady() {
        let (mut watch, disk) = (Watch::default(), DiskId([1; 8]));
        let returns = [(); 6].map(|()| [Present, Away].map(|now| watch.steadied(disk, now))[0]);
        assert_eq!(returns, [Present, Present, Present, Present, Away, Away]);
        assert_eq!(watch.steadied(DiskId([2; 8]), Present), Present);
        assert_eq!([Dead, Present].map(|now| watch.steadied(disk, now)), [Dead, Away]);
        tokio::time::sleep(STEADY_AFTER).await;
        assert_eq!(watch.steadied(disk, Present), Present);
    }
}
