//! Giving the store its first disks and further ones, and placing the groups anew.

use std::sync::Arc;
use std::time::Duration;

use inkfish_disk::{Address, DiskId};
use inkfish_ring::NodeId;
use inkfish_stripe::{Candidate, Code, MAX_DISKS, Placement, Site, Standing};

use super::record::{Read, Replace, whereabouts};
use super::{DiskRecord, Plan, layout_key};
use crate::limits::{LAYOUT_ATTEMPTS, START_WAIT, ZONE_LEN};
use crate::{DiskSpec, Error, Store};

impl Store {
    /// Adds a disk, which takes its share of the stripes in the background. If another disk is
    /// down, this one replaces it. A disk that the store has already only takes the new address.
    /// Returns its id, and whether it is new to the store.
    pub async fn add_disk(&self, spec: &DiskSpec) -> Result<(DiskId, bool), Error> {
        let before = self.refresh_layout().await?;
        let record = self.enrol(spec).await?;
        let site = self.probe_disks().await?;
        self.change_plan(|plan| {
            plan.refuse_impostor(&site, &spec.address, record.id)?;
            plan.give_up_address(record.id);
            plan.removed.retain(|address| *address != whereabouts(&record.address, record.node));
            match plan.disks.iter_mut().find(|disk| disk.id == record.id) {
                Some(known) => *known = record.clone(),
                None => plan.disks.push(record.clone()),
            }
            plan.check()?;
            plan.rebalance(&site, Duration::ZERO);
            Ok(())
        })
        .await?;
        self.tend_labels().await;
        Ok((record.id, before.disk(record.id).is_none()))
    }

    /// For a disk named at every start: adds it only if the store has never had that address. So a
    /// drive that is not mounted stays down, and a disk that was removed stays removed.
    pub async fn ensure_disk(&self, spec: &DiskSpec) -> Result<(), Error> {
        let (plan, address) = (self.refresh_layout().await?, spec.address.expose());
        let here = |disk: &&DiskRecord| {
            disk.address == address && disk.node.is_none_or(|node| node == self.ring().id())
        };
        let known: Vec<DiskId> = plan.disks.iter().filter(here).map(|disk| disk.id).collect();
        let node = self.node_of(&spec.address);
        if known.is_empty() && !plan.removed.contains(&whereabouts(&address, node)) {
            return self.add_disk(spec).await.map(drop);
        }
        let Some(id) = self.identify(&spec.address).await.filter(|id| !known.contains(id)) else {
            return Ok(());
        };
        if let Some(claimed) = plan.disk(id) {
            // Drives may have swapped mount points. Any other disk that changes its id is lying.
            let swapped = matches!(spec.address, Address::Folder(_))
                && claimed.node == Some(self.ring().id())
                && self.identify(&Address::Folder(claimed.address.clone().into())).await
                    != Some(id);
            return if swapped { self.add_disk(spec).await.map(drop) } else { Ok(()) };
        } else if known.is_empty() {
            return Ok(());
        }
        self.refuse_foreign(&*self.layout.connector.connect(&spec.address, id), &spec.address).await
    }

    fn node_of(&self, address: &Address) -> Option<NodeId> {
        matches!(address, Address::Folder(_)).then(|| self.ring().id())
    }

    async fn identify(&self, address: &Address) -> Option<DiskId> {
        tokio::time::timeout(START_WAIT, self.layout.connector.identify(address))
            .await
            .ok()?
            .ok()?
    }

    /// Sets the code of new stripes. Repair widens the old ones.
    pub async fn set_code(&self, code: Code) -> Result<(), Error> {
        let site = self.stripes.site()?;
        let change = self.change_plan(|plan| {
            if plan.chosen_code.replace(code) != Some(code) {
                plan.check()?;
                plan.rebalance(&site, Duration::MAX);
            }
            Ok(())
        });
        change.await.map(drop)
    }

    /// Writes the first plan, unless there is one.
    pub(crate) async fn found_layout(
        &self,
        disks: &[DiskSpec],
        chosen_code: Option<Code>,
        groups: u16,
    ) -> Result<(), Error> {
        if self.index.query(&layout_key(), &Read { known: 0 }).await?.1.is_none() {
            let plan = self.first_plan(disks, chosen_code, groups).await?;
            self.index.commit(&layout_key(), &Replace(plan)).await?;
        }
        self.refresh_layout().await?;
        self.begin_line(None).await
    }

    async fn first_plan(
        &self,
        disks: &[DiskSpec],
        chosen_code: Option<Code>,
        groups: u16,
    ) -> Result<Plan, Error> {
        let code = chosen_code.unwrap_or(Code::for_disks(disks.len()));
        let (placement, least_spare) = (Placement::new(code, groups), code.m.into());
        let mut plan = Plan {
            version: 1,
            chosen_code,
            disks: Vec::new(),
            removed: Vec::new(),
            placement,
            least_spare,
        };
        for spec in disks {
            let record = self.examine(spec).await?;
            if plan.disk(record.id).is_some() {
                return Err(Error::Refused(format!(
                    "disk {} is named twice; name each disk once",
                    spec.address
                )));
            }
            plan.disks.push(record);
        }
        plan.check()?;
        plan.place(|_| Standing::Present);
        Ok(plan)
    }

    /// Gives the places of disks that have been down for `dead_after` to others, if there are any.
    pub(crate) async fn replace_dead(&self, dead_after: Duration) -> Result<Arc<Plan>, Error> {
        let site = self.stripes.site()?;
        self.change_plan(|plan| {
            plan.rebalance(&site, dead_after);
            Ok(())
        })
        .await
    }

