"""Conditions in CEL: what they see, and that doubt refuses."""

import pytest

from testkit import run_atgate

ROUTES = [
    {
        "path": "/t/{tenant}/deploys",
        "conditions": [
            "claims.level >= 2 && params.tenant == claims.tenant",
            'claims.tenant == request.headers["x-tenant"]',
        ],
    },
    {"path": "/query", "conditions": "request.query.owner == claims.sub"},
    {"path": "/number", "conditions": "claims.level"},
    {"path": "/nested", "conditions": "'admin' in claims.realm.roles && claims['/a~b'] == 1"},
    {"path": "/forged", "conditions": "request.headers['x-auth-subject'] == 'root'"},
    {
        "path": "/files/**",
        "conditions": "!request.path.startsWith('/files/private') && request.method != 'DELETE'",
    },
    {
        "path": "/office",
        "public": True,
        "conditions": "cidr('192.0.2.0/24').containsIP(request.client_address)",
    },
    {"path": "/maybe", "optional": True, "conditions": ["claims.level >= 2", "!has(request.query.debug)"]},
    {"path": "/wiki", "optional": True, "conditions": "request.method == 'GET' || 'write' in scopes"},
    {"path": "/reports/**", "conditions": "!request.path.endsWith('.csv')"},
    {"path": "/trial", "mode": "report", "conditions": "claims.level >= 9"},
]
TENANT = [("X-Tenant", "a")]


@pytest.fixture(scope="module")
def site(module_lab):
    return module_lab.site(routes=ROUTES)


@pytest.fixture(scope="module")
def token(site):
    return site.issuer.token(level=2, tenant="a", sub="alice")


def test_all_conditions_must_hold_on_every_request_of_a_cached_token(site, token):
    site.admits(token, "/t/a/deploys", headers=TENANT)
    site.refuses("claim_mismatch", token, "/t/b/deploys", headers=TENANT)
    site.refuses("claim_mismatch", token, "/t/a/deploys", headers={"X-Tenant": "b"})
    site.refuses("claim_mismatch", token, "/t/a/deploys")
    site.refuses("token_missing", None, "/t/a/deploys", headers=TENANT)


@pytest.mark.parametrize("claims", [{"level": 1}, {"level": "2"}, {"level": None}, {"level": [2]}, {}])
def test_a_false_result_an_error_or_a_missing_claim_refuses(site, claims):
    site.refuses("claim_mismatch", site.issuer.token(tenant="a", **claims), "/t/a/deploys", headers=TENANT)


def test_a_result_that_is_not_a_boolean_refuses(site, token):
    site.refuses("claim_mismatch", token, "/number")


def test_claims_keep_their_structure_and_their_literal_names(site):
    site.admits(site.issuer.token(realm={"roles": ["admin"]}, **{"/a~b": 1}), "/nested")


@pytest.mark.parametrize(
    "headers",
    [
        [*TENANT, ("x-tenant", "b")],
        [*TENANT, ("X_Tenant", "b")],
        [("X.Tenant", "a")],
        [*TENANT, ("Connection", "keep-alive, X-Tenant")],
    ],
)
def test_a_header_that_the_upstream_could_read_differently_refuses(site, token, headers):
    site.refuses("claim_mismatch", token, "/t/a/deploys", headers=headers)


def test_a_header_that_atgate_replaces_is_not_taken_from_the_client(site, token):
    site.refuses("claim_mismatch", token, "/forged", headers={"X-Auth-Subject": "root"})


def test_a_parameter_that_the_upstream_could_read_differently_refuses(site, token):
    site.admits(token, "/query?page=2&owner=alice")
    for query in ("owner=alice&owner=bob", "owner=alice&Owner=bob", "owner=alice&owner[]=bob", "owner=bob"):
        site.refuses("claim_mismatch", token, f"/query?{query}")


def test_conditions_hold_under_every_reading(site, token):
    site.admits(token, "/files/Report%201")
    for target in ("/files/%70rivate", "/files//private", "/FILES/Private/a", "/files/a?_method=delete"):
        site.refuses("claim_mismatch", token, target)
    for target in ("/t/b/DEPLOYS", "/t/b/deploys/", "/%74/b/deploys", "/t/a;b/deploys"):
        site.refuses("claim_mismatch", token, target, headers=TENANT)


def test_the_client_address_is_the_last_that_a_trusted_proxy_vouches_for(lab, site):
    site.refuses("claim_mismatch", None, "/office", headers={"X-Forwarded-For": "192.0.2.1"})
    behind = lab.site(routes=ROUTES, trusted_proxies=["127.0.0.1", "10.0.0.0/8"])
    for chain in ("192.0.2.1", "198.51.100.1, 192.0.2.1:4711, 10.0.0.1"):
        behind.admits(None, "/office", headers={"X-Forwarded-For": chain})
    for chain in ("192.0.2.1, 198.51.100.1", "192.0.2.1, unknown"):
        behind.refuses("claim_mismatch", None, "/office", headers={"X-Forwarded-For": chain})


