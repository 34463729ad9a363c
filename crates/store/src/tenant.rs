//! The parts of the store that keep data on the disks in a way of their own.

use async_trait::async_trait;
use inkfish_disk::DiskId;

use crate::upkeep::Pass;
use crate::{Error, Repaired, Store};

/// What upkeep asks of each of them.
#[async_trait]
pub(crate) trait Tenant: Sync {
    /// Moves off disks that are leaving, dead or removed, and brings returning ones up to date.
    async fn repair(&self, _pass: &Pass<'_>, _found: &mut Repaired) -> Result<(), Error> {
        Ok(())
    }

    /// Reads everything, and mends what is wrong.
    async fn scrub(&self, _pass: &Pass<'_>, _found: &mut Repaired) -> Result<(), Error> {
        Ok(())
    }

    /// Refuses, with the reason, if forgetting `disk` now would lose data.
    async fn can_spare(&self, _store: &Store, _disk: DiskId) -> Result<(), Error> {
        Ok(())
    }

    /// Shuts out whoever still writes for another incarnation, now that this is the only one.
    async fn take_over(&self, _store: &Store) -> Result<(), Error> {
        Ok(())
    }

    /// How many more disks its weakest data can lose, if it has any data.
    async fn tolerance(&self, _store: &Store) -> Result<Option<i32>, Error> {
        Ok(None)
    }
}

pub(crate) const TENANTS: &[&dyn Tenant] = &[&crate::volume::Volumes];
