//! Bucket policies. Whatever is not understood is refused when the policy is set, so that no
//! statement is ever in force with part of its meaning missing.

mod condition;
mod facts;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod parse;
mod pattern;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use inkfish_store::catalog::{AccountId, Bucket, BucketId, Catalog, Revision};
use parking_lot::Mutex;

use self::condition::Condition;
use self::facts::{Facts, Key, RequestFacts};
use self::pattern::Pattern;
use super::Ask;
use crate::call::Call;
use crate::error::Result;
use crate::limits::CACHED_POLICIES;

const ARN_PREFIX: &str = "arn:aws:s3:::";

pub(crate) struct Policy {
    statements: Vec<Statement>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effect {
    Allow,
    Deny,
}

struct Statement {
    effect: Effect,
    principals: Set<Principal>,
    /// In lowercase, with their `s3:`.
    actions: Set<Pattern>,
    /// Without their [`ARN_PREFIX`].
    resources: Set<Pattern>,
    conditions: Vec<Condition>,
}

/// Those listed, or with `NotPrincipal`, `NotAction` and `NotResource` all but those.
struct Set<T> {
    listed: Vec<T>,
    inverted: bool,
}

impl<T> Set<T> {
    fn holds(&self, matches: impl Fn(&T) -> bool) -> bool {
        self.listed.iter().any(matches) != self.inverted
    }
}

#[derive(PartialEq)]
enum Principal {
    Anyone,
    /// An access key's id or name.
    Key(String),
}

impl Policy {
    /// Parses a policy that is about to be set, and checks that the keys that it names exist.
    pub(crate) fn parse_new(text: &str, bucket: &str, catalog: &Catalog) -> Result<Self> {
        let policy = parse::policy(text, bucket)?;
        for principal in policy.statements.iter().flat_map(|statement| &statement.principals.listed)
        {
            if let Principal::Key(handle) = principal {
                let accounts = catalog.keys().map(|key| key.id).chain([AccountId::ROOT]);
                let exists = accounts
                    .into_iter()
                    .any(|id| handle.parse() == Ok(id) || catalog.account_name(id) == Some(handle));
                ensure!(
                    exists,
                    MalformedPolicy,
                    "Invalid principal in policy: no access key has the id or name {handle:?}"
                );
            }
        }
        Ok(policy)
    }

    /// Whether it allows something to people who are not named, from places that are not named.
    pub(crate) fn is_public(&self) -> bool {
        self.statements.iter().any(|statement| {
            statement.effect == Effect::Allow
                && statement.principals.listed.contains(&Principal::Anyone)
                && !statement.conditions.iter().any(Condition::narrows_callers)
        })
    }

    pub(super) fn evaluate(&self, call: &Call, ask: &Ask) -> Result<Option<Effect>> {
        let resource = match ask.key {
            "" => ask.bucket.name.clone(),
            key => format!("{}/{key}", ask.bucket.name),
        };
        let facts = RequestFacts { call, ask };
        let effect = facts.afford(0).then(|| self.decide(ask.action, &resource, &facts));
        effect.filter(|_| facts.afford(0)).ok_or_else(|| {
            error!(
                AccessDenied,
                "the bucket's policy takes too long to apply to this request; shorten its \
                 patterns, or the request's headers or batch"
            )
        })
    }

    fn decide(&self, action: &str, resource: &str, facts: &dyn Facts) -> Option<Effect> {
        let action = format!("s3:{}", action.to_ascii_lowercase());
        let caller = [facts.values(&Key::PrincipalAccount), facts.values(&Key::UserName)];
        let is_caller = |principal: &Principal| match principal {
            Principal::Anyone => true,
            Principal::Key(handle) => caller.iter().flatten().any(|names| names.contains(handle)),
        };
        let applies = |statement: &&Statement| {
            // A condition that was settled when an upload began stands in nobody's way now.
            let if_settled = statement.effect == Effect::Allow;
            statement.actions.holds(|pattern| pattern.matches(&action, facts))
                && statement.principals.holds(is_caller)
                && statement.resources.holds(|pattern| pattern.matches(resource, facts))
                && statement.conditions.iter().all(|c| c.holds(facts).unwrap_or(if_settled))
        };
        self.statements.iter().filter(applies).map(|statement| statement.effect).max()
    }
}

/// Parsed policies, each good for one revision of its bucket.
#[derive(Default)]
pub(crate) struct Policies(Mutex<BTreeMap<BucketId, (Revision, Arc<Policy>)>>);

impl Policies {
    pub(crate) fn of(&self, bucket: &Bucket) -> Result<Option<Arc<Policy>>> {
        let Some(text) = &bucket.settings.policy else { return Ok(None) };
        if let Some((_, policy)) =
            self.0.lock().get(&bucket.id).filter(|(at, _)| *at == bucket.revision)
        {
            return Ok(Some(policy.clone()));
        }
        let policy = parse::policy(text, &bucket.name).map_err(|why| {
            error!(InternalError, "the bucket's policy is from a newer inkfish: {why}")
        })?;
        let (policy, mut cache) = (Arc::new(policy), self.0.lock());
        if cache.len() >= CACHED_POLICIES {
            cache.pop_first();
        }
        cache.insert(bucket.id, (bucket.revision, policy.clone()));
        Ok(Some(policy))
    }
}
