"""HTTP load from wrk: one request again and again, or a mix of many."""

import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from benchmark import load
from benchmark.answers import check_alike, check_each
from benchmark.request import Request
from harness import CORES, LOOPBACK, BenchError
from harness.processes import Server, find_program

CONNECTIONS = 64
THREADS = min(max(1, CORES // 2), 8)
SCRIPT = Path(__file__).with_name("wrk.lua")
REQUESTS_IN_A_MIX = 50_000
REQUESTS_COMPARED = 300


def program() -> Path:
    found = find_program("wrk")
    if found is None:
        raise BenchError("wrk is missing: apt install wrk")
    return found


@dataclass(frozen=True)
class Requests:
    path: str
    body: bytes | None = None
    """With one, the requests are POSTs."""
    connections: int = CONNECTIONS
    unit = "requests/s"
    changes_answers = False

    def check(self, servers: list[Server]) -> None:
        check_alike(servers, self.path, self.body)

    def drive(self, server: Server, seconds: int, strict: bool = False) -> load.Sample:
        request = Request("GET" if self.body is None else "POST", self.path, self.body)
        file = _write(server.folder / "request", [request])
        return _run(server, file, self.connections, seconds, strict)


@dataclass(frozen=True)
class Mix:
    """Requests that differ, so that no cache has their answers. Each server gets the same ones."""

    requests: Callable[[random.Random], Iterator[Request]]
    """Endless."""
    changes_answers: bool = False
    refused: tuple[Request, ...] = ()
    """Only compared, to show that each server makes the same checks."""
    unit = "requests/s"

    def check(self, servers: list[Server]) -> None:
        # Other requests than those of the load, which then finds nothing that these have made.
        sample = islice(self.requests(random.Random("check")), REQUESTS_COMPARED)
        check_each(servers, sample, succeed=True)
        check_each(servers, self.refused, succeed=False)

    def drive(self, server: Server, seconds: int, strict: bool = False) -> load.Sample:
        file = server.folder / "mix"
        if not file.exists():
            _write(file, islice(self.requests(random.Random("load")), REQUESTS_IN_A_MIX))
        return _run(server, file, CONNECTIONS, seconds, strict)


def _write(file: Path, requests: Iterable[Request]) -> Path:
    file.write_bytes(b"".join(request.encode() + b"\0" for request in requests))
    return file


def _run(server: Server, file: Path, connections: int, seconds: int, strict: bool) -> load.Sample:
    command = [program(), f"-t{min(THREADS, connections)}", f"-c{connections}"]
    command += [f"-d{seconds}s", "--timeout=10s", f"-s{SCRIPT}", f"http://{LOOPBACK}:{server.port}"]
    return load.run(server, [*command, "strict" if strict else "fast", file, random.random()])
