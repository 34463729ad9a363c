use std::cell::{Cell, RefCell};
use std::io;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::file::{Medium, SlotFile};
use super::*;
use crate::s3::mock::MockS3;
use crate::{Address, Daemon, DaemonOptions, adopt, connect};

const ARRAY: Array = Array { vault: VaultId([7; 16]), slots: 8, slot_len: 1500 };

fn ask(position: u32, round: u64, nonce: u64) -> Prepare {
    Prepare { position: Position(position), at_least: Ballot { round, nonce } }
}

fn offer(position: u32, round: u64, nonce: u64) -> Accept {
    let value = vec![nonce as u8; ARRAY.slot_len as usize].into();
    Accept { position: Position(position), ballot: Ballot { round, nonce }, value }
}

/// What every kind of disk must do.
async fn conforms(slots: &dyn Slots) {
    assert_eq!(slots.prepare(ARRAY, vec![ask(0, 0, 1)]).await, Err(Error::NotFound));
    slots.create(ARRAY).await.unwrap();
    let first = slots.prepare(ARRAY, vec![ask(0, 0, 1), ask(7, 5, 1)]).await.unwrap();
    let rounds: Vec<_> = first.iter().map(|p| (p.acceptor.promised.round, p.value.len())).collect();
    assert_eq!(rounds, [(1, 0), (5, 0)]);

    // A later promise defeats an earlier ballot, in its own slot only.
    slots.prepare(ARRAY, vec![ask(7, 0, 2)]).await.unwrap();
    let stored = slots.accept(ARRAY, vec![offer(0, 1, 1), offer(7, 5, 1)]).await;
    assert_eq!(stored, Ok(vec![true, false]));

    // Neither a second create nor a repeated prepare changes anything.
    slots.create(ARRAY).await.unwrap();
    let acceptor = Acceptor {
        promised: Ballot { round: 2, nonce: 3 },
        accepted: Ballot { round: 1, nonce: 1 },
    };
    for _ in 0..2 {
        let promise = Promise { acceptor, value: offer(0, 1, 1).value };
        assert_eq!(slots.prepare(ARRAY, vec![ask(0, 0, 3)]).await, Ok(vec![promise]));
    }

    // Of many at once, each gets a round of its own.
    let all = (10..18).map(|nonce| slots.prepare(ARRAY, vec![ask(3, 0, nonce)]));
    let all = futures::future::try_join_all(all).await.unwrap();
    let mut rounds: Vec<_> = all.iter().map(|one| one[0].acceptor.promised.round).collect();
    rounds.sort_unstable();
    assert_eq!(rounds, [1, 2, 3, 4, 5, 6, 7, 8]);

    for asks in [vec![ask(8, 0, 1)], vec![ask(2, 0, 1), ask(2, 0, 1)]] {
        assert!(matches!(slots.prepare(ARRAY, asks).await, Err(Error::Invalid(_))));
    }
    let short = Accept { value: "short".into(), ..offer(1, 1, 1) };
    assert!(matches!(slots.accept(ARRAY, vec![short]).await, Err(Error::Invalid(_))));
    assert!(slots.prepare(Array { slots: 9, ..ARRAY }, vec![ask(8, 0, 1)]).await.is_err());
    assert!(matches!(slots.create(Array { slot_len: 0, ..ARRAY }).await, Err(Error::Invalid(_))));
}

async fn open(address: &Address) -> Arc<dyn Disk> {
    connect(address, adopt(address).await.unwrap())
}

#[tokio::test]
async fn memory_conforms() {
    conforms(&MemorySlots::default()).await;
}

#[tokio::test]
async fn a_folder_conforms() {
    let dir = tempfile::tempdir().unwrap();
    conforms(&open(&Address::Folder(dir.path().into())).await).await;
}

#[tokio::test]
async fn a_daemon_conforms_and_keeps_its_quota() {
    let dir = tempfile::tempdir().unwrap();
    let options = DaemonOptions { quota: Some(1 << 20), ..DaemonOptions::default() };
    let daemon = Daemon::open(dir.path(), options).await.unwrap();
    let address = daemon.address().clone();
    tokio::spawn(daemon.serve());
    let disk = open(&address).await;
    let large = Array { slots: 1000, ..ARRAY };
    assert_eq!(Slots::create(&disk, large).await, Err(Error::Full));
    conforms(&disk).await;
}

#[tokio::test]
async fn a_bucket_conforms() {
    let server = MockS3::start().await;
    conforms(&open(&server.address("vaults")).await).await;
}

#[tokio::test]
async fn a_server_that_ignores_conditions_is_refused() {
    let server = MockS3::start().await;
    server.lock().ignores_conditions = true;
    let refusal = Slots::create(&open(&server.address("vaults")).await, ARRAY).await;
    assert!(matches!(refusal, Err(Error::Refused(why)) if why.contains("If-Match")));
}

