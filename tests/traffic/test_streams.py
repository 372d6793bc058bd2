"""WebSockets and server-sent events: quiet ones stay open, unless told to end with their token."""

import asyncio
import contextlib
import queue
import time
from pathlib import Path

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from testkit.raw_site import RawSite
from testkit.waiting import PATIENCE, wait_until
from testkit.websocket_peer import open_websocket, websocket_upstream
from testkit.wire import chunk, head_bytes, request_bytes

IMPATIENT = {"timeouts": {"header": "1s", "idle": "1s", "upstream": "1s"}, "trust": {"clock_skew": 0}}
LIFETIME = 3
EVENT = b"data: tick\n\n"


@pytest.fixture(scope="module")
def upstream():
    with websocket_upstream() as url:
        yield url


@pytest.fixture(scope="module")
def site(module_lab, upstream):
    return module_lab.site(upstream=upstream, token_sources={"query": "access_token"}, **IMPATIENT)


@pytest.fixture
def events():
    pending = queue.Queue()
    yield pending
    pending.put(None)


def open_events(lab, events, **settings):
    """Subscribes with a short-lived token; returns the pieces of the body, and the expiry."""

    def publish(connection, _request):
        fields = {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"}
        connection.send(head_bytes("HTTP/1.1 200 OK", fields))
        for event in iter(events.get, None):
            connection.send(chunk(event))

    site = RawSite(lab, publish, **IMPATIENT, **settings)
    wire, expiry = site.wire(), time.time() + LIFETIME
    wire.send(request_bytes("/events", site.issuer.token(exp=expiry)))
    head = wire.head()
    assert head.header("Content-Type") == "text/event-stream"
    return wire.body(head), expiry


def test_the_kernel_probes_both_peers_of_a_quiet_stream(lab, events):
    site = RawSite(lab, lambda *_: events.get())
    site.wire().send(site.request())
    upstream = int(site.upstream.url.rpartition(":")[2])

    def is_probed(column, port):
        rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
        # State 01 is an open connection, and timer 02 is keep-alive.
        return any(
            r[column].endswith(f":{port:04X}") and r[3] == "01" and r[5].startswith("02") for r in rows
        )

    wait_until(lambda: is_probed(1, site.atgate.port), "keep-alive towards the client")
    wait_until(lambda: is_probed(2, upstream), "keep-alive towards the upstream")


def test_a_websocket_carries_identity_and_messages(site):
    with open_websocket(site.atgate.port, f"/chat?access_token={site.issuer.token()}") as socket:
        assert socket.recv(PATIENCE) == "user-1 /chat"
        for message in ["text", bytes(range(256)) * 8000]:
            socket.send(message)
            assert socket.recv(PATIENCE) == message
    assert socket.close_code == 1000


def test_a_websocket_works_over_tls(lab, upstream):
    certificate = lab.ca.issue()
    site = lab.site(
        upstream=upstream, tls={"cert_file": certificate.cert_file, "key_file": certificate.key_file}
    )
    url, headers = (
        f"wss://127.0.0.1:{site.atgate.port}/chat",
        {"Authorization": f"Bearer {site.issuer.token()}"},
    )

    # The threaded client reads and writes one TLS session from two threads, and now and then breaks it.
    async def talk():
        async with connect(
            url, ssl=lab.ca.client_context(), additional_headers=headers, proxy=None
        ) as socket:
            await socket.send("text")
            return [await socket.recv(), await socket.recv()]

    assert asyncio.run(talk()) == ["user-1 /chat", "text"]


def test_a_websocket_needs_a_token(site):
    with pytest.raises(InvalidStatus) as caught:
        open_websocket(site.atgate.port, "/chat")
    assert caught.value.response.status_code == 401


def test_a_quiet_websocket_outlives_the_timeouts_and_its_token(site):
    with open_websocket(site.atgate.port, "/", site.issuer.token(exp=time.time() + LIFETIME)) as socket:
        socket.recv(PATIENCE)
        time.sleep(LIFETIME + 0.5)
        socket.send("still here")
        assert socket.recv(PATIENCE) == "still here"


def test_a_websocket_can_be_closed_when_its_token_expires(lab, upstream):
    site = lab.site(upstream=upstream, streams={"close_on_expiry": True}, **IMPATIENT)
    expiry = time.time() + LIFETIME
    with open_websocket(site.atgate.port, "/", site.issuer.token(exp=expiry)) as socket:
        socket.recv(PATIENCE)
        with pytest.raises(ConnectionClosed):
            socket.recv(PATIENCE)
    assert time.time() >= expiry - 1


def test_quiet_events_outlive_the_timeouts_and_their_token(lab, events):
    pieces, _ = open_events(lab, events)
    for quiet in [0, LIFETIME + 0.5]:
        time.sleep(quiet)
        events.put(EVENT)
        assert next(pieces) == EVENT


def test_events_can_be_closed_when_their_token_expires(lab, events):
    pieces, expiry = open_events(lab, events, streams={"close_on_expiry": True})
    events.put(EVENT)
    assert next(pieces) == EVENT
    with contextlib.suppress(EOFError, ConnectionError):
        assert list(pieces) == []
    assert time.time() >= expiry - 1


def test_a_subscriber_that_leaves_frees_its_quiet_stream(lab):
    def say_nothing(connection, _request):
        connection.send(head_bytes("HTTP/1.1 200 OK", {"Transfer-Encoding": "chunked"}))

    site = RawSite(lab, say_nothing)
    wire = site.wire()
    wire.send(site.request())
    wire.head()
    wire.close()
    site.wait_for_connections(0)


@pytest.mark.slow
def test_streams_stay_open_through_more_than_a_minute_of_quiet(lab, site, events):
    pieces, _ = open_events(lab, events)
    with open_websocket(site.atgate.port, "/", site.issuer.token()) as socket:
        socket.recv(PATIENCE)
        time.sleep(65)
        socket.send("still here")
        assert socket.recv(PATIENCE) == "still here"
    events.put(EVENT)
    assert next(pieces) == EVENT
