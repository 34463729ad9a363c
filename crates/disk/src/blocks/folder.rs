//! Columns in a folder. Each has a thread while it is in use, which is its only owner.
//!
//! The thread takes all the calls that have arrived, so they share one sync. When the column
//! falls idle the thread closes its files and ends, and the drive can be unmounted.

use std::{
    collections::HashMap,
    io::{self, ErrorKind},
    sync::{Arc, Weak, mpsc},
    thread,
    time::Instant,
};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{
    Blocks, Op, Outcome, Shape, VolumeId,
    column::Column,
    files::{self, Files, SUBFOLDER},
    limits::{
        IDLE, LOCK_PAUSE, MAX_CALL_LEN, MAX_GROUP, MAX_OPEN, MAX_WAITING, MIN_BULK_LEN, WEIGH_EVERY,
    },
};
use crate::{
    Error, Room,
    error::within,
    folder::{Folder, FolderDisk},
    limits::deadline,
};

type Queues = Mutex<HashMap<VolumeId, mpsc::Sender<Call>>>;
type Reply = Result<Vec<Outcome>, Error>;

/// The columns of one folder that have a thread.
pub(crate) struct OpenColumns {
    queues: Arc<Queues>,
    places: Arc<Semaphore>,
}

enum Work {
    Create(Shape),
    Delete,
    Apply(Vec<Op>),
}

struct Call {
    work: Work,
    reply: oneshot::Sender<Reply>,
    _place: Option<OwnedSemaphorePermit>,
}

impl Default for OpenColumns {
    fn default() -> Self {
        Self { queues: Arc::default(), places: Arc::new(Semaphore::new(MAX_WAITING)) }
    }
}

impl OpenColumns {
    async fn call(&self, folder: &Arc<Folder>, volume: VolumeId, work: Work) -> Reply {
        within(deadline(MAX_CALL_LEN), async {
            let _place = self.places.clone().acquire_owned().await.ok();
            let (reply, replied) = oneshot::channel();
            let mut call = Call { work, reply, _place };
            while let Some(back) = self.enqueue(folder, volume, call)? {
                call = back;
                tokio::time::sleep(LOCK_PAUSE).await;
            }
            replied.await.map_err(|_| Error::Down("the volume's thread panicked".into()))?
        })
        .await
    }

    /// Gives the call back if it must wait for another column to fall idle.
    fn enqueue(
        &self,
        folder: &Arc<Folder>,
        volume: VolumeId,
        call: Call,
    ) -> Result<Option<Call>, Error> {
        let mut queues = self.queues.lock();
        let call = match queues.get(&volume) {
            Some(queue) => match queue.send(call) {
                Ok(()) => return Ok(None),
                Err(mpsc::SendError(call)) => call,
            },
            None if queues.len() < MAX_OPEN => call,
            None => return Ok(Some(call)),
        };
        let (queue, calls) = mpsc::channel();
        _ = queue.send(call);
        let owner = Owner { folder: folder.clone(), volume, column: None, weighed: Instant::now() };
        let all = Arc::downgrade(&self.queues);
        let started =
            thread::Builder::new().name("column".into()).spawn(move || owner.run(&calls, &all));
        started.map_err(|why| Error::Down(format!("cannot start a thread: {why}")))?;
        queues.insert(volume, queue);
        Ok(None)
    }
}

#[async_trait]
impl Blocks for FolderDisk {
    async fn create_column(&self, volume: VolumeId, shape: Shape) -> Result<(), Error> {
        shape.check()?;
        self.columns.call(self.folder(), volume, Work::Create(shape)).await.map(drop)
    }

    async fn delete_column(&self, volume: VolumeId) -> Result<(), Error> {
        self.columns.call(self.folder(), volume, Work::Delete).await.map(drop)
    }

    async fn apply(&self, volume: VolumeId, ops: Vec<Op>) -> Reply {
        self.columns.call(self.folder(), volume, Work::Apply(ops)).await
    }
}

struct Owner {
    folder: Arc<Folder>,
    volume: VolumeId,
    column: Option<Column<Files>>,
    /// When it last looked at the disk's free space.
    weighed: Instant,
}

