//! Deciding when upkeep runs by itself. The node that leads the layout's range does the passes.

use std::time::Duration;

use inkfish_stripe::Standing;
use tokio::time::{Instant, sleep};

use super::Pass;
use super::census::Part;
use super::findings::Record;
use super::pace::Throttle;
use super::situation::{Situation, Watch};
use crate::layout::layout_key;
use crate::limits::{UPKEEP_RETRY, UPKEEP_TICK};
use crate::lineage::unix_now;
use crate::{Error, Progress, Store};

/// A background scrub goes in this many parts, spread over its period, and resumes at a part.
const SCRUB_PARTS: u16 = 32;
/// The background cleaner repacks less eagerly than `clean`, to write each byte fewer times.
const DEAD_PERCENT: u64 = 30;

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
        let mut watch = Watch::default();
        let mut weighed_at: Option<u64> = None;
        loop {
            sleep(UPKEEP_TICK).await;
            // The archive cannot grow but by taking free space, and a listing may cost money.
            let free = self.least_free();
            if weighed_at.is_none_or(|then| then.abs_diff(free) > free / 16) {
                weighed_at = self.reserve_for_archive().await.ok().map(|()| free);
            }
            let Some(situation) = watch.situation(&self).filter(|_| pace.background) else {
                continue;
            };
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
                while watch.situation(&self).as_ref() == Some(&situation) {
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
