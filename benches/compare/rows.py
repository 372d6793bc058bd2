"""The rows of the comparison: who runs, under which load, and the limits that atgate must keep."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from benches.compare.contenders import Feature, Program
from benches.compare.load import PACED_RATE
from benches.compare.tokens import CACHE_ENTRIES, FORGED, MANY, REUSED
from benches.compare.traffic import Traffic, grpc_message, json_body
from benches.compare.waiting import DOWNLOADS, HEAD_BYTES, HEAD_STREAMS, UPLOADS

Method = Literal["saturated", "together", "paced", "flood", "idle", "heads", "downloads", "uploads"]
Expectation = Literal["hit", "miss", "refusal"]

IDLE_CONNECTIONS = 10_000


@dataclass(frozen=True)
class Case:
    """One process in a row, the tokens that it gets, and what it must do with them."""

    name: str
    program: Program
    feature: Feature | None = None
    tokens: str = "RS256"
    count: int = REUSED
    expect: Expectation = "hit"


@dataclass(frozen=True)
class Limit:
    """A bound on one of `case`'s figures, or on its ratio to that of `against`; `None` only shows it."""

    bound: float | None
    against: str | None = None
    figure: str = "cpu_us"
    case: str = "atgate"
    relation: Literal["at most", "below", "at least"] = "at most"


@dataclass(frozen=True)
class Row:
    """One workload. `weight` multiplies the rounds where small differences matter."""

    name: str
    title: str
    cases: list[Case]
    limits: list[Limit]
    method: Method = "saturated"
    traffic: Traffic = field(default_factory=Traffic)
    weight: int = 1


ATGATE = Case("atgate", "atgate")
ENVOY = Case("Envoy", "envoy")
HAPROXY = Case("HAProxy", "haproxy")
NGINX = Case("nginx", "nginx")
OTHER = "other atgate"
CHECKING = [ATGATE, ENVOY, HAPROXY]
EVERYONE = [*CHECKING, NGINX]

_JSON: dict[str, Any] = {"headers": {"Content-Type": "application/json"}, "body": json_body(1024)}
_OFFER_OF_H2C = {
    "Connection": "Upgrade, HTTP2-Settings",
    "Upgrade": "h2c",
    "HTTP2-Settings": "AAMAAABkAAQAAP__",
}
_GRPC = {"Content-Type": "application/grpc", "TE": "trailers"}


def _memory(bound: float) -> Limit:
    return Limit(bound, figure="memory_mb", relation="below")


def _cached(name: str, title: str, share: float | None, *more: Limit, **traffic: Any) -> Row:
    """`share` bounds atgate's cost as a share of nginx's."""
    return Row(name, title, EVERYONE, [Limit(share, NGINX.name), *more], traffic=Traffic(**traffic))


def _uncached(name: str, title: str, tokens: str, share: float, *more: Limit) -> Row:
    """`share` bounds atgate's cost as a share of HAProxy's."""
    if tokens.startswith("forged"):
        cases = [replace(case, tokens=tokens, count=FORGED, expect="refusal") for case in CHECKING]
    else:
        cases = [replace(case, tokens=tokens, count=MANY, expect="miss") for case in CHECKING]
    return Row(name, title, cases, [Limit(share, HAPROXY.name), *more])


PROTOCOLS = [
    _cached("reused", "HTTP/1.1", 0.95, Limit(0.27, ENVOY.name), _memory(15)),
    _cached("h2c", "h2c client, HTTP/1.1 upstream", 1.05, Limit(0.50, ENVOY.name), client="h2c"),
    _cached("h2-both", "HTTP/2 on both sides", 0.95, _memory(15), client="h2c", upstream="h2c"),
    _cached("h2-tls", "HTTP/2 over TLS", 1.05, _memory(15), client="h2-tls"),
    _cached("https", "HTTPS upstream", 0.95, _memory(15), upstream="https"),
    _cached(
        "grpc",
        "Unary gRPC",
        None,
        target="/orders.Orders/Get",
        client="h2c",
        upstream="h2c",
        headers=_GRPC,
        body=grpc_message(64),
    ),
]
"""The headline."""

