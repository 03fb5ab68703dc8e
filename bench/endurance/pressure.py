"""Every kind of pressure on the supervisor's budgets at once, at one load and at ten times that.

Unfinished uploads, large lists, unread replies and stalled subscribers come together with worker
kills, under a cap on memory and descriptors. A small route is timed beside them.
"""

import random
import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from endurance.admin import read_status
from endurance.crowd import Tally, crowd
from endurance.findings import Finding, none_of, timing
from harness import LOOPBACK, rex
from harness.client import Answer, Client
from harness.command import progress
from harness.processes import kill_child, peak_megabytes
from harness.report import met, number

BUDGET_MIB, ALLOWANCE_MIB = 64, 96
MAX_PEAK_MEGABYTES = (BUDGET_MIB + ALLOWANCE_MIB) * 2**20 / 1e6
MAX_DESCRIPTORS = 4096
SECONDS = 15
KILL_EVERY_SECONDS = 1
PAUSE_SECONDS = 0.005
MAX_HEALTH_MILLIS = 50
# Peaks of one load differ by about this much from run to run.
PEAK_NOISE = 1.1
# At the lower load. These alone would hold several times the budget.
UPLOADS, UNREAD_REPLIES, SUBSCRIBERS, LISTERS = 100, 30, 50, 8
UPLOAD_BYTES = 1_000_000
EVENT = b"x" * 100_000


@dataclass(frozen=True)
class Result:
    peak_megabytes: float
    health_millis: list[float]
    faults: list[str]


def stay_within_budget(launch: rex.Launch) -> list[Finding]:
    config = f"[server]\nbuffer_limit_mb = {BUDGET_MIB}\ntimeout_ms = 25_000\n"
    launch = replace(launch, config=config, max_descriptors=MAX_DESCRIPTORS)
    results = {factor: _press(launch, factor) for factor in (1, 10)}
    findings = []
    for factor, result in results.items():
        peak = result.peak_megabytes
        findings += [
            Finding(
                f"Supervisor's peak memory, at {factor}× the load",
                f"{number(peak)} MB",
                f"≤ {number(MAX_PEAK_MEGABYTES)} MB",
                met(peak <= MAX_PEAK_MEGABYTES),
            ),
            timing(f"`/health` beside it, at {factor}×", result.health_millis, MAX_HEALTH_MILLIS),
        ]
    growth = results[10].peak_megabytes / results[1].peak_megabytes
    return [
        *findings,
        Finding(
            "Growth of the peak", f"{growth:.2f}×", f"≤ {PEAK_NOISE}×", met(growth <= PEAK_NOISE)
        ),
        none_of(
            "Failed small requests, and half-done handlers", results[1].faults + results[10].faults
        ),
    ]


def _press(launch: rex.Launch, factor: int) -> Result:
    progress(f"pressure on the budgets, {factor}× the load…")
    lists, events = Tally(), Tally()
    with rex.serve(launch) as running:
        port = running.server.port
        with Client(port) as client:
            client.ok("/pressure/fill", "POST")
        with (
            crowd(port, LISTERS * factor, _list, "list", lists),
            crowd(port, 1, _publish, "publish", events),
            ExitStack() as stalled,
        ):
            upload = f"POST /pressure/upload HTTP/1.1\r\ncontent-length: {UPLOAD_BYTES + 1}\r\n"
            for count, head, body in [
                (SUBSCRIBERS, "GET /pressure/listen HTTP/1.1\r\n", b""),
                (UPLOADS, upload, bytes(UPLOAD_BYTES)),
                (UNREAD_REPLIES, "GET /pressure/reply HTTP/1.1\r\n", b""),
            ]:
                for _ in range(count * factor):
                    stalled.enter_context(_stall(port, f"{head}host: x\r\n\r\n".encode() + body))
            millis, faults = _probe_and_kill(running)
        with Client(port) as client:
            counts = {row["key"]: int(row["value"]) for row in client.json("/rows?prefix=lists-")}
        peak = peak_megabytes(running.pid)
    served = sum(status == 200 for status, _ in lists.answers.values())
    faults += [
        f"a list got {answer}" for answer in lists.answers.values() if answer[0] not in (200, 503)
    ]
    faults += lists.unanswered.values()
    if not served or counts != {"lists-begun": served, "lists-ended": served}:
        faults.append(f"{served} lists were served, and the database has {counts}")
    return Result(peak, millis, faults)


def _stall(port: int, request: bytes) -> socket.socket:
    """Sends as much of the request as the kernel takes at once, and reads nothing."""
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, len(request) + 4096)
    link.connect((LOOPBACK, port))
    link.settimeout(0.005)
    with suppress(OSError):
        link.sendall(request)
    return link


def _list(client: Client, _id: str, _chance: random.Random) -> Answer:
    return client.send("/pressure/list", "POST")


def _publish(client: Client, _id: str, _chance: random.Random) -> Answer:
    time.sleep(0.05)
    return client.send("/pressure/publish", "POST", body=EVENT)


def _probe_and_kill(running: rex.Rex) -> tuple[list[float], list[str]]:
    millis, failures = [], []
    next_kill = time.perf_counter()
    end = next_kill + SECONDS
    with Client(running.server.port) as client, Client(running.admin_port) as admin:
        while (began := time.perf_counter()) < end:
            answer = client.send("/health")
            millis.append((time.perf_counter() - began) * 1000)
            if answer.status != 200:
                failures.append(f"/health: {answer}")
            if began > next_kill:
                busiest = max(read_status(admin).workers, key=lambda worker: worker.in_flight)
                kill_child(running.pid, busiest.pid)
                next_kill += KILL_EVERY_SECONDS
            time.sleep(PAUSE_SECONDS)
    return millis, failures
