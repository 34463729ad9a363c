//! Real connections on loopback, between honest and misbehaving ends.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use bytes::Bytes;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use tokio::{
    io::AsyncWriteExt,
    net::TcpListener,
    sync::{Barrier, mpsc},
    task::{JoinHandle, JoinSet},
};

use crate::{
    frame::{Header, Kind, VERSION, read_body, read_header},
    limits::*,
    sender::Sender,
    *,
};

const PATIENCE: Duration = Duration::from_secs(60);
const CROWD: usize = 200;

/// Echoes, except for three requests with a meaning.
struct Echo {
    token: Token,
    closed: AtomicBool,
    crowd: Barrier,
}

impl Service for Echo {
    fn admit(&self, caller: &Caller) -> Result<(), String> {
        let welcome = caller.token == self.token && !self.closed.load(SeqCst);
        welcome.then_some(()).ok_or("not \x1b[31mwelcome".into())
    }

    fn handle(self: Arc<Self>, caller: &Caller, request: Bytes) -> Reply {
        let who = format!("{:?}", caller.fingerprint);
        Box::pin(async move {
            match &request[..] {
                b"who" => return who.into(),
                b"hang" => std::future::pending().await,
                crowded if crowded.starts_with(b"crowd") => _ = self.crowd.wait().await,
                _ => {}
            }
            request
        })
    }
}

struct Fixture {
    target: Target,
    identity: Identity,
    echo: Arc<Echo>,
}

impl Fixture {
    async fn listen() -> (Self, TcpListener) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (identity, token) = (Identity::generate().unwrap(), Token::random());
        let socket = listener.local_addr().unwrap().to_string();
        let target = Target { socket, fingerprint: identity.fingerprint(), token: token.clone() };
        let echo = Arc::new(Echo { token, closed: false.into(), crowd: Barrier::new(CROWD) });
        (Self { target, identity, echo }, listener)
    }

    fn serve(&self, listener: TcpListener) -> JoinHandle<std::convert::Infallible> {
        tokio::spawn(serve(listener, self.identity.clone(), self.echo.clone()))
    }

    async fn start() -> Self {
        let (fixture, listener) = Self::listen().await;
        fixture.serve(listener);
        fixture
    }

    fn client(&self) -> Client {
        Client::new(self.target.clone(), None)
    }
}

async fn ask(client: &Client, request: &'static str) -> Result<Bytes, Error> {
    client.call(request.into(), PATIENCE).await
}

