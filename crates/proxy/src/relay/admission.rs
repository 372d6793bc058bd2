//! From a request's head to a verdict: the upstream's request, or a response of our own.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use atgate_gate::{
    Action, Answer, CacheResult, Decision, MAX_FORM_BYTES, Now, Permit, Reason, Request, RequestIds,
};
use httparse::Header;
use tokio::time::timeout;

use super::Caller;
use super::rewrite::rewrite;
use crate::message::{
    Client, Failure, Fault, Fields, Kind, Outbound, RequestHead, ResponseHead, Shape, Version,
};
use crate::observe::record::Record;
use crate::observe::spans::{Span, TRACEPARENT};
use crate::snapshot::Snapshot;
use crate::transport::Bodies;

/// A request whose head has been looked at. It borrows nothing, so the head's memory is free.
pub(crate) struct Admission {
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) shape: Shape,
    pub(super) ids: RequestIds,
    /// Set by the decision.
    pub(super) record: Option<Record>,
    /// Set while spans are on.
    pub(super) span: Option<Box<Span>>,
    /// Its token was not in the cache.
    pub(super) was_costly: bool,
    pub(super) verdict: Verdict,
}

pub(super) enum Verdict {
    Forward(Permit, Outbound),
    Answer(Answer),
    Fault(Failure),
    /// The gate must wait for someone, or see the body.
    Undecided(Box<OwnedHead>),
    /// A decision is being made. A request that ends so is refused.
    Open,
}

/// A copy of a head, for a decision that waits.
pub(super) struct OwnedHead {
    version: Version,
    method: String,
    target: Vec<u8>,
    host: Option<Vec<u8>>,
    fields: Vec<(String, Vec<u8>)>,
}

impl Admission {
    /// Decides on `head` if that takes no wait.
    pub(crate) fn new(caller: &Caller, head: &RequestHead<'_>) -> Self {
        if head.method == "CONNECT" {
            return Self::refused(caller, Fault::MethodUnsupported.into(), head);
        }
        let mut admission = Self::open(caller, head);
        // The gate, its log and the upstream all see the one id, and the one trace.
        let ids = admission.ids.clone();
        let traceparent = admission.span.as_ref().map(|span| span.traceparent());
        let sent = (head.fields.iter()).filter(|it| !RequestIds::is_header(it.name));
        let mut fields = Fields::new();
        fields.extend(sent.copied());
        fields.push(ids.header());
        if let (Some(span), Some(value)) = (&admission.span, &traceparent) {
            fields.retain(|it| !span.replaces(it.name));
            fields.push(Header {
                name: TRACEPARENT,
                value: value.as_bytes(),
            });
        }
        let request = Request {
            method: head.method,
            target: head.target,
            host: head.host,
            headers: &fields,
            peer: &caller.peer,
            form: None,
            now: Now::read(),
        };
        let policy = &admission.snapshot.policy;
        let decision = match caller.is_surplus {
            true => Some(policy.refuse(&request, Reason::Overloaded)),
            false => policy.decide_now(&request),
        };
        match decision.filter(|decision| !matches!(decision.action, Action::ReadForm)) {
            Some(decision) => admission.settle(caller, head.version, &request, decision),
            None => {
                let head = OwnedHead::new(head.version, &request);
                admission.verdict = Verdict::Undecided(Box::new(head));
            }
        }
        admission
    }

    /// A request that gets no decision. `head` is what could be read of it.
    pub(crate) fn refused(caller: &Caller, failure: Failure, head: &RequestHead<'_>) -> Self {
        Self {
            verdict: Verdict::Fault(failure),
            ..Self::open(caller, head)
        }
    }

