"""Records which functions usual deployments run, for the linker to put side by side: `make code-order`."""

import re
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from testkit import ROOT, Lab, binary, jose, program, run
from testkit.issuer import Issuer
from testkit.site import Site

ORDER = ROOT / "crates/atgate/code-order.txt"
HEADER = "# Written by `make code-order` and read by build.rs: functions, by the first work that needs them."
REQUESTS = 200
BACKGROUND_SECONDS = 6
"""Long enough for every periodic task to run, and for unused upstream connections to be closed."""
_CHANGING = {
    r"17h[0-9a-f]{16}E.*": "17h*",
    r"Cs[0-9A-Za-z]{9,11}_": "Cs*_",
    r"^aws_lc_\d+_\d+_\d+_": "aws_lc_*_",
    r"(\.llvm)?\.\d+$": "*",
}
"""A function's hash, a crate's hash in the newer mangling, aws-lc's version, and the number of a copy."""


class Recording:
    """An atgate under callgrind, which lists every function that runs."""

    def __init__(self, lab: Lab, issuer: Issuer, **settings: Any) -> None:
        self._file = lab.path("callgrind")
        self._dumps = 0
        tool = ["--tool=callgrind", "--quiet", "--demangle=no", f"--callgrind-out-file={self._file}"]
        self.site: Site = lab.site(issuer, prefix=[program("valgrind"), *tool], **settings)
        self._body = lab.file("body.json", {"note": "x" * 1000})
        self._token = issuer.token()

    def load(self, *protocol: str) -> None:
        """Sends GETs and POSTs with one token, several at a time."""
        variants: list[list[str | Path]] = [[], ["--data", self._body]]
        variants += [["--header", "Connection: close"]] if "--h1" in protocol else []
        for variant in variants:
            options = ["-n", str(REQUESTS), "-c", "4", "--header", f"Authorization: Bearer {self._token}"]
            done = run([program("h2load"), *protocol, *options, *variant, f"{self.site.atgate.url}/orders/7"])
            if f"{REQUESTS} 2xx" not in done.stdout:
                raise SystemExit(f"a request failed:\n{done.stdout}")

    def functions(self) -> set[str]:
        """Those that have run since the last call."""
        run([program("callgrind_control"), "--dump", str(self.site.atgate.pid)])
        self._dumps += 1
        text = Path(f"{self._file}.{self._dumps}").read_text()
        return set(re.findall(r"^c?fn=\(\d+\) ([^'\n]+)", text, re.MULTILINE))

    def start_and_requests(self, *protocol: str) -> tuple[set[str], set[str]]:
        """What runs until the first requests are served, and then what runs for further ones."""
        self.load(*protocol)
        start = self.functions()
        self.load(*protocol)
        return start, self.functions()

    def daily_work(self, signers: Iterable[Any]) -> set[str]:
        """What runs for new and bad tokens, for probes and scrapes, and as time passes."""
        site = self.site
        for signer in signers:
            site.admits(site.issuer.token(key=signer))
            site.refuses("expired", site.issuer.token(key=signer, exp=1))
            forged = site.issuer.token(key=signer).rpartition(".")[0] + "." + self._token.rpartition(".")[2]
            site.call(forged)
        site.refuses("token_missing")
        for page in ("/healthz", "/readyz", "/metrics"):
            site.atgate.admin.get(page)
        time.sleep(BACKGROUND_SECONDS)
        return self.functions()


def record(lab: Lab) -> dict[str, set[str]]:
    """The functions of each kind of work, the commonest kind first."""
    certificate = lab.ca.issue()
    issuer = lab.issuer(certificate=certificate)
    signers = [issuer.signer, jose.key_for("RS256")]
    issuer.published = [*signers]
    trust = {"jwks_file": lab.file("keys.json", jose.key_set(*signers))}

    plain = Recording(lab, issuer, trust=trust)
    start, requests = plain.start_and_requests("--h1")
    groups = {"Requests over HTTP/1.1": requests, "Any proxy": start | plain.daily_work(signers)}

    # A second atgate is the nearest server that speaks HTTP/2.
    api = lab.site(routes=[{"path": "/**", "public": True}]).atgate
    http2 = Recording(lab, issuer, trust=trust, upstream=f"h2c://127.0.0.1:{api.port}")
    groups["HTTP/2"] = set().union(*http2.start_and_requests("-m", "4"), *plain.start_and_requests("-m", "4"))

    tls = {"cert_file": certificate.cert_file, "key_file": certificate.key_file}
    behind, authority = lab.upstream(certificate), {"ca_file": lab.ca.ca_file}
    secure = Recording(lab, issuer, trust=trust, tls=tls, behind=behind, upstream_tls=authority)
    groups["TLS"] = set().union(*secure.start_and_requests("--h1"), *secure.start_and_requests("-m", "4"))

    routes = [{"path": "/health", "public": True}, {"path": "/orders/{id}", "clients": "app-1"}]
    usual = Recording(lab, issuer, trust=authority, routes=routes, log={"access": True}, threads="auto")
    usual.load("--h1")
    usual.site.atgate.reload()
    groups["Discovery, routes, the access log and reloads"] = usual.daily_work(signers)
    return groups


def pattern(symbol: str) -> str:
    """The name without the parts that change from one build to the next."""
    for changing, wildcard in _CHANGING.items():
        symbol = re.sub(changing, wildcard, symbol)
    return symbol


def main() -> None:
    """Rewrites the list, from the release build with symbols that ATGATE_BIN names."""
    own = set(re.findall(r" [tTW] (\S+)", run([program("nm"), binary()]).stdout))
    if not own:
        raise SystemExit(f"{binary()} has no symbols")
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        groups = record(lab)
    parts, listed = [HEADER], set[str]()
    for title, functions in groups.items():
        new = {pattern(symbol) for symbol in functions & own} - listed
        listed |= new
        parts.append("\n".join([f"# {title}", *sorted(new)]))
        print(f"{title}: {len(new)}")
    ORDER.write_text("\n\n".join(parts) + "\n")


if __name__ == "__main__":
    main()
