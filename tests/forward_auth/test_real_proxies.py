"""One table of cases on real nginx, Envoy, Traefik and Caddy, with the manual's own settings."""

import base64
import hashlib
import re
from urllib.parse import urlsplit

import pytest
import yaml

from testkit import Client, b64, wait_until
from testkit.dpop import PUBLIC_URL, bound_to, presenting
from testkit.fronts import FRONTS, PAGE, start_front
from testkit.manual import examples
from testkit.rejections import challenge

IDENTITY = ["X-Auth-Subject", "X-Auth-Client-Id", "X-Auth-Issuer", "X-Auth-Scope", "X-Auth-Evidence"]
LOOK_ALIKES = [
    "X_Auth_Subject",
    "X.Auth.Client.Id",
    "x-auth_scope",
    "X_Forwarded_Host",
    "X-Forwarded_Prefix",
    "Client_Cert",
]
APP = "https://app.example.com"
PREFLIGHT = {"Origin": APP, "Access-Control-Request-Method": "DELETE"}
MORE_ROUTES = [
    {"path": "/public/**", "public": True},
    {"path": "/limited", "rate_limit": {"requests": 1, "per": "1h"}},
    {"path": "/tenant", "public": True, "conditions": "request.headers['x-tenant'] != 'root'"},
    {"path": "/panel", "hosts": "admin.example.com", "deny": True},
]
API_KEY = "the-api-key"


class Front:
    """A proxy in front of an API, and the atgate that it asks."""

    def __init__(self, lab, name, trusts_peer=False):
        self.name, self.issuer, self.api = name, lab.issuer(), lab.upstream()
        settings = yaml.safe_load(examples(PAGE, "yaml")[0])
        settings |= {
            "listen": "127.0.0.1:0",
            "issuers": [{"issuer": self.issuer.name}],
            "routes": settings["routes"] + MORE_ROUTES,
            "forward_auth_convention": "envoy" if name == "envoy" else "x-forwarded",
            # The default, so that the recipe alone must stop a forged certificate.
            "client_certificate_header": "client-cert",
            "log": {"access": True},
            "cors": {"origins": [APP]},
            "dpop": {"nonce_secret_file": lab.file("nonce.secret", "n" * 32)},
            "forward": {"headers": {"X-Api-Key": API_KEY}},
        }
        self.atgate = lab.atgate(settings)
        port = start_front(lab, name, self.atgate.port, self.api.port, trusts_peer=trusts_peer)
        self.client = Client(f"http://127.0.0.1:{port}")

    def arrivals(self, method, target, **options):
        """What the API saw of a request that may pass or be refused."""
        response = self.client.request(method, target, **options)
        copies = self.api.copies_of(response)
        assert response.status in ([200] if copies else [400, 401, 403]), response
        return copies

    def admits(self, method, target, **options):
        return self.api.saw(self.client.request(method, target, **options))

    def refuses(self, status, method, target, **options):
        response = self.client.request(method, target, **options)
        assert response.status == status, response
        assert not self.api.copies_of(response)
        return response


# The nginx recipe overwrites a balancer's headers whatever else is set.
@pytest.fixture(scope="module", params=[*FRONTS, "envoy-balanced", "traefik-balanced", "caddy-balanced"])
def front(request, module_lab):
    name, _, balanced = request.param.partition("-")
    return Front(module_lab, name, bool(balanced))


def test_an_accepted_request_arrives_whole_with_its_identity_and_no_token(front):
    token = front.issuer.token(sub="alice", scope="orders:write")
    forged = dict.fromkeys(IDENTITY, "forged")
    seen = front.admits("POST", "/orders/a%2Fb?x=1", token=token, body=b"order" * 1000, headers=forged)
    assert (seen.method, seen.target, seen.body) == ("POST", "/orders/a%2Fb?x=1", b"order" * 1000)
    identity = [seen.headers.get(name) for name in IDENTITY]
    assert identity == ["alice", "app-1", front.issuer.name, "orders:write", None]
    assert token not in repr(seen)


