//! The request that carries the token to the gate.

use atgate_gate::{Action, Explanation, Now, Peer, Policy, Request, RequestIds};
use atgate_oauth::form::{JWT_CLIENT, JWT_GRANT};
use atgate_settings::{Route, Settings};
use httparse::Header;
use url::form_urlencoded;

use super::Args;
use crate::failure::Failure;
use crate::key_file;
use crate::sample::{Pasted, Sample};

pub(super) struct SampleRequest<'a> {
    pub(super) pasted: &'a Pasted,
    pub(super) sample: &'a Sample,
    pub(super) method: String,
    pub(super) target: String,
    pub(super) now: Now,
    /// Whether the route turned out to be a token endpoint.
    pub(super) is_assertion: bool,
    /// As the proxy would choose them.
    pub(super) ids: RequestIds,
    host: String,
    headers: Vec<Header<'a>>,
    peer: Peer,
    scope: Option<&'a str>,
}

impl<'a> SampleRequest<'a> {
    pub(super) fn new(
        args: &'a Args,
        settings: &Settings,
        pasted: &'a Pasted,
        sample: &'a Sample,
    ) -> Result<Self, Failure> {
        let (origin, path) = split_url(args.path.as_deref().unwrap_or_default());
        let endpoint = assertion_route(settings, sample, path);
        let (scheme, host) = origin
            .or_else(|| split_url(settings.public_url.as_deref()?).0)
            .unzip();
        let route_host = endpoint
            .and_then(|route| route.hosts.first())
            .map(|host| host.replace('*', "any"));
        let route_method =
            endpoint.map(|route| route.methods.first().map_or("POST", String::as_str));
        let headers = args.header.iter().map(|line| {
            let (name, value) = line
                .split_once(':')
                .ok_or_else(|| Failure::usage("write --header as 'Name: value'"))?;
            Ok(Header {
                name: name.trim(),
                value: value.trim().as_bytes(),
            })
        });
        let headers: Vec<_> = headers.collect::<Result<_, Failure>>()?;
        let certificate = args.client_certificate.as_ref().map(|file| {
            key_file::read(file, |pem| {
                atgate_crypto::certificate_thumbprint(pem.as_bytes())
                    .ok_or("expected a PEM certificate")
            })
        });
        Ok(Self {
            pasted,
            sample,
            method: args
                .method
                .as_deref()
                .or(route_method)
                .unwrap_or("GET")
                .to_ascii_uppercase(),
            target: match (path, endpoint) {
                ("", Some(route)) => route
                    .path
                    .replace("/**", "/")
                    .replace(['{', '}'], "")
                    .replace('*', "any"),
                ("", None) => "/".to_owned(),
                (path, _) => path.to_owned(),
            },
            now: Now::read(),
            is_assertion: false,
            host: args
                .host
                .as_deref()
                .or(host)
                .or(route_host.as_deref())
                .unwrap_or("localhost")
                .to_owned(),
            ids: RequestIds::of(&headers),
            headers,
            // An address reserved for documentation, which stands for any client.
            peer: Peer::new(
                args.client_address.or(Some([192, 0, 2, 1].into())),
                scheme == Some("https"),
                certificate.transpose()?,
            ),
            scope: args.scope.as_deref(),
        })
    }

    pub(super) fn gave_id(&self) -> bool {
        (self.headers.iter()).any(|given| RequestIds::is_header(given.name))
    }

    /// The request's id, if it is the one that the client gave.
    pub(super) fn kept_id(&self) -> Option<&str> {
        let id = self.ids.header();
        (self.headers.iter().any(|given| given.value == id.value)).then(|| self.ids.request())
    }

