"""Measures one contender, and refuses any round in which it misbehaved."""

import socket
import time
from contextlib import AbstractContextManager
from http import HTTPStatus

from benches.compare import waiting
from benches.compare.backends import EXCHANGED_TOKEN
from benches.compare.contenders import BANNED, Contender, Stage
from benches.compare.load import Counts, Load, fetch, idle_connections, paced_latencies
from benches.compare.rows import IDLE_CONNECTIONS, Case, Row
from benches.compare.server import BenchError, wait_until
from benches.compare.tokens import CACHE_ENTRIES, FORGED, ISSUED_AT, claims, forge
from benches.compare.traffic import Traffic

Sample = dict[str, float]
"""The figures of one round."""

WARM_UP_SECONDS, MAX_WARM_UPS = 0.5, 120
"""Enough to verify 100,000 tokens on a slow machine."""
SETTLE_SECONDS = 0.12
"""The start of a turn, in which connections and TLS sessions are made, is not measured."""
SETTLE_REQUESTS = 8
"""Nor are so many requests for each connection."""
HOLD_SECONDS = 2
"""For buffers to fill, once the peers have stopped."""
FLOOD_TOKENS = "forged-ES256"
_SEEN_BY_API = {"http": "http HTTP/1.1", "https": "https HTTP/1.1", "h2c": "http HTTP/2.0"}


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise BenchError(problem)


def _check(counts: Counts, *, refusing: bool) -> None:
    expected = counts.requests if refusing else 0
    sound = counts.requests > 0 and counts.failed == 0 and counts.refused == expected
    _require(sound, f"expected {expected} refusals and no failure in {counts}")


