"""One burst of load from a program, and what it cost the server."""

import json
import os
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from harness.processes import Server


@dataclass(frozen=True)
class Sample:
    rate: float
    p50_micros: float
    """0 where the load has no latency to speak of, and so is `p99_micros`."""
    p99_micros: float
    cpu_micros: float
    pss_megabytes: float


class Load(Protocol):
    """A kind of work that any server in a race can be given."""

    @property
    def unit(self) -> str: ...

    @property
    def changes_answers(self) -> bool:
        """Whether servers that have done unequal amounts of it may answer differently."""

    def check(self, servers: list[Server]) -> None:
        """Fails unless they all do the same work."""

    def drive(self, server: Server, seconds: int, strict: bool = False) -> Sample:
        """With `strict`, every answer is checked, even if that slows the load down."""


def run(server: Server, command: Sequence[object], env: Mapping[str, str] | None = None) -> Sample:
    """The program's last line has its totals, as `wrk.lua` prints them."""
    words = [str(word) for word in command]
    cpu_before = server.cpu_seconds()
    env = {**os.environ, **(env or {})}
    done = subprocess.run(words, env=env, capture_output=True, text=True, check=False)
    cpu = server.cpu_seconds() - cpu_before
    if done.returncode != 0:
        raise server.failure(f"{words[0]} failed: {done.stderr.strip()}")
    totals = json.loads(done.stdout.splitlines()[-1])
    requests, bad, broken = totals["requests"], totals["bad_statuses"], totals["socket_errors"]
    if bad or broken or not requests:
        raise server.failure(f"{requests} answers, {bad} failed, {broken} socket errors")
    return Sample(
        rate=requests / totals["micros"] * 1e6,
        p50_micros=totals["p50"],
        p99_micros=totals["p99"],
        cpu_micros=cpu / requests * 1e6,
        pss_megabytes=server.pss_megabytes(),
    )
