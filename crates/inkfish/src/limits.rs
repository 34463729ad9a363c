//! Every bound that the binary sets.

use std::time::Duration;

/// Settings, key and policy files.
pub(crate) const TEXT_FILE_BYTES: u64 = 1 << 20;
/// The body of an admin request.
pub(crate) const ADMIN_BODY_BYTES: usize = 2 << 20;
/// The same, if the signature cannot be checked first because no header gives the body's hash.
pub(crate) const UNPROVEN_BODY_BYTES: usize = 128 << 10;
/// The time in which that body must arrive.
pub(crate) const ADMIN_BODY_WAIT: Duration = Duration::from_secs(30);
/// An admin reply, or one line of a job's stream.
pub(crate) const ADMIN_REPLY_BYTES: usize = 64 << 20;
/// The body of a login to the console, which anyone may send.
pub(crate) const LOGIN_BODY_BYTES: usize = 4 << 10;
/// How long such a login lasts.
pub(crate) const LOGIN_LIFE: Duration = Duration::from_secs(12 * 3600);
/// Logins that one access key may have at once.
pub(crate) const LOGINS_PER_KEY: usize = 32;
/// How long a share link may last, as in S3.
pub(crate) const LINK_LIFE: Duration = Duration::from_secs(7 * 86_400);
/// The part of a file that `file put` holds in memory, unless it would need too many.
pub(crate) const UPLOAD_PART_BYTES: u64 = 16 << 20;
/// The most parts in an upload, as in S3.
pub(crate) const UPLOAD_PARTS: u64 = 10_000;
/// How far a signed request's time may be from the node's, as in S3.
pub(crate) const CLOCK_SKEW: Duration = Duration::from_secs(15 * 60);
/// How long a command waits to connect to a node.
pub(crate) const CONNECT_WAIT: Duration = Duration::from_secs(10);
/// How long a command waits on a silent node. Jobs report far more often than this.
pub(crate) const REPLY_WAIT: Duration = Duration::from_secs(120);
/// How often a job reports its progress.
pub(crate) const PROGRESS_EVERY: Duration = Duration::from_millis(200);
/// How long `serve` waits for its folder's lock, which commands hold for an instant.
pub(crate) const LOCK_WAIT: Duration = Duration::from_millis(500);
/// How long the process waits for blocked threads when it ends.
pub(crate) const RUNTIME_STOP: Duration = Duration::from_secs(2);
/// How long `bench` gives one request, which may move gigabytes.
pub(crate) const BENCH_REQUEST_WAIT: Duration = Duration::from_secs(600);
/// Lines that may wait to be written to the access log.
pub(crate) const ACCESS_LOG_QUEUE: usize = 16 << 10;
/// How long a start waits for the store to take its `--disk` and `--code`.
pub(crate) const FLAGS_WAIT: Duration = Duration::from_secs(2);
/// How often it tries again after that.
pub(crate) const FLAGS_RETRY: Duration = Duration::from_secs(1);
/// How long a start waits to learn how safe the store is.
pub(crate) const WELCOME_WAIT: Duration = Duration::from_secs(1);
/// How long readiness and metrics wait for the store, and how long they reuse its answer.
pub(crate) const HEALTH_WAIT: Duration = Duration::from_secs(5);
pub(crate) const HEALTH_FRESH: Duration = Duration::from_secs(1);
/// `doctor` warns of clocks further apart, of a slower sync, and of less room for the index.
pub(crate) const CLOCK_WARNING: Duration = Duration::from_secs(5);
pub(crate) const SYNC_WARNING: Duration = Duration::from_millis(250);
pub(crate) const INDEX_ROOM_WARNING: u64 = 1 << 30;
/// How long `doctor` waits for this machine's drives.
pub(crate) const DRIVE_CHECK_WAIT: Duration = Duration::from_secs(60);

/// The most rows in one page of a volume's grid.
pub(crate) const GRID_ROWS: u64 = 256;
/// The `volume` commands copy this much at a time, and so many of these at once.
pub(crate) const VOLUME_CHUNK_BYTES: u64 = 4 << 20;
pub(crate) const VOLUME_CHUNKS_AT_ONCE: usize = 2;
/// NBD connections that may wait to be accepted.
pub(crate) const NBD_BACKLOG: u32 = 128;
