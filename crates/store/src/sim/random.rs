//! Writers, copiers, readers and two cleaners on three nodes, while nodes lose power, disks come
//! and go, and ranges split and merge. Then the faults stop, and everything must be in order.
//!
//! `INKFISH_SEEDS=N` runs N seeds, and `INKFISH_SEED=S` runs one.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::task::JoinSet;
use tokio::time::timeout;

use super::*;
use crate::guard::{Guard, REMOVED};
use crate::object::Failure;

const NODES: usize = 3;
const CLIENTS: u64 = 4;
const KEYS_EACH: u64 = 3;
const FAULTS: usize = 2;

/// For each key, what it may hold: the last acknowledged value, and any whose outcome is unknown.
type Ledger = BTreeMap<String, BTreeSet<Option<Value>>>;

struct Shared {
    entropy: Entropy,
    nodes: Mutex<Vec<Store>>,
    ledger: Mutex<Ledger>,
    /// A read that the cleaner could not have known of may fail, so reads count only in calm times.
    upsets: Mutex<u64>,
}

impl Shared {
    fn below(&self, bound: u64) -> u64 {
        self.entropy.number() % bound
    }

    fn millis(&self, bound: u64) -> Duration {
        Duration::from_millis(self.below(bound))
    }

    fn node(&self) -> Store {
        self.nodes.lock()[self.below(NODES as u64) as usize].clone()
    }

    /// Runs a write that would leave `key` with one of `values`.
    async fn write(
        &self,
        key: &str,
        values: BTreeSet<Option<Value>>,
        write: impl Future<Output = Result<bool, Failure>>,
    ) -> bool {
        let unsure = self.ledger.lock()[key].len() > 1;
        self.ledger.lock().get_mut(key).unwrap().extend(&values);
        let done = matches!(write.await, Ok(true));
        // A write with an unknown outcome may still land after a later one.
        if done && !unsure {
            self.ledger.lock().insert(key.into(), values);
        }
        done
    }

    async fn client(self: Arc<Self>, me: u64) {
        let key = || key_name(me, self.below(KEYS_EACH));
        loop {
            let (store, key, other) = (self.node(), key(), key());
            match self.below(8) {
                0..=2 => {
                    let len =
                        [3000, 9000, 20_000, 300_000][self.below(16).div_ceil(5) as usize % 4];
                    let value = Value(self.entropy.number(), len);
                    let put = async {
                        put_slowly(&store, &key, value, self.millis(50)).await.map(|()| true)
                    };
                    self.write(&key, [Some(value)].into(), put).await;
                }
                3..=5 if key != other => {
                    let values = self.ledger.lock()[&key]
                        .iter()
                        .filter(|value| value.is_some())
                        .copied()
                        .collect();
                    if self.write(&other, values, copy(&store, &key, &other)).await {
                        self.write(&key, [None].into(), async {
                            delete(&store, &key).await.map(|()| true)
                        })
                        .await;
                    }
                }
                _ => {}
            }
            sleep(self.millis(1200)).await;
        }
    }

    async fn reader(self: Arc<Self>) {
        loop {
            let (key, upsets) =
                (key_name(self.below(CLIENTS), self.below(KEYS_EACH)), *self.upsets.lock());
            let read = get_slowly(&self.node(), &key, self.millis(4000)).await;
            let calm = upsets.is_multiple_of(2) && upsets == *self.upsets.lock();
            assert!(
                !(calm && matches!(read, Err(Failure::Store(Error::Damaged(_))))),
                "reading {key}: {read:?}"
            );
            sleep(self.millis(500)).await;
        }
    }

    /// Passes that may die at any step.
    async fn cleaner(self: Arc<Self>) {
        loop {
            let (store, repair) = (self.node(), self.below(3) == 0);
            let pass = async {
                if repair {
                    drop(store.repair(&quiet()).await)
                } else {
                    drop(store.clean(false, &quiet()).await)
                }
            };
            let _ = timeout(self.millis(6000), pass).await;
            sleep(self.millis(3000)).await;
        }
    }
}

fn key_name(client: u64, number: u64) -> String {
    format!("{number}-{client}")
}

async fn upset(world: &mut World, shared: &Shared) {
    *shared.upsets.lock() += 1;
    let node = shared.below(NODES as u64) as usize;
    match shared.below(4) {
        0 => {
            let store = shared.nodes.lock()[node].clone();
            world.cut_power(node, &store).await;
            sleep(shared.millis(2000)).await;
            let store = world.restart(node).await;
            std::mem::forget(store.activity.spend_write_budget());
            shared.nodes.lock()[node] = store;
        }
        1 => {
            let disk = world.disk(shared.below(world.disks.len() as u64) as usize);
            disk.set_down(true);
            sleep(shared.millis(3000)).await;
            disk.set_down(false);
        }
        2 => {
            world.disks.push(world.connector.add(1 << 30));
            let store = shared.nodes.lock()[0].clone();
            let _ = store.add_disk(&world.disks.last().unwrap().0).await;
        }
        _ => world.disks.iter().for_each(|(_, disk)| disk.set_delay(shared.millis(100))),
    }
    sleep(3 * SECOND).await;
    *shared.upsets.lock() += 1;
}

