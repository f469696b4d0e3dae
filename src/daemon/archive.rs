//! Saving on a thread of its own, so that the control loop never waits for the disk.
//!
//! One save is under way at a time, and the checkpoints that come meanwhile merge into one.

use std::collections::BTreeMap;
use std::sync::mpsc as blocking;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::disk::Disk;
use crate::control::view::Fault;
use crate::control::{Checkpoint, Recalled};

/// A disk that takes longer over a save is not waited for, until it has been prompt again.
const PROMPT: Duration = Duration::from_secs(2);
const STALLED: Duration = Duration::from_secs(30);
const RETRY_AFTER: Duration = Duration::from_secs(5);
/// With the links' few seconds, this stays within the time that the systemd unit allows for stopping.
const LAST_SAVE_LIMIT: Duration = Duration::from_secs(10);

/// Counts the checkpoints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SaveId(u64);

/// The latest checkpoint that has been tried.
#[derive(Clone, Copy, Debug)]
struct Tried {
    save: SaveId,
    is_stored: bool,
}

/// Lets a caller wait for a save, away from the control loop.
#[derive(Debug)]
pub struct Receipt {
    save: SaveId,
    tried: watch::Receiver<Tried>,
}

impl Receipt {
    /// Waits until the save has been tried, and tells whether it worked.
    pub async fn stored(mut self) -> bool {
        self.tried.wait_for(|tried| tried.save >= self.save).await.is_ok_and(|tried| tried.is_stored)
    }
}

enum Task {
    Read,
    /// With no checkpoint, it writes only what earlier saves could not.
    Save(Option<Box<Checkpoint>>),
}

struct Outcome {
    worked: bool,
    recalled: Option<Recalled>,
    faults: Vec<Fault>,
}

/// Until what is stored has been taken over, nothing is saved, as that would overwrite it.
enum Phase {
    Unread,
    Found(Box<Recalled>),
    Saving,
}

pub struct Archive {
    tasks: blocking::Sender<Task>,
    outcomes: mpsc::Receiver<Outcome>,
    phase: Phase,
    queued: Option<Box<Checkpoint>>,
    latest: SaveId,
    under_way: Option<(SaveId, Instant)>,
    tried: watch::Sender<Tried>,
    is_prompt: bool,
    retry_at: Option<Instant>,
    faults: Vec<Fault>,
}

impl Archive {
    pub fn start(disk: Disk) -> std::io::Result<Self> {
        let ((tasks, inbox), (outbox, outcomes)) = (blocking::channel(), mpsc::channel(1));
        let (is_read, faults) = (disk.is_read(), disk.faults());
        std::thread::Builder::new().name("store".to_owned()).spawn(move || work(disk, &inbox, &outbox))?;
        Ok(Self {
            tasks,
            outcomes,
            phase: if is_read { Phase::Saving } else { Phase::Unread },
            queued: None,
            latest: SaveId::default(),
            under_way: None,
            tried: watch::Sender::new(Tried { save: SaveId::default(), is_stored: is_read }),
            is_prompt: is_read,
            retry_at: (!is_read).then(|| Instant::now() + RETRY_AFTER),
            faults,
        })
    }

    /// Never waits.
    pub fn save(&mut self, mut checkpoint: Box<Checkpoint>) {
        if let Some(older) = self.queued.take() {
            absorb(&mut checkpoint, *older);
        }
        self.queued = Some(checkpoint);
        self.latest.0 += 1;
        self.hand_over();
    }

    pub fn latest(&self) -> SaveId {
        self.latest
    }

    /// For all that has been given to `save` so far.
    pub fn receipt(&self) -> Receipt {
        Receipt { save: self.latest, tried: self.tried.subscribe() }
    }

    /// Whether it is worth waiting for `save`. That ends within twice `PROMPT`, and `next` returns when it does.
    pub fn is_coming(&self, save: SaveId) -> bool {
        self.is_prompt && self.tried.borrow().save < save
    }

    pub fn is_saving(&self) -> bool {
        matches!(self.phase, Phase::Saving)
    }

