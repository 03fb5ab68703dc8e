"""Starts and stops a server's processes, and reads what they use from the kernel."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from harness import LOOPBACK, BenchError

PATIENCE_SECONDS = 30
STOP_PATIENCE_SECONDS = 5


class Server:
    """Processes that serve one port, with a temporary folder and a log. See `new_server`."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name = name
        self.folder = folder
        self.log = folder / "server.log"
        self.port = 0
        self.processes: list[subprocess.Popen[bytes]] = []

    def spawn(
        self,
        command: Sequence[object],
        env: Mapping[str, str] | None = None,
        pass_fds: Sequence[int] = (),
        pipe_stdout: bool = False,
    ) -> subprocess.Popen[bytes]:
        """The environment is bare, so that no `PORT` or `REX_*` of the caller's has a say."""
        with self.log.open("ab") as log:
            process = subprocess.Popen(
                [str(word) for word in command],
                cwd=self.folder,
                env={"PATH": os.environ["PATH"], "HOME": str(self.folder), **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if pipe_stdout else log,
                stderr=log,
                pass_fds=pass_fds,
                process_group=0,
            )
        self.processes.append(process)
        return process

    def wait_until(self, condition: Callable[[], bool], what: str, pause: float = 0.005) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if any(process.poll() is not None for process in self.processes):
                raise self.failure(f"exited while waiting for {what}")
            if time.monotonic() > deadline:
                raise self.failure(f"waited {PATIENCE_SECONDS} s for {what}")
            time.sleep(pause)

    def wait_for_port(self) -> None:
        def accepts() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex((LOOPBACK, self.port)) == 0

        self.wait_until(accepts, "its port to open")

    def failure(self, what: str) -> BenchError:
        """Stops the server first, so that the log is complete."""
        self.stop()
        tail = self.log.read_bytes()[-2000:].decode(errors="replace").rstrip()
        return BenchError(f"{self.name}: {what}" + (f". Its log ends:\n{tail}" if tail else ""))

    def pids(self) -> list[int]:
        found = [process.pid for process in self.processes]
        for pid in found:
            found.extend(children(pid))
        return found

    def cpu_seconds(self) -> float:
        return sum(map(_cpu_seconds, self.pids()))

    def pss_megabytes(self) -> float:
        return sum(map(pss_megabytes, self.pids()))

    def kill(self) -> None:
        for process in self.processes:
            process.kill()
            process.communicate()
        self.processes.clear()

    def stop(self) -> None:
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            try:
                process.communicate(timeout=STOP_PATIENCE_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        self.processes.clear()


@contextmanager
def new_server(name: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory(prefix="rex-bench-") as folder:
        server = Server(name, Path(folder))
        try:
            yield server
        finally:
            server.stop()


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def find_program(*names: str) -> Path | None:
    """Also looks in the `sbin` folders, which are on few users' paths."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/local/sbin", "/usr/sbin"])
    found = (shutil.which(name, path=path) for name in names)
    return next((Path(program) for program in found if program), None)


def children(pid: int) -> list[int]:
    found: list[int] = []
    with suppress(FileNotFoundError, ProcessLookupError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with suppress(FileNotFoundError, ProcessLookupError):
                found += map(int, (thread / "children").read_text().split())
    return found


def kill_child(parent: int, pid: int) -> bool:
    """SIGKILLs `pid` only if it is `parent`'s child. A pidfd rules out a reused number."""
    try:
        handle = os.pidfd_open(pid)
    except ProcessLookupError:
        return False
    try:
        if pid not in children(parent):
            return False
        signal.pidfd_send_signal(handle, signal.SIGKILL)
    except ProcessLookupError:
        return False
    finally:
        os.close(handle)
    return True


def pss_megabytes(pid: int) -> float:
    """Resident memory, with each shared page divided among its users. A megabyte is 10^6 bytes."""
    with suppress(FileNotFoundError, ProcessLookupError):
        for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines():
            if line.startswith("Pss:"):
                return int(line.split()[1]) * 1024 / 1e6
    return 0.0


def resident_megabytes(pid: int) -> float:
    return _status_megabytes(pid, "VmRSS:")


def peak_megabytes(pid: int) -> float:
    """The most resident memory that the process has had."""
    return _status_megabytes(pid, "VmHWM:")


def _status_megabytes(pid: int, label: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    [line] = [line for line in lines if line.startswith(label)]
    return int(line.split()[1]) * 1024 / 1e6


def descriptors(pid: int) -> int:
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


def _cpu_seconds(pid: int) -> float:
    # The id that clock_getcpuclockid(3) gives. It counts nanoseconds, where /proc counts ticks.
    try:
        return time.clock_gettime((~pid << 3) | 2)
    except OSError:
        return 0.0
