//! The routes that a node has seen.

use std::collections::BTreeMap;
use std::ops::Bound;

use bytes::Bytes;

use super::Target;
use crate::limits::CACHED_ROUTES;
use crate::range::Link;

/// Links by their first key.
#[derive(Default)]
pub(crate) struct Routes(BTreeMap<Bytes, Link>);

impl Routes {
    /// Going backwards round the ring from the target.
    pub(super) fn nearest(&self, target: &Target) -> impl Iterator<Item = &Link> {
        let before = self.0.range::<Bytes, _>((Bound::Unbounded, target.bound())).rev();
        before.chain(self.0.iter().rev()).map(|(_, link)| link)
    }

    pub(super) fn owner(&self, target: &Target) -> Option<&Link> {
        self.nearest(target).next().filter(|link| target.matches(link.id, &link.interval))
    }

    /// Notes what some node believes.
    pub(crate) fn suggest(&mut self, link: Link) {
        let known = self.0.get(&link.interval.start);
        if link.interval.is_empty()
            || known.is_some_and(|k| k.id == link.id && k.epoch > link.epoch)
        {
            return;
        }
        if self.0.len() >= CACHED_ROUTES {
            let victim = self.0.range(link.interval.start.clone()..).chain(&self.0).next();
            victim.map(|(start, _)| start.clone()).map(|start| self.0.remove(&start));
        }
        self.0.insert(link.interval.start.clone(), link);
    }

    /// Notes what a range's leader said of it, and forgets all that contradicts that.
    pub(super) fn confirm(&mut self, link: Link) {
        if !link.interval.is_empty() {
            let end = link.interval.end.clone().map_or(Bound::Unbounded, Bound::Excluded);
            let within = (Bound::Included(link.interval.start.clone()), end);
            self.0.extract_if(within, |_, _| true).for_each(drop);
            self.suggest(link);
        }
    }
}
