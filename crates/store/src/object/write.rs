//! What all writes share: the fence, the bucket's rules for new versions, and trying again.

use inkfish_ring::{Fault, Item, ItemMut};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::limits::ATTEMPTS;
use super::rows::{self, Top};
use super::{Conditions, Failure, Object, Objects, Refusal, Stamp, Version};
use crate::body::{Body, Claim};
use crate::catalog::{AccountId, DefaultRetention, Fenced, Revision, Seen, Versioning};
use crate::index::Command;

/// A change to one key that depends on its bucket's settings.
pub(super) trait Change: Serialize + DeserializeOwned + Send + Sync + 'static {
    const TAG: u16;
    type Reply: Serialize + DeserializeOwned + Send;

    /// Makes every check before its first write, so that a refusal leaves the item as it was.
    fn apply(self, item: &mut dyn ItemMut, rules: &Rules) -> Result<Self::Reply, Halt>;
}

/// Why a change stopped.
pub(super) enum Halt {
    Fault(Fault),
    Returned(Returned),
}

/// Why a change was sent back with nothing done.
#[derive(Serialize, Deserialize)]
pub(super) enum Returned {
    Refused(Refusal),
    Fenced(Fenced),
    /// The cleaner may have taken the stripes that it claims.
    Stale,
}

impl From<Fault> for Halt {
    fn from(fault: Fault) -> Self {
        Halt::Fault(fault)
    }
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        Halt::Returned(Returned::Refused(refusal))
    }
}

/// Makes `claim` a body of this item. It is a change's last check and its first write.
pub(super) fn attach(claim: Claim, item: &mut dyn ItemMut) -> Result<Body, Halt> {
    claim.attach(item)?.map_err(|_| Halt::Returned(Returned::Stale))
}

/// What a command needs to know of its bucket.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Rules {
    pub(super) read_at: Revision,
    pub(super) versioning: Versioning,
    default_retention: Option<DefaultRetention>,
}

impl Rules {
    pub(super) fn of(seen: &Seen) -> Self {
        let settings = &seen.bucket.settings;
        let default_retention = settings.lock.and_then(|lock| lock.default);
        Self { read_at: seen.revision, versioning: settings.versioning, default_retention }
    }

    /// Checks that a new version may go on top of the key.
    pub(super) fn admit(&self, item: &dyn ItemMut, conditions: &Conditions) -> Result<Top, Halt> {
        let current = rows::current(item)?;
        conditions.check(current.as_ref().and_then(Version::summary).as_ref())?;
        let replaced = match self.versioning {
            Versioning::Enabled => None,
            _ => rows::null_version(item as &dyn Item, current.as_ref())?,
        };
        if replaced.as_ref().is_some_and(|old| !old.is_removable(item.now().0, false)) {
            return Err(Refusal::Locked.into());
        }
        Ok(Top { current, replaced })
    }

    /// A version made `now`: an object, or else a delete marker.
    pub(super) fn version(
        &self,
        now: Stamp,
        owner: AccountId,
        mut object: Option<Object>,
    ) -> Version {
        if let (Some(object), Some(default)) = (&mut object, self.default_retention) {
            object.attributes.lock.retention.get_or_insert(default.starting(now.0));
        }
        Version { stamp: now, null: self.versioning != Versioning::Enabled, owner, object }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Write<C> {
    rules: Rules,
    change: C,
}

impl<C: Change> Command for Write<C> {
    const TAG: u16 = C::TAG;
    type Reply = Result<C::Reply, Returned>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        if let Err(fenced) = self.rules.read_at.passes(item) {
            return Ok(Err(Returned::Fenced(fenced)));
        }
        match self.change.apply(item, &self.rules) {
            Ok(reply) => Ok(Ok(reply)),
            Err(Halt::Returned(returned)) => Ok(Err(returned)),
            Err(Halt::Fault(fault)) => Err(fault),
        }
    }
}

impl Objects {
    /// Commits a change that adds `bytes` to the bucket. `None` means that its claim was stale.
    pub(super) async fn write<C: Change>(
        &self,
        key: &str,
        bytes: u64,
        change: C,
    ) -> Result<Option<C::Reply>, Failure> {
        let id = self.seen.bucket.id;
        let mut seen = match self.seen.bucket.marked {
            true => self.store.see_unmarked(id, None).await?,
            false => self.seen.clone(),
        };
        let mut write = Write { rules: Rules::of(&seen), change };
        for _ in 0..ATTEMPTS {
            let mut fenced = None;
            let charged = match self.charge(&seen, bytes).await {
                // The quota may have been raised for the sake of this very upload.
                Err(Failure::Refused(Refusal::OverQuota(old)))
                    if self.store.see_unmarked(id, None).await?.bucket.settings.quota
                        != Some(old) =>
                {
                    false
                }
                charged => charged?,
            };
            if charged {
                match self.commit(key, &write).await? {
                    Ok(reply) => return Ok(Some(reply)),
                    Err(Returned::Stale) => return Ok(None),
                    Err(Returned::Refused(refusal)) => return Err(refusal.into()),
                    Err(Returned::Fenced(by)) => fenced = Some(by),
                }
            }
            seen = self.store.see_unmarked(id, fenced).await?;
            write.rules = Rules::of(&seen);
        }
        Err(Refusal::Contended.into())
    }

    /// Commits a change that claims no stripes.
    pub(super) async fn write_record<C: Change>(
        &self,
        key: &str,
        change: C,
    ) -> Result<C::Reply, Failure> {
        Ok(self.write(key, 0, change).await?.ok_or(Refusal::Contended)?)
    }
}
