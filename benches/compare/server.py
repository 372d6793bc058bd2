"""A server process pinned to one core, and what the kernel knows of its cost."""

import os
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from string import Template

LOOPBACK = "127.0.0.1"
PATIENCE = 30.0
"""Seconds before a start or a single request counts as failed."""
_CORES = sorted(os.sched_getaffinity(0))
LOAD_CORE, PROXY_CORE = _CORES[0], _CORES[-1]


class BenchError(Exception):
    """The run cannot give an honest figure."""


@dataclass(frozen=True)
class Server:
    """A running process that answers HTTP on `port`."""

    pid: int
    port: int

    def cpu_seconds(self) -> float:
        """The time that all its threads have run, in user space and in the kernel."""
        files = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(_run_time(file) for file in files) / 1e9

    def memory_kb(self, field: str) -> int:
        """`VmRSS` for resident memory now, `VmHWM` for its peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s*(\d+)", status)[0])


def _run_time(schedstat: Path) -> int:
    try:
        return int(schedstat.read_text().split()[0])
    except (FileNotFoundError, ProcessLookupError):
        return 0


def get(port: int, target: str) -> str:
    """The body of a page of counters."""
    connection = HTTPConnection(LOOPBACK, port, timeout=PATIENCE)
    try:
        connection.request("GET", target)
        return connection.getresponse().read().decode()
    finally:
        connection.close()


def free_ports(count: int) -> list[int]:
    """Different ports that nothing listens on."""
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)
        ]


def render(name: str, folder: Path, /, **values: object) -> Path:
    """Writes a file of templates/ into `folder`. Other names after `$` stay, for nginx."""
    text = (Path(__file__).parent / "templates" / name).read_text()
    (folder / name).write_text(Template(text).safe_substitute(values))
    return folder / name


def pinned(core: int, command: Sequence[object]) -> list[str]:
    """The command, kept to one core."""
    return ["taskset", "--cpu-list", str(core), *map(str, command)]


@contextmanager
def serve(
    command: Sequence[object], core: int, port: int, folder: Path, **variables: str
) -> Iterator[Server]:
    """Runs the command until the block ends. Its output goes to a file in `folder`."""
    log = folder / "output.log"
    # Otherwise glibc may shrink and regrow nginx's heap under load, depending on the size of the
    # environment, and nginx then costs up to half as much again.
    env = os.environ | variables | {"MALLOC_TRIM_THRESHOLD_": str(256 << 20)}
    with log.open("w") as output:
        process = subprocess.Popen(pinned(core, command), stdout=output, stderr=output, cwd=folder, env=env)
    try:
        deadline = time.monotonic() + PATIENCE
        while not _accepts(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"{command[0]} did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.01)
        yield Server(process.pid, port)
    finally:
        process.kill()
        process.wait()


def wait_until(condition: Callable[[], object], what: str) -> None:
    """Returns once `condition` holds."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"waited {PATIENCE:g} s for {what}")
        time.sleep(0.01)


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
