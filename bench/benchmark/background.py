"""Load that is not plain HTTP: WebSocket messages, streams of events, and jobs."""

import time
from dataclasses import dataclass

from benchmark import load
from benchmark.peers import BUN, MANY_FETCHES
from harness import BENCH, LOOPBACK
from harness.client import Client
from harness.processes import Server
from harness.websocket import WebSocket

JOBS_IN_A_BATCH = 500
# Enough waiting jobs that a runner never finds its queue empty.
JOBS_AHEAD = 2000
JOBS_POLL_SECONDS = 0.01
STREAMS, EVENTS_IN_A_SECOND = 1000, 20
# In a shorter stream, opening it would be much of the cost.
MIN_STREAM_SECONDS = 4


@dataclass(frozen=True)
class Messages:
    kind: str
    """See `load/sockets.js`."""
    path: str
    connections: int
    unit = "messages/s"
    changes_answers = False

    def check(self, servers: list[Server]) -> None:
        for server in servers:
            with WebSocket(server.port, self.path) as client:
                client.send("hello")
                if (answer := client.receive()) != "hello":
                    raise server.failure(f"{self.path} gave {answer!r} for 'hello'")

    def drive(self, server: Server, seconds: int, strict: bool = False) -> load.Sample:
        url = f"ws://{LOOPBACK}:{server.port}{self.path}"
        script = BENCH / "load/sockets.js"
        return load.run(server, [BUN, script, self.kind, url, self.connections, seconds])


class Streams:
    """Events at a set pace, so what counts is the processor time that they take."""

    unit = "events/s"
    changes_answers = False

    def check(self, servers: list[Server]) -> None:
        """Nothing to do: `drive` fails unless each event comes changed, once and in order."""

    def drive(self, server: Server, seconds: int, strict: bool = False) -> load.Sample:
        events = max(seconds, MIN_STREAM_SECONDS) * EVENTS_IN_A_SECOND
        command = [BUN, BENCH / "load/streams.js", f"http://{LOOPBACK}:{server.port}/chat"]
        pause_millis = 1000 / EVENTS_IN_A_SECOND
        return load.run(server, [*command, STREAMS, events, pause_millis], MANY_FETCHES)


class Jobs:
    """Keeps the queue filled for a while, and counts until it is empty. Enqueueing is included."""

    unit = "jobs/s"
    changes_answers = False

    def check(self, servers: list[Server]) -> None:
        """Nothing to do: `drive` fails unless each job made exactly one write."""

    def drive(self, server: Server, seconds: int, strict: bool = False) -> load.Sample:
        with Client(server.port) as client:
            before = goal = client.json("/jobs-done")
            cpu_before, began = server.cpu_seconds(), time.perf_counter()
            while time.perf_counter() < began + seconds:
                if goal - client.json("/jobs-done") < JOBS_AHEAD:
                    client.ok(f"/enqueue?count={JOBS_IN_A_BATCH}", "POST")
                    goal += JOBS_IN_A_BATCH
                else:
                    time.sleep(JOBS_POLL_SECONDS)
            server.wait_until(lambda: client.json("/jobs-done") >= goal, "the jobs to finish")
            elapsed, cpu = time.perf_counter() - began, server.cpu_seconds() - cpu_before
            if (done := client.json("/jobs-done")) != goal:
                raise server.failure(f"{goal - before} jobs made {done - before} writes")
        jobs = goal - before
        return load.Sample(jobs / elapsed, 0, 0, cpu / jobs * 1e6, server.pss_megabytes())