async fn run(seed: u64) {
    let mut world = World::new(seed, 6, 1 << 30);
    world.settings.range_items = 5;
    let mut nodes = vec![world.create().await];
    for _ in 1..NODES {
        nodes.push(world.join().await);
    }
    nodes.iter().for_each(|store| std::mem::forget(store.activity.spend_write_budget()));
    world.disks.iter().for_each(|(_, disk)| disk.set_delay(Duration::from_millis(40)));
    let keys =
        (0..CLIENTS).flat_map(|client| (0..KEYS_EACH).map(move |number| key_name(client, number)));
    let ledger = Mutex::new(keys.map(|key| (key, [None].into())).collect());
    let shared = Arc::new(Shared {
        entropy: world.entropy.clone(),
        nodes: Mutex::new(nodes),
        ledger,
        upsets: Mutex::new(0),
    });

    let mut tasks = JoinSet::new();
    for me in 0..CLIENTS {
        tasks.spawn(shared.clone().client(me));
        tasks.spawn(shared.clone().reader());
    }
    tasks.spawn(shared.clone().cleaner());
    tasks.spawn(shared.clone().cleaner());
    for _ in 0..FAULTS {
        sleep(shared.millis(6000)).await;
        upset(&mut world, &shared).await;
    }
    assert!(tasks.try_join_next().is_none(), "a task failed");
    tasks.shutdown().await;

    let (nodes, ledger) = (shared.nodes.lock().clone(), shared.ledger.lock().clone());
    let store = if seed.is_multiple_of(2) {
        recover(&nodes[1], &ledger).await
    } else {
        burn(&mut world, &nodes, &ledger).await
    };
    store.clean(false, &quiet()).await.unwrap();
    assert_eq!(
        world.stored_stripes(),
        named_stripes(&store).await,
        "stored and named stripes differ"
    );
}

/// Every key holds what was last acknowledged, at full redundancy.
async fn recover(store: &Store, ledger: &Ledger) -> Store {
    sleep(10 * SECOND).await;
    let repaired = store.repair(&quiet()).await.unwrap();
    assert_eq!((repaired.lost_objects, repaired.unfinished_stripes), (0, 0));
    assert_eq!(store.status().await.unwrap().can_lose, 2);
    for (key, values) in ledger {
        let value = get(store, key).await.unwrap();
        assert!(values.contains(&value), "{key} holds {value:?}, not one of {values:?}");
    }
    store.clone()
}

/// Every node is lost straight after a delete and a sweep. Whatever the archive names still reads.
async fn burn(world: &mut World, nodes: &[Store], ledger: &Ledger) -> Store {
    sleep(5 * SECOND).await;
    world.disks.iter().for_each(|(_, disk)| disk.set_delay(Duration::ZERO));
    for key in ledger.keys().step_by(3) {
        delete(&nodes[0], key).await.unwrap();
    }
    let (stripes, progress) = (world.stored_stripes().len(), quiet());
    let first_deletion = async {
        while world.stored_stripes().len() >= stripes {
            sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::select! {
        biased;
        () = first_deletion => {}
        cleaned = nodes[0].clean(false, &progress) => drop(cleaned.unwrap()),
    }
    for (node, store) in nodes.iter().enumerate() {
        world.cut_power(node, store).await;
    }
    let (store, _) = world.restore().await;
    for key in ledger.keys() {
        get(&store, key).await.unwrap();
    }
    store.confirm_alone().await.unwrap();
    store
}

fn passes(seed: u64) -> bool {
    catch_unwind(AssertUnwindSafe(|| simulate(run(seed)))).is_ok()
}

#[test]
fn nothing_is_lost_and_nothing_is_left() {
    for seed in inkfish_seeds::seeds(2) {
        assert!(passes(seed), "failed with INKFISH_SEED={seed}");
    }
}

#[test]
fn the_simulation_fails_without_a_guard() {
    let guards = [Guard::OnlyOlder, Guard::Floor, Guard::Readers, Guard::Archive];
    // The later races are rarer, and are looked for only in a long run.
    let count = if inkfish_seeds::is_long() { guards.len() } else { 1 };
    for guard in guards.into_iter().take(count) {
        REMOVED.set(Some(guard));
        let seed = (0..60).find(|seed| !passes(*seed));
        println!("without {guard:?}, seed {seed:?} fails");
        assert!(seed.is_some(), "60 seeds passed without {guard:?}");
    }
}
