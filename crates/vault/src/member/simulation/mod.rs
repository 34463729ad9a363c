//! The shipping code under faults, in one seeded process.
//!
//! A writer overwrites and removes files, invites and retires, while readers and a stirrer work.
//! Members crash at any await, and lose or restore their maps. Messages are lost or seconds late.
//! One disk at a time is down, hung or lying, and one of the four rolls back again and again.
//! Every read is checked against what was published, and the invariant against the disks. At the
//! end the faults stop, and every member must read everything.
//!
//! `INKFISH_SEEDS=N` runs N seeds, and `INKFISH_SEED=S` one.

mod attacks;
mod invariant;
mod scenarios;
mod space;
mod world;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{sleep, timeout};

use self::world::{BLOCK, Folder, Mood, World, contents};
use crate::rules::Seat;
use crate::{Buffer, Error, Member, Name, Role};

const ACCESSES_PER_SEED: u64 = 10_000;
const FILES: u64 = 4;
const LONGEST_FILE: u64 = 7 * BLOCK as u64;

/// The versions of one file, in the order that the writer began them. None is a removal.
#[derive(Default)]
struct History {
    versions: Vec<Option<Vec<u8>>>,
    /// The newest that was acknowledged or read. No later read may go back behind it.
    floor: usize,
}

#[derive(Debug, Default)]
struct Counts {
    accesses: Cell<u64>,
    reads: Cell<u64>,
    puts: Cell<u64>,
    crashes: Cell<u64>,
    rescans: Cell<u64>,
    checks: Cell<u64>,
}

fn add(count: &Cell<u64>, more: u64) {
    count.set(count.get() + more);
}

struct Run {
    world: World,
    /// All who have a ticket, and whether their map was lost and awaits a scan.
    folders: RefCell<BTreeMap<Seat, (Folder, bool)>>,
    histories: RefCell<BTreeMap<Name, History>>,
    counts: Counts,
}

impl Run {
    fn is_over(&self) -> bool {
        self.counts.accesses.get() >= ACCESSES_PER_SEED
    }

    fn some_name(&self) -> Name {
        format!("file-{}", self.world.below(FILES)).parse().unwrap()
    }

    async fn pause(&self, up_to_millis: u64) {
        sleep(Duration::from_millis(self.world.below(up_to_millis))).await;
    }

    async fn read(&self, member: &mut Member, name: &Name) -> Result<(), Error> {
        let floor = self.histories.borrow()[name].floor;
        let read = match member.get(name).await {
            Err(Error::NotFound(_)) => None,
            read => Some(read?),
        };
        let mut histories = self.histories.borrow_mut();
        let history = histories.get_mut(name).unwrap();
        let newer = history.versions[floor..].iter().position(|version| *version == read);
        history.floor =
            history.floor.max(floor + newer.expect("a read gave an old or mixed version"));
        add(&self.counts.reads, 1);
        Ok(())
    }

    async fn write(&self, writer: &mut Member) -> Result<(), Error> {
        let name = self.some_name();
        let len = 8 + self.world.below(LONGEST_FILE) as usize;
        let version = (self.world.below(8) > 0).then(|| contents(self.world.below(u64::MAX), len));
        self.histories.borrow_mut().get_mut(&name).unwrap().versions.push(version.clone());
        match version {
            Some(bytes) => writer.put(&name, &bytes).await?,
            None => match writer.remove(&name).await {
                Ok(_) | Err(Error::NotFound(_)) => {}
                Err(error) => return Err(error),
            },
        }
        let mut histories = self.histories.borrow_mut();
        let history = histories.get_mut(&name).unwrap();
        history.floor = history.versions.len() - 1;
        add(&self.counts.puts, 1);
        Ok(())
    }

    /// Retires those whose invitation was cut short, and invites the next member if it is time.
    async fn manage(&self, writer: &mut Member) -> Result<(), Error> {
        for (seat, member) in (0..).map(Seat).zip(writer.status().await?.members) {
            if !member.retired && !self.folders.borrow().contains_key(&seat) {
                writer.retire(&member.name).await?;
            }
        }
        let members = self.folders.borrow().len() as u64;
        if members < 4 && self.counts.accesses.get() > (members - 1) * ACCESSES_PER_SEED / 8 {
            let role = if members == 2 { Role::Stirrer } else { Role::Reader };
            let (_, ticket) = writer.invite(role, None).await?;
            self.folders.borrow_mut().insert(ticket.seat, (Folder::new(ticket), false));
        }
        Ok(())
    }

    async fn command(&self, member: &mut Member) -> Result<(), Error> {
        let done = match (member.role(), self.world.below(4)) {
            (Role::Writer, 0) => self.write(member).await,
            (Role::Writer, 1) => self.manage(member).await,
            (Role::Reader, 1..) => self.read(member, &self.some_name()).await,
            _ => member.stir(self.world.below(100), &mut Buffer::new(4)?).await.map(drop),
        };
        self.rescan_if_told(member, done).await
    }

