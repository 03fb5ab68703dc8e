"""Times a healthy route while other clients keep every worker in an endless loop."""

import random
import time
from dataclasses import replace

from endurance.crowd import Tally, crowd
from endurance.findings import Finding, none_of, timing
from harness import rex
from harness.client import Answer, Client
from harness.command import progress

CLIENTS, WORKERS = 8, 2
SECONDS = 10
PAUSE_SECONDS = 0.005
MAX_HEALTH_MILLIS = 50
REFUSED = b'"overloaded"'
LIMITS = [
    ("default gas", "", b'"gas_exhausted"'),
    ("no gas limit, 1 s timeout", "[server]\ngas_limit = 0\ntimeout_ms = 1000\n", b'"timeout"'),
]


def stay_responsive(launch: rex.Launch) -> list[Finding]:
    findings, faults = [], []
    for name, config, error in LIMITS:
        progress(f"endless loops, {name}…")
        loops = Tally()
        with (
            rex.serve(replace(launch, workers=WORKERS, config=config)) as running,
            crowd(running.server.port, CLIENTS, _spin, "spin", loops),
        ):
            millis, failures = _probe(running.server.port)
        faults += [*failures, *loops.unanswered.values()]
        faults += [
            f"/spin: {body!r}"
            for _, body in loops.answers.values()
            if error not in body and REFUSED not in body
        ]
        faults += [] if loops.answers else ["no endless loop was stopped"]
        what = f"`/health` beside {CLIENTS} endless loops on {WORKERS} workers, {name}"
        findings.append(timing(what, millis, MAX_HEALTH_MILLIS))
    return [*findings, none_of("Wrong answers among the endless loops", faults)]


def _spin(client: Client, _id: str, _chance: random.Random) -> Answer:
    return client.send("/spin")


def _probe(port: int) -> tuple[list[float], list[str]]:
    millis, failures = [], []
    end = time.perf_counter() + SECONDS
    with Client(port) as client:
        while (began := time.perf_counter()) < end:
            answer = client.send("/health")
            millis.append((time.perf_counter() - began) * 1000)
            if answer.status != 200:
                failures.append(f"/health: {answer}")
            time.sleep(PAUSE_SECONDS)
    return millis, failures
