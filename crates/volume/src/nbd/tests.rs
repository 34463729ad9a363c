//! A client that writes its bytes by hand, so that it can write wrong ones.

use std::{future::pending, sync::Arc, time::Duration};

use futures::stream;
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::time::sleep;

use super::{Export, converse, serve};
use crate::tests::Rig;

const SIZE: u64 = 4 * 2 * 4096;
const ERROR: u32 = 1 << 31;
const GO_VM: &[u8] = b"\0\0\0\x02vm\0\0";

async fn export(read_only: bool) -> Arc<Export> {
    let volume = Rig::new("2+1", 4, 0).await.writer();
    volume.write(0, "first".into()).await.unwrap();
    Arc::new(Export { name: "vm".into(), volume, read_only })
}

fn option(option: u32, data: &[u8]) -> Vec<u8> {
    [b"IHAVEOPT", &option.to_be_bytes()[..], &(data.len() as u32).to_be_bytes(), data].concat()
}

fn request(flags: u16, command: u16, offset: u64, len: u32) -> Vec<u8> {
    let (flags, command) = (flags.to_be_bytes(), command.to_be_bytes());
    [
        b"\x25\x60\x95\x13",
        &flags[..],
        &command,
        b"a cookie",
        &offset.to_be_bytes(),
        &len.to_be_bytes(),
    ]
    .concat()
}

struct Client(DuplexStream);

impl Client {
    async fn connect(export: &Arc<Export>) -> Self {
        let (near, far) = duplex(1 << 20);
        let connections = futures::StreamExt::chain(stream::iter([Ok(far)]), stream::pending());
        tokio::spawn(serve(export.clone(), connections, pending()));
        let mut client = Self(near);
        assert_eq!(client.take(18).await, b"NBDMAGICIHAVEOPT\0\x03");
        client.0.write_u32(1).await.unwrap();
        client
    }

    async fn take(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.read_exact(&mut bytes).await.unwrap();
        bytes
    }

    /// The replies to an option, the last of which is an acknowledgement or an error.
    async fn option(&mut self, number: u32, data: &[u8]) -> Vec<(u32, Vec<u8>)> {
        self.0.write_all(&option(number, data)).await.unwrap();
        let mut replies: Vec<(u32, _)> = Vec::new();
        while replies.last().is_none_or(|(kind, _)| *kind != 1 && kind & ERROR == 0) {
            assert_eq!(self.0.read_u64().await.unwrap(), 0x3e889045565a9);
            assert_eq!(self.0.read_u32().await.unwrap(), number);
            let (kind, len) = (self.0.read_u32().await.unwrap(), self.0.read_u32().await.unwrap());
            replies.push((kind, self.take(len as usize).await));
        }
        replies
    }

    /// The error number of the reply.
    async fn ask(&mut self, request: Vec<u8>, payload: &[u8]) -> u32 {
        self.0.write_all(&[&request, payload].concat()).await.unwrap();
        assert_eq!(self.0.read_u32().await.unwrap(), 0x67446698);
        let error = self.0.read_u32().await.unwrap();
        assert_eq!(self.take(8).await, b"a cookie");
        error
    }

    async fn read(&mut self, offset: u64, len: u32) -> Vec<u8> {
        assert_eq!(self.ask(request(0, 0, offset, len), b"").await, 0);
        self.take(len as usize).await
    }
}

#[tokio::test(start_paused = true)]
async fn negotiation_goes_on_after_each_kind_of_mistake() {
    let mut client = Client::connect(&export(false).await).await;
    let mistakes: [(u32, &[u8], u32); 8] = [
        (99, b"?", 1),
        (99, &[0; 20_000], 1),
        (3, &[0; 20_000], 3),
        (3, b"data", 3),
        (7, b"\0\0\0\x09vm\0\0", 3),
        (7, b"\0\0\0\x02vm\0\x01", 3),
        (7, b"\0\0\0\x02no\0\0", 6),
        (7, &[0; 20_000], 9),
    ];
    for (option, data, error) in mistakes {
        assert_eq!(client.option(option, data).await[0].0, ERROR | error);
    }
    assert_eq!(client.option(3, b"").await, [(2, b"\0\0\0\x02vm".to_vec()), (1, vec![])]);
    let export = [&[0, 0][..], &SIZE.to_be_bytes(), &[1, 0b0110_1101]].concat();
    assert_eq!(client.option(6, GO_VM).await[0], (3, export.clone()));

    client.0.write_all(&option(1, b"")).await.unwrap();
    assert_eq!(client.take(134).await, [&export[2..], &[0; 124]].concat());
    assert_eq!(client.read(1, 4).await, b"irst");
}

