"""Rate limits: exact counts by who is calling, in one replica or in Redis."""

import hashlib
import signal
from collections import Counter

import pytest

from testkit import in_parallel, run_atgate, wait_until
from testkit.redis import Redis
from testkit.token_endpoint import CLIENT_ID, CLIENT_SECRET, TOKEN, TokenEndpoint

FALLBACKS = "atgate_rate_limit_fallbacks_total"


def limit(requests, **more):
    return {"requests": requests, "per": "1h", **more}


def statuses(site, tokens, target="/", **options):
    return [site.call(token, target, **options).status for token in tokens]


def test_past_the_limit_comes_429_with_the_time_to_wait(lab):
    site = lab.site(rate_limit=limit(1))
    site.admits(site.issuer.token(client_id="a", sub="alice"))
    again = site.issuer.token(client_id="a", sub="bob")
    refused = site.refuses("rate_limited", again)
    assert 3400 < int(refused.headers["Retry-After"]) <= 3600
    assert "WWW-Authenticate" not in refused.headers
    assert site.call(again, headers={"Content-Type": "application/grpc"}).headers["grpc-status"] == "8"
    site.admits(site.issuer.token(client_id="b"))
    assert site.atgate.metric("atgate_rejections_total", reason="rate_limited") == 2


def test_a_new_period_admits_again(lab):
    site = lab.site(rate_limit={"requests": 1, "per": "300ms"})
    token = site.issuer.token()
    wait_until(lambda: site.call(token).headers.get("Retry-After") == "1", "a refusal")
    wait_until(lambda: site.call(token).status == 200, "a new period")


def test_the_count_is_exact_across_threads_and_spellings(lab):
    site = lab.site(threads=4, routes=[{"path": "/orders/**", "rate_limit": limit(40)}])
    token = site.issuer.token()
    targets = ["/orders", "/ORDERS/", "//orders/7", "/%6frders;x"] * 25
    assert Counter(in_parallel(lambda target: site.call(token, target).status, targets)) == {200: 40, 429: 60}
    site.admits(token, "/other")


def test_by_chooses_who_counts_together(lab):
    keys = {"/subject": "subject", "/claim": {"claim": "/org/id"}, "/address": "address"}
    site = lab.site(routes=[{"path": path, "rate_limit": limit(1, by=by)} for path, by in keys.items()])
    token = site.issuer.token
    assert statuses(site, [token(sub="a"), token(sub="b"), token(sub="a", client_id="x")], "/subject") == [
        200,
        200,
        429,
    ]
    by_claim = [
        token(org={"id": 1}),
        token(org={"id": 2}),
        token(org={"id": 1}, client_id="x"),
        token(),
        token(),
    ]
    assert statuses(site, by_claim, "/claim") == [200, 200, 429, 200, 429]
    assert statuses(site, [token(client_id="a"), token(client_id="b")], "/address") == [200, 429]


def test_issuers_have_separate_counts(lab):
    first, second = lab.issuer(), lab.issuer()
    site = lab.site(first, issuers=[{"issuer": first.name}, {"issuer": second.name}], rate_limit=limit(1))
    assert statuses(site, [first.token(), second.token(), first.token()]) == [200, 200, 429]


@pytest.mark.parametrize(("trusted", "expected"), [([], [200, 429, 429]), (["127.0.0.1"], [200, 200, 429])])
def test_callers_with_no_token_count_by_an_address_that_they_cannot_choose(lab, trusted, expected):
    site = lab.site(routes=[{"path": "/**", "public": True, "rate_limit": limit(1)}], trusted_proxies=trusted)
    chains = ["192.0.2.1", "192.0.2.2", "192.0.2.3, 192.0.2.1"]
    assert [site.call(headers={"X-Forwarded-For": chain}).status for chain in chains] == expected


def test_refused_requests_use_up_nobodys_allowance(lab):
    routes = [{"path": "/admin", "scopes": "admin"}, {"path": "/if", "conditions": "false"}]
    site = lab.site(rate_limit=limit(2), routes=[*routes, {"path": "/small", "rate_limit": limit(1)}])
    token = site.issuer.token()
    site.refuses("expired", site.issuer.token(iat=1, exp=2))
    site.refuses("scope_missing", token, "/admin")
    site.refuses("claim_mismatch", token, "/if")
    assert statuses(site, [token] * 3, "/small") == [200, 429, 429]
    assert statuses(site, [token] * 2) == [200, 429]


@pytest.mark.parametrize("shared", [False, True])
def test_an_exchange_counts_only_if_it_admits_and_a_limited_request_makes_none(lab, shared):
    endpoint = TokenEndpoint(lab.issuer())
    issuer, store = endpoint.issuer, Redis(lab).settings if shared else {}
    exchange = {"client_id": CLIENT_ID, "client_secret_file": lab.file("secret", CLIENT_SECRET)}
    site = lab.site(issuer, rate_limit=limit(2, shared=shared), forward={"exchange": exchange}, **store)
    endpoint.barred = set("xyz")
    assert statuses(site, [issuer.token(sub=name) for name in "xyz"]) == [403] * 3
    assert statuses(site, [issuer.token(sub=name) for name in "abc"]) == [200, 200, 429]
    assert issuer.count(TOKEN) == 5


def test_a_count_survives_a_reload_that_moves_its_route_and_raises_it(lab):
    site = lab.site(routes=[{"path": "/a", "rate_limit": limit(2)}])
    token = site.issuer.token()
    assert statuses(site, [token] * 3, "/a") == [200, 200, 429]
    site.atgate.reload(routes=[{"path": "/b"}, {"name": "a", "path": "/a", "rate_limit": limit(3)}])
    assert statuses(site, [token] * 2, "/a") == [200, 429]