fn refused<T: std::fmt::Debug>(result: Result<T, Error>) -> String {
    match result {
        Err(Error::Refused(why)) => why,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

#[tokio::test]
async fn many_requests_are_in_flight_and_each_gets_its_own_reply() {
    let client = Arc::new(Fixture::start().await.client());
    let mut calls = JoinSet::new();
    // None is answered until all have arrived.
    for n in 0..CROWD {
        let (client, request) = (client.clone(), Bytes::from(format!("crowd {n}").repeat(n + 1)));
        calls.spawn(async move { client.call(request.clone(), PATIENCE).await == Ok(request) });
    }
    assert!(calls.join_all().await.into_iter().all(|same| same));
}

#[tokio::test]
async fn the_largest_body_passes_and_a_larger_one_is_not_sent() {
    let client = Fixture::start().await.client();
    let body = Bytes::from(vec![7; MAX_BODY_LEN + 1]);
    assert!(client.call(body.slice(1..), PATIENCE).await.unwrap() == body[1..]);
    assert!(matches!(client.call(body, PATIENCE).await, Err(Error::Invalid(_))));
}

#[tokio::test]
async fn a_call_that_hangs_times_out_and_holds_up_no_other() {
    let client = Fixture::start().await.client();
    let hung = client.call("hang".into(), Duration::from_millis(200));
    let (hung, other) = tokio::join!(hung, ask(&client, "other"));
    assert!(matches!(hung, Err(Error::Unreachable(_))));
    assert_eq!(other.unwrap(), "other");
}

#[tokio::test]
async fn a_wrong_token_or_certificate_is_refused() {
    let target = Fixture::start().await.target;
    let guess = Client::new(Target { token: Token::random(), ..target.clone() }, None);
    assert_eq!(refused(ask(&guess, "").await), "not  [31mwelcome");
    let other = Identity::generate().unwrap().fingerprint();
    let misled = Client::new(Target { fingerprint: other, ..target }, None);
    assert!(refused(ask(&misled, "").await).contains("certificate"));
}

#[tokio::test]
async fn a_certificate_is_worthless_without_its_key() {
    let copy_of = |victim: &Identity| {
        let mut copy = Identity::generate().unwrap();
        Arc::make_mut(&mut copy.key).cert = victim.key.cert.clone();
        copy
    };
    let (mut fixture, listener) = Fixture::listen().await;
    fixture.identity = copy_of(&fixture.identity);
    fixture.serve(listener);
    refused(ask(&fixture.client(), "").await);

    let member = Identity::generate().unwrap();
    let target = Fixture::start().await.target;
    assert!(ask(&Client::new(target.clone(), Some(copy_of(&member))), "who").await.is_err());
    let who = ask(&Client::new(target, Some(member.clone())), "who").await.unwrap();
    assert_eq!(who, format!("{:?}", Some(member.fingerprint())));
}

#[tokio::test]
async fn a_caller_can_be_shut_out_of_an_open_connection() {
    let fixture = Fixture::start().await;
    let client = fixture.client();
    assert_eq!(ask(&client, "who").await.unwrap(), "None");
    fixture.echo.closed.store(true, SeqCst);
    refused(ask(&client, "who").await);
}

#[tokio::test]
async fn a_client_connects_again_after_the_server_restarts() {
    let (fixture, listener) = Fixture::listen().await;
    let listener = listener.into_std().unwrap();
    let again = || TcpListener::from_std(listener.try_clone().unwrap()).unwrap();
    let (server, client) = (fixture.serve(again()), fixture.client());
    ask(&client, "first").await.unwrap();
    let (cut, ()) = tokio::join!(ask(&client, "hang"), async { server.abort() });
    assert!(matches!(cut, Err(Error::Unreachable(_))));
    fixture.serve(again());
    assert_eq!(ask(&client, "second").await.unwrap(), "second");
}

#[tokio::test]
async fn a_server_refuses_bad_frames_and_says_why() {
    let fixture = Fixture::start().await;
    let header = |kind, len| Header { kind, id: 1, len }.encode();
    let mut newer = header(Kind::Request, 0);
    newer[0] = VERSION + 1;
    for (frame, reason) in [
        (header(Kind::Request, MAX_BODY_LEN + 1), "too large"),
        (header(Kind::Reply, 0), "out of turn"),
        (newer, "upgrade"),
    ] {
        let mut stream = client::connect(&fixture.target, None).await.unwrap();
        stream.write_all(&frame).await.unwrap();
        stream.flush().await.unwrap();
        let header = read_header(&mut stream, MAX_BODY_LEN).await.unwrap();
        assert_eq!(header.kind, Kind::Refusal);
        assert!(printable(&read_body(&mut stream, header).await.unwrap()).contains(reason));
    }
    assert_eq!(ask(&fixture.client(), "still here").await.unwrap(), "still here");
}

#[tokio::test(start_paused = true)]
async fn beats_keep_an_idle_connection_and_silence_ends_it() {
    let (near, mut far) = tokio::io::duplex(1024);
    let (_queue, mut idle) = mpsc::channel::<()>(1);
    let mut sender = Sender::new(near);
    tokio::select! {
        _ = sender.next(&mut idle) => panic!("there was nothing to send"),
        ended = read_header(&mut far, 0) => panic!("ended despite beats: {ended:?}"),
        () = tokio::time::sleep(10 * MAX_SILENCE) => {}
    }
    assert!(read_header(&mut far, 0).await.unwrap_err().to_string().contains("nothing was heard"));
}

#[tokio::test]
async fn frames_arrive_whole_wherever_the_buffer_ends() {
    let lens = (BUFFER_LEN - 30..BUFFER_LEN + 2).flat_map(|len| [len, 0, 3 * len]);
    let bodies: Vec<Vec<u8>> =
        lens.map(|len| (0..len).map(|at| (at % 251) as u8).collect()).collect();
    for bodies in bodies.chunks(3) {
        let mut sent = Vec::new();
        let mut sender = Sender::new(&mut sent);
        for (id, body) in (0..).zip(bodies) {
            sender.push(Kind::Reply, id, body).await.unwrap();
        }
        sender.flush().await.unwrap();
        let mut rest = &sent[..];
        for (id, body) in (0..).zip(bodies) {
            let header = read_header(&mut rest, MAX_BODY_LEN).await.unwrap();
            assert_eq!(header.id, id);
            assert!(read_body(&mut rest, header).await.unwrap() == body);
        }
        assert!(rest.is_empty());
    }
}

/// Bytes that are often nearly a frame.
fn frames() -> impl Strategy<Value = Vec<u8>> {
    let len = prop_oneof![4 => 0..8_u32, 1 => any::<u32>()];
    let version = prop_oneof![9 => Just(VERSION), 1 => any::<u8>()];
    let frame = (version, 0..7_u8, 0..3_u64, len, vec(any::<u8>(), 0..8)).prop_map(
        |(version, kind, id, len, body)| {
            [&[version, kind][..], &id.to_be_bytes(), &len.to_be_bytes(), &body].concat()
        },
    );
    vec(frame, 0..5).prop_map(|frames| frames.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 128, ..Default::default() })]

    #[test]
    fn a_client_survives_any_reply(welcome: bool, noise in frames()) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let (fixture, listener) = Fixture::listen().await;
            let client = fixture.client();
            let babble = async {
                let socket = listener.accept().await.unwrap().0;
                let acceptor = tls::acceptor(&fixture.identity);
                let (mut stream, _) = tls::accept(&acceptor, socket).await.unwrap();
                let greeting = Header { kind: Kind::Welcome, id: 0, len: 0 }.encode();
                _ = stream.write_all(if welcome { &greeting } else { &[] }).await;
                _ = stream.write_all(&noise).await;
                _ = stream.shutdown().await;
                _ = tokio::io::copy(&mut stream, &mut tokio::io::sink()).await;
            };
            match tokio::join!(ask(&client, "request"), babble).0 {
                Ok(reply) => assert!(reply.len() < 8),
                Err(error) => assert!(!error.to_string().contains(char::is_control)),
            }
            // The task that owns the connection is still there to try again.
            fixture.serve(listener);
            tokio::time::pause();
            tokio::time::sleep(2 * REFUSAL_PAUSE).await;
            tokio::time::resume();
            assert_eq!(ask(&client, "again").await.unwrap(), "again");
        });
    }

    #[test]
    fn an_identity_survives_storage_and_damage_causes_no_panic(at: prop::sample::Index, c: char) {
        let identity = Identity::generate().unwrap();
        let mut pem = String::from(identity.clone());
        prop_assert_eq!(Identity::try_from(pem.clone()).unwrap().fingerprint(), identity.fingerprint());
        pem.insert(at.index(pem.len()), c);
        _ = Identity::try_from(pem);
    }
}
