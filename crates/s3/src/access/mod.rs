//! Whether a caller may do something. The first of these that applies decides:
//!
//! 1. The bucket's policy denies it. Only managing the policy is exempt, for owner and root.
//! 2. The caller is root.
//! 3. The caller owns the bucket, and the action is not one that an object's own list governs.
//! 4. A grant on the caller's key covers it.
//! 5. The policy allows it.
//! 6. The caller owns the object, or an access control list allows it.
//!
//! Anything else is denied. Object Lock is not a permission: the store enforces it on everyone.

pub(crate) mod acl;
mod action;
mod policy;

use std::sync::Arc;

use inkfish_store::catalog::{Bucket, Ownership};
use inkfish_store::object::{Failure, Found, Read, Refusal, Version, VersionId};

use self::action::{Governed, Granted};
use self::policy::Effect;
#[cfg(any(test, fuzzing))]
pub(crate) use self::policy::fuzz;
pub(crate) use self::policy::{Policies, Policy};
use crate::call::Call;
use crate::error::{Error, Result};
use crate::headers::GetHeader;
use crate::operation::Need;

/// An action on a bucket or a key.
#[derive(Clone, Copy)]
pub(crate) struct Ask<'a> {
    action: &'static str,
    bucket: &'a Arc<Bucket>,
    /// Empty for the bucket itself.
    key: &'a str,
    version: Option<VersionId>,
    /// The version that the key names, if it has been read.
    found: Option<&'a Version>,
    /// Stands in for the request's `prefix`.
    prefix: Option<&'a str>,
}

impl<'a> Ask<'a> {
    pub(crate) fn new(action: &'static str, bucket: &'a Arc<Bucket>, key: &'a str) -> Self {
        Self { action, bucket, key, version: None, found: None, prefix: None }
    }

    /// Naming a version makes some actions into others.
    pub(crate) fn of_version(self, version: Option<VersionId>) -> Self {
        let action = if version.is_some() { action::for_version(self.action) } else { self.action };
        Self { action, version, ..self }
    }

    pub(crate) fn on(self, found: &'a Version) -> Self {
        Self { found: Some(found), ..self }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The policy says no.
    Forbidden,
    /// Nothing says yes.
    Unmentioned,
    /// A grant on the caller's key says yes.
    Granted,
    Allowed,
}

impl Call {
    pub(crate) fn judge(&self, ask: &Ask) -> Result<Verdict> {
        let (caller, bucket) = (&self.caller, ask.bucket);
        let in_charge = caller.is_root() || caller.account == bucket.owner;
        if in_charge && action::manages_policy(ask.action) {
            return Ok(Verdict::Allowed);
        }
        let policy = self.server.policies.of(bucket)?;
        let effect = policy.as_ref().map_or(Ok(None), |policy| policy.evaluate(self, ask))?;
        if effect == Some(Effect::Deny) {
            return Ok(Verdict::Forbidden);
        }
        let lists_apply = bucket.settings.ownership != Some(Ownership::BucketOwnerEnforced);
        let governed = action::governed(ask.action).filter(|_| lists_apply);
        let objects_own = matches!((governed, ask.found), (Some(Governed::Object(_)), Some(found)) if found.object.is_some());
        if caller.is_root() || (in_charge && !objects_own) {
            return Ok(Verdict::Allowed);
        }
        if self.is_granted(ask) {
            return Ok(Verdict::Granted);
        }
        let block = bucket.settings.public_access_block.unwrap_or_default();
        let restricted = block.restrict_policy && policy.is_some_and(|policy| policy.is_public());
        let by_policy = effect == Some(Effect::Allow) && (in_charge || !restricted);
        let allows = |list, owner, permission| {
            acl::allows(list, owner, caller, permission, block.ignore_acls)
        };
        let by_list = match (governed, ask.found) {
            (Some(Governed::Bucket(permission)), _) => {
                allows(&bucket.settings.acl, bucket.owner, permission)
            }
            (
                Some(Governed::Object(permission)),
                Some(Version { owner, object: Some(object), .. }),
            ) => *owner == caller.account || allows(&object.attributes.acl, *owner, permission),
            _ => false,
        };
        Ok(if by_policy || by_list { Verdict::Allowed } else { Verdict::Unmentioned })
    }

    fn is_granted(&self, ask: &Ask) -> bool {
        let Some(key) = &self.caller.key else { return false };
        let listed = ask.prefix.unwrap_or(self.target.query.text("prefix"));
        let probing = self.operation.name == "HeadBucket";
        let mut grants = key.grants.iter().filter(|grant| grant.bucket == ask.bucket.id);
        grants.any(|grant| match action::granted(ask.action) {
            _ if probing => true,
            Some(Granted::Any) => true,
            Some(Granted::Read) => grant.read && ask.key.starts_with(&grant.prefix),
            Some(Granted::Write) => grant.write && ask.key.starts_with(&grant.prefix),
            Some(Granted::List) => grant.read && listed.starts_with(&grant.prefix),
            Some(Granted::ListUploads) => listed.starts_with(&grant.prefix),
            None => false,
        })
    }

    pub(crate) fn may(&self, ask: &Ask) -> Result<bool> {
        Ok(matches!(self.judge(ask)?, Verdict::Granted | Verdict::Allowed))
    }

    pub(crate) fn require(&self, ask: &Ask) -> Result<()> {
        if self.may(ask)? { Ok(()) } else { Err(self.denied(ask)) }
    }

    pub(crate) fn denied(&self, ask: &Ask) -> Error {
        let who = self.caller.name().unwrap_or("an unsigned request");
        error!(AccessDenied, "Access Denied: {who} may not perform s3:{} here", ask.action)
    }

    /// Whether the request asks to bypass governance on this key, and may.
    pub(crate) fn bypasses_governance(&self, ask: Ask) -> Result<bool> {
        let bypass = Ask { action: "BypassGovernanceRetention", ..ask };
        Ok(self.headers.is_true("x-amz-bypass-governance-retention") && self.may(&bypass)?)
    }

    /// Finds the object that the request names, if the caller may do the operation to it.
    pub(crate) async fn open(&self, read: Read) -> Result<Found> {
        let Need::Found(action) = self.operation.need else {
            return Err(error!(
                InternalError,
                "{} has no permission for objects", self.operation.name
            ));
        };
        self.open_as(self.ask(action)?, read).await
    }

    /// Finds an object, never a delete marker. Only those who may list learn that there is none.
    pub(crate) async fn open_as(&self, ask: Ask<'_>, read: Read) -> Result<Found> {
        let objects = self.server.store.objects(&self.catalog, ask.bucket);
        let absent = match objects.get(ask.key, Read { version: ask.version, ..read }).await {
            Ok(found) if found.version.object.is_some() => {
                return self.require(&ask.on(&found.version)).map(|()| found);
            }
            Ok(Found { version, .. }) => match ask.version {
                Some(_) => error!(MethodNotAllowed, "the version is a delete marker")
                    .with_header("allow", "DELETE"),
                None => Refusal::NoSuchKey.into(),
            }
            .with_header("x-amz-delete-marker", true)
            .with_header("x-amz-version-id", version.id()),
            Err(Failure::Refused(refusal)) => refusal.into(),
            Err(failure) => return Err(failure.into()),
        };
        let list = Ask { prefix: Some(ask.key), ..Ask::new("ListBucket", ask.bucket, "") };
        Err(if self.may(&list)? { absent } else { self.denied(&ask) })
    }
}
