//! Writing a stripe: choose disks, seal, and wait until every shard is durable.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use inkfish_disk::{DiskId, Error as DiskError, Room};
use inkfish_seal::KeyVersion;
use tokio::time::{Instant, timeout_at};

use crate::limits::{MAX_SHARD_LEN, STRAGGLER_WAIT, WRITE_ATTEMPTS};
use crate::shard::Codec;
use crate::{Error, Group, Kind, Member, Place, Site, StripeId, Stripes};

/// A group, and those of its places that take the write.
type Targets<'a> = (Group, Vec<(usize, &'a Arc<Member>)>);

/// The disks that let this write down, and whether for lack of room.
type Failures = BTreeMap<DiskId, bool>;

impl Stripes {
    /// Stores `pieces`, joined, as one new stripe.
    pub async fn write(
        &self,
        kind: Kind,
        chunk_len: u32,
        pieces: &[Bytes],
        room: Room,
    ) -> Result<StripeId, Error> {
        let size: usize = pieces.iter().map(Bytes::len).sum();
        if !(1..=MAX_SHARD_LEN as usize).contains(&size)
            || !(1..=MAX_SHARD_LEN).contains(&chunk_len)
        {
            return Err(Error::Invalid(format!(
                "no stripe can have {size} bytes in chunks of {chunk_len}"
            )));
        }
        let mut failures = Failures::new();
        let mut found = 0;
        for _ in 0..WRITE_ATTEMPTS {
            let site = self.site()?;
            let (group, targets) = self.choose(&site, room, &failures)?;
            let id = StripeId {
                kind,
                incarnation: site.incarnation,
                epoch: site.epoch,
                key_version: KeyVersion(0),
                group,
                places: targets.iter().map(|(place, _)| 1 << place).sum(),
                k: targets.len() as u8 - site.placement.code.m,
                chunk_len,
                size: size as u32,
                unique: self.entropy.bytes(),
                tag: Default::default(),
            }
            .signed(&self.keyring);
            let shards = Codec::new(&self.keyring, id)?.seal_stripe(pieces).await;
            let failed = send(self, id, &targets, shards, room).await;
            if failed.is_empty() {
                return Ok(id);
            }
            // The cleaner cannot run while writes fail, so callers that keep trying would fill the disks.
            let written =
                site.homes(&id).into_iter().filter(|home| !failed.contains_key(&home.disk));
            self.delete(written.map(|home| (id, home)).collect::<Vec<_>>()).await;
            found = targets.len() - failed.len();
            failures.extend(failed);
        }
        Err(refusal(&*self.site()?, found, &failures))
    }

    /// Refuses as a write would now, for lack of disks or of room. Touches no disk.
    pub fn admit(&self) -> Result<(), Error> {
        let site = self.site()?;
        let found = site.members.values().filter(|member| member.takes(Room::Normal)).count();
        if found > site.placement.code.m.into() {
            Ok(())
        } else {
            Err(refusal(&site, found, &Failures::new()))
        }
    }

    /// How many shards a stripe written now would have.
    pub fn writable_width(&self, room: Room) -> usize {
        self.site().map_or(0, |site| {
            self.choose(&site, room, &Failures::new()).map_or(0, |(_, to)| to.len())
        })
    }

    /// The widest group, from a random start so that all are used. Shunned disks are a last resort.
    fn choose<'a>(
        &self,
        site: &'a Site,
        room: Room,
        failures: &Failures,
    ) -> Result<Targets<'a>, Error> {
        let code = site.placement.code;
        let groups = &site.placement.groups;
        let start = self.entropy.number() as usize % groups.len();
        let mut best: Targets<'a> = (Group(0), Vec::new());
        for last_resort in [false, true] {
            let usable = |(at, place): (usize, &Place)| {
                let member = site.members.get(&place.disk?)?;
                let willing = member.takes(room) && !failures.contains_key(&member.id());
                (willing && (last_resort || !member.is_shunned())).then_some((at, member))
            };
            for number in (start..groups.len()).chain(0..start) {
                let targets: Vec<_> = groups[number]
                    .iter()
                    .enumerate()
                    .filter_map(usable)
                    .take(code.width())
                    .collect();
                if targets.len() > best.1.len() {
                    best = (Group(number as u16), targets);
                }
                if best.1.len() == code.width().min(site.members.len()) {
                    break;
                }
            }
            if best.1.len() > code.m.into() {
                return Ok(best);
            }
        }
        Err(refusal(site, best.1.len(), failures))
    }
}

/// `Full` if room is all that is lacking.
fn refusal(site: &Site, found: usize, failures: &Failures) -> Error {
    let needed = usize::from(site.placement.code.m) + 1;
    let working = site
        .members
        .values()
        .filter(|member| member.is_up() && failures.get(&member.id()) != Some(&false));
    let full =
        working.clone().any(|member| member.health().full || failures.contains_key(&member.id()));
    if full && working.count() >= needed {
        Error::Full
    } else {
        Error::TooFewDisks { needed, found }
    }
}

/// Sends each shard to its disk. Once most are durable the rest get a few times as long again,
/// so that a disk that hangs costs one retry and not its whole timeout.
async fn send(
    stripes: &Stripes,
    id: StripeId,
    targets: &[(usize, &Arc<Member>)],
    shards: Vec<Bytes>,
    room: Room,
) -> Failures {
    let began = Instant::now();
    let mut waiting: BTreeMap<_, _> =
        targets.iter().map(|(_, member)| (member.id(), *member)).collect();
    let mut writes = FuturesUnordered::new();
    for (number, ((_, member), shard)) in (0..).zip(targets.iter().zip(shards)) {
        writes.push(async move {
            (member.id(), stripes.write_shard(member, &id, number, shard, room).await)
        });
    }
    let (mut failures, mut durable, mut deadline) = (Failures::new(), 0, None);
    loop {
        let next = match deadline {
            Some(deadline) => timeout_at(deadline, writes.next()).await.unwrap_or(None),
            None => writes.next().await,
        };
        let Some((disk, result)) = next else { break };
        match (waiting.remove(&disk), result) {
            (Some(member), Err(error)) => {
                member.note_failed_write(&error);
                failures.insert(disk, matches!(error, DiskError::Full));
            }
            _ => durable += 1,
        }
        // Giving up on the rest only helps if a narrower stripe fits on those that are done.
        if deadline.is_none() && durable > id.m() && durable * 2 > id.width() {
            deadline = Some(Instant::now() + STRAGGLER_WAIT.max(began.elapsed() * 4));
        }
    }
    for (disk, member) in waiting {
        tracing::warn!(%disk, "a write lagged far behind the other disks");
        member.shun();
        failures.insert(disk, false);
    }
    failures
}