def test_report_mode_only_counts(lab):
    site = lab.site(mode="report", rate_limit=limit(1))
    token = site.issuer.token(sub="alice")
    assert [site.admits(token).headers["X-Auth-Subject"] for _ in range(3)] == ["alice"] * 3
    assert site.atgate.metric("atgate_requests_total", outcome="reported") == 2
    assert site.atgate.metric("atgate_rejections_total", reason="rate_limited") == 2


def test_explain_shows_the_limit(lab):
    site = lab.site(rate_limit=limit(1))
    done = run_atgate("explain", "--config", site.atgate.config, site.issuer.token(client_id="billing"))
    assert done.returncode == 0
    assert any("rate limit" in line and "client billing" in line for line in done.stdout.splitlines())


def fingerprint(*fields):
    return hashlib.sha256(b"".join(len(f).to_bytes(8, "big") + f.encode() for f in fields)).hexdigest()[:32]


def test_two_replicas_share_one_count_under_a_versioned_key(lab):
    redis, issuer = Redis(lab), lab.issuer()
    replicas = [lab.site(issuer, rate_limit=limit(30, shared=True), **redis.settings) for _ in range(2)]
    token = issuer.token(client_id="a")
    assert Counter(in_parallel(lambda site: site.call(token).status, replicas * 40, 8)) == {200: 30, 429: 50}
    assert 3400 < int(replicas[0].refuses("rate_limited", token).headers["Retry-After"]) <= 3600
    key = f"atgate:rate:v1:{fingerprint('by client', '3600000')}:{fingerprint(issuer.name, 'client', 'a')}"
    assert redis.command("KEYS", "*") == key
    assert redis.command("GET", key) == "30"
    assert 0 < int(redis.command("TTL", key)) <= 3600


def test_a_shared_refusal_uses_up_no_other_limit(lab):
    routes = [{"path": "/shared", "rate_limit": limit(1, shared=True)}]
    site = lab.site(rate_limit=limit(2), routes=routes, **Redis(lab).settings)
    token = site.issuer.token()
    assert statuses(site, [token] * 3, "/shared") == [200, 429, 429]
    assert statuses(site, [token] * 2) == [200, 429]


@pytest.mark.parametrize("outage", ["gone", "frozen"])
def test_without_redis_a_replica_goes_on_from_its_own_count_and_says_so(lab, outage):
    redis = Redis(lab)
    site = lab.site(rate_limit=limit(4, shared=True), **redis.settings)
    token = site.issuer.token()
    assert statuses(site, [token] * 2) == [200, 200]
    assert site.atgate.metric(FALLBACKS) == 0
    redis.kill() if outage == "gone" else redis.process.signal(signal.SIGSTOP)
    try:
        assert statuses(site, [token] * 3) == [200, 200, 429]
    finally:
        redis.start() if outage == "gone" else redis.process.signal(signal.SIGCONT)
    assert site.atgate.metric(FALLBACKS) == 3
    site.atgate.wait_for_log("fall back on this replica")
    wait_until(lambda: site.call(token) and "count in Redis again" in site.atgate.output(), "recovery")
    assert statuses(site, [token] * 3)[-1] == 429
    # A Redis that was killed has lost the first two.
    assert site.atgate.metric("atgate_requests_total", outcome="accepted") == (6 if outage == "gone" else 4)


def test_a_backlog_that_reaches_a_stalled_redis_counts_once(lab):
    redis = Redis(lab)
    site = lab.site(rate_limit=limit(100), **redis.settings)
    token = site.issuer.token()
    assert statuses(site, [token] * 30) == [200] * 30
    site.atgate.reload(rate_limit=limit(100, shared=True))
    site.admits(site.issuer.token(client_id="opens-the-connection"))
    redis.process.signal(signal.SIGSTOP)
    try:
        site.admits(token)
    finally:
        redis.process.signal(signal.SIGCONT)
    wait_until(lambda: site.call(token) and "count in Redis again" in site.atgate.output(), "recovery")
    statuses(site, [token] * 100)
    # Each try of the request that timed out may count, and one was another client's.
    assert 96 <= site.atgate.metric("atgate_requests_total", outcome="accepted") <= 101


def test_a_limit_that_becomes_shared_brings_each_replicas_count_along(lab):
    redis, issuer = Redis(lab), lab.issuer()
    documented = "+eval +time +get +set +incrby +pexpire +pttl"
    redis.command("ACL", "SETUSER", "default", "-@all", "+keys", "+ttl", *documented.split())
    replicas = [lab.site(issuer, rate_limit=limit(7), **redis.settings) for _ in range(2)]
    token = issuer.token()
    for site in replicas:
        assert statuses(site, [token] * 2) == [200, 200]
        site.atgate.reload(rate_limit=limit(7, shared=True))
    assert [site.call(token).status for site in replicas * 2] == [200, 200, 200, 429]
    lifetimes = [int(redis.command("TTL", key)) for key in redis.command("KEYS", "*").split()]
    assert [0 < seconds <= 3600 for seconds in lifetimes] == [True] * 3


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"requests": 5}, "`per` is required"),
        (limit(0), "above 0"),
        (limit(1, by="tenant"), "{ claim: NAME }"),
        (limit(1, shared=True), "only in Redis"),
    ],
)
def test_a_mistake_is_shown_at_load(lab, given, words):
    settings = {
        "upstream": "http://127.0.0.1:1",
        "audience": "a",
        "issuers": [{"issuer": "https://as.example.com"}],
    }
    done = run_atgate("check", "--config", lab.file("a.yaml", settings | {"rate_limit": given}))
    assert done.returncode == 2
    assert words in done.stderr
