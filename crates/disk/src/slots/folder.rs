//! Slots in a folder: the file `slots/VAULT`, which any number of processes may use at once.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;

use async_trait::async_trait;
use rustix::fs::{FallocateFlags, OFlags};

use super::file::{Medium, SlotFile};
use super::{Accept, Array, Prepare, Promise, Slots};
use crate::folder::{Folder, FolderDisk, Handle};
use crate::{Error, Room};

const SUBFOLDER: &str = "slots";
/// A first write to space that is only reserved splits an extent, and slows its sync. So this much
/// is written at once: the journal and table of any vault, and the whole of a small one.
const ZEROED_LEN: u64 = 64 << 20;

impl Medium for File {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(bytes, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}

/// Opens and locks a vault's file.
fn lock(subfolder: &Handle, array: Array, more: OFlags) -> io::Result<File> {
    let file = subfolder.open(&array.vault.to_string(), OFlags::RDWR | more)?;
    file.lock()?;
    Ok(file)
}

fn create(folder: &Folder, array: Array) -> Result<(), Error> {
    let explain = |why| folder.explain(&why);
    let subfolder = folder.subfolder(SUBFOLDER)?;
    let name = array.vault.to_string();
    let path = subfolder.join(&name);
    let file = lock(&subfolder, array, OFlags::CREATE).map_err(explain)?;
    let slots = SlotFile { medium: &file, array };
    if file.metadata().map_err(explain)?.len() > 0 {
        return slots.recover().map_err(explain);
    }
    let make = || {
        folder.admit(slots.len(), Room::Normal)?;
        folder.track(&path, || allocate(&file, slots.len()))?;
        slots.format().and_then(|()| subfolder.sync()).map_err(explain)
    };
    make().inspect_err(|_| _ = folder.track(&path, || subfolder.remove(&name)))
}

/// Takes all the space now where the file system can, so that no swap fails for want of it.
fn allocate(file: &File, len: u64) -> io::Result<()> {
    match rustix::fs::fallocate(file, FallocateFlags::empty(), 0, len) {
        Err(rustix::io::Errno::OPNOTSUPP) => file.set_len(len)?,
        allocated => allocated?,
    }
    let zeros = vec![0; 1 << 20];
    (0..len.min(ZEROED_LEN)).step_by(zeros.len()).try_for_each(|offset| {
        file.write_all_at(&zeros[..(len - offset).min(zeros.len() as u64) as usize], offset)
    })
}

fn with_slots<T>(
    folder: &Folder,
    array: Array,
    call: impl FnOnce(SlotFile<File>) -> io::Result<T>,
) -> Result<T, Error> {
    let subfolder = folder.subfolder(SUBFOLDER)?;
    let run = || {
        let slots = SlotFile { medium: &lock(&subfolder, array, OFlags::empty())?, array };
        slots.recover()?;
        call(slots)
    };
    match run() {
        Err(why) if why.kind() == ErrorKind::NotFound => folder.check().and(Err(Error::NotFound)),
        done => done.map_err(|why| folder.explain(&why)),
    }
}

#[async_trait]
impl Slots for FolderDisk {
    async fn create(&self, array: Array) -> Result<(), Error> {
        array.check()?;
        self.writing(0, move |folder| create(folder, array)).await
    }

    async fn prepare(&self, array: Array, asks: Vec<Prepare>) -> Result<Vec<Promise>, Error> {
        array.check_asks(&asks)?;
        let len = array.len_of(asks.len());
        let prepare = move |slots: SlotFile<File>| {
            let promises = slots.prepare_unsynced(&asks)?;
            slots.medium.unlock()?;
            slots.medium.sync().map(|()| promises)
        };
        self.writing(len, move |folder| with_slots(folder, array, prepare)).await
    }

    async fn accept(&self, array: Array, offers: Vec<Accept>) -> Result<Vec<bool>, Error> {
        array.check_offers(&offers)?;
        let len = array.len_of(offers.len());
        self.writing(len, move |folder| with_slots(folder, array, |slots| slots.accept(offers)))
            .await
    }
}
