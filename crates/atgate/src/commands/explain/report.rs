//! An explanation, as text for a person and as JSON for a script.

use anstyle::Style;
use atgate_gate::{Action, Explanation, Finding, Outcome, RequestIds};
use atgate_proxy::{Collector, CollectorError};
use atgate_settings::Settings;
use serde_json::{Map, Value, json};

use super::advice::Case;
use super::sample_request::SampleRequest;
use crate::terminal::{BAD, GOOD, inert};

const HEADING: Style = Style::new().bold();
const FAINT: Style = Style::new().dimmed();

/// Advice is wrapped to fit a terminal and a README.
const WIDTH: usize = 96;
/// One very long claim name must not push every value off the screen.
const MAX_NAME_WIDTH: usize = 24;

const DATE_CLAIMS: [&str; 4] = ["exp", "nbf", "iat", "auth_time"];

pub(super) struct Report<'a> {
    settings: &'a Settings,
    request: &'a SampleRequest<'a>,
    explanation: Explanation,
    /// Where this environment sends spans.
    collector: Result<Option<Collector>, CollectorError>,
}

impl<'a> Report<'a> {
    pub(super) fn new(
        settings: &'a Settings,
        request: &'a SampleRequest<'a>,
        explanation: Explanation,
    ) -> Self {
        Self {
            settings,
            request,
            explanation,
            collector: Collector::from_environment(),
        }
    }

    /// A refusal that report mode only counts is still a refusal.
    pub(super) fn is_accepted(&self) -> bool {
        self.explanation.decision.reason.is_none()
    }

    pub(super) fn json(&self) -> Value {
        let Explanation {
            decision,
            findings,
            headers,
            ..
        } = &self.explanation;
        let step = |finding: &Finding| {
            json!({
                "name": finding.check.name,
                "passed": finding.passed,
                "expected": finding.expected,
                "actual": finding.actual,
                "setting": self.setting(finding),
            })
        };
        let headers = headers
            .iter()
            .map(|(name, value)| (name.clone(), value.as_str().into()));
        json!({
            "accepted": self.is_accepted(),
            "reason": decision.reason.map(|reason| reason.label()),
            "status": self.status(),
            "outcome": decision.outcome.label(),
            "fix": self.fix(),
            "route": decision.route.name(),
            "header": self.request.sample.header,
            "claims": self.request.sample.claims,
            "steps": findings.iter().map(step).collect::<Value>(),
            "upstream_headers": headers.collect::<Map<_, _>>(),
            "request_id": self.request.kept_id(),
            "trace_id": self.request.ids.trace(),
            "collector": self.collector.iter().flatten().next().map(Collector::origin),
        })
    }

    pub(super) fn text(&self) -> String {
        let headers = self
            .explanation
            .headers
            .iter()
            .map(|(name, value)| format!("  {}", inert(&format!("{name}: {value}"))));
        // The relay adds this one, and in forward-auth there is none.
        let is_relayed = !self.explanation.headers.is_empty() && !self.settings.forward_auth;
        let id = self.request.kept_id().unwrap_or("(a new UUID)");
        let headers = headers.chain(is_relayed.then(|| format!("  {}: {id}", RequestIds::HEADER)));
        let sections = [
            ("Token", self.token()),
            ("Request", self.request()),
            ("Steps", self.steps()),
            ("Headers for the upstream", headers.collect()),
            ("Following it", self.trail()),
        ];
        let mut text = String::new();
        for (heading, lines) in sections.into_iter().filter(|(_, lines)| !lines.is_empty()) {
            text += &format!("{HEADING}{heading}{HEADING:#}\n{}\n\n", lines.join("\n"));
        }
        text += &self.verdict();
        if let Some(fix) = self.fix() {
            text += &format!(
                "\n{HEADING}Fix:{HEADING:#} {}",
                wrap(&inert(&fix), "Fix: ".len())
            );
        }
        text
    }

    fn status(&self) -> Option<u16> {
        match &self.explanation.decision.action {
            Action::Answer(answer) => Some(answer.status),
            _ => None,
        }
    }

    /// The position in `routes` of the route that decided.
    fn route(&self) -> Option<usize> {
        let name = self.explanation.decision.route.name();
        let mut matched = self.explanation.routes.iter().flatten().copied();
        matched.find(|index| {
            self.settings
                .routes
                .get(*index)
                .is_some_and(|route| route.name == name)
        })
    }

    /// The setting that governs a check, with the positions of this route and this issuer.
    fn setting(&self, finding: &Finding) -> Option<String> {
        let setting = match finding.check.setting {
            "" => return None,
            "clock_skew" if self.request.is_assertion => {
                "routes[].assertions.clock_skew".to_owned()
            }
            "clock_skew" => "issuers[].clock_skew".to_owned(),
            name if name.starts_with("assertions.") => format!("routes[].{name}"),
            name if name.starts_with("issuers[].") && self.request.is_assertion => {
                "routes[].assertions".to_owned()
            }
            name => name.to_owned(),
        };
        let only = (self.settings.issuers.len() == 1).then_some(0);
        let issuer = self
            .request
            .sample
            .issuer_in(self.settings)
            .map(|(index, _)| index)
            .or(only);
        let (list, rest) = setting.split_once("[]").unwrap_or_default();
        Some(match (list, self.route(), issuer) {
            ("routes", Some(index), _) | ("issuers", _, Some(index)) => {
                format!("{list}[{index}]{rest}")
            }
            _ => setting,
        })
    }

    fn fix(&self) -> Option<String> {
        let finding = self
            .explanation
            .findings
            .last()
            .filter(|finding| !finding.passed)?;
        let case = Case {
            settings: self.settings,
            token: &self.request.pasted.token,
            sample: self.request.sample,
            is_assertion: self.request.is_assertion,
            reason: self.explanation.decision.reason?,
            finding,
            setting: self.setting(finding).unwrap_or_default(),
            now: self.request.now,
        };
        Some(case.fix())
    }

