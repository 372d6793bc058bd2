"""`X-Request-Id` leads from a client's complaint to the log line."""

import json
import uuid
from http.client import HTTPResponse

import pytest

from testkit import run_atgate

TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
TRACEPARENT = {"traceparent": f"00-{TRACE}-00f067aa0ba902b7-01"}


def test_a_short_plain_id_reaches_the_upstream_even_if_connection_names_it(site):
    headers = {"X-Request-Id": "job-7.a:1", "Connection": "X-Request-Id"}
    assert site.admits(site.issuer.token(), headers=headers).headers.all("X-Request-Id") == ["job-7.a:1"]


@pytest.mark.parametrize("sent", [[], [""], ["a b"], ['"x'], ["a" * 129], ["one", "two"]])
def test_any_other_is_replaced_by_a_new_one(site, sent):
    headers = [
        ("X_Request_Id", "forged"),
        ("X.Request.Id", "forged"),
        *(("X-Request-Id", value) for value in sent),
    ]
    seen = [site.admits(site.issuer.token(), headers=headers).headers for _ in range(2)]
    ids = {uuid.UUID(value) for one in seen for value in one.all("X-Request-Id")}
    assert [one.version for one in ids] == [4, 4]
    assert "X_Request_Id" not in seen[0]
    assert "X.Request.Id" not in seen[0]


def test_a_refusal_carries_the_id_of_both_its_log_lines(lab):
    site = lab.site(log={"access": True})
    request_id = site.refuses("token_missing", headers=TRACEPARENT).headers["X-Request-Id"]
    lines = lambda: site.atgate.logs(request_id=request_id, trace_id=TRACE)  # noqa: E731
    site.atgate.wait_for(lambda: len(lines()) == 2, "two log lines")
    assert [line["message"] for line in lines()] == ["rejected", "request"]


def test_each_failure_of_the_upstream_carries_the_id_of_its_log_line(lab):
    site = lab.site()
    site.upstream.stop()
    responses = [site.call(site.issuer.token(), headers=TRACEPARENT) for _ in range(3)]
    assert [response.status for response in responses] == [502] * 3
    lines = lambda: site.atgate.logs(message="upstream failed", trace_id=TRACE)  # noqa: E731
    site.atgate.wait_for(lambda: len(lines()) == 3, "three log lines")
    assert [line["request_id"] for line in lines()] == [it.headers["X-Request-Id"] for it in responses]


@pytest.mark.parametrize(
    ("sent", "status", "cause"),
    [
        (b"GET /?s3cret HTTP/1.1\r\n\r\n", 400, "one valid Host"),
        (b"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: s3cret\r\n\r\n", 400, "length is ambiguous"),
        (b"CONNECT s3cret:1 HTTP/1.1\r\nHost: a\r\n\r\n", 405, "CONNECT"),
        (b"GET / HTTP/1.1\r\nHost: a\r\n" + b"A: s3cret\r\n" * 200 + b"\r\n", 431, "128 fields"),
    ],
    ids=["host", "length", "connect", "fields"],
)
def test_an_http_error_carries_the_id_of_a_line_that_names_its_cause(lab, sent, status, cause):
    site = lab.site()
    with site.atgate.client.connect() as stream:
        stream.sendall(sent)
        response = HTTPResponse(stream)
        response.begin()
    assert response.status == status
    lines = lambda: site.atgate.logs(request_id=response.headers["X-Request-Id"])  # noqa: E731
    site.atgate.wait_for(lines, "the log line")
    [line] = lines()
    assert (line["message"], line["status"], cause in line["error"]) == ("bad request", status, True)
    assert "s3cret" not in site.atgate.output()


def test_lines_past_the_allowance_are_counted_in_a_later_one(lab):
    site = lab.site()
    site.upstream.stop()
    token = site.issuer.token()
    counted = lambda: [it for it in site.atgate.logs(message="upstream failed") if "suppressed" in it]  # noqa: E731
    site.atgate.wait_for(lambda: [site.call(token) for _ in range(20)] and counted(), "a count")


@pytest.mark.parametrize(
    ("given", "kept", "words"),
    [("job-7", "job-7", "job-7  (the client's)"), ("a b", None, "a new UUID, since")],
)
def test_explain_shows_the_ids_that_the_logs_would_have(site, given, kept, words):
    headers = ["-H", f"X-Request-Id: {given}", "-H", f"traceparent: {TRACEPARENT['traceparent']}"]
    command = ["explain", "--config", site.atgate.config, *headers, site.issuer.token()]
    text, facts = run_atgate(*command).stdout, json.loads(run_atgate(*command, "--json").stdout)
    assert f"request id  {words}" in text
    assert f"X-Request-Id: {kept or '(a new UUID)'}" in text
    assert (facts["request_id"], facts["trace_id"], facts["collector"]) == (kept, TRACE, None)


def test_a_script_of_a_listed_origin_may_read_the_id(lab):
    site = lab.site(cors={"origins": ["https://app.example.com"]})
    refused = site.refuses("token_missing", headers={"Origin": "https://app.example.com"})
    assert "X-Request-Id" in refused.headers["Access-Control-Expose-Headers"]
