//! The bounded queue of finished spans, and the thread that hands them to the collector.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};
use std::{io, iter, thread};

use opentelemetry_sdk::trace::SpanData;
use prometheus::{IntCounter, IntCounterVec, Opts};
use tokio::runtime::{Builder, Runtime};

use super::collector::{Collector, CollectorError, batch_delay};

/// About 4 MB, and several batches' worth at any rate that a collector keeps up with.
const MAX_QUEUED: usize = 4096;
const MAX_BATCH: usize = 512;

/// How long a dead collector can hold up the exit.
const FLUSH_WAIT: Duration = Duration::from_secs(2);

pub(super) struct Queue {
    sender: SyncSender<Message>,
    pub(super) counts: IntCounterVec,
    dropped: IntCounter,
}

enum Message {
    Span(Box<SpanData>),
    /// Its sender is dropped once all that came before has been tried.
    Flush(SyncSender<()>),
}

impl Queue {
    pub(super) fn start(collector: Collector) -> Result<Self, CollectorError> {
        if let Some(warning) = collector.warning() {
            tracing::warn!(warning, "check the settings");
        }
        let options = Opts::new(
            "atgate_spans_total",
            "Spans that were exported, or dropped.",
        );
        let counts = IntCounterVec::new(options, &["result"]).map_err(io::Error::other)?;
        let [exported, dropped] = ["exported", "dropped"].map(|it| counts.with_label_values(&[it]));
        let sender = Sender {
            collector,
            runtime: Builder::new_current_thread().enable_all().build()?,
            exported,
            dropped: dropped.clone(),
            is_failing: false,
        };
        let (queue, messages) = mpsc::sync_channel(MAX_QUEUED);
        // A thread of its own, so that encoding and compressing a batch holds up nothing else.
        thread::Builder::new()
            .name("atgate-spans".into())
            .spawn(move || sender.run(&messages))?;
        Ok(Self {
            sender: queue,
            counts,
            dropped,
        })
    }

    /// Never waits.
    pub(super) fn push(&self, span: SpanData) {
        if self.sender.try_send(Message::Span(Box::new(span))).is_err() {
            self.dropped.inc();
        }
    }

    pub(super) fn flush(&self) {
        let (done, finished) = mpsc::sync_channel(0);
        if self.sender.try_send(Message::Flush(done)).is_ok() {
            let _ = finished.recv_timeout(FLUSH_WAIT);
        }
    }
}

struct Sender {
    collector: Collector,
    runtime: Runtime,
    exported: IntCounter,
    dropped: IntCounter,
    is_failing: bool,
}

impl Sender {
    fn run(mut self, messages: &Receiver<Message>) {
        let delay = batch_delay();
        while let Ok(first) = messages.recv() {
            let (mut batch, mut flush, began) = (Vec::new(), None, Instant::now());
            let more = || (messages.recv_timeout(delay.saturating_sub(began.elapsed()))).ok();
            for message in iter::once(first).chain(iter::from_fn(more)).take(MAX_BATCH) {
                match message {
                    Message::Span(span) => batch.push(*span),
                    Message::Flush(done) => {
                        flush = Some(done);
                        break;
                    }
                }
            }
            if !batch.is_empty() {
                self.send(batch);
            }
            drop(flush);
        }
    }

    fn send(&mut self, batch: Vec<SpanData>) {
        let count = batch.len() as u64;
        let result = self.runtime.block_on(self.collector.export(batch));
        match (&result, self.is_failing) {
            (Err(error), false) => {
                let collector = self.collector.origin();
                tracing::warn!(collector, error, "spans are being dropped");
            }
            (Ok(()), true) => tracing::info!("spans are being exported again"),
            _ => {}
        }
        self.is_failing = result.is_err();
        match result {
            Ok(()) => self.exported.inc_by(count),
            Err(_) => self.dropped.inc_by(count),
        }
    }
}