def test_one_request_id_leads_from_the_api_or_a_rejection_to_the_log(front):
    passed = front.admits("GET", "/public/traced").headers
    refused = front.refuses(401, "PUT", "/orders/traced?x=1").headers
    for headers, request in [(passed, ["GET", "/public/traced"]), (refused, ["PUT", "/orders/traced"])]:
        [request_id] = headers.all("X-Request-Id")
        wait_until(lambda id=request_id: front.atgate.logs(message="request", request_id=id), "the line")
        [line] = front.atgate.logs(message="request", request_id=request_id)
        assert [line["method"], line["path"]] == request


def test_a_condition_sees_no_repeated_header_as_one(front):
    front.admits("GET", "/tenant", headers={"X-Tenant": "a"})
    front.refuses(403, "GET", "/tenant", headers=[("X-Tenant", "root"), ("X-Tenant", "a")])


def test_a_public_route_gets_no_identity_not_even_a_forged_one(front):
    seen = front.admits("GET", "/health", headers=dict.fromkeys(IDENTITY, "forged"))
    assert [name for name in IDENTITY if name in seen.headers] == []


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_a_look_alike_never_reaches_the_api(front, name):
    for target, token in [("/health", None), ("/orders/1", front.issuer.token())]:
        assert "forged" not in repr(front.arrivals("GET", target, token=token, headers={name: "forged"}))


@pytest.mark.parametrize(
    "values", [["X-Auth-Subject"], ["keep-alive, x-auth-subject"], ["keep-alive", "X-Auth-Subject"]]
)
def test_connection_cannot_remove_the_identity(front, values):
    headers = [("Connection", value) for value in values]
    for seen in front.arrivals("GET", "/orders/1", token=front.issuer.token(), headers=headers):
        assert seen.headers.get("X-Auth-Subject") == "user-1"
    front.admits("GET", "/health", headers={"Connection": "keep-alive"})


def test_connection_cannot_hide_a_header_from_atgate_alone(front):
    headers = {"Connection": "X-Original-URL", "X-Original-URL": "/orders/1"}
    assert "/orders/1" not in repr(front.arrivals("GET", "/health", headers=headers))


def test_a_clients_own_certificate_header_binds_nothing(front, module_lab):
    owner = module_lab.ca.issue("owner.example.com")
    stolen = front.issuer.token(cnf={"x5t#S256": b64(hashlib.sha256(owner.der).digest())})
    claimed = {"Client-Cert": f":{base64.b64encode(owner.der).decode()}:"}
    front.refuses(401, "GET", "/orders/1", token=stolen, headers=claimed)
    assert "Client-Cert" not in front.admits("GET", "/health", headers=claimed).headers


def test_rejections_reach_the_client_with_their_challenge_and_cors_headers(front):
    for status, token, error in [
        (401, None, "Bearer"),
        (401, front.issuer.token(exp=1), 'error="invalid_token"'),
        (403, front.issuer.token(), 'error="insufficient_scope"'),
    ]:
        response = front.refuses(status, "DELETE", "/orders/1", token=token, headers={"Origin": APP})
        assert error in response.headers["WWW-Authenticate"]
        assert response.headers["Access-Control-Allow-Origin"] == APP
        assert response.headers["Access-Control-Allow-Credentials"] == "true"
        assert "DPoP-Nonce" in response.headers["Access-Control-Expose-Headers"]


def test_a_rate_limit_reaches_the_client_as_429(front):
    front.admits("GET", "/limited", token=front.issuer.token())
    response = front.refuses(429, "GET", "/limited", token=front.issuer.token())
    assert int(response.headers["Retry-After"]) > 0


def test_a_dpop_client_gets_its_nonce_and_the_api_gets_no_proof(front):
    token, url = front.issuer.token(cnf=bound_to()), f"{PUBLIC_URL}/orders/1"
    nonce = front.refuses(401, "GET", "/orders/1", headers=presenting(token, htu=url)).headers["DPoP-Nonce"]
    seen = front.admits("GET", "/orders/1", headers=presenting(token, htu=url, nonce=nonce))
    assert ("Authorization" in seen.headers, "DPoP" in seen.headers) == (False, False)


