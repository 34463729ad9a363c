//! Deciding when upkeep runs by itself. The node that leads the layout's range does the passes.

use std::collections::BTreeMap;
use std::time::Duration;

use inkfish_disk::DiskId;
use inkfish_stripe::{ARCHIVE_SHELF, Code, Standing};
use tokio::time::{Instant, sleep};

use super::Pass;
use super::census::Part;
use super::findings::Record;
use super::pace::Throttle;
use crate::layout::layout_key;
use crate::limits::{UPKEEP_RETRY, UPKEEP_TICK};
use crate::lineage::unix_now;
use crate::{Error, Progress, Store};

/// A background scrub goes in this many parts, spread over its period, and resumes at a part.
const SCRUB_PARTS: u16 = 32;
/// The background cleaner repacks less eagerly than `clean`, to write each byte fewer times.
const DEAD_PERCENT: u64 = 30;

/// All that, when it changes, calls for a repair.
type Situation = (Code, BTreeMap<DiskId, (Standing, bool)>);

#[derive(Clone, Copy, Debug)]
enum Task {
    Repair,
    Clean,
    Scrub(u16),
}

struct Schedule {
    /// What the last repair dealt with.
    repaired: Option<Situation>,
    next_repair: Instant,
    /// Doubles while repairs leave work undone.
    retry: Duration,
    last_clean: Instant,
    paused_until: Instant,
}

impl Store {
    pub(crate) async fn keep_up(self) {
        let (pace, now) = (self.upkeep.pace, Instant::now());
        let mut schedule = Schedule {
            repaired: None,
            next_repair: now,
            retry: UPKEEP_RETRY,
            last_clean: now,
            paused_until: now,
        };
        let mut asked = self.upkeep.asked.subscribe();
        let mut weighed_at: Option<u64> = None;
        loop {
            sleep(UPKEEP_TICK).await;
            // The archive cannot grow but by taking free space, and a listing may cost money.
            let free = self.least_free();
            if weighed_at.is_none_or(|then| then.abs_diff(free) > free / 16) {
                weighed_at = self.reserve_for_archive().await.ok().map(|()| free);
            }
            let Some(situation) = self.situation().filter(|_| pace.background) else { continue };
            let progress = Progress::default();
            let work = async {
                let _turn = self.upkeep.take_turn(&progress).await;
                let pass = Pass {
                    store: &self,
                    progress: &progress,
                    throttle: Some(Throttle::new(pace.rate)),
                };
                pass.mend_suspects().await?;
                if self.ring().leads(&layout_key()) && Instant::now() >= schedule.paused_until {
                    schedule.work(&pass, &situation).await?;
                }
                Ok::<_, Error>(())
            };
            let changed = async {
                while self.situation().as_ref() == Some(&situation) {
                    sleep(UPKEEP_TICK).await;
                }
            };
            // A pass may be dropped at any step: the operator goes first, and so does a new danger.
            let result = tokio::select! {
                biased;
                _ = asked.wait_for(|asked| *asked > 0) => Ok(()),
                result = work => result,
                () = changed => Ok(()),
            };
            if let Err(error) = result {
                tracing::warn!(%error, "background upkeep will try again");
                schedule.paused_until = Instant::now() + UPKEEP_RETRY / 4;
            }
        }
    }

    fn situation(&self) -> Option<Situation> {
        let (plan, site) = (self.layout.plan().ok()?, self.stripes.site().ok()?);
        let standing = |id| Some(site.members.get(&id)?.standing(self.upkeep.pace.dead_after));
        let disks =
            plan.disks.iter().map(|disk| Some((disk.id, (standing(disk.id)?, disk.leaving))));
        Some((plan.placement.code, disks.collect::<Option<_>>()?))
    }

    fn least_free(&self) -> u64 {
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

impl Schedule {
    async fn work(&mut self, pass: &Pass<'_>, situation: &Situation) -> Result<(), Error> {
        let (store, pace) = (pass.store, pass.store.upkeep.pace);
        match self.due(store, situation).await? {
            None => {}
            Some(Task::Repair) => {
                let repaired = pass.repair_all(false).await?;
                let done =
                    repaired.unfinished_stripes == 0 && !store.layout.plan()?.placement.is_moving();
                let same = self.repaired.replace(situation.clone()).as_ref() == Some(situation);
                self.retry =
                    if same { (self.retry * 2).min(pace.repair_every) } else { UPKEEP_RETRY };
                self.next_repair =
                    Instant::now() + if done { pace.repair_every } else { self.retry };
            }
            Some(Task::Clean) => {
                pass.clean(DEAD_PERCENT).await?;
                self.last_clean = Instant::now();
            }
            Some(Task::Scrub(index)) => {
                let mut found = pass.repair(Part { index, of: SCRUB_PARTS }, true).await?;
                if found.lost_objects > 0 {
                    self.next_repair = Instant::now();
                }
                match index + 1 {
                    SCRUB_PARTS => pass.finish_scrub(&mut found).await?,
                    done => store.record(Record::ScrubbedParts(done, unix_now())).await?,
                }
            }
        }
        Ok(())
    }

    async fn due(&mut self, store: &Store, situation: &Situation) -> Result<Option<Task>, Error> {
        let pace = store.upkeep.pace;
        let well = situation.1.values().all(|disk| *disk == (Standing::Present, false));
        if self.repaired.is_none() && well && !store.layout.plan()?.placement.is_moving() {
            // Nothing is urgent, so a node that has just started is left to its clients for a while.
            (self.repaired, self.next_repair) =
                (Some(situation.clone()), Instant::now() + UPKEEP_RETRY * 5);
        }
        if self.repaired.as_ref() != Some(situation) || Instant::now() >= self.next_repair {
            return Ok(Some(Task::Repair));
        }
        let ledger = store.ledger().await?;
        let past = |at: u64, period: Duration| unix_now().abs_diff(at) >= period.as_secs();
        let full = store.stripes.site()?.members.values().any(|member| member.health().full);
        let waited = self.last_clean.elapsed();
        // The ledger remembers across restarts, which the schedule does not.
        let overdue =
            full || ledger.findings.last_clean.is_none_or(|at| past(at, pace.clean_every));
        if waited >= pace.clean_every
            || (overdue && waited >= UPKEEP_RETRY * if full { 1 } else { 10 })
        {
            return Ok(Some(Task::Clean));
        }
        match ledger.scrub {
            Some((done, at)) => Ok(past(at, pace.scrub_every / u32::from(SCRUB_PARTS))
                .then_some(Task::Scrub(done % SCRUB_PARTS))),
            None => store.record(Record::ScrubbedParts(0, unix_now())).await.map(|()| None),
        }
    }
}

impl Pass<'_> {
    /// Mends the stripes in which this node's reads have met a bad or missing shard.
    async fn mend_suspects(&self) -> Result<(), Error> {
        let stripes = &self.store.stripes;
        for id in stripes.take_suspects() {
            self.progress.begin("mending what reads found", 0);
            self.pay(id.size().into()).await;
            let site = stripes.site()?;
            let bad = stripes.check(id, &site.homes(&id)).await?;
            // One that cannot be mended was deleted meanwhile, or is left for repair to report.
            if !bad.is_empty() && stripes.mend(id, &site.candidates(&id), &bad).await.is_ok() {
                tracing::info!(stripe = %id, shards = bad.len(), "mended shards that a read found bad");
            }
        }
        Ok(())
    }
}