    fn token(&self) -> Vec<String> {
        let sample = self.request.sample;
        if sample.header.is_null() {
            return vec![format!(
                "  {} bytes that are not a JWT",
                self.request.pasted.token.len()
            )];
        }
        let claims = sample
            .claims
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| {
                let date = value
                    .as_f64()
                    .filter(|_| DATE_CLAIMS.contains(&name.as_str()));
                let text = value
                    .as_str()
                    .map_or_else(|| value.to_string(), str::to_owned);
                (
                    inert(name),
                    date.map_or(text, |date| self.request.now.describe(date)),
                )
            });
        let rows: Vec<_> = [("(header)".to_owned(), sample.header.to_string())]
            .into_iter()
            .chain(claims)
            .collect();
        let width = rows
            .iter()
            .map(|(name, _)| name.len())
            .max()
            .unwrap_or(0)
            .min(MAX_NAME_WIDTH);
        rows.iter()
            .map(|(name, value)| format!("  {name:width$}  {}", inert(value)))
            .collect()
    }

    fn request(&self) -> Vec<String> {
        let describe = |index: &Option<usize>| match index
            .and_then(|index| Some((index, self.settings.routes.get(index)?)))
        {
            Some((index, route)) if route.name == route.path => {
                format!("routes[{index}], {}", route.path)
            }
            Some((index, route)) => format!("routes[{index}], {} ({})", route.name, route.path),
            None => "no route, so any valid token passes".to_owned(),
        };
        let start = format!("{} {}", self.request.method, self.request.target);
        let mut routes = self.explanation.routes.iter().map(describe);
        let first = routes
            .next()
            .map_or(start.clone(), |route| format!("{start} matches {route}"));
        let others = routes.map(|route| format!("some servers would read it as {route}"));
        [first]
            .into_iter()
            .chain(others)
            .map(|line| format!("  {}", inert(&line)))
            .collect()
    }

    /// How the request would be found again. Nothing, if it has only an id that atgate would make up.
    fn trail(&self) -> Vec<String> {
        let (ids, kept) = (&self.request.ids, self.request.kept_id());
        let id = match kept {
            Some(id) => Some(format!("{id}  {FAINT}(the client's){FAINT:#}")),
            None => (self.request.gave_id())
                .then(|| "a new UUID, since the client's is not one short, plain value".into()),
        };
        let spans = match &self.collector {
            Ok(collector) => collector.as_ref().map(|collector| {
                let origin = collector.origin();
                format!("sent to {origin}; the upstream's traceparent names atgate's")
            }),
            Err(cause) => Some(format!("off: {cause}")),
        };
        let trace = ids.trace().map(str::to_owned);
        let rows = [("request id", id), ("trace id", trace), ("spans", spans)].into_iter();
        rows.filter_map(|(name, value)| Some(format!("  {name:10}  {}", value?)))
            .collect()
    }

    fn steps(&self) -> Vec<String> {
        let findings = &self.explanation.findings;
        let width = findings
            .iter()
            .map(|finding| finding.check.name.len())
            .max()
            .unwrap_or(0);
        let line = |finding: &Finding| {
            let (name, expected, actual) = (
                finding.check.name,
                inert(&finding.expected),
                inert(&finding.actual),
            );
            if !finding.passed {
                let next = format!("\n        {:width$}  ", "");
                let setting = self
                    .setting(finding)
                    .map(|name| format!("{next}setting   {name}"))
                    .unwrap_or_default();
                return format!(
                    "  {BAD}FAIL{BAD:#}  {name:width$}  expected  {expected}{next}found     {actual}{setting}"
                );
            }
            // Some checks have no value to show, and only affirm what was expected.
            let detail = if expected == actual
                || matches!(actual.as_str(), "it is" | "all of them" | "an access token")
            {
                expected
            } else {
                format!("{actual}  {FAINT}(expected {expected}){FAINT:#}")
            };
            format!("  {GOOD}ok{GOOD:#}    {name:width$}  {detail}")
        };
        findings.iter().map(line).collect()
    }

    fn verdict(&self) -> String {
        let decision = &self.explanation.decision;
        match (decision.reason, self.status(), decision.outcome) {
            (Some(reason), Some(status), _) => format!(
                "{BAD}Refused:{BAD:#} {status} {}. {}",
                reason.label(),
                reason.description()
            ),
            (Some(reason), None, _) => {
                format!(
                    "{BAD}Refused:{BAD:#} {}, but report mode forwards the request with no \
                     identity.",
                    reason.label()
                )
            }
            (None, _, Outcome::Anonymous) => format!(
                "{GOOD}Accepted{GOOD:#} with no identity: the route is public, so the token was \
                 not checked."
            ),
            (None, _, Outcome::Answered) => {
                format!("{GOOD}Answered{GOOD:#} by atgate itself; the token was not checked.")
            }
            (None, ..) => format!("{GOOD}Accepted.{GOOD:#}"),
        }
    }
}

/// Breaks lines between words, but never inside backticks, so a setting can be copied whole.
fn wrap(text: &str, indent: usize) -> String {
    let mut quoted = false;
    let words = text.split(|c| {
        quoted ^= c == '`';
        c == ' ' && !quoted
    });
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in words {
        if !line.is_empty() && indent + line.len() + word.len() >= WIDTH {
            lines.push(std::mem::take(&mut line));
        }
        line += if line.is_empty() { "" } else { " " };
        line += word;
    }
    lines.push(line);
    lines.join(&format!("\n{:indent$}", ""))
}