    fn open(caller: &Caller, head: &RequestHead<'_>) -> Self {
        let snapshot = caller.worker.snapshot();
        let mut shape = Shape::of(head);
        // A fault in gRPC's form has status 200, which tells an asking proxy to let the call in.
        if snapshot.settings().forward_auth {
            shape.kind = Kind::Plain;
        }
        let mut ids = RequestIds::of(head.fields);
        Self {
            span: Span::start(head, caller.ip, snapshot.tls.is_some(), &mut ids),
            snapshot,
            shape,
            ids,
            record: None,
            was_costly: false,
            verdict: Verdict::Open,
        }
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    /// The bytes of the head that it still holds.
    pub(crate) fn head_bytes(&self) -> usize {
        match &self.verdict {
            Verdict::Forward(_, outbound) => outbound.head().len(),
            Verdict::Undecided(head) => {
                let fields = head
                    .fields
                    .iter()
                    .map(|(name, value)| name.len() + value.len());
                head.target.len() + fields.sum::<usize>()
            }
            Verdict::Answer(_) | Verdict::Fault(_) | Verdict::Open => 0,
        }
    }

    /// Follows [`Verdict::Undecided`]. Every wait is bounded.
    pub(super) async fn decide(&mut self, caller: &Caller, client: &mut impl Client) {
        let undecided = std::mem::replace(&mut self.verdict, Verdict::Open);
        let Verdict::Undecided(head) = undecided else {
            return;
        };
        let snapshot = Arc::clone(&self.snapshot);
        let fields = head
            .fields
            .iter()
            .map(|(name, value)| Header { name, value });
        let fields: Vec<_> = fields.collect();
        let mut request = Request {
            method: &head.method,
            target: &head.target,
            host: head.host.as_deref(),
            headers: &fields,
            peer: &caller.peer,
            form: None,
            now: Now::read(),
        };
        let decision = self.wait_for_decision(&request).await;
        if !matches!(decision.action, Action::ReadForm) {
            return self.settle(caller, head.version, &request, decision);
        }
        let form = timeout(snapshot.settings().timeouts.header, self.read_form(client)).await;
        let form = match form.unwrap_or(Err(Fault::ClientStalled)) {
            Ok(form) => form,
            Err(fault) => return self.verdict = Verdict::Fault(fault.into()),
        };
        request.form = Some(form.get(..=MAX_FORM_BYTES).unwrap_or(&form));
        request.now = Now::read();
        let decision = self.wait_for_decision(&request).await;
        self.settle(caller, head.version, &request, decision);
        match &mut self.verdict {
            Verdict::Forward(..) if form.len() > MAX_FORM_BYTES => {
                self.verdict = Verdict::Fault(Fault::BadRequest.into());
            }
            Verdict::Forward(_, outbound) => outbound.push(&form),
            _ => {}
        }
    }

    async fn wait_for_decision(&self, request: &Request<'_>) -> Decision {
        let decision = self.snapshot.policy.decide(request);
        let Some(span) = &self.span else {
            return decision.await;
        };
        let (decision, calls) = Box::pin(atgate_gate::with_calls(decision)).await;
        span.called(&calls);
        decision
    }

    /// Reads the body until it ends or passes the limit.
    async fn read_form(&mut self, client: &mut impl Client) -> Result<Vec<u8>, Fault> {
        if self.shape.length > Some(MAX_FORM_BYTES as u64) {
            // The gate refuses by size alone, so the body itself can stay unread.
            return Ok(vec![0; MAX_FORM_BYTES + 1]);
        }
        invite_body(&mut self.shape, client);
        let mut form = Vec::new();
        poll_fn(|cx| {
            let bodies = client.bodies();
            let _ = bodies.poll_flush(cx, &mut false);
            while !bodies.is_read() && form.len() <= MAX_FORM_BYTES {
                let read =
                    bodies.poll_read(cx, MAX_FORM_BYTES, |data| form.extend_from_slice(data));
                std::task::ready!(read).map_err(|cause| Fault::of_upload(&cause))?;
            }
            Poll::Ready(Ok::<_, Fault>(()))
        })
        .await?;
        Ok(form)
    }

    fn settle(
        &mut self,
        caller: &Caller,
        version: Version,
        request: &Request<'_>,
        decision: Decision,
    ) {
        self.record = Some(Record::decided(
            &caller.worker.metrics,
            caller.ip,
            version,
            &self.snapshot.policy,
            request,
            &decision,
        ));
        if let Some(span) = &mut self.span {
            span.decided(&decision);
        }
        self.was_costly = decision.cache == Some(CacheResult::Miss);
        self.verdict = match decision.action {
            Action::Forward(permit) => {
                let outbound = rewrite(&self.snapshot, request, &permit, self.shape);
                Verdict::Forward(permit, outbound)
            }
            Action::Answer(answer) => Verdict::Answer(answer),
            Action::ReadForm => Verdict::Open,
        };
    }
}

impl OwnedHead {
    fn new(version: Version, request: &Request<'_>) -> Self {
        let fields = request.headers.iter();
        Self {
            version,
            method: request.method.into(),
            target: request.target.into(),
            host: request.host.map(Vec::from),
            fields: fields.map(|it| (it.name.into(), it.value.into())).collect(),
        }
    }
}

/// Sends `100 Continue` to a client that waits for it. The upstream never sees the expectation.
pub(super) fn invite_body(shape: &mut Shape, client: &mut impl Client) {
    if std::mem::take(&mut shape.expects_continue) {
        client.send_head(&ResponseHead::CONTINUE, std::iter::empty());
    }
}
