"""Limits on connections, files and HTTP/2 streams."""

import contextlib
import resource
import signal
import threading

import pytest
from h2.errors import ErrorCodes
from h2.exceptions import ProtocolError

from testkit import usage, wait_until
from testkit.h2client import StreamResetError, request_fields
from testkit.raw_site import CAPPED, RawSite
from testkit.scripted import echo
from testkit.usage import MIB
from testkit.waiting import PATIENCE

STREAMS = 1000
PATIENT = {"header": "5m", "idle": "5m"}


def assert_admin_answers(site):
    assert site.atgate.admin.get("/healthz").status == 200
    assert site.atgate.metric("atgate_build_info") == 1


def assert_recovers(site, clients):
    for client in clients:
        client.close()
    site.wait_for_connections(0)
    assert site.ask().status == 200


def test_past_the_connection_limit_a_client_is_told_and_the_others_go_on(lab):
    site = RawSite(lab, prefix=CAPPED, limits={"connections": 20}, timeouts=PATIENT)
    within = [site.wire(reused=True) for _ in range(20)]
    refusal = site.ask()
    assert refusal.verdict == (503, "overloaded")
    assert int(refusal.header("Retry-After")) > 0
    far_above = [site.wire() for _ in range(500)]
    assert_admin_answers(site)
    assert all(wire.ask(site.request()).status == 200 for wire in within)
    assert site.atgate.metric("atgate_rejections_total", reason="overloaded") >= 1
    wait_until(lambda: usage.open_files(site.atgate.pid) < 120, "the surplus to be dropped")
    assert_recovers(site, within + far_above)


def test_at_the_file_limit_the_admin_port_still_answers(lab):
    site = RawSite(lab, prefix=[*CAPPED, "--nofile=200:200"], timeouts=PATIENT)
    first = site.wire(reused=True)
    crowd = [site.wire() for _ in range(500)]
    for _ in range(5):
        assert_admin_answers(site)
        assert first.ask(site.request()).status == 200
    assert_recovers(site, [first, *crowd])


def test_connections_that_arrive_together_are_all_taken(lab):
    site = RawSite(lab)
    site.atgate.signal(signal.SIGSTOP)
    try:
        waiting = [site.wire() for _ in range(300)]
    finally:
        site.atgate.signal(signal.SIGCONT)
    assert [wire.ask(site.request()).status for wire in waiting] == [200] * 300


def test_silent_clients_cannot_take_the_admin_port(lab):
    site = RawSite(lab, timeouts={"header": "1s"})
    silent = [lab.keep(site.atgate.admin.connect()) for _ in range(200)]
    for stream in silent:
        with contextlib.suppress(ConnectionError):
            while stream.recv(4096):
                pass
    assert_admin_answers(site)


@pytest.mark.slow
def test_an_idle_connection_takes_little_memory(lab):
    site = RawSite(lab, record=False, prefix=CAPPED, timeouts=PATIENT)
    site.wire(reused=True)
    before = usage.memory(site.atgate.pid)
    clients = [site.wire(reused=True) for _ in range(900)]
    each = (usage.memory(site.atgate.pid) - before) / len(clients)
    print(f"{each / 1024:.0f} KiB for each idle connection")
    assert each < 128 * 1024


@pytest.mark.parametrize("surplus", [1, 150])
def test_http2_streams_past_the_limit_are_refused(lab, surplus):
    # The upstream, in this process, gets a connection for each stream.
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    release = threading.Event()

    def held(connection, request):
        release.wait(PATIENCE)
        echo(connection, request)

    site = RawSite(lab, held, prefix=CAPPED)
    client = site.h2()
    settings = client.protocol.remote_settings
    assert settings.max_concurrent_streams == STREAMS
    settings.max_concurrent_streams = STREAMS + surplus
    settings.acknowledge()
    streams = [client.open(request_fields("/", site.token)) for _ in range(STREAMS + surplus)]
    for stream in streams[STREAMS:]:
        with pytest.raises(StreamResetError):
            client.response(stream)
    release.set()
    assert [client.response(stream).status for stream in streams[:STREAMS]] == [200] * STREAMS
    assert len(site.upstream.requests) == STREAMS
    assert client.ask(request_fields("/", site.token)).status == 200


def cancel(client, token, count):
    for _ in range(count):
        stream = client.protocol.get_next_available_stream_id()
        client.protocol.send_headers(stream, request_fields("/cancelled", token))
        client.protocol.reset_stream(stream, ErrorCodes.CANCEL)
    client.flush()


def test_a_client_may_cancel_some_streams(lab):
    site = RawSite(lab)
    client = site.h2()
    for _ in range(5):
        cancel(client, site.token, 10)
        assert client.ask(request_fields("/", site.token)).status == 200


@pytest.mark.parametrize("burst", [100, 5000], ids=["paced", "at-once"])
def test_a_flood_of_resets_ends_its_connection_only(lab, burst):
    site = RawSite(lab, prefix=CAPPED)
    bystander, client = site.wire(reused=True), site.h2()
    before = usage.peak_memory(site.atgate.pid)
    with pytest.raises((EOFError, ConnectionError, ProtocolError)):
        for _ in range(10_000 // burst):
            cancel(client, site.token, burst)
            client.ask(request_fields("/"))
    assert bystander.ask(site.request()).status == 200
    assert site.upstream.targets.count("/cancelled") <= 3 * STREAMS
    assert usage.peak_memory(site.atgate.pid) - before < 48 * MIB
