"""A large file goes up and comes down again: as a blob, and through nginx's WebDAV module."""

import hashlib
import http.client
import os
import random
import socket
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from benchmark import peers
from benchmark.results import Outcome, Verdict
from benchmark.settings import STREAMS_SITE, Settings
from harness import LOOPBACK, rex
from harness.client import TIMEOUT_SECONDS
from harness.processes import Server, peak_megabytes, resident_megabytes
from harness.report import met, number

MEGABYTES = 1000
MAX_ROUNDS = 3
MIN_RATIO, MAX_ADDED_MEGABYTES = 0.8, 32
PATH = "/files/large"
UPLOAD, DOWNLOAD = "Upload 1 GB", "Download 1 GB"
TARGET = f"≥ {MIN_RATIO}× nginx"


@dataclass(frozen=True)
class Times:
    """One server's seconds, for each round."""

    upload: list[float] = field(default_factory=list)
    synced_upload: list[float] = field(default_factory=list)
    download: list[float] = field(default_factory=list)


def against_nginx(settings: Settings) -> Outcome:
    if reason := settings.absent.get("nginx"):
        return Outcome([Verdict(work, TARGET, "–", reason) for work in (UPLOAD, DOWNLOAD)])
    with ExitStack() as stack:
        launch = replace(settings.rex, project=STREAMS_SITE.project)
        server = stack.enter_context(rex.serve(launch)).server
        nginx = stack.enter_context(peers.serve("nginx", peers.Backends(STREAMS_SITE)))
        file = nginx.folder / "source"
        digest = _make(file)
        before = sum(map(resident_megabytes, server.pids()))
        ours, theirs = Times(), Times()
        for _ in range(min(settings.rounds, MAX_ROUNDS)):
            for each, times in [(server, ours), (nginx, theirs)]:
                _take_turn(each, file, times)
        for each in (server, nginx):
            received = hashlib.sha256()
            _download(each, received.update)
            if received.digest() != digest:
                raise each.failure("sent other bytes than it was given")
        added = sum(map(peak_megabytes, server.pids())) - before
    return Outcome(
        [
            _judge(UPLOAD, ours.upload, theirs.upload),
            _judge(f"{UPLOAD}, if nginx's copy is then synced", ours.upload, theirs.synced_upload),
            _judge(DOWNLOAD, ours.download, theirs.download),
            Verdict(
                "Memory added by those, at the peak",
                f"< {MAX_ADDED_MEGABYTES} MB",
                f"{number(added)} MB",
                met(added < MAX_ADDED_MEGABYTES),
            ),
        ]
    )


def _make(file: Path) -> bytes:
    """Each megabyte differs, so that one out of place shows. Gives the SHA-256."""
    noise, digest = random.randbytes(10**6 - 8), hashlib.sha256()
    with file.open("wb") as out:
        for index in range(MEGABYTES):
            block = index.to_bytes(8) + noise
            out.write(block)
            digest.update(block)
        out.flush()
        os.fsync(out.fileno())
    return digest.digest()


def _take_turn(server: Server, file: Path, times: Times) -> None:
    began = time.perf_counter()
    _upload(server, file)
    times.upload.append(time.perf_counter() - began)
    # nginx answers before its copy is on the disk. Left alone, the kernel would write it during
    # the next turn.
    if (copy := server.folder / PATH.lstrip("/")).exists():
        with copy.open("rb") as stored:
            os.fsync(stored.fileno())
    times.synced_upload.append(time.perf_counter() - began)
    began = time.perf_counter()
    _download(server, lambda _: None)
    times.download.append(time.perf_counter() - began)


def _upload(server: Server, file: Path) -> None:
    head = f"PUT {PATH} HTTP/1.1\r\nhost: {LOOPBACK}\r\ncontent-length: {MEGABYTES * 10**6}\r\n\r\n"
    try:
        with (
            socket.create_connection((LOOPBACK, server.port), TIMEOUT_SECONDS) as link,
            file.open("rb") as source,
        ):
            link.sendall(head.encode())
            link.sendfile(source)
            with http.client.HTTPResponse(link) as answer:
                answer.begin()
                if answer.status // 100 != 2:
                    raise server.failure(f"the upload got {answer.status}")
    except (OSError, http.client.HTTPException) as error:
        raise server.failure(f"the upload failed: {error!r}") from error


def _download(server: Server, take: Callable[[memoryview], None]) -> None:
    buffer, size = memoryview(bytearray(2**20)), 0
    try:
        with closing(http.client.HTTPConnection(LOOPBACK, server.port, TIMEOUT_SECONDS)) as link:
            link.request("GET", PATH)
            answer = link.getresponse()
            while count := answer.readinto(buffer):
                take(buffer[:count])
                size += count
    except (OSError, http.client.HTTPException) as error:
        raise server.failure(f"the download failed: {error!r}") from error
    if answer.status != http.client.OK or size != MEGABYTES * 10**6:
        raise server.failure(f"the download got {answer.status}, with {size:,} bytes")


def _judge(work: str, ours: list[float], theirs: list[float]) -> Verdict:
    mine, other = (MEGABYTES / statistics.median(seconds) for seconds in (ours, theirs))
    measured = f"{mine / other:.2f}× nginx ({number(mine)} to {number(other)} MB/s)"
    return Verdict(work, TARGET, measured, met(mine >= MIN_RATIO * other))