    /// A database that could not be read at the start has been read now, and waits for `take_found`.
    pub fn has_found(&self) -> bool {
        matches!(self.phase, Phase::Found(_))
    }

    /// Saving begins with this, so the caller must go on from what it returns.
    pub fn take_found(&mut self) -> Option<Recalled> {
        match std::mem::replace(&mut self.phase, Phase::Saving) {
            Phase::Found(recalled) => {
                self.queued = None;
                Some(*recalled)
            }
            other => {
                self.phase = other;
                None
            }
        }
    }

    pub fn faults(&self) -> Vec<Fault> {
        let stalled = self.under_way.filter(|(_, since)| since.elapsed() > STALLED).map(|_| {
            Fault::general("store_stalled", "The disk does not answer, but switching goes on; check state_dir's disk.")
        });
        let found = self.has_found().then(|| {
            Fault::general("store_unopened", "The database can be read again, and is used once no cycle is running.")
        });
        self.faults.iter().cloned().chain(stalled).chain(found).collect()
    }

    /// Returns when something has changed. Safe to cancel, as in `select!`.
    pub async fn next(&mut self) {
        let alarm = self.under_way.map_or(self.retry_at, |(_, since)| self.is_prompt.then(|| since + PROMPT));
        tokio::select! {
            biased;
            Some(outcome) = self.outcomes.recv() => self.take(outcome),
            () = sleep_until(alarm.unwrap_or_else(Instant::now)), if alarm.is_some() => match self.under_way {
                Some(_) => self.is_prompt = false,
                None => self.begin(if self.is_saving() { Task::Save(None) } else { Task::Read }),
            },
            else => std::future::pending().await,
        }
    }

    /// Waits for the last save, and for the file to be closed.
    pub async fn close(mut self) {
        let closing = async move {
            while self.under_way.is_some() {
                self.next().await;
            }
            drop(self.tasks);
            self.outcomes.recv().await;
            self.tried.borrow().is_stored
        };
        if timeout(LAST_SAVE_LIMIT, closing).await != Ok(true) {
            tracing::error!("the latest state could not be stored; check state_dir and its disk");
        }
    }

    fn take(&mut self, outcome: Outcome) {
        let Some((save, since)) = self.under_way.take() else { return };
        if self.is_saving() {
            self.tried.send_replace(Tried { save, is_stored: outcome.worked });
        }
        self.is_prompt = outcome.worked && since.elapsed() < PROMPT;
        self.retry_at = (!outcome.worked).then(|| Instant::now() + RETRY_AFTER);
        self.faults = outcome.faults;
        if let Some(recalled) = outcome.recalled {
            let is_empty = recalled.state.saved_at.is_none() && recalled.rows.is_empty();
            self.phase = if is_empty { Phase::Saving } else { Phase::Found(Box::new(recalled)) };
        }
        self.hand_over();
    }

    fn hand_over(&mut self) {
        if !self.is_saving() {
            self.tried.send_replace(Tried { save: self.latest, is_stored: false });
        } else if let Some(checkpoint) = self.queued.take_if(|_| self.under_way.is_none()) {
            self.begin(Task::Save(Some(checkpoint)));
        }
    }

    fn begin(&mut self, task: Task) {
        self.under_way = Some((self.latest, Instant::now()));
        self.tasks.send(task).ok();
    }
}

/// The disk is closed before the caller drops `outcomes`, which is how `Archive::close` knows.
fn work(mut disk: Disk, tasks: &blocking::Receiver<Task>, outcomes: &mpsc::Sender<Outcome>) {
    for task in tasks {
        let (worked, recalled) = match task {
            Task::Read => disk.read().map_or((false, None), |recalled| (true, Some(recalled))),
            Task::Save(checkpoint) => (disk.save(checkpoint.as_deref()), None),
        };
        outcomes.blocking_send(Outcome { worked, recalled, faults: disk.faults() }).ok();
    }
}

