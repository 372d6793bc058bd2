//! Checks of conditions, which are compiled here so that a mistake is shown on its line.

use atgate_routes::Pattern;
use atgate_routes::condition::Condition;

use super::Report;
use crate::{ForwardAuthConvention, Route, Settings};

pub(super) fn check(settings: &Settings, report: &mut Report<'_>) {
    for (index, route) in settings.routes.iter().enumerate() {
        // A bad path has its own message.
        let Ok(pattern) = Pattern::parse(&route.path) else {
            continue;
        };
        for (place, text) in route.conditions.iter().enumerate() {
            let at = format!("routes[{index}].conditions[{place}]");
            match Condition::compile(text, &pattern) {
                Ok(condition) => {
                    can_run(&condition, route, &at, report);
                    if settings.forward_auth {
                        can_see(&condition, settings.forward_auth_convention, &at, report);
                    }
                }
                Err(error) => report.add(
                    &at,
                    error.to_string(),
                    "write it like claims.level >= 2 && request.method == \"GET\"",
                ),
            }
        }
    }
}

/// A subrequest does not tell the truth about everything.
fn can_see(
    condition: &Condition,
    convention: ForwardAuthConvention,
    at: &str,
    report: &mut Report<'_>,
) {
    if convention == ForwardAuthConvention::XOriginal && condition.reads_host() {
        super::routes::forgeable_host(at, report);
    }
    for name in ["content-length", "transfer-encoding"] {
        if condition.reads_header(name) {
            report.add(
                at,
                format!("in forward-auth, `{name}` is the subrequest's and not the client's"),
                "limit bodies in the proxy that asks",
            );
        }
    }
}

fn can_run(condition: &Condition, route: &Route, at: &str, report: &mut Report<'_>) {
    let kind = match route {
        Route { deny: true, .. } => "deny",
        Route {
            assertions: Some(_),
            ..
        } if condition.reads_token() => "assertions",
        Route { public: true, .. } if condition.reads_token() => "public",
        _ => return,
    };
    report.add(
        at,
        format!("a route with `{kind}` reads no access token, so this condition would never run"),
        format!("remove `{kind}` or the condition"),
    );
}
