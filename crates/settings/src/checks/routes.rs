//! Checks of the routes. A rule that is silently void leaves its paths open to any valid token.

use std::collections::HashSet;
use std::path::PathBuf;

use atgate_routes::{Pattern, PatternError, Selector};

use super::Report;
use super::headers::is_token;
use crate::yaml::{Node, Value};
use crate::{Assertions, ClaimValue, Issuer, Route, Settings, suggest};

impl Route {
    /// Which requests the route covers.
    pub fn selector(&self) -> Result<Selector, PatternError> {
        let pattern = Pattern::parse(&self.path)?;
        Ok(Selector {
            pattern,
            methods: self.methods.clone(),
            hosts: self.hosts.clone(),
        })
    }

    /// The name of the first setting that asks something of a token.
    pub(crate) fn first_rule(&self) -> Option<&'static str> {
        let rules = [
            ("scopes", !self.scopes.is_empty()),
            ("any_scope", !self.any_scope.is_empty()),
            ("roles", !self.roles.is_empty()),
            ("groups", !self.groups.is_empty()),
            ("entitlements", !self.entitlements.is_empty()),
            ("clients", !self.clients.is_empty()),
            ("issuers", !self.issuers.is_empty()),
            ("amr", !self.amr.is_empty()),
            ("claims", !self.claims.is_empty()),
            ("acr", !self.acr.is_empty()),
            ("max_auth_age", self.max_auth_age.is_some()),
            ("sender_constrained", self.sender_constrained),
        ];
        rules
            .into_iter()
            .find_map(|(name, set)| set.then_some(name))
    }
}

pub(super) fn forgeable_host(at: &str, report: &mut Report<'_>) {
    report.add(
        at,
        "under `x-original` a client can name another host than the one that serves it",
        "use the `x-forwarded` convention, or one atgate for each host",
    );
}

pub(super) fn check(settings: &Settings, report: &mut Report<'_>) {
    let node = report.root.follow("routes").1;
    if node.is_some_and(|node| matches!(node.value, Value::Null)) {
        report.add(
            "routes",
            "the setting has no value",
            "list the routes, or write `routes: []` to admit any valid token everywhere",
        );
    }
    let convention = settings
        .forward_auth
        .then_some(settings.forward_auth_convention);
    for (index, route) in settings.routes.iter().enumerate() {
        let at = format!("routes[{index}]");
        if convention == Some(crate::ForwardAuthConvention::XOriginal) && !route.hosts.is_empty() {
            forgeable_host(&format!("{at}.hosts"), report);
        }
        if let (_, Some(node)) = report.root.follow(&at) {
            nothing_left_blank(node, &at, report);
        }
        selector(route, &at, report);
        kind(route, &at, report);
        if route.bad_token == crate::BadToken::Ignore && !route.optional {
            report.add(
                &format!("{at}.bad_token"),
                "only an optional route can do without a token",
                "add `optional: true`, or remove this",
            );
        }
        rules(route, &settings.issuers, &at, report);
        if let Some(endpoint) = &route.assertions {
            assertions(endpoint, &format!("{at}.assertions"), report);
        }
    }
}

/// A template that renders to nothing must not lift a rule.
fn nothing_left_blank(node: &Node, at: &str, report: &mut Report<'_>) {
    for entry in node.entries() {
        let setting = format!("{at}.{}", entry.name);
        let harmless = at.contains(".assertions")
            && matches!(
                entry.name.as_str(),
                "grant_issuers" | "clients" | "jwks_uri" | "jwks_file" | "secret_file" | "ca_file"
            );
        let message = match &entry.node.value {
            Value::Null => "the setting has no value",
            Value::List(items) if items.is_empty() => "an empty list could mean everyone or no one",
            Value::Map(entries) if entries.is_empty() => "the setting is empty",
            Value::List(items) => {
                for (index, item) in items.iter().enumerate() {
                    nothing_left_blank(item, &format!("{setting}[{index}]"), report);
                }
                continue;
            }
            _ => {
                nothing_left_blank(&entry.node, &setting, report);
                continue;
            }
        };
        if !harmless {
            report.add(
                &setting,
                message,
                "give it a value or remove it; `deny: true` shuts a route",
            );
        }
    }
}

fn selector(route: &Route, at: &str, report: &mut Report<'_>) {
    let setting = format!("{at}.path");
    report.required(
        &setting,
        &route.path,
        "a pattern such as /orders/**, or /** for every path",
    );
    report.exact(&setting, &route.path);
    match Pattern::parse(&route.path) {
        Ok(pattern) => parameters(route, &pattern, at, report),
        Err(_) if route.path.is_empty() => {}
        Err(error) => report.add(
            &setting,
            error.to_string(),
            "write it like /orders/{id}/items/**",
        ),
    }
    for (index, method) in route.methods.iter().enumerate() {
        if !is_token(method)
            || method.contains('|')
            || matches!(method.as_str(), "*" | "ANY" | "ALL")
        {
            let fix = "write a list like [GET, POST], or remove `methods` to cover them all";
            report.add(
                &format!("{at}.methods[{index}]"),
                format!("`{method}` is not a method"),
                fix,
            );
        }
    }
    for (index, host) in route.hosts.iter().enumerate() {
        if !atgate_routes::is_host_pattern(host) {
            let fix = "write it like api.example.com or *.example.com, with no scheme or path";
            report.add(
                &format!("{at}.hosts[{index}]"),
                format!("`{host}` is not a host"),
                fix,
            );
        }
    }
}

