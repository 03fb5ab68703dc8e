"""HTTP load from wrk."""

from dataclasses import dataclass
from pathlib import Path

from benchmark import load
from benchmark.answers import check_alike
from harness import CORES, LOOPBACK, BenchError
from harness.processes import Server, find_program

CONNECTIONS = 64
THREADS = min(max(1, CORES // 2), 8)
SCRIPT = Path(__file__).with_name("wrk.lua")


def program() -> Path:
    found = find_program("wrk")
    if found is None:
        raise BenchError("wrk is missing: apt install wrk")
    return found


@dataclass(frozen=True)
class Requests:
    path: str
    body: bytes | None = None
    """With one, the requests are POSTs."""
    connections: int = CONNECTIONS
    unit = "requests/s"

    def check(self, servers: list[Server]) -> None:
        check_alike(servers, self.path, self.body)

    def drive(self, server: Server, seconds: int, strict: bool = False) -> load.Sample:
        command = [program(), f"-t{min(THREADS, self.connections)}", f"-c{self.connections}"]
        command += [f"-d{seconds}s", "--timeout=10s", f"-s{SCRIPT}"]
        command += [f"http://{LOOPBACK}:{server.port}{self.path}", "strict" if strict else "fast"]
        if self.body is not None:
            command.append(server.folder / "body.json")
            (server.folder / "body.json").write_bytes(self.body)
        return load.run(server, command)
