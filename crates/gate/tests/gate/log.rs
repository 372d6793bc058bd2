//! The log line of a refusal.

use std::cell::RefCell;
use std::collections::HashMap;

use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use crate::message::get;
use crate::site::Site;

type Line = HashMap<&'static str, String>;

thread_local! {
    static LINES: RefCell<Vec<Line>> = RefCell::default();
}

/// Keeps each thread's lines apart, since tests run side by side.
struct Recorder;

impl Subscriber for Recorder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("atgate")
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = Line::from([("level", event.metadata().level().to_string())]);
        event.record(
            &mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                line.insert(field.name(), format!("{value:?}").replace('"', ""));
            },
        );
        LINES.with_borrow_mut(|lines| lines.push(line));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// Must run before any gate does: a line that is first reached with no subscriber may stay off.
pub(crate) fn record() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| tracing::subscriber::set_global_default(Recorder).unwrap());
}

/// The lines that this thread logs during `work`.
pub(crate) fn during<T>(work: impl FnOnce() -> T) -> Vec<Line> {
    LINES.take();
    work();
    LINES.take()
}

#[test]
fn a_refusal_is_logged_without_its_token_unless_it_is_a_dry_run() {
    let site = Site::new("routes: [{ name: admin, path: /a, scopes: admin }]");
    // Allowances are shared by the process, and a later second than any other test's has a new one.
    site.advance(1_000_000);
    let token = site.token(serde_json::json!({ "exp": site.date(60) }));
    let message = get(&format!("/a?t={token}")).bearer(&token);
    assert_eq!(during(|| site.explain(&message)), []);

    let lines = during(|| site.send(&message));
    assert_eq!(lines.len(), 1);
    for (name, value) in [
        ("level", "INFO"),
        ("message", "rejected"),
        ("reason", "scope_missing"),
        ("route", "admin"),
        ("path", "/a"),
        ("peer", "192.0.2.7"),
        ("setting", "routes[].scopes"),
    ] {
        assert_eq!(lines[0][name], value);
    }
    assert!(lines[0].values().all(|value| !value.contains(&token)));

    // At most ten are written in a second, and the next line counts the rest.
    let fields = message.fields();
    let (policy, request) = (site.gate().policy(), message.request(&fields, site.now()));
    let flood = during(|| (0..30).for_each(|_| drop(policy.decide_now(&request))));
    assert!(flood.len() <= 10);
    site.advance(2);
    let suppressed = &during(|| site.send(&message))[0]["suppressed"];
    assert!(suppressed.parse::<u32>().unwrap() >= 20);
}