/// Makes `newer` store all that both would have.
fn absorb(newer: &mut Checkpoint, older: Checkpoint) {
    let rows: BTreeMap<_, _> = older.rows.into_iter().chain(newer.rows.drain(..)).map(|row| (row.start, row)).collect();
    newer.rows = rows.into_values().collect();
    newer.market = newer.market.take().or(older.market);
    newer.forecast = newer.forecast.take().or(older.forecast);
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use chrono::TimeDelta;

    use super::*;
    use crate::control::State;
    use crate::ledger::{ALL_TIME, Row};
    use crate::model::tariff::Quote;
    use crate::model::time::at;
    use crate::model::units::Price;
    use crate::store::Store;

    fn start(dir: &Path) -> Archive {
        Archive::start(Disk::open(dir).unwrap().0).unwrap()
    }

    fn checkpoint(quarter: i64, import_wh: i64) -> Box<Checkpoint> {
        let now = at("2026-06-01T10:00:00Z") + TimeDelta::minutes(15 * quarter);
        let quote = Quote { price: Price(0.3), estimated: false };
        let rows = vec![Row { import_wh, ..Row::empty(now, (quote, quote), false) }];
        let state = State { saved_at: Some(now), ..State::default() };
        Box::new(Checkpoint { state, rows, market: None, forecast: None })
    }

    fn stored_imports(dir: &Path) -> Vec<i64> {
        Store::open_read_only(dir).unwrap().rows(ALL_TIME).unwrap().iter().map(|row| row.import_wh).collect()
    }

    #[tokio::test]
    async fn checkpoints_that_queue_up_merge_and_lose_nothing() {
        let dir = tempfile::tempdir().unwrap();
        let mut archive = start(dir.path());
        archive.save(checkpoint(0, 1));
        archive.save(Box::new(Checkpoint { forecast: Some(Default::default()), ..*checkpoint(1, 2) }));
        (3..1000).for_each(|import_wh| archive.save(checkpoint(2, import_wh)));
        assert_eq!(archive.queued.as_ref().unwrap().rows.len(), 2);
        let receipt = archive.receipt();
        archive.close().await;
        assert!(receipt.stored().await);
        assert_eq!(stored_imports(dir.path()), [1, 2, 999]);
        assert!(Store::open_read_only(dir.path()).unwrap().document("forecast").unwrap().is_some());
    }

    #[tokio::test]
    async fn a_locked_disk_is_waited_for_once_and_again_only_after_it_has_caught_up() {
        let dir = tempfile::tempdir().unwrap();
        let mut archive = start(dir.path());
        let other = rusqlite::Connection::open(dir.path().join("wattwhen.db")).unwrap();
        other.execute_batch("BEGIN IMMEDIATE").unwrap();
        archive.save(checkpoint(0, 1));
        let receipt = archive.receipt();
        assert!(archive.is_coming(archive.latest()));
        while archive.faults().is_empty() {
            archive.next().await;
            assert!(!archive.is_coming(archive.latest()));
        }
        assert!(!receipt.stored().await);
        archive.save(checkpoint(1, 2));
        assert!(!archive.is_coming(archive.latest()));

        drop(other);
        while !archive.is_prompt {
            archive.save(checkpoint(1, 2));
            archive.next().await;
        }
        assert_eq!((archive.faults(), stored_imports(dir.path())), (vec![], vec![1, 2]));
        archive.save(checkpoint(2, 3));
        assert!(archive.is_coming(archive.latest()));
    }

    #[tokio::test]
    async fn a_folder_that_can_be_made_only_later_gets_all_that_happened_meanwhile() {
        let temporary = tempfile::tempdir().unwrap();
        let dir = temporary.path().join("state");
        std::fs::write(&dir, "in the way").unwrap();
        let mut archive = start(&dir);
        archive.save(checkpoint(0, 1));
        assert!(!archive.receipt().stored().await);
        assert_eq!(archive.faults()[0].code, "store_unopened");
        std::fs::remove_file(&dir).unwrap();
        while !archive.is_saving() {
            archive.next().await;
        }
        archive.close().await;
        assert_eq!(stored_imports(&dir), [1]);
    }
}