class Trial:
    """One case while its process runs."""

    def __init__(self, stage: Stage, row: Row, case: Case, contender: Contender) -> None:
        self._stage, self._traffic, self._case, self._contender = stage, row.traffic, case, contender
        self._server = contender.server
        self._tokens = stage.mint.tokens(case.tokens, case.count)
        self._token = self._tokens.read(1)[0]
        self._position = 0

    def check_verdicts(self) -> None:
        """Shows that the proxy forwards the identity in the row's protocols, and refuses bad tokens."""
        mint, own, traffic = self._stage.mint, claims(0), self._traffic
        good = mint.one(sub=own["sub"])
        identity = [own["sub"], own["client_id"], own["iss"], own["scope"], traffic.scheme]
        bearer = f"Bearer {EXCHANGED_TOKEN}" if self._case.feature == "exchange" else ""
        status, seen = fetch(self._server.port, traffic, "/identity", good)
        *fields, signed = seen.split("|")
        passed = fields == [*identity, _SEEN_BY_API[traffic.upstream], bearer]
        _require(
            passed and bool(signed) == (self._case.feature == "signed"), f"a good token got {status} {seen}"
        )
        if self._case.program == "nginx":
            return
        bad = {
            "no token": None,
            "a forged token": forge(mint.one(), good),
            "another issuer": mint.one(iss="https://other.example.com"),
            "another audience": mint.one(aud="https://other.example.com"),
            "an expired token": mint.one(exp=ISSUED_AT + 60),
        }
        if self._case.expect == "refusal":
            bad["one of the row's tokens"] = self._token
        if self._case.feature == "condition":
            bad["a subject that the condition names"] = mint.one(sub=BANNED)
        for what, token in bad.items():
            status, _ = fetch(self._server.port, traffic, "/identity", token)
            _require(status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN), f"{what} got {status}")

    def warm_up(self) -> None:
        """Sends load until every token that should be cached has passed, or the cache is full."""
        for _ in range(MAX_WARM_UPS):
            counts = self._finish(self._start(WARM_UP_SECONDS))
            # wrk drops the requests that are in flight when it stops, so one pass is not enough.
            hits = 2 * self._tokens.count + counts.requests / 2
            enough = {"hit": hits, "miss": CACHE_ENTRIES, "refusal": 0}[self._case.expect]
            if self._position > enough and not (counts.refused and self._case.expect == "hit"):
                return
        raise BenchError(f"warm-up never ended: {counts}")

    def saturated(self, seconds: float) -> Sample:
        """The cost of a request in the middle of a run whose load generator never waits."""
        api = self._stage.api
        if self._case.expect == "refusal":
            _, before = api.counts()
            sample = self.whole_run(seconds)
            _require(api.counts()[1] == before + 1, "the API saw refused requests")
            return sample
        unwanted, (_, first) = self._unwanted_cache_results(), api.counts()
        load = self._start(SETTLE_SECONDS + seconds)
        try:
            time.sleep(SETTLE_SECONDS)
            if self._traffic.client == "http1":
                # Its many connections may each need a TLS handshake, and wrk runs until it is stopped.
                settled = first + SETTLE_REQUESTS * self._traffic.in_flight
                wait_until(lambda: api.counts()[1] > settled, "the first requests")
            (connections, requests), cpu = api.counts(), self._server.cpu_seconds()
            time.sleep(seconds * 0.95)
            now, cpu = api.counts(), self._server.cpu_seconds() - cpu
        finally:
            counts = self._finish(load)
        connections, requests = now[0] - connections - 1, now[1] - requests - 1
        served = api.counts()[1] - first - 3
        _require(
            requests > 0 and served >= counts.requests, f"the API saw {served} of {counts.requests} requests"
        )
        surplus = served - counts.requests - 4 * self._traffic.in_flight
        _require(surplus < served / 20, f"the API counted {served} requests for {counts.requests} responses")
        if self._case.program in ("envoy", "haproxy", "nginx"):
            kept = connections <= self._traffic.in_flight + requests / 20
            _require(kept, f"it is set up badly: {connections} upstream connections for {requests} requests")
        return self._sample(counts, cpu / requests, unwanted)

    def whole_run(self, seconds: float) -> Sample:
        """The same from start to end, without asking the API, which others may be calling too."""
        unwanted, cpu = self._unwanted_cache_results(), self._server.cpu_seconds()
        counts = self._finish(self._start(seconds))
        return self._sample(counts, (self._server.cpu_seconds() - cpu) / max(counts.requests, 1), unwanted)

    def paced(self, direct: list[int]) -> Sample:
        """A second's latency at a fixed rate, beside that of `direct` requests to the API."""
        through = paced_latencies(self._server.port, self._token, 1)
        sample: Sample = {}
        for rank in (50, 99):
            own, base = (run[len(run) * rank // 100] for run in (through, direct))
            sample |= {f"p{rank}_us": own, f"added_p{rank}_us": own - base}
        return sample

    def flood(self, seconds: float) -> Sample:
        """The rate of callers with cached tokens, alone and then beside forged tokens."""
        alone = self._finish(self._start(seconds))
        forged = self._stage.mint.tokens(FLOOD_TOKENS, FORGED)
        # The flood starts earlier, and ends only after the run that it disturbs.
        flooding = Load(self._server.port, Traffic(), forged, 0, 0)
        try:
            time.sleep(0.4)
            beside = self._finish(self._start(seconds))
        finally:
            flood = flooding.wait()
        _check(alone, refusing=False)
        _check(beside, refusing=False)
        _check(flood, refusing=True)
        rate, flooded_rate = (counts.requests / counts.seconds for counts in (alone, beside))
        return {"rate": rate, "flooded_rate": flooded_rate, "kept": flooded_rate / rate}

    def idle(self) -> Sample:
        """The resident memory that each idle connection adds to a fresh process."""
        before = self._server.memory_kb("VmRSS")
        with idle_connections(self._server.port, self._token, IDLE_CONNECTIONS):
            after = self._server.memory_kb("VmRSS")
        return {"idle_kb": (after - before) / IDLE_CONNECTIONS, "memory_mb": after / 1024}

    def heads(self) -> Sample:
        """The memory that refused streams with large heads hold."""
        return self._held(waiting.large_heads(self._server.port))

    def downloads(self) -> Sample:
        """The memory that paused downloads hold."""
        return self._held(waiting.paused_downloads(self._server.port, self._token))

    def uploads(self, upstream: socket.socket) -> Sample:
        """The cost of waiting for `upstream`, which reads nothing."""
        with waiting.stalled_uploads(self._server.port, self._token, upstream):
            time.sleep(HOLD_SECONDS)
            cpu = self._server.cpu_seconds()
            time.sleep(HOLD_SECONDS)
            return {"core_percent": (self._server.cpu_seconds() - cpu) / HOLD_SECONDS * 100} | self._peak()

    def _held(self, peers: AbstractContextManager[None]) -> Sample:
        with peers:
            time.sleep(HOLD_SECONDS)
            return self._peak()

    def _peak(self) -> Sample:
        return {"memory_mb": self._server.memory_kb("VmHWM") / 1024}

    def _start(self, seconds: float) -> Load:
        return Load(self._server.port, self._traffic, self._tokens, self._position, seconds)

    def _finish(self, load: Load) -> Counts:
        counts = load.wait()
        self._position = counts.position
        return counts

    def _sample(self, counts: Counts, cpu_seconds: float, unwanted_before: int) -> Sample:
        _check(counts, refusing=self._case.expect == "refusal")
        unwanted = self._unwanted_cache_results() - unwanted_before
        _require(unwanted == 0, f"{unwanted} tokens were not a cache {self._case.expect}")
        if self._case.feature == "spans":
            count = self._contender.span_count
            _require(count("exported") > 0 and count("dropped") == 0, "not every span reached the collector")
        sample = {
            "requests": counts.requests,
            "cpu_us": cpu_seconds * 1e6,
            "rate": counts.requests / counts.seconds,
        }
        if counts.p50_us and counts.p99_us:
            sample |= {"p50_us": counts.p50_us, "p99_us": counts.p99_us}
        return sample | self._peak()

    def _unwanted_cache_results(self) -> int:
        return self._contender.cache_count("miss" if self._case.expect == "hit" else "hit") or 0
