"""A supervisor on fixed ports, which can be upgraded, killed and started again."""

import ctypes
import os
import re
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from endurance.admin import read_status
from harness import LOOPBACK, BenchError
from harness.client import Client
from harness.processes import Server, children, free_port, kill_child, new_server
from harness.rex import Launch

PR_SET_CHILD_SUBREAPER = 36


class Supervisor:
    """An upgrade changes its pid. This process adopts the successors, so it can still reap them."""

    def __init__(self, launch: Launch, server: Server) -> None:
        self.server = server
        self.outages: list[tuple[float, float]] = []
        """From just before each kill until it served again, by `time.monotonic`."""
        self._admin_port = free_port()
        self._pid = 0
        self._predecessors: list[int] = []
        server.port = free_port()
        project = shutil.copytree(launch.project, server.folder / "project")
        (project / "rex-serve.toml").write_text(launch.config)
        self._order = project / "routes/_jobs/order.rex"
        self._command = [launch.binary, "--dir", project, "--workers", launch.workers, "--quiet"]
        self._command += ["--db", launch.db, "--host", LOOPBACK, "--port", server.port]
        self._command += ["--admin", f"{LOOPBACK}:{self._admin_port}"]

    def start(self) -> None:
        process = self.server.spawn(self._command)
        self._pid = process.pid
        self.server.wait_until(self._is_healthy, "it to start")
        # From here on it is reaped by its pid, like its successors.
        self.server.processes.clear()
        process.returncode = 0

    def _is_healthy(self) -> bool:
        with suppress(BenchError), self.admin() as admin:
            return admin.send("/healthz").status == 200
        return False

    def admin(self) -> Client:
        return Client(self._admin_port)

    def kill_worker(self, position: float) -> bool:
        """Prefers busy workers. `position`, from 0 to 1, picks among them."""
        with self.admin() as admin:
            workers = read_status(admin).ready
        candidates = [worker for worker in workers if worker.in_flight] or workers
        return bool(candidates) and kill_child(
            self._pid, candidates[int(position * len(candidates))].pid
        )

    def reload(self) -> None:
        """With code that can't go on with the orders that are under way."""
        changed = self.server.folder / "order.rex"
        source = self._order.read_text()
        changed.write_text(re.sub(r"version-(\d+)", lambda it: f"version-{int(it[1]) + 1}", source))
        changed.replace(self._order)
        with self.admin() as admin:
            admin.ok("/reload", "POST")

    def upgrade(self) -> None:
        with self.admin() as admin:
            admin.ok("/upgrade", "POST")
        with self.admin() as admin:
            successor = admin.json("/status")["pid"]
        if successor == self._pid:
            raise self.server.failure("still answers after its upgrade")
        self._predecessors.append(self._pid)
        self._pid = successor

    def kill_and_restart(self) -> None:
        self._reap_predecessors()
        began = time.monotonic()
        self._end(signal.SIGKILL)
        self.start()
        self.outages.append((began, time.monotonic()))

    def stop(self) -> None:
        self._reap_predecessors()
        self._end(signal.SIGTERM)

    def _reap_predecessors(self) -> None:
        """Each is this process's child by the time that those before it are reaped."""
        while self._predecessors:
            try:
                _, status = os.waitpid(self._predecessors.pop(0), 0)
            except ChildProcessError:
                # It finished draining before the supervisor that started it, which reaped it.
                continue
            if status != 0:
                raise self.server.failure(f"ended with status {status} after an upgrade")

    def _end(self, how: signal.Signals) -> None:
        if self._pid not in children(os.getpid()):
            return
        workers = children(self._pid)
        os.kill(self._pid, how)
        for pid in [self._pid, *workers]:
            with suppress(ChildProcessError):
                os.waitpid(pid, 0)


@contextmanager
def serve(launch: Launch, name: str) -> Iterator[Supervisor]:
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with new_server(name) as server:
        supervisor = Supervisor(launch, server)
        try:
            supervisor.start()
            yield supervisor
        finally:
            supervisor.stop()
