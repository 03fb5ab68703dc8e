"""Runs rex-supervisor on a temporary copy of a project."""

import select
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from harness import LOOPBACK
from harness.processes import PATIENCE_SECONDS, Server, new_server

WORKERS = 8


@dataclass(frozen=True)
class Launch:
    binary: Path
    project: Path
    config: str = ""
    """Follows what the project's own `rex-serve.toml` has."""
    additions: Path | None = None
    """A folder whose files are added to the project's."""
    env: dict[str, str] = field(default_factory=dict)
    workers: int = WORKERS
    db: str | None = None
    log_requests: bool = False
    admin: bool = False
    max_descriptors: int | None = None

    def with_config(self, tables: str) -> Self:
        return replace(self, config=f"{self.config}\n{tables}\n")


@dataclass(frozen=True)
class Rex:
    server: Server
    pid: int
    routes: Path
    admin_port: int
    spawned_at: float
    """By `time.perf_counter`."""


@contextmanager
def serve(launch: Launch, name: str = "rex") -> Iterator[Rex]:
    with new_server(name) as server:
        project = shutil.copytree(launch.project, server.folder / "project")
        if launch.additions:
            shutil.copytree(launch.additions, project, dirs_exist_ok=True)
        with (project / "rex-serve.toml").open("a") as config:
            config.write(f"\n{launch.config}")
        limit = launch.max_descriptors
        command: list[object] = ["prlimit", f"--nofile={limit}"] if limit else []
        command += [launch.binary, "--dir", project, "--workers", launch.workers]
        command += ["--host", LOOPBACK, "--port", 0]
        command += ["--db", launch.db] if launch.db else []
        command += ["--admin", f"{LOOPBACK}:0"] if launch.admin else []
        command += [] if launch.log_requests else ["--quiet"]
        spawned_at = time.perf_counter()
        process = server.spawn(command, launch.env, pipe_stdout=True)
        stdout = process.stdout
        if stdout is None or not select.select([stdout], [], [], PATIENCE_SECONDS)[0]:
            raise server.failure(f"did not start in {PATIENCE_SECONDS} s")
        server.port = _announced_port(server, stdout.readline())
        admin_port = _announced_port(server, stdout.readline()) if launch.admin else 0
        yield Rex(server, process.pid, project / "routes", admin_port, spawned_at)


def _announced_port(server: Server, line: bytes) -> int:
    if b" on http://" not in line:
        raise server.failure("did not start")
    return int(line.rpartition(b":")[2])
