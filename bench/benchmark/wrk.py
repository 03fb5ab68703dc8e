"""One burst of load from wrk, and what it cost the server."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness import CORES, LOOPBACK, BenchError
from harness.processes import Server, find_program

CONNECTIONS = 64
THREADS = min(max(1, CORES // 2), 8)
SCRIPT = Path(__file__).with_name("wrk.lua")


@dataclass(frozen=True)
class Sample:
    rate: float
    p50_micros: float
    p99_micros: float
    cpu_micros: float
    pss_megabytes: float


def program() -> Path:
    found = find_program("wrk")
    if found is None:
        raise BenchError("wrk is missing: apt install wrk")
    return found


def drive(
    server: Server, path: str, seconds: int, connections: int = CONNECTIONS, strict: bool = False
) -> Sample:
    command = [str(program()), f"-t{min(THREADS, connections)}", f"-c{connections}"]
    command += [f"-d{seconds}s", "--timeout=10s", f"-s{SCRIPT}"]
    command += [f"http://{LOOPBACK}:{server.port}{path}", *(["strict"] if strict else [])]
    cpu_before = server.cpu_seconds()
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    cpu = server.cpu_seconds() - cpu_before
    if run.returncode != 0:
        raise server.failure(f"wrk failed: {run.stderr.strip()}")
    totals = json.loads(run.stdout.splitlines()[-1])
    requests, bad, broken = totals["requests"], totals["bad_statuses"], totals["socket_errors"]
    if bad or broken or not requests:
        raise server.failure(f"{path}: {requests} answers, {bad} not 200, {broken} socket errors")
    return Sample(
        rate=requests / totals["micros"] * 1e6,
        p50_micros=totals["p50"],
        p99_micros=totals["p99"],
        cpu_micros=cpu / requests * 1e6,
        pss_megabytes=server.pss_megabytes(),
    )