    /// Sends the token as an access token, and in a form if the route asks for one.
    pub(super) async fn run(&mut self, policy: &Policy) -> Explanation {
        let has_proof = self
            .headers
            .iter()
            .any(|header| header.name.eq_ignore_ascii_case("dpop"));
        let scheme = if self.pasted.dpop || has_proof {
            "DPoP"
        } else {
            "Bearer"
        };
        let credential = format!("{scheme} {}", self.pasted.token);
        let (sources, target) = (&policy.settings().token_sources, self.target.clone());
        let token = &self.pasted.token;
        let (name, value) = match (&sources.header, &sources.cookie, &sources.query) {
            _ if sources.authorization => ("Authorization", credential),
            (Some(header), ..) => (header.as_str(), credential),
            (_, Some(cookie), _) => ("Cookie", format!("{cookie}={token}")),
            (.., query) => {
                let mark = if self.target.contains('?') { '&' } else { '?' };
                let name = query.as_deref().unwrap_or_default();
                let token: String = form_urlencoded::byte_serialize(token.as_bytes()).collect();
                self.target += &format!("{mark}{name}={token}");
                ("Accept", "*/*".to_owned())
            }
        };
        let explanation = self.send(policy, (name, &value), None).await;
        // The report shows the target, and never the token.
        self.target = target;
        if !matches!(explanation.decision.action, Action::ReadForm) {
            return explanation;
        }
        self.is_assertion = true;
        let route = explanation.routes.iter().flatten().find_map(|index| {
            policy
                .settings()
                .routes
                .get(*index)
                .filter(|route| route.assertions.is_some())
        });
        let form = self.form(route);
        self.send(
            policy,
            ("Content-Type", "application/x-www-form-urlencoded"),
            Some(form.as_bytes()),
        )
        .await
    }

    fn form(&self, route: Option<&Route>) -> String {
        let (issuer, token) = (self.sample.text("iss"), self.pasted.token.as_str());
        let endpoint = route.and_then(|route| route.assertions.as_ref());
        let of_client = endpoint.is_some_and(|endpoint| {
            endpoint
                .clients
                .iter()
                .any(|c| Some(c.client_id.as_str()) == issuer)
        });
        let of_grantor = endpoint.is_some_and(|endpoint| {
            endpoint
                .grant_issuers
                .iter()
                .any(|g| Some(g.issuer.as_str()) == issuer)
        });
        // RFC 7523 §3, rule 2: a client asserts only itself.
        let is_client = if of_client == of_grantor {
            issuer == self.sample.text("sub")
        } else {
            of_client
        };
        let mut form = form_urlencoded::Serializer::new(String::new());
        if is_client {
            form.append_pair("grant_type", "client_credentials");
            form.extend_pairs([
                ("client_assertion_type", JWT_CLIENT),
                ("client_assertion", token),
            ]);
        } else {
            form.extend_pairs([("grant_type", JWT_GRANT), ("assertion", token)]);
        }
        form.extend_pairs(self.scope.map(|scope| ("scope", scope)))
            .finish()
    }

    async fn send(&self, policy: &Policy, own: (&str, &str), form: Option<&[u8]>) -> Explanation {
        let (name, value) = (own.0, own.1.as_bytes());
        let given = (self.headers.iter().copied()).filter(|it| !RequestIds::is_header(it.name));
        let added = [Header { name, value }, self.ids.header()];
        let headers: Vec<_> = given.chain(added).collect();
        let request = Request {
            method: &self.method,
            target: self.target.as_bytes(),
            host: Some(self.host.as_bytes()),
            headers: &headers,
            peer: &self.peer,
            form,
            now: self.now,
        };
        policy.explain(&request).await
    }
}

/// The scheme and host, if `text` is a URL, and the target. A URL parser would tidy the path, and
/// so hide what the gate must see.
fn split_url(text: &str) -> (Option<(&str, &str)>, &str) {
    match text.split_once("://") {
        Some((scheme @ ("http" | "https"), rest)) => {
            let (host, target) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            (Some((scheme, host)), target)
        }
        _ => (None, text),
    }
}

/// The token endpoint that has this path, or with no path, the one that knows the token's signer.
fn assertion_route<'s>(settings: &'s Settings, sample: &Sample, path: &str) -> Option<&'s Route> {
    let signer = sample.text("iss").unwrap_or_default();
    let is_access_token = settings
        .issuers
        .iter()
        .any(|issuer| issuer.issuer == signer);
    settings.routes.iter().find(|route| {
        let Some(endpoint) = &route.assertions else {
            return false;
        };
        let grantors = endpoint.grant_issuers.iter().map(|grantor| &grantor.issuer);
        let knows = grantors
            .chain(endpoint.clients.iter().map(|client| &client.client_id))
            .any(|name| name == signer);
        if path.is_empty() {
            (knows && !is_access_token) || settings.issuers.is_empty()
        } else {
            route.path == path
        }
    })
}
