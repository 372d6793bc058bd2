"""Spans, as a collector decodes them with OpenTelemetry's own protobuf package."""

import uuid

import pytest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from testkit import Reply, run_atgate, wait_until
from testkit.collector import Collector, attributes
from testkit.dpop import PUBLIC_URL, bound_to, presenting
from testkit.redis import Redis
from testkit.token_endpoint import CLIENT_ID, CLIENT_SECRET, TokenEndpoint

TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
SAMPLED = {"traceparent": f"00-{TRACE}-{PARENT}-01"}
SPANS = "atgate_spans_total"


def traced(site, collector, token, target="/", headers=None):
    """The span of one request, and its response."""
    name = str(uuid.uuid4())
    response = site.call(token, target, headers={"X-Request-Id": name, **(headers or {})})
    spans = lambda: [s for s in collector.spans() if attributes(s).get("atgate.request_id") == name]  # noqa: E731
    return wait_until(spans, "the request's span")[0], response


@pytest.fixture
def collector(lab):
    return lab.keep(Collector())


def test_a_span_joins_the_callers_trace_and_is_the_upstreams_parent(lab, collector):
    env = collector.env(OTEL_SERVICE_NAME="orders-gate", OTEL_EXPORTER_OTLP_HEADERS="x-api-key=a%20b")
    site = lab.site(env=env, routes=[{"path": "/orders/{id}"}])
    token = site.issuer.token()
    headers = SAMPLED | {"tracestate": "a=1", "Connection": "traceparent"}
    span, response = traced(site, collector, token, "/orders/7?key=s3cret", headers)
    assert (span.trace_id.hex(), span.parent_span_id.hex(), span.trace_state) == (TRACE, PARENT, "a=1")
    assert (span.name, span.kind) == ("GET /orders/{id}", Span.SPAN_KIND_SERVER)
    expected = {"http.route": "/orders/{id}", "url.path": "/orders/7", "http.response.status_code": 200}
    expected |= {"url.scheme": "http", "network.protocol.version": "1.1", "network.peer.address": "127.0.0.1"}
    assert attributes(span).items() >= (expected | {"atgate.outcome": "accepted"}).items()
    seen = site.upstream.saw(response).headers
    assert seen.all("traceparent") == [f"00-{TRACE}-{span.span_id.hex()}-01"]
    assert seen["tracestate"] == "a=1"
    export = collector.requests[0]
    assert (export.path, export.headers["Content-Type"]) == ("/v1/traces", "application/x-protobuf")
    assert export.headers["X-Api-Key"] == "a b"
    assert attributes(collector.batches()[0].resource)["service.name"] == "orders-gate"
    for secret in ("s3cret", *token.split(".")):
        assert not any(secret.encode() in request.body for request in collector.requests)


@pytest.mark.parametrize("sent", [None, "junk", f"00-{'0' * 32}-{PARENT}-01", f"00-{TRACE[1:]}-{PARENT}-01"])
def test_without_a_valid_parent_a_new_trace_starts_and_the_log_names_it(lab, collector, sent):
    site = lab.site(env=collector.env())
    span, _ = traced(site, collector, None, headers={"traceparent": sent} if sent else None)
    assert span.parent_span_id == b""
    assert (
        attributes(span).items() >= {"atgate.outcome": "rejected", "atgate.reason": "token_missing"}.items()
    )
    assert span.status.code == Status.STATUS_CODE_UNSET
    assert attributes(collector.batches()[0].resource)["service.name"] == "atgate"
    assert span.trace_id.hex() in site.atgate.wait_for_log("token_missing")


def test_a_failed_or_unreadable_request_has_a_span_too(lab, collector):
    site = lab.site(env=collector.env())
    site.upstream.stop()
    span, _ = traced(site, collector, site.issuer.token())
    assert (span.status.code, attributes(span)["error.type"]) == (Status.STATUS_CODE_ERROR, "502")
    with site.atgate.client.connect() as stream:
        stream.sendall(b"POST /a HTTP/1.1\r\n\r\n")
        [span] = wait_until(lambda: [s for s in collector.spans() if s.name == "HTTP"], "the span")
    assert attributes(span)["http.response.status_code"] == 400
    assert "http.request.method" not in attributes(span)
    assert span.trace_id.hex() in site.atgate.wait_for_log("bad request")


