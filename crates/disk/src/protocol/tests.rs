use std::sync::Arc;

use async_trait::async_trait;
use futures::FutureExt;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;
use crate::{
    Listed, MemoryDisk, Usage,
    conformance::{assert_down, every_call, name},
    limits::MAX_PAGE,
};

/// Gives one reply to every request, or none at all.
struct Parrot(Option<Bytes>);

#[async_trait]
impl Channel for Parrot {
    async fn call(&self, _: Bytes) -> Result<Bytes, Error> {
        match &self.0 {
            Some(reply) => Ok(reply.clone()),
            None => std::future::pending().await,
        }
    }
}

fn saying(reply: Bytes) -> Arc<dyn Disk> {
    remote(Arc::new(Parrot(Some(reply))))
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(future)
}

#[tokio::test(start_paused = true)]
async fn every_call_has_a_deadline() {
    assert_down(&*remote(Arc::new(Parrot(None))), "did not answer").await;
}

#[tokio::test]
async fn a_newer_version_is_refused_by_both_sides() {
    let newer = Bytes::from(vec![VERSION + 1, 0, 1]);
    let answered = answer(&MemoryDisk::new(1), newer.clone()).await;
    for reply in [newer, answered] {
        let outcome = saying(reply).probe().await;
        assert!(matches!(&outcome, Err(Error::Refused(why)) if why.contains("upgrade")));
    }
}

#[tokio::test]
async fn a_listing_that_would_never_end_is_an_error() {
    let after = name(1, "b", 0);
    for names in [
        vec![after.clone()],
        vec![name(1, "d", 0), name(1, "c", 0)],
        vec![name(2, "c", 0)],
        vec![name(1, [b'c'; 65], 0)],
        (0..=MAX_PAGE).map(|n| name(1, format!("c{n:06}"), 0)).collect(),
    ] {
        let page: Vec<_> = names.into_iter().map(|name| Listed { name, len: 1 }).collect();
        let outcome = saying(reply(Ok(page))).list(1, Some(&after), usize::MAX).await;
        assert!(matches!(outcome, Err(Error::Down(_))));
    }
}

#[test]
fn a_reply_cannot_name_lists_that_would_take_far_more_memory_than_itself() {
    use crate::blocks::{Cell, Delta, Outcome, Version};
    let keeping = |count, len| {
        let (from, to, bytes) = (Version::NONE, Version::NONE, vec![1; len].into());
        let kept = vec![Delta { member: 0, from, to, bytes }; count];
        Outcome::Cell(Cell { kept, ..Cell::default() })
    };
    let cases = [
        (keeping(64, 0), keeping(65, 0)),
        (keeping(5000, 40), keeping(5000, 8)),
        (Outcome::Versions(vec![Version::NONE; 32]), Outcome::Frozen(vec![Version::NONE; 33])),
        (
            Outcome::Listed { cells: vec![0; 4096], next: None },
            Outcome::Listed { cells: vec![0; 4097], next: None },
        ),
    ];
    for (sound, bloated) in cases {
        assert_eq!(decode::<Outcome>(encode(&sound, &[])).unwrap().0, sound);
        assert!(decode::<Outcome>(encode(&bloated, &[])).is_err());
    }
}

/// A sound message with a few bytes changed, and perhaps cut short.
fn damaged(sound: Vec<Bytes>) -> impl Strategy<Value = Bytes> {
    let edits = vec(any::<(prop::sample::Index, u8)>(), 0..3);
    (prop::sample::select(sound), edits, 0..200_usize).prop_map(|(message, edits, len)| {
        let mut message = message.to_vec();
        for (at, byte) in edits {
            *at.get_mut(&mut message) = byte;
        }
        message.truncate(len);
        message.into()
    })
}

fn replies() -> Vec<Bytes> {
    vec![
        encode(&Ok::<(), Error>(()), b"a shard's bytes"),
        reply(Ok(vec![Listed { name: name(1, "a", 0), len: u64::MAX }; 2])),
        reply(Ok(Usage { capacity: u64::MAX, free: u64::MAX })),
        reply(Ok(Some(Bytes::from("label")))),
        failure(Error::Down("\x1b[2J\r\nforged log line".into())),
    ]
}

fn requests() -> Vec<Bytes> {
    let name = name(1, "a", 0);
    let requests = [
        Request::Write { name: name.clone(), room: Room::Normal },
        Request::Read { name: name.clone(), offset: u64::MAX, len: u32::MAX },
        Request::List { shelf: 1, after: Some(name.clone()), limit: u32::MAX },
        Request::Delete { names: vec![name] },
        Request::SetLabel { name: "keys".into(), bytes: "x".into() },
    ];
    requests.map(|request| encode(&Envelope { expected: None, request }, b"payload")).into()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn a_client_survives_any_reply(reply in damaged(replies())) {
        let disk = saying(reply);
        block_on(async {
            for error in every_call(&*disk).await.into_iter().filter_map(Result::err) {
                assert!(!error.to_string().contains(char::is_control));
            }
            assert!(disk.read(&name(1, "a", 0), 0, 4).await.unwrap_or_default().len() <= 4);
            let usage = disk.probe().await.unwrap_or_default();
            assert!(usage.free <= usage.capacity && usage.capacity < u64::MAX / 10_000);
        });
    }

    #[test]
    fn any_request_gets_a_well_formed_reply(request in damaged(requests())) {
        let reply = answer(&MemoryDisk::new(1 << 20), request).now_or_never().unwrap();
        prop_assert!(decode::<Result<(), Error>>(reply).is_ok());
    }
}
