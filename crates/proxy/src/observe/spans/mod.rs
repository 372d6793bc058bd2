//! Spans: one for each request, with a child for each wait for an issuer or the store.
//!
//! They are on only if the environment names a collector. Otherwise a request pays for one load.

mod collector;
mod queue;

use std::net::IpAddr;
use std::sync::OnceLock;
use std::time::{Instant, SystemTime};

use atgate_gate::{Call, Decision, RequestIds, logged_path};
use httparse::Header;
use opentelemetry::propagation::{Extractor, TextMapPropagator};
use opentelemetry::trace::{SpanContext, SpanId, SpanKind, Status, TraceContextExt, TraceFlags};
use opentelemetry::{Context, InstrumentationScope, KeyValue};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{Config, SamplingDecision, SpanData};

pub use self::collector::{Collector, CollectorError};
use self::queue::Queue;
use crate::message::{RequestHead, Version};

pub(crate) const TRACEPARENT: &str = "traceparent";
const TRACESTATE: &str = "tracestate";

/// What W3C Trace Context §3.3.1.5 asks to be carried of `tracestate`. It bounds the path too.
const MAX_TEXT_BYTES: usize = 512;

/// Those of a request's span, when it has every one.
const MAX_ATTRIBUTES: usize = 11;

/// Any other is named `_OTHER`, so that a client cannot make up span names.
const METHODS: [&str; 8] = [
    "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE",
];

/// One for the process, like the environment that it is made from.
static TRACER: OnceLock<Option<Tracer>> = OnceLock::new();

struct Tracer {
    /// The sampler that `OTEL_TRACES_SAMPLER` chooses, and the source of ids.
    config: Config,
    scope: InstrumentationScope,
    queue: Queue,
}

/// Starts exporting if the environment asks for it. Spans are never worth a failure to start.
pub(crate) fn start() {
    TRACER.get_or_init(|| {
        let queue = Collector::from_environment().and_then(|it| it.map(Queue::start).transpose());
        let queue = queue.inspect_err(|error| tracing::error!(%error, "spans are off"));
        let scope = InstrumentationScope::builder("atgate").with_version(env!("CARGO_PKG_VERSION"));
        Some(Tracer {
            queue: queue.ok()??,
            config: Config::default(),
            scope: scope.build(),
        })
    });
}

/// Gives the spans that are still queued a moment to leave.
pub(crate) fn flush() {
    if let Some(Some(tracer)) = TRACER.get() {
        tracer.queue.flush();
    }
}

/// Adds the count of spans to a registry, if they are on.
pub(crate) fn register(registry: &prometheus::Registry) -> prometheus::Result<()> {
    match TRACER.get() {
        Some(Some(tracer)) => registry.register(Box::new(tracer.queue.counts.clone())),
        _ => Ok(()),
    }
}

/// A request's span. It ends when it is dropped, so a request that is cancelled has one too.
pub(crate) struct Span {
    tracer: &'static Tracer,
    traceparent: String,
    has_parent: bool,
    started: Instant,
    /// `None` if it is not sampled.
    data: Option<SpanData>,
}

impl Span {
    /// `None` if spans are off. Otherwise `ids` follows the span's trace, which may be a new one.
    #[inline]
    pub(crate) fn start(
        head: &RequestHead<'_>,
        peer: Option<IpAddr>,
        is_tls: bool,
        ids: &mut RequestIds,
    ) -> Option<Box<Self>> {
        let mut span = Self::new(TRACER.get()?.as_ref()?, head.fields);
        ids.follow(span.traceparent.as_bytes());
        span.describe(head, peer, is_tls, ids.request());
        Some(span)
    }