@pytest.mark.parametrize(("asked", "used"), [("gzip", "gzip"), ("none", None), ("zstd", None)])
def test_spans_are_compressed_if_the_environment_asks_for_gzip(lab, collector, asked, used):
    site = lab.site(env=collector.env(OTEL_EXPORTER_OTLP_COMPRESSION=asked))
    traced(site, collector, None)
    assert collector.requests[0].headers.get("Content-Encoding") == used


def test_children_cover_calls_to_the_issuer_and_the_store(lab, collector):
    issuer, redis = lab.issuer(), Redis(lab)
    trust = {"introspection": {"client_id": "api", "client_secret_file": lab.file("secret", "s3cret")}}
    limit = {"requests": 9, "per": "1h", "shared": True}
    site = lab.site(issuer, env=collector.env(), trust=trust, rate_limit=limit, **redis.settings)

    def calls(token):
        span, _ = traced(site, collector, token)
        children = collector.children(span)
        for child in children:
            assert (child.trace_id, child.kind) == (span.trace_id, Span.SPAN_KIND_CLIENT)
            assert span.start_time_unix_nano <= child.start_time_unix_nano < child.end_time_unix_nano
            assert child.end_time_unix_nano <= span.end_time_unix_nano
        return [(child.name, child.status.code == Status.STATUS_CODE_ERROR) for child in children]

    opaque = issuer.opaque()
    assert calls(opaque) == [("introspection", False), ("rate limit store", False)]
    assert calls(opaque) == [("rate limit store", False)]
    issuer.rotate()
    assert calls(issuer.token()) == [("keys", False), ("rate limit store", False)]
    redis.kill()
    assert calls(opaque) == [("rate limit store", True)]
    issuer.stop()
    assert calls(issuer.opaque()) == [("introspection", True)]


@pytest.mark.parametrize("shared", [False, True])
def test_a_child_covers_the_look_at_a_shared_limit_before_an_exchange(lab, collector, shared):
    issuer, store = TokenEndpoint(lab.issuer()).issuer, Redis(lab).settings if shared else {}
    exchange = {"client_id": CLIENT_ID, "client_secret_file": lab.file("secret", CLIENT_SECRET)}
    limit = {"requests": 1, "per": "1h", "shared": shared}
    site = lab.site(issuer, env=collector.env(), rate_limit=limit, forward={"exchange": exchange}, **store)
    count = ["rate limit store"] if shared else []
    for subject, calls in [("admitted", [*count, "token exchange", *count]), ("limited", count)]:
        span, _ = traced(site, collector, issuer.token(sub=subject))
        assert [child.name for child in collector.children(span)] == calls


def test_children_cover_a_proofs_record_and_a_token_exchange(lab, collector):
    issuer = TokenEndpoint(lab.issuer()).issuer
    exchange = {"client_id": CLIENT_ID, "client_secret_file": lab.file("secret", CLIENT_SECRET)}
    settings = {"public_url": PUBLIC_URL, "forward": {"exchange": exchange}, **Redis(lab).settings}
    site = lab.site(issuer, env=collector.env(), **settings)
    span, _ = traced(site, collector, None, headers=presenting(issuer.token(cnf=bound_to())))
    assert [child.name for child in collector.children(span)] == ["replay store", "token exchange"]


def test_the_sampler_follows_the_environment(lab, collector):
    env = collector.env(OTEL_TRACES_SAMPLER="parentbased_traceidratio", OTEL_TRACES_SAMPLER_ARG="0")
    site = lab.site(env=env)
    token = site.issuer.token()
    for headers in ({}, {"traceparent": f"00-{TRACE}-{PARENT}-00"}):
        assert site.admits(token, headers=headers).headers["traceparent"].endswith("-00")
    span, _ = traced(site, collector, token, headers=SAMPLED)
    assert collector.spans() == [span]


@pytest.mark.parametrize(
    "env",
    [
        {"OTEL_EXPORTER_OTLP_ENDPOINT": ""},
        {"OTEL_SDK_DISABLED": "true"},
        {"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"},
    ],
)
def test_with_spans_off_the_callers_traceparent_passes_unchanged(lab, collector, env):
    site = lab.site(env=collector.env(**env))
    assert site.admits(site.issuer.token(), headers=SAMPLED).headers["traceparent"] == SAMPLED["traceparent"]
    assert ("must be http/protobuf" in site.atgate.output()) == ("OTEL_EXPORTER_OTLP_PROTOCOL" in env)


