"""Times how long a saved script takes to go live."""

import time

from endurance.admin import read_status
from endurance.findings import Finding, timing
from harness import rex
from harness.client import Client
from harness.command import progress

SAVES = 30
POLL_SECONDS = 0.001
PAUSE_SECONDS = 0.1
MAX_LIVE_MILLIS = 200


def go_live(launch: rex.Launch) -> list[Finding]:
    progress(f"{SAVES} saves…")
    with rex.serve(launch) as running:
        millis = [_save(running, launch.workers, version) for version in range(1, SAVES + 1)]
    live, rolled = zip(*millis, strict=True)
    return [
        timing("Save until the new script answers", live, MAX_LIVE_MILLIS),
        timing(f"Save until all {launch.workers} workers are replaced", rolled),
    ]


def _save(running: rex.Rex, workers: int, version: int) -> tuple[float, float]:
    time.sleep(PAUSE_SECONDS)
    wait_until = running.server.wait_until
    with Client(running.server.port) as client, Client(running.admin_port) as admin:
        began = time.perf_counter()
        (running.routes / "version.rex").write_text(f"{{version: {version}}}\n")
        wait_until(lambda: _version(client) == version, "a saved script to answer", POLL_SECONDS)
        live = time.perf_counter()
        wait_until(lambda: read_status(admin).is_settled(workers), "the roll", POLL_SECONDS)
        return (live - began) * 1000, (time.perf_counter() - began) * 1000


def _version(client: Client) -> int:
    return int(client.json("/version")["version"])