    #[cold]
    fn new(tracer: &'static Tracer, fields: &[Header<'_>]) -> Box<Self> {
        let context =
            TraceContextPropagator::new().extract_with_context(&Context::new(), &Sent(fields));
        let parent = context.span().span_context().clone();
        let Config {
            sampler,
            id_generator,
            ..
        } = &tracer.config;
        let has_parent = parent.is_valid();
        let trace_id = if has_parent {
            parent.trace_id()
        } else {
            id_generator.new_trace_id()
        };
        let context = has_parent.then_some(&context);
        let sampling = sampler.should_sample(context, trace_id, "", &SpanKind::Server, &[], &[]);
        let is_sampled = sampling.decision == SamplingDecision::RecordAndSample;
        let (id, flags) = (
            id_generator.new_span_id(),
            TraceFlags::default().with_sampled(is_sampled),
        );
        let own = SpanContext::new(trace_id, id, flags, false, parent.trace_state().clone());
        Box::new(Self {
            tracer,
            traceparent: format!("00-{trace_id}-{id}-{flags:02x}"),
            has_parent,
            started: Instant::now(),
            data: is_sampled.then(|| SpanData {
                parent_span_is_remote: has_parent,
                ..tracer.data(own, parent.span_id(), SpanKind::Server, SystemTime::now())
            }),
        })
    }

    /// The `traceparent` that names this span.
    pub(crate) fn traceparent(&self) -> String {
        self.traceparent.clone()
    }

    /// Whether a client's field gives way to [`Span::traceparent`]. A new trace takes no old state.
    pub(crate) fn replaces(&self, name: &str) -> bool {
        name.eq_ignore_ascii_case(TRACEPARENT)
            || (!self.has_parent && name.eq_ignore_ascii_case(TRACESTATE))
    }

    /// Notes what was asked: nothing of the token, and no query.
    #[cold]
    fn describe(&mut self, head: &RequestHead<'_>, peer: Option<IpAddr>, is_tls: bool, id: &str) {
        let Some(data) = &mut self.data else { return };
        data.attributes.reserve_exact(MAX_ATTRIBUTES);
        data.attributes.extend([
            KeyValue::new("atgate.request_id", id.to_owned()),
            KeyValue::new("url.scheme", if is_tls { "https" } else { "http" }),
        ]);
        let peer = peer.map(|ip| KeyValue::new("network.peer.address", ip.to_string()));
        data.attributes.extend(peer);
        // A head that could not be read has only stand-ins for the rest.
        if head.target.is_empty() {
            return;
        }
        let method = METHODS.into_iter().find(|known| *known == head.method);
        let path = logged_path(head.target);
        let path = String::from_utf8_lossy(path.get(..MAX_TEXT_BYTES).unwrap_or(path));
        let version = match head.version {
            Version::Http10 => "1.0",
            Version::Http11 => "1.1",
            Version::Http2 => "2",
        };
        data.name = method.unwrap_or("HTTP").into();
        data.attributes.extend([
            KeyValue::new("http.request.method", method.unwrap_or("_OTHER")),
            KeyValue::new("url.path", path.into_owned()),
            KeyValue::new("network.protocol.version", version),
        ]);
    }

    pub(crate) fn decided(&mut self, decision: &Decision) {
        let Some(data) = &mut self.data else { return };
        let route = decision.route.name();
        data.name = format!("{} {route}", data.name).into();
        data.attributes.extend([
            KeyValue::new("http.route", route),
            KeyValue::new("atgate.outcome", decision.outcome.label()),
        ]);
        let reason = (decision.reason).map(|it| KeyValue::new("atgate.reason", it.label()));
        data.attributes.extend(reason);
    }

    /// Sends a child for each call.
    pub(crate) fn called(&self, calls: &[Call]) {
        let Some(data) = &self.data else { return };
        let (own, at) = (&data.span_context, |time| {
            data.start_time + (time - self.started)
        });
        for call in calls {
            let id = self.tracer.config.id_generator.new_span_id();
            let child = SpanContext::new(
                own.trace_id(),
                id,
                own.trace_flags(),
                false,
                own.trace_state().clone(),
            );
            self.tracer.queue.push(SpanData {
                name: call.name.into(),
                end_time: at(call.ended),
                status: if call.failed {
                    Status::error("")
                } else {
                    Status::Unset
                },
                ..self
                    .tracer
                    .data(child, own.span_id(), SpanKind::Client, at(call.started))
            });
        }
    }

    /// Ends the span with the status that the client was sent.
    pub(crate) fn finish(&mut self, status: u16, is_whole: bool) {
        let Some(data) = &mut self.data else { return };
        data.attributes.push(KeyValue::new(
            "http.response.status_code",
            i64::from(status),
        ));
        // By OpenTelemetry's conventions a 4xx is the client's error, and no failure of a server.
        if status >= 500 || !is_whole {
            let kind = is_whole.then(|| status.to_string());
            let kind = KeyValue::new("error.type", kind.unwrap_or_else(|| "cut".into()));
            data.attributes.push(kind);
            data.status = Status::error("");
        }
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        if let Some(mut data) = self.data.take() {
            data.end_time = data.start_time + self.started.elapsed();
            self.tracer.queue.push(data);
        }
    }
}

impl Tracer {
    fn data(
        &self,
        context: SpanContext,
        parent: SpanId,
        kind: SpanKind,
        start: SystemTime,
    ) -> SpanData {
        SpanData {
            span_context: context,
            parent_span_id: parent,
            parent_span_is_remote: false,
            span_kind: kind,
            name: "HTTP".into(),
            start_time: start,
            end_time: start,
            attributes: Vec::new(),
            dropped_attributes_count: 0,
            events: Default::default(),
            links: Default::default(),
            status: Status::Unset,
            instrumentation_scope: self.scope.clone(),
        }
    }
}

/// The client's fields, of which only a short one that is not repeated counts.
struct Sent<'a>(&'a [Header<'a>]);

impl Extractor for Sent<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        let mut named = self
            .0
            .iter()
            .filter(|field| field.name.eq_ignore_ascii_case(name));
        let only = named.next().filter(|_| named.next().is_none())?;
        // The library would pad an id that is too short (W3C Trace Context §3.2.2).
        let lengths = only
            .value
            .split(|byte| *byte == b'-')
            .map(<[u8]>::len)
            .take(4);
        let is_whole = name != TRACEPARENT || lengths.eq([2, 32, 16, 2]);
        str::from_utf8(only.value)
            .ok()
            .filter(|text| is_whole && text.len() <= MAX_TEXT_BYTES)
    }

    fn keys(&self) -> Vec<&str> {
        self.0.iter().map(|field| field.name).collect()
    }
}
