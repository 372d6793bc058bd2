//! Gives each new connection to the least busy worker, within the connection and file limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::Semaphore;

use crate::client;
use crate::server::listener::{Accepted, BACKLOG, Listener};
use crate::worker::Worker;

/// Connections past the limit that are being told so. Further ones are closed with no answer.
const MAX_SURPLUS: usize = 32;

/// How long one of them has to send its request and read the 503.
const SURPLUS_TIME: Duration = Duration::from_secs(2);

/// One in this many descriptors is kept from clients, for upstream connections, key fetches,
/// reloads and the admin port. Connections that are being refused may borrow half of those.
const RESERVED_FILES_SHARE: u64 = 8;

/// The pause after a failed accept, which would otherwise fail again at once.
pub(crate) const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub(crate) struct Acceptor {
    listener: Listener,
    workers: Arc<[Arc<Worker>]>,
    surplus: Arc<Semaphore>,
    /// The limit on open files, as it was last read.
    max_files: AtomicU64,
}

impl Acceptor {
    pub(crate) fn new(listener: Listener, workers: Arc<[Arc<Worker>]>) -> Self {
        Self {
            listener,
            workers,
            surplus: Arc::new(Semaphore::new(MAX_SURPLUS)),
            max_files: AtomicU64::new(0),
        }
    }

    pub(crate) async fn run(&self) {
        let Ok(incoming) = self.listener.incoming() else {
            return;
        };
        let mut is_failing = false;
        loop {
            match incoming.accept().await {
                Ok(accepted) => {
                    is_failing = false;
                    self.dispatch(accepted);
                }
                Err(cause) if cause.kind() == std::io::ErrorKind::ConnectionAborted => {}
                Err(cause) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        tracing::warn!(error = %cause, "cannot accept connections");
                    }
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
            // The first worker's connections share this thread.
            tokio::task::consume_budget().await;
        }
    }

    /// Takes the connections that the kernel has already completed, which closing would reset.
    pub(crate) fn take_waiting(&self) {
        let waiting = std::iter::from_fn(|| self.listener.accept_waiting().ok());
        for accepted in waiting.take(BACKLOG as usize) {
            self.dispatch(accepted);
        }
    }

    fn dispatch(&self, accepted: Accepted) {
        let Some(worker) = self.workers.iter().min_by_key(|it| it.connections()) else {
            return;
        };
        let open: usize = self.workers.iter().map(|it| it.connections()).sum();
        let has_room = open < worker.snapshot().settings().limits.connections;
        if has_room && self.leaves_free(&accepted, RESERVED_FILES_SHARE) {
            let occupied = worker.occupy();
            let served = Arc::clone(worker);
            // Tokio copies a task's future several times as it starts and ends, and this one is large.
            worker.runtime.spawn(Box::pin(async move {
                serve(served, accepted, false).await;
                drop(occupied);
            }));
        } else if self.leaves_free(&accepted, 2 * RESERVED_FILES_SHARE)
            && let Ok(permit) = Arc::clone(&self.surplus).try_acquire_owned()
        {
            let served = Arc::clone(worker);
            worker.runtime.spawn(async move {
                let refusal = serve(served, accepted, true);
                let _ = tokio::time::timeout(SURPLUS_TIME, refusal).await;
                drop(permit);
            });
        }
    }

    /// Whether one in `share` descriptors is still free. A new one takes the lowest free number, so
    /// every number below it is in use. The limit is read again before anyone is refused by it.
    fn leaves_free(&self, accepted: &Accepted, share: u64) -> bool {
        let in_use = u64::from(accepted.descriptor().unsigned_abs());
        let fits = |limit: u64| in_use < limit - limit / share;
        fits(self.max_files.load(Relaxed)) || {
            let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
            self.max_files.store(limit, Relaxed);
            fits(limit)
        }
    }
}

/// Runs on the worker, whose runtime must be the one that watches the socket.
async fn serve(worker: Arc<Worker>, accepted: Accepted, is_surplus: bool) {
    let ip = accepted.ip;
    if let Ok(stream) = accepted.into_stream() {
        client::serve(worker, stream, ip, is_surplus).await;
    }
}

/// Raises the soft limit on open files, often 1,024, as far as the system allows.
pub(crate) fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}