def test_without_a_token_an_optional_route_skips_only_conditions_on_the_token(site):
    site.admits(None, "/maybe")
    site.refuses("claim_mismatch", None, "/maybe?debug")
    site.refuses("claim_mismatch", site.issuer.token(level=1), "/maybe")


def test_an_optional_route_keeps_closed_what_its_condition_gives_only_to_a_token(site):
    site.admits(None, "/wiki")
    site.refuses("claim_mismatch", None, "/wiki", method="DELETE")
    site.admits(site.issuer.token(scope="write"), "/wiki", method="DELETE")


def test_a_condition_that_refuses_a_path_refuses_its_lenient_spellings(site, token):
    site.admits(token, "/reports/A.pdf/")
    for target in ("/reports/a.csv", "/reports/a.CSV", "/reports/a.csv/", "/reports/a.csv%20"):
        site.refuses("claim_mismatch", token, target)
    done = run_atgate("explain", "--config", site.atgate.config, "--path", "/reports/a.CSV", token)
    assert "ignores letter case" in done.stdout


@pytest.mark.parametrize("rule", [{"conditions": "params.b == claims.sub"}, {"claims": {"sub": "{b}"}}])
def test_a_parameter_from_where_credentials_travel_is_not_logged(lab, rule):
    site = lab.site(routes=[{"path": "/{a}/{b}", **rule}])
    token = site.issuer.token(sub="x")
    site.refuses("claim_mismatch", token, "/a/x;jsessionid=s3cret")
    site.refuses("claim_mismatch", token, "/a/x", headers={"Destination": "/a?key=/s3cret"})
    site.refuses("claim_mismatch", token, "/a/shown")
    site.atgate.wait_for_log("shown")
    assert "s3cret" not in site.atgate.output()


@pytest.mark.parametrize(
    ("convention", "condition", "words"),
    [
        ("x-original", "request.host != 'a'", "another host"),
        ("x-forwarded", "int(request.headers['content-length']) < 10", "the subrequest's"),
    ],
)
def test_what_a_subrequest_misstates_cannot_be_read(lab, convention, condition, words):
    settings = {
        "forward_auth": True,
        "forward_auth_convention": convention,
        "trusted_proxies": ["127.0.0.1"],
        "audience": "a",
        "issuers": [{"issuer": "https://as.example.com"}],
        "routes": [{"path": "/**", "conditions": condition}],
    }
    done = run_atgate("check", "--config", lab.file("a.yaml", settings))
    assert done.returncode == 2
    assert words in done.stderr


def test_report_mode_forwards_with_no_identity(site, token):
    assert "X-Auth-Subject" not in site.admits(token, "/trial").headers
    assert site.atgate.metric("atgate_requests_total", route="/trial", outcome="reported") == 1


def test_a_reported_refusal_hides_no_claim_from_the_condition_of_another_reading(lab):
    trial = {"path": "/trial", "mode": "report", "scopes": "more"}
    site = lab.site(routes=[trial, {"path": "/**", "conditions": "!has(claims.banned)"}])
    site.refuses("claim_mismatch", site.issuer.token(banned=True), "/TRIAL")


def test_a_reload_shows_a_new_condition_the_claims_of_a_cached_token(lab):
    site = lab.site()
    token = site.issuer.token(team="red")
    site.admits(token)
    site.atgate.reload(routes=[{"path": "/**", "conditions": "claims.team == request.headers['x-key']"}])
    site.admits(token, headers={"X-Key": "red"})
    site.refuses("claim_mismatch", token, headers={"X-Key": "s3cret"})
    assert "claims.team" in site.atgate.wait_for_log("claim_mismatch")
    assert "s3cret" not in site.atgate.output()


def test_explain_shows_the_condition_that_failed_and_its_values(site, token):
    request = ["--path", "/t/a/deploys", "--header", "X-Tenant: b", token]
    done = run_atgate("explain", "--config", site.atgate.config, *request)
    assert done.returncode == 1
    for words in (ROUTES[0]["conditions"][1], 'claims.tenant = "a"', 'request.headers.x-tenant = "b"'):
        assert words in done.stdout


def test_explain_takes_the_clients_address(site, token):
    command = ["explain", "--config", site.atgate.config, "--path", "/office", token]
    ends = [run_atgate(*command, "--client-address", ip).returncode for ip in ("192.0.2.9", "10.0.0.1")]
    assert ends == [0, 1]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("conditions:\n      - claims.a in [1, 2]\n      - claims.level >=", ":8"),
        ("conditions: params.team in ['a', 'b']", "no parameter {team}"),
        ("conditions: []", "empty list"),
        ("public: true\n    conditions: claims.a == 1", "would never run"),
    ],
)
def test_a_mistake_is_shown_at_load(lab, lines, words):
    start = "upstream: http://127.0.0.1:1\naudience: a\nissuers: [issuer: 'https://as.example.com']\n"
    done = run_atgate("check", "--config", lab.file("a.yaml", f"{start}routes:\n  - path: /a\n    {lines}\n"))
    assert done.returncode == 2
    assert words in done.stderr
