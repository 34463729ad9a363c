//! Writers, readers and a keeper run the shipping code through a storm of faults. Then the storm
//! ends, and the volume must become whole. `INKFISH_SEEDS=N` runs longer; `INKFISH_SEED=S` replays.

use std::{panic, sync::Arc, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::{task::JoinSet, time::sleep};

use super::rig::{BLOCK, Rig, disk_id};
use crate::{Change, Error, Standing, Volume};

const CODES: [&str; 6] = ["2+2", "4+2", "x5", "2+1", "3+3", "x3"];
const ROWS: u64 = 2;
/// Writes are of whole halves of blocks, and each half is checked on its own.
const HALF: usize = BLOCK / 2;
/// The halves that small requests use, few enough that writers collide.
const BUSY_HALVES: usize = 12;
const WRITERS: usize = 3;
const EVENTS: usize = 25;

struct Write {
    value: u64,
    began: u64,
    acknowledged: Option<u64>,
}

/// Every write of each half, by a clock that ticks at every event.
struct History {
    now: u64,
    halves: Vec<Vec<Write>>,
}

impl History {
    fn tick(&mut self) -> u64 {
        self.now += 1;
        self.now
    }

    /// A read may give any write but one that was wholly overwritten before the read began.
    fn check(&self, first: usize, bytes: &[u8], began: u64) {
        for (half, bytes) in (first..).zip(bytes.chunks(HALF)) {
            let value = u64::from_le_bytes(*bytes.first_chunk().unwrap());
            let writes = &self.halves[half];
            let done = writes.iter().filter(|w| w.acknowledged.is_some_and(|at| at < began));
            let latest = done.map(|write| write.began).max().unwrap_or(0);
            let fresh =
                |w: &Write| w.value == value && w.acknowledged.is_none_or(|at| at >= latest);
            assert!(bytes == filled(value, 1), "half {half} is torn");
            assert!(writes.iter().any(fresh), "half {half} reads as {value}, which is gone");
        }
    }
}

fn filled(value: u64, halves: usize) -> Bytes {
    value.to_le_bytes().repeat(halves * HALF / 8).into()
}

#[derive(Clone)]
struct World {
    rig: Arc<Rig>,
    history: Arc<Mutex<History>>,
    /// The disk whose cells may rot. The network is then calm, so that the faults stay within m.
    rotting: Option<usize>,
    skip_catch_up: bool,
}

impl World {
    fn random(&self, below: usize) -> usize {
        self.rig.state.lock().rng.random_range(0..below)
    }

    fn offset(&self, half: usize) -> u64 {
        (half * HALF) as u64
    }

    fn halves(&self) -> usize {
        self.rig.layout().size as usize / HALF
    }

    /// A first half and a count: a whole row, or a little near the boundary between the two.
    fn stretch(&self) -> (usize, usize) {
        let (row, busy) = (self.halves() / 2, BUSY_HALVES.min(self.halves()));
        match [1, 2, 2, 4, row][self.random(5)] {
            count if count == row => (self.random(2) * row, row),
            count => (row - busy / 2 + self.random(busy - count + 1) / count * count, count),
        }
    }

    async fn read(&self, volume: &Volume, first: usize, count: usize) -> Result<(), Error> {
        let began = self.history.lock().tick();
        let bytes = volume.read(self.offset(first), count * HALF).await?;
        self.history.lock().check(first, &bytes, began);
        Ok(())
    }

    async fn write(&self, volume: &Volume, first: usize, count: usize) -> Result<(), Error> {
        let began = self.history.lock().tick();
        let value = if self.random(6) == 0 { 0 } else { began };
        for writes in &mut self.history.lock().halves[first..][..count] {
            writes.push(Write { value, began, acknowledged: None });
        }
        match value {
            0 => volume.zero(self.offset(first), (count * HALF) as u64).await?,
            _ => volume.write(self.offset(first), filled(value, count)).await?,
        }
        let mut history = self.history.lock();
        let now = history.tick();
        let own = history.halves.iter_mut().flatten().filter(|write| write.began == began);
        own.for_each(|write| write.acknowledged = Some(now));
        Ok(())
    }

    async fn client(self) {
        let volume = self.rig.writer();
        loop {
            let (first, count) = self.stretch();
            let done = match self.random(3) {
                0 => self.read(&volume, first, count).await,
                _ => self.write(&volume, first, count).await,
            };
            assert!(matches!(done, Ok(()) | Err(Error::Unavailable(_))), "{done:?}");
            self.assert_blames_rightly(&volume);
            sleep(Duration::from_millis(self.random(10) as u64)).await;
        }
    }

    fn assert_blames_rightly(&self, volume: &Volume) {
        for (disk, faults) in volume.take_faults() {
            assert_eq!(
                Some(disk),
                self.rotting.map(disk_id),
                "an honest disk is blamed: {faults:?}"
            );
        }
    }

    /// What a node does: it takes back the disks that have returned.
    async fn tend(&self, volume: &Volume) -> Result<(), Error> {
        for seat in volume.refresh().await?.seats.iter().filter(|s| s.standing == Standing::Out) {
            _ = volume.admit(seat.disk, seat.column).await;
        }
        for seat in volume.layout().seats.iter().filter(|_| self.skip_catch_up) {
            if let Standing::Joining { since } = seat.standing {
                volume.change(Change::Promote { disk: seat.disk, since }).await?;
            }
        }
        assert_eq!(volume.catch_up(&()).await?.lost, 0);
        if self.random(3) == 0 {
            assert_eq!(volume.scrub(&()).await?.lost, 0);
        }
        self.assert_blames_rightly(volume);
        Ok(())
    }

    async fn keeper(self) {
        let volume = self.rig.writer();
        loop {
            _ = self.tend(&volume).await;
            sleep(Duration::from_millis(self.random(100) as u64)).await;
        }
    }

    async fn misfortune(&self, operator: &Volume) {
        let (rig, layout) = (&self.rig, self.rig.layout());
        let seat = layout.seats[self.random(layout.seats.len())];
        let disk = usize::from(seat.disk.0[0]);
        let evict = Change::Evict { epoch: layout.epoch, disks: vec![seat.disk] };
        if let Some(rotting) = self.rotting {
            let (row, cell) = (self.random(2) as u64, self.random(rig.grid.code.cells()));
            if layout.missing() == 0 && rig.home(row, cell) == rotting {
                rig.rot(row, cell).await;
            } else if layout.missing() + 1 < layout.code.tolerance() && self.random(4) == 0 {
                _ = operator.change(evict).await;
            }
            return;
        }
        match self.random(10) {
            0 => rig.disks[disk].set_down(true),
            1 => _ = rig.state.lock().cuts.insert((1 + disk as u64 % 4, disk)),
            2 => rig.state.lock().node_down = true,
            3 => {
                for disk in &rig.disks {
                    disk.columns().cut_power_after(self.random(9) as u32, self.random(99) as u64);
                    disk.columns().checkpoint();
                }
            }
            4 => _ = operator.change(evict).await,
            5 if operator.change(evict).await.is_ok() => rig.disks[disk].wipe(),
            6 => {
                let unseated = |disk: &usize| layout.seat(disk_id(*disk)).is_none();
                if let Some(spare) = (0..rig.disks.len()).find(unseated) {
                    _ = operator.admit(disk_id(spare), seat.column).await;
                }
            }
            _ => self.calm(),
        }
    }

    fn calm(&self) {
        self.rig.disks.iter().for_each(|disk| disk.set_down(false));
        let mut state = self.rig.state.lock();
        state.cuts.clear();
        state.node_down = false;
    }
}

async fn simulate(seed: u64, skip_catch_up: bool) {
    let rig = Rig::new(CODES[seed as usize % CODES.len()], ROWS, seed).await;
    let mut rng = ChaCha8Rng::seed_from_u64(!seed);
    let zeros = |_| vec![Write { value: 0, began: 0, acknowledged: Some(0) }];
    let halves = (0..rig.layout().size as usize / HALF).map(zeros).collect();
    let history = Arc::new(Mutex::new(History { now: 0, halves }));
    let rotting = rng.random_ratio(1, 4).then(|| rng.random_range(0..3));
    rig.state.lock().stormy = rotting.is_none();
    let world = World { rig: rig.clone(), history, rotting, skip_catch_up };

    let mut tasks = JoinSet::new();
    let mut clients: Vec<_> = (0..WRITERS).map(|_| tasks.spawn(world.clone().client())).collect();
    tasks.spawn(world.clone().keeper());
    let operator = rig.writer();
    for _ in 0..EVENTS {
        sleep(Duration::from_millis(rng.random_range(0..80))).await;
        world.misfortune(&operator).await;
        if rng.random_ratio(1, 3) {
            let successor = tasks.spawn(world.clone().client());
            std::mem::replace(&mut clients[rng.random_range(0..WRITERS)], successor).abort();
        }
    }
    tasks.abort_all();
    while let Some(ended) = tasks.join_next().await {
        _ = ended.map_err(|why| why.try_into_panic().map(panic::resume_unwind));
    }

    world.calm();
    rig.state.lock().stormy = false;
    sleep(Duration::from_secs(1)).await;
    rig.disks.iter().for_each(|disk| disk.columns().cut_power_after(u32::MAX, 0));
    world.tend(&operator).await.unwrap();
    operator.finish_writes().await.unwrap();
    if rotting.is_some() {
        operator.scrub(&()).await.unwrap();
    }
    assert_eq!(rig.layout().missing(), 0);
    rig.assert_quiet().await;
    world.read(&operator, 0, world.halves()).await.unwrap();
    let (layout, before) = (rig.layout(), operator.read(0, rig.layout().size as usize).await);
    for seat in
        layout.seats.iter().cycle().skip(rng.random_range(0..9)).take(layout.code.tolerance())
    {
        rig.disks[usize::from(seat.disk.0[0])].set_down(true);
    }
    assert!(operator.read(0, layout.size as usize).await == before, "parity gives other bytes");
}

fn passes(seed: u64, skip_catch_up: bool) -> bool {
    let run = || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap()
            .block_on(simulate(seed, skip_catch_up));
    };
    panic::catch_unwind(run).is_ok()
}

#[test]
fn the_invariant_holds_through_faults() {
    for seed in inkfish_seeds::seeds(12) {
        assert!(passes(seed, false), "failed with INKFISH_SEED={seed}");
    }
}

#[test]
fn it_fails_if_returning_disks_do_not_catch_up() {
    assert!((0..20).any(|seed| !passes(seed, true)));
}