_SHAPES = [
    _cached("post", "1 KB JSON POST", 1.10, **_JSON),
    _cached("chunked", "Chunked 1 KB JSON POST", 1.00, chunked=True, **_JSON),
    _cached("upgrade", "`Upgrade: h2c` on each request", 0.95, headers=_OFFER_OF_H2C),
    _cached("connect", "A new connection for each request", 1.05, headers={"Connection": "close"}),
    _cached("large", "16 KB responses", 1.10, target="/api/reports/7"),
    _cached("megabyte", "1 MB responses", 1.00, target="/files/megabyte", in_flight=16, buffer=128 << 10),
]

_UNCACHED = [
    _uncached("new-rs256", "Never-seen RS256 tokens", "RS256", 0.65, _memory(30)),
    _uncached("new-es256", "Never-seen ES256 tokens", "ES256", 0.65),
    _uncached("forged", "Forged RS256 tokens", "forged-RS256", 0.90),
]

COMPARED = [*PROTOCOLS, *_SHAPES, *_UNCACHED]
"""The rows of the table of CPU time, which shows the first limit of each."""

_FEATURES: dict[Case, float | None] = {
    Case("20 routes", "atgate", "routes"): 1.05,
    Case("100,000 revocations", "atgate", "revocations"): 1.05,
    Case("opaque tokens", "atgate", "opaque", tokens="opaque"): 1.05,
    Case("encrypted tokens", "atgate", "encrypted", tokens="encrypted"): 1.05,
    Case("signed identity", "atgate", "signed"): 1.10,
    Case("exchanged token", "atgate", "exchange"): 1.10,
    Case("rate limit", "atgate", "rate-limit"): 1.05,
    Case("condition", "atgate", "condition"): 1.15,
    Case("a span for every request", "atgate", "spans"): None,
}

ROWS = [
    *COMPARED,
    Row(
        "features",
        "Features",
        [ATGATE, *_FEATURES],
        [Limit(bound, ATGATE.name, case=case.name) for case, bound in _FEATURES.items()],
        method="together",
        weight=2,
    ),
    Row(
        "live-tokens",
        "Many live tokens",
        [
            Case("10,000 tokens", "atgate", "big-cache", count=CACHE_ENTRIES),
            Case("100,000 tokens", "atgate", "big-cache", count=MANY),
        ],
        [Limit(1.15, "10,000 tokens", case="100,000 tokens")],
        weight=2,
    ),
    Row(
        "latency",
        f"{PACED_RATE:,} requests a second",
        [replace(case, count=1) for case in EVERYONE],
        [Limit(1, rival.name, "added_p99_us", relation="below") for rival in (ENVOY, HAPROXY)],
        method="paced",
    ),
    Row(
        "flood",
        "Flood of forged ES256 tokens",
        CHECKING,
        [Limit(0.5, figure="kept", relation="at least")],
        method="flood",
        traffic=Traffic(in_flight=8),
    ),
    Row(
        "idle",
        f"{IDLE_CONNECTIONS:,} idle connections",
        [replace(ATGATE, feature="crowd"), ENVOY, HAPROXY, NGINX],
        [Limit(5, figure="idle_kb", relation="below")],
        method="idle",
    ),
    Row(
        "heads",
        f"{HEAD_STREAMS:,} tokenless streams with {HEAD_BYTES // 1000} KB heads and no window",
        [ATGATE],
        [_memory(25)],
        method="heads",
    ),
    Row("downloads", f"{DOWNLOADS} paused HTTP/2 downloads", [ATGATE], [_memory(25)], method="downloads"),
    Row(
        "downloads-h2c",
        "The same from an HTTP/2 upstream",
        [ATGATE],
        [_memory(25)],
        method="downloads",
        traffic=Traffic(upstream="h2c"),
    ),
    Row(
        "uploads",
        f"{UPLOADS} uploads to a stalled upstream",
        [ATGATE],
        [Limit(0.5, figure="core_percent", relation="below")],
        method="uploads",
    ),
]


def narrowed(row: Row, programs: list[Program]) -> Row:
    """The row with only these programs. `other` runs wherever plain atgate does, and is compared with it."""
    cases, limits = list(row.cases), list(row.limits)
    if "other" in programs and cases[0].name == ATGATE.name:
        cases.append(replace(cases[0], name=OTHER, program="other"))
        limits.append(Limit(None, OTHER, "cpu_us" if row.method == "together" else limits[0].figure))
    cases = [case for case in cases if case.program in programs]
    names = {None, *(case.name for case in cases)}
    return replace(
        row, cases=cases, limits=[limit for limit in limits if {limit.case, limit.against} <= names]
    )