def test_the_metadata_url_in_the_challenge_is_served(front):
    url = re.search(r'resource_metadata="(.*?)"', challenge(front.refuses(401, "GET", "/orders/1")))[1]
    response = front.client.get(urlsplit(url).path)
    assert (response.status, response.headers["Content-Type"]) == (200, "application/json")
    assert response.json()["authorization_servers"] == [front.issuer.name]
    assert not front.api.copies_of(response)


@pytest.mark.parametrize("suffix", ["", "/other"])
def test_the_metadata_url_is_no_way_to_atgates_approval(front, suffix):
    subrequest = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/orders/1"}
    target = f"/.well-known/oauth-protected-resource{suffix}"
    assert API_KEY not in repr(front.client.get(target, token=front.issuer.token(), headers=subrequest))


def test_the_original_method_and_target_are_judged(front):
    reader = front.issuer.token()
    front.admits("GET", "/orders/1", token=reader)
    for target in ["/orders/1", "//orders/1", "/%6Frders/1"]:
        front.refuses(403, "DELETE", target, token=reader)
    assert front.arrivals("GET", "/health/%2e%2e/orders/1") == []


def test_a_clients_own_forwarded_headers_change_nothing(front):
    misleading = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/health"}
    front.refuses(401, "DELETE", "/orders/1", headers=misleading)
    front.refuses(403, "DELETE", "/orders/1", token=front.issuer.token(), headers=misleading)
    assert "/orders" not in repr(front.arrivals("GET", "/health", headers={"X-Forwarded-Uri": "/orders/1"}))


def test_the_api_is_told_no_host_but_the_one_that_was_judged(front):
    token, admin, other = front.issuer.token(), "admin.example.com", "api.example.com"
    front.admits("GET", "/panel", token=token, headers={"Host": other})
    front.refuses(403, "GET", "/panel", token=token, headers={"Host": admin, "X-Forwarded-Host": other})
    for claim in [{"X-Forwarded-Host": admin}, {"Forwarded": f"host={admin}"}, {"X-Host": admin}]:
        assert admin not in repr(
            front.arrivals("GET", "/panel", token=token, headers={"Host": other} | claim)
        )


@pytest.mark.parametrize(
    ("method", "target", "name", "value"),
    [
        ("GET", "/health", "X-Rewrite-URL", "/orders/1"),
        ("GET", "/public/orders/1", "SCRIPT_NAME", "/public"),
        ("GET", "/public/orders/1", "X-Script-Name", "/public"),
        ("GET", "/public/orders/1", "X-Forwarded-Prefix", "/public"),
        ("MOVE", "/public/a", "Destination", "/orders/1"),
    ],
)
def test_a_header_that_moves_the_request_is_judged_or_removed(front, method, target, name, value):
    for seen in front.arrivals(method, target, headers={name: value}):
        assert name not in seen.headers


def test_a_method_override_is_judged(front):
    override = {"X-HTTP-Method-Override": "DELETE"}
    front.refuses(403, "GET", "/orders/1", token=front.issuer.token(), headers=override)


def test_a_preflight_passes_with_no_token_only_without_a_body(front):
    front.admits("OPTIONS", "/orders/1", headers=PREFLIGHT)
    front.admits("OPTIONS", "/orders/1", headers=PREFLIGHT, body=b"")
    chunked = {"Transfer-Encoding": "chunked"}
    for headers, body in [({}, b"x"), ({}, b"GET /orders/1"), (chunked, b"1\r\nx\r\n0\r\n\r\n")]:
        assert front.arrivals("OPTIONS", "/orders/1", headers=PREFLIGHT | headers, body=body) == []


@pytest.mark.parametrize("name", FRONTS)
def test_with_atgate_down_nothing_passes(lab, name):
    front = Front(lab, name)
    front.atgate.stop()
    status = {"traefik": 500, "caddy": 502}.get(name, 503)
    front.refuses(status, "GET", "/orders/1", token=front.issuer.token())
