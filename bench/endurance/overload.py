"""Offers a route that computes once, three times and twenty times what it can serve.

Requests come at a fixed rate, whatever the server does. A small route is timed beside them.
"""

import asyncio
import re
import resource
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace

from endurance.findings import Finding, none_of, timing
from harness import CORES, LOOPBACK, rex
from harness.client import Client
from harness.command import progress
from harness.report import met, number

FACTORS = (1, 3, 20)
SECONDS, CAPACITY_SECONDS = 20, 5
TIMEOUT_MILLIS = 2000
MIN_GOODPUT = 0.8
MAX_HEALTH_MILLIS = 50
PAUSE_SECONDS = 0.005
REQUEST = b"POST /overload HTTP/1.1\r\nhost: x\r\ncontent-length: 0\r\n\r\n"
CONTENT_LENGTH = re.compile(rb"content-length: (\d+)")

Link = tuple[asyncio.StreamReader, asyncio.StreamWriter]


@dataclass
class Load:
    """Sends requests on connections that it keeps, and opens another whenever all are busy."""

    port: int
    statuses: Counter[int] = field(default_factory=Counter)
    served_in_time: int = 0
    """The answers of 200 that came while the load was on."""
    _idle: list[Link] = field(default_factory=list)

    async def at_rate(self, rate: float) -> None:
        began = time.monotonic()
        async with asyncio.TaskGroup() as requests:
            for serial in range(round(rate * SECONDS)):
                await asyncio.sleep(began + serial / rate - time.monotonic())
                requests.create_task(self._ask(began + SECONDS))
        self._close()

    async def back_to_back(self, clients: int) -> None:
        end = time.monotonic() + CAPACITY_SECONDS

        async def client() -> None:
            while time.monotonic() < end:
                await self._ask(end)

        await asyncio.gather(*(client() for _ in range(clients)))
        self._close()

    async def _ask(self, end: float) -> None:
        link = (
            self._idle.pop() if self._idle else await asyncio.open_connection(LOOPBACK, self.port)
        )
        reader, writer = link
        writer.write(REQUEST)
        head = await reader.readuntil(b"\r\n\r\n")
        length = CONTENT_LENGTH.search(head)
        await reader.readexactly(int(length[1]) if length else 0)
        status = int(head.split()[1])
        self.statuses[status] += 1
        self.served_in_time += status == 200 and time.monotonic() <= end
        self._idle.append(link)

    def _close(self) -> None:
        while self._idle:
            self._idle.pop()[1].close()


def stay_useful(launch: rex.Launch) -> list[Finding]:
    launch = replace(launch, config=f"[server]\ngas_limit = 0\ntimeout_ms = {TIMEOUT_MILLIS}\n")
    with rex.serve(launch) as running:
        load = Load(running.server.port)
        asyncio.run(load.back_to_back(2 * CORES))
    capacity = load.served_in_time / CAPACITY_SECONDS
    findings = [Finding("Capacity", f"{number(capacity)} requests/s")]
    for factor in FACTORS:
        findings += _flood(launch, capacity, factor)
    return findings


def _flood(launch: rex.Launch, capacity: float, factor: int) -> list[Finding]:
    progress(f"overload, at {factor}× the capacity…")
    millis, failed = [], []
    # In this process, the load would compete for Python's lock with the code that takes timings.
    with (
        rex.serve(launch) as running,
        ProcessPoolExecutor(1) as process,
        Client(running.server.port) as client,
    ):
        offered = process.submit(_offer, running.server.port, factor * capacity)
        while not offered.done():
            began = time.perf_counter()
            answer = client.send("/health")
            millis.append((time.perf_counter() - began) * 1000)
            failed += [f"/health: {answer}"] * (answer.status != 200)
            time.sleep(PAUSE_SECONDS)
        load = offered.result()
        counts = {row["key"]: int(row["value"]) for row in client.json("/rows?prefix=overload-")}
    half_done = counts.get("overload-begun", 0) - counts.get("overload-ended", 0)
    failed += [f"a request got {it}" for it in load.statuses.elements() if it not in (200, 503)]
    goodput = load.served_in_time / SECONDS / capacity
    return [
        Finding(
            f"Goodput at {factor}×",
            f"{goodput:.2f}× the capacity, and {load.statuses[503]:,} refused",
            f"≥ {MIN_GOODPUT}×",
            met(goodput >= MIN_GOODPUT),
        ),
        none_of(f"Half-done handlers at {factor}×", ["it ended between two commits"] * half_done),
        none_of(f"Other failed requests at {factor}×", failed),
        timing(f"`/health` beside it, at {factor}×", millis, MAX_HEALTH_MILLIS),
    ]


def _offer(port: int, rate: float) -> Load:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    load = Load(port)
    asyncio.run(load.at_rate(rate))
    return load