fn parameters(route: &Route, pattern: &Pattern, at: &str, report: &mut Report<'_>) {
    for rule in &route.claims {
        let setting = format!("{at}.claims.{}", rule.name);
        report.claim(&setting, &rule.name);
        for value in &rule.values {
            if let ClaimValue::Parameter(name) = value
                && pattern.parameter(name).is_none()
            {
                let message = format!("the path {} has no parameter {{{name}}}", route.path);
                report.add(&setting, message, "use the same name in the path and here");
            }
        }
    }
}

fn kind(route: &Route, at: &str, report: &mut Report<'_>) {
    let kinds = [
        ("public", route.public),
        ("deny", route.deny),
        ("assertions", route.assertions.is_some()),
        ("optional", route.optional),
    ];
    let mut chosen = kinds
        .into_iter()
        .filter_map(|(name, set)| set.then_some(name));
    match (chosen.next(), chosen.next(), route.first_rule()) {
        (Some(first), Some(second), _) => report.add(
            &format!("{at}.{second}"),
            format!("a route cannot have both `{first}` and `{second}`"),
            "remove one of the two",
        ),
        (Some(kind), None, Some(rule)) if kind != "optional" => report.add(
            &format!("{at}.{rule}"),
            format!("a route with `{kind}` reads no access token, so this rule would never run"),
            format!("remove `{kind}` or `{rule}`"),
        ),
        _ => {}
    }
}

fn rules(route: &Route, trusted: &[Issuer], at: &str, report: &mut Report<'_>) {
    for (name, values) in [
        ("scopes", &route.scopes),
        ("any_scope", &route.any_scope),
        ("acr", &route.acr),
    ] {
        words(values, &format!("{at}.{name}"), report);
    }
    for (index, issuer) in route.issuers.iter().enumerate() {
        if !(trusted.iter()).any(|entry| entry.issuer == *issuer || entry.issues(issuer)) {
            let known: Vec<_> = trusted.iter().flat_map(Issuer::identifiers).collect();
            let known: Vec<_> = known.iter().map(String::as_str).collect();
            let message = format!("`{issuer}` is not among the top-level `issuers`");
            report.add(
                &format!("{at}.issuers[{index}]"),
                message,
                suggest::choice(issuer, &known),
            );
        }
    }
}

/// Values that travel in space-separated lists and in challenges (RFC 6749 §3.3).
fn words(values: &[String], at: &str, report: &mut Report<'_>) {
    for (index, value) in values.iter().enumerate() {
        if !value
            .bytes()
            .all(|b| b.is_ascii_graphic() && !b"\"\\".contains(&b))
        {
            let message = format!("`{value}` holds a space, a quote or a character outside ASCII");
            report.add(
                &format!("{at}[{index}]"),
                message,
                "write several values as a list, like [a, b]",
            );
        }
    }
}

fn assertions(endpoint: &Assertions, at: &str, report: &mut Report<'_>) {
    let audience = endpoint.audience.first().map_or("", String::as_str);
    report.required(
        &format!("{at}.audience"),
        audience,
        "the authorization server's issuer identifier",
    );
    if endpoint.grant_issuers.is_empty() && endpoint.clients.is_empty() {
        report.add(
            at,
            "nobody may sign an assertion",
            "add `grant_issuers`, `clients` or both",
        );
    }
    report.lasting(&format!("{at}.max_lifetime"), endpoint.max_lifetime);
    report.lasting(&format!("{at}.max_age"), endpoint.max_age);
    let grants = endpoint
        .grant_issuers
        .iter()
        .enumerate()
        .map(|(index, g)| Signer {
            at: format!("{at}.grant_issuers[{index}]"),
            name: ("issuer", &g.issuer),
            jwks_uri: g.jwks_uri.as_deref(),
            files: [&g.jwks_file, &g.secret_file],
            allow_http: g.allow_http,
        });
    let clients = endpoint
        .clients
        .iter()
        .enumerate()
        .map(|(index, c)| Signer {
            at: format!("{at}.clients[{index}]"),
            name: ("client_id", &c.client_id),
            jwks_uri: c.jwks_uri.as_deref(),
            files: [&c.jwks_file, &c.secret_file],
            allow_http: c.allow_http,
        });
    let mut seen = HashSet::new();
    for signer in grants.chain(clients) {
        let (field, name) = signer.name;
        let setting = format!("{}.{field}", signer.at);
        report.required(&setting, name, "the `iss` of its assertions");
        if !seen.insert(signer.name) {
            report.add(
                &setting,
                format!("duplicate signer `{name}`"),
                "merge the two entries",
            );
        }
        signer.check_keys(report);
    }
    for (index, grant) in endpoint.grant_issuers.iter().enumerate() {
        words(
            &grant.scopes,
            &format!("{at}.grant_issuers[{index}].scopes"),
            report,
        );
    }
}

/// What grant issuers and clients have in common.
struct Signer<'a> {
    at: String,
    name: (&'static str, &'a str),
    jwks_uri: Option<&'a str>,
    files: [&'a Option<PathBuf>; 2],
    allow_http: bool,
}

impl Signer<'_> {
    fn check_keys(&self, report: &mut Report<'_>) {
        let sources = self.jwks_uri.iter().count() + self.files.into_iter().flatten().count();
        if sources != 1 {
            let fix = "give exactly one of `jwks_file`, `jwks_uri` and `secret_file`";
            report.add(
                &self.at,
                format!("the signer has {sources} sources of keys"),
                fix,
            );
        }
        if let Some(uri) = self.jwks_uri {
            let fix = "write the key set's URL, or use `jwks_file`";
            report.fetched_url(&format!("{}.jwks_uri", self.at), uri, self.allow_http, fix);
        }
    }
}
