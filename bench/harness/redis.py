"""Runs a throwaway Redis: one server, or a primary with replicas under a sentinel."""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from harness import LOOPBACK, BenchError
from harness.processes import Server, find_program, free_port, new_server

SERVICE = "main"
REPLICAS = 2
# A sentinel pings once a second. Given only that long, it replaces primaries that are well.
DOWN_AFTER_MILLIS = 3000


def _start(server: Server, settings: str = "", *flags: str) -> None:
    """Keeps the server's port, if it has had one."""
    program = find_program("redis-server")
    if program is None:
        raise BenchError("redis-server is missing: apt install redis-server")
    server.port = server.port or free_port()
    config = server.folder / "redis.conf"
    config.write_text(f'bind {LOOPBACK}\nport {server.port}\nsave ""\n{settings}\n')
    server.spawn([program, config, *flags])
    server.wait_for_port()


def _start_replica(node: Server, primary: Server) -> None:
    (node.folder / "dump.rdb").unlink(missing_ok=True)
    _start(node, f"repl-diskless-sync-delay 0\nreplicaof {LOOPBACK} {primary.port}")


def _ask(server: Server, *command: str, stdin: str | None = None) -> str:
    """Sends `command`, or else each line of `stdin` on one connection."""
    words = ["redis-cli", "-h", LOOPBACK, "-p", str(server.port), *command]
    return subprocess.run(words, input=stdin, capture_output=True, text=True, check=False).stdout


def _replicas_taking_writes(primary: Server) -> int:
    """`INFO` can't tell: a replica that has just synced is online there, with an offset, for up
    to a second before it is sent any write."""
    replies = _ask(primary, stdin=f"PUBLISH probe 1\nWAIT {REPLICAS} 1000\n").split()
    return int(replies[-1]) if replies and replies[-1].isdigit() else 0


@contextmanager
def serve() -> Iterator[str]:
    """Gives the server's URL."""
    with new_server("redis") as server:
        _start(server)
        yield f"redis://{LOOPBACK}:{server.port}"


class SentinelGroup:
    """Keeps to the conditions under which no acknowledged write is lost: one more replica than a
    write waits for, equal priorities, one failure at a time, no failover of a running primary, and
    a killed primary that comes back only after its successor is promoted."""

    def __init__(self, stack: ExitStack) -> None:
        self._nodes = [stack.enter_context(new_server("redis")) for _ in range(1 + REPLICAS)]
        primary, *replicas = self._nodes
        _start(primary, "repl-diskless-sync-delay 0")
        for replica in replicas:
            _start_replica(replica, primary)
        self._sentinel = stack.enter_context(new_server("sentinel"))
        settings = [
            f"sentinel monitor {SERVICE} {LOOPBACK} {primary.port} 1",
            f"sentinel down-after-milliseconds {SERVICE} {DOWN_AFTER_MILLIS}",
            f"sentinel failover-timeout {SERVICE} 5000",
        ]
        _start(self._sentinel, "\n".join(settings), "--sentinel")
        self.url = f"redis+sentinel://{LOOPBACK}:{self._sentinel.port}/{SERVICE}"
        self._wait_until_whole()

    def kill_primary(self) -> None:
        """Returns once the group is whole again, with the old primary as a replica."""
        old = self._primary()
        old.kill()
        self._sentinel.wait_until(lambda: self._primary() is not old, "a new primary", 0.05)
        _start_replica(old, self._primary())
        self._wait_until_whole()

    def failovers(self) -> int:
        """How many the sentinel has made, whether or not the primary was killed."""
        return self._sentinel.log.read_text().count("+switch-master")

    def _primary(self) -> Server:
        """Asked each time, since on a busy machine the sentinel may replace a slow one itself."""
        port = int(_ask(self._sentinel, "sentinel", "get-master-addr-by-name", SERVICE).split()[1])
        [primary] = [node for node in self._nodes if node.port == port]
        return primary

    def _wait_until_whole(self) -> None:
        def is_whole() -> bool:
            seen = _ask(self._sentinel, "sentinel", "replicas", SERVICE)
            return (
                seen.count("master-link-status\nok") == REPLICAS
                and seen.count("flags\nslave\n") == REPLICAS
                and _replicas_taking_writes(self._primary()) == REPLICAS
            )

        self._sentinel.wait_until(is_whole, "the replicas to catch up", 0.1)