#[tokio::test(start_paused = true)]
async fn bad_requests_get_an_error_and_harm_nothing() {
    let mut client = Client::connect(&export(false).await).await;
    client.option(7, GO_VM).await;
    let huge = vec![1; (32 << 20) + 1];
    let cases: [(_, &[u8], _); 11] = [
        (request(0, 0, SIZE, 1), b"", 22),
        (request(0, 0, u64::MAX, 2), b"", 22),
        (request(0, 0, 0, u32::MAX), b"", 22),
        (request(0, 1, SIZE - 1, 2), b"no", 28),
        (request(0, 1, u64::MAX, 2), b"no", 28),
        (request(64, 1, 0, 2), b"no", 22),
        (request(0, 1, 0, huge.len() as u32), &huge, 22),
        (request(0, 4, 0, u32::MAX), b"", 22),
        (request(0, 6, 0, u32::MAX), b"", 28),
        (request(2, 6, 0, u32::MAX), b"", 28),
        (request(0, 77, 0, 9), b"", 22),
    ];
    for (number, (request, payload, error)) in cases.into_iter().enumerate() {
        assert_eq!(client.ask(request, payload).await, error, "case {number}");
    }
    assert_eq!(client.read(0, 6).await, b"first\0");
    assert_eq!(client.read(SIZE - 1, 1).await, b"\0");
}

#[tokio::test(start_paused = true)]
async fn a_client_is_held_to_the_size_that_it_was_told() {
    let export = export(false).await;
    let mut early = Client::connect(&export).await;
    early.option(7, GO_VM).await;
    export.volume.resize(2 * SIZE).await.unwrap();
    assert_eq!(early.ask(request(0, 1, SIZE, 2), b"no").await, 28);
    let mut late = Client::connect(&export).await;
    late.option(7, GO_VM).await;
    assert_eq!(late.read(SIZE, 2).await, b"\0\0");
}

#[tokio::test(start_paused = true)]
async fn each_command_does_its_job_unless_the_export_is_read_only() {
    for (read_only, error, after) in [(false, 0, b"\0\0\0stly"), (true, 1, b"first\0\0")] {
        let mut client = Client::connect(&export(read_only).await).await;
        client.option(7, GO_VM).await;
        assert_eq!(client.ask(request(1, 1, 5, 2), b"ly").await, error);
        assert_eq!(client.ask(request(0, 4, 0, 1), b"").await, error);
        assert_eq!(client.ask(request(0, 6, 1, 1), b"").await, error);
        assert_eq!(client.ask(request(2, 6, 2, 1), b"").await, error);
        assert_eq!(client.ask(request(0, 3, 0, 0), b"").await, 0);
        // A request that is under way at a disconnect is still answered.
        assert_eq!(client.ask(request(0, 0, 0, 7), &request(0, 2, 0, 0)).await, 0);
        let mut rest = Vec::new();
        client.0.read_to_end(&mut rest).await.unwrap();
        assert_eq!(rest, after);
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_from_a_lost_connection_does_not_land_on_later_ones() {
    let rig = Rig::new("2+1", 4, 0).await;
    let export = Arc::new(Export { name: "vm".into(), volume: rig.writer(), read_only: false });
    let mut client = Client::connect(&export).await;
    client.option(7, GO_VM).await;
    rig.state.lock().node_down = true;
    rig.disks[0].set_down(true);
    client.0.write_all(&[&request(0, 1, 0, 3)[..], b"old"].concat()).await.unwrap();
    sleep(Duration::from_millis(50)).await;
    drop(client);
    rig.disks[0].set_down(false);
    export.volume.write(0, "new".into()).await.unwrap();
    sleep(Duration::from_secs(1)).await;
    assert_eq!(export.volume.read(0, 3).await.unwrap(), b"new");
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_cut_short_changes_nothing() {
    let export = export(false).await;
    let session = [&[0, 0, 0, 3][..], &option(7, GO_VM), &request(0, 1, 0, 5), b"last"].concat();
    let socket = tokio::io::join(std::io::Cursor::new(session), Vec::new());
    assert!(converse(export.clone(), socket, pending()).await.is_err());
    assert_eq!(export.volume.read(0, 5).await.unwrap(), b"first");
}

#[tokio::test(start_paused = true)]
async fn no_damage_to_a_session_hangs_or_panics_the_server() {
    let export = export(false).await;
    let start = [&[0, 0, 0, 3][..], &option(3, b""), &option(7, GO_VM)].concat();
    let requests = [request(0, 1, 9, 2), b"ok".into(), request(0, 0, 0, 9), request(2, 6, 9, 9)];
    for seed in 0..300 {
        let (mut rng, mut session) = (ChaCha8Rng::seed_from_u64(seed), start.clone());
        session.extend(requests.concat());
        let at = rng.random_range(0..session.len() - 4);
        let len = rng.random_range(1..4);
        rng.fill_bytes(&mut session[at..][..len]);
        let in_last_request = at >= session.len() - 20;
        session.extend(request(0, 2, 0, 0));
        let mut replies = Vec::new();
        let socket = tokio::io::join(&session[..], &mut replies);
        let ended = converse(export.clone(), socket, pending()).await;
        let answered = replies.windows(4).filter(|word| *word == b"\x67\x44\x66\x98").count();
        let harmless = ended.is_ok() && in_last_request;
        assert!(!harmless || answered == 3, "seed {seed}: {answered} answers");
    }
}
