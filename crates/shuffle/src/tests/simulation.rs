//! Two rival leaders, killed at random, on a network that delays and loses calls.
//!
//! `INKFISH_SEEDS=N` runs more seeds, and `INKFISH_SEED=S` replays one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use porcupine_rs::{Model, Operation, check_operations};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::time::sleep;

use super::tiny;
use super::world::*;
use crate::{Clock, Error};

const KEYS: [&str; 5] = ["a", "b", "c", "d", "e"];

#[derive(Clone, Debug)]
struct Register;

#[derive(Clone, Debug)]
enum Op {
    Wrote(Option<Vec<u8>>),
    Read(Option<Vec<u8>>),
    /// Only the length of the value was seen.
    Measured(Option<usize>),
}

impl Model for Register {
    type State = Option<Vec<u8>>;
    type Op = Op;
    type Metadata = ();

    fn init() -> Self::State {
        None
    }

    fn step(state: &Self::State, op: &Op) -> (bool, Self::State) {
        match op {
            Op::Wrote(value) => (true, value.clone()),
            Op::Read(value) => (value == state, state.clone()),
            Op::Measured(len) => (*len == state.as_ref().map(Vec::len), state.clone()),
        }
    }
}

#[derive(Default)]
struct History {
    clock: AtomicI64,
    operations: Mutex<BTreeMap<&'static str, Vec<Operation<Register>>>>,
}

impl History {
    fn now(&self) -> i64 {
        self.clock.fetch_add(1, Ordering::Relaxed)
    }

    fn add(&self, key: &'static str, call_time: i64, return_time: i64, op: Op) {
        let operation = Operation { client_id: None, call_time, return_time, op, metadata: None };
        self.operations.lock().entry(key).or_default().push(operation);
    }

    async fn read(&self, client: &Client, key: &'static str) -> Result<(), Error> {
        let called = self.now();
        let record = client.head(key).await?;
        let len = record.as_ref().map(|r| u32::from_le_bytes(r.value[..].try_into().unwrap()));
        self.add(key, called, self.now(), Op::Measured(len.map(|len| len as usize)));
        if let Some(record) = record {
            let body = client.body(&record).await?;
            self.add(key, called, self.now(), Op::Read(Some(body)));
        }
        Ok(())
    }

    async fn write(&self, client: &Client, key: &'static str, value: Option<Vec<u8>>) {
        let called = self.now();
        let outcome = match &value {
            Some(bytes) => client.put(key, bytes).await,
            None => client.set(key, None).await,
        };
        match outcome {
            Ok(()) => self.add(key, called, self.now(), Op::Wrote(value)),
            Err(Error::Unavailable(_)) => self.add(key, called, i64::MAX, Op::Wrote(value)),
            Err(Error::Full(_) | Error::NotReady(_) | Error::Gone(_)) => {}
            Err(error) => panic!("{error}"),
        }
    }
}

async fn simulate(seed: u64, flaw: Option<Flaw>) -> Result<(), String> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let (width, generations) = (rng.random_range(1..4), rng.random_range(3..8));
    let steady = Clock::Steady(Duration::from_millis(10));
    let clock = if rng.random_bool(0.3) { steady } else { Clock::OnDemand };
    let world = world(tiny(width, generations), clock, seed);
    let leaders = Mutex::new([settled_leader(&world).await, leader(&world)]);
    world.lock().failure_rate = 0.01;
    world.lock().flaw = flaw;

    let history = History::default();
    let began = tokio::time::Instant::now();
    let work = async |mut rng: ChaCha8Rng| {
        for _ in 0..25 {
            sleep(Duration::from_millis(rng.random_range(0..40))).await;
            // Most requests go to the leader of the moment, and some to its rival.
            let turn = began.elapsed().as_millis() as usize / 400;
            let which = (turn + usize::from(rng.random_bool(0.15))) % 2;
            let client = leaders.lock()[which].client.clone();
            let key = KEYS[rng.random_range(0..KEYS.len())];
            let value = content(rng.random(), rng.random_range(1..150));
            match rng.random_range(0..10) {
                0 => history.write(&client, key, None).await,
                1..4 => history.write(&client, key, Some(value)).await,
                _ => drop(history.read(&client, key).await),
            }
        }
    };
    let clients = join_all((0..4).map(|_| work(ChaCha8Rng::seed_from_u64(rng.random()))));
    let chaos = async {
        loop {
            sleep(Duration::from_millis(rng.random_range(1..300))).await;
            leaders.lock()[rng.random_range(0..2)] = leader(&world);
            if rng.random_bool(0.1) {
                let ledger = &mut world.lock().ledger;
                ledger.grow_to(tiny(width, ledger.geometry().generations + 1));
            }
        }
    };
    tokio::select! { biased; _ = clients => {} () = chaos => {} }

    drop(leaders);
    world.lock().failure_rate = 0.0;
    let running = settled_leader(&world).await;
    let client = &running.client;
    let mut slots = 0;
    for key in KEYS {
        history.read(client, key).await.map_err(|error| format!("no recovery: {error}"))?;
        slots += client.get(key).await.unwrap().map_or(0, |bytes| bytes.len().div_ceil(32) as u64);
    }
    if client.handle.usage().await.unwrap().slots != slots {
        return Err("slots were leaked".into());
    }
    check_reads(&world.lock())?;
    let operations = history.operations.lock();
    match operations.iter().find(|(_, operations)| !check_operations(operations)) {
        Some((key, _)) => Err(format!("the history of {key} is not linearizable")),
        None => Ok(()),
    }
}

fn check_reads(world: &World) -> Result<(), String> {
    let width = world.ledger.geometry().width as usize;
    let (mut choices, mut readers) = (BTreeMap::new(), BTreeMap::new());
    for (tick, reads) in &world.reads {
        if *choices.entry(tick).or_insert(reads) != reads {
            return Err(format!("tick {tick} made two choices"));
        }
        for read in reads {
            if read.positions.len() != width || !read.positions.is_sorted() {
                return Err(format!("tick {tick} has another shape"));
            }
            let mut places = read.positions.iter().map(|position| (read.generation, position));
            if places.any(|place| *readers.entry(place).or_insert(tick) != tick) {
                return Err(format!("tick {tick} read a slot again"));
            }
        }
    }
    Ok(())
}

fn run(seed: u64, flaw: Option<Flaw>) -> Result<(), String> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().start_paused(true).build().unwrap().block_on(simulate(seed, flaw))
}

#[test]
fn faults_lose_nothing_and_show_nothing() {
    for seed in inkfish_seeds::seeds(40) {
        let outcome = std::panic::catch_unwind(|| run(seed, None));
        assert_eq!(outcome.ok(), Some(Ok(())), "replay with INKFISH_SEED={seed}");
    }
}

#[test]
fn the_checks_notice_a_missing_guard() {
    let fault = |flaw| (0..100).find_map(|seed| run(seed, Some(flaw)).err()).unwrap();
    assert!(fault(Flaw::ChoiceNotLogged).contains("two choices"));
    assert!(fault(Flaw::LedgerNotAsked).contains("not linearizable"));
}
