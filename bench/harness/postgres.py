"""Runs a throwaway PostgreSQL, with its usual durability."""

import os
import pwd
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import LOOPBACK, BenchError
from harness.processes import Server, find_program, free_port, new_server


def program(name: str) -> Path | None:
    """Debian keeps the server's programs off the PATH."""
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return installed[-1] if installed else find_program(name)


class Postgres:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._crashes = 0
        # It refuses to run as root.
        self._as_user: list[object] = []
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(server.folder, nobody.pw_uid, nobody.pw_gid)
            self._as_user = ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}"]
            self._as_user.append("--clear-groups")
        server.port = free_port()
        self.url = f"postgres://site@{LOOPBACK}:{server.port}/postgres"
        made = self._run("initdb", "-D", "data", "-U", "site", "-A", "trust", "-E", "UTF8", "-N")
        if made.returncode != 0:
            raise BenchError(f"initdb failed: {made.stderr.strip()}")
        self._start()

    def kill_primary(self) -> None:
        """Stops it as a crash would, and returns once it has recovered."""
        self.stop()
        self._crashes += 1
        self._start()

    def failovers(self) -> int:
        return self._crashes

    def stop(self) -> None:
        for process in self._server.processes:
            process.send_signal(signal.SIGQUIT)
            process.wait()
        self._server.processes.clear()

    def _start(self) -> None:
        address = ["-h", LOOPBACK, "-p", str(self._server.port)]
        self._server.spawn([*self._command("postgres"), "-D", "data", "-k", ".", *address])
        self._server.wait_until(
            lambda: (
                self._run("pg_isready", "-U", "site", "-d", "postgres", *address).returncode == 0
            ),
            "PostgreSQL to start",
            0.05,
        )

    def _command(self, name: str) -> list[object]:
        found = program(name)
        if found is None:
            raise BenchError("PostgreSQL is missing: apt install postgresql")
        return [*self._as_user, found]

    def _run(self, name: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        words = [*map(str, self._command(name)), *arguments]
        folder = self._server.folder
        return subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)


@contextmanager
def serve() -> Iterator[Postgres]:
    with new_server("postgres") as server:
        postgres = Postgres(server)
        try:
            yield postgres
        finally:
            postgres.stop()