def test_a_collector_behind_tls_gets_the_last_spans_at_the_exit(lab):
    collector = lab.keep(Collector(lab.ca.issue()))
    env = collector.env(OTEL_BSP_SCHEDULE_DELAY="600000", OTEL_EXPORTER_OTLP_CERTIFICATE=str(lab.ca.ca_file))
    site = lab.site(env=env)
    site.refuses("token_missing")
    assert site.atgate.stop() == 0
    assert len(wait_until(collector.spans, "the last span")) == 1


def test_a_collector_that_hangs_costs_a_bounded_queue_and_no_request(lab, collector):
    collector.answer = lambda _: Reply.never()
    env = collector.env(OTEL_EXPORTER_OTLP_TIMEOUT="600000")
    site = lab.site(env=env, routes=[{"path": "/**", "deny": True}])
    with site.atgate.client.connect() as stream:
        received = b""
        for sent in range(100, 5001, 100):
            stream.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n" * 100)
            while received.count(b"route_denied") < sent:
                chunk = stream.recv(1 << 20)
                assert chunk
                received += chunk
    wait_until(lambda: site.atgate.metric(SPANS, result="dropped") >= 5000 - 4096 - 512, "drops")
    assert site.atgate.metric(SPANS, result="exported") == 0
    assert site.atgate.stop() == 0


def test_a_collector_that_is_down_is_counted_and_used_again(lab, collector):
    site = lab.site(env=collector.env(OTEL_EXPORTER_OTLP_TIMEOUT="500"))
    collector.stop()
    site.admits(site.issuer.token())
    wait_until(lambda: site.atgate.metric(SPANS, result="dropped") == 1, "a dropped span")
    assert "Connection refused" in site.atgate.wait_for_log("spans are being dropped")
    collector.start()
    wait_until(lambda: site.call() and site.atgate.metric(SPANS, result="exported"), "an export")


@pytest.mark.parametrize(
    ("env", "words"),
    [
        ({}, None),
        ({"OTEL_TRACES_SAMPLER": "parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG": "0.1"}, None),
        ({"OTEL_TRACES_SAMPLER": "traceidratio", "OTEL_TRACES_SAMPLER_ARG": "10%"}, "from 0 to 1"),
        ({"OTEL_TRACES_SAMPLER_ARG": "0.1"}, "does nothing without"),
        ({"OTEL_TRACES_SAMPLER": "xray"}, "is not supported"),
        ({"OTEL_EXPORTER_OTLP_ENDPOINT": "http://collector.example:4317"}, "usually for gRPC"),
        ({"OTEL_EXPORTER_OTLP_ENDPOINT": "collector.example:4318"}, "http or https URL"),
        ({"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}, "must be http/protobuf"),
    ],
)
def test_check_warns_of_a_variable_that_will_not_work_and_sends_nothing(site, collector, env, words):
    done = run_atgate("check", "--config", site.atgate.config, env=collector.env(**env))
    assert (done.returncode, collector.requests) == (0, [])
    assert words in done.stderr if words else "OTEL_" not in done.stderr


def test_check_online_tries_the_collector_and_shows_no_secret(site, collector):
    env = {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": f"{collector.url}/s3cret?key=s3cret"}
    command = ["check", "--online", "--config", site.atgate.config]
    good = run_atgate(*command, env=env)
    assert (good.returncode, f"collector {collector.url}: it takes spans" in good.stderr) == (0, True)
    assert (len(collector.requests), collector.spans()) == (1, [])
    collector.answer = lambda _: Reply(401)
    bad = run_atgate(*command, env=env)
    assert (bad.returncode, "401 Unauthorized" in bad.stderr) == (1, True)
    assert "s3cret" not in good.stderr + bad.stderr


def test_explain_says_where_spans_go_and_sends_none(site, collector):
    command = ["explain", "--config", site.atgate.config, site.issuer.token()]
    assert f"sent to {collector.url};" in run_atgate(*command, env=collector.env()).stdout
    assert (
        "spans       off"
        in run_atgate(*command, env=collector.env(OTEL_EXPORTER_OTLP_PROTOCOL="grpc")).stdout
    )
    assert collector.requests == []