    async fn rescan_if_told(
        &self,
        member: &mut Member,
        done: Result<(), Error>,
    ) -> Result<(), Error> {
        let seat = member.ticket.seat;
        let Err(Error::NeedsRescan) = done else { return done };
        assert!(self.folders.borrow()[&seat].1, "a sound map was taken for lost");
        let found = member.rescan().await?;
        assert_eq!(found.lost_blocks, 0);
        self.folders.borrow_mut().get_mut(&seat).unwrap().1 = false;
        add(&self.counts.rescans, 1);
        Ok(())
    }

    /// The life of the `nth` member: a process that runs until it crashes, again and again.
    async fn live(&self, nth: usize) {
        let mut backup = Vec::new();
        while !self.is_over() {
            self.pause(200).await;
            let Some((folder, _)) = self.folders.borrow().values().nth(nth).cloned() else {
                continue;
            };
            let mut member = self.world.open(&folder);
            let lifetime = Duration::from_millis(self.world.below(6000));
            match timeout(lifetime, self.command(&mut member)).await {
                Ok(Ok(())) if self.world.below(100) == 0 => backup = folder.records.lock().clone(),
                Ok(Ok(())) if self.world.below(100) == 0 => {
                    *folder.records.lock() = std::mem::take(&mut backup);
                    self.folders.borrow_mut().get_mut(&folder.ticket.seat).unwrap().1 = true;
                }
                Ok(Ok(()) | Err(Error::Unavailable(_))) => {}
                Ok(Err(error)) => panic!("member {nth}: {error}"),
                Err(_) => add(&self.counts.crashes, 1),
            }
            add(&self.counts.accesses, member.accesses);
        }
    }

    async fn meddle(&self) {
        let disks = &self.world.disks;
        let mut old = self.world.snapshot(0);
        while !self.is_over() {
            let disk = &disks[self.world.below(disks.len() as u64) as usize];
            let moods = [Mood::Honest, Mood::Down, Mood::Hung, Mood::Lying];
            *disk.mood.lock() = moods[self.world.below(4) as usize];
            let loss = self.world.below(3) as f64 / 200.0;
            disks.iter().for_each(|disk| *disk.loss.lock() = loss);
            self.pause(8000).await;
            *disk.mood.lock() = Mood::Honest;
            match self.world.below(4) {
                0 => old = self.world.snapshot(0),
                1 if self.world.writer.ticket.geometry.rollbacks() > 0 => {
                    self.world.roll_back(0, &old)
                }
                _ => {}
            }
            self.check();
        }
        disks.iter().for_each(|disk| *disk.loss.lock() = 0.0);
    }

    fn check(&self) {
        let folders = self.folders.borrow();
        let sound = folders.values().filter(|(_, lost)| !lost).map(|(folder, _)| folder.clone());
        add(&self.counts.checks, invariant::check(&self.world, &sound.collect::<Vec<_>>()).into());
    }

    async fn recover(&self) {
        let folders: Vec<_> = self.folders.borrow().values().cloned().collect();
        let names: Vec<_> = self.histories.borrow().keys().cloned().collect();
        for (folder, _) in folders {
            let mut member = self.world.open(&folder);
            let looked = member.status().await.map(drop);
            self.rescan_if_told(&mut member, looked).await.unwrap();
            for name in names.iter().filter(|_| folder.ticket.role() != Role::Stirrer) {
                self.read(&mut member, name).await.unwrap();
            }
        }
        self.check();
    }
}

async fn simulate(seed: u64) -> Counts {
    // Five files of the greatest length would not fit, so the vault is often nearly full.
    let world = World::new(seed, 32, 3 + seed as usize % 3).await;
    let history = |file| {
        (format!("file-{file}").parse().unwrap(), History { versions: vec![None], floor: 0 })
    };
    let run = Run {
        folders: RefCell::new([(Seat::WRITER, (world.writer.clone(), false))].into()),
        histories: RefCell::new((0..FILES).map(history).collect()),
        counts: Counts::default(),
        world,
    };
    tokio::join!(biased; join_all((0..4).map(|nth| run.live(nth))), run.meddle());
    sleep(Duration::from_secs(20)).await;
    run.recover().await;
    run.counts
}

#[test]
fn faults_never_break_the_invariant_or_a_read() {
    let (mut accesses, mut crashes) = (0, 0);
    for seed in inkfish_seeds::seeds(2) {
        println!("INKFISH_SEED={seed}");
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let counts =
            runtime.enable_time().start_paused(true).build().unwrap().block_on(simulate(seed));
        println!("{counts:?}");
        assert!(
            [&counts.reads, &counts.puts, &counts.crashes, &counts.checks]
                .iter()
                .all(|count| count.get() > 0)
        );
        (accesses, crashes) = (accesses + counts.accesses.get(), crashes + counts.crashes.get());
    }
    println!("{accesses} accesses, {crashes} crashes");
}
