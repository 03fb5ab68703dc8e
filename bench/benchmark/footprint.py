"""What the server costs apart from speed: memory, start-up time and idle subscribers."""

import resource
import shutil
import socket
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from benchmark import races
from benchmark.results import Outcome, Verdict, at_most
from benchmark.settings import Settings
from harness import LOOPBACK, BenchError, rex
from harness.client import TIMEOUT_SECONDS, Client
from harness.report import met, number
from harness.websocket import WebSocket

MAX_MEGABYTES = 25
MAX_START_MILLIS = 50
MANY_ROUTES, MAX_MANY_ROUTES_START_MILLIS = 10_000, 1000
SUBSCRIBERS, MAX_SUBSCRIBED_MEGABYTES = 5000, 40


def memory(settings: Settings) -> Outcome:
    with rex.serve(settings.rex) as running:
        idle = running.server.pss_megabytes()
        for load in (races.HEALTH, races.STYLE_BEHIND_MIDDLEWARE, races.ARTICLE):
            load.drive(running.server, settings.seconds)
        loaded = running.server.pss_megabytes()
    return Outcome(
        [
            _fits("Memory, idle", idle, MAX_MEGABYTES),
            _fits("Memory, after load", loaded, MAX_MEGABYTES),
        ]
    )


def _fits(work: str, megabytes: float, limit: int) -> Verdict:
    return Verdict(work, f"≤ {limit} MB PSS", f"{number(megabytes)} MB", met(megabytes <= limit))


def start_up(settings: Settings) -> Outcome:
    rounds = range(settings.rounds)
    few = [_millis_to_first_answer(settings.rex, races.HEALTH.path) for _ in rounds]
    with tempfile.TemporaryDirectory(prefix="rex-bench-") as folder:
        project = shutil.copytree(settings.rex.project, Path(folder) / "project")
        path = _add_routes(project / "routes")
        many = [
            _millis_to_first_answer(replace(settings.rex, project=project), path) for _ in rounds
        ]
    work = "Start to first answer"
    return Outcome(
        [
            at_most(work, few, MAX_START_MILLIS, "ms"),
            at_most(f"{work}, {MANY_ROUTES:,} routes", many, MAX_MANY_ROUTES_START_MILLIS, "ms"),
        ]
    )


def _add_routes(routes: Path) -> str:
    """Writes scripts that all differ, a hundred to a folder, and gives the last one's URL."""
    for index in range(MANY_ROUTES):
        url = f"section-{index // 100}/page-{index}"
        script = routes / f"{url}.rex"
        script.parent.mkdir(exist_ok=True)
        script.write_text(f'name = query.name or "guest"\n{{page: {index}, hello: name}}\n')
    return f"/{url}"


def _millis_to_first_answer(launch: rex.Launch, path: str) -> float:
    with rex.serve(launch) as running, Client(running.server.port) as client:
        client.ok(path)
        return (time.perf_counter() - running.spawned_at) * 1000


def _need_descriptors() -> None:
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < SUBSCRIBERS + 100:
        raise BenchError(f"{SUBSCRIBERS:,} subscribers need as many descriptors: raise ulimit -Hn")


def sockets(settings: Settings) -> Outcome:
    _need_descriptors()
    with rex.serve(settings.rex) as running, ExitStack() as stack:
        server = running.server
        try:
            clients = [
                stack.enter_context(WebSocket(server.port, "/room")) for _ in range(SUBSCRIBERS)
            ]
            megabytes = server.pss_megabytes()
            # The figure counts only if all of them were still in the room.
            clients[0].send("extra")
            if any(client.receive() != "extra" for client in clients):
                raise server.failure("a socket got another message than was sent")
        except OSError as error:
            raise server.failure(f"a socket was not served: {error!r}") from error
    work = f"Memory, {SUBSCRIBERS:,} idle WebSockets"
    return Outcome([_fits(work, megabytes, MAX_SUBSCRIBED_MEGABYTES)])


def subscribers(settings: Settings) -> Outcome:
    _need_descriptors()
    with rex.serve(settings.rex) as running, ExitStack() as stack:
        server = running.server
        try:
            streams = [stack.enter_context(_subscribe(server.port)) for _ in range(SUBSCRIBERS)]
            megabytes = server.pss_megabytes()
            # The figure counts only if all of them were still subscribed.
            with Client(server.port) as client:
                client.ok("/publish", "POST", b"extra")
            for stream in streams:
                _read_until(stream, b"extra\n\n")
        except OSError as error:
            raise server.failure(f"a subscriber was not served: {error!r}") from error
    work = f"Memory, {SUBSCRIBERS:,} idle subscribers"
    return Outcome([_fits(work, megabytes, MAX_SUBSCRIBED_MEGABYTES)])


def _subscribe(port: int) -> socket.socket:
    stream = socket.create_connection((LOOPBACK, port), TIMEOUT_SECONDS)
    stream.sendall(b"GET /news HTTP/1.1\r\nhost: localhost\r\n\r\n")
    head = _read_until(stream, b"\r\n\r\n")
    if not head.startswith(b"HTTP/1.1 200") or b"text/event-stream" not in head:
        raise ConnectionError(f"no event stream: {head!r}")
    return stream


def _read_until(stream: socket.socket, mark: bytes) -> bytes:
    # Heartbeats would keep the socket's own timeout from ever running out.
    deadline = time.monotonic() + TIMEOUT_SECONDS
    received = b""
    while mark not in received:
        chunk = stream.recv(4096)
        if not chunk or time.monotonic() > deadline:
            raise ConnectionError(f"expected {mark!r}, got only {received!r}")
        received += chunk
    return received