#[tokio::test]
async fn a_bucket_promises_without_writing_the_value_and_owns_up_to_damage() {
    let server = MockS3::start().await;
    let disk = open(&server.address("vaults")).await;
    Slots::create(&disk, ARRAY).await.unwrap();
    assert_eq!(disk.accept(ARRAY, vec![offer(3, 4, 1)]).await, Ok(vec![true]));
    let key = server.lock().objects.keys().find(|key| key.ends_with("/3")).unwrap().clone();
    let stored = server.lock().objects[&key].clone();
    let promise = disk.prepare(ARRAY, vec![ask(3, 0, 2)]).await.unwrap().remove(0);
    assert_eq!((promise.acceptor.promised.round, promise.value), (5, offer(3, 4, 1).value));
    assert_eq!(disk.accept(ARRAY, vec![offer(3, 3, 9)]).await, Ok(vec![false]));
    assert_eq!(server.lock().objects[&key], stored);

    for rot in [&b"rot"[..], &[1; 100], &[0xaa; 100], b""] {
        for key in [&key, &format!("{key}.promise")] {
            server.lock().objects.get_mut(key).unwrap().0 = rot.into();
        }
        let promise = disk.prepare(ARRAY, vec![ask(3, 0, 3)]).await.unwrap().remove(0);
        assert_eq!(promise.acceptor.accepted, Ballot::DAMAGED);
        assert_eq!(disk.accept(ARRAY, vec![offer(3, 6, 3)]).await, Ok(vec![true]));
    }
}

#[test]
fn a_ballot_that_has_rotted_is_owned_up_to_and_replaced() {
    let ballot = Ballot { round: 5, nonce: 9 };
    let sound = Acceptor { promised: ballot, accepted: ballot };
    assert_eq!(Acceptor::from_bytes(&sound.to_bytes()), sound);
    for at in 0..Acceptor::LEN {
        let mut entry = sound.to_bytes();
        entry[at] ^= 0x40;
        let mut rotten = Acceptor::from_bytes(&entry);
        assert_eq!(rotten.accepted, Ballot::DAMAGED);
        assert!(rotten.accept(ballot));
    }
}

#[test]
fn a_message_with_too_many_slots_is_not_decoded() {
    let decodes = |slots| {
        let message = postcard::to_stdvec(&vec![Promise::default(); slots]).unwrap();
        postcard::from_bytes::<remote::Batch<Promise>>(&message).is_ok()
    };
    assert!(decodes(MAX_BATCH_SLOTS) && !decodes(MAX_BATCH_SLOTS + 1));
}

const SECTOR: usize = 512;

/// A file whose process dies at a chosen step, and whose unsynced sectors may be lost.
#[derive(Default)]
struct Fragile {
    cached: RefCell<Vec<u8>>,
    durable: RefCell<Vec<u8>>,
    steps_left: Cell<u32>,
}

impl Fragile {
    fn step(&self) -> io::Result<()> {
        let left = self.steps_left.get().checked_sub(1).ok_or(io::Error::other("killed"))?;
        self.steps_left.set(left);
        Ok(())
    }

    fn cut_power(&self, rng: &mut ChaCha8Rng) {
        let (mut cached, mut durable) = (self.cached.borrow_mut(), self.durable.borrow_mut());
        for (cached, durable) in cached.chunks_mut(SECTOR).zip(durable.chunks_mut(SECTOR)) {
            if rng.random() {
                cached.copy_from_slice(durable)
            } else {
                durable.copy_from_slice(cached)
            }
        }
    }
}

impl Medium for Fragile {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        bytes.copy_from_slice(&self.cached.borrow()[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.step()?;
        self.cached.borrow_mut()[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.step()?;
        self.durable.replace(self.cached.borrow().clone());
        Ok(())
    }
}

#[test]
fn no_kill_or_power_cut_tears_a_value_or_undoes_an_answer() {
    for seed in 0..20 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let medium = Fragile { steps_left: 2.into(), ..Fragile::default() };
        let file = SlotFile { medium: &medium, array: ARRAY };
        medium.cached.replace(vec![0; file.len() as usize]);
        file.format().unwrap();
        let mut answered = [Acceptor::default(); 2];
        for nonce in 1..200 {
            medium.steps_left.set(rng.random_range(0..30));
            let mut swap = || {
                file.recover()?;
                let promises = file.prepare_unsynced(&[ask(0, 0, nonce), ask(1, 0, nonce)])?;
                medium.sync()?;
                let mut offers = Vec::new();
                for ((at, Promise { acceptor, value }), known) in
                    (0..).zip(promises).zip(&mut answered)
                {
                    assert!(acceptor.promised.round > known.promised.round, "seed {seed}");
                    assert!(acceptor.accepted >= known.accepted, "seed {seed}");
                    assert!(
                        value.is_empty() || value == offer(0, 0, acceptor.accepted.nonce).value,
                        "seed {seed}"
                    );
                    *known = acceptor;
                    offers.push(offer(at, acceptor.promised.round, nonce));
                }
                assert_eq!(file.accept(offers)?, [true, true]);
                answered.iter_mut().for_each(|known| known.accepted = known.promised);
                io::Result::Ok(())
            };
            _ = swap();
            if rng.random() {
                medium.cut_power(&mut rng);
            }
        }
        assert!(answered[0].accepted.round > 50, "seed {seed}");
    }
}
