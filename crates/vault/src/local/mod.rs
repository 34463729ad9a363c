//! A member's own machine: its folder, and the files that go in and come out.
//!
//! ```text
//! DIR/ticket    the keys and the disks' addresses; a copy of it is all the backup there need be
//! DIR/map       the journal of the member's state
//! DIR/lock      held by the command that is running
//! DIR/queue     held by the command that is next
//! ```

mod journal;
mod lock;
mod tree;

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use inkfish_disk::{Address, DiskId};
use inkfish_seal::{Key, random_bytes};
use rand::SeedableRng;
use rand_chacha::ChaCha12Rng;

use self::journal::{MapFile, write_durably};
pub(crate) use self::lock::Lock;
use crate::error::{Error, Result};
use crate::member::Surroundings;
use crate::quorum::Link;
use crate::state::{Saver, State};
use crate::{Geometry, Member, Options, Ticket};

const TICKET: &str = "ticket";
const MAP: &str = "map";
const UNFINISHED: &str = "unfinished-";

impl Member {
    /// Makes a vault on `disks`, and its writer's folder at `dir`.
    pub async fn create(
        dir: &Path,
        geometry: Geometry,
        disks: &[Address],
        mut options: Options,
    ) -> Result<Member> {
        if disks.len() != geometry.disks {
            return Err(Error::Invalid(format!("this geometry is for {} disks", geometry.disks)));
        }
        let lock = claim(dir, &mut options).await?;
        if dir.join(TICKET).exists() {
            return Err(taken(dir));
        }
        let ticket = Ticket::found(geometry, adopt(disks).await?, &Key::random());
        let mut member = assemble(dir, ticket.clone(), options, lock, false)?;
        // If it stops here, nothing else would tell the user which slots to delete.
        let note = dir.join(format!("{UNFINISHED}{}", ticket.vault));
        write_durably(&note, b"").map_err(Error::at(&note))?;
        member.found().await?;
        fs::remove_file(&note).map_err(Error::at(&note))?;
        // Last, so that a command that fails can simply be run again.
        save_ticket(dir, &ticket).map(|()| member)
    }

    /// Makes a member's folder at `dir`. One ticket is for one folder: a second takes its place.
    pub async fn join(dir: &Path, ticket: &Ticket, mut options: Options) -> Result<Member> {
        let lock = claim(dir, &mut options).await?;
        let resumes = dir.join(TICKET).exists();
        if resumes && Ticket::of(dir)?.expose() != ticket.expose() {
            return Err(taken(dir));
        }
        let mut member = assemble(dir, ticket.clone(), options, lock, resumes)?;
        member.settle_in().await?;
        save_ticket(dir, ticket).map(|()| member)
    }

    /// Opens a member's folder, waiting for any other command in it. This makes no access.
    pub async fn open(dir: &Path, mut options: Options) -> Result<Member> {
        let ticket = Ticket::of(dir)?;
        let lock = Lock::take(dir, &mut options).await?;
        assemble(dir, ticket, options, lock, true)
    }
}

impl Ticket {
    /// The ticket in a member's folder.
    pub fn of(dir: &Path) -> Result<Ticket> {
        let path = dir.join(TICKET);
        match fs::read(&path) {
            Ok(text) => String::from_utf8_lossy(&text).parse().map_err(|error| match error {
                Error::Invalid(_) => {
                    Error::Damaged(format!("{path:?} is damaged; restore it, or join again"))
                }
                other => other,
            }),
            Err(why) if matches!(why.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                Err(Error::Invalid(format!(
                    "{dir:?} is not a vault member's folder; make one with `inkfish vault create` \
                     or `inkfish vault join`"
                )))
            }
            Err(why) => Err(Error::at(&path)(why)),
        }
    }
}

fn taken(dir: &Path) -> Error {
    Error::Invalid(format!("{dir:?} already belongs to a vault; choose another folder"))
}

/// Makes and locks a folder, unless that would overwrite someone's own files.
async fn claim(dir: &Path, options: &mut Options) -> Result<Lock> {
    let make = || {
        DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
        fs::File::open(dir.join(".."))?.sync_all()?;
        io::Result::Ok(dir.join(MAP).exists() && !Lock::was_taken(dir))
    };
    if make().map_err(Error::at(dir))? {
        return Err(Error::Invalid(format!(
            "{dir:?} has a file named {MAP}; choose another folder"
        )));
    }
    Lock::take(dir, options).await
}

fn save_ticket(dir: &Path, ticket: &Ticket) -> Result<()> {
    let path = dir.join(TICKET);
    write_durably(&path, format!("{}\n", ticket.expose()).as_bytes()).map_err(Error::at(&path))
}

async fn adopt(addresses: &[Address]) -> Result<Vec<(DiskId, String)>> {
    let mut disks: Vec<(DiskId, String)> = Vec::new();
    for address in addresses {
        let id = inkfish_disk::adopt(address).await;
        let id = id.map_err(|why| Error::Unavailable(format!("disk {address}: {why}")))?;
        if disks.iter().any(|(other, _)| *other == id) {
            return Err(Error::Invalid(format!("disk {address} is named twice; each counts once")));
        }
        disks.push((id, address.expose()));
    }
    Ok(disks)
}

fn assemble(
    dir: &Path,
    ticket: Ticket,
    options: Options,
    lock: Lock,
    keep_map: bool,
) -> Result<Member> {
    let link = |(id, address): &(DiskId, String)| {
        let address: Address =
            address.parse().map_err(|why| Error::Invalid(format!("in the ticket: {why}")))?;
        Ok(Link::new(address.to_string(), Arc::new(inkfish_disk::connect(&address, *id))))
    };
    let links = ticket.disks.iter().map(link).collect::<Result<_>>()?;
    let (file, records) = MapFile::open(dir.join(MAP), keep_map, lock.clone())?;
    let state = State::load(&records)?;
    let appendable = if file.is_whole() && state.visits > 0 { &records[..] } else { &[] };
    let saver = Saver::new(Box::new(file), appendable);
    let clock = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let rng = ChaCha12Rng::from_seed(random_bytes());
    Ok(Member::new(
        ticket,
        state,
        options,
        Surroundings { links, saver, rng, clock, lock: Some(lock) },
    ))
}