    /// Applies `change` to the current plan, again if another node changes it meanwhile.
    pub(crate) async fn change_plan(
        &self,
        change: impl Fn(&mut Plan) -> Result<(), Error>,
    ) -> Result<Arc<Plan>, Error> {
        for _ in 0..LAYOUT_ATTEMPTS {
            let current = self.refresh_layout().await?;
            let mut plan = Plan::clone(&current);
            change(&mut plan)?;
            if plan == *current {
                return Ok(current);
            }
            plan.version += 1;
            if self.index.commit(&layout_key(), &Replace(plan)).await? {
                let plan = self.refresh_layout().await?;
                self.announce_layout().await;
                return Ok(plan);
            }
        }
        Err(Error::Busy)
    }

    /// Examines a disk and labels it, so that no other store takes it.
    async fn enrol(&self, spec: &DiskSpec) -> Result<DiskRecord, Error> {
        let record = self.examine(spec).await?;
        let disk = self.layout.connector.connect(&spec.address, record.id);
        self.label(&*disk).await.map_err(|error| unusable(&spec.address, &error))?;
        Ok(record)
    }

    /// Finds or makes the disk at an address, and refuses another store's.
    async fn examine(&self, spec: &DiskSpec) -> Result<DiskRecord, Error> {
        let (connector, address) = (&self.layout.connector, &spec.address);
        let node = self.node_of(address);
        let zone = spec
            .zone
            .clone()
            .or_else(|| address.host())
            .unwrap_or_else(|| format!("node-{}", self.ring().id()));
        if zone.len() > ZONE_LEN || zone.contains(char::is_control) {
            return Err(Error::Refused(format!(
                "a zone's name is at most {ZONE_LEN} printable bytes"
            )));
        }
        let id = connector.adopt(address).await.map_err(|error| unusable(address, &error))?;
        let disk = connector.connect(address, id);
        self.refuse_foreign(&*disk, address).await?;
        let capacity = disk.probe().await.map_err(|error| unusable(address, &error))?.capacity;
        Ok(DiskRecord { id, address: address.expose(), zone, node, capacity, leaving: false })
    }
}

fn unusable(address: &Address, error: &inkfish_disk::Error) -> Error {
    Error::Refused(format!("disk {address} cannot be used: {error}"))
}

impl Plan {
    /// Refuses a set of disks on which no write could succeed.
    pub(super) fn check(&self) -> Result<(), Error> {
        let staying = self.disks.iter().filter(|disk| !disk.leaving).count();
        match self.chosen_code {
            _ if self.disks.len() > MAX_DISKS => {
                Err(Error::Refused(format!("a store has at most {MAX_DISKS} disks")))
            }
            _ if staying == 0 => {
                Err(Error::Refused("a store needs at least one disk; add another first".into()))
            }
            Some(code) if staying <= code.m.into() => Err(Error::Refused(format!(
                "code {code} needs at least {} disks, and this leaves {staying}; add a disk or choose less parity",
                code.m + 1
            ))),
            _ => Ok(()),
        }
    }

    /// A disk only says what its id is. One that was believed in claiming another's would be given
    /// two shards of each stripe, so while a disk answers, its id and its address stay together.
    fn refuse_impostor(&self, site: &Site, address: &Address, id: DiskId) -> Result<(), Error> {
        let answers = |disk: &&DiskRecord| site.members.get(&disk.id).is_some_and(|m| m.is_up());
        for disk in self.disks.iter().filter(answers) {
            let Ok(known) = disk.address.parse::<Address>() else { continue };
            let same_place = match (&known, address) {
                // The operator chooses what is mounted, and one folder can have several paths.
                (Address::Folder(_), Address::Folder(_)) => continue,
                (Address::Daemon(a), Address::Daemon(b)) => a.fingerprint == b.fingerprint,
                _ => known.to_string() == address.to_string(),
            };
            if same_place != (disk.id == id) {
                return Err(Error::Refused(format!(
                    "{address} says that it is disk {id}, while disk {0} answers at {known}; if \
                     that disk has moved, run `inkfish disk offline {0}` first",
                    disk.id
                )));
            }
        }
        Ok(())
    }

    /// Places the groups on the disks that stay. One that is down for `dead_after` is passed over.
    pub(crate) fn rebalance(&mut self, site: &Site, dead_after: Duration) {
        let standing = |disk| site.members.get(&disk).map(|member| member.standing(dead_after));
        self.place(|disk| standing(disk).unwrap_or(Standing::Present));
    }

    fn place(&mut self, standing: impl Fn(DiskId) -> Standing) {
        let staying = self.disks.iter().filter(|disk| !disk.leaving);
        let candidates: Vec<_> = staying
            .map(|disk| Candidate {
                id: disk.id,
                zone: disk.zone.clone(),
                weight: disk.capacity,
                standing: standing(disk.id),
            })
            .collect();
        // A disk that is down keeps the code from shrinking, but gives no cause to widen it: the
        // new disk beside it may be there to replace it.
        let present = candidates.iter().filter(|disk| disk.standing == Standing::Present).count();
        let disks = candidates.len().min(present.max(self.placement.code.width()));
        self.placement.code = self.chosen_code.unwrap_or(Code::for_disks(disks));
        self.least_spare = self.least_spare.min(self.placement.code.m.into());
        self.placement.balance(&candidates);
    }
}
