//! A thread that serves connections, and the state that only it touches for a request.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Notify, oneshot};

use crate::observe::metrics::Shard;
use crate::snapshot::Snapshot;

/// How long a silent connection survives the start of a drain: enough for a request that is
/// already on its way.
const DRAIN_GRACE: Duration = Duration::from_millis(100);

/// How long an idle connection stays open once the end is announced. A client that is in use sends a
/// request in that time and is told to close, whereas closing on it could cross that request. It is
/// well under the chart's shutdown delay, after which the upstream is gone.
const ENDING_GRACE: Duration = Duration::from_secs(2);

/// One worker's share of everything.
pub(crate) struct Worker {
    pub(crate) metrics: Shard,
    pub(crate) runtime: Handle,
    /// Its own copy, so that taking it for a request counts on no shared cache line.
    snapshot: ArcSwap<Snapshot>,
    connections: AtomicUsize,
    draining: AtomicBool,
    drain: Notify,
    stopping: AtomicBool,
    stop: Notify,
}

/// Ends a worker's thread, and what still runs on it, when dropped.
pub(crate) struct WorkerThread {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

/// Counts one open connection.
pub(crate) struct Occupied(Arc<Worker>);

impl Worker {
    pub(crate) fn spawn(snapshot: Snapshot) -> io::Result<(Arc<Self>, WorkerThread)> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let worker = Arc::new(Self {
            metrics: Shard::new(),
            runtime: runtime.handle().clone(),
            snapshot: ArcSwap::from_pointee(snapshot),
            connections: AtomicUsize::new(0),
            draining: AtomicBool::new(false),
            drain: Notify::new(),
            stopping: AtomicBool::new(false),
            stop: Notify::new(),
        });
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("atgate-worker".into());
        let thread = thread.spawn(move || {
            let _ = runtime.block_on(stopped);
            // A name lookup may be stuck on the blocking pool.
            runtime.shutdown_background();
        })?;
        let thread = WorkerThread {
            stop: Some(stop),
            thread: Some(thread),
        };
        Ok((worker, thread))
    }

    /// The settings in force. Use one snapshot for all of a request.
    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(crate) fn replace_snapshot(&self, snapshot: Snapshot) {
        self.snapshot.store(Arc::new(snapshot));
    }

    pub(crate) fn connections(&self) -> usize {
        self.connections.load(Ordering::Relaxed)
    }

    pub(crate) fn occupy(self: &Arc<Self>) -> Occupied {
        self.connections.fetch_add(1, Ordering::Relaxed);
        Occupied(Arc::clone(self))
    }

    /// Begins a drain in which new connections still arrive, and idle ones are given time.
    pub(crate) fn start_ending(&self) {
        self.draining.store(true, Ordering::SeqCst);
        self.drain.notify_waiters();
    }

    /// Begins the drain that the process's exit waits for.
    pub(crate) fn start_draining(&self) {
        self.start_ending();
        self.stopping.store(true, Ordering::SeqCst);
        self.stop.notify_waiters();
    }

    /// While this holds, every answer closes its connection.
    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::SeqCst)
    }

    /// Whether the drain is the one that the process's exit waits for.
    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::SeqCst)
    }

    /// Waits for a drain to begin.
    pub(crate) async fn draining(&self) {
        let notified = self.drain.notified();
        if !self.is_draining() {
            notified.await;
        }
    }

    /// Waits until a drain wants connections with no request closed.
    pub(crate) async fn idle_must_close(&self) {
        self.draining().await;
        Box::pin(async {
            let stopped = self.stop.notified();
            if !self.is_stopping() {
                let _ = tokio::time::timeout(ENDING_GRACE, stopped).await;
            }
            tokio::time::sleep(DRAIN_GRACE).await;
        })
        .await;
    }
}

impl Drop for Occupied {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Drop for WorkerThread {
    fn drop(&mut self) {
        self.stop.take();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