impl Owner {
    fn run(mut self, calls: &mpsc::Receiver<Call>, queues: &Weak<Queues>) {
        while let Some(first) = self.next(calls, queues) {
            self.serve(std::iter::once(first).chain(calls.try_iter()).take(MAX_GROUP));
        }
    }

    fn next(&mut self, calls: &mpsc::Receiver<Call>, queues: &Weak<Queues>) -> Option<Call> {
        if let Ok(call) = calls.recv_timeout(IDLE) {
            return Some(call);
        }
        self.close();
        // Calls are sent under this lock, so none is left behind.
        let queues = queues.upgrade()?;
        let mut queues = queues.lock();
        calls.try_recv().inspect_err(|_| _ = queues.remove(&self.volume)).ok()
    }

    fn serve(&mut self, group: impl Iterator<Item = Call>) {
        self.column.take_if(|column| !column.medium().in_place());
        let mut waiting = Vec::new();
        for Call { work, reply, .. } in group.filter(|call| !call.reply.is_closed()) {
            if !matches!(work, Work::Apply(_)) {
                self.commit(&mut waiting);
                self.column = None;
            }
            match self.carry_out(work) {
                Ok(outcomes) if self.column.is_some() => waiting.push((reply, outcomes)),
                Err(error) if self.column.is_none() => {
                    // What the others changed was lost with the column.
                    waiting.drain(..).for_each(|(other, _)| _ = other.send(Err(error.clone())));
                    _ = reply.send(Err(error));
                }
                done => _ = reply.send(done),
            }
        }
        self.commit(&mut waiting);
        if self.is_in_the_way() {
            self.close();
        }
        self.column.take_if(|column| column.tidy().is_err());
    }

    /// A busy column keeps its journal and its trimmed blocks, which a full disk cannot spare.
    fn is_in_the_way(&mut self) -> bool {
        let Some(column) = &self.column else { return false };
        if self.weighed.elapsed() >= WEIGH_EVERY {
            self.weighed = Instant::now();
            if self.folder.admit(MAX_CALL_LEN as u64, Room::Normal).is_err() {
                return true;
            }
        }
        column.crowds(|| self.folder.space())
    }

    /// Closing only saves space, and the next call will meet any error again.
    fn close(&mut self) {
        _ = self.column.take().filter(|column| column.medium().in_place()).map(Column::close);
    }

    fn commit(&mut self, waiting: &mut Vec<(oneshot::Sender<Reply>, Vec<Outcome>)>) {
        let committed = self.column.as_mut().map_or(Ok(()), Column::commit);
        let committed = committed.map_err(|why| self.fail(&why));
        for (reply, outcomes) in waiting.drain(..) {
            _ = reply.send(committed.clone().map(|()| outcomes));
        }
    }

    fn carry_out(&mut self, work: Work) -> Reply {
        match work {
            Work::Create(shape) => {
                let created = Column::create(&self.files(true)?, shape);
                created.map_err(|why| self.fail(&why))?;
            }
            Work::Delete => self.folder.remove(SUBFOLDER, &files::names(self.volume))?,
            Work::Apply(ops) => {
                if self.column.is_none() {
                    let opened = Column::open(self.files(false)?, MIN_BULK_LEN);
                    self.column = opened.map_err(|why| self.fail(&why))?;
                }
                let column = self.column.as_mut().ok_or(Error::NotFound)?;
                column.shape().check_ops(&ops)?;
                let outcomes = column.apply(ops, || self.folder.space());
                return outcomes.map_err(|why| self.fail(&why));
            }
        }
        Ok(Vec::new())
    }

    fn files(&mut self, create: bool) -> Result<Files, Error> {
        let dir = self.folder.subfolder(SUBFOLDER)?;
        Files::open(&self.folder, &dir, self.volume, create).map_err(|why| self.fail(&why))
    }

    /// Drops the column, whose memory may be ahead of its files, and classes the error.
    fn fail(&mut self, why: &io::Error) -> Error {
        self.column = None;
        match why.kind() {
            ErrorKind::NotFound => self.folder.check().err().unwrap_or(Error::NotFound),
            ErrorKind::Unsupported => Error::Refused(why.to_string()),
            _ => self.folder.explain(why),
        }
    }
}
